"""How far a layout can go, and how finely."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .axes import CAM_NAMES
from .layout import Layout
from .parts import Array

Interval = tuple[float, float]


@dataclass(frozen=True)
class AxisRange:
    """What one axis can do from home, while it holds its partners."""

    unit: str
    reach: Interval
    allowed: Interval | None  # within every limit; None where home itself is outside them
    limits: Interval  # its own
    step: float  # the most that one step of one cam moves it
    resolution: float  # the most that rounding every cam to whole steps can cost it


def axis_ranges(layout: Layout) -> dict[str, AxisRange]:
    def axis_range(name: str) -> AxisRange:
        axis, (lowest, highest) = layout.axes[name], layout.bounds[name]

        def allowed(values: Array) -> NDArray[np.bool_]:
            poses = values[:, None] * axis.direction
            return within_limits(layout, poses, layout.angles(poses))

        reach = run(lambda values: layout.reaches(values[:, None] * axis.direction), 0, lowest, highest)
        assert reach  # a layout that cannot reach home is never built
        steps = np.abs(axis.row @ layout.sensitivity(np.zeros(5)))
        return AxisRange(
            axis.unit, reach, run(allowed, 0, *reach), layout.limits[name], float(steps.max()), float(steps.sum() / 2)
        )

    return {name: axis_range(name) for name in layout.axes}


def within_limits(layout: Layout, poses: Array, angles: Array) -> NDArray[np.bool_]:
    """Whether every motor is within its limits in these poses, with the cams at these angles."""
    values = np.stack([*(axis.read(poses) for axis in layout.axes.values()), *np.moveaxis(angles, -1, 0)], axis=-1)
    low, high = np.transpose([layout.limits[name] for name in (*layout.axes, *CAM_NAMES)])
    return ((values >= low - 1e-9) & (values <= high + 1e-9)).all(axis=-1)


def run(holds: Callable[[Array], NDArray[np.bool_]], start: float, low: float, high: float) -> Interval | None:
    """The stretch around `start`, inside `low` to `high`, all along which a condition holds."""

    def end(good: float, bad: float) -> float:
        for _ in range(4):
            values = np.linspace(good, bad, 200)
            if not len(failures := np.flatnonzero(~holds(values[1:]))):
                return float(bad)
            good, bad = values[failures[0]], values[failures[0] + 1]
        return float(good)

    return (end(start, low), end(start, high)) if holds(np.array([float(start)]))[0] else None


def front_edges(layout: Layout) -> Array:
    """The twelve edges of the block that the front cams reach (Bowden's Figure 6), as rows of x, y and roll.

    Along an edge two cams stand at the ends of their lift, and the third runs through all of its own.
    """
    front = [index for index, cam in enumerate(layout.cams) if cam.plane == "front"]
    angles = np.zeros((3, 4, 33, 5))
    for family, running in enumerate(front):
        for edge, ends in enumerate(itertools.product((-90, 90), repeat=2)):
            angles[family, edge][:, [cam for cam in front if cam != running]] = ends
        angles[family, :, :, running] = np.degrees(np.arcsin(np.linspace(-1, 1, 33)))
    return layout.pose(angles.reshape(12, -1, 5))[..., [0, 1, 4]]


def front_outline(layout: Layout, roll: Interval = (-np.inf, np.inf)) -> Array:
    """The x and y around all that the front plane reaches with its roll in a range (Bowden's Figures 5 and 7)."""
    edges = front_edges(layout)
    first, second = edges[:, :-1].reshape(-1, 3), edges[:, 1:].reshape(-1, 3)
    points = [ends[(ends[:, 2] >= roll[0]) & (ends[:, 2] <= roll[1])] for ends in (first, second)]
    for level in roll:
        crosses = (first[:, 2] < level) != (second[:, 2] < level)
        before, change = first[crosses], (second - first)[crosses]
        points.append(before + change * (level - before[:, 2:]) / change[:, 2:])
    return _hull(np.vstack(points)[:, :2] @ np.array([1, 1j]))


def _hull(points: NDArray[np.complex128]) -> Array:
    """The convex hull, anticlockwise, by Andrew's monotone chain."""
    hull: list[complex] = []
    for ordered in (np.sort(points), np.sort(points)[::-1]):
        chain: list[complex] = []
        for point in ordered:
            while len(chain) > 1 and ((chain[-1] - chain[-2]).conjugate() * (point - chain[-2])).imag <= 0:
                chain.pop()
            chain.append(point)
        hull += chain[:-1]
    return np.column_stack([np.real(hull), np.imag(hull)])
