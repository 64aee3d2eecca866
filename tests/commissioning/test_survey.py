import numpy as np
import pytest
from commissioning.bench import ELECTRON, KLOE, TARGETS, option, save_survey

from girder_ioc.client.commissioning import anchored
from girder_ioc.kinematics import wrap

ANGLES = np.array([140.0, -35.0, -150.0, 20.0, 125.0])
ROOTS = ["far", "working", "far", "working", "far"]
SIX = TARGETS | {"T5": (-400.0, -250.0, 117.0), "T6": (-400.0, 250.0, 117.0)}


@pytest.fixture
def survey(run):
    def survey(*options, angles=ANGLES, **how):
        path = save_survey("now.csv", KLOE.pose(angles), **how)
        return run("survey", path, "--layout", "kloe", option("nominal", ELECTRON), "--reversed", "--json", *options)

    return survey


def earlier(turns, angles=ANGLES, **how):
    return "--before", save_survey("before.csv", KLOE.pose(angles - turns), **how), option("turned", turns)


@pytest.mark.parametrize("reverse", [False, True])
def test_targets_give_the_pose(run, reverse):
    pose = [0.3, -0.5, -0.7, 0.2, 9.0]
    path = save_survey("survey.csv", pose, np.zeros(5), reverse=reverse)
    found = run("survey", path, "--layout", "kloe", "--json", *["--reversed"] * reverse).json
    assert found["pose"] == pytest.approx(pose, abs=1e-5)
    assert np.abs(list(found["residuals"].values())).max() < 1e-5


def test_targets_at_their_nominal_places_give_the_papers_shaft_angles(survey):
    found = survey(angles=KLOE.angles(ELECTRON)).json
    paper = [[120.4, -29.9], [-164.2, 73.9], [56.5, -145.6], [168.1, -77.2], [165.4, 15.4]]
    assert np.sort(found["shaft"]) == pytest.approx(np.sort(paper), abs=0.1)


def test_one_survey_never_guesses_a_root(survey):
    outcome = survey("--encoders=10,20,30,40,50")
    assert outcome.status == 0 and "one survey cannot tell" in outcome.err
    assert outcome.json["roots"] == outcome.json["offsets"] == outcome.json["turns"] == [None] * 5
    assert np.isfinite(outcome.json["offset_roots"]).all()


def test_the_engineers_word_gives_offsets_and_the_move(survey):
    offsets = np.array([12.0, -170.0, 95.0, 0.0, 179.0])
    found = survey("--roots=f,w,far,Working,f", option("encoders", (ANGLES + offsets) % 360)).json
    assert found["offsets"] == pytest.approx(offsets, abs=1e-3)
    assert KLOE.pose(ANGLES + found["turns"]) == pytest.approx(ELECTRON, abs=1e-4)


def test_potentiometers_give_offsets_too(survey):
    offsets, gains = np.array([160.0, 190.0, 173.0, 181.0, -173.0]), np.array([346, 346, 345, 346, -346])
    found = survey(option("roots", ROOTS), option("pots", (ANGLES + offsets) / gains), option("gains", gains)).json
    assert found["offsets"] == pytest.approx(offsets, abs=1e-3)


def test_a_second_survey_settles_the_roots(survey):
    found = survey(*earlier(np.array([15, -15, 15, 15, -20]), noise=0.02, seed=1), noise=0.02).json
    assert found["roots"] == ROOTS and found["angles"] == pytest.approx(ANGLES, abs=3)


def test_noisy_surveys_never_settle_a_wrong_root(survey):
    random, settled = np.random.default_rng(0), 0
    for seed in range(60):
        angles, turns = random.uniform(-180, 180, 5), random.uniform(-20, 20, 5)
        found = survey(*earlier(turns, angles, noise=0.03, seed=seed + 100), angles=angles, noise=0.03, seed=seed).json
        for angle, error, truth in zip(found.get("angles", ()), found.get("angle_errors", ()), angles):
            if angle is not None:
                settled += 1
                assert abs(wrap(angle - truth)) < 5 * error
    assert settled > 100


def test_too_small_a_turn_settles_nothing(survey):
    outcome = survey(*earlier(np.array([15, 0.5, 15, 0, 15])))
    assert outcome.json["roots"] == ["far", None, "far", None, "far"] and "CAM2, CAM4: the turn" in outcome.err


def test_a_cam_at_the_end_of_its_lift_has_no_angle(survey):
    outcome = survey("--roots=working", angles=[86, 0, 0, 0, 0])
    assert outcome.json["angles"][0] is None and "CAM1: at the end of its lift" in outcome.err


def test_evidence_that_conflicts_is_refused(survey):
    before = earlier(np.full(5, 15))
    assert "CAM1 is said to be at its working root" in survey(*before, "--roots=working").err
    outcome = survey(*before[:2], "--turned=15,15,15,60,15")
    assert outcome.status == 1 and "CAM4: neither root fits" in outcome.err


@pytest.mark.parametrize("name", SIX)
@pytest.mark.parametrize("error", [(0.3, 0), (0, -0.3)])
def test_a_bad_target_is_named(survey, name, error):
    outcome = survey(targets=SIX, errors={name: error}, noise=0.005)
    assert outcome.json["suspects"] == [name] and f"target {name} fits badly" in outcome.err


def test_targets_that_share_the_blame_are_all_named(survey):
    three = {name: TARGETS[name] for name in ("T1", "T3", "T4")}
    outcome = survey(targets=three, errors={"T1": (0.3, 0)})
    assert outcome.json["suspects"] == ["T1", "T3"] and "cannot tell which" in outcome.err


@pytest.mark.parametrize(
    ("places", "free"),
    [
        ([(492, -250, 100), (492, 0, 270), (492, 250, 100)], "FRONT:X, FRONT:Y"),
        ([(-400, 0, 0), (0, 0, 0), (400, 0, 0)], "ROLL"),
        ([(-400, 0, 270), (0, 0.5, 270), (400, 0, 270)], "ROLL"),
        ([(-400, -250, 100), (400, 250, 100)], "ROLL"),
    ],
)
def test_targets_that_do_not_fix_the_pose_are_refused(survey, places, free):
    outcome = survey(targets={f"T{index}": place for index, place in enumerate(places)}, reverse=False)
    assert outcome.status == 1 and "do not fix the pose" in outcome.err and not outcome.out
    assert free.replace("FRONT", "REAR") in outcome.err  # read reversed, these targets are in the front plane


def test_a_coordinate_may_be_unmeasured(survey):
    found = survey(errors={"T2": (np.nan, 0)}).json
    assert found["residuals"]["T2"][0] is None and found["pose"] == pytest.approx(KLOE.pose(ANGLES), abs=1e-4)


def test_a_pose_out_of_reach_is_reported_and_refused(run):
    outcome = run("survey", save_survey("survey.csv", [0, 3, 0, 3, 0], np.zeros(5)), "--layout", "kloe")
    assert outcome.status == 1 and "out of reach" in outcome.err and "FRONT:Y    3.0000" in outcome.out


@pytest.mark.parametrize("options", [["--roots=w,f"], ["--turned=1,1,1,1,1"], ["--pots=1,2,3,4,5"], ["--accuracy=0"]])
def test_bad_usage_names_the_option(survey, options):
    outcome = survey(*options)
    assert outcome.status == 2 and options[0].split("=")[0] in outcome.err


def test_a_new_offset_keeps_the_shape_of_the_table():
    old = {"gain": 346.0, "offset": 173.0, "eccentricity": 2.01, "table": [[0.25, -86.0], [0.5, 0.25], [0.75, 86.5]]}
    assert anchored(old, 0.5, 10.25) == old | {"offset": 163.0, "table": [[0.25, -76.0], [0.5, 10.25], [0.75, 96.5]]}
    assert anchored({"gain": 346.0, "offset": None}, 0.95, -175.0)["offset"] == pytest.approx(143.7)
