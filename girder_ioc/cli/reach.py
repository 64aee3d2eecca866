"""`reach`: how far a layout can go, and how finely."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from .options import JsonFlag, LayoutOption, print_json


def reach(
    layout_name: LayoutOption,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the reach: .png, .svg or .pdf.")] = None,
    drawing: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the two cam planes.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Report the range and the resolution of each axis, and plot the reachable space."""
    from ..kinematics.reach import axis_ranges
    from ..site import load_layout

    layout, title = load_layout(layout_name), Path(layout_name).stem
    if out or drawing:
        from ..plots.figure import save
        from ..plots.planes import draw_planes
        from ..plots.reach import draw_reach

        for path, draw in ((out, draw_reach), (drawing, draw_planes)):
            if path:
                save(draw(layout, title), path)
    ranges = axis_ranges(layout)
    if as_json:
        print_json({name: asdict(axis) for name, axis in ranges.items()})
        return
    width = max(map(len, ranges)) + 1
    print(f"{'':{width}}{'reach from home':>18}{'within the limits':>21}{'':6}{'one step':>9}{'resolution':>12}")
    for name, axis in ranges.items():
        reaches, allowed = (
            "{:z7.3f} to {:z7.3f}".format(*ends) if ends else "none" for ends in (axis.reach, axis.allowed)
        )
        fine = f"{1000 * axis.step:9.2f}{1000 * axis.resolution:12.2f} u{axis.unit[1:]}"
        print(f"{name:{width}}{reaches:>18}{allowed:>21} {axis.unit:5}{fine}")
