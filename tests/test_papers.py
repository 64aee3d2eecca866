"""The solver against the three papers that it comes from. `data/README.md` credits the tables."""

import csv
from math import asin, atan, cos, degrees, hypot, nan, pi, radians, sin, sqrt, tan
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from girder_ioc.kinematics import STEP, wrap
from girder_ioc.site import load_layout

LCLS, KLOE, BOWDEN = (load_layout(name) for name in ("lcls", "kloe", "bowden"))


def rows(name):
    with open(Path(__file__).with_name("data") / name) as file:
        return {row.pop("name"): {key: float(cell or nan) for key, cell in row.items()} for row in csv.DictReader(file)}


def pair_error(ours, theirs):
    """The worst difference in degrees between two pairs of roots, whichever comes first."""
    return min(np.abs(wrap(np.subtract(ours, order))).max() for order in (theirs, theirs[::-1]))


# Sgamma, DAFNE note ME-12

SGAMMA = rows("kloe-shafts.csv")


@pytest.mark.parametrize("name", ["home", "electron", "positron"])
def test_kloe_gives_sgammas_thirty_angles(name):
    row = SGAMMA[name]
    turns = [1000 * radians(row[f"{axis}_deg"]) for axis in ("pitch", "yaw", "roll")]
    shafts = KLOE.shaft_roots(KLOE.from_centre([row["x"], row["y"], *turns]))
    for cam, ours in enumerate(shafts, 1):
        assert pair_error(ours, [row[f"cam{cam}_plus"], row[f"cam{cam}_minus"]]) < 0.08, f"cam {cam}"


def test_kloe_is_not_at_mid_lift_at_home():
    assert KLOE.angles(np.zeros(5))[2] == pytest.approx(-6.83, abs=0.005)


# The LCLS note, as SLAC's own software computes it

SLAC = rows("lcls-poses.csv")
QUAD_Z, BFW_Z = 1807.89, -1793.71


def slac(name):
    """A row's pose, cam angles and linear potentiometer readings."""
    row = SLAC[name]
    quad, bfw = (np.array([row[f"{point}_x"], row[f"{point}_y"]]) for point in ("quad", "bfw"))
    front, rear = (bfw + (quad - bfw) * (z - BFW_Z) / (QUAD_Z - BFW_Z) for z in (-1170, 1170))
    angles = np.array([row[f"cam{n}"] for n in range(1, 6)])
    return np.array([*front, *rear, row["roll"]]), angles, np.array([row[pot.lower()] for pot in LCLS.linear_pots])


@pytest.mark.parametrize("name", SLAC)
def test_the_linear_model_gives_slacs_angles(name):
    pose, angles, _ = slac(name)
    assert_allclose(LCLS.linear.angles(pose), angles, rtol=0, atol=1e-9, equal_nan=True)
    assert LCLS.reaches(pose) == np.isfinite(angles).all()
    if LCLS.reaches(pose):
        assert_allclose(LCLS.linear.pose(angles), pose, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", [name for name, row in SLAC.items() if row["roll"] == 0])
def test_without_roll_the_exact_model_gives_slacs_angles(name):
    pose, angles, _ = slac(name)
    assert_allclose(LCLS.angles(pose), angles, rtol=0, atol=1e-9, equal_nan=True)


@pytest.mark.parametrize(("name", "least", "most"), [("mixed", 0.1, 2.0), ("roll_minus_3mrad", 1.0, 8.3)])
def test_under_roll_the_exact_model_differs_by_microns_of_lift(name, least, most):
    pose, angles, _ = slac(name)
    microns = 1000 * LCLS.eccentricities * (np.sin(np.radians(LCLS.angles(pose))) - np.sin(np.radians(angles)))
    assert least < np.abs(microns).max() < most


@pytest.mark.parametrize("name", SLAC)
def test_linear_potentiometers_both_ways(name):
    pose, _, readings = slac(name)
    assert_allclose(LCLS.linear.pot_readings(pose), readings, rtol=0, atol=1e-9)
    assert_allclose(LCLS.linear.pot_pose(readings), pose, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", SLAC)
def test_position_at_any_z(name):
    pose, row = slac(name)[0], SLAC[name]
    for point, z in (("quad", QUAD_Z), ("bfw", BFW_Z)):
        place = [row[f"{point}_x"], row[f"{point}_y"]]
        assert_allclose(LCLS.position(pose, z), place, rtol=0, atol=1e-12)
        assert_allclose([LCLS.axes[f"{point.upper()}:{part}"].read(pose) for part in "XY"], place, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("direction", "reach"), [([1, 0, 1, 0, 0], 2.293), ([0, 1, 0, 1, 0], 1.728)])
def test_the_parallel_reach_of_lcls(direction, reach):
    assert LCLS.reaches(np.outer([reach - 0.001, reach + 0.001], direction)).tolist() == [True, False]


# Bowden, "Roller Cam Positioners"

SYMBOLS = ("R", "l", "v1", "h1", "h23", "s23", "h45", "s45", "v45", "Rb")
DIMENSIONS = {
    "prototype": dict(zip(SYMBOLS, (31, 0.75, 200, 180, 180, 120, 0, 217.857, 144.553, 150))),
    "off centre": dict(zip(SYMBOLS, (25, 1.5, 140, 90, 210, 80, 35, 150.1, 99.8, 100))),
    "at beam height": dict(zip(SYMBOLS, (31, 0.75, 31, 180, 180, 120, -20, 217.857, 144.553, 150))),
}


def bowden_layout(folder, dimensions):
    lines = ["[layouts.b]", "front_z = -950", "rear_z = 950", "[layouts.b.bowden]"]
    (folder / "b.toml").write_text("\n".join(lines + [f"{key} = {value}" for key, value in dimensions.items()]))
    return load_layout(folder / "b.toml")


def bowdens_abc(pose, R, l, v1, h1, h23, s23, h45, s45, v45, Rb):  # noqa: E741
    """a, b and c of his Eq 9 for the five cams, in his own symbols."""
    dx, dy, dx_rear, dy_rear, alpha = *pose[:4], pose[4] / 1000
    slopes = [0, -pi / 4, pi / 4]  # Eq 2
    b = [-v1 + R, h23 - s23 / 2 - v1 + sqrt(2) * R, -h23 - s23 / 2 - v1 + sqrt(2) * R]
    x0, y0 = [-h1, h23 - s23 / 2, h23 + s23 / 2], [-v1, -v1, -v1]  # Eq 5
    for i in range(3):
        a_moved = tan(alpha + slopes[i])  # Eq 4
        b_moved = dy + b[i] * cos(alpha) + (b[i] * sin(alpha) - dx) * tan(alpha + slopes[i])
        yield -a_moved, 1, (a_moved * x0[i] - y0[i] + b_moved - R / cos(atan(a_moved))) / l  # Eq 12
    xb, yb = h45 * cos(alpha) + dx_rear, h45 * sin(alpha) + dy_rear  # Eq 13
    for x in (xb - h45 + s45 / 2, xb - h45 - s45 / 2):  # Table 2.2
        yield 2 * l * x, 2 * l * (yb + v45), x**2 + (yb + v45) ** 2 + l**2 - (R + Rb) ** 2


@pytest.mark.parametrize("name", DIMENSIONS)
def test_bowdens_equations_give_the_same_roots_and_reach(name, tmp_path):
    dimensions = DIMENSIONS[name]
    layout, within_reach = bowden_layout(tmp_path, dimensions), []
    for pose in np.random.default_rng(1).uniform(-1, 1, (300, 5)) * dimensions["l"] * [1, 1, 1, 1, 3]:
        for ours, (a, b, c) in zip(layout.shaft_roots(pose), bowdens_abc(pose, **dimensions)):
            within_reach.append(abs(c / hypot(a, b)) <= 1)  # Eq 11
            if within_reach[-1]:
                # Eq 10. Its minus sign gives a false root: the second one is the supplement of the arcsine.
                first = asin(c / hypot(a, b))
                assert pair_error(ours, [degrees(root - atan(a / b)) for root in (first, pi - first)]) < 1e-7
            else:
                assert np.isnan(ours).all()
    assert 0.5 < np.mean(within_reach) < 0.95


def test_the_built_in_prototype_is_bowdens(tmp_path):
    assert BOWDEN.cams == bowden_layout(tmp_path, DIMENSIONS["prototype"]).cams
    assert_allclose(BOWDEN.shaft(BOWDEN.angles(np.zeros(5)))[1:3], [135, 45], atol=1e-9)  # Figure 5
    assert_allclose([cam.normal for cam in BOWDEN.cams[3:]], [90 - 37, 90 + 37], atol=1e-3)  # Table 2
    assert 1000 * radians(STEP) * BOWDEN.eccentricities[0] == pytest.approx(0.196, abs=5e-4)  # his 0.2 microns


def test_without_roll_the_front_reaches_the_hexagon_of_figure_5():
    x, y = np.random.default_rng(2).uniform(-1.2, 1.2, (2, 5000))
    inside = (abs(y) <= 0.75) & (abs(x + y) <= 0.75 * sqrt(2)) & (abs(x - y) <= 0.75 * sqrt(2))
    assert (BOWDEN.reaches(np.column_stack([x, y, np.zeros((5000, 3))])) == inside).all()


def test_roll_widens_the_reach_in_x_unless_the_cams_are_at_beam_height(tmp_path):
    """Figures 7 and 8."""
    raised = bowden_layout(tmp_path, DIMENSIONS["at beam height"])
    coupling = [abs(layout.linear.lift_to_pose[0, 0]) for layout in (BOWDEN, raised)]  # x for a lift of cam 1 alone
    assert coupling[1] < coupling[0] / 2
    assert BOWDEN.bounds["FRONT:X"][1] > 0.75 * sqrt(2) + 0.1
