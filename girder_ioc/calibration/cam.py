"""One cam's calibration from its sweep, and the verdict on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kinematics import Array, Layout, wrap
from .lift import LiftFit, fit_lift
from .sweep import MIN_ANGLES, CannotFit, Sweep, arc
from .track import TrackFit, fit_track

# What a cam must meet to pass. Angles are in degrees.
DEAD_BAND_FROM_FAR_SIDE = 40.0  # SLAC's rule
PHASE_ERROR = 0.5
ECCENTRICITY_CHANGE = 0.10  # of the layout's
LIFT_RMS = 0.02  # of the eccentricity
NONLINEARITY = 2.0
SCATTER = 0.3
STRAYS = 0.1  # of the rows outside the dead band


@dataclass(frozen=True)
class CamFit:
    sweep: Sweep
    phase: float
    track: TrackFit
    lift: LiftFit | None  # None where the phase was given
    design_eccentricity: float

    @property
    def angles(self) -> Array:
        """The cam angle of each row."""
        return wrap(self.sweep.motor + self.phase)

    @property
    def nonlinearity(self) -> float:
        """The table's largest departure from the line."""
        ratios, angles = self.track.table.T
        return float(np.abs(angles - self.track.gain * ratios + self.track.offset).max())

    @property
    def reasons(self) -> list[str]:
        """Why the cam fails. It passes if there are none."""
        return [*(self._lift_faults(self.lift) if self.lift else ()), *self._track_faults()]

    @property
    def notes(self) -> list[str]:
        """What deserves a look, though the cam may pass."""
        notes = []
        if self.lift:
            notes += [f"{label} was left out: it {_oddity(share)}" for label, share in self.lift.left_out.items()]
            if self.lift.spikes:
                notes.append(f"{self.lift.spikes} stray linear readings were left out")
        low, high = np.sort(self.track.table[[0, -1], 1])
        if low > -80 or high < 80:
            notes.append(f"the table covers cam angles from {low:.0f} to {high:.0f} only; beyond them the gain is used")
        return notes

    def calibration(self) -> dict[str, Any]:
        """What an IOC needs to know, as `CAMn:CAL` takes it."""
        found = {"gain": self.track.gain, "offset": self.track.offset, "table": self.track.table.round(7).tolist()}
        return found | ({"eccentricity": self.lift.eccentricity} if self.lift else {})

    def _lift_faults(self, lift: LiftFit) -> Iterator[str]:
        if lift.outvoted:
            yield "the linear potentiometers contradict each other. Check their wiring, --cam and --layout"
        if lift.rms > LIFT_RMS * self.design_eccentricity:
            yield (
                f"the girder misses one sine wave a turn by {1000 * lift.rms:.0f} um rms. Look for lost steps, "
                "wrong microsteps, wrong linear gains, or a cam that leaves the girder"
            )
        if not lift.phase_error <= PHASE_ERROR:
            yield (
                f"{arc(self.sweep.motor):.0f} degrees of sweep fix the phase only to {lift.phase_error:.2f} degrees, "
                f"and the limit is {PHASE_ERROR}. Sweep a longer arc"
            )
        if not abs(lift.eccentricity / self.design_eccentricity - 1) <= ECCENTRICITY_CHANGE:
            yield (
                f"the eccentricity, {lift.eccentricity:.3f} mm, is more than {ECCENTRICITY_CHANGE:.0%} from the "
                f"layout's {self.design_eccentricity:.3f}. Check --cam, and the linear potentiometers' gains"
            )

    def _track_faults(self) -> Iterator[str]:
        track = self.track
        if abs(off := float(wrap(track.dead_band_centre - 180))) > DEAD_BAND_FROM_FAR_SIDE:
            mirrored = "; or else the drive's direction, or the sign of all the linear potentiometers, is wrong"
            yield (
                f"the dead band is centred at cam angle {track.dead_band_centre:.0f}, more than "
                f"{DEAD_BAND_FROM_FAR_SIDE:.0f} degrees from 180. Remount the potentiometer {abs(off):.0f} degrees "
                f"round{mirrored if abs(off) > 180 - DEAD_BAND_FROM_FAR_SIDE else ''}"
            )
        if abs(track.gain) < 180 + 2 * DEAD_BAND_FROM_FAR_SIDE:
            yield f"the potentiometer spans only {abs(track.gain):.0f} degrees. Check the excitation and the microsteps"
        due = np.abs(wrap(self.angles - track.dead_band_centre)) > 180 - abs(track.gain) / 2 + 2
        if (strays := (due & ~track.on_track).sum()) > STRAYS * due.sum():
            yield (
                f"{strays} of {due.sum()} rotary readings outside the dead band are missing or off the track. "
                "Look for a loose wiper or coupling, or lost steps"
            )
        if self.nonlinearity > NONLINEARITY:
            yield (
                f"the potentiometer departs from a line by {self.nonlinearity:.1f} degrees, and the limit is "
                f"{NONLINEARITY}. Look for a slipping coupling, or lost steps"
            )
        if track.scatter > SCATTER or (np.diff(track.table[:, 1]) * track.gain <= 0).any():
            yield (
                f"the potentiometer scatters by {track.scatter:.2f} degrees rms about its table, and the limit is "
                f"{SCATTER}. Look for noise, or sweep in smaller steps"
            )


def fit_cam(
    sweep: Sweep, layout: Layout, cam: int, standing: Array | None = None, phase: float | None = None
) -> CamFit:
    """Fits the cam with index `cam`. The others stood at the angles `standing`, by default those of home.

    A `phase` that is known already takes the place of the linear potentiometers.
    """
    if (count := len(np.unique((sweep.motor % 360).round(3)))) < MIN_ANGLES:
        raise CannotFit(f"the sweep has {count} different motor angles, and a fit needs {MIN_ANGLES}")
    sweep, lift = sweep[np.argsort(sweep.motor, kind="stable")], None
    if phase is None:
        lift = fit_lift(sweep, layout, cam, layout.angles(np.zeros(5)) if standing is None else standing)
        phase = lift.phase
    track = fit_track(sweep.motor + phase, sweep.ratio, lift.phase_error if lift else 0.0)
    return CamFit(sweep, float(wrap(phase)), track, lift, float(layout.eccentricities[cam]))


def _oddity(share: float) -> str:
    if abs(share) > 10:
        return "moves, and this cam should hardly move it"
    return "runs backwards" if share < -0.1 else f"moves {abs(share):.0%} as far as the others imply"
