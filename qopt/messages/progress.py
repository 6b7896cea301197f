"""Reports of progress on long work. They go to a listener, if there is one, and to the logger "qopt" as INFO."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Listener = Callable[[str, float | None], None]
"""Called with what is being done and, if known, the fraction of it that is finished."""

Item = TypeVar("Item")

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_announcer: ContextVar[Callable[[str], None] | None] = ContextVar("announcer", default=None)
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
    with _setting(_stage, f"{_stage.get()}{name}: "):
        yield


def report(task: str, fraction: float | None = None) -> None:
    listener = _listener.get()
    if fraction is None:
        logging.getLogger("qopt").info("%s%s", _stage.get(), task)
    if listener is not None:
        listener(_stage.get() + task, fraction)


def announce(message: str) -> None:
    """Say something that must not wait for the result, such as that the work ahead will take minutes."""
    (_announcer.get() or logging.getLogger("qopt").warning)(message)


@contextmanager
def announcing(announcer: Callable[[str], None]) -> Iterator[None]:
    """Take the announcements of the enclosed block, which otherwise go to the logger "qopt"."""
    with _setting(_announcer, announcer):
        yield


def track(items: Sequence[Item], task: str) -> Iterator[Item]:
    for done, item in enumerate(items):
        report(task, done / len(items))
        yield item
