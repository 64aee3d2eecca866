"""The contact model: the girder lies where the gap between each roller and its surface is zero.

It measures gaps and closes them numerically. It shares no algebra with the IOC's solver, so each checks the other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from operator import mul
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from girder_ioc.site.schema import CamSpec, LayoutSpec

HOME = (0.0,) * 5
MAX_ROUNDS = 200

# The same code runs on floats with `math`, to answer an ADC quickly, and on arrays with numpy, for a whole path.
Number = Any


class _Roller:
    def __init__(self, spec: CamSpec, eccentricity: float) -> None:
        self.eccentricity = eccentricity
        self._shaft = spec.shaft
        self._shift = 0 if spec.plane == "front" else 2  # where this plane's x and y are in a pose
        self._sense = 1 if spec.lift == "ccw" else -1
        self._flat = spec.flat is not None
        if spec.flat:
            self._anchor, self._reach = spec.flat.point, spec.roller_radius
            self._push = math.radians(spec.flat.normal)
        elif spec.round:
            self._anchor, self._reach = spec.round.centre, spec.roller_radius + spec.round.radius
            self._push = math.atan2(self._anchor[1] - spec.shaft[1], self._anchor[0] - spec.shaft[0])
        self._normal = math.cos(self._push), math.sin(self._push)

    def centre(self, angle: Number, maths: ModuleType = math) -> tuple[Number, Number]:
        shaft_angle = self._push + self._sense * maths.radians(angle - 90)
        x, y = self._shaft
        return x + self.eccentricity * maths.cos(shaft_angle), y + self.eccentricity * maths.sin(shaft_angle)

    def gap(self, centre: tuple[Number, Number], pose: Sequence[Number], cos: Number, sin: Number) -> Number:
        """From the roller to its surface, seen from the girder, in whose frame the surface never moves."""
        x, y = centre[0] - pose[self._shift], centre[1] - pose[self._shift + 1]
        dx, dy = self._anchor[0] - (cos * x + sin * y), self._anchor[1] - (cos * y - sin * x)
        distance = dx * self._normal[0] + dy * self._normal[1] if self._flat else (dx * dx + dy * dy) ** 0.5
        return distance - self._reach

    def home_angle(self) -> float:
        """By bisection: the gap narrows all the way from -90 to +90 degrees."""
        low, high = -90.0, 90.0
        while high - low > 1e-6:
            middle = (low + high) / 2
            low, high = (middle, high) if self.gap(self.centre(middle), HOME, 1.0, 0.0) > 0 else (low, middle)
        return (low + high) / 2


class Contact:
    def __init__(self, layout: LayoutSpec, eccentricities: Sequence[float]) -> None:
        self._rollers = [_Roller(spec, eccentricity) for spec, eccentricity in zip(layout.cams, eccentricities)]

    def home_angles(self) -> list[float]:
        return [roller.home_angle() for roller in self._rollers]

    def pose(self, angles: Sequence[float], tolerance: float = 1e-11) -> list[float]:
        """The pose at five cam angles, to within `tolerance` mm of contact."""
        return self._settle(angles, math, tolerance)

    def poses(self, angles: NDArray) -> NDArray:
        """A pose for each row of five cam angles."""
        return np.column_stack(self._settle(list(angles.T), np, 1e-11))

    def _settle(self, angles: Sequence[Number], maths: ModuleType, tolerance: float) -> list[Number]:
        """Newton's method, with the slopes at home throughout: a cam's throw is too small to change them much."""
        centres = [roller.centre(angle, maths) for roller, angle in zip(self._rollers, angles)]
        pose: list[Number] = list(HOME)
        for _ in range(MAX_ROUNDS):
            gaps = self._gaps(centres, pose, maths)
            pose = [value - sum(map(mul, row, gaps)) for value, row in zip(pose, self._compliance)]
            if (max(map(abs, gaps)) if maths is math else np.abs(gaps).max()) < tolerance:
                return pose
        return [value * math.nan for value in pose]  # the girder has fallen off its cams

    def _gaps(self, centres: list[tuple[Number, Number]], pose: Sequence[Number], maths: ModuleType) -> list[Number]:
        cos, sin = maths.cos(pose[4] / 1000), maths.sin(pose[4] / 1000)
        return [roller.gap(centre, pose, cos, sin) for roller, centre in zip(self._rollers, centres)]

    @cached_property
    def _compliance(self) -> list[list[float]]:
        """How far the pose moves for each gap that opens, by nudging it."""
        centres = [roller.centre(0.0) for roller in self._rollers]
        nudges = 1e-3 * np.eye(5)
        slopes = np.subtract(self._gaps(centres, list(nudges), np), self._gaps(centres, list(-nudges), np)) / 2e-3
        return np.linalg.inv(slopes).tolist()
