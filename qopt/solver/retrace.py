"""The default optax run: Section IV on the subspace of a finished search.

The search has already found the optimum, so this retraces it from the characteristic modes, in a few dozen
dimensions. It takes ν, the multiplier of a beam and the scale of its variables from the dual.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from qopt.runtime.arrays import Array, Count, Flag, Real
from qopt.runtime.programs import QUICKLY, program
from qopt.runtime.threads import in_background
from qopt.runtime.tracing import pad
from qopt.solver.dual import maximise_dual
from qopt.solver.ritz import RitzBasis
from qopt.solver.search import MeshBound
from qopt.solver.smoothing import Descent, Ratios, SmoothMaximum

_TEMPERATURES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_STEPS = 400
"""At most, at each temperature."""

_CLOSE = 1e-8
"""The descent ends when it is this close to the dual's value."""


class _Forms(NamedTuple):
    """Table I in real variables v: the real parts of the scaled coefficients, then their imaginary parts."""

    energies: Float[Array, "2 variables"]
    """4ωW^e and 4ωW^m, over the dual's value, are these two rows times v²."""
    counted: Float[Array, "variables variables"]
    """2P is |counted v|²."""
    beam: Float[Array, "variables variables"] | None
    margin: Real

    def ratios(self, v: Float[Array, " variables"]) -> Ratios:
        power = jnp.sum((self.counted @ v) ** 2)
        beam = None if self.beam is None else jnp.sum((self.beam @ v) ** 2)
        return Ratios.of(self.energies @ v**2, power, beam, self.margin)


class _Loop(NamedTuple):
    """The state of the steps at one temperature."""

    steps: Count
    point: Float[Array, " variables"]
    best_point: Float[Array, " variables"]
    history: Float[Array, " room"]
    """The true objective at the start and after each step, and infinity beyond."""
    smooth_value: Real
    """Before the last step."""
    going: Flag
    optimiser_state: Any


@program(static_argnums=0, compiler_options=QUICKLY)
def _at_one_temperature(optimiser: Any, forms: _Forms, smooth: SmoothMaximum, start: Array) -> _Loop:
    """Step until the dual's value is reached, or nothing changes any more. The optimiser None is L-BFGS."""
    import optax

    optimiser = optax.lbfgs(memory_size=20) if optimiser is None else optax.with_extra_args_support(optimiser)

    def objective(v: Array) -> Real:
        return smooth(forms.ratios(v))

    def step(loop: _Loop) -> _Loop:
        value, gradient = jax.value_and_grad(objective)(loop.point)
        updates, state = optimiser.update(
            gradient, loop.optimiser_state, loop.point, value=value, grad=gradient, value_fn=objective
        )
        moved = optax.apply_updates(loop.point, updates)
        attained = forms.ratios(moved).objective
        finite = jnp.isfinite(moved).all()
        changing = jnp.abs(value - loop.smooth_value) > 1e-15
        return _Loop(
            steps=loop.steps + 1,
            point=jnp.where(finite, moved, loop.point),
            best_point=jnp.where(attained < loop.history.min(), moved, loop.best_point),
            history=jnp.asarray(loop.history).at[loop.steps + 1].set(attained),
            smooth_value=value,
            going=finite & changing & (attained > 1 + _CLOSE) & (loop.steps + 1 < _STEPS),
            optimiser_state=state,
        )

    at_start = forms.ratios(start).objective
    history = jnp.full(1 + _STEPS, jnp.inf).at[0].set(at_start)
    first = _Loop(0, start, start, history, jnp.inf, at_start > 1 + _CLOSE, optimiser.init(start))
    # Without the state in its result, a stored program runs without importing optax.
    return jax.lax.while_loop(lambda loop: loop.going, step, first)._replace(optimiser_state=None)


def _as_real(rows: np.ndarray, width: int) -> np.ndarray:
    """A real (2 width, 2 width) matrix with the same |rows x|², whatever the number of rows."""
    square = np.zeros((width, width), complex)
    triangle = np.linalg.qr(rows, mode="r")
    square[: len(triangle), : rows.shape[1]] = triangle
    return np.block([[square.real, -square.imag], [square.imag, square.real]])


class _Descent:
    """The best point so far, and the objective along the way."""

    def __init__(self, bound: MeshBound, ritz: RitzBasis, width: int, seed: np.ndarray) -> None:
        goal, margin = bound.problem.goal, float(bound.search.preconditioner.margin)
        self.width = width
        self.scale = np.maximum(ritz.weighted_energy(bound.nu), margin) ** -0.5
        shares = np.column_stack([ritz.share, 1 - ritz.share])
        energies = np.tile(pad(shares * self.scale[:, None] ** 2 / bound.value, width).T, 2)
        waves = ritz.waves * self.scale
        beam = None if goal.beam is None else _as_real(goal.beam @ waves, width)
        self.forms = _Forms(energies, _as_real(goal.counted @ waves, width), beam, np.float64(margin))
        # The margin is already in the energies, so it is taken out of the dual's ν.
        self.nu = np.clip((bound.nu - margin) / (1 - 2 * margin), 1e-12, 1 - 1e-12)
        self.beam_multiplier = np.float64(bound.search.iterate.beam_multiplier)
        self.best_point, self.history = self.variables(seed), list[float]()

    def variables(self, coordinates: np.ndarray) -> np.ndarray:
        scaled = pad(coordinates / self.scale, self.width)
        return np.concatenate([scaled.real, scaled.imag])

    def best_coordinates(self) -> np.ndarray:
        real, imaginary = self.best_point.reshape(2, -1)[:, : len(self.scale)]
        return np.asarray(self.scale * (real + 1j * imaginary))

    @property
    def excess(self) -> float:
        """How far the best point is above the dual's value."""
        return min(self.history, default=np.inf) - 1

    def cool(self, optimiser: Any, point: np.ndarray) -> None:
        """Go through the temperatures until the dual's value is reached."""
        for temperature in _TEMPERATURES:
            if self.excess <= _CLOSE:
                return
            smooth = SmoothMaximum(np.float64(temperature), self.nu, self.beam_multiplier)
            loop = jax.device_get(_at_one_temperature(optimiser, self.forms, smooth, point / np.linalg.norm(point)))
            point, values = loop.point, loop.history[: loop.steps + 1]
            if values.min() - 1 < self.excess:
                self.best_point = loop.best_point
            starts_lower = values[0] - 1 < self.excess
            self.history += list(values if starts_lower else values[1:])


def retrace(bound: MeshBound, ritz: RitzBasis, width: int, seed: np.ndarray, optimiser: Any = None) -> Descent:
    """Minimise from a seed, in a subspace of up to `width` vectors. L-BFGS finishes what an optimiser leaves."""
    descent, reached = _Descent(bound, ritz, width, seed), None
    if optimiser is not None:
        descent.cool(optimiser, descent.best_point)
        reached = bound.value * (1 + descent.excess)
    descent.cool(None, descent.best_point)
    if descent.excess > 10 * _CLOSE:
        # Two nearly equal modes leave a saddle too flat to slide off. The dual knows which of them is lower.
        dual = maximise_dual(ritz, bound.problem.goal, float(descent.forms.margin), 1e-12)
        descent.cool(None, descent.variables(dual.vector))
    values = bound.value * np.array(descent.history)
    return Descent(descent.best_coordinates(), values[np.isfinite(values)], reached)


@cache
def prepare_retrace(width: int, beam: bool) -> None:
    """Load or compile L-BFGS on a spare core, while the meshes are solved."""
    v, square, number = np.zeros(2 * width), np.zeros((2 * width, 2 * width)), np.float64(0)
    forms = _Forms(np.stack([v, v]), square, square if beam else None, number)
    in_background(partial(_at_one_temperature.prepare, None, forms, SmoothMaximum(number, number, number), v))
