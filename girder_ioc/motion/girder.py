"""The controller of one girder: its state, and the one task that talks to its drive."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Collection, Mapping
from contextlib import suppress
from enum import IntEnum

import numpy as np

from ..errors import GirderError, Refused
from ..hardware.devices import Adc, DeviceFault, Drive, HardwareError, Restarted, Unreachable
from ..kinematics import CAM_NAMES, STEP, Array
from ..site import build_layout
from ..site.schema import GirderSpec, LayoutSpec
from .brakes import Brakes
from .follower import Follower
from .memory import Calibration, Entry, Memory, StoreError
from .mover import Listener, Mover
from .planner import Tolerance
from .position import Position
from .pots import Pots
from .sensors import REST_PERIOD, Sensors
from .setpoints import Envelope, Setpoints, lifted_limits
from .timing import Bell, now
from .watch import Watch

log = logging.getLogger("girder_ioc")

_CHECK_PERIOD = 1.0  # between checks of the drive, and between attempts to reach it
_ANCHOR_SCANS = 8


class State(IntEnum):
    Starting = 0
    Idle = 1
    Moving = 2
    Fault = 3
    Offline = 4


class _Nobody:
    def changed(self) -> None: ...
    def accepted(self, name: str) -> None: ...
    def refused(self, name: str) -> None: ...
    def finished(self, failed: Collection[str]) -> None: ...


class Girder:
    def __init__(
        self, spec: GirderSpec, geometry: LayoutSpec, drive: Drive, adcs: Mapping[tuple[str, int], Adc], memory: Memory
    ) -> None:
        self.spec, self.site_geometry, self.drive, self.memory = spec, geometry, drive, memory
        self.listener: Listener = _Nobody()
        self.enabled, self.maintain = memory.saved.enabled, False
        self.own_limits = memory.saved.limits
        self.message = ""
        #: What must be put right and RESET before the girder moves again.
        self.fault: str | None = None
        #: What is wrong with the potentiometers now. In Maintain this is all that comes of it.
        self.warning: str | None = None
        #: Why the drive cannot be reached.
        self.offline: str | None = None
        self.connected = self._started = self._closing = False
        #: Held while the position is being taken or changed, during which nothing may move.
        self.busy = asyncio.Lock()

        self.tolerance = Tolerance(spec.motion.path_mm, spec.motion.path_mrad)
        self.slack = np.array([spec.motion.path_mm] * 4 + [spec.motion.path_mrad])
        self.sensors, self.watch = Sensors(spec, adcs), Watch(spec)
        self.position = Position(drive, self.watch, memory.saved.position)
        self.brakes = Brakes(drive, spec.motion.brake_time, self._changed)
        self.follower = Follower(drive, spec.motion, self.position, self._changed)
        self.rebuild()
        self.mover = Mover(self)
        self._bell = Bell()
        self._outage: set[str] = set()  # what has been reported since contact was lost
        self._unsaved: list[Entry | None] = []
        self._readback: tuple[Array | None, Envelope | None, Array] = (None, None, np.zeros(0))

    def rebuild(self) -> None:
        """Takes up the calibrations, limits and mode now in force."""
        saved, pots = self.memory.saved, self.spec.pots
        stated = [Calibration(gain=pots.gains[i], offset=pots.offsets[i] if pots.offsets else None) for i in range(5)]
        self.pots = Pots([stored[-1] if stored else one for stored, one in zip(saved.calibrations, stated)])
        cams = [
            cam.model_copy(update={"eccentricity": one.eccentricity or cam.eccentricity})
            for cam, one in zip(self.site_geometry.cams, self.pots.calibrations)
        ]
        self.geometry = self.site_geometry.model_copy(update={"cams": cams})
        self.layout = build_layout(self.geometry)
        self.limits = {name: self.own_limits.get(name, pair) for name, pair in self.layout.limits.items()}
        self.envelope = Envelope(self.layout, lifted_limits(self.layout) if self.maintain else self.limits)
        self.position.known = self.position.known & self.pots.calibrated

    @property
    def state(self) -> State:
        if self.mover.move:
            return State.Moving
        if self.offline or (self._started and isinstance(self.sensors.trouble, Unreachable) and not self.maintain):
            return State.Offline
        if not self._started:
            return State.Starting
        return State.Fault if self.fault else State.Idle

    @property
    def at_rest(self) -> bool:
        """Whether the cams have been still for long enough that the ADCs show it."""
        return not self.mover.move and now() > self.watch.settled_at + 2 * REST_PERIOD

    @property
    def readback(self) -> Array:
        """Every motor's value by the step counts; NaN for what is not known."""
        steps, known = self.position.steps, self.position.known
        if self._readback[0] is not steps or self._readback[1] is not self.envelope:
            self._readback = (steps, self.envelope, self.envelope.read(steps))
        return self._readback[2] if known.all() else self.masked(self._readback[2])

    def masked(self, values: Array) -> Array:
        known = self.position.known
        return np.where([*[known.all()] * (len(values) - 5), *(known | self.maintain)], values, np.nan)

    def known_pose(self, setpoints: Setpoints) -> list[float] | None:
        return setpoints.pose.tolist() if self.position.known.all() else None

    def why_not(self, cams: bool) -> str | None:
        """Why a move of single cams, or of the pose, cannot start now."""
        if self._closing:
            return "the IOC is shutting down"
        if not self.enabled:
            return "the girder is disabled. Write 1 to ENABLE"
        if self.offline or self.fault:
            return self.offline or self.fault
        if not (self._started and self.connected) or self.busy.locked():
            return "the girder is reading its potentiometers. Try again in a moment"
        if self.mover.move and self.mover.move.fault:
            return str(self.mover.move.fault)
        if cams and self.maintain:
            return None
        if not self.pots.calibrated.all():
            return "the girder is uncalibrated, so only single cams move, in Maintain. Calibrate it with sweep and fit"
        if not self.position.known.all():
            return self.warning or "the position is not known. SYNC"
        return self.warning or self.cam_beyond_range()

    def cam_beyond_range(self) -> str | None:
        for name, angle, known in zip(CAM_NAMES, self.position.steps * STEP, self.position.known):
            if known and abs(angle) > 90 + self.spec.pots.tolerance:
                return (
                    f"{name} stands at {angle:.1f} degrees, beyond 90, or its wiper is open or in its dead band. "
                    "Turn it back in Maintain, or mend it and SYNC"
                )
        return None

    def say(self, message: str) -> None:
        if message and message != self.message:
            log.warning("%s %s", self.spec.prefix, message)
        self.message = message

    def wake(self) -> None:
        self._bell.ring()

    def _changed(self) -> None:
        self.listener.changed()

    def raise_fault(self, text: str) -> None:
        """The first cause stands, so that a fault which persists is reported once."""
        if not self.fault:
            self.fault = text
            self._report(text)

    def _report(self, text: str) -> None:
        self.say(text)
        self._unsaved = [*self._unsaved[-20:], self.memory.new_entry("fault", self.known_pose(self.mover.goal), text)]
        self.wake()

    def drive_failed(self, error: GirderError, steps_lost: bool) -> None:
        self.fault = self.position.dispute = None
        if steps_lost:
            self.position.forget()
        self.raise_fault(f"{error}. The position is taken from the potentiometers" if steps_lost else str(error))

    async def save_position(self, entry: Entry | None = None) -> None:
        setpoints = dict(zip(self.envelope.names, self.mover.goal.values.tolist()))
        await self.memory.save(
            entry, position=self.position.saved(setpoints), enabled=self.enabled, limits=self.own_limits
        )

    async def try_to_save(self, entry: Entry | None = None) -> None:
        """Saves now, or else as soon as the disk allows."""
        try:
            await self.save_position(entry)
        except StoreError as error:
            self._unsaved = [*self._unsaved[-20:], entry]
            self.say(self.fault or str(error))

    async def run(self) -> None:
        """Runs until cancelled. No trouble of this girder leaves it."""
        await asyncio.gather(self._supervise_drive(), self._supervise_sensors())

    async def close(self) -> None:
        """Stops any move and parks the girder, as far as the drive can be reached. `run` must still be running."""
        self._closing = True
        self.mover.stop("Stopped: the IOC is shutting down")
        self.wake()
        deadline = now() + 2 * self.spec.motion.ramp_time + self.spec.motion.brake_time + 5
        while (self.mover.move or not self.brakes.parked) and not self.offline and now() < deadline:
            await asyncio.sleep(0.01)

    async def _supervise_drive(self) -> None:
        while True:
            try:
                await self._connect()
                await self._serve()
            except Exception as error:
                self._lose_contact(error)
                await self._save_what_waits()
                await asyncio.sleep(0 if isinstance(error, Restarted) else _CHECK_PERIOD)

    def _lose_contact(self, error: Exception) -> None:
        text = str(error) if isinstance(error, HardwareError) else self._internal(error)
        self.connected = False
        self.brakes.forget()
        if isinstance(error, Restarted) and self.mover.move:
            self.fault = None
            self.raise_fault(f"{text} during a move. The position is taken from the potentiometers; RESET to go on")
        elif not isinstance(error, HardwareError):
            self.raise_fault(text)
        elif text not in self._outage:
            self._report(text)
        if text not in self._outage:
            self._outage.add(text)
            self.offline = text
        self.mover.give_up(self.message)
        self._changed()

    def _internal(self, error: Exception) -> str:
        text = f"Internal error: {error!r}. Please report it with the IOC's log, then RESET"
        if text != self.fault:
            log.error("%s %s", self.spec.prefix, text, exc_info=error)
        return text

    async def _connect(self) -> None:
        """Parks whatever a killed IOC or a broken line has left, and works out where the cams are."""
        position, was_moving = self.position, not self.position.finished
        token = await self.drive.connect(position.token)
        await self.follower.halt_blind()
        self.watch.set_still(now() if token == position.token or was_moving else -np.inf)
        await self.brakes.park()
        await self.drive.configure()
        counters = await self.follower.counters_at_rest(self.drive.counts)
        kept = position.resume(token, counters)
        self.watch.note(position.steps, now(), now())
        self._restore_setpoints(was_moving)
        try:
            await self.drive.check()
        except DeviceFault as fault:
            self.drive_failed(fault, steps_lost=was_moving)
        self.connected = True
        await self._locate("The drive lost power during a move, so the" if not kept else "The")
        if self.offline and not self.fault and kept:
            self.say(f"Back online after: {self.offline}")
        elif self.fault:
            self.say(self.fault)
        self.offline, self._started = None, True
        self._outage.clear()
        await self.try_to_save()

    def _restore_setpoints(self, was_moving: bool) -> None:
        """The setpoints of a finished move stand to the last bit, if they still describe these steps."""
        reached, saved = self.envelope.reached(self.position.steps, self.slack), self.memory.saved.position
        values = self.mover.goal.values
        if not self._started and saved:
            values = np.array([saved.setpoints.get(name, np.nan) for name in self.envelope.names])
        close = (np.abs(values[:5] - reached.pose) <= self.slack).all() and np.isfinite(values).all()
        same = not was_moving and close and (np.round(values[-5:] / STEP) == reached.steps).all()
        self.mover.adopt(Setpoints(values, reached.steps) if same else reached)

    async def _locate(self, why: str = "The") -> None:
        """Has the potentiometers give the position where it is not known, and vouch for it where it is."""
        missing = self.pots.calibrated & ~self.position.known
        try:
            if missing.any():
                async with self.busy:
                    await self.anchor(missing)
                if not self.fault:
                    self.say(f"{why} position was taken from the potentiometers")
            else:
                await self.sensors.collect(1, self.watch.settled_at)
                await self._judge()
        except Unreachable as error:
            self.say(self.fault or str(error))
        except GirderError as error:
            self._suspect(error)
        if not self.maintain:
            if self.position.unwind():
                self.mover.adopt(self.envelope.reached(self.position.steps, self.slack))
            if problem := self.position.dispute or self.cam_beyond_range():
                self.raise_fault(problem)
        if not self.pots.calibrated.all() and not self.fault:
            self.say("Uncalibrated: only single cams move, in Maintain. Calibrate the girder with sweep and fit")

    async def anchor(self, cams: Array) -> None:
        """Takes the position of these cams from their potentiometers. The caller holds `busy`."""
        readings, _ = await self.sensors.collect(_ANCHOR_SCANS, self.watch.settled_at)
        self.position.anchor(cams, self.pots.angles(np.array([reading.ratios for reading in readings])))
        self.mover.adopt(self.envelope.reached(self.position.steps, self.slack))
        self.warning = None
        await self.try_to_save()

    async def _serve(self) -> None:
        park_at, check_at = now(), now() + _CHECK_PERIOD
        while True:
            self._changed()
            if not self.mover.move:
                await self._bell.wait((check_at if self.brakes.parked else min(check_at, park_at)) - now())
            if move := self.mover.move:
                await self.mover.carry_out(move)
                park_at, check_at = now() + self.spec.motion.hold_time, now() + _CHECK_PERIOD
            elif not self.brakes.parked and (now() >= park_at or self.fault or self._closing or not self.enabled):
                await self.brakes.park()
            elif now() >= check_at or self._unsaved:
                await self._look_around()
                check_at = now() + _CHECK_PERIOD

    async def _look_around(self) -> None:
        try:
            await self.drive.check()
        except DeviceFault as fault:
            self.raise_fault(str(fault))
        await self._save_what_waits()
        lost = (self.pots.calibrated & ~self.position.known).any()
        if lost and not (self.sensors.trouble or self.busy.locked() or self.mover.move or self.maintain):
            await self._locate()

    async def _save_what_waits(self) -> None:
        waiting, self._unsaved = self._unsaved, []
        for entry in waiting:
            await self.try_to_save(entry)

    async def _supervise_sensors(self) -> None:
        while True:
            try:
                await self.sensors.run(self._judge)
            except Exception as error:
                self._suspect(GirderError(self._internal(error)))
                await asyncio.sleep(_CHECK_PERIOD)

    async def _judge(self) -> bool:
        """Looks at the latest reading. True if the next one is wanted soon."""
        reading, trouble, position = self.sensors.reading, self.sensors.trouble, self.position
        if trouble:
            self._suspect(trouble)
        elif reading and self.connected:
            finding = self.watch.judge(reading, self.pots, position.steps, position.known)
            if finding and self.watch.guesses(reading):
                with suppress(HardwareError):  # the drive's own task deals with that
                    await self.follower.read()
                finding = (
                    None
                    if self.watch.guesses(reading)
                    else self.watch.judge(reading, self.pots, position.steps, position.known)
                )
            if finding:
                self._suspect(Refused(finding), disputes=True)
            else:
                self.warning = None
        self._changed()
        return self.connected and self.watch.wants_readings and not self.fault

    def _suspect(self, error: GirderError, disputes: bool = False) -> None:
        """Acts on trouble with the potentiometers or their ADC."""
        text, move, news = str(error), self.mover.move, not self.warning
        self.warning = text
        if self.maintain and (not move or move.cams):
            if news:
                self.say(text)
            return
        self.mover.abort(error)
        if isinstance(error, Unreachable):
            if news:
                self._report(text)
            return
        if not disputes and self.fault and self.fault == self.position.dispute:
            # The ADC samples one channel after another, so a failing excitation first looks like a wrong angle.
            self.fault = self.position.dispute = None
        if disputes and not self.fault:
            self.position.dispute = text
        self.raise_fault(text)
