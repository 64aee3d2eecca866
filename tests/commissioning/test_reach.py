import numpy as np
import pytest
from commissioning.bench import ROOT
from matplotlib.path import Path

from girder_ioc.kinematics.reach import front_outline
from girder_ioc.site import BUILT_IN, load_layout

BOWDEN = (ROOT / "girder_ioc/site/built_in/bowden.toml").read_text()

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # how matplotlib reports a spoilt layout


def test_bowdens_front_reaches_his_hexagon():
    x, y = front_outline(load_layout("bowden"), (0, 0)).T / 0.75
    assert np.max([abs(y), abs(x + y) / 2**0.5, abs(x - y) / 2**0.5], axis=0) == pytest.approx(1, abs=1e-4)
    assert (x.max(), y.max()) == pytest.approx((2**0.5, 1), abs=1e-4)


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("roll", [0.0, 1.0])
def test_the_outline_holds_just_what_the_front_cams_reach(name, roll):
    layout = load_layout(name)
    points = np.random.default_rng(0).uniform(-3, 3, (3000, 2))
    angles = layout.angles(np.column_stack([points, points, np.full(len(points), roll)]))
    reached = np.isfinite(angles[:, [cam.plane == "front" for cam in layout.cams]]).all(axis=1)
    assert (Path(front_outline(layout, (roll, roll))).contains_points(points) != reached).sum() <= 2 < reached.sum()


def test_cams_at_beam_height_decouple_roll_from_x(tmp_path):
    (tmp_path / "high.toml").write_text(BOWDEN.replace("v1 = 200.0", "v1 = 31.0"))
    low, high = (front_outline(load_layout(name))[:, 0].max() for name in ("bowden", tmp_path / "high.toml"))
    assert (low, high) == pytest.approx((1.35, 1.12), abs=0.01)  # with no roll, both reach 1.06


def test_range_and_resolution_are_reported(run):
    lcls = run("reach", "--layout", "lcls", "--json").json
    assert lcls["X"]["reach"] + lcls["Y"]["reach"] == pytest.approx([-2.293, 2.293, -1.728, 1.728], abs=0.001)
    assert lcls["ROLL"]["reach"] + lcls["ROLL"]["allowed"] == pytest.approx([-3.5, 3.5, -1, 1], abs=0.03)
    assert [lcls[name]["resolution"] for name in list(lcls)[:5]] == pytest.approx(load_layout("lcls").resolution)


@pytest.mark.parametrize(
    ("limits", "allowed"),
    [('{ roll = [0, 0], "FRONT:Y" = [-0.2, 0.1] }', "-0.200 to   0.100"), ("{ roll = [20, 30] }", "none")],
)
def test_limits_narrow_the_range_and_are_drawn(run, tmp_path, limits, allowed):
    (tmp_path / "own.toml").write_text(BOWDEN.replace("rear_z = 950.0", f"rear_z = 950.0\nlimits = {limits}"))
    outcome = run("reach", "--layout", "own.toml", "--out", "reach.svg", "--drawing", "planes.pdf")
    assert allowed in next(line for line in outcome.out.splitlines() if line.startswith("Y "))
    assert "<svg" in (tmp_path / "reach.svg").read_text() and (tmp_path / "planes.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(("name", "words"), [("reach.doc", "must end in"), ("absent/reach.png", "cannot be written")])
def test_a_picture_that_cannot_be_written_is_refused(run, name, words):
    outcome = run("reach", "--layout", "kloe", "--drawing", name)
    assert outcome.status == 2 and words in outcome.err
