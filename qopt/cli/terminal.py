"""Output for people and for programs. Results go to stdout; progress, warnings and errors to stderr."""

import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from qopt import progress
from qopt.atomic import require_writable
from qopt.text import plain

_LOG_EVERY = 10.0
"""Seconds between lines of progress when stderr is not a terminal."""


def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    return Console(stderr=stderr, highlight=False, markup=False, emoji=False, width=None if stream.isatty() else 160)


def complain(kind: str, message: str) -> None:
    """One paragraph on stderr. `kind` is "error" or "warning"."""
    style = "bold red" if kind == "error" else "yellow"
    _console(stderr=True).print(Text.assemble((f"{kind}: ", style), plain(" ".join(message.split()))), soft_wrap=True)


def show(title: str, rows: Sequence[Sequence[str]], heading: bool = False) -> None:
    """A table of plain text: names and values, or with `heading` a first row of column names."""
    table = Table(box=None, show_header=heading, padding=(0, 0, 0, 2))
    for column, name in enumerate(rows[0]):
        table.add_column(
            Text(plain(name)),
            justify="right" if heading else "left",
            style="cyan" if not heading and column == 0 else "",
            overflow="fold",
        )
    for number, row in enumerate(rows[heading:]):
        table.add_row(*(Text(plain(cell), "bold" if number == 0 and not heading else "") for cell in row))
    console = _console()
    with console.capture() as captured:
        console.print(Text(plain(title), "bold"), table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def finish(
    as_json: bool,
    data: dict[str, Any],
    title: str,
    rows: Sequence[Sequence[str]],
    warnings: Iterable[str],
    heading: bool = False,
) -> None:
    """Print a command's result in the form asked for, then its warnings."""
    if as_json:
        print(json.dumps(data, indent=2, allow_nan=False))
    else:
        show(title, rows, heading)
    sys.stdout.flush()
    for warning in warnings:
        complain("warning", warning)


def wrote(paths: Iterable[Path]) -> None:
    _console(stderr=True).print(plain("wrote " + ", ".join(map(str, paths))), soft_wrap=True)


@contextmanager
def working(out: Path | None = None) -> Iterator[None]:
    """Show the progress of the enclosed work, having checked that its results can be written to `out`."""
    if out is not None:
        require_writable(out)
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(task: str, fraction: float | None) -> None:
            nonlocal last
            if time.monotonic() - last > _LOG_EVERY:
                last = time.monotonic()
                print(
                    plain(task) + ("" if fraction is None else f" {fraction:.0%}"),
                    file=sys.stderr,
                    flush=True,
                )

        with progress.listening(log):
            yield
        return
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Progress(
        *columns, console=_console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=5
    ) as display:
        line = display.add_task("Starting", total=None)

        def update(task: str, fraction: float | None) -> None:
            display.update(line, description=plain(task) + ("" if fraction is None else f" {fraction:.0%}"))

        with progress.listening(update):
            yield
