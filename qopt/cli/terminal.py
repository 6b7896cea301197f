"""Output for people and for programs. Results go to stdout; progress, warnings and errors to stderr."""

import json
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from qopt.disk.atomic import require_writable
from qopt.messages import progress
from qopt.messages.text import plain, remark

_LOG_EVERY = 10.0
"""When stderr is not a terminal, no more seconds than this pass without a line of progress."""

_FILE_QUIET = 2.0
"""Seconds before the first such line for a file, whose cost a user cannot foresee."""


def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    return Console(stderr=stderr, highlight=False, markup=False, emoji=False, width=None if stream.isatty() else 160)


def complain(kind: str, message: str) -> None:
    """One paragraph on stderr. `kind` is "error", "warning" or "note"."""
    style = {"error": "bold red", "warning": "yellow", "note": "dim"}[kind]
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
    remark_on(warnings)


def remark_on(warnings: Iterable[str]) -> None:
    """The notes and then the warnings, after all that has been printed."""
    sys.stdout.flush()
    for kind, text in sorted(map(remark, warnings), key=lambda labelled: labelled[0] == "warning"):
        complain(kind, text)


def wrote(paths: Iterable[Path]) -> None:
    _console(stderr=True).print(plain("wrote " + ", ".join(map(str, paths))), soft_wrap=True)


@contextmanager
def working(out: Path | None = None, shape: str = "") -> Iterator[None]:
    """Show the progress of the enclosed work on a shape, having checked that its results can be written to `out`."""
    if out is not None:
        require_writable(out)
    shown = _spinner() if sys.stderr.isatty() else _log(_FILE_QUIET if os.path.lexists(shape) else _LOG_EVERY)
    with shown as listener, progress.listening(listener), progress.announcing(partial(complain, "note")):
        yield


def _described(task: str, fraction: float | None) -> str:
    return plain(task) + ("" if fraction is None else f" {fraction:.0%}")


@contextmanager
def _spinner() -> Iterator[progress.Listener]:
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Progress(
        *columns, console=_console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=5
    ) as display:
        line = display.add_task("Starting", total=None)
        yield lambda task, fraction: display.update(line, description=_described(task, fraction))


@contextmanager
def _log(quiet: float) -> Iterator[progress.Listener]:
    """After some quiet seconds, a line for each phase, and another whenever a phase has gone on for long."""
    reports: list[tuple[str, float | None]] = []
    finished = threading.Event()

    def listen(task: str, fraction: float | None) -> None:
        reports[:] = [(task, fraction)]

    def write() -> None:
        start, last_task, last_time = time.monotonic(), "", 0.0
        while not finished.wait(0.25):
            elapsed = time.monotonic() - start
            if not reports:  # The clock starts with the work, and not with the imports.
                start = time.monotonic()
            elif elapsed > quiet and (reports[0][0] != last_task or elapsed > last_time + _LOG_EVERY):
                last_task, last_time = reports[0][0], elapsed
                print(f"[{elapsed:3.0f} s] {_described(*reports[0])}", file=sys.stderr, flush=True)

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    try:
        yield listen
    finally:
        finished.set()
        writer.join()
