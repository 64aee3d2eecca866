"""Simulated girders: drives, ADCs, cams and potentiometers at the far end of a serial line."""

from .settings import Settings

__all__ = ["Settings"]
