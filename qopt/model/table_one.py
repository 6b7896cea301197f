"""Table I: the stored energies and the radiated power of an electric and a magnetic current.

With I the coefficients of J, m those of M/η0, and Ki = Im K, all in units of η0:

    4ωW^e = IᴴXe I + mᴴXm m + Im(IᴴKc m) + Re(IᴴKi m)
    4ωW^m = IᴴXm I + mᴴXe m + Im(IᴴKc m) - Re(IᴴKi m)
    2P    = |a|²,   where a = S I + j Ŝ m are the radiated waves

The energies are lists of terms, from which their values, their slopes and their shape gradient all follow.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

from jaxtyping import Float, Inexact

from qopt.model.dense import thin_times
from qopt.operators.waves import swapped
from qopt.runtime.arrays import Array, Block, Radiation, Real, Waves
from qopt.runtime.tracing import namespace

Current = Literal["j", "m"]
MatrixName = Literal["xe", "xm", "kc", "ki", "r", "w", "w_t", "in_substrate"]
"""R = Re Z, W = N/2 - Re K and its transpose occur only in the boundary conditions."""

PHASE: dict[Current, complex] = {"j": 1, "m": -1j}
"""Of I and m over the unknowns I and u, which a lossless structure keeps in phase."""


class Term(NamedTuple):
    """Re(factor · leftᴴ · matrix · right). Each of these matrices is real and symmetric."""

    factor: Any
    left: Current
    matrix: MatrixName
    right: Current


W_E = Term(1, "j", "xe", "j"), Term(1, "m", "xm", "m"), Term(-1j, "j", "kc", "m"), Term(+1, "j", "ki", "m")
W_M = Term(1, "j", "xm", "j"), Term(1, "m", "xe", "m"), Term(-1j, "j", "kc", "m"), Term(-1, "j", "ki", "m")


def weighted(nu: Real) -> list[Term]:
    """The terms of 4ω (ν W^e + (1 - ν) W^m)."""
    return [
        term._replace(factor=weight * term.factor) for weight, terms in ((nu, W_E), (1 - nu, W_M)) for term in terms
    ]


class Pair(NamedTuple):
    """Something for the electric current and the same for the magnetic one, as far as they are present."""

    j: Block | None = None
    m: Block | None = None

    def present(self) -> dict[Current, Block]:
        kinds: dict[Current, Block | None] = {"j": self.j, "m": self.m}
        return {kind: block for kind, block in kinds.items() if block is not None}

    @property
    def electric(self) -> Block:
        """`j`, where that is known to be present."""
        return self.present()["j"]

    def map(self, function: Callable[[Block], Block]) -> "Pair":
        return Pair(*(None if block is None else function(block) for block in self))

    def plus(self, other: "Pair") -> "Pair":
        return Pair(*(b if a is None else a if b is None else a + b for a, b in zip(self, other, strict=True)))

    def inner(self, other: "Pair") -> Inexact[Array, "_left _right"]:
        """The inner products of its columns with those of another."""
        ours, theirs = self.present(), other.present()
        return namespace(self, other).asarray(
            sum(ours[kind].conj().T @ theirs[kind] for kind in ours if kind in theirs)
        )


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


Wanted = Iterable[tuple[MatrixName, Current]]


def of_energies(currents: Pair) -> list[tuple[MatrixName, Current]]:
    """The products that Table I takes."""
    return [(term.matrix, kind) for term in terms_of(W_E + W_M, currents) for kind in (term.left, term.right)]


def products_of(times: Callable[[MatrixName, Block], Block], currents: Pair, wanted: Wanted | None = None) -> Products:
    """Apply each matrix once, to both currents side by side. This is all the work that grows as N²."""
    xp, present = namespace(currents), currents.present()
    wanted = [pair for pair in (of_energies(currents) if wanted is None else wanted) if pair[1] in present]
    products: Products = {}
    for matrix in dict.fromkeys(name for name, _ in wanted):
        kinds = [kind for kind in present if (matrix, kind) in wanted]
        both = times(matrix, xp.hstack([present[kind] for kind in kinds]))
        products |= zip([(matrix, kind) for kind in kinds], namespace(both).hsplit(both, len(kinds)), strict=True)
    return products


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


def stored_energy(energy: Sequence[Term], currents: Pair, products: Products) -> Parts:
    """4ωW of each column of the currents."""
    blocks = currents.present()
    parts = dict.fromkeys(Parts._fields, 0 * next(iter(blocks.values()))[0].real)
    for factor, left, matrix, right in terms_of(energy, currents):
        part = left if left == right else "coupled"
        parts[part] = parts[part] + _dot(blocks[left], factor * products[matrix, right])
    return Parts(**parts)


def _waves_of_each(s: Radiation, currents: Pair) -> tuple[Waves, Waves]:
    waves = currents.map(partial(thin_times, s)).present()
    none = 0 * next(iter(waves.values()))
    return waves.get("j", none), 1j * swapped(waves.get("m", none))


def radiated_waves(s: Radiation, currents: Pair) -> Waves:
    """a = S I + j Ŝ m, where Ŝ is S with its TM and TE rows exchanged."""
    of_j, of_m = _waves_of_each(s, currents)
    return of_j + of_m


def slope_of_waves(s: Radiation, waves: Waves) -> Pair:
    """The adjoint of that: the slope of 2 Re wavesᴴ a."""
    return Pair(thin_times(s.T, waves), -1j * thin_times(s.T, swapped(waves)))


def radiated_power(s: Radiation, currents: Pair) -> Parts:
    """2P of each column of the currents (eq. 13 and 14)."""
    of_j, of_m = _waves_of_each(s, currents)
    return Parts(j=_dot(of_j, of_j), m=_dot(of_m, of_m), coupled=2 * _dot(of_j, of_m))


def _dot(left: Inexact[Array, "rows columns"], right: Inexact[Array, "rows columns"]) -> Float[Array, " columns"]:
    return (left.conj() * right).real.sum(axis=0)
