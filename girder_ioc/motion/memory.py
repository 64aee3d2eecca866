"""What a girder remembers across restarts. These models are the store's format: fields may be added, never changed."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Protocol

from pydantic import BaseModel, ConfigDict, Field

from ..errors import GirderError
from ..site.schema import Five, Gain, Point, Positive


class StoreError(GirderError):
    """The store could not be written. What it held before is intact."""


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Calibration(_Stored):
    """One cam and its potentiometer. `table` pairs volts/excitation with the cam angle."""

    model_config = ConfigDict(extra="forbid")

    gain: Gain
    offset: float | None
    eccentricity: Positive | None = None
    table: Annotated[list[Point], Field(max_length=400)] | None = None
    date: str = ""


class SavedPosition(_Stored):
    #: `origin` plus the drive's counters gives the steps, for as long as the drive holds this token and wiring.
    token: int | None
    wiring: str
    origin: Five[float]
    steps: Five[float]
    #: False from before a move until after it: `steps` are then those of its start.
    finished: bool
    #: For each cam, whether its steps count from mid-lift rather than from an arbitrary zero.
    known: Five[bool]
    #: Why the potentiometers contradicted the steps, until that is settled.
    dispute: str | None = None
    setpoints: dict[str, float] = {}


class Saved(_Stored):
    position: SavedPosition | None = None
    enabled: bool = True
    limits: dict[str, tuple[float, float]] = {}
    #: For each cam, the calibrations applied to it, oldest first.
    calibrations: Five[list[Calibration]] = [[], [], [], [], []]
    linear_zeros: dict[str, float] = {}


class Entry(_Stored):
    """A line of a girder's history."""

    id: int
    time: str
    kind: Literal["move", "fault"]
    start: Five[float] | None
    end: Five[float] | None
    text: str


class Memory(Protocol):
    """One girder's part of the store."""

    saved: Saved
    #: Grows whenever the history changes.
    revision: int

    def new_entry(self, kind: Literal["move", "fault"], start: list[float] | None, text: str) -> Entry: ...

    async def save(self, entry: Entry | None = None, **fields: Any) -> None:
        """Writes fields of `Saved`, and adds or replaces an entry, together. Raises `StoreError`."""

    def history(self, before: int = 0, count: int = 50, kind: str | None = None) -> list[Entry]:
        """The newest entries with ids below `before` (0 for all), newest first."""
