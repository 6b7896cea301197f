"""The trade-off between Q and radiation efficiency.

With δ the ohmic loss over the radiated power, minimising Q + α δ is the usual bound with α times the loss
added to both stored energies. The front is convex in (δ, Q), so each α gives one certified point of it.
That leaves any net reactance to a lossless circuit. A self-resonant current must cancel its own, which costs more.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qopt.bounds.minimum import optimum_of
from qopt.bounds.shape_bound import ShapeBound, bound_of_shape
from qopt.errors import ConvergenceError, InputError
from qopt.geometry.surface import Surface
from qopt.inputs.checks import whole
from qopt.inputs.options import ALL, Question
from qopt.inputs.signatures import accepts
from qopt.messages import display, progress
from qopt.model.currents import Currents
from qopt.runtime.threads import threads_for
from qopt.runtime.tracing import float64
from qopt.scene.labelling import described
from qopt.scene.posing import is_lossy, posed, resistances
from qopt.scene.scene import Scene
from qopt.solver.search import certified
from qopt.solver.verdict import WORST_GAP
from qopt.studies.metal import Metal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class TradeOff(display.Displayed):
    """Points from the lowest Q to the highest efficiency. Q is the radiation Q, which loss does not lower.

    Between neighbours, Q is at most linear in 1/efficiency.
    """

    q: np.ndarray
    """The lowest radiation Q at each efficiency."""
    efficiency: np.ndarray
    """Radiated over accepted power, from 0 to 1."""
    optima: tuple[Currents, ...]
    """The current of each point, radiating 1 W."""
    surface_resistance: float
    """Of the metal, in ohms; of several, the highest."""
    shape: str
    """The name of the surface."""
    ka: float
    """The wavenumber times the radius of the smallest enclosing sphere."""
    unknowns: int
    """The number of basis functions on the mesh."""
    warnings: list[str]
    """What a user should know."""
    self_resonant: bool = False
    """Whether each current is resonant by itself. Otherwise a lossless circuit tunes it."""
    material: str | None = None
    """What fills the bodies, in words; None if nothing but air does."""

    @property
    def title(self) -> str:
        """The shape, its size, the metal and the mesh, in one line."""
        return display.headline(self)

    def to_dict(self) -> dict[str, Any]:
        """The object that `qopt tradeoff --json` prints."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items() if name != "optima"}

    def table(self) -> list[tuple[str, str]]:
        """A heading and one row of text for each point."""
        return display.rows(self)

    def plot(self) -> "Figure":
        """Q against efficiency."""
        return display.figure(self)


class _Point(NamedTuple):
    q: float
    loss: float
    currents: Currents
    warnings: list[str]


def _tuned_point(bound: ShapeBound, question: Question, weight: float) -> _Point:
    """The minimiser of Q + weight δ."""
    on_mesh = certified(bound.on_mesh.problem.with_loss(bound.ohmic, weight)) if weight else bound.on_mesh
    optimum = optimum_of(replace(bound, on_mesh=on_mesh), question)
    dissipated = bound.loss_of(optimum.source)
    return _Point(optimum.value - weight * dissipated, dissipated, bound.in_si_units(optimum.source), optimum.warnings)


def _point_on_metal(bound: ShapeBound, metal: Metal, penalty: float, weight: float) -> _Point:
    """The same with a penalty of 1/2 on the reactance, and with an infinite one among the currents with W^e = W^m."""
    with threads_for(len(metal.free)):
        best = metal.tuning(metal.energy + weight * metal.loss).cheapest(penalty)
        free = np.zeros(len(metal.problem.sources), complex)
        free[metal.free] = best.vector
        source = metal.problem.evaluate(free)
    bound = replace(bound, model=metal.model)
    radiated = float(np.linalg.norm(source.waves) ** 2)
    q, dissipated = float(source.energies.max() / radiated), bound.loss_of(source)
    if bound.domain.board is not None:  # The model's own loss can be a little negative.
        dissipated = float(np.vdot(best.vector, metal.loss @ best.vector).real / radiated)
    if not abs((q + weight * dissipated) / best.value - 1) < WORST_GAP:
        raise ConvergenceError("A current misses its certificate. Use a mesh with fewer thin faces.")
    return _Point(q, dissipated, bound.in_si_units(source), [])


def _front(point: Callable[[float], _Point], ka: float, points: int) -> list[_Point]:
    """From the lowest Q to the least loss. Each new point lies where the front is parallel to its widest gap."""
    first = point(0.0)
    # The loss of a loop is 1/(ka)² times that of a dipole, so this weight leaves Q out of account for both.
    last = point(300 * first.q / first.loss / min(ka, 1) ** 2)
    front = [first, last] if last.loss < first.loss * (1 - 1e-5) else [first]
    gaps = [(first, last)] if len(front) > 1 else []

    def width(gap: tuple[_Point, _Point]) -> float:
        a, b = gap
        return (b.q - a.q) / (last.q - first.q) + (a.loss - b.loss) / (first.loss - last.loss)

    while gaps and len(front) < points:
        progress.report("Tracing the front", len(front) / points)
        gaps.sort(key=width)
        a, b = gaps.pop()
        weight = (b.q - a.q) / (a.loss - b.loss)
        new = point(weight) if weight > 0 else a
        if new.q + weight * new.loss < (a.q + weight * a.loss) * (1 - 1e-5) and a.loss > new.loss > b.loss:
            front.append(new)
            gaps += [(a, new), (new, b)]
    return sorted(front, key=lambda found: -found.loss)


@accepts(*ALL)
@float64()
def efficiency_tradeoff(
    surface: Surface | Scene,
    ka: float | None = None,
    *,
    frequency: float | str | None = None,
    unit: str | None = None,
    points: int = 12,
    self_resonant: bool = False,
    **options: Any,
) -> TradeOff:
    """The lowest Q of an electric current at each radiation efficiency, on the mesh that `minimum_q` ends with.

    Give a `surface_resistance` in ohms, or a `conductivity` in S/m with a frequency, or a `loss_tangent`.

    Args:
        surface, ka, frequency, unit: As for `minimum_q`.
        points: The most points to return. There are fewer where the front is straight.
        self_resonant: Allow only currents that need no tuning. Otherwise a lossless circuit tunes them, which
            understates the loss of a small antenna many times over.

    Returns:
        The arrays `q` and `efficiency`, and the current of each point in `optima`.

    Raises:
        InputError: No loss was given, or a directivity was required of self-resonant currents.
        QoptError: As for `minimum_q`.

    Example:
        >>> curve = qopt.efficiency_tradeoff(qopt.shapes.sphere(), 0.3, surface_resistance=1, self_resonant=True)
        >>> round(float(curve.efficiency[-1]), 2)
        0.5
    """
    (scene, question), points = posed(surface, **options), whole("points", points, 2, 200)
    if not is_lossy(scene):
        raise InputError("A trade-off needs loss. Give a surface resistance, a conductivity or a loss tangent.")
    if self_resonant and question.directivity is not None:
        raise InputError("A self-resonant trade-off takes no required directivity. Leave out one or the other.")
    if scene.board is not None and question.directivity is not None:
        raise InputError("A trade-off on a circuit board takes no required directivity. Leave that out.")
    bound = bound_of_shape(scene, replace(question, currents="electric"), ka, frequency, unit)
    if self_resonant or (bound.domain.board is not None and question.directivity is None):
        point = partial(_point_on_metal, bound, Metal.of(bound), math.inf if self_resonant else 0.5)
    else:
        point = partial(_tuned_point, bound, question)
    front = _front(point, bound.size.ka, points)
    q, loss = np.array([found[:2] for found in front]).T
    return TradeOff(
        q=q,
        efficiency=1 / (1 + loss),
        optima=tuple(found.currents for found in front),
        surface_resistance=float(resistances(scene, bound.size.frequency).max()),
        shape=scene.name,
        ka=bound.size.ka,
        unknowns=bound.model.layout.count,
        warnings=bound.warnings + bound.thin_metal + sorted({text for found in front for text in found.warnings}),
        self_resonant=bool(self_resonant),
        material=described(scene, bound.mesh),
    )
