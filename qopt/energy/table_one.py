"""Table I: the stored energies and the radiated power of an electric and a magnetic current.

With I the coefficients of J, m those of M/η0, and Ki = Im K, all in units of η0:

    4ωW^e = IᴴXe I + mᴴXm m + Im(IᴴKc m) + Re(IᴴKi m)
    4ωW^m = IᴴXm I + mᴴXe m + Im(IᴴKc m) - Re(IᴴKi m)
    2P    = |a|²,   where a = S I + j Ŝ m are the radiated waves

The energies are lists of terms, from which their values, their slopes and their shape gradient all follow.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from jaxtyping import Float, Inexact

from qopt.arrays import Array, Block, Radiation, Waves
from qopt.energy.dense import thin_times
from qopt.operators.waves import swapped
from qopt.tracing import namespace

Current = Literal["j", "m"]
MatrixName = Literal["xe", "xm", "kc", "ki", "r", "w"]
"""R = Re Z and W = N/2 - Re K occur only in the boundary conditions."""


class Term(NamedTuple):
    """Re(factor · leftᴴ · matrix · right). Each of these matrices is real and symmetric."""

    factor: complex | Array
    left: Current
    matrix: MatrixName
    right: Current


W_E = Term(1, "j", "xe", "j"), Term(1, "m", "xm", "m"), Term(-1j, "j", "kc", "m"), Term(+1, "j", "ki", "m")
W_M = Term(1, "j", "xm", "j"), Term(1, "m", "xe", "m"), Term(-1j, "j", "kc", "m"), Term(-1, "j", "ki", "m")


class Pair(NamedTuple):
    """Something for the electric current, and the same for the magnetic current if there is one."""

    j: Block
    m: Block | None = None

    def present(self) -> dict[Current, Block]:
        return {"j": self.j} if self.m is None else {"j": self.j, "m": self.m}


class Parts(NamedTuple):
    """A quantity of Table I, as the sum of three parts.

    Attributes:
        j: The part of the electric current alone.
        m: The part of the magnetic current alone.
        coupled: The part of their coupling.
    """

    j: Array
    m: Array
    coupled: Array

    @property
    def total(self) -> Array:
        """The sum of the three."""
        return self.j + self.m + self.coupled


Products = dict[tuple[MatrixName, Current], Block]
"""Each matrix of Table I times each current."""


def products_of(times: Callable[[MatrixName, Block], Block], currents: Pair) -> Products:
    """Apply each matrix once, to both currents side by side. This is all the work that grows as N²."""
    xp, present = namespace(currents), currents.present()
    both = xp.hstack(list(present.values()))
    products: Products = {}
    for matrix in dict.fromkeys(term.matrix for term in terms_of(W_E + W_M, currents)):
        for kind, columns in zip(present, _halves(times(matrix, both), len(present)), strict=True):
            products[matrix, kind] = columns
    return products


def _halves(block: Block, count: int) -> list[Block]:
    return list(namespace(block).hsplit(block, count))


def terms_of(energy: Sequence[Term], currents: Pair) -> list[Term]:
    """The terms of an energy whose currents are present."""
    return [term for term in energy if {term.left, term.right} <= currents.present().keys()]


def slope(energy: Sequence[Term], currents: Pair, products: Products) -> Pair:
    """The derivative of 4ωW by the conjugates of the currents, so that 4ωW = Iᴴ slope.j + mᴴ slope.m."""
    sums = {kind: 0 * block for kind, block in currents.present().items()}
    for factor, left, matrix, right in terms_of(energy, currents):
        sums[left] = sums[left] + factor / 2 * products[matrix, right]
        sums[right] = sums[right] + factor.conjugate() / 2 * products[matrix, left]
    return Pair(**sums)


def form(energy: Sequence[Term], currents: Pair, products: Products) -> Inexact[Array, "columns columns"]:
    """The Hermitian form of 4ωW between the columns of the currents."""
    slopes = slope(energy, currents, products).present()
    return namespace(currents, products).asarray(
        sum(block.conj().T @ slopes[kind] for kind, block in currents.present().items())
    )


def stored_energy(energy: Sequence[Term], currents: Pair, products: Products) -> Parts:
    """4ωW of each column of the currents."""
    blocks = currents.present()
    parts = dict.fromkeys(Parts._fields, 0 * currents.j[0].real)
    for factor, left, matrix, right in terms_of(energy, currents):
        part = left if left == right else "coupled"
        parts[part] = parts[part] + _dot(blocks[left], factor * products[matrix, right])
    return Parts(**parts)


def _waves_of_each(s: Radiation, currents: Pair) -> tuple[Waves, Waves]:
    of_j = thin_times(s, currents.j)
    return of_j, 0 * of_j if currents.m is None else 1j * swapped(thin_times(s, currents.m))


def radiated_waves(s: Radiation, currents: Pair) -> Waves:
    """a = S I + j Ŝ m, where Ŝ is S with its TM and TE rows exchanged."""
    of_j, of_m = _waves_of_each(s, currents)
    return of_j + of_m


def radiated_power(s: Radiation, currents: Pair) -> Parts:
    """2P of each column of the currents (eq. 13 and 14)."""
    of_j, of_m = _waves_of_each(s, currents)
    return Parts(j=_dot(of_j, of_j), m=_dot(of_m, of_m), coupled=2 * _dot(of_j, of_m))


def _dot(left: Inexact[Array, "rows columns"], right: Inexact[Array, "rows columns"]) -> Float[Array, " columns"]:
    return (left.conj() * right).real.sum(axis=0)
