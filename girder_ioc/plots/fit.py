"""A cam's fit, above its residuals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..calibration.cam import CamFit
from ..calibration.lift import LiftFit
from ..kinematics import wrap
from .figure import BLUE, GREY, ORANGE, RED, new_figure


def draw_fit(fit: CamFit, title: str) -> Figure:
    figure = new_figure(f"{title}: {'FAILED' if fit.reasons else 'passed'}", 13 if fit.lift else 7, 8)
    grid = figure.subplots(2, 2 if fit.lift else 1, sharex=True, squeeze=False)
    _rotary(grid[0, 0], grid[1, 0], fit)
    if fit.lift:
        _linear(grid[0, 1], grid[1, 1], fit, fit.lift)
    low, high = fit.angles.min(), fit.angles.max()
    if high - low > 240:
        grid[0, 0].set(xlim=(-180, 180), xticks=range(-180, 181, 45))
    else:
        grid[0, 0].set(xlim=(low - (high - low) / 20, high + (high - low) / 20))
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    for axes in grid[1]:
        axes.set_xlabel("cam angle (degrees)")
    return figure


def _rotary(above: Axes, below: Axes, fit: CamFit) -> None:
    track, angles, ratios, used = fit.track, fit.angles, fit.sweep.ratio, fit.track.on_track
    knots, table = track.table.T
    line = track.gain * knots - track.offset
    half_band = max(180 - abs(track.gain) / 2, 0)
    for turn in (-360, 0, 360):  # what runs off one side comes back on the other
        once = "_" * bool(turn)
        centre = track.dead_band_centre + turn
        above.axvspan(centre - half_band, centre + half_band, color=GREY, alpha=0.25, lw=0, label=once + "dead band")
        above.plot(line + turn, knots, color=ORANGE, label=once + "line")
        below.plot(table + turn, table - line, color=ORANGE, label=once + "table")
    above.plot(angles[used], ratios[used], ".", color=BLUE, ms=3, label="readings")
    above.plot(angles[~used], ratios[~used], "x", color=RED, label="left out")
    above.set(title=f"Rotary: gain {track.gain:.2f}, offset {track.offset:.2f}", ylabel="volts / excitation")
    below.plot(angles[used], track.departures[used], ".", color=BLUE, ms=3, label="cam angle minus line")
    left = wrap(angles - track.angles(ratios))
    below.plot(angles[used], left[used], ".", color=GREY, ms=3, label="cam angle minus table")
    below.set(title=f"The table leaves {track.scatter:.3f} degrees rms", ylabel="degrees")
    above.legend()
    below.legend()


def _linear(above: Axes, below: Axes, fit: CamFit, lift: LiftFit) -> None:
    order = np.argsort(fit.angles)
    angles = fit.angles[order]
    for label, readings in fit.sweep.linear.items():
        if not np.isfinite(readings).any():
            continue
        travel = (readings - np.nanmean(readings))[order]
        if label in lift.residuals:
            residuals = lift.residuals[label][order]
            (dots,) = above.plot(angles, travel, ".", ms=3, label=label)
            above.plot(angles, travel - residuals, color=dots.get_color(), lw=0.8)
            below.plot(angles, 1000 * residuals, color=dots.get_color(), lw=1)
        else:
            above.plot(angles, travel, "x", ms=4, label=f"{label}, left out")
    above.set(title=f"Linear: phase {fit.phase:.2f}, eccentricity {lift.eccentricity:.4f} mm", ylabel="mm")
    below.set(title=f"The fit leaves {1000 * lift.rms:.1f} µm rms", ylabel="µm")
    above.legend(loc="upper left", bbox_to_anchor=(1, 1))
