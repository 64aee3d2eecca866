from dataclasses import replace

import numpy as np
import pytest
from commissioning.bench import LCLS, option, save_sweep, sweep_of

from girder_ioc.calibration.cam import fit_cam
from girder_ioc.kinematics import wrap


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture
def fit(run):
    def fit(sweep, *options, cam=1):
        return run("fit", save_sweep("sweep.csv", sweep), "--layout", "lcls", "--cam", cam, "--json", *options)

    return fit


@pytest.mark.parametrize("cam", range(5))
@pytest.mark.parametrize(("phase", "gain", "offset"), [(25, 346, 170), (179.99, 345, 200), (-100, -346, -150)])
def test_a_full_turn_gives_the_truth(fit, cam, phase, gain, offset):
    found = fit(sweep_of(cam, phase=phase, gain=gain, offset=offset), cam=cam + 1).json
    assert found["passed"]
    assert abs(wrap(found["phase"] - phase)) < 0.015
    assert found["eccentricity"] == pytest.approx(LCLS.eccentricities[cam] + 0.04, abs=0.0003)
    assert (found["gain"], found["offset"]) == pytest.approx((gain, offset), abs=1.0)  # a line through a wavy track
    assert wrap(np.array(found["dead_band"]) - [max(gain, 0), min(gain, 0)] + offset) == pytest.approx([0, 0], abs=1)


@pytest.mark.parametrize("offset", [145, 173, 205])
def test_the_table_interpolates_all_round_though_it_wraps(fit, offset):
    ratios, angles = np.transpose(fit(sweep_of(0, offset=offset)).json["table"])
    assert (np.diff(ratios) > 0).all() and (angles > -180).all() and (angles <= 180).all()
    fresh = sweep_of(0, np.linspace(6, 340, 500) - offset, phase=0, offset=offset, seed=1)
    assert np.abs(wrap(np.interp(fresh.ratio, ratios, angles) - fresh.motor)).max() < 0.12


@pytest.mark.parametrize("cam", range(5))
def test_a_repeat_sweep_gives_the_same_calibration(cam):
    first = fit_cam(sweep_of(cam), LCLS, cam)
    repeat = fit_cam(sweep_of(cam, phase=-71.3, standing=[3, -4, 2, 5, -1], seed=1), LCLS, cam)
    assert repeat.track.offset == pytest.approx(first.track.offset, abs=0.2)
    assert rms(wrap(first.track.angles(repeat.sweep.ratio) - repeat.angles)[repeat.track.on_track]) < 0.15


def test_the_uncertainties_cover_the_errors_on_a_partial_arc():
    fits = [fit_cam(sweep_of(1, range(-60, 10, 2), seed=seed), LCLS, 1) for seed in range(25)]
    assert not any(fit.reasons for fit in fits) and "covers cam angles from -35 to 33" in fits[0].notes[0]
    assert 0.4 < rms([(fit.phase - 25) / fit.lift.phase_error for fit in fits]) < 1.5
    assert 0.4 < rms([(fit.lift.eccentricity - 1.598) / fit.lift.eccentricity_error for fit in fits]) < 1.5


def test_where_the_other_cams_stood_can_be_stated(fit):
    standing = [50, 0, -40, 10, 20]
    sweep = sweep_of(1, standing=standing)
    assert abs(fit(sweep, cam=2).json["phase"] - 25) > 0.1
    assert fit(sweep, option("standing", standing), cam=2).json["phase"] == pytest.approx(25, abs=0.015)


def test_the_order_of_rows_gaps_and_spikes_do_not_matter(fit):
    sweep = sweep_of(0, range(-200, 400, 5))
    sweep.linear["LP1"][20:35] = sweep.ratio[50:53] = np.nan
    sweep.linear["LP6"][70] += 3
    sweep.ratio[80] = 0.9
    found = fit(sweep[np.random.default_rng(0).permutation(len(sweep.motor))]).json
    assert found["passed"] and found["phase"] == pytest.approx(25, abs=0.015) and found["scatter"] < 0.04
    assert "stray" in found["notes"][0]


@pytest.mark.parametrize(
    ("factor", "words"), [(-1, "runs backwards"), (0, "moves 0%"), (2, "as far as the others imply")]
)
def test_an_odd_linear_pot_is_named_and_left_out(fit, factor, words):
    sweep = sweep_of(0)
    sweep.linear["LP6"][:] *= factor
    found = fit(sweep).json
    assert found["passed"] and found["eccentricity"] == pytest.approx(2.224, abs=0.0003)
    assert [note for note in found["notes"] if note.startswith("LP6") and words in note]


def test_a_known_phase_replaces_the_linear_pots(fit):
    sweep = replace(sweep_of(0), linear={})
    assert "give --phase" in fit(sweep).err
    found = fit(sweep, "--phase=25").json
    assert found["passed"] and found["eccentricity"] is None
    assert found["offset"] == pytest.approx(fit(sweep_of(0)).json["offset"], abs=0.02)


def scaled(sweep, factor, *labels):
    linear = {label: mm * (factor if label in (labels or sweep.linear) else 1) for label, mm in sweep.linear.items()}
    return replace(sweep, linear=linear)


GOOD, NOISE = sweep_of(0), np.random.default_rng(0).normal(size=90)
FAULTS = {
    "Remount the potentiometer 97 degrees": sweep_of(0, offset=76),
    "sign of all the linear potentiometers": scaled(GOOD, -1),
    "eccentricity": scaled(GOOD, 1.2),
    "contradict each other": replace(GOOD, linear={"LP1": GOOD.linear["LP1"], "LP6": -GOOD.linear["LP6"]}),
    "did not move": scaled(GOOD, 0),
    "lost steps": replace(GOOD, motor=GOOD.motor + 8 * (GOOD.motor > 100)),
    "microsteps": replace(GOOD, motor=GOOD.motor / 2),
    "does not follow the cam": replace(GOOD, ratio=0.5 + 1e-4 * NOISE),
    "missing or off the track": replace(GOOD, ratio=np.where(NOISE > 0.7, 0, GOOD.ratio)),
    "scatters": replace(GOOD, ratio=GOOD.ratio + 0.002 * NOISE),
    "longer arc": sweep_of(0, np.linspace(-27, -23, 20)),
    "needs 8": GOOD[:5],
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_bad_cam_fails_with_its_reason(fit, words):
    outcome = fit(FAULTS[words])
    assert outcome.status == 1 and outcome.json["passed"] is False and words in outcome.err


@pytest.mark.parametrize("seed", range(20))
def test_noise_never_passes_or_crashes(fit, seed):
    random = np.random.default_rng(seed)
    rows = random.integers(8, 40)
    sweep = replace(GOOD[:rows], ratio=random.random(rows))
    if seed % 2:
        sweep = replace(sweep, linear={label: random.normal(size=rows) for label in GOOD.linear})
    assert fit(sweep).status == 1


def test_the_fit_is_described_and_drawn(run, tmp_path):
    sweep = save_sweep(tmp_path / r"$\broken{$.csv", scaled(GOOD, -1, "LP2"))
    outcome = run("fit", sweep, "--layout", "lcls", "--cam", 1, "--plot", "fit.png")
    assert outcome.status == 0 and "LP2 was left out" in outcome.out and outcome.out.endswith("PASSED\n")
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--layout", "kloe"], "no linear potentiometer for the column 'lp1_mm'"),
        (["--layout", "lcls", "--apply"], "--apply needs --girder"),
        ([], "give --layout"),
    ],
)
def test_bad_usage_is_explained(run, options, words):
    outcome = run("fit", save_sweep("sweep.csv", GOOD), "--cam", 1, *options)
    assert outcome.status == 2 and words in outcome.err
