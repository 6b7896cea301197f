"""Rows of text, set out for a terminal or a notebook."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from qopt.messages.text import plain, remark
from qopt.plotting.figures import png

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[Sequence[str]]


def with_remarks(rows: Rows, warnings: Iterable[str]) -> Rows:
    """The rows, and one more for each note or warning."""
    return [*rows, *map(remark, warnings)]


def listing(title: str, rows: Rows) -> str:
    """A title over pairs of a name and its text."""
    return "\n".join([plain(title)] + [f"  {name:<12} {plain(text)}" for name, text in rows])


def columns(rows: Rows) -> str:
    """A table whose cells are aligned on the right."""
    return "\n".join("  ".join(f"{text:>12}" for text in row) for row in rows)


def html(title: str, rows: Rows, figure: "Figure | None" = None) -> str:
    """A titled table of plain text, with a picture below."""
    cell = '<td style="text-align:left">{}</td>'
    body = "".join("<tr>" + "".join(cell.format(escape(text)) for text in row) + "</tr>" for row in rows)
    image = ""
    if figure is not None:
        image = f'<img alt="" src="data:image/png;base64,{base64.b64encode(png(figure, 80)).decode()}">'
    return f"<div><b>{escape(title)}</b><table>{body}</table>{image}</div>"
