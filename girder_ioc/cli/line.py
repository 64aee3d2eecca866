"""`status`, `snapshot` and `history`: looking at girders through Channel Access."""

from __future__ import annotations

import sys
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .girders import POSE_HEADINGS, Girders, Iocs, Timeout, open_line, pose_cells, table
from .options import JsonFlag, print_json

if TYPE_CHECKING:
    from ..client.line import Line, Status

_REFRESH = 0.5  # seconds


def status(
    girders: Girders = None,
    iocs: Iocs = None,
    watch: Annotated[bool, typer.Option("--watch", help="Keep it up to date until Ctrl-C.")] = False,
    timeout: Timeout = 5.0,
    as_json: JsonFlag = False,
) -> None:
    """Show the state and pose of girders: by default, all those of the IOC."""
    from ..client.channels import unreachable

    with open_line(girders, iocs, timeout) as line:
        if watch:
            with suppress(KeyboardInterrupt):
                if sys.stdout.isatty() and not as_json:
                    _watch_in_place(line)
                else:
                    _watch_changes(line, as_json)
            return
        _print_status(statuses := line.status(), as_json)
    if lost := [each.girder for each in statuses if each.state == "Unreachable"]:
        raise unreachable(lost)


def _watch_in_place(line: Line) -> None:
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as live:
        while True:
            live.update(Text(_status_table(line.status()), no_wrap=True, overflow="ellipsis"), refresh=True)
            time.sleep(_REFRESH)


def _watch_changes(line: Line, as_json: bool) -> None:
    shown = None
    while True:
        if (statuses := line.status()) != shown:
            _print_status(shown := statuses, as_json)
            sys.stdout.flush()
        time.sleep(_REFRESH)


def _print_status(statuses: list[Status], as_json: bool) -> None:
    if as_json:
        print_json({"girders": [asdict(each) for each in statuses]})
    else:
        print(_status_table(statuses))


def _status_table(statuses: list[Status]) -> str:
    def state(each: Status) -> str:
        notes = {"disabled": each.enabled is False, "Maintain": each.mode == "Maintain"}
        notes["uncalibrated"] = each.calibrated is False
        return ", ".join([each.state, *(note for note, applies in notes.items() if applies)])

    rows = ([each.girder, state(each), *pose_cells(each.pose), each.message] for each in statuses)
    return table(["girder", "state", *POSE_HEADINGS, "message"], rows)


def snapshot(
    girders: Girders = None,
    iocs: Iocs = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The CSV file. Default: standard output.")] = None,
    timeout: Timeout = 5.0,
    as_json: JsonFlag = False,
) -> None:
    """Save the setpoints, in the form that `move --file` restores to the step."""
    from ..client.targets import targets_text, write_targets

    with open_line(girders, iocs, timeout) as line:
        targets = line.snapshot()
    if out:
        write_targets(out, targets)
    if as_json:
        print_json({"girders": [{"girder": girder, **row} for girder, row in targets.items()]})
    elif not out:
        print(targets_text(targets), end="")


def history(
    girder: Annotated[str, typer.Argument(metavar="GIRDER", help="A prefix such as GIRDER:01:.", show_default=False)],
    limit: Annotated[int, typer.Option(metavar="N", help="How many entries to show.")] = 20,
    timeout: Timeout = 5.0,
    as_json: JsonFlag = False,
) -> None:
    """List a girder's moves and faults, newest first, with the pose at which each ended."""
    with open_line([girder], None, timeout) as line:
        events = line.history(girder, limit)
    if as_json:
        print_json({"girder": girder, "history": [asdict(event) for event in events]})
    else:
        rows = ([str(event.id), event.time, event.kind, *pose_cells(event.end), event.text] for event in events)
        print(table(["id", "time", "kind", *POSE_HEADINGS, "text"], rows))
