"""Projected descent of log Q. optax proposes each step; it is taken if the mesh stays valid and Q falls."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol, Self

import jax
import numpy as np

from qopt.errors import ConvergenceError, InputError, MeshError, NoBoundError
from qopt.messages import progress


class Point(Protocol):
    """One valid design, and the steps that lead to others."""

    @property
    def variables(self) -> np.ndarray: ...

    @property
    def noise(self) -> float:
        """By how much log Q may have changed on the way here for no other reason than a new mesh."""

    def movement(self, step: np.ndarray) -> float:
        """How far a step moves anything, in enclosing radii."""

    def allowed(self, step: np.ndarray, guarded: bool = True) -> np.ndarray:
        """The nearest step that keeps to the limits, and if `guarded` also keeps the faces in shape."""

    def moved(self, step: np.ndarray) -> Self: ...


Objective = Callable[[Any], tuple[float, np.ndarray]]
"""log Q of a point, and its gradient by the variables."""

Status = Literal["converged", "step-limit", "stalled", "invalid-shape"]

_LONGEST, _SHORTEST = 0.25, 5e-4
"""How far a step may move a node, in enclosing radii."""

_PROBE = 0.1
"""The optimiser is shown what the limit leaves of a step of this many times the gradient."""

_HELD = "Q would fall further only if faces folded or collapsed. Start from a finer mesh, or a shape nearer this one."


class Course(NamedTuple):
    point: Any
    history: np.ndarray
    status: Status
    message: str


class _Evaluated(NamedTuple):
    point: Point
    value: float
    gradient: np.ndarray


def _evaluated(objective: Objective, point: Point) -> _Evaluated:
    value, gradient = objective(point)
    if not np.isfinite(gradient).all():
        raise InputError("The shape has no finite derivative by its parameters there.")
    return _Evaluated(point, value, gradient)


def _search(
    objective: Objective, here: _Evaluated, step: np.ndarray, reach: float
) -> tuple[_Evaluated | None, Exception | None]:
    """Shorten a step until it lowers Q. Also gives what was wrong with the last invalid shape on the way."""
    step, obstacle = step * min(1, reach / max(here.point.movement(step), 1e-300)), None
    while (slope := here.gradient @ step) < 0:
        try:
            there = _evaluated(objective, here.point.moved(step))
        except (ConvergenceError, InputError, MeshError, NoBoundError) as error:
            obstacle, factor = error, 0.5
        else:
            # A new mesh may hide a gain that is below its error, as on the last step to a rim.
            is_hidden = max(-slope, there.value - here.value) < there.point.noise
            if there.value < here.value + 0.05 * slope or is_hidden:
                return there, obstacle
            factor = float(np.clip(slope / (2 * (slope + here.value - there.value)), 0.15, 0.5))
        step = step * factor
        if here.point.movement(step) < _SHORTEST:
            break
    return None, obstacle


def _proposer(optimizer: Any, variables: np.ndarray) -> tuple[Callable[..., Any], Any]:
    """The optimiser's update, and its first state."""
    import optax

    if optimizer is None:
        optimizer = optax.lbfgs(linesearch=None)
    if not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(f"optimizer must be an optax optimiser such as optax.adam(0.05), not {optimizer!r}.")
    update, state = jax.jit(optax.with_extra_args_support(optimizer).update), optimizer.init(variables)
    try:
        jax.eval_shape(update, variables, state, variables, value=0.0, grad=variables)
    except TypeError as error:
        raise InputError(
            f"The optimiser needs more than values and gradients ({error}). A shape study has its own line "
            "search, so leave that out, as in optax.lbfgs(linesearch=None)."
        ) from None
    return update, state


def descend(objective: Objective, start: Point, optimizer: Any, steps: int, tol: float) -> Course:
    update, fresh = _proposer(optimizer, start.variables)
    here, state, reach = _evaluated(objective, start), fresh, _LONGEST
    values = [here.value]

    def ended(status: Status, message: str) -> Course:
        return Course(here.point, np.exp(values), status, message)

    while True:
        point = here.point
        steepest = point.allowed(-here.gradient)
        if -here.gradient @ steepest < tol / 50:
            if -here.gradient @ point.allowed(-here.gradient, guarded=False) > tol:
                return ended("invalid-shape", _HELD)
            return ended("converged", "The gradient promises no further gain within the limit.")
        if len(values) > steps:
            return ended("step-limit", f"Q was still falling after {steps} steps. Allow more steps.")
        progress.report(f"Shape step {len(values)}, Q = {np.exp(here.value):.6g}", (len(values) - 1) / steps)

        slope = -point.allowed(-_PROBE * here.gradient) / _PROBE
        proposal, state = update(slope, state, point.variables, value=here.value, grad=slope)
        step = point.allowed(np.nan_to_num(proposal, posinf=0, neginf=0))
        there, obstacle = _search(objective, here, step, reach)
        if there is None:
            there, obstacle = _search(objective, here, steepest, reach)
            state = fresh
        if there is None and obstacle is not None:
            return ended("invalid-shape", f"Q would fall further, but the next shape is not valid. {obstacle}")
        if there is None:
            return ended("stalled", "No step lowers Q: the mesh allows no finer change, or the bound has a kink here.")
        taken = point.movement(there.point.variables - point.variables)
        here, reach = there, float(np.clip(4 * taken, 8 * _SHORTEST, _LONGEST))
        values.append(here.value)
