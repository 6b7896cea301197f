"""A structure that is driven at its gaps. With v the fields of one volt at each gap, and every current induced,

    Z x = v,     Y = vᵀx

This is the solve at one frequency that JAX can trace and differentiate.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Complex, Float

from qopt.messages import progress
from qopt.model.impedance import InverseZ, invert_z
from qopt.model.induced import tested_fields
from qopt.model.ohmic import LossBlocks
from qopt.model.system import InMedium, System, dielectric_slope, energy_slope, loss_slope, waves_in
from qopt.model.table_one import W_E, W_M, Pair, slope_of_waves
from qopt.model.unknowns import Unknowns
from qopt.runtime.arrays import Array, Rows
from qopt.runtime.tracing import namespace

GapMatrix = Complex[Array, "*frequencies gaps gaps"]


class GapForms(NamedTuple):
    """Matrices in the voltages of the gaps, in units of 1/η0. All but the first are Hermitian forms."""

    admittance: GapMatrix
    radiated: GapMatrix
    lost: GapMatrix
    """Twice the power that is radiated, and twice that which is lost."""
    w_e: GapMatrix
    w_m: GapMatrix
    """4ωW^e and 4ωW^m."""


class Driven(NamedTuple):
    """The solution, with a column for one volt at each gap while the others are shorted."""

    forms: GapForms
    currents: Pair
    media: list[InMedium]
    slopes: list[Pair]
    """Of the four Hermitian forms, by the conjugates of the currents."""
    inverse_z: InverseZ


def _incident(unknowns: Unknowns, vectors: Rows) -> Rows:
    return unknowns.tested(Pair(vectors, 0 * vectors))


def driven(system: System, unknowns: Unknowns, vectors: Float[Array, "functions gaps"]) -> Driven:
    progress.report("Factorising")
    inverse_z = invert_z(system, unknowns, with_loss=True)
    currents = unknowns.currents(inverse_z.times(_incident(unknowns, vectors)))
    media = system.applied_to(currents)
    waves, none = waves_in(media), currents.map(lambda x: 0 * x)
    slopes = [
        system.air.spread(slope_of_waves(system.air.s, waves)),
        none.plus(loss_slope(system, currents, media)),
        energy_slope(W_E, media),
        energy_slope(W_M, media),
    ]
    forms = GapForms(vectors.T @ currents.electric, waves.conj().T @ waves, *map(currents.inner, slopes[1:]))
    return Driven(forms, currents, media, slopes, inverse_z)


class Adjoints(NamedTuple):
    """What `stationary_forms` holds fixed."""

    unknowns: Unknowns
    currents: Pair
    multipliers: list[Rows]
    """λ = -Z⁻ᴴ times the slope, for each Hermitian form."""
    in_metal: Any
    """The local coefficients (faces, functions, gaps) of the current in the metal, and of each λ, if it has loss."""


def adjoints_of(unknowns: Unknowns, found: Driven, to_metal: Any) -> Adjoints:
    """`to_metal` takes coefficients of J to the local ones in the metal, or is None without loss there."""
    xp = namespace(found.currents)
    slopes = xp.hstack([unknowns.tested(slope) for slope in found.slopes])
    multipliers = list(xp.hsplit(-found.inverse_z.adjoint_times(slopes), len(found.slopes)))
    blocks = [found.currents.j, *(unknowns.currents(multiplier).j for multiplier in multipliers)]
    return Adjoints(unknowns, found.currents, multipliers, to_metal and list(map(to_metal, blocks)))


def stationary_forms(media: list[InMedium], held: Adjoints, varied: tuple[Rows, LossBlocks | None]) -> GapForms:
    """The forms, written so that they do not change with the currents to first order. With r = Z x - v,

    Y = vᵀx - xᵀr,     and each of the others is xᴴ F x + λᴴ r + rᴴ λ
    """
    (vectors, blocks), unknowns, currents = varied, held.unknowns, held.currents
    in_bodies, waves = currents.map(lambda x: 0 * x).plus(dielectric_slope(media)), waves_in(media)
    residual = tested_fields(unknowns, media) + unknowns.tested(in_bodies) - _incident(unknowns, vectors)

    def in_metal(which: int, conjugate: bool = True) -> Any:
        """The ohmic matrix between the current, or one of the multipliers, and the current."""
        if blocks is None:
            return 0
        left = held.in_metal[which]
        return jnp.einsum("tma,tmn,tnb->ab", left.conj() if conjugate else left, blocks, held.in_metal[0])

    direct = [waves.conj().T @ waves, currents.inner(in_bodies) + in_metal(0)]
    direct += [currents.inner(energy_slope(energy, media)) for energy in (W_E, W_M)]
    halves = [multiplier.conj().T @ residual + in_metal(i) for i, multiplier in enumerate(held.multipliers, 1)]
    admittance = vectors.T @ currents.electric - unknowns.tested(currents).T @ residual - in_metal(0, conjugate=False)
    return GapForms(admittance, *(form + half + half.conj().T for form, half in zip(direct, halves, strict=True)))
