"""The trade-off between Q and radiation efficiency.

With δ the ohmic loss over the radiated power, minimising Q + α δ is the usual bound with α times the loss
added to both stored energies. The front is convex in (δ, Q), so each α gives one certified point of it.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qopt import progress
from qopt.bounds.minimum import optimum_of
from qopt.bounds.report import efficiency_of
from qopt.bounds.shape_bound import ShapeBound, bound_of_shape
from qopt.checks import whole
from qopt.energy.currents import Currents
from qopt.energy.system import layout_of
from qopt.errors import InputError
from qopt.geometry.surface import Surface
from qopt.operators.basis import count_unknowns, gram
from qopt.operators.change import Sparse, plus
from qopt.options import ALL, Question, accepts
from qopt.plotting.loss import tradeoff_figure, tradeoff_rows, tradeoff_title
from qopt.plotting.views import columns, html, with_remarks
from qopt.solver.search import certify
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
        """The shape, its size, the metal and the mesh, in one line."""
        return tradeoff_title(self)

    def to_dict(self) -> dict[str, Any]:
        """The object that `qopt tradeoff --json` prints."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items() if name != "optima"}

    def table(self) -> list[tuple[str, str]]:
        """A heading and one row of text for each point."""
        return tradeoff_rows(self)

    def plot(self) -> "Figure":
        """Q against efficiency."""
        return tradeoff_figure(self)

    def __repr__(self) -> str:
        return f"{self.title}\n{columns(self.table())}"

    def _repr_html_(self) -> str:
        return html(self.title, with_remarks(self.table(), self.warnings), self.plot())


class _Point(NamedTuple):
    q: float
    loss: float
    currents: Currents
    warnings: list[str]


def _point(bound: ShapeBound, question: Question, resistance: float, weight: float) -> _Point:
    """The minimiser of Q + weight δ."""
    on_mesh, mesh, size = bound.on_mesh, bound.mesh, bound.size
    if weight:
        system, functions = on_mesh.problem.system, layout_of(mesh, bound.order).split.functions
        loss = Sparse.of(functions.T @ gram(mesh, bound.order) @ functions, len(system.xe))
        xe, xm = (plus(x.copy(), loss, weight * resistance / ETA0) for x in (system.xe, system.xm))
        on_mesh = certify(system._replace(xe=xe, xm=xm), on_mesh.problem.goal, size.ka)
    optimum = optimum_of(on_mesh, question)
    currents = bound.in_si_units(optimum.source)
    dissipated = 1 / efficiency_of(currents, resistance) - 1
    return _Point(optimum.value - weight * dissipated, dissipated, currents, optimum.warnings)


@accepts(*ALL)
@float64()
def efficiency_tradeoff(
    surface: Surface,
    ka: float | None = None,
    *,
    frequency: float | str | None = None,
    unit: str | None = None,
    points: int = 12,
    **options: Any,
) -> TradeOff:
    """The lowest Q of an electric current at each radiation efficiency, on the mesh that `minimum_q` ends with.

    Give a `surface_resistance` in ohms, or a `conductivity` in S/m with a frequency. At most `points` are
    returned, and fewer where the front is straight. The other options are those of `minimum_q`.
    """
    question, points = Question(**options), whole("points", points, 2, 200)
    if not question.is_lossy:
        raise InputError("A trade-off needs loss. Give a surface resistance, or a conductivity and a frequency.")
    bound = bound_of_shape(surface, question, ka, frequency, unit)
    resistance = question.resistance(bound.size.frequency)
    assert resistance is not None
    first = _point(bound, question, resistance, 0.0)
    # The loss of a loop is 1/(ka)² times that of a dipole, so this weight leaves Q out of account for both.
    last = _point(bound, question, resistance, 300 * first.q / first.loss / min(bound.size.ka, 1) ** 2)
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
        new = _point(bound, question, resistance, weight) if weight > 0 else a
        if new.q + weight * new.loss < (a.q + weight * a.loss) * (1 - 1e-5) and a.loss > new.loss > b.loss:
            front.append(new)
            gaps += [(a, new), (new, b)]
    front.sort(key=lambda point: -point.loss)
    warnings = bound.warnings + sorted({text for point in front for text in point.warnings})
    q, loss = np.array([point[:2] for point in front]).T
    unknowns = count_unknowns(bound.mesh, bound.order)
    return TradeOff(
        q,
        1 / (1 + loss),
        tuple(point.currents for point in front),
        resistance,
        surface.name,
        bound.size.ka,
        unknowns,
        warnings,
    )
