"""Table I in SI units, and eq. 1."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from qopt.inputs.units import ETA0
from qopt.model.system import InMedium
from qopt.model.table_one import W_E, W_M, Parts, radiated_power, stored_energy
from qopt.runtime.arrays import Array, Real


class Energies(NamedTuple):
    """Table I for one pair of currents.

    Each of the first three has the parts `j`, `m` and `coupled`, and their `total`.

    Attributes:
        w_e: The stored electric energy in J.
        w_m: The stored magnetic energy in J.
        power: The radiated power in W.
        omega: The angular frequency in rad/s.
    """

    w_e: Parts
    w_m: Parts
    power: Parts
    omega: Real

    @property
    def q_e(self) -> Array:
        """2ω W^e / P."""
        return 2 * self.omega * self.w_e.total / self.power.total

    @property
    def q_m(self) -> Array:
        """2ω W^m / P."""
        return 2 * self.omega * self.w_m.total / self.power.total

    @property
    def q(self) -> Array:
        """Eq. 1: 2ω max(W^e, W^m) / P."""
        return (self.q_e + self.q_m + jnp.abs(self.q_e - self.q_m)) / 2


def energies_of(media: Sequence[InMedium], omega: Real, ground: bool = False) -> Energies:
    """For one column of coefficients of J and of M/η0, in A. Over a ground plane, half belongs to the image."""

    def in_si(of_media: list[Parts], scale: Real) -> Parts:
        return Parts(*(ETA0 * scale / (1 + ground) * jnp.squeeze(sum(part)) for part in zip(*of_media, strict=True)))

    return Energies(
        w_e=in_si([stored_energy(W_E, each.currents, each.products) for each in media], 1 / (4 * omega)),
        w_m=in_si([stored_energy(W_M, each.currents, each.products) for each in media], 1 / (4 * omega)),
        power=in_si([radiated_power(media[0].medium.s, media[0].currents)], 1 / 2),
        omega=omega,
    )
