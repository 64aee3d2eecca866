"""A drawing of a layout's two cam planes at home, to scale."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..kinematics import Cam, Flat, Layout
from .figure import BLUE, GREY, ORANGE, PALE, new_figure


def draw_planes(layout: Layout, title: str) -> Figure:
    figure = new_figure(f"{title}: the cam planes at home", 11, 4.8)
    shafts = layout.shaft(layout.angles(np.zeros(5)))
    planes = {"front": layout.front_z, "rear": layout.rear_z}
    for axes, (plane, z) in zip(figure.subplots(1, 2, sharex=True, sharey=True), planes.items()):
        for number, (cam, shaft) in enumerate(zip(layout.cams, shafts), 1):
            if cam.plane == plane:
                _cam(axes, number, cam, shaft)
        for label, pot in layout.linear_pots.items():
            if min(planes.values(), key=lambda plane_z: abs(plane_z - pot.at[2])) == z:
                _pot(axes, label, complex(*pot.at[:2]), pot.along, 2 * layout.cams[0].roller_radius)
        axes.plot(0, 0, "+", color="black", ms=12)
        axes.annotate("axis", (0, 0), (6, 6), textcoords="offset points")
        axes.set(title=f"{plane.capitalize()}, z = {z:g}", xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
        axes.margins(0.12)
        axes.label_outer()
    figure.supxlabel("Black: the girder's surfaces. Blue line: the eccentric's direction, not its size.", size="medium")
    return figure


def _cam(axes: Axes, number: int, cam: Cam, shaft_angle: float) -> None:
    radius, shaft, push = cam.roller_radius, complex(*cam.shaft), _unit(cam.normal)
    centre = shaft + cam.eccentricity * _unit(shaft_angle)
    axes.add_patch(Circle(_xy(centre), radius, fc=PALE, ec=BLUE))
    axes.plot(*np.transpose([_xy(shaft), _xy(shaft + radius * _unit(shaft_angle))]), color=BLUE)
    axes.plot(*_xy(shaft), ".", color=BLUE)
    axes.text(*_xy(centre - 1.7 * radius * push), str(number), ha="center", va="center", color=BLUE, weight="bold")
    if isinstance(cam.surface, Flat):
        ends = [_xy(centre + radius * push * (1 + side)) for side in (-0.8j, 0.8j)]
        axes.plot(*np.transpose(ends), color="black", lw=2)
    else:
        axes.add_patch(Circle(cam.surface.centre, cam.surface.radius, fill=False, ec="black", lw=2))
        axes.plot(*cam.surface.centre, ".", color=GREY)


def _pot(axes: Axes, label: str, at: complex, along: float, length: float) -> None:
    """An arrow from the place that it touches, the way that its reading grows."""
    tip = at + length * _unit(along)
    axes.annotate("", _xy(tip), _xy(at), arrowprops={"arrowstyle": "->", "color": ORANGE, "lw": 2, "shrinkA": 0})
    axes.annotate(label, _xy(tip), (0, 7), textcoords="offset points", ha="center", color=GREY)
    axes.update_datalim([_xy(at), _xy(tip)])


def _unit(degrees: float) -> complex:
    return complex(np.exp(1j * np.radians(degrees)))


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag
