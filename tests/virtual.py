"""The real controller and drivers against the simulator's core, in virtual time: quick, and the same on every run."""

import asyncio
import heapq
import itertools
import random
import selectors
from collections import deque
from pathlib import Path
from threading import Semaphore, Thread

import numpy as np

from girder_ioc.assembly import build_girders
from girder_ioc.motion.girder import State
from girder_ioc.site import parse_site
from girder_ioc.store import Store
from girder_sim.settings import Settings
from girder_sim.world import World

#: A move of the `lcls` layout that turns every cam, and takes a few seconds.
LONG = np.array([0.7, 0.45, -0.5, -0.6, 0.4])


class _Selector(selectors.SelectSelector):
    time = 1000.0

    def select(self, timeout=None):
        assert timeout is not None, "everything waits, and nothing will wake it"
        self.time += timeout and timeout + 1e-9
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._clock = _Selector()
        super().__init__(self._clock)

    def time(self):
        return self._clock.time

    def run_in_executor(self, executor, function, *arguments):
        async def call():
            await asyncio.sleep(0.002)
            return function(*arguments)

        return self.create_task(call())


def run(coroutine):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(coroutine)


def now():
    return asyncio.get_running_loop().time()


class Killed(BaseException):
    pass


class VirtualLine:
    """Runs each job at once on a clock of its own, and hands over the result when the loop has caught up.

    A job that waits out time-outs would get far ahead, and sample a future that commands still to come may change.
    So on a line with bad replies it runs in a thread, which takes turns with the loop.
    """

    def __init__(self, bench, url, baud):
        self.url, self.baud, self.devices = url, baud, 0
        self._bench, self._bus, self._replies, self._time = bench, bench.world.bus(url), [], 0.0
        self._order, self._waiting, self._future = itertools.count(), deque(), None
        self._loop, self._jobs_turn, self._loops_turn = asyncio.get_running_loop(), Semaphore(0), Semaphore(0)

    async def run(self, job, urgent=False):
        future = self._loop.create_future()
        (self._waiting.appendleft if urgent else self._waiting.append)((job, future))
        if not self._future:
            self._next()
        return await future

    def _next(self, outcome=None, value=None):
        if outcome and not self._future.done():
            outcome(value)
        while self._waiting and self._waiting[0][1].cancelled():
            self._waiting.popleft()
        job, self._future = self._waiting.popleft() if self._waiting else (None, None)
        if job is None:
            return
        self._time = max(self._time, now()) + self._bench.latency()
        self._threaded = bool(self._bus.bad_replies)
        if self._threaded:
            Thread(target=lambda: (self._attempt(job), self._loops_turn.release()), daemon=True).start()
            self._loops_turn.acquire()
        else:
            self._attempt(job)

    def _attempt(self, job):
        try:
            outcome = (self._future.set_result, job(self))
        except Killed:
            return
        except Exception as error:
            outcome = (self._future.set_exception, error)
        self._loop.call_at(self._time, self._next, *outcome)

    def give_way(self):
        if self._threaded and self._time > self._loop.time() + 0.03:
            self._loop.call_at(self._time, lambda: (self._jobs_turn.release(), self._loops_turn.acquire()))
            self._loops_turn.release()
            self._jobs_turn.acquire()
        if self._future.cancelled():
            raise RuntimeError("abandoned")

    def now(self):
        return self._time

    def write(self, data):
        self._time += self._bench.latency()
        if self._time > self._bench.killed_at:
            raise Killed
        for arrival, reply in self._bus.receive(data, self._time):
            heapq.heappush(self._replies, (arrival, next(self._order), reply))

    def read(self, until):
        if self._replies and self._replies[0][0] <= max(until, self._time):
            arrival, _, data = heapq.heappop(self._replies)
            self._time = max(self._time, arrival)
            return data
        self._time = max(self._time, until)
        return b""


def site_text(layout="lcls", protocol="tmcl", baud=115200, extra="", offsets=True, girders=1):
    text = f"""
        [defaults]
        layout = "{layout}"
        drive.protocol = "{protocol}"
        drive.baud = {baud}
        adc.baud = {baud}
        {"pots.offsets = [173, 173, 173, 173, 173]" if offsets else ""}
        {extra}
    """
    for n in range(girders):
        text += f'\n[[girders]]\nprefix = "G{n}:"\ndrive.port = "drive{n}"\nadc.port = "adc{n}"\n'
    return text


class Bench:
    """An IOC's controllers, without Channel Access, on simulated hardware that outlives them."""

    def __init__(self, directory, text=None, *, settings=None, jitter=0.0002, **site):
        self._text = text or site_text(**site)
        self.site = parse_site(self._text, Path(directory) / "site.toml")
        self.world = World(self.site, settings or Settings(ideal=True))
        self.control = self.world.control(asyncio.get_running_loop().time)
        self.sim = self.control.girder()
        self._random, self._jitter, self._tasks = random.Random(0), jitter, []

    def latency(self):
        """What the host and its operating system add to each exchange."""
        return 0.0001 + self._random.expovariate(1 / self._jitter)

    async def start(self):
        self.killed_at = float("inf")
        self.store = Store(self.site.store)
        self.girders = build_girders(self.site, lambda url, baud: VirtualLine(self, url, baud), self.store.memory)
        self.girder = self.girders[0]
        self._tasks = [asyncio.ensure_future(girder.run()) for girder in self.girders]
        await self.until(lambda: all(girder.state != State.Starting for girder in self.girders), 20)
        return self

    async def kill(self, after=0.0):
        """As kill -9 does: not one more byte goes out after that moment, even within a group of commands."""
        self.killed_at = now() + after
        await asyncio.sleep(after)
        for task in self._tasks:
            task.cancel()
        await asyncio.sleep(0.01)
        self.close_store()

    def close_store(self):
        if self.store:
            self.store.close()
        self.store = None

    def edit_site(self, old, new):
        """For the IOC's next start. The hardware stays as it is."""
        self.site = parse_site(self._text.replace(old, new), self.site.path)

    async def __aenter__(self):
        return await self.start()

    async def __aexit__(self, *problem):
        if self.killed_at == float("inf"):
            await self.kill()

    async def until(self, condition, seconds=5):
        deadline = now() + seconds
        while not condition():
            assert now() < deadline, f"still {self.girder.state.name}: {self.girder.message}"
            await asyncio.sleep(0.01)

    async def reaches(self, state, seconds=5):
        await self.until(lambda: self.girder.state == state, seconds)

    def move(self, name, value, relative=False):
        return self.girder.mover.submit(name, np.array(value, float) if name == "POSE" else value, relative)

    def setpoint(self, name):
        return self.girder.mover.goal.values[self.girder.envelope.index[name]]

    def setpoints(self):
        return self.girder.mover.goal.pose

    def parked(self):
        return not any(self.sim.released()) and not any(self.sim.energised()) and not self.sim.moving()
