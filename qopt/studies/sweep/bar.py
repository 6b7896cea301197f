"""A progress bar over points, in a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context

from qopt.messages import progress

Count = Callable[[int], None]
"""Told how many points are finished."""


@contextmanager
def _in_terminal(total: int) -> Iterator[Count]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        "Points",
        BarColumn(24),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", style="dim", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        with progress.listening(lambda text, _: bar.update(task, description=text)):
            yield lambda done: bar.update(task, completed=done, description="")


@contextmanager
def _in_notebook(total: int) -> Iterator[Count]:
    from IPython.display import HTML, display

    handle = display(HTML(""), display_id=True)
    yield lambda done: handle.update(HTML(f'<progress value="{done}" max="{total}"></progress> {done}/{total} points'))
    handle.update(HTML(""))


@contextmanager
def _to_listener(total: int) -> Iterator[Count]:
    """Pass the reports on to whoever listened before, with the count in front."""
    outer, finished = copy_context(), 0

    def relay(text: str, fraction: float | None) -> None:
        outer.run(progress.report, f"{finished}/{total} points. {text}".strip(), fraction)

    def count(done: int) -> None:
        nonlocal finished
        finished = done
        relay("", None)

    with progress.listening(relay):
        yield count


@contextmanager
def counting(total: int, shown: bool) -> Iterator[Count]:
    """Nothing is written to a pipe or a log."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shown and hasattr(shell, "kernel"):
        with _in_notebook(total) as count:
            yield count
    elif shown and sys.stderr is not None and sys.stderr.isatty():
        with _in_terminal(total) as count:
            yield count
    else:
        with _to_listener(total) as count:
            yield count
