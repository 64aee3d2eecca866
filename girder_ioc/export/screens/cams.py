"""The Cams screen: what lies under the pose, and the cures for a fault."""

from __future__ import annotations

from collections.abc import Iterator

from ...kinematics import CAM_NAMES
from ..families import Family
from .parts import BODY, HEADING, RIGHT, SMALL, TWEAK_WIDTH, column_title, girder_header, tweak, tweak_title
from .widgets import MARGIN, Box, Button, Colour, Font, Label, Lamp, Question, Readout, Screen, Widget

_LOWER = BODY + 244
_BOLD = Font(14, bold=True)
_COLUMNS = (
    ("Angle (deg)", ".RBV"),
    ("Steps", ":STEPS"),
    ("Pot (V)", ":POT:VOLTS"),
    ("Pot angle (deg)", ":POT:ANGLE"),
    ("Pot error (deg)", ":POT:ERROR"),
)
_SYNC = Question(
    "sync",
    (
        "Take the position of $(P) from its potentiometers?",
        "The step counts are lost, and the readbacks will jump. Nothing moves.",
        "Do not do this if a potentiometer is at fault.",
    ),
)
_MAINTAIN = Question("maintain", ("Put $(P) in Maintain?", "No limit will protect the bellows."))
_ZERO = Question(
    "zero", ("Zero the linear potentiometers of $(P)?", "Their present difference from the steps is lost.")
)


def cams_screen(family: Family) -> Screen:
    widgets = [*girder_header("Girder", f"girder{family.suffix}"), *_cams(family), *_cures(), *_linear_pots(family)]
    return Screen(f"cams{family.suffix}", "Cams $(P)", widgets)


def _cams(family: Family) -> Iterator[Widget]:
    tweaks = RIGHT - TWEAK_WIDTH
    yield Label(Box(MARGIN, BODY, 120, 22), "Cams", HEADING)
    for column, (title, _) in enumerate(_COLUMNS):
        yield column_title(136 + 116 * column, BODY + 2, 106, title)
    yield column_title(724, BODY + 2, 100, "Brake", "center")
    yield column_title(842, BODY + 2, 216, "Calibrated", "center")
    yield tweak_title(tweaks, BODY + 2)
    for row, (name, cam) in enumerate(zip(CAM_NAMES, family.layout.cams)):
        y = BODY + 26 + 34 * row
        yield Label(Box(MARGIN, y, 60, 28), name, _BOLD)
        yield Label(Box(76, y, 50, 28), cam.plane, SMALL, colour=Colour.SHADOW)
        for column, (_, suffix) in enumerate(_COLUMNS):
            yield Readout(Box(136 + 116 * column, y, 106, 28), f"$(P){name}{suffix}", Font() if column else HEADING)
        brake = (("Engaged", Colour.PANEL), ("Released", Colour.BLUE))
        yield Lamp(Box(724, y, 100, 28), f"$(P){name}:BRAKE", brake, Font())
        yield Readout(Box(842, y, 216, 28), f"$(P){name}:CAL:DATE", align="center")
        yield from tweak(tweaks, y, 28, name)
    y = BODY + 196
    yield Label(Box(200, y, 158, 28), "Excitation", align="right")
    yield Readout(Box(368, y, 106, 28), "$(P)EXCITATION")


def _cures() -> Iterator[Widget]:
    yield Label(Box(MARGIN, _LOWER, 400, 22), "Recovery and mode", HEADING)
    rows = (
        ("Reset fault", "RESET", 1, None, "The cause has gone, and the cams have not slipped."),
        ("Sync...", "SYNC", 1, _SYNC, "A cam jammed or was turned: trust the potentiometers."),
        ("Maintain...", "MODE", 1, _MAINTAIN, "For commissioning: lifts every limit."),
        ("Operate", "MODE", 0, None, "Restores the limits, and checks the potentiometers."),
    )
    for row, (text, pv, value, question, meaning) in enumerate(rows):
        y = _LOWER + 28 + 40 * row
        yield Button(Box(MARGIN, y, 130, 34), text, f"$(P){pv}", value, confirm=question)
        yield Label(Box(154, y, 420, 34), meaning)


def _linear_pots(family: Family) -> Iterator[Widget]:
    left, labels = 600, list(family.girders[0].linear_pots)
    yield Label(Box(left, _LOWER, 400, 22), "Linear potentiometers (mm)", HEADING)
    if not labels:
        yield Label(Box(left, _LOWER + 28, 400, 28), "None is wired.", colour=Colour.SHADOW)
        return

    def reading(place: int, text: str, pv: str) -> Iterator[Widget]:
        x, y = left + 220 * (place % 3), _LOWER + 31 + 40 * (place // 3)
        yield Label(Box(x, y, 116, 28), text, Font(14 if len(text) < 10 else 12), "right")
        yield Readout(Box(x + 122, y, 90, 28), f"$(P){pv}")

    for place, label in enumerate(labels):
        yield from reading(place, label, f"{label}:POS")
    rows = -(-len(labels) // 3)
    yield from reading(3 * rows, "Worst error", "LP:ERROR")
    if family.table["LP:TWIST"].guidance:  # it has some only where there are enough of them to measure twist
        yield from reading(3 * rows + 1, "Twist (mrad)", "LP:TWIST")
    yield Button(Box(RIGHT - 90, _LOWER + 28 + 40 * rows, 90, 34), "Zero...", "$(P)LP:ZERO", confirm=_ZERO)
