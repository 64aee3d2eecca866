"""A girder with the electronics that are wired to it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from .bus import Bus
from .devices.adam import Adam4117
from .devices.base import Drive
from .mechanics.girder import Girder

Undo = Callable[[float], None]


@dataclass
class Station:
    girder: Girder
    drives: list[Drive]
    adc: Adam4117
    linear_adcs: dict[str, Adam4117]
    """The module that reads each linear potentiometer."""
    lines: dict[str, Bus]
    """The buses of "drive" and "adc"."""
    faults: dict[tuple[str, str], Undo] = field(default_factory=dict)
    """What stands injected, by its name and the part that it struck."""
    mark: float = -math.inf
