"""The currents that a user's objective is given at each step: everything about them, as JAX arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from qopt.bounds.size import Size
from qopt.inputs import checks
from qopt.inputs.units import ETA0, SPEED_OF_LIGHT
from qopt.model.currents import unit_directions
from qopt.model.energies import Energies, energies_of
from qopt.model.layout import Layout
from qopt.model.system import InMedium, System, column_products, loss_slope, waves_in
from qopt.model.table_one import Pair, radiated_waves
from qopt.operators import waves
from qopt.operators.basis import basis_of, reference_values
from qopt.refinement.domain import Domain
from qopt.refinement.systems import to_one_watt
from qopt.runtime.arrays import Array, Real, Vector
from qopt.runtime.sparse import sparse_times


@dataclass(frozen=True, eq=False)
class Setting:
    """Where the currents flow."""

    domain: Domain
    layout: Layout
    size: Size


class TrialCurrents:
    """What the objective of `optimize_currents` is given: currents that radiate 1 W, in SI units.

    Its members mirror those of `Currents` and `Energies`, and JAX can differentiate them all. Directions and points
    must be plain numbers.
    """

    def __init__(self, setting: Setting, system: System, currents: Pair, rounding: Real | None = None) -> None:
        self._rounding = rounding
        scale = to_one_watt(radiated_waves(system.air.s, system.air.seen(currents)), setting.domain.ground)
        self._setting, self._system, self._currents = setting, system, currents.map(lambda block: scale * block)

    @cached_property
    def _media(self) -> list[InMedium]:
        return self._system.applied_to(self._currents)

    @cached_property
    def _plain(self) -> tuple[Vector, Vector]:
        """The coefficients of J and of M/η0 that radiate in the air."""
        functions = self._setting.layout.plain_in_air
        j, m = (
            jnp.zeros(functions.shape[0], complex) if block is None else sparse_times(functions, block[:, 0])
            for block in self._currents
        )
        return j, m

    @property
    def electric(self) -> Vector:
        """The coefficients of J, in A."""
        return self._plain[0]

    @property
    def magnetic(self) -> Vector:
        """The coefficients of M, in V."""
        return ETA0 * self._plain[1]

    @cached_property
    def energies(self) -> Energies:
        """Table I: the stored energies in J and the power in W."""
        size = self._setting.size
        return energies_of(self._media, size.k * SPEED_OF_LIGHT / size.metres_per_unit, self._setting.domain.ground)

    @property
    def efficiency(self) -> Real:
        """The radiated over the accepted power, with the loss in the metal and in the bodies."""
        lost = column_products(self._currents, loss_slope(self._system, self._currents, self._media))[0]
        return 1 / (1 + lost / jnp.linalg.norm(waves_in(self._media)) ** 2)

    @property
    def areas(self) -> np.ndarray:
        """Those of the faces, in m², with which a sum over `density` is an integral."""
        return np.asarray(self._setting.layout.mesh.areas * self._setting.size.metres_per_unit**2)

    @property
    def q_e(self) -> Real:
        """2ω W^e / P."""
        return self.energies.q_e

    @property
    def q_m(self) -> Real:
        """2ω W^m / P."""
        return self.energies.q_m

    @property
    def q(self) -> Real:
        """Eq. 1, the larger of the two. Its kink, where they are equal, is rounded off for part of a descent."""
        if self._rounding is None:
            return self.energies.q
        # max(a, b) = (a + b)/2 + |a - b|/2, and |x| is the limit of √(x² + w²) as w goes to 0.
        mean, half = (self.q_e + self.q_m) / 2, (self.q_e - self.q_m) / 2
        return mean + jnp.hypot(half, self._rounding * mean)

    def density(self, uv: Any = (1 / 3, 1 / 3)) -> tuple[np.ndarray, Array, Array]:
        """The currents at points of each face.

        Args:
            uv: Points (..., 2) of the reference triangle; by default its middle.

        Returns:
            The positions, J in A/m and M in V/m, each of shape (faces, ..., 3).

        Example:
            The least mean square of J that radiates 1 W:

            >>> def mean_square(currents):
            ...     _, j, _ = currents.density()
            ...     return (j * j.conj()).real.mean()
            >>> plate = qopt.shapes.plate(divisions=1)
            >>> found = qopt.optimize_currents(plate, ka=0.5, objective=mean_square, as_meshed=True)
            >>> bool(found.value < found.history[0])
            True
        """
        mesh, order, points = self._setting.layout.mesh, self._setting.layout.order, np.reshape(uv, (-1, 2))
        basis, (values, _) = basis_of(mesh, order), reference_values(order, points)
        jacobian = np.linalg.norm(mesh.normals(points), axis=-1) * self._setting.size.metres_per_unit
        functions = np.einsum("pba,tpac,tb,tp->tpbc", values, mesh.tangents(points), basis.signs, 1 / jacobian)
        shape = (len(mesh.faces), *np.shape(uv)[:-1], 3)
        j, m = (
            jnp.einsum("tpbc,tb->tpc", functions, sparse_times(basis.to_dofs, coefficients)[basis.dofs]).reshape(shape)
            for coefficients in (self.electric, self.magnetic)
        )
        return mesh.points(points).reshape(shape), j, m

    def far_field(self, directions: Any) -> Array:
        """r exp(jkr) E in V, with its phase referred to the origin.

        Args:
            directions: Vectors of any length, shape (..., 3).

        Returns:
            The field along each, in the same shape.

        Raises:
            InputError: A direction is zero or malformed.

        Example:
            A low Q, with a null along z:

            >>> def with_null(currents):
            ...     e = currents.far_field([0, 0, 1])
            ...     return currents.q_e + currents.q_m + 100 * (e * e.conj()).real.sum()
            >>> plate = qopt.shapes.plate(divisions=1)
            >>> found = qopt.optimize_currents(plate, ka=0.5, objective=with_null, as_meshed=True)
            >>> round(float(found.optimum.directivity([0, 0, 1])), 2)
            0.0
        """
        units, size = unit_directions(directions), self._setting.size
        amplitudes = radiated_waves(self._system.air.s, self._system.air.seen(self._currents))[:, 0]
        patterns = waves.patterns(waves.l_max_for(size.ka), units)[..., : len(amplitudes)]
        is_seen = (units[:, 2:] >= -1e-12) | (not self._setting.domain.ground)
        from_centre = np.exp(1j * size.k * units @ self._setting.domain.centre)[:, None] * is_seen
        return jnp.reshape(-1j * ETA0 * from_centre * (patterns @ amplitudes), np.shape(directions))

    def directivity(self, directions: Any, polarization: Any = None) -> Array:
        """The directivity along some directions, as a ratio.

        Args:
            directions: Vectors of any length, shape (..., 3).
            polarization: "x", "y", "z" or a vector such as (1, 1j, 0). With one, the directivity is the partial one.

        Returns:
            One value for each direction.

        Raises:
            InputError: A direction or the polarization is zero or malformed.

        Example:
            The best partial gain for the stored energy, which makes a plate an electric dipole:

            >>> def per_gain(currents):
            ...     return (currents.q_e + currents.q_m) / currents.directivity([0, 0, 1], "x")
            >>> plate = qopt.shapes.plate(divisions=1)
            >>> found = qopt.optimize_currents(plate, ka=0.5, objective=per_gain, as_meshed=True)
            >>> round(float(found.optimum.directivity([0, 0, 1])), 1)
            1.5
        """
        field = self.far_field(directions)
        if polarization is not None:
            field = field @ np.conj(checks.vector("polarization", polarization))[:, None]
        return 4 * np.pi * (field * field.conj()).real.sum(axis=-1) / (2 * ETA0)
