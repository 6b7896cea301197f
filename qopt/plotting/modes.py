"""The table and the picture of characteristic modes."""

from typing import TYPE_CHECKING

from qopt.bounds.modes import Modes
from qopt.messages import display
from qopt.plotting.currents import paint_current
from qopt.plotting.figures import new_figure
from qopt.plotting.views import columns, html, with_remarks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@display.rows.register(Modes)
def modes_rows(found: Modes) -> list[tuple[str, ...]]:
    """A heading and one row of text for each mode."""
    rows: list[tuple[str, ...]] = [("mode", "kind", "λ", "Q of J", "Q of M", "Q of both", "dipole along")]
    for number, mode in enumerate(found.modes, start=1):
        values = (
            "-" if x is None else f"{x:.6g}"
            for x in (mode.eigenvalue, mode.q_electric, mode.q_magnetic, mode.q_equivalent)
        )
        axis = "-" if mode.dipole_axis is None else ", ".join(f"{round(x, 2) + 0:g}" for x in mode.dipole_axis)
        rows.append((str(number), mode.kind, *values, axis))
    return rows


@display.figure.register(Modes)
def modes_figure(found: Modes) -> "Figure":
    across = min(3, len(found))
    rows = -(-len(found) // across)
    figure = new_figure(3.9 * across, 3.1 * rows)
    for number, mode in enumerate(found.modes, start=1):
        title = f"{number}: {mode.kind}, λ = {mode.eigenvalue:.4g}"
        paint_current(figure.add_subplot(rows, across, number), mode.currents, 0, title)
    return figure


@display.text.register(Modes)
def _text(found: Modes) -> str:
    return columns(modes_rows(found))


@display.html.register(Modes)
def _html(found: Modes) -> str:
    return html(f"{found.shape}, ka = {found.ka:.4g}", with_remarks(modes_rows(found), found.warnings), found.plot())
