"""Figures that need neither pyplot nor a screen."""

import io
from typing import TYPE_CHECKING, Any

from qopt.messages.text import plain
from qopt.plotting import fonts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def label(text: str) -> str:
    """Text that Matplotlib shows as it is."""
    return fonts.drawable(plain(text)).replace("$", r"\$")


def new_figure(width: float, height: float) -> "Figure":
    """A figure that pyplot does not know of, and that a notebook shows all the same."""
    fonts.load_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")

    def draw_with_fonts(renderer: Any) -> None:
        fonts.add_fallbacks(figure)
        Figure.draw(figure, renderer)

    figure.draw = draw_with_fonts  # type: ignore[method-assign]
    figure._repr_png_ = lambda: png(figure)  # type: ignore[attr-defined]
    return figure


def png(figure: "Figure", dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()
