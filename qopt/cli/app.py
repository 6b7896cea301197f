"""The table of commands."""

from typing import Annotated

import typer

from qopt.cli.antenna import antenna
from qopt.cli.band import band
from qopt.cli.bound import bound, gain, tradeoff
from qopt.cli.compare import compare
from qopt.cli.inspect import inspect
from qopt.cli.modes import modes
from qopt.cli.repeats import Command
from qopt.cli.sweep import sweep
from qopt.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"qopt {__version__}")
        raise typer.Exit


@app.callback()
def _qopt(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """The lowest radiation Q of any antenna inside a shape, and the bands that it can cover.

    Start with: qopt bound sphere --ka 0.5
    """


for command in (bound, band, modes, inspect, sweep, gain, tradeoff, compare, antenna):
    app.command(cls=Command)(command)
