"""The objective of Section IV, max(Q_e, Q_m), made smooth for optax.

The optimum sits on the kink Q_e = Q_m, where gradient methods stall. So they minimise

    T log(ν exp(Q_e/T) + (1-ν) exp(Q_m/T))

at falling temperatures T. If ν is the Lagrange multiplier of the kink, the minimiser is the true one at any T.
A required directivity adds an augmented Lagrangian, with a multiplier of its own.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from qopt.errors import InputError
from qopt.runtime.arrays import Array, Real

_SURPLUS = 2e-9
"""A descent aims this far above a required directivity, so that it ends on the right side."""


class Ratios(NamedTuple):
    """What the objective needs to know of a current."""

    q: Float[Array, " 2"]
    """Q_e and Q_m, over a value near the optimum."""
    shortfall: Real | None
    """The logarithm of the required directivity over its own, if one is required."""

    @classmethod
    def of(cls, energies: Float[Array, " 2"], power: Real, beam: Real | None, margin: Real) -> "Ratios":
        """A `margin` of each energy is counted in the other, so that no current is free of cost."""
        mixed = (1 - margin) * energies + margin * energies[::-1]
        return cls(mixed / power, None if beam is None else jnp.log(power / beam))

    @property
    def objective(self) -> Real:
        """max(Q_e, Q_m), or infinity while the beam falls short."""
        admissible = jnp.isfinite(self.q).all()
        if self.shortfall is not None:
            admissible &= self.shortfall <= 0
        return jnp.where(admissible, self.q.max(), jnp.inf)


class SmoothMaximum(NamedTuple):
    temperature: Real
    nu: Real
    beam_multiplier: Real

    def __call__(self, ratios: Ratios) -> Real:
        value = self.temperature * jax.nn.logsumexp(self._exponents(ratios))
        return value + self.temperature / 2 * self._multiplier_at(ratios) ** 2

    def with_multipliers_at(self, ratios: Ratios) -> "SmoothMaximum":
        """The method of multipliers: at a minimiser, the slopes of the smooth function are better multipliers."""
        return self._replace(nu=jax.nn.softmax(self._exponents(ratios))[0], beam_multiplier=self._multiplier_at(ratios))

    def _exponents(self, ratios: Ratios) -> Float[Array, " 2"]:
        return ratios.q / self.temperature + jnp.log(jnp.array([self.nu, 1 - self.nu]))

    def _multiplier_at(self, ratios: Ratios) -> Real:
        if ratios.shortfall is None:
            return jnp.zeros(())
        return jnp.maximum(self.beam_multiplier + (ratios.shortfall + _SURPLUS) / self.temperature, 0)


class Descent(NamedTuple):
    """Where an optax run ended."""

    vector: np.ndarray
    history: np.ndarray
    """The objective at the seed and after each step; steps that miss a required directivity are left out."""
    own_optimiser_reached: float | None = None
    """The objective at which the caller's own optimiser ended, if one was given."""


def require_optimiser(optimiser: Any) -> None:
    if optimiser is not None and not (hasattr(optimiser, "init") and hasattr(optimiser, "update")):
        raise InputError(f"optimizer must be an optax optimiser such as optax.adam(1e-2), not {optimiser!r}.")
