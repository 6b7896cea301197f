"""The run of Section IV for a user's own objective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from qopt.bounds.goals import goal_of
from qopt.bounds.size import size_of
from qopt.bounds.skin_depth import thin_metal_warnings
from qopt.bounds.trial import Setting, TrialCurrents
from qopt.errors import ConvergenceError, InputError, NoBoundError
from qopt.geometry.surface import Surface
from qopt.inputs.checks import whole
from qopt.inputs.options import DIPOLE, MESH, OF_SCENE
from qopt.inputs.signatures import accepts
from qopt.messages import display
from qopt.messages.text import Note
from qopt.model.currents import Currents
from qopt.refinement.envelope import checked_radius, envelope_warnings, working_domain
from qopt.refinement.rounds import single_mesh
from qopt.refinement.systems import assemble_model, currents_of, ohmic_of
from qopt.runtime.arrays import Real
from qopt.runtime.threads import threads_for
from qopt.runtime.tracing import float64
from qopt.scene.posing import posed
from qopt.scene.scene import Scene
from qopt.solver.descent import Objective, Point, Variables, run, seed_from_modes
from qopt.solver.search import certify
from qopt.solver.smoothing import require_optimiser

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_GAIN = 1e-9
"""The relative gain of a step below which the objective has settled."""

_ROUNDINGS = (1e-2, 1e-3, 1e-4)
"""The widths, relative to Q, over which its kink is rounded. On the bare kink L-BFGS stalls."""

_NOT_CERTIFIED = Note("This result is not certified: it is the best current that one descent found on one mesh.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OptimizedCurrents(display.Displayed):
    """The best currents that a descent found for an objective. They are a local optimum at most, and no bound."""

    value: float
    """The objective of those currents."""
    optimum: Currents
    """The currents, radiating 1 W."""
    q: float
    """Their Q."""
    q_e: float
    """Their 2ωW^e/P."""
    q_m: float
    """Their 2ωW^m/P."""
    q_lower: float
    """The certified bound on Q of the same mesh, for comparison."""
    efficiency: float = 1.0
    """Their radiated over their accepted power."""
    history: np.ndarray
    """The objective at the seed and after each step."""
    converged: bool
    """Whether the objective had settled before the steps ran out."""
    certified: bool = False
    """Always False: nothing proves that no other current does better."""
    ka: float
    """The wavenumber times the radius of the smallest enclosing sphere."""
    shape: str
    """The name of the surface."""
    unknowns: int
    """The number of basis functions on the mesh."""
    warnings: list[str]
    """What a user should know."""

    def plot(self) -> "Figure":
        """J and M on the surface."""
        return display.figure(self)

    def plot_pattern(self) -> "Figure":
        """The directivity over all directions, and in the three principal planes."""
        return display.pattern(self)


def _of_point(objective: Callable[[TrialCurrents], Any], setting: Setting) -> Objective:
    def value_of(currents: TrialCurrents) -> Real:
        returned = objective(currents)
        if returned is None or jnp.size(returned) != 1 or jnp.iscomplexobj(returned):
            raise InputError("The objective must return one real number. Take abs(), .real or .sum() of what it has.")
        return jnp.asarray(returned, float).reshape(())

    def values_at(variables: Variables, rounding: Real, point: Point) -> tuple[Real, Real]:
        at = setting, variables.problem.system, variables.currents(point)
        return value_of(TrialCurrents(*at, rounding)), value_of(TrialCurrents(*at))

    return values_at


def _descend(objective: Objective, variables: Variables, optimizer: Any, steps: int) -> tuple[Point, np.ndarray, bool]:
    """The best point, the history, and whether it settled.

    The kink of Q is sharpened in stages. A run that then stalls, at a kink of the user's own, starts afresh from there.
    """
    point = best = seed_from_modes(variables)
    history, roundings = np.zeros(0), iter(_ROUNDINGS)
    while len(history) < steps:
        before, rounding = history.min(initial=np.inf), next(roundings, 0.0)
        course = run(objective, variables, np.float64(rounding), point, optimizer, _LEAST_GAIN, steps - len(history))
        if not course.finite:
            raise ConvergenceError(
                f"The objective or its gradient is NaN or infinite at step {len(history) + len(course.history) - 1}. "
                "Look for a root, a norm or a logarithm of something that can be zero, or take smaller steps."
            )
        history = np.append(history, course.history)
        best = course.best_point if history.min() < before else best
        point = course.last_point if rounding > _ROUNDINGS[-1] else best
        if not rounding and course.settled and before - history.min() <= 100 * _LEAST_GAIN * abs(history.min()):
            return best, history, True
    return best, history, False


@accepts("currents", *DIPOLE, *MESH, *OF_SCENE)
@float64()
def optimize_currents(
    surface: Surface | Scene,
    ka: float | None = None,
    *,
    objective: Callable[[TrialCurrents], Any],
    frequency: float | str | None = None,
    unit: str | None = None,
    optimizer: Any = None,
    steps: int = 2000,
    **options: Any,
) -> OptimizedCurrents:
    """Minimise your own function of the currents with optax, as Section IV does for Q. The result is not certified.

    The variables are all coefficients of J, M follows by eq. 17, and the seed comes from the characteristic modes.
    Z is factorised once, so that a step costs N². The mesh is the surface's own with `as_meshed`, and otherwise
    one with layers along its edges.

    Args:
        surface, ka, frequency, unit: As for `minimum_q`.
        objective: A JAX function from `TrialCurrents`, which radiate 1 W, to the real number to minimise.
        optimizer: Any optax optimiser; L-BFGS unless given. The variables form a vector of length 1 at the start.
        steps: The most steps to take.

    Returns:
        The best currents met, with their objective `value`, their `q`, and whether the run `converged`.

    Raises:
        InputError: The objective is no function, or does not return one real number.
        ConvergenceError: The objective or its gradient became NaN or infinite.
        NoBoundError: The currents found store negative energy, as they can from about ka = 1.4.
        QoptError: As for `minimum_q`.

    Example:
        The lowest mean of Q_e and Q_m, which on a sphere is also the lowest Q:

        >>> ball = qopt.shapes.sphere(divisions=2, degree=4)
        >>> found = qopt.optimize_currents(ball, 0.5, objective=lambda c: (c.q_e + c.q_m) / 2, as_meshed=True, order=2)
        >>> round(found.value, 2), found.certified
        (5.53, False)
    """
    (scene, question), steps = posed(surface, **options), whole("steps", steps, 1, 10**7)
    require_optimiser(optimizer)
    if not callable(objective):
        raise InputError(f"objective must be a function of the currents, such as lambda c: c.q, not {objective!r}.")
    size = size_of(scene.surface, checked_radius(scene, question), ka, frequency, unit)
    domain = working_domain(scene, question)
    mesh, order, notes = single_mesh(domain, question)
    layout, rule, _, system = assemble_model(domain, mesh, order, question.quadrature, size.k)
    system = system._replace(ohmic=ohmic_of(scene, layout, size.frequency))
    bound = certify(system, goal_of(question, scene.ground, rule.l_max), size.ka)
    problem, q_lower = bound.problem, bound.lower
    del bound  # Its factor is of no further use.

    with threads_for(system.size):
        variables = Variables.whitened_at(problem)
        of_point = _of_point(objective, Setting(domain, layout, size))
        point, history, converged = _descend(of_point, variables, optimizer, steps)
        source = problem.evaluate(variables.free(point)[:, 0])
    q_e, q_m = (float(x) for x in source.energies[:, 0] / np.linalg.norm(source.waves) ** 2)
    if not max(q_e, q_m) > 0:
        raise NoBoundError(f"At ka = {size.ka:.4g} the currents found store negative energy. Choose a smaller ka.")
    warnings = [*envelope_warnings(domain, "currents"), *size.warnings, *notes, _NOT_CERTIFIED]
    warnings += thin_metal_warnings(scene, mesh, size.frequency, size.metres_per_unit)
    if not converged:
        warnings.append(f"The objective was still changing after {steps:,} steps. Allow more, or make it smoother.")
    return OptimizedCurrents(
        value=float(history.min()),
        optimum=currents_of(domain, layout, size.k, size.metres_per_unit, source),
        q=max(q_e, q_m),
        q_e=q_e,
        q_m=q_m,
        q_lower=q_lower,
        efficiency=float(1 / (1 + source.lost[0] / np.linalg.norm(source.waves) ** 2)),
        history=history,
        converged=converged,
        ka=size.ka,
        shape=scene.name,
        unknowns=layout.count,
        warnings=warnings,
    )
