"""The trade-off between Q and radiation efficiency.

With δ the ohmic loss over the radiated power, minimising Q + α δ is the usual bound with α times the loss
added to both stored energies. The front is convex in (δ, Q), so each α gives one certified point of it.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qopt import progress
from qopt.bounds.minimum import Settled, efficiency_of, settle
from qopt.bounds.question import Question
from qopt.bounds.solve import certify, currents_of, optimise
from qopt.checks import whole
from qopt.energy.currents import Currents
from qopt.energy.system import layout_of
from qopt.errors import InputError
from qopt.geometry import display
from qopt.geometry.surface import Surface
from qopt.operators.basis import count_unknowns, gram
from qopt.operators.change import Sparse, plus
from qopt.tracing import float64
from qopt.units import ETA0

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class TradeOff:
    """Points from the lowest Q to the highest efficiency. Q is the radiation Q, which loss does not lower.

    Between neighbours, Q is at most linear in 1/efficiency. Loss in a tuning circuit is not counted.
    """

    q: np.ndarray
    efficiency: np.ndarray
    optima: tuple[Currents, ...]
    surface_resistance: float
    shape: str
    ka: float
    unknowns: int
    warnings: list[str]

    @property
    def title(self) -> str:
        metal = f"{self.surface_resistance:.3g} Ω per square"
        return f"{self.shape}, ka = {self.ka:.4g}, {metal}, on a mesh of {self.unknowns:,} unknowns"

    def to_dict(self) -> dict[str, Any]:
        """The object that `qopt tradeoff --json` prints."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items() if name != "optima"}

    def table(self) -> list[tuple[str, str]]:
        return [("Q", "efficiency")] + [
            (f"{q:.6g}", f"{100 * e:.6g}%") for q, e in zip(self.q, self.efficiency, strict=True)
        ]

    def plot(self) -> "Figure":
        figure = display.new_figure(6.8, 4.2)
        axes, between = figure.subplots(), np.linspace(0, len(self.q) - 1, 20 * len(self.q))
        inverse, q = (np.interp(between, np.arange(len(self.q)), values) for values in (1 / self.efficiency, self.q))
        axes.plot(100 / inverse, q, color="C0")
        axes.plot(100 * self.efficiency, self.q, "o", color="C0")
        axes.set(xlabel="radiation efficiency (%)", ylabel="lowest radiation Q")
        axes.set_title(display.label(self.title), size=9)
        axes.ticklabel_format(useOffset=False)
        axes.grid(alpha=0.3)
        return figure

    def __repr__(self) -> str:
        return "\n".join([self.title] + [f"{q:>12}{e:>12}" for q, e in self.table()])

    def _repr_html_(self) -> str:
        return display.html(self.title, self.table() + [("warning", text) for text in self.warnings], self.plot())


class _Point(NamedTuple):
    q: float
    loss: float
    currents: Currents
    warnings: list[str]


def _point(settled: Settled, resistance: float, weight: float) -> _Point:
    """The minimiser of Q + weight δ."""
    certified, mesh, size = settled.certified, settled.mesh, settled.size
    if weight:
        system, functions = certified.problem.system, layout_of(mesh, settled.order).split.functions
        loss = Sparse.of(functions.T @ gram(mesh, settled.order) @ functions, len(system.xe))
        xe, xm = (plus(x.copy(), loss, weight * resistance / ETA0) for x in (system.xe, system.xm))
        certified = certify(system._replace(xe=xe, xm=xm), certified.problem.goal, size.ka)
    optimum = optimise(certified)
    currents = currents_of(settled.domain, mesh, settled.order, size.k, size.metres_per_unit, optimum.state)
    dissipated = 1 / efficiency_of(currents, resistance) - 1
    return _Point(optimum.value - weight * dissipated, dissipated, currents, optimum.warnings)


@float64()
def efficiency_tradeoff(
    surface: Surface,
    ka: float | None = None,
    *,
    frequency: float | str | None = None,
    unit: str | None = None,
    surface_resistance: float | None = None,
    conductivity: float | None = None,
    points: int = 12,
    **options: Any,
) -> TradeOff:
    """The lowest Q of an electric current at each radiation efficiency, on the mesh that `minimum_q` ends with.

    Give a `surface_resistance` in ohms, or a `conductivity` in S/m with a frequency. At most `points` are
    returned, and fewer where the front is straight. The other options are those of `minimum_q`.
    """
    if surface_resistance is None and conductivity is None:
        raise InputError("A trade-off needs loss. Give a surface resistance, or a conductivity and a frequency.")
    question, points = (
        Question(surface_resistance=surface_resistance, conductivity=conductivity, **options),
        whole("points", points, 2, 200),
    )
    settled = settle(surface, question, ka, frequency, unit)
    resistance = question.resistance(settled.size)
    assert resistance is not None
    first = _point(settled, resistance, 0.0)
    # The loss of a loop is 1/(ka)² times that of a dipole, so this weight leaves Q out of account for both.
    last = _point(settled, resistance, 300 * first.q / first.loss / min(settled.size.ka, 1) ** 2)
    front = [first, last] if last.loss < first.loss * (1 - 1e-5) else [first]
    gaps = [(first, last)] if len(front) > 1 else []
    while gaps and len(front) < points:
        progress.report("Tracing the front", len(front) / points)
        gaps.sort(
            key=lambda gap: (
                (gap[1].q - gap[0].q) / (last.q - first.q) + (gap[0].loss - gap[1].loss) / (first.loss - last.loss)
            )
        )
        a, b = gaps.pop()
        weight = (b.q - a.q) / (a.loss - b.loss)
        new = _point(settled, resistance, weight) if weight > 0 else a
        if new.q + weight * new.loss < (a.q + weight * a.loss) * (1 - 1e-5) and a.loss > new.loss > b.loss:
            front.append(new)
            gaps += [(a, new), (new, b)]
    front.sort(key=lambda point: -point.loss)
    warnings = settled.warnings + sorted({text for point in front for text in point.warnings})
    q, loss = np.array([point[:2] for point in front]).T
    unknowns = count_unknowns(settled.mesh, settled.order)
    return TradeOff(
        q,
        1 / (1 + loss),
        tuple(point.currents for point in front),
        resistance,
        surface.name,
        settled.size.ka,
        unknowns,
        warnings,
    )
