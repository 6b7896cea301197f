"""The currents that the boundary conditions tie to the free ones.

    eq. 15a, tested with an induced J:     Z I + (N/2 - K)ᵀ m = 0
    eq. 17,  tested with an induced M:     Z m - (N/2 - K) I  = 0

Here Z = R + j(Xm - Xe), and N/2 - K = W - j Ki. Each left side is summed over the media.

In air, eq. 17 leaves no field inside a closed surface. Eq. 15a leaves no tangential E on passive metal, and no field
inside an antenna volume whose M is free. On a bare face between two media the sums say that E and H are continuous.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax

from qopt.model.impedance import InverseZ
from qopt.model.system import InMedium, System, summed
from qopt.model.table_one import Current, MatrixName, Pair
from qopt.model.unknowns import Unknowns
from qopt.runtime.arrays import Rows
from qopt.runtime.tracing import is_traced

Combination = Sequence[tuple[complex, MatrixName]]
"""A sum of real matrices, each with its factor."""

Z: Combination = (1, "r"), (1j, "xm"), (-1j, "xe")
HALF_N_MINUS_K: Combination = (1, "w"), (-1j, "ki")
ITS_TRANSPOSE: Combination = (1, "w_t"), (-1j, "ki")


class Side(NamedTuple):
    """One summand of a condition whose sum is zero: sign · matrices · current."""

    sign: int
    matrices: Combination
    current: Current


EQ_15A = Side(+1, Z, "j"), Side(+1, ITS_TRANSPOSE, "m")
EQ_17 = Side(+1, Z, "m"), Side(-1, HALF_N_MINUS_K, "j")
CONDITIONS: dict[Current, Sequence[Side]] = {"j": EQ_15A, "m": EQ_17}
"""By the current whose functions test it."""


def of_conditions(tests: Unknowns) -> list[tuple[MatrixName, Current]]:
    """The products that the conditions for some unknowns take."""
    return [(name, side.current) for kind in tests.present() for side in CONDITIONS[kind] for _, name in side.matrices]


def tested_fields(tests: Unknowns, media: Iterable[InMedium]) -> Rows:
    """The left sides of the conditions for some unknowns: rows of the symmetric impedance matrix times the currents."""

    def in_one(each: InMedium) -> Pair:
        fields: dict[str, Any] = {}
        for kind in tests.present():
            for sign, matrices, current in CONDITIONS[kind]:
                if all((name, current) in each.products for _, name in matrices):
                    side = sum(sign * factor * each.products[name, current] for factor, name in matrices)
                    fields[kind] = fields.get(kind, 0) + side
        return Pair(**fields)

    return tests.tested(summed(media, in_one))


def impedance_times(system: System, rows: Unknowns, columns: Unknowns, block: Rows) -> Rows:
    return tested_fields(rows, system.applied_to(columns.currents(block), of_conditions(rows)))


def _solve(system: System, induced: Unknowns, inverse_z: InverseZ, block: Rows) -> Rows:
    """Z⁻¹ times a block. JAX differentiates the equation, and not the factorisation."""
    if not is_traced(system, block):
        return inverse_z.times(block)

    def times_z(x: Rows) -> Rows:
        return impedance_times(system, induced, induced, x)

    return jax.lax.custom_linear_solve(times_z, block + 0j, lambda _, right: inverse_z.times(right), symmetric=True)


def with_induced(system: System, inverse_z: InverseZ | None, free: Rows) -> Pair:
    """All the currents that go with some free coefficients. On a closed surface in air, m = Z⁻¹ (N/2 - K) I."""
    currents, induced = system.free.currents(free), system.induced
    if induced is None or inverse_z is None:
        return currents
    incident = impedance_times(system, induced, system.free, free)
    return currents.plus(induced.currents(-_solve(system, induced, inverse_z, incident)))


def slope_of_conditions(system: System, multipliers: Rows) -> Rows:
    """What λᴴ times the conditions adds to a slope by the free coefficients. Z is symmetric, so Zᴴ is its conjugate."""
    assert system.induced is not None
    return impedance_times(system, system.free, system.induced, multipliers.conj()).conj()


def slope_by_free(system: System, inverse_z: InverseZ | None, slopes: Pair) -> Rows:
    """From slopes by all currents. The multiplier λ of the conditions cancels those along the induced ones."""
    direct = system.free.tested(slopes)
    if system.induced is None or inverse_z is None:
        return direct
    return direct + slope_of_conditions(system, -inverse_z.adjoint_times(system.induced.tested(slopes)))
