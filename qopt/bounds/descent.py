"""Section IV of the paper: max(W^e, W^m)/P minimised over the current with optax.

The optimum sits on the kink W^e = W^m, where gradient methods stall. So the maximum is smoothed by a weighted
log-sum-exp, in stages of falling temperature, on coefficients scaled to unit energy. With the dual's ν as the
weight, the smoothed problem has the same minimiser as the true one.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt.bounds.dual import Dual, Goal, Small, maximise
from qopt.errors import InputError
from qopt.tracing import Array

_TEMPERATURES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_STEPS = 400
"""At most, at each temperature."""

CLOSE = 1e-8
"""The descent ends when it is this close to the dual's value."""

_SURPLUS = 2e-9
"""The descent aims this far above a required directivity, so that it ends on the right side."""


class _Landscape(NamedTuple):
    """The problem in real variables v, which stand for the coefficients scale * (v[0] + j v[1])."""

    scale: Array
    share: Array
    counted: Array
    beam: Array | None
    target: Array
    nu: Array
    price: Array

    def measures(self, v: Array) -> tuple[Array, Array]:
        """(Q_e, Q_m) over the dual's value, and the relative shortfall of the beam."""
        x = self.scale * jax.lax.complex(v[0], v[1])

        def squared(y: Array) -> Array:
            return y.real**2 + y.imag**2

        power = squared(self.counted @ x).sum()
        ratios = jnp.stack([self.share, 1 - self.share]) @ squared(x) / (power * self.target)
        return ratios, jnp.zeros(()) if self.beam is None else jnp.log(power / squared(self.beam @ x).sum())

    def smooth(self, v: Array, temperature: Array) -> Array:
        ratios, shortfall = self.measures(v)
        value = temperature * jax.nn.logsumexp(ratios / temperature + jnp.log(jnp.stack([self.nu, 1 - self.nu])))
        if self.beam is not None:  # an augmented Lagrangian
            value += temperature / 2 * jnp.maximum(self.price + (shortfall + _SURPLUS) / temperature, 0) ** 2
        return value

    def attained(self, v: Array) -> Array:
        """The true objective over the dual's value; infinite while the beam falls short."""
        ratios, shortfall = self.measures(v)
        return jnp.where(shortfall <= 0, ratios.max(), jnp.inf)


@cache
def _lbfgs() -> Any:
    import optax

    return optax.lbfgs(memory_size=20)


@partial(jax.jit, static_argnums=0)
def _stage(optimiser: Any, land: _Landscape, start: Array, temperature: Array) -> tuple[Array, ...]:
    """Steps at one temperature. Returns the last point, the best one, and the objective after each step."""
    import optax

    optimiser, objective = (
        optax.with_extra_args_support(optimiser),
        partial(land.smooth, temperature=temperature),
    )

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, v, state, best, history, before, _ = carry
        value, gradient = jax.value_and_grad(objective)(v)
        updates, state = optimiser.update(gradient, state, v, value=value, grad=gradient, value_fn=objective)
        moved = optax.apply_updates(v, updates)
        attained = land.attained(moved)
        better = attained < jnp.minimum(history.min(), land.attained(start))
        going = (jnp.abs(value - before) > 1e-15) & (attained > 1 + CLOSE) & jnp.isfinite(moved).all()
        moved = jnp.where(jnp.isfinite(moved).all(), moved, v)
        history = history.at[count].set(jnp.where(jnp.isnan(attained), jnp.inf, attained))
        return (
            count + 1,
            moved,
            state,
            jnp.where(better, moved, best),
            history,
            value,
            going & (count + 1 < _STEPS),
        )

    carry = 0, start, optimiser.init(start), start, jnp.full(_STEPS, jnp.inf), jnp.inf, True
    count, last, _, best, history, _, _ = jax.lax.while_loop(lambda c: c[-1], step, carry)
    return last, best, history, count, land.attained(start)


class _Run:
    """The best point so far, and the objective along the way."""

    def __init__(self, land: _Landscape, seed: np.ndarray) -> None:
        self.land, self.history = land, list[float]()
        self.best = self.variables(seed)

    def variables(self, coefficients: np.ndarray) -> np.ndarray:
        scaled = coefficients / self.land.scale
        return np.stack([scaled.real, scaled.imag])

    def descend(self, optimiser: Any, v: np.ndarray) -> float:
        """Go through the temperatures until the dual's value is reached. Returns how far above it the best is."""
        for temperature in _TEMPERATURES:
            if min(self.history, default=np.inf) <= 1 + CLOSE:
                break
            v, best, values, count, first = jax.device_get(
                _stage(optimiser, self.land, v / np.linalg.norm(v), temperature)
            )
            if min(values.min(), first) < min(self.history, default=np.inf):
                self.best = best
            self.history += (
                [first, *values[:count]] if first < min(self.history, default=np.inf) else list(values[:count])
            )
        return min(self.history) - 1


class Descent(NamedTuple):
    vector: np.ndarray
    history: np.ndarray
    """The objective at the seed and after each step; steps that miss a required directivity are left out."""
    shortfall: float
    """How far above the dual's value the caller's own optimiser ended, or 0."""


def descend(small: Small, goal: Goal, dual: Dual, margin: float, seed: np.ndarray, optimiser: Any = None) -> Descent:
    """Minimise from a seed. If the caller's optimiser stops short, L-BFGS finishes its work."""
    if optimiser is not None and not (hasattr(optimiser, "init") and hasattr(optimiser, "update")):
        raise InputError(f"optimizer must be an optax optimiser such as optax.adam(1e-2), not {optimiser!r}.")
    share, waves, nu, target = (np.asarray(x) for x in (small.share, small.waves, dual.nu, dual.value))
    scale = np.maximum(nu * share + (1 - nu) * (1 - share), margin) ** -0.5
    # Like the dual, count a trace of each energy in the other.
    share, nu = margin + (1 - 2 * margin) * share, np.clip((nu - margin) / (1 - 2 * margin), 1e-12, 1 - 1e-12)
    beam = None if goal.beam is None else goal.beam @ waves
    land = _Landscape(scale, share, goal.counted @ waves, beam, target, nu, dual.price)
    run = _Run(land, seed)
    shortfall = 0.0 if optimiser is None else run.descend(optimiser, run.best)
    if run.descend(_lbfgs(), run.best) > 10 * CLOSE:
        # Two nearly equal modes leave a saddle too flat to slide off. The dual knows which of them is lower.
        run.descend(
            _lbfgs(), run.variables(np.asarray(maximise(small, goal, np.float64(margin), np.float64(1e-12)).vector))
        )
    best, history = run.best, run.history
    values = target * np.array(history)
    return Descent(scale * (best[0] + 1j * best[1]), values[np.isfinite(values)], shortfall)
