"""A cam's phase and eccentricity, from how the linear potentiometers saw it lift the girder.

The LCLS note's Eq 9 to 11 give the eccentricity from the girder's motion and the cam angle. Here all the linear
potentiometers share that one eccentricity and one phase, at exactly one cycle a turn, and each has its own zero.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..kinematics import Array, Layout, wrap
from .sweep import MIN_ANGLES, CannotFit, Sweep, correlation_factor

_RESPONSIVE = 0.2  # of the largest response: a potentiometer that moves less has no vote
_LEAST_MOTION = 0.005  # mm
_SPIKE = 0.05  # mm beyond ten times a potentiometer's median residual


@dataclass(frozen=True)
class LiftFit:
    phase: float  # cam angle minus motor angle
    phase_error: float
    eccentricity: float
    eccentricity_error: float
    residuals: dict[str, Array]  # mm, for each potentiometer that was used
    left_out: dict[str, float]  # for each that was not: its motion, as a multiple of what the rest imply
    outvoted: bool  # those left out are as many as those that agree
    spikes: int

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.nanmean(np.square(list(self.residuals.values())))))


def fit_lift(sweep: Sweep, layout: Layout, cam: int, standing: Array) -> LiftFit:
    """Fits the cam with index `cam`, while the others stood at the angles `standing`."""
    labels = np.array([label for label, mm in sweep.linear.items() if np.isfinite(mm).sum() >= MIN_ANGLES])
    columns = np.array([list(layout.linear_pots).index(label) for label in labels], dtype=int)
    response = (layout.linear.pot_matrix @ layout.linear.lift_to_pose)[columns, cam]
    if not (np.abs(response) > 0.02).any():
        raise CannotFit(
            "no linear potentiometer in the sweep sees this cam. Find its phase by survey, and give --phase"
        )
    readings = np.column_stack([sweep.linear[label] for label in labels])
    waves = np.array([_wave(sweep.motor, mm) for mm in readings.T])

    # A potentiometer that is stuck, reversed or wrongly scaled would spoil the fit, so they vote first.
    swings = np.linalg.svd(_centred(_basis(sweep.motor)[:, :2] @ waves.T), full_matrices=False)
    motion = swings.S[0] * np.ptp(swings.U[:, 0]) * swings.Vh[0]
    voters = np.abs(response) >= _RESPONSIVE * np.abs(response).max()
    if np.abs(motion[voters]).max() < _LEAST_MOTION:
        raise CannotFit("the linear potentiometers did not move. Check that the cam turned, and touches the girder")
    candidates = [response * moved / due for moved, due in zip(motion[voters], response[voters]) if moved]
    expected = max(candidates, key=lambda due: (_agree(motion, due)[voters].sum(), -np.abs(motion - due).sum()))
    used = _agree(motion, expected)

    def predict(phase: float) -> Array:
        angles = np.tile(standing, (len(sweep.motor), 1))
        angles[:, cam] = sweep.motor + phase
        return pot_travel(layout, layout.pose(angles))[:, columns[used]]

    sine, cosine = response[used] @ waves[used]
    readings = readings[:, used]
    phase, scale, slopes, residuals = _refine(predict, readings, np.degrees(np.arctan2(cosine, sine)))
    misses = np.abs(residuals - np.nanmedian(residuals, axis=0))
    spikes = misses > 10 * np.nanmedian(misses, axis=0) + _SPIKE
    if spikes.any():
        phase, scale, slopes, residuals = _refine(predict, np.where(spikes, np.nan, readings), phase)
    scale_error, phase_error = _errors(slopes, residuals, voters[used])
    nominal = layout.eccentricities[cam]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(np.abs(expected) > 1e-6, motion / expected, np.inf)
    return LiftFit(
        float(wrap(phase)),
        phase_error,
        float(scale * nominal),
        float(scale_error * nominal),
        dict(zip(labels[used].tolist(), residuals.T)),
        dict(zip(labels[~used].tolist(), shares[~used].tolist())),
        bool((voters & ~used).sum() >= (voters & used).sum()),
        int(spikes.sum()),
    )


def pot_travel(layout: Layout, poses: Array) -> Array:
    """What each linear potentiometer reads, from zero at home: the note's Eq 4, with the roll taken exactly."""
    pots = layout.linear_pots.values()
    arm = np.array([complex(*pot.at[:2]) * np.exp(-1j * np.radians(pot.along)) for pot in pots])
    roll = 1e-3j * poses[..., 4:]
    return layout.linear.pot_readings(poses) + ((np.exp(roll) - 1 - roll) * arm).real


def _basis(motor: Array) -> Array:
    return np.column_stack([np.sin(np.radians(motor)), np.cos(np.radians(motor)), np.ones_like(motor)])


def _wave(motor: Array, readings: Array) -> Array:
    """The sine and cosine parts of one potentiometer's readings."""
    known = np.isfinite(readings)
    return np.linalg.pinv(_basis(motor[known]))[:2] @ readings[known]


def _centred(values: Array) -> Array:
    return values - np.nanmean(values, axis=0)


def _agree(motion: Array, expected: Array) -> np.ndarray:
    return np.abs(motion - expected) <= 0.15 * np.abs(expected) + 0.04 * np.abs(expected).max()


def _refine(predict: Callable[[float], Array], readings: Array, phase: float) -> tuple[float, float, Array, Array]:
    """Gauss-Newton on the phase and on the scale of the predicted motion. Centring removes each zero.

    Returns those two, the readings' slopes against (scale, phase), and the residuals.
    """
    known = np.isfinite(readings)
    absent, scale = np.where(known, 0, np.nan), 1.0
    for _ in range(6):
        model, turned = (_centred(predict(phase + nudge) + absent) for nudge in (0, 1e-3))
        slopes = np.stack([model, scale * (turned - model) / 1e-3], axis=-1)
        residuals = _centred(readings) - scale * model
        step = np.linalg.lstsq(slopes[known], residuals[known], rcond=None)[0]
        scale, phase = scale + step[0], phase + step[1]
    return phase, scale, slopes, residuals - slopes @ step


def _errors(slopes: Array, residuals: Array, voters: np.ndarray) -> tuple[float, float]:
    """One sigma of the scale and the phase: from the residuals, or from disagreement between potentiometers if more.

    On a short arc a potentiometer's own curvature passes for a phase, and shows only in that disagreement.
    """
    spread = np.sqrt(np.nanmean(residuals**2, axis=0)) * [correlation_factor(column) for column in residuals.T]
    slopes, residuals = np.nan_to_num(slopes), np.nan_to_num(residuals)
    normal = np.einsum("rpi,rpj->pij", slopes, slopes)  # each potentiometer's share of the normal equations
    pull = np.einsum("rpi,rp->pi", slopes, residuals)
    inverse = np.linalg.pinv(normal.sum(axis=0), rcond=1e-30)
    variance = np.diag(inverse @ np.tensordot(spread**2, normal, 1) @ inverse)
    if (count := voters.sum()) > 1:
        without_each = [np.linalg.pinv(normal.sum(axis=0) - n) @ p for n, p in zip(normal[voters], pull[voters])]
        variance = np.maximum(variance, (count - 1) * np.var(without_each, axis=0))  # the jackknife
    scale_error, phase_error = np.sqrt(np.abs(variance))
    return float(scale_error), float(phase_error)
