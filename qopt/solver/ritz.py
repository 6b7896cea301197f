"""A basis of a small subspace in which both stored energies are diagonal, in NumPy."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from qopt.solver.problem import Goal

_NULL = 1e-8
"""Directions of a normalised Gram matrix below this are rounding noise."""


class RitzBasis(NamedTuple):
    """Coordinates x of a subspace for which 4ωW^e = Σ share |x|² and 4ωW^m = Σ (1 - share) |x|²."""

    combinations: Inexact[np.ndarray, "vectors rank"]
    """Takes x to coefficients of the vectors that span the subspace."""
    share: Float[np.ndarray, " rank"]
    waves: Inexact[np.ndarray, "waves rank"]
    negative: bool
    """Whether some current in it has W^e + W^m < 0."""

    def weighted_energy(self, nu: float) -> Float[np.ndarray, " rank"]:
        """The diagonal of the form of 4ω (ν W^e + (1-ν) W^m)."""
        return nu * self.share + (1 - nu) * (1 - self.share)

    def q_of(self, goal: Goal, x: Inexact[np.ndarray, " rank"]) -> float:
        """2ω max(W^e, W^m)/P of one current."""
        larger_energy = max(self.share @ abs(x) ** 2, (1 - self.share) @ abs(x) ** 2)
        power = np.linalg.norm(goal.counted @ (self.waves @ x)) ** 2
        return float(larger_energy / max(power, 1e-100))


def ritz_basis(
    electric: Inexact[np.ndarray, "vectors vectors"],
    magnetic: Inexact[np.ndarray, "vectors vectors"],
    waves: Inexact[np.ndarray, "waves vectors"],
) -> RitzBasis:
    """From the forms of 4ωW^e and 4ωW^m between some vectors, and the waves that those radiate."""
    combinations, negative = whitening(electric + magnetic)
    share, turn = np.linalg.eigh(combinations.conj().T @ electric @ combinations)
    combinations = combinations @ turn
    return RitzBasis(combinations, share, waves @ combinations, negative)


def gram(columns: Inexact[np.ndarray, "rows columns"]) -> Inexact[np.ndarray, "columns columns"]:
    """The inner products of the columns with each other."""
    return np.asarray(columns.conj().T @ columns)


def whitening(products: Inexact[np.ndarray, "vectors vectors"]) -> tuple[Inexact[np.ndarray, "vectors rank"], bool]:
    """Orthonormal combinations of vectors with these inner products, and whether any has a negative square.

    There are fewer combinations than vectors if some of those are zero or depend on the others.
    """
    norms = np.sqrt(np.abs(np.diag(products)))
    live = norms > 0
    values, vectors = np.linalg.eigh(products[np.ix_(live, live)] / norms[live, None] / norms[live])
    kept = values > _NULL
    combinations = np.zeros((len(products), kept.sum()), vectors.dtype)
    combinations[live] = vectors[:, kept] / np.sqrt(values[kept]) / norms[live, None]
    return combinations, bool((values < -1e-6).any())


def widened(columns: Inexact[np.ndarray, "rows _columns"], width: int) -> Inexact[np.ndarray, "rows _width"]:
    """The first `width` columns, filled up with zeros."""
    result = np.zeros((len(columns), width), complex)
    result[:, : columns.shape[1]] = columns[:, :width]
    return result
