"""The bounds on Q and on G/Q of a shape."""

from typing import Any

from qopt.bounds.report import answer_fields
from qopt.bounds.results import GainResult, Result
from qopt.bounds.shape_bound import ShapeBound, bound_of_shape
from qopt.errors import InputError
from qopt.formulas.closed_forms import chu_q, dual_mode_q, fractional_bandwidth
from qopt.geometry.surface import Surface
from qopt.inputs.options import ALL, Question, all_but
from qopt.inputs.signatures import accepts
from qopt.runtime.tracing import float64
from qopt.scene.posing import posed
from qopt.scene.scene import Scene
from qopt.solver.optimum import Optimum, Seed, optimum_in_full, optimum_on_subspace
from qopt.solver.smoothing import require_optimiser


@accepts(*ALL)
def minimum_q(
    surface: Surface | Scene,
    ka: float | None = None,
    *,
    frequency: float | str | None = None,
    unit: str | None = None,
    optimizer: Any = None,
    **options: Any,
) -> Result:
    """The lowest Q = 2ω max(W^e, W^m)/P of any antenna inside a surface, certified, with its currents.

    Args:
        surface: A shape from `load`, `shapes` or `Surface`, or a `Scene`.
        ka: k times the radius of the smallest enclosing sphere.
        frequency: In Hz, or as "2.4GHz", in place of `ka`.
        unit: The length unit of the surface, such as "mm". A frequency needs it, unless the file states one.
        optimizer: An optax optimiser to use in place of L-BFGS. The result's `history` shows its course.

    Returns:
        The bound `q`, its `error_estimate`, and the currents that reach it in `optimum`.

    Raises:
        InputError: An argument is malformed, or at odds with another.
        MeshError: The surface cannot carry the currents that were asked for.
        NoBoundError: No positive bound exists at this size, or no current radiates as asked.
        TooLargeError: The mesh does not fit in memory.
        ConvergenceError: The bound could not be certified.

    Example:
        >>> result = qopt.minimum_q(qopt.shapes.sphere(), ka=0.5)
        >>> round(result.q, 3), result.currents
        (5.527, 'equivalent')
    """
    return answer(*posed(surface, **options), ka, frequency, unit, optimizer)


@float64()
def answer(
    scene: Scene,
    question: Question,
    ka: Any = None,
    frequency: Any = None,
    unit: str | None = None,
    optimizer: Any = None,
) -> Result:
    """`minimum_q` for a scene and a question that are already checked."""
    require_optimiser(optimizer)
    return result_of(bound_of_shape(scene, question, ka, frequency, unit), question, optimizer)


def optimum_of(bound: ShapeBound, question: Question, optimizer: Any = None, seed: Seed = "modes") -> Optimum:
    """Run optax by the question's method."""
    if question.method == "full":
        return optimum_in_full(bound.on_mesh, optimizer)
    model = bound.model
    spares_an_lu = seed == "modes" and model.layout.order == 2 and model.system.air.w is None
    leading = model.first_order().system if spares_an_lu and not model.system.has_bodies else None
    return optimum_on_subspace(bound.on_mesh, optimizer, seed, leading)


def result_of(bound: ShapeBound, question: Question, optimizer: Any = None, seed: Seed = "modes") -> Result:
    optimum = optimum_of(bound, question, optimizer, seed)
    q = bound.estimate or optimum.value
    return Result(
        q=q,
        q_mesh=optimum.value,
        q_lower=optimum.lower,
        q_chu=chu_q(bound.size.ka),
        q_eq20=dual_mode_q(bound.size.ka),
        bandwidth=fractional_bandwidth(q),
        **answer_fields(bound, question, optimum),
    )


@accepts(*all_but("direction"))
@float64()
def maximum_gain_over_q(
    surface: Surface | Scene,
    ka: float | None = None,
    *,
    direction: Any,
    frequency: float | str | None = None,
    unit: str | None = None,
    optimizer: Any = None,
    **options: Any,
) -> GainResult:
    """The highest G/Q of any lossless antenna inside a surface, toward a direction.

    With a `polarization`, G is the partial gain; otherwise the best polarization is found.

    Args:
        surface, ka, frequency, unit, optimizer: As for `minimum_q`.
        direction: "x", "y", "z" or a vector.

    Returns:
        The bound `gain_over_q`, its `error_estimate`, and the currents that reach it in `optimum`.

    Raises:
        InputError: A `directivity` was given, which only `minimum_q` takes.
        QoptError: As for `minimum_q`.

    Example:
        A small sphere does best as a Huygens source, whose directivity is 3.

        >>> best = qopt.maximum_gain_over_q(qopt.shapes.sphere(), ka=0.1, direction="z")
        >>> round(best.directivity, 1)
        3.0
    """
    if direction is None or options.get("directivity") is not None:
        raise InputError("G/Q needs a direction and takes no required directivity. For that, use minimum_q.")
    require_optimiser(optimizer)
    scene, question = posed(surface, direction=direction, **options)
    bound = bound_of_shape(scene, question, ka, frequency, unit, gain=True)
    optimum = optimum_of(bound, question, optimizer)
    return GainResult(
        gain_over_q=1 / (bound.estimate or optimum.value),
        gain_over_q_mesh=1 / optimum.value,
        gain_over_q_upper=1 / optimum.lower,
        **answer_fields(bound, question, optimum) | {"history": 1 / optimum.history},
    )
