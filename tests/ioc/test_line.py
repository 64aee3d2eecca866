"""Several girders in one IOC."""

import numpy as np
import pytest
from ioc.support import FAR, HOME, INVALID, MAJOR, under_way

UM = 0.0015
SITE = {"girders": [{"z": 8000.0}, {"z": 0.0, "drive": {"protocol": "mcode"}}, {"z": 4000.0}]}


@pytest.fixture
def line(rig, connect):
    return connect(rig, prefix=rig.name + ":")


def test_the_arrays_run_along_z_and_are_posted(rig, line):
    last, first, middle = rig.prefixes
    assert rig.get("GIRDERS", prefix=line.prefix).split() == [first, middle, last]
    assert line.read("LINE:Z").data.tolist() == [0, 4000, 8000]
    line.watch("LINE:Y")
    rig.put("POSE", [0.02, 0.0234, 0.0434, 0, 0.05], prefix=first)
    rig.put("Y", -0.02, prefix=last)
    expected = {"X": [0.0317, 0, 0], "Y": [0.0117, 0, -0.02], "PITCH": [0.01, 0, 0], "YAW": [0.01, 0, 0]}
    for name, values in (expected | {"ROLL": [0.05, 0, 0]}).items():
        assert line.read(f"LINE:{name}").data == pytest.approx(values, abs=UM)
    assert line.posted()["LINE:Y"][-1] == pytest.approx(0.0117, abs=UM)


def test_one_stop_halts_every_girder(rig, line):
    for prefix in rig.prefixes:
        rig.put("Y", FAR, wait=False, prefix=prefix)
    for prefix in rig.prefixes:
        under_way(rig.sim.girder(prefix))
    assert rig.get("STATE", prefix=line.prefix) == "Moving"
    line.put("STOP", 1)
    for true in map(rig.sim.girder, rig.prefixes):
        assert (true.moving(), true.pose()[1] < FAR - 0.01) == (False, True)
    assert rig.get("STATE", prefix=line.prefix) == "Idle"


def test_a_dead_line_and_a_fault_touch_no_other_girder_and_are_logged_once(rig, line):
    dead, faulted, healthy = rig.prefixes
    logged = len(rig.log())
    rig.sim.girder(dead).inject("cable_pulled", line="both")
    rig.sim.girder(healthy).mark()
    rig.put("Y", 1.0, prefix=healthy)
    assert rig.sim.girder(healthy).pose() == pytest.approx([0, 1, 0, 1, 0], abs=UM)
    rig.wait_for("Y.SEVR", "INVALID", prefix=dead)
    assert (rig.get("STATE", prefix=line.prefix), line.severity("STATE")) == ("Offline", INVALID)
    assert (np.isnan(line.read("LINE:Y").data).tolist(), line.severity("LINE:Y")) == ([False, False, True], INVALID)

    rig.wait_for("CAM1:STEPS.SEVR", "INVALID", prefix=dead)  # the drive is missed later than the ADC
    rig.sim.girder(faulted).inject("open_wiper", cam=1)
    rig.wait_for("STATE", "Fault", prefix=faulted)
    rig.put("POSE", HOME, prefix=healthy)
    assert (rig.get("STATE", prefix=line.prefix), line.severity("STATE")) == ("Fault", MAJOR)
    assert line.read("LINE:STATES").data.tolist() == [3, 1, 4]
    assert (rig.get("MESSAGE", prefix=healthy), rig.get("Y.SEVR", prefix=healthy)) == ("", "NO_ALARM")

    warnings = [entry.split()[3] for entry in rig.log()[logged:].splitlines() if " INFO " not in entry]
    assert sorted(warnings) == sorted([dead, dead, faulted])  # the drive, the ADC and the wiper
