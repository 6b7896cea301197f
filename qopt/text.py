"""Text for people: made safe to show, and marked where it is routine."""

NOTE = "Note: "
"""Begins an entry of `warnings` that only says what was done, and asks for no action."""

_REPAIRS = ("Dropped ", "Reversed the winding", "The body holds", "United ", "Welded seams")
"""How the reports of routine repairs begin. They are notes too."""


def plain(text: str) -> str:
    """Text without control characters, fit for a terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)


def remark(warning: str) -> tuple[str, str]:
    """The label, "note" or "warning", under which an entry of `warnings` is shown, and its text."""
    return "note" if warning.startswith((NOTE, *_REPAIRS)) else "warning", warning.removeprefix(NOTE)
