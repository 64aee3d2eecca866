"""Simulated girders: drives, ADCs, cams and potentiometers at the far end of a serial line."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from .settings import Settings

if TYPE_CHECKING:
    from .control import Control

__all__ = ["Settings", "connect"]


def connect(site: str | Path, control: str | Path | None = None) -> Control:
    """The controls of the running `girder-sim SITE`; `control` is its `--control` path, if it was given one."""
    from . import remote  # not above: pytest imports this package in every session, as a plugin

    return remote.connect(remote.socket_path(site, control))
