"""Table I of metal on bodies as a function of the free currents alone, in the form that the solver takes.

The induced unknowns p follow from the free ones f by j(X_pp x_p + X_pf x_f) + S_pᵀ a = 0. With the waves a = S x,

    x_p = T x_f + j Y a,      T = -X_pp⁻¹ X_pf,      Y = X_pp⁻¹ S_pᵀ
    a = (1 - j S_p Y)⁻¹ (S_f + S_p T) x_f

So all the large products are real. A material can lower the energy of a current far below that in air, so the
reduced matrices are formed, and the preconditioner is made from them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np
from scipy import sparse

from qopt import progress
from qopt.arrays import Block
from qopt.energy.dense import thin_times
from qopt.energy.reduced import SourceCurrents
from qopt.energy.system import System
from qopt.energy.table_one import Pair
from qopt.errors import MeshError
from qopt.materials.structure import Structure
from qopt.operators.basis import gram
from qopt.threads import threads_for
from qopt.tracing import pad, padded_size
from qopt.units import ETA0

_FLOOR = 0.5
"""The preconditioner is this multiple of the real part of the energy, which leaves room for the imaginary part."""


@dataclass(frozen=True, eq=False)
class Reduction:
    structure: Structure
    span: np.ndarray
    """(unknowns, free + waves) real columns that span all the currents: those of T and those of Y."""
    waves: np.ndarray
    """(waves, free) takes the free coefficients to the waves of all media."""
    energies: np.ndarray
    """(2, free, free) the forms of 4ωW^e and 4ωW^m."""
    in_bodies: np.ndarray
    """(free, free) that of twice the power that is lost in the bodies."""
    added: np.ndarray | None = None
    """A form that is added to both energies."""

    @property
    def count(self) -> int:
        return int(self.waves.shape[1])

    @property
    def radiated(self) -> np.ndarray:
        """B, which takes the free coefficients to the waves in the air."""
        return self.waves[: len(self.structure.media[0].s)]

    def of_metal(self, plain: sparse.sparray) -> np.ndarray:
        """A form of the plain coefficients of the current in the metal, as one of the free coefficients."""
        metal = self.structure.metal
        return _reduced(self.span.T @ (metal.T @ plain @ metal @ self.span), self.waves)

    @cached_property
    def in_metal(self) -> np.ndarray:
        """The form of ∫ |J|² over the metal."""
        return self.of_metal(gram(self.structure.unknowns.mesh, self.structure.unknowns.order))

    def system(self) -> System:
        size, extra = padded_size(self.count), 0 if self.added is None else self.added.real
        free = pad(np.ones(self.count), size)
        xe, xm = (
            jax.device_put(np.pad(_FLOOR * (form.real + extra), (0, size - self.count)) + np.diag(padding * (1 - free)))
            for form, padding in zip(self.energies, (1, 2), strict=True)
        )
        s = _FLOOR**0.5 * np.vstack([self.radiated.real, self.radiated.imag])
        return System(xe, xm, pad(s.T, size).T, free, loading=self)

    def first_order(self) -> System:
        return reduction_of(self.structure.first_order).system()

    def with_loss(self, weight: float, resistance: float) -> System:
        """With a multiple of twice the lost power added to both energies, for a surface resistance in ohms."""
        loss = self.in_bodies + (resistance / ETA0 * self.in_metal if resistance else 0)
        return replace(self, added=weight * loss).system()

    def wave_sources(self) -> Block:
        return pad(self.radiated.conj().T, padded_size(self.count))

    def times_energy_forms(self, free: Block) -> Block:
        block = np.asarray(free)[: self.count]
        extra = 0 if self.added is None else self.added @ block
        return pad(np.hstack([form @ block + extra for form in self.energies]), len(free))

    def evaluate(self, free: Block) -> SourceCurrents:
        """With the matrices of each medium, and not the reduced ones. The currents are all the unknowns."""
        block, structure = np.asarray(free)[: self.count], self.structure
        x = np.asarray(thin_times(self.span, np.vstack([block, 1j * self.waves @ block])))
        energies, loss = (np.diagonal(form, axis1=-2, axis2=-1).real for form in structure.energy_forms(x))
        if self.added is not None:
            energies = energies + (block.conj() * (self.added @ block)).real.sum(axis=0)
        return SourceCurrents(Pair(x), thin_times(structure.media[0].s, x), energies, loss)


def _reduced(form: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """A form between the columns of the span as one between the free coefficients."""
    count = waves.shape[1]
    half = form[:, :count] + form[:, count:] @ (1j * waves)
    return np.asarray(half[:count] + (1j * waves).conj().T @ half[count:])


def reduction_of(structure: Structure) -> Reduction:
    free, s = structure.unknowns.free[structure.kept], structure.s
    count = int(free.sum())
    if not count:
        raise MeshError("The antenna region is too small for a current to flow inside it. Refine or widen it.")
    with threads_for(len(structure)):
        rows = structure.reactance()[~free]
        right = np.hstack([-rows[:, free], s[:, ~free].T])
        rows = rows.compress(~free, axis=1)
        span = np.zeros((len(free), count + len(s)))
        span[~free] = structure.solved(rows, right, ~free)
        span[np.flatnonzero(free), np.arange(count)] = 1
        del rows, right

        progress.report("Reducing")
        direct, scattered = np.hsplit(s @ span, [count])
        waves = np.linalg.solve(np.eye(len(s)) - 1j * scattered, direct)
        (w_e, w_m), loss = structure.energy_forms(span)
        in_bodies = _reduced(loss, waves) if loss.any() else np.zeros((count, count))
        return Reduction(structure, span, waves, np.stack([_reduced(w_e, waves), _reduced(w_m, waves)]), in_bodies)
