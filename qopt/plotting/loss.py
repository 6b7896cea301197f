"""The table and the plot of Q against efficiency."""

from typing import TYPE_CHECKING

import numpy as np

from qopt.messages import display
from qopt.plotting.figures import label, new_figure
from qopt.plotting.views import columns, html, with_remarks
from qopt.studies.loss import TradeOff

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@display.headline.register(TradeOff)
def tradeoff_title(curve: TradeOff) -> str:
    metal = f"{curve.surface_resistance:.3g} Ω per square" + (f", on {curve.material}" if curve.material else "")
    tuning = "self-resonant" if curve.self_resonant else "tuned without loss"
    return f"{curve.shape}, ka = {curve.ka:.4g}, {metal}, {tuning}, on a mesh of {curve.unknowns:,} unknowns"


@display.rows.register(TradeOff)
def tradeoff_rows(curve: TradeOff) -> list[tuple[str, str]]:
    return [("Q", "efficiency")] + [
        (f"{q:.6g}", f"{100 * e:.6g}%") for q, e in zip(curve.q, curve.efficiency, strict=True)
    ]


@display.figure.register(TradeOff)
def tradeoff_figure(curve: TradeOff) -> "Figure":
    figure = new_figure(6.8, 4.2)
    axes, between = figure.subplots(), np.linspace(0, len(curve.q) - 1, 20 * len(curve.q))
    inverse, q = (np.interp(between, np.arange(len(curve.q)), values) for values in (1 / curve.efficiency, curve.q))
    axes.plot(100 / inverse, q, color="C0")
    axes.plot(100 * curve.efficiency, curve.q, "o", color="C0")
    axes.set(xlabel="radiation efficiency (%)", ylabel="lowest radiation Q")
    axes.set_title(label(curve.title), size=9, wrap=True)
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.3)
    return figure


@display.text.register(TradeOff)
def _text(curve: TradeOff) -> str:
    return f"{curve.title}\n{columns(curve.table())}"


@display.html.register(TradeOff)
def _html(curve: TradeOff) -> str:
    return html(curve.title, with_remarks(curve.table(), curve.warnings), curve.plot())
