"""Currents that were optimised for a user's own objective, in words and pictures."""

from typing import TYPE_CHECKING

from qopt.bounds.custom import OptimizedCurrents
from qopt.messages import display
from qopt.plotting.currents import currents_figure, pattern_figure
from qopt.plotting.views import html, listing, with_remarks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _rows(found: OptimizedCurrents) -> list[tuple[str, str]]:
    ending = "settled" if found.converged else "stopped"
    return [
        ("objective", f"{found.value:.6g}, from {found.history[0]:.6g}; {ending} after {len(found.history)} steps"),
        ("Q", f"{found.q:.6g}, which is {found.q / found.q_lower:.4g} × the bound of this mesh"),
        ("energies", f"Q_e = {found.q_e:.6g}, Q_m = {found.q_m:.6g} on {found.unknowns:,} unknowns"),
        ("size", f"ka = {found.ka:.4g}"),
    ]


@display.text.register(OptimizedCurrents)
def _text(found: OptimizedCurrents) -> str:
    return listing(found.shape, with_remarks(_rows(found), found.warnings))


@display.html.register(OptimizedCurrents)
def _html(found: OptimizedCurrents) -> str:
    return html(found.shape, with_remarks(_rows(found), found.warnings), currents_figure(found.optimum))


@display.figure.register(OptimizedCurrents)
def _figure(found: OptimizedCurrents) -> "Figure":
    return currents_figure(found.optimum, f"{found.shape}, ka = {found.ka:.4g}: Q = {found.q:.4g}")


@display.pattern.register(OptimizedCurrents)
def _pattern(found: OptimizedCurrents) -> "Figure":
    return pattern_figure(found.optimum, f"{found.shape}, ka = {found.ka:.4g}")
