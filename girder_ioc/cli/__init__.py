"""The `girder-ioc` command. Each command imports its heavy libraries itself, so that all of them start quickly."""

import sys

import typer

from ..errors import BadInput, GirderError
from . import demo, export, fit, line, move, reach, run, solve, survey, sweep

app = typer.Typer(
    help="Align accelerator girders that rest on five eccentric cams.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def _commands() -> None:
    pass


for command in (
    demo.demo,
    run.run,
    run.check,
    solve.solve,
    reach.reach,
    sweep.sweep,
    fit.fit,
    fit.revert,
    survey.survey,
    line.status,
    move.move,
    line.snapshot,
    line.history,
    move.undo,
    export.export,
):  # fmt: skip
    app.command()(command)


def main() -> None:
    try:
        app(prog_name="girder-ioc")
    except GirderError as error:
        print(f"girder-ioc: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, BadInput) else 1)
