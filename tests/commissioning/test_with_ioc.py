import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from commissioning.bench import ELECTRON, KLOE, LCLS, LINEAR_POTS, NEW, QUICK, option, save_survey, save_sweep, sweep_of

from girder_ioc.calibration.sweep import read_sweep
from girder_sim import Settings


def test_a_sweep_keeps_within_the_limits_and_comes_back(start_girders, run):
    rig = start_girders(site=QUICK | {"linear_pots": LINEAR_POTS})
    refused = run("sweep", rig.prefix, "--cam", 1, "--out", "cam.csv", "--full-turn")
    assert refused.status == 1 and "needs Maintain" in refused.err
    start = rig.get("POSE:RBV")
    rig.sim.girder().mark()
    outcome = run("sweep", rig.prefix, "--cam", 1, "--out", "cam.csv", "--scans", 1)
    assert outcome.status == 0 and "takes the roll from -1.00 to 1.00 mrad" in outcome.err
    assert np.abs(rig.sim.girder().path()[:, 5]).max() == pytest.approx(1, abs=0.03)
    assert rig.get("POSE:RBV") == pytest.approx(start, abs=1e-9)
    sweep = read_sweep("cam.csv", LCLS.linear_pots)
    assert len(sweep.motor) == 25 and np.isfinite(list(sweep.linear.values())).all()


def test_a_sweep_outlasts_its_terminal_under_nohup_and_ctrl_c_stops_it_and_keeps_the_rows(start_girders, run, tmp_path):
    rig = start_girders(site={"motion": {"speed": 2.0}, "pots": {"offsets": None}})
    assert "uncalibrated girder needs Maintain" in run("sweep", rig.prefix, "--cam", 4, "--out", "cam.csv").err
    rig.put("MODE", "Maintain")
    command = ["nohup", sys.executable, "-m", "girder_ioc", "sweep", rig.prefix, "--cam=4", "--full-turn", "--step=45"]
    with subprocess.Popen(
        [*command, "--out=cam.csv"], env=rig.env, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as sweep:
        for angle, ending in ((0.5, signal.SIGHUP), (2.5, signal.SIGINT)):
            while sweep.poll() is None and rig.sim.girder().angles()[3] < angle:
                time.sleep(0.02)
            sweep.send_signal(ending)
        words = sweep.communicate()[1]
    assert sweep.returncode == 1 and "the cam is stopped. The 1 rows so far" in words, words
    rig.wait_for("STATE", "Idle")
    assert 2.5 <= rig.sim.girder().angles()[3] < 40
    assert len(read_sweep(tmp_path / "cam.csv", []).motor) == 1


def test_a_calibration_is_applied_and_reverted_without_motion(start_girders, run):
    rig = start_girders(site=QUICK)
    rig.put("MODE", "Maintain")
    start, apply = rig.sim.girder().angles(), ("--girder", rig.prefix, "--cam", 2, "--apply")

    failed = run("fit", save_sweep("bad.csv", sweep_of(1, offset=90)), *apply)
    assert failed.status == 1 and "nothing was applied" in failed.err
    stranded = run("fit", save_sweep("far.csv", sweep_of(1, phase=-177)), *apply)
    assert stranded.status == 1 and "dead band" in stranded.err
    assert json.loads(rig.get("CAM2:CAL"))["offset"] == 173

    found = run("fit", save_sweep("good.csv", sweep_of(1, offset=171)), *apply, "--json").json
    stored = json.loads(rig.get("CAM2:CAL"))
    assert (stored["offset"], stored["eccentricity"]) == pytest.approx((found["offset"], found["eccentricity"]))
    assert stored["date"] and len(stored["table"]) > 100
    assert rig.get("CAM2.RBV") == pytest.approx(np.interp(0.5, *np.transpose(stored["table"])), abs=0.1)

    assert "offset 173.000" in run("revert", rig.prefix, "--cam", 2).out
    assert rig.get("CAM2.RBV") == pytest.approx(0, abs=0.1)
    assert run("fit", "good.csv", *apply).status == 0
    assert run("revert", rig.prefix, "--cam", 2, "--json").json == {"gain": 346, "offset": 173, "date": None}
    assert (rig.sim.girder().angles() == start).all()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["revert", "x" * 100], "is not a prefix"),
        (["sweep", "", "--out=cam.csv"], "is not a prefix"),
        (["sweep", "A:", "--out=absent/cam.csv"], "cannot be written"),
        (["fit", "cam.csv", "--girder=GIRDER 1"], "is not a prefix"),
        (["fit", "cam.csv", "--layout=lcls", "--phase=0,5"], "give one number"),
    ],
)
def test_bad_usage_is_refused_before_any_search(run, arguments, complaint):
    outcome = run(*arguments, "--cam=1")
    assert outcome.status == 2 and complaint in outcome.err


def test_a_doubtful_survey_is_not_applied(start_girders, run):
    rig = start_girders("kloe", settings=Settings(start=KLOE.angles(ELECTRON).tolist()), site=NEW)
    apply = "--girder", rig.prefix, option("nominal", ELECTRON), "--reversed", "--apply"
    assert "a root is not settled" in run("survey", save_survey("one.csv", rig.pose()), *apply).err
    bad = save_survey("bad.csv", rig.pose(), errors={"T1": (0.5, 0)})
    assert "a target fits badly" in run("survey", bad, *apply, "--roots=working").err
    assert "not built as lcls" in run("survey", "one.csv", *apply, "--layout=lcls").err
    assert rig.get("CALIBRATED") == "No"
