"""Bowden's Figures 5 to 7, for any layout."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..kinematics import Array, Layout
from ..kinematics.reach import front_edges, front_outline, within_limits
from .figure import BLUE, GREY, ORANGE, PALE, RED, new_figure


def draw_reach(layout: Layout, title: str) -> Figure:
    figure = new_figure(f"{title}: the reach of the front cams", 14, 5.5)
    figure.set_layout_engine("none")  # the constrained one cannot place legends under axes of a fixed aspect
    grid = figure.add_gridspec(1, 3, width_ratios=[1, 1.1, 1])
    grid.update(left=0.06, right=0.99, bottom=0.28, top=0.87, wspace=0.18)
    level = front_outline(layout, (0, 0))
    _no_roll(figure.add_subplot(grid[0]), layout, level)
    _volume(figure.add_subplot(grid[1], anchor="W", projection="3d"), layout, level)
    _projection(figure.add_subplot(grid[2]), layout, level)
    return figure


def _no_roll(axes: Axes, layout: Layout, level: Array) -> None:
    axes.fill(*level.T, fill=False, ec=BLUE, lw=2, label="front cams")
    x, y = np.meshgrid(*np.linspace(level.min(axis=0), level.max(axis=0), 300).T)
    parallel = np.stack([x, y, x, y, 0 * x], axis=-1)
    allowed = within_limits(layout, parallel, layout.angles(parallel))
    axes.contourf(x, y, allowed, levels=[0.5, 1.5], colors=[PALE], zorder=0)
    axes.fill([], [], color=PALE, label="both planes together, within all limits")
    _finish(axes, layout, "With no roll")


def _volume(axes: Any, layout: Layout, level: Array) -> None:
    edges = front_edges(layout)
    for edge in edges:
        axes.plot(*edge.T, color=GREY, lw=1)
    low, high = layout.limits["ROLL"]
    for roll, colour, label in ((low, RED, "at the roll limits"), (0, BLUE, "with no roll"), (high, RED, None)):
        if len(outline := front_outline(layout, (roll, roll)) if roll else level):
            axes.plot(*np.vstack([outline, outline[0]]).T, roll, color=colour, label=label)
    axes.set(title="With roll", xlabel="x (mm)", ylabel="y (mm)", zlabel="roll (mrad)")
    axes.set_box_aspect(None, zoom=1.05)
    axes.view_init(elev=18, azim=-62)
    axes.locator_params(nbins=5)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, frameon=False)


def _projection(axes: Axes, layout: Layout, level: Array) -> None:
    axes.fill(*front_outline(layout).T, fill=False, ec=GREY, label="any roll")
    if len(limited := front_outline(layout, layout.limits["ROLL"])):
        axes.fill(*limited.T, fc=ORANGE, alpha=0.35, lw=0, label="roll within its limits")
    axes.fill(*level.T, fill=False, ec=BLUE, lw=2, label="no roll")
    _finish(axes, layout, "For all rolls")


def _finish(axes: Axes, layout: Layout, title: str) -> None:
    (left, right), (bottom, top) = layout.limits["FRONT:X"], layout.limits["FRONT:Y"]
    box = Rectangle((left, bottom), right - left, top - bottom, fill=False, ec=RED, ls="--", label="x and y limits")
    axes.add_patch(box)
    axes.plot(0, 0, "+", color="black")
    xlim, ylim = (1.08 * np.array(layout.bounds[name]) for name in ("FRONT:X", "FRONT:Y"))
    axes.set(title=title, xlabel="x (mm)", ylabel="y (mm)", xlim=xlim, ylim=ylim, aspect="equal")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, frameon=False)
