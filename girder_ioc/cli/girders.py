"""What the commands on a line share: the choice of girders, and plain tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ..client.line import Line

Girders = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[GIRDER]...", help="Prefixes such as GIRDER:01:, or ranges FIRST..LAST.", show_default=False
    ),
]
Iocs = Annotated[
    list[str] | None,
    typer.Option("--ioc", metavar="NAME", help="An IOC that lists girders; repeat for several. Default: GIRDER."),
]
Timeout = Annotated[float, typer.Option(metavar="SECONDS", help="How long an IOC may take to answer.")]

POSE_HEADINGS = ("FRONT:X", "FRONT:Y", "REAR:X", "REAR:Y", "ROLL")


def open_line(girders: Sequence[str] | None, iocs: Sequence[str] | None, timeout: float) -> Line:
    from ..client.line import Line

    return Line(girders or (), iocs=iocs or "GIRDER", timeout=timeout)


def pose_cells(pose: Sequence[float] | None) -> list[str]:
    return [f"{value:z7.4f}" for value in pose] if pose else ["      ?"] * 5


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Aligned columns that are never cut short. What an IOC sent stays text: no control character survives."""
    lines = [["".join(c if c.isprintable() else " " for c in cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    aligns = [str.rjust if heading in POSE_HEADINGS else str.ljust for heading in headings]
    cells = ([align(cell, width) for align, cell, width in zip(aligns, line, widths)] for line in lines)
    return "\n".join("  ".join(line).rstrip() for line in cells)
