"""Table I as a function of the free coefficients alone, as in Section IV, without forming its reduced matrices."""

from typing import NamedTuple

from jaxtyping import Float

from qopt.model.impedance import InverseZ, wave_columns
from qopt.model.induced import slope_by_free, slope_of_conditions, with_induced
from qopt.model.system import System, column_products, energies_in, energy_slope, loss_slope, waves_in
from qopt.model.table_one import W_E, W_M, Pair
from qopt.runtime.arrays import Array, Real, Rows, Waves
from qopt.runtime.tracing import namespace


class SourceCurrents(NamedTuple):
    """Currents in the loop-tree basis, with what Table I says of each column of them."""

    currents: Pair
    waves: Waves
    energies: Float[Array, "2 columns"]
    """4ωW^e and 4ωW^m, in the unit in which 2P is |waves|²."""
    lost: Float[Array, " columns"]
    """Twice the power that is lost, in metal and in bodies."""

    @property
    def radiated(self) -> Float[Array, " columns"]:
        """Twice the radiated power."""
        return (self.waves * self.waves.conj()).real.sum(axis=0)


def source_currents(system: System, currents: Pair) -> SourceCurrents:
    """Evaluate Table I with the full matrices."""
    media = system.applied_to(currents)
    lost = column_products(currents, loss_slope(system, currents, media))
    return SourceCurrents(currents, waves_in(media), energies_in(media), lost)


def times_energy_forms(system: System, inverse_z: InverseZ | None, free: Rows, loss_weight: Real | None = None) -> Rows:
    """The reduced matrices of 4ωW^e and of 4ωW^m times a block, side by side. Each may gain a multiple of the loss."""
    xp, currents = namespace(system, free), with_induced(system, inverse_z, free)
    media = system.applied_to(currents)
    added = Pair() if loss_weight is None else loss_slope(system, currents, media).map(lambda x: loss_weight * x)
    of_w_e, of_w_m = (energy_slope(energy, media).plus(added).present() for energy in (W_E, W_M))
    return slope_by_free(system, inverse_z, Pair(**{kind: xp.hstack([of_w_e[kind], of_w_m[kind]]) for kind in of_w_e}))


def wave_sources(system: System, inverse_z: InverseZ | None) -> Rows:
    """Bᴴ, where B takes the free coefficients to the waves in the air.

    These are the slopes of the waves, so their multipliers are -Z⁻ᴴ Sᵀ, which the factorisation already holds.
    """
    direct = wave_columns(system._replace(media=system.media[:1]), system.free)
    if inverse_z is None:
        return direct
    return direct - slope_of_conditions(system, inverse_z.response) @ inverse_z.correction[:, : direct.shape[1]].conj()
