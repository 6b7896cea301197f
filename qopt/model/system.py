"""The model of a mesh at one frequency: Table II for each medium, and which currents are free.

Each medium has the matrices of free space at its own wavenumber. With its wave impedance η, relative to that of air,
it sees the currents √η I and m/√η, so that Table I and the boundary conditions read in it as they do in air. The
energies and the tested fields of a structure are the sums over its media, and only the waves of the air carry power.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

from jaxtyping import Float, Inexact, Int

from qopt.model import dense
from qopt.model.table_one import (
    W_E,
    W_M,
    Current,
    MatrixName,
    Pair,
    Products,
    Term,
    Wanted,
    of_energies,
    products_of,
    radiated_waves,
    slope,
    stored_energy,
)
from qopt.model.unknowns import Subset, Unknowns
from qopt.operators import waves
from qopt.operators.change import Sparse
from qopt.runtime.arrays import Array, Block, Matrix, Radiation, Real, Waves
from qopt.runtime.tracing import is_traced, namespace

IN_DIELECTRIC = tuple(term for term in W_E if term.matrix != "ki")
"""4ωW^e in a body, whose currents radiate nothing. Times tanδ it is twice the power that is lost there."""

DENSE = "xe", "xm", "w", "kc", "in_substrate"
"""The large matrices of a medium."""

OF_SUBSTRATE: tuple[MatrixName, Current] = "in_substrate", "j"


class Medium(NamedTuple):
    """The matrices of Table II in the loop-tree basis, in units of η0. They end in rows and columns of padding."""

    xe: Matrix
    xm: Matrix
    s: Radiation
    w: Matrix | None = None
    """N/2 - Re K, if the medium sees both J and M."""
    kc: Matrix | None = None
    functions: Subset | None = None
    """Those that it sees, unless it is the only medium."""
    with_m: Subset | None = None
    """Those among its own rows that may carry M, which on a board are few."""
    impedance: Real = 1.0
    loss_tangent: Real | None = None
    in_substrate: Matrix | None = None
    """The form in I of twice the power that is lost by bound charge, whose energy is part of Xe."""

    def times(self, name: MatrixName, block: Block) -> Block:
        """One of the real matrices times a block. R = SᵀS and Ki = -SᵀŜ are never formed."""
        if name == "w_t":
            assert self.w is not None
            return dense.transpose_times(self.w, block)
        if name not in ("r", "ki"):
            return dense.times(getattr(self, name), block)
        s = namespace(self.s).asarray(self.s)
        radiated = dense.thin_times(s, block)
        return dense.thin_times(s.T, radiated if name == "r" else -waves.swapped(radiated))

    def scaled(self, pair: Pair) -> Pair:
        """√η I and m/√η."""
        if not is_traced(self.impedance) and self.impedance == 1:
            return pair
        root = self.impedance**0.5
        return Pair(*(None if block is None else block * f for block, f in zip(pair, (root, 1 / root), strict=True)))

    def seen(self, currents: Pair) -> Pair:
        """The currents of the whole structure as this medium sees them."""
        if self.functions is None:
            return currents
        return self.scaled((currents._replace(m=None) if self.w is None else currents).map(self.functions.take))

    def spread(self, fields: Pair) -> Pair:
        """The transpose of that."""
        return fields if self.functions is None else self.scaled(fields).map(self.functions.spread)


class InMedium(NamedTuple):
    """Currents as one medium sees them, and its matrices times those."""

    medium: Medium
    currents: Pair
    products: Products


class System(NamedTuple):
    media: tuple[Medium, ...]
    """The air comes first."""
    free: Unknowns
    """The coefficients that are optimised."""
    induced: Unknowns | None = None
    """Those that a boundary condition determines."""
    long_loops: Int[Array, " loops"] | None = None
    """The numbers of the loops round handles, if J is coupled to M in air."""
    ohmic: Sparse | None = None
    """The form in I of twice the power that is lost in metal."""

    @property
    def air(self) -> Medium:
        return self.media[0]

    @property
    def size(self) -> int:
        """Of the largest matrix."""
        return max(len(medium.xe) for medium in self.media)

    @property
    def has_bodies(self) -> bool:
        return len(self.media) > 1

    def applied_to(self, currents: Pair, wanted: Wanted | None = None) -> list[InMedium]:
        """The products that are `wanted`, or else those of Table I and of the loss, in each medium."""
        seen = [medium.seen(currents) for medium in self.media]
        wanted = wanted or (None if self.air.in_substrate is None else [*of_energies(currents), OF_SUBSTRATE])
        return [
            InMedium(medium, own, products_of(medium.times, own, wanted and _possible(medium, wanted)))
            for medium, own in zip(self.media, seen, strict=True)
        ]


def _possible(medium: Medium, wanted: Wanted) -> Wanted:
    return [(name, kind) for name, kind in wanted if medium.w is not None or name not in ("w", "w_t", "kc", "ki")]


def summed(media: Iterable[InMedium], of_one: Callable[[InMedium], Pair]) -> Pair:
    """Slopes or tested fields, from those in each medium."""
    return reduce(Pair.plus, (each.medium.spread(of_one(each)) for each in media), Pair())


def energy_slope(energy: Sequence[Term], media: Iterable[InMedium]) -> Pair:
    """The derivative of 4ωW by the conjugates of the currents."""
    return summed(media, lambda each: slope(energy, each.currents, each.products))


def dielectric_slope(media: Iterable[InMedium]) -> Pair:
    """The same of twice the power that is lost in the bodies."""

    def in_one(each: InMedium) -> Pair:
        tangent: Any = each.medium.loss_tangent
        if tangent is None:
            return Pair(each.products.get(OF_SUBSTRATE))
        return slope(IN_DIELECTRIC, each.currents, each.products).map(lambda x: tangent * x)

    return summed(media, in_one)


def loss_slope(system: System, currents: Pair, media: Iterable[InMedium]) -> Pair:
    """The same of twice all the power that is lost."""
    in_metal = None if system.ohmic is None or currents.j is None else system.ohmic.times(currents.j)
    return dielectric_slope(media).plus(Pair(in_metal))


def energies_in(media: Sequence[InMedium]) -> Float[Array, "2 columns"]:
    """4ωW^e and 4ωW^m of each column of the currents."""
    totals = [sum(stored_energy(energy, *each[1:]).total for each in media) for energy in (W_E, W_M)]
    return namespace(totals).stack(totals)


def waves_in(media: Sequence[InMedium]) -> Waves:
    """The waves that carry power."""
    return radiated_waves(media[0].medium.s, media[0].currents)


def column_products(left: Pair, right: Pair) -> Inexact[Array, " columns"]:
    """The real inner product of each column of one with the same column of the other."""
    ours, theirs = left.present(), right.present()
    zero = 0 * next(iter(ours.values()))[0].real
    return sum(((ours[kind].conj() * theirs[kind]).real.sum(axis=0) for kind in ours if kind in theirs), zero)
