"""Text for people: made safe to show, and the kinds of entry in `warnings`."""

from typing import Self

_NOTE = "Note: "


class Routine(str):
    """Says what was done, and asks for no action. It is shown as a note."""


class Note(Routine):
    """The same, and its text says so."""

    def __new__(cls, text: str) -> Self:
        return super().__new__(cls, _NOTE + text.removeprefix(_NOTE))


class United(Routine):
    """The solids of a file were made one."""


class InnerFaces(Routine):
    """Some faces cannot be seen from outside."""


class Opening(str):
    """A surface is open where it was perhaps meant to be closed."""


class SmallHoles(Opening):
    """It is open only at holes that can be closed."""


_AS_STORED: dict[type[str], tuple[str, ...]] = {
    Note: (_NOTE,),
    Routine: ("Dropped ", "Reversed the winding", "Welded seams"),
    United: ("United ",),
    InnerFaces: ("The body holds",),
    Opening: ("The surface is closed but for", "Open edges face"),
    SmallHoles: ("A body is closed but for",),
}


def restored(stored: str) -> str:
    """An entry of `warnings` with its kind again. Files and datasets hold the words alone."""
    return next((kind(stored) for kind, openings in _AS_STORED.items() if stored.startswith(openings)), stored)


def plain(text: str) -> str:
    """Text without control characters, fit for a terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)


def remark(warning: str) -> tuple[str, str]:
    """The label, "note" or "warning", under which an entry of `warnings` is shown, and its text."""
    return "note" if isinstance(warning, Routine) else "warning", warning.removeprefix(_NOTE)
