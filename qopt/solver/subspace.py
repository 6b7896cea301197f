"""The small subspace of the search, in NumPy.

Its arrays keep their shapes from step to step, with zero columns for room, as a loop under `jit` requires.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from qopt.model.dense import backward_solve, forward_solve
from qopt.runtime.arrays import Array, Block, Matrix, Real, Waves
from qopt.runtime.tracing import is_traced, namespace
from qopt.solver.problem import Problem
from qopt.solver.ritz import RitzBasis, ritz_basis


def subspace_size(ka: Real, beam: bool = False) -> tuple[int, int]:
    """The most vectors in the subspace, and how many a step adds: one for each wave that can compete.

    On a small body those are the six dipoles. The ten quadrupoles follow, and from ka = 1.3 two more degrees.
    """
    if is_traced(ka):
        return 48, 16
    if ka >= 1.3:
        return 144, 48
    return 48, 8 if ka <= 0.8 and not beam else 16


class Extension(NamedTuple):
    """New vectors, and what the large matrices make of them."""

    vectors: Block
    images: Complex[Array, "2 unknowns count"]
    """The matrices of 4ωW^e and of 4ωW^m times the vectors."""
    whitened_images: Complex[Array, "2 unknowns count"]
    waves: Waves


def extension_from(problem: Problem, cholesky: Matrix, whitened: Block) -> Extension:
    """The currents that a whitened block stands for. This is all the work of a step that grows as N²."""
    xp = namespace(problem, whitened)
    vectors = backward_solve(cholesky, whitened) * problem.free[:, None]
    images = problem.times_energy_forms(vectors)
    whitened_images = forward_solve(cholesky, images)
    waves = (vectors.conj().T @ problem.sources).conj().T
    return Extension(vectors, xp.stack(xp.hsplit(images, 2)), xp.stack(xp.hsplit(whitened_images, 2)), waves)


class Subspace(NamedTuple):
    vectors: Complex[np.ndarray, "unknowns width"]
    whitened_images: Complex[np.ndarray, "2 unknowns width"]
    """L⁻¹ times the matrices of 4ωW^e and of 4ωW^m times the vectors."""
    forms: Complex[np.ndarray, "2 width width"]
    """Those two matrices between the vectors."""
    waves: Complex[np.ndarray, "waves width"]

    @classmethod
    def empty(cls, unknowns: int, waves: int, width: int) -> "Subspace":
        shapes = (unknowns, width), (2, unknowns, width), (2, width, width), (waves, width)
        return cls(*(np.zeros(shape, complex) for shape in shapes))

    def ritz(self) -> RitzBasis:
        electric, magnetic = self.forms
        return ritz_basis(electric, magnetic, self.waves)

    def first(self, count: int) -> "Subspace":
        forms = self.forms[:, :count, :count]
        return Subspace(self.vectors[:, :count], self.whitened_images[:, :, :count], forms, self.waves[:, :count])

    def combined(self, combinations: Complex[np.ndarray, "width _count"]) -> "Subspace":
        forms = combinations.conj().T @ self.forms @ combinations
        images = self.whitened_images @ combinations
        return Subspace(self.vectors @ combinations, images, forms, self.waves @ combinations)

    def joined(self, new: Extension) -> "Subspace":
        vectors = np.hstack([self.vectors, new.vectors])
        new_rows = np.asarray(new.images).conj().swapaxes(1, 2) @ vectors
        old_columns = np.concatenate([self.forms, new_rows[:, :, : self.vectors.shape[1]]], axis=1)
        forms = np.concatenate([old_columns, new_rows.conj().swapaxes(1, 2)], axis=2)
        images = np.concatenate([self.whitened_images, new.whitened_images], axis=2)
        return Subspace(vectors, images, forms, np.hstack([self.waves, new.waves]))
