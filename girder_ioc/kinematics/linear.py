"""The linear model of the LCLS note "Girder kinematics": first order in roll, and exact without it on flats."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .axes import rows_at
from .parts import Array, Cam, Flat, LinearPot


class LinearModel:
    """Cam lifts and linear potentiometer readings as matrices on the pose."""

    def __init__(self, front_z: float, rear_z: float, cams: Sequence[Cam], pots: Mapping[str, LinearPot]) -> None:
        self._planes = (front_z, rear_z)
        self._eccentricities = np.array([cam.eccentricity for cam in cams])
        self._home_lifts = np.array([_home_lift(cam) for cam in cams])
        z = {"front": front_z, "rear": rear_z}
        #: Lift of each cam, in mm, for each part of a pose: the note's M3 and M2 together (Eq 12 and 15).
        self.cam_matrix = np.array([self._row(*cam.shaft, z[cam.plane], cam.normal) for cam in cams])
        #: Reading of each linear potentiometer, in mm, for each part of a pose (Eq 6 to 8).
        self.pot_matrix = np.array([self._row(*pot.at, pot.along) for pot in pots.values()]).reshape(-1, 5)
        #: The inverse of `cam_matrix`.
        self.lift_to_pose = np.linalg.pinv(self.cam_matrix)

    def _row(self, x: float, y: float, z: float, direction: float) -> Array:
        """u . (T + roll ez x r), as a row on the pose. Sliding r along u changes nothing, so a shaft will do for r."""
        ux, uy = math.cos(math.radians(direction)), math.sin(math.radians(direction))
        row = np.array([ux, uy]) @ rows_at(z, *self._planes)
        row[4] = (x * uy - y * ux) / 1000
        return row

    def angles(self, pose: ArrayLike) -> Array:
        """Cam angles for a pose; NaN for a cam that cannot reach."""
        with np.errstate(invalid="ignore"):
            lifts = np.asarray(pose) @ self.cam_matrix.T + self._home_lifts
            return np.degrees(np.arcsin(lifts / self._eccentricities))

    def pose(self, angles: ArrayLike) -> Array:
        return (self._eccentricities * np.sin(np.radians(angles)) - self._home_lifts) @ self.lift_to_pose.T

    def pot_readings(self, pose: ArrayLike) -> Array:
        """What the linear potentiometers read, from zero at home, in the layout's order."""
        return np.asarray(pose) @ self.pot_matrix.T

    def pot_pose(self, readings: ArrayLike) -> Array:
        """The pose that best explains the linear potentiometers; NaN in each part that they do not fix.

        A reading of NaN is a potentiometer that is absent. All poses of an array must lack the same ones.
        """
        values = np.asarray(readings, dtype=float)
        present = np.isfinite(np.atleast_2d(values)).all(axis=0)
        matrix = self.pot_matrix[present]
        inverse = np.linalg.pinv(matrix, rcond=1e-9)
        fixed = np.isclose(np.diag(inverse @ matrix), 1)
        return np.where(fixed, values[..., present] @ inverse.T, np.nan)

    def position(self, pose: ArrayLike, z: float) -> Array:
        """x and y of the girder's axis at `z`."""
        return np.asarray(pose) @ rows_at(z, *self._planes).T


def _home_lift(cam: Cam) -> float:
    """How far from mid-lift the roller stands at home."""
    surface, normal = cam.surface, math.radians(cam.normal)
    if isinstance(surface, Flat):
        x, y = surface.point[0] - cam.shaft[0], surface.point[1] - cam.shaft[1]
        return x * math.cos(normal) + y * math.sin(normal) - cam.roller_radius
    return math.dist(surface.centre, cam.shaft) - surface.radius - cam.roller_radius
