"""The currents that a boundary condition ties to the free ones.

    eq. 17, no field inside a closed surface:     Z m = (N/2 - K) I
    no tangential E on passive metal:             Z I = 0,   tested there

Eq. 15a, Z I = (K - N/2) m, is the dual of eq. 17. It gives J on a whole structure from an M that is free on the
antenna and zero on the metal, and is solved as eq. 17 of the system `by_duality`.

Here Z = R + j(Xm - Xe), and N/2 - K = W - j Ki.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax

from qopt.arrays import Block
from qopt.energy.dense import transpose_times
from qopt.energy.impedance import InverseZ, invert_z
from qopt.energy.system import System
from qopt.energy.table_one import Current, MatrixName, Pair
from qopt.tracing import is_traced

Combination = Sequence[tuple[complex, MatrixName]]
"""A sum of real matrices, each with its factor."""

Z: Combination = (1, "r"), (1j, "xm"), (-1j, "xe")
HALF_N_MINUS_K: Combination = (1, "w"), (-1j, "ki")


class Side(NamedTuple):
    """One summand of a condition whose sum is zero: sign · matrices · current."""

    sign: int
    matrices: Combination
    current: Current


EQ_17 = Side(+1, Z, "m"), Side(-1, HALF_N_MINUS_K, "j")
ON_PASSIVE_METAL = (Side(+1, Z, "j"),)


def condition_of(system: System) -> Sequence[Side]:
    """The condition that ties this system's currents, which is empty if all of them are free."""
    return EQ_17 if system.coupled else () if system.passive is None else ON_PASSIVE_METAL


def inverse_for(system: System) -> InverseZ | None:
    """Z⁻¹ on the coefficients that the condition determines, if there are any."""
    induced = system.used if system.coupled else system.passive
    return None if induced is None else invert_z(system, induced)


def _times(system: System, matrices: Combination, block: Block) -> Block:
    first, *rest = (factor * system.times(name, block) for factor, name in matrices)
    return sum(rest, first)


def _solve(system: System, inverse_z: InverseZ, block: Block) -> Block:
    """Z⁻¹ times a block. JAX differentiates the equation, and not the factorisation."""
    if not is_traced(system, block):
        return inverse_z.times(block)
    times_z = partial(_times, system, Z)
    return jax.lax.custom_linear_solve(times_z, block + 0j, lambda _, right: inverse_z.times(right), symmetric=True)


def magnetic_current(system: System, inverse_z: InverseZ, electric: Block) -> Block:
    """Eq. 17: m = Z⁻¹ (N/2 - K) I."""
    return _solve(system, inverse_z, _times(system, HALF_N_MINUS_K, electric))


def with_induced(system: System, inverse_z: InverseZ | None, free: Block) -> Pair:
    """All the currents that go with some free coefficients."""
    if inverse_z is None:
        return Pair(free)
    if system.coupled:
        return Pair(free, magnetic_current(system, inverse_z, free))
    return Pair(free - _solve(system, inverse_z, _times(system, Z, free)))


def multiplier(system: System, inverse_z: InverseZ, slopes: Pair) -> Block:
    """The Lagrange multiplier λ of the condition: it cancels a function's slope along the induced currents."""
    return -inverse_z.adjoint_times(slopes.j if slopes.m is None else slopes.m)


def slope_of_condition(system: System, multipliers: Block) -> Block:
    """What λᴴ times the condition adds to a slope by the electric current: -(N/2 - K)ᴴ λ, or Zᴴ λ."""
    if system.w is None:
        return _times(system, Z, multipliers.conj()).conj()
    return -transpose_times(system.w, multipliers) - 1j * system.times("ki", multipliers)
