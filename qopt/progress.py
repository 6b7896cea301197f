"""Reports of progress on long work. Nothing is shown unless a caller listens."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Listener = Callable[[str, float | None], None]
"""Called with what is being done and, if known, the fraction of it that is finished."""

Item = TypeVar("Item")

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_stage: ContextVar[str] = ContextVar("stage", default="")


@contextmanager
def _setting(variable: ContextVar[Item], value: Item) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    with _setting(_listener, listener):
        yield


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Prefix the reports of the enclosed block."""
    with _setting(_stage, f"{name}: "):
        yield


def report(task: str, fraction: float | None = None) -> None:
    listener = _listener.get()
    if listener is not None:
        listener(_stage.get() + task, fraction)


def track(items: Sequence[Item], task: str) -> Iterator[Item]:
    for done, item in enumerate(items):
        report(task, done / len(items))
        yield item
