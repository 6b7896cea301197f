"""optax over all the free coefficients, for any objective. A step costs N².

The variables are v = Lᵀ I, where LLᵀ = ν Xe + (1-ν) Xm. All directions then cost about the same energy, without
which a descent would need thousands of steps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from qopt.messages import progress
from qopt.model.dense import backward_solve, times
from qopt.model.induced import with_induced
from qopt.model.table_one import Pair
from qopt.runtime.arrays import Array, Block, Count, Flag, Matrix, Real
from qopt.runtime.programs import QUICKLY, program
from qopt.solver.characteristic import seed_modes
from qopt.solver.preconditioner import MARGIN, Preconditioner, precondition
from qopt.solver.problem import Problem

Point = Float[Array, "2 unknowns"]
"""The real and the imaginary parts of v."""

_MODES = 16
_STIR = 0.03
_STEPS_AT_A_TIME = 20
_QUIET_STEPS = 4
"""A run has settled after this many steps in a row that gain next to nothing."""


class Variables(NamedTuple):
    """The map from a point to its currents."""

    problem: Problem
    cholesky: Matrix
    preconditioner: Preconditioner

    @classmethod
    def whitened_at(cls, problem: Problem, nu: float = 0.5) -> "Variables":
        return cls(problem._replace(reduction=None), *precondition(problem, np.float64(nu), np.float64(MARGIN)))

    def free(self, point: Point) -> Block:
        """I = L⁻ᵀ v, once v is rid of what would radiate a forbidden wave."""
        real, imaginary = point
        v, normals = (real + 1j * imaginary)[:, None], self.preconditioner.normals
        return backward_solve(self.cholesky, v - normals @ (normals.conj().T @ v)) * self.problem.free[:, None]

    def currents(self, point: Point) -> Pair:
        """I, and M from eq. 17."""
        return with_induced(self.problem.system, self.problem.inverse_z, self.free(point))

    def point(self, free: Block) -> np.ndarray:
        """The point of unit length for one column of free coefficients."""
        v = np.asarray(times(self.cholesky, free))[:, 0]
        return np.stack([v.real, v.imag]) / np.linalg.norm(v)


def seed_from_modes(variables: Variables) -> np.ndarray:
    """Section V: the best electric and the best magnetic characteristic mode, mixed so that W^e = W^m.

    A little of the other modes is stirred in, since a descent could not leave the symmetry class of those two.
    """
    problem = variables.problem
    whitened = variables.preconditioner.admissible(times(variables.cholesky, seed_modes(problem, _MODES)) + 0j)
    whitened = whitened / np.maximum(np.linalg.norm(whitened, axis=0), 1e-300)
    modes = np.asarray(backward_solve(variables.cholesky, whitened) * problem.free[:, None])
    source = problem.source_of(with_induced(problem.system, problem.inverse_z, modes))
    w_e, w_m = np.asarray(source.energies)
    power = np.linalg.norm(problem.goal.counted @ source.waves, axis=0) ** 2
    inverse_q = power / np.maximum(np.maximum(w_e, w_m), 1e-300)

    mix = _STIR * np.random.default_rng(0).normal(size=(_MODES, 2)) @ [1, 1j] / np.sqrt(_MODES)
    for kind in (w_e > w_m, w_m > w_e):
        if kind.any():  # Modes of equal length store about equal energies.
            mix[np.argmax(inverse_q * kind)] += 1
    return variables.point(modes @ mix[:, None])


Objective = Callable[[Variables, Any, Point], tuple[Real, Real]]
"""From the variables, any settings and a point: the value to minimise, and the value to record."""


class _Loop(NamedTuple):
    steps: Count
    point: Point
    value: Real
    """The minimised value before the last step."""
    quiet_steps: Count
    finite: Flag
    best_point: Point
    best: Real
    """The lowest recorded value."""
    history: Float[Array, " room"]
    optimiser_state: list[Array]
    """Its leaves alone, since a program that names optax's classes could not be stored."""


def _optax(optimiser: Any) -> Any:
    import optax

    return optax.lbfgs(memory_size=30) if optimiser is None else optax.with_extra_args_support(optimiser)


@program(static_argnums=0)
def _initial_state(optimiser: Any, point: Point) -> list[Array]:
    return jax.tree.leaves(_optax(optimiser).init(point))


@program(static_argnums=(0, 1), compiler_options=QUICKLY)
def _some_steps(
    optimiser: Any,
    objective: Objective,
    variables: Variables,
    settings: Any,
    least_gain: Real,
    most: Count,
    loop: _Loop,
) -> _Loop:
    optimiser = _optax(optimiser)
    state_tree = jax.tree.structure(jax.eval_shape(optimiser.init, loop.point))

    @jax.jit
    def evaluate(point: Point) -> tuple[Real, Real]:
        return objective(variables, settings, point)

    def step(loop: _Loop) -> _Loop:
        (value, recorded), gradient = jax.value_and_grad(evaluate, has_aux=True)(loop.point)
        state = jax.tree.unflatten(state_tree, loop.optimiser_state)
        updates, state = optimiser.update(
            gradient, state, loop.point, value=value, grad=gradient, value_fn=lambda point: evaluate(point)[0]
        )
        finite = jnp.isfinite(value) & jnp.isfinite(updates).all()
        quiet = jnp.abs(value - loop.value) <= least_gain * jnp.abs(value)
        return _Loop(
            steps=loop.steps + 1,
            point=jnp.where(finite, loop.point + updates, loop.point),
            value=value,
            quiet_steps=jnp.where(quiet, loop.quiet_steps + 1, 0),
            finite=finite,
            best_point=jnp.where(recorded < loop.best, loop.point, loop.best_point),
            best=jnp.fmin(recorded, loop.best),
            history=jnp.asarray(loop.history).at[loop.steps].set(recorded),
            optimiser_state=jax.tree.leaves(state),
        )

    def going(loop: _Loop) -> Flag:
        return (loop.steps < most) & (loop.quiet_steps < _QUIET_STEPS) & loop.finite

    return jax.lax.while_loop(going, step, loop)


class Run(NamedTuple):
    """The steps of one optimiser on one objective."""

    last_point: np.ndarray
    best_point: np.ndarray
    history: np.ndarray
    """The recorded value at the start and after each step."""
    settled: bool
    """Whether it ended because the steps gained next to nothing."""
    finite: bool


def run(
    objective: Objective,
    variables: Variables,
    settings: Any,
    start: np.ndarray,
    optimiser: Any,
    least_gain: float,
    most_steps: int,
) -> Run:
    """Step until the relative gain of a step stays below `least_gain`. The optimiser None is L-BFGS."""
    never, far = np.int32(0), np.float64(np.inf)
    state = _initial_state(optimiser, start)
    loop = _Loop(never, start, far, never, np.True_, start, far, np.zeros(_STEPS_AT_A_TIME), state)
    history: list[float] = []
    while len(history) < most_steps and loop.quiet_steps < _QUIET_STEPS and loop.finite:
        progress.report("Optimising", len(history) / most_steps)
        most = np.int32(min(_STEPS_AT_A_TIME, most_steps - len(history)))
        loop = jax.device_get(
            _some_steps(optimiser, objective, variables, settings, np.float64(least_gain), most, loop)
        )
        history += loop.history[: loop.steps].tolist()
        loop = loop._replace(steps=never)
    last, best = (np.asarray(point / np.linalg.norm(point)) for point in (loop.point, loop.best_point))
    return Run(last, best, np.array(history), bool(loop.quiet_steps >= _QUIET_STEPS), bool(loop.finite))
