"""Table I as a function of the free coefficients alone, as in Section IV, without forming its reduced matrices."""

from typing import NamedTuple

from jaxtyping import Complex, Float

from qopt.arrays import Array, Block, Waves
from qopt.energy.impedance import InverseZ
from qopt.energy.induced import multiplier, slope_of_condition, with_induced
from qopt.energy.system import System
from qopt.energy.table_one import W_E, W_M, Pair, products_of, radiated_waves, slope, stored_energy
from qopt.operators.waves import swapped
from qopt.tracing import namespace


class SourceCurrents(NamedTuple):
    """Currents in the loop-tree basis, with what Table I says of each column of them."""

    currents: Pair
    waves: Waves
    energies: Float[Array, "2 columns"]
    """4ωW^e and 4ωW^m, in the unit in which 2P is |waves|²."""
    in_bodies: Float[Array, " columns"] | None = None
    """Twice the power that is lost in bodies of material, if there are any."""


def source_currents(system: System, currents: Pair) -> SourceCurrents:
    """Evaluate Table I with the full matrices."""
    products = products_of(system.times, currents)
    energies = [stored_energy(energy, currents, products).total for energy in (W_E, W_M)]
    return SourceCurrents(currents, radiated_waves(system.s, currents), namespace(energies).stack(energies))


def times_energy_forms(system: System, inverse_z: InverseZ | None, free: Block) -> Block:
    """The reduced matrices of 4ωW^e and of 4ωW^m times a block, side by side."""
    if system.loading is not None:
        return system.loading.times_energy_forms(free)
    xp = namespace(system, free)
    currents = with_induced(system, inverse_z, free)
    products = products_of(system.times, currents)
    of_w_e, of_w_m = (slope(energy, currents, products).present() for energy in (W_E, W_M))
    slopes = Pair(**{kind: xp.hstack([of_w_e[kind], of_w_m[kind]]) for kind in of_w_e})
    total = slopes.j
    if inverse_z is not None:
        total = total + slope_of_condition(system, multiplier(system, inverse_z, slopes))
    return total * system.free[:, None]


def wave_sources(system: System, inverse_z: InverseZ | None) -> Complex[Array, "unknowns waves"] | Block:
    """Bᴴ, where B takes the free coefficients to the waves.

    These are the slopes of the waves, so their multipliers are -Z⁻ᴴ Sᵀ, which the factorisation already holds.
    """
    if system.loading is not None:
        return system.loading.wave_sources()
    total = namespace(system.s).asarray(system.s).T
    if inverse_z is not None:
        mixes = -inverse_z.correction.conj()
        if system.coupled:  # The waves of m are j Ŝ m.
            mixes = -1j * swapped(mixes.T).T
        total = total + slope_of_condition(system, inverse_z.response) @ mixes
    return total * system.free[:, None]
