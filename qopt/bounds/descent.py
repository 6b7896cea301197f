"""Section IV of the paper: max(W^e, W^m)/P minimised over the current with optax.

The optimum sits on the kink W^e = W^m, where gradient methods stall. So the maximum is smoothed, in stages of
falling temperature T, on coefficients scaled to unit energy:

    T log(ν exp(Q_e/T) + (1-ν) exp(Q_m/T))

With the dual's ν as the weight, the smoothed problem has the same minimiser as the true one.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt.bounds.dual import Goal, Small, maximise
from qopt.errors import InputError
from qopt.programs import program
from qopt.threads import in_background
from qopt.tracing import Array, pad

_TEMPERATURES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_STEPS = 400
"""At most, at each temperature."""

CLOSE = 1e-8
"""The descent ends when it is this close to the dual's value."""

_SURPLUS = 2e-9
"""The descent aims this far above a required directivity, so that it ends on the right side."""


class Target(NamedTuple):
    """The optimum of the dual, which the descent is to reach from above."""

    value: float
    nu: float
    price: float
    margin: float


class _Landscape(NamedTuple):
    """The problem in real variables v: the real parts of the scaled coefficients, then their imaginary parts."""

    stored: Array
    """4ωW^e and 4ωW^m, over the dual's value, are these two rows times v²."""
    counted: Array
    """2P is |counted v|²."""
    beam: Array | None
    weights: Array
    """ν and 1 - ν."""
    price: Array

    def measures(self, v: Array) -> tuple[Array, Array]:
        """(Q_e, Q_m) over the dual's value, and the relative shortfall of the beam."""
        power = jnp.sum((self.counted @ v) ** 2)
        shortfall = jnp.zeros(()) if self.beam is None else jnp.log(power / jnp.sum((self.beam @ v) ** 2))
        return self.stored @ v**2 / power, shortfall

    def smooth(self, v: Array, temperature: Array) -> Array:
        ratios, shortfall = self.measures(v)
        value = temperature * jax.nn.logsumexp(ratios / temperature + jnp.log(self.weights))
        if self.beam is not None:  # an augmented Lagrangian
            value += temperature / 2 * jnp.maximum(self.price + (shortfall + _SURPLUS) / temperature, 0) ** 2
        return value

    def attained(self, v: Array) -> Array:
        """The true objective over the dual's value; infinite while the beam falls short."""
        ratios, shortfall = self.measures(v)
        return jnp.where((shortfall <= 0) & jnp.isfinite(ratios).all(), ratios.max(), jnp.inf)


class _Course(NamedTuple):
    """The steps at one temperature."""

    count: Array
    point: Array
    best: Array
    history: Array
    """The true objective at the start and after each step."""
    smoothed: Array
    """The smoothed objective before the last step."""
    going: Array


@program(static_argnums=0, compiler_options={"xla_cpu_use_fusion_emitters": False})
def _stage(optimiser: Any, land: _Landscape, start: Array, temperature: Array) -> _Course:
    """Steps until the dual's value is reached, or nothing changes any more. The optimiser None is L-BFGS."""
    import optax

    optimiser = optax.lbfgs(memory_size=20) if optimiser is None else optax.with_extra_args_support(optimiser)
    objective = partial(land.smooth, temperature=temperature)

    def step(carry: tuple[_Course, Any]) -> tuple[_Course, Any]:
        (count, v, best, history, before, _), state = carry
        value, gradient = jax.value_and_grad(objective)(v)
        updates, state = optimiser.update(gradient, state, v, value=value, grad=gradient, value_fn=objective)
        moved = optax.apply_updates(v, updates)
        attained, finite = land.attained(moved), jnp.isfinite(moved).all()
        best = jnp.where(attained < history.min(), moved, best)
        going = finite & (jnp.abs(value - before) > 1e-15) & (attained > 1 + CLOSE) & (count + 1 < _STEPS)
        history = history.at[count + 1].set(attained)
        return _Course(count + 1, jnp.where(finite, moved, v), best, history, value, going), state

    history = jnp.full(1 + _STEPS, jnp.inf).at[0].set(land.attained(start))
    first = _Course(0, start, start, history, jnp.inf, history[0] > 1 + CLOSE)
    return jax.lax.while_loop(lambda carry: carry[0].going, step, (first, optimiser.init(start)))[0]


def _as_real(rows: np.ndarray, width: int) -> np.ndarray:
    """A real (2 width, 2 width) matrix with the same |rows x|², whatever the number of rows."""
    square = np.zeros((width, width), complex)
    triangle = np.linalg.qr(rows, mode="r")
    square[: len(triangle), : rows.shape[1]] = triangle
    return np.block([[square.real, -square.imag], [square.imag, square.real]])


class _Run:
    """The best point so far, and the objective along the way."""

    def __init__(self, small: Small, goal: Goal, target: Target, width: int, seed: np.ndarray) -> None:
        value, nu, price, margin = target
        self.scale, self.width = np.maximum(small.diagonal(nu), margin) ** -0.5, width
        # Like the dual, count a trace of each energy in the other.
        share = margin + (1 - 2 * margin) * small.share
        nu = min(max((nu - margin) / (1 - 2 * margin), 1e-12), 1 - 1e-12)
        stored = np.tile(pad(np.column_stack([share, 1 - share]) * self.scale[:, None] ** 2 / value, width).T, 2)
        waves = small.waves * self.scale
        beam = None if goal.beam is None else _as_real(goal.beam @ waves, width)
        counted = _as_real(goal.counted @ waves, width)
        self.land = _Landscape(stored, counted, beam, np.array([nu, 1 - nu]), np.float64(price))
        self.best, self.history = self.variables(seed), list[float]()

    def variables(self, coefficients: np.ndarray) -> np.ndarray:
        scaled = pad(coefficients / self.scale, self.width)
        return np.concatenate([scaled.real, scaled.imag])

    def coefficients(self) -> np.ndarray:
        real, imaginary = self.best.reshape(2, -1)[:, : len(self.scale)]
        return np.asarray(self.scale * (real + 1j * imaginary))

    @property
    def excess(self) -> float:
        """How far the best point is above the dual's value."""
        return min(self.history, default=np.inf) - 1

    def descend(self, optimiser: Any, v: np.ndarray) -> None:
        """Go through the temperatures until the dual's value is reached."""
        for temperature in _TEMPERATURES:
            if self.excess <= CLOSE:
                return
            course = jax.device_get(_stage(optimiser, self.land, v / np.linalg.norm(v), np.float64(temperature)))
            v, values = course.point, course.history[: course.count + 1]
            if values.min() - 1 < self.excess:
                self.best = course.best
            self.history += list(values if values[0] - 1 < self.excess else values[1:])


class Descent(NamedTuple):
    vector: np.ndarray
    history: np.ndarray
    """The objective at the seed and after each step; steps that miss a required directivity are left out."""
    shortfall: float
    """How far above the dual's value the caller's own optimiser ended, or 0."""


def descend(small: Small, goal: Goal, target: Target, width: int, seed: np.ndarray, optimiser: Any = None) -> Descent:
    """Minimise from a seed, in a subspace of up to `width` vectors. L-BFGS finishes what an optimiser leaves."""
    if optimiser is not None and not (hasattr(optimiser, "init") and hasattr(optimiser, "update")):
        raise InputError(f"optimizer must be an optax optimiser such as optax.adam(1e-2), not {optimiser!r}.")
    run, shortfall = _Run(small, goal, target, width, seed), 0.0
    if optimiser is not None:
        run.descend(optimiser, run.best)
        shortfall = run.excess
    run.descend(None, run.best)
    if run.excess > 10 * CLOSE:
        # Two nearly equal modes leave a saddle too flat to slide off. The dual knows which of them is lower.
        run.descend(None, run.variables(maximise(small, goal, target.margin, 1e-12).vector))
    values = target.value * np.array(run.history)
    return Descent(run.coefficients(), values[np.isfinite(values)], shortfall)


@cache
def prepare_descent(width: int, beam: bool) -> None:
    """Load or compile L-BFGS on a spare core, while the meshes are solved."""
    v, square, number = np.zeros(2 * width), np.zeros((2 * width, 2 * width)), np.float64(0)
    land = _Landscape(np.stack([v, v]), square, square if beam else None, np.zeros(2), number)
    in_background(partial(_stage.prepare, None, land, v, number))
