"""A rotary potentiometer's track: its line, its dead band, and a table of its departures from that line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kinematics import Array, wrap
from .sweep import MIN_ANGLES, CannotFit, correlation_factor

_END = 0.003  # of the track. Near each end the wiper rides on a pad, and the voltage stands still
_OFF_TRACK = 3.0  # degrees from the line
_KNOT_SPACING = 2.0  # degrees
_UNSEEN_BEND = 0.3  # degrees: how far real tracks depart from a line, which a partial arc cannot show


@dataclass(frozen=True)
class TrackFit:
    """Cam angles here run on along the track, past 180 degrees if need be: about `gain * ratio - offset`."""

    gain: float
    gain_error: float
    offset: float
    offset_error: float
    table: Array  # rows of a ratio and a cam angle, in order of ratio
    on_track: np.ndarray  # which rows of the sweep were used
    departures: Array  # of each row's cam angle from the line
    scatter: float  # rms error of the table at a row that it was not given

    @property
    def dead_band(self) -> tuple[float, float]:
        """The cam angles at which it begins and ends, going up."""
        begins, ends = wrap(np.array([max(self.gain, 0), min(self.gain, 0)]) - self.offset)
        return float(begins), float(ends)

    @property
    def dead_band_centre(self) -> float:
        return float(wrap(self.gain / 2 - self.offset + 180))

    def angles(self, ratios: Array) -> Array:
        """Cam angles by the table, and by the gain's slope beyond its ends."""
        knots, angles = self.table.T
        return np.interp(ratios, knots, angles) + self.gain * (ratios - np.clip(ratios, knots[0], knots[-1]))

    def wrapped_table(self) -> Array:
        """The table in (-180, 180], with a pair on each side of the jump so that interpolation stays right."""
        knots, angles = self.table.T
        order = np.argsort(angles)
        seams = [seam + side for seam in (-180, 180) if angles.min() < seam < angles.max() for side in (-1e-6, 1e-6)]
        knots = np.append(knots, np.interp(seams, angles[order], knots[order]))
        return np.column_stack([knots, wrap(np.append(angles, seams))])[np.argsort(knots)]


def fit_track(angles: Array, ratios: Array, angle_error: float = 0.0) -> TrackFit:
    """Fits ratios read at known cam angles. `angle_error` is the uncertainty that all those angles share."""
    on_track = (ratios > _END) & (ratios < 1 - _END)
    gain, offset = _rough_line(angles[on_track], ratios[on_track])
    for _ in range(3):
        departures = wrap(angles - gain * ratios + offset)
        # In the dead band the wiper floats to any voltage, even to one near the line. The angle gives that away.
        along = 0.5 + wrap(angles + offset - gain / 2) / gain
        on_track = (np.maximum(abs(ratios - 0.5), abs(along - 0.5)) < 0.5 - _END) & (abs(departures) < _OFF_TRACK)
        x, y = ratios[on_track], departures[on_track]
        _need_enough(x)
        slope, level = np.polyfit(x, y, 1)
        gain, offset, departures = gain + slope, offset - level, departures - slope * ratios - level
    offset -= 360 * round((offset - gain / 2) / 360)  # keeps mid-track within half a turn of mid-lift

    order = np.argsort(x)
    x, y = x[order], departures[on_track][order]
    knots = np.linspace(x[0], x[-1], int(np.clip(np.ptp(x) * abs(gain) / _KNOT_SPACING, 2, 198)) + 1)
    corrections, scatter = _smooth(x, y, knots)
    level_error = y.std() * correlation_factor(y) / np.sqrt(len(x) - 2)
    gain_error = np.hypot(level_error / x.std(), _UNSEEN_BEND * (1 / np.ptp(x) - 1))
    offset_error = np.linalg.norm([level_error, gain_error * x.mean(), angle_error])
    table = np.column_stack([knots, gain * knots - offset + corrections])
    return TrackFit(
        float(gain), float(gain_error), float(offset), float(offset_error), table, on_track, departures, scatter
    )


def _need_enough(ratios: Array) -> None:
    if len(np.unique(ratios.round(4))) < MIN_ANGLES - 2:
        raise CannotFit(
            "the rotary potentiometer does not follow the cam. Check its wiring, its coupling and the excitation, "
            "and that the sweep is not all in its dead band"
        )


def _rough_line(angles: Array, ratios: Array) -> tuple[float, float]:
    """A gain and an offset from medians, which neither the dead band nor the jump across it can sway."""
    _need_enough(ratios)
    order = np.argsort(angles % 360)
    angles, ratios, lag = angles[order] % 360, ratios[order], max(1, len(angles) // 10)
    turned, rose = angles[lag:] - angles[:-lag], ratios[lag:] - ratios[:-lag]
    slope = np.median(rose[turned > 0] / turned[turned > 0]) if turned.any() else 0.0
    if abs(slope) < 1e-4:
        _need_enough(ratios[:0])
    offsets = ratios / slope - angles
    mean = np.degrees(np.angle(np.exp(1j * np.radians(offsets)).sum()))
    return 1 / slope, mean + np.median(wrap(offsets - mean))


def _smooth(x: Array, y: Array, knots: Array) -> tuple[Array, float]:
    """A broken line on `knots`, as stiff as best predicts each row from the others; and that prediction's rms error."""
    hats = np.maximum(0, 1 - np.abs(x[:, None] - knots) / (knots[1] - knots[0]))
    bends = np.diff(np.eye(len(knots)), 2, axis=0)
    fits = []
    for stiffness in np.logspace(-1, 6, 15):
        weights = hats @ np.linalg.inv(hats.T @ hats + stiffness * bends.T @ bends)
        values, leverage = y @ weights, (weights * hats).sum(axis=1)
        left_out = (y - hats @ values) / np.maximum(1 - leverage, 1e-6)
        fits.append((values, float(np.sqrt(np.mean(left_out**2)))))
    return min(fits, key=lambda fit: fit[1])
