"""A serial line: one thread that runs whole exchanges, so that cancelling a task can never split one."""

from __future__ import annotations

import asyncio
import itertools
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from .port import Port

T = TypeVar("T")


class Wire(Protocol):
    """What a job may do with the line."""

    def now(self) -> float: ...

    def write(self, data: bytes) -> None: ...

    def read(self, until: float) -> bytes: ...


class Line(Protocol):
    url: str
    baud: int
    #: How many devices hang on it.
    devices: int

    async def run(self, job: Callable[[Wire], T], urgent: bool = False) -> T: ...

    def give_way(self) -> None:
        """A job calls this where no reply is owed. It ends the job if its task was cancelled, to let a stop through."""


class _Abandoned(Exception):
    pass


class SerialLine:
    def __init__(self, url: str, baud: int) -> None:
        self.url, self.baud, self.devices = url, baud, 0
        self._jobs: queue.PriorityQueue[tuple[int, int, Any, Any]] = queue.PriorityQueue()
        self._order = itertools.count()
        self._running: asyncio.Future[Any] | None = None
        threading.Thread(target=self._work, args=(Port(url, baud),), name=url, daemon=True).start()

    async def run(self, job: Callable[[Wire], T], urgent: bool = False) -> T:
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._jobs.put((0 if urgent else 1, next(self._order), job, future))
        return await future

    def give_way(self) -> None:
        if self._running and self._running.cancelled():
            raise _Abandoned

    def close(self) -> None:
        self._jobs.put((2, next(self._order), None, None))

    def _work(self, port: Port) -> None:
        while True:
            _, _, job, future = self._jobs.get()
            if job is None:
                return port.close()
            self._running, result, error = future, None, None
            try:
                self.give_way()
                result = job(port)
            except Exception as caught:
                error = caught
            with suppress(RuntimeError):  # the event loop has closed
                future.get_loop().call_soon_threadsafe(_finish, future, result, error)


def _finish(future: asyncio.Future[Any], result: Any, error: Exception | None) -> None:
    if future.cancelled():
        return
    if error:
        future.set_exception(error)
    else:
        future.set_result(result)
