import csv
from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).parents[1] / "data"


def rows(name):
    """Those with no empty cell: a pose out of reach has no angles."""
    with open(DATA / name) as file:
        return [pytest.param(row, id=row["name"]) for row in csv.DictReader(file) if all(row.values())]


@pytest.mark.parametrize("row", rows("lcls-poses.csv"))
def test_slac_cam_angles_give_slac_poses(make_bench, row):
    pose = make_bench(start=[float(row[f"cam{n}"]) for n in range(1, 6)]).girder.pose()
    roll = float(row["roll"])
    # SLAC's model is linear in the roll, and so is exact only without any.
    tolerance = 1e-9 + 0.005 * abs(roll)
    for name, z in (("quad", 1807.89), ("bfw", -1793.71)):
        point = pose[:2] + (pose[2:4] - pose[:2]) * (z + 1170) / 2340
        assert point == pytest.approx([float(row[f"{name}_x"]), float(row[f"{name}_y"])], abs=tolerance)
    assert pose[4] == pytest.approx(roll, abs=2 * tolerance)


@pytest.mark.parametrize("root", ["plus", "minus"])
@pytest.mark.parametrize("row", rows("kloe-shafts.csv"))
def test_both_of_sgammas_roots_give_his_poses(make_bench, row, root):
    angles = []
    for number, cam in enumerate(geometry(make_bench(layout="kloe")).cams, start=1):
        towards = None if cam.flat else np.subtract(cam.round.centre, cam.shaft)
        normal = cam.flat.normal if cam.flat else np.degrees(np.arctan2(towards[1], towards[0]))
        angles.append(90 + (float(row[f"cam{number}_{root}"]) - normal) * (1 if cam.lift == "ccw" else -1))
    x, y = float(row["x"]), float(row["y"])
    pitch, yaw, roll = (np.radians(float(row[f"{name}_deg"])) for name in ("pitch", "yaw", "roll"))
    expected = [value for z in (-492.025, 492.025) for value in (x + yaw * z, y - pitch * z)]
    pose = make_bench(layout="kloe", start=angles).girder.pose()
    assert pose[:4] == pytest.approx(expected, abs=0.01)  # the paper gives tenths of a degree
    assert pose[4] == pytest.approx(1000 * roll, abs=0.05)


def geometry(bench):
    return bench.site.geometry(bench.site.girders[0])


@pytest.mark.parametrize("layout", ["lcls", "kloe", "bowden"])
def test_a_girder_starts_on_the_whole_steps_nearest_home(make_bench, layout):
    girder = make_bench(layout=layout).girder
    steps = girder.angles() / 0.015
    assert steps == pytest.approx(steps.round(), abs=1e-9)
    assert girder.pose() == pytest.approx(np.zeros(5), abs=0.005)


@pytest.mark.parametrize("layout", ["lcls", "kloe", "bowden"])
def test_the_path_agrees_with_the_pose_at_each_moment(make_bench, layout):
    bench = make_bench(layout=layout)
    for axis, degrees in enumerate([20, -10, 5, 0.3, -15]):
        bench.ready(axis)
        bench.move(degrees, axis)
    bench.wait(3)
    for time, *pose in bench.girder.path(dt=0.05):
        bench.now = time
        assert bench.girder.pose() == pytest.approx(pose, abs=1e-9)


def test_the_path_starts_at_the_mark_and_skips_rests(bench):
    bench.ready()
    bench.move(3)
    bench.wait(1)
    bench.girder.mark()
    marked, start = bench.now, bench.girder.pose()
    bench.wait(1000)
    bench.move(6)
    bench.wait(1000)
    path = bench.girder.path()
    assert path[0] == pytest.approx([marked, *start])
    assert path[-1] == pytest.approx([bench.now, *bench.girder.pose()])
    assert len(path) == pytest.approx(0.4 / 0.002, abs=5)


def test_as_built_eccentricities_set_the_lift(make_bench):
    pose = make_bench("eccentricities = [2, 1.5, 1.5, 1.5, 1.5]", start=[30, 0, 0, 0, 0]).girder.pose()
    nominal = make_bench(start=[np.degrees(np.arcsin(1 / 2.184)), 0, 0, 0, 0]).girder.pose()
    assert pose == pytest.approx(nominal, abs=1e-3)
