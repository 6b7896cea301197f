"""Metal and bodies together, at one frequency: the sum of the matrices of all media.

The impedance matrix is Z = SᵀS + jX, where S holds the waves of every medium. Only those of the air carry power.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from qopt import progress
from qopt.energy.currents import Currents
from qopt.errors import MeshError, TooLargeError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface
from qopt.materials.bodies import media_of_faces
from qopt.materials.media import Frame, Matrices, frame_inside, matrices_in, radiation_in
from qopt.materials.unknowns import Unknowns, unknowns_of
from qopt.operators import memory
from qopt.operators.basis import gram
from qopt.units import ETA0

_STEP = 1e-4
"""Of the central difference of S, relative to k. It leaves an error of 1e-8."""

_LONGEST = {1: 1.3, 2: 2.6}
"""The longest side that each order of the basis can follow, in radians of the wave."""


@dataclass(frozen=True, eq=False)
class Structure:
    unknowns: Unknowns
    kept: np.ndarray
    """Mask of the unknowns that the matrices act on: all, or those of the first order."""
    media: tuple[Matrices, ...]
    """The air comes first."""
    frames: tuple[Frame, ...]
    k: float

    def __len__(self) -> int:
        return int(self.kept.sum())

    @cached_property
    def first_order(self) -> "Structure":
        """The basis is hierarchical, so the first-order matrices are part of the second-order ones."""
        first = self.unknowns.first
        return replace(self, kept=first, media=tuple(medium.only(first[self.kept]) for medium in self.media))

    @cached_property
    def s(self) -> np.ndarray:
        return np.vstack([medium.s for medium in self.media])

    @cached_property
    def own_energies(self) -> np.ndarray:
        return np.sum([medium.own_energies(len(self)) for medium in self.media], axis=0)

    @cached_property
    def metal(self) -> sparse.csr_array:
        """Takes the unknowns to the plain coefficients of the current in the metal."""
        return self.unknowns.metal[:, self.kept]

    @cached_property
    def ohmic(self) -> sparse.csr_array:
        """∫ |J|² over the metal."""
        return sparse.csr_array(self.metal.T @ gram(self.unknowns.mesh, self.unknowns.order) @ self.metal)

    def reactance(self, resistance: float = 0.0, lossy: bool = False) -> np.ndarray:
        """X, less j times the loss in metal of a surface resistance in ohms and, if `lossy`, that in the bodies."""
        lossy_media = [medium for medium in self.media if lossy and medium.medium.loss_tangent]
        total = np.zeros((len(self), len(self)), complex if resistance or lossy_media else float)
        for medium in self.media:
            medium.add_reactance(total)
        for medium in lossy_media:
            medium.add_loss(total)
        if resistance:
            entries = self.ohmic.tocoo()
            total[entries.row, entries.col] -= 1j * resistance / ETA0 * entries.data
        return total

    def solved(self, matrix: np.ndarray, block: np.ndarray, among: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The inverse of a symmetric matrix on some unknowns, which is overwritten, times a block."""
        progress.report("Factorising")
        scale = self.own_energies.sum(axis=0)[among, None] ** -0.5
        matrix *= scale
        matrix *= scale.T
        factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
        return np.asarray(scale * lu_solve(factors, scale * block, overwrite_b=True, check_finite=False))

    def energy_forms(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The forms (2, n, n) of 4ωW^e and 4ωW^m between the columns of x, and that of twice the bodies' loss.

        The power lost in a body is 2ω tanδ W^e.
        """
        energies, loss = np.zeros((2, x.shape[1], x.shape[1]), complex), np.zeros((x.shape[1], x.shape[1]), complex)
        for medium in self.media:
            forms = medium.energy_forms(x)
            energies += forms
            loss += medium.medium.loss_tangent * forms[0]
        return energies, loss

    def impedance_slope(self, x: np.ndarray) -> complex:
        """xᵀ (k ∂Z/∂k) x without loss."""
        total = 0j
        for medium, region, frame in zip(self.media, self.unknowns.regions, self.frames, strict=True):
            above, below = (
                radiation_in(region, self.unknowns.order, frame, self.k * (1 + step), len(self.kept))[:, self.kept] @ x
                for step in (_STEP, -_STEP)
            )
            total += 1j * medium.reactance_slope(x) + (above @ above - below @ below) / (2 * _STEP)
        return total

    def second_order_shares(self, x: np.ndarray, nu: float) -> np.ndarray:
        """(faces,) the share of each face in the energy of what the first order cannot follow of a current.

        That is δ, the current less its projection on the first order, in the energy ν W^e + (1 - ν) W^m. On thin faces
        the second-order coefficients themselves say little, since they largely cancel.
        """
        first, nu = self.unknowns.first, float(np.clip(nu, 0.05, 0.95))

        def weighted(vector: np.ndarray) -> np.ndarray:
            return np.sum([medium.times_energy(vector, nu) for medium in self.media], axis=0)

        energy, delta = np.zeros((first.sum(), first.sum())), x * ~first
        for medium in self.first_order.media:
            medium.add_energy(energy, nu)
        parts = self.solved(energy, weighted(delta)[first, None].view(float), first)
        delta[first] -= parts @ [1, 1j]
        shares = np.abs(self.unknowns.support @ (delta.conj() * weighted(delta)).real)
        return np.asarray(shares / (shares.sum() + 1e-300))


def currents_from(
    unknowns: Unknowns, x: np.ndarray, surface: Surface, k: float, metres: float, ground: bool
) -> Currents:
    """From coefficients in A: the currents that radiate in the air and, if there are bodies, that in the metal."""
    electric, magnetic = unknowns.outer_j @ x, -1j * ETA0 * (unknowns.outer_u @ x)
    metal = unknowns.metal @ x if len(unknowns.regions) > 1 else None
    return Currents(surface, unknowns.order, k, electric, magnetic, metres, ground, metal)


def fits(count: int) -> bool:
    """Whether there is memory for so many unknowns. Their matrices take about as much as those of a bound."""
    return memory.fits(count, coupled=False)


def too_long(mesh: Mesh, k: float, radians: float) -> np.ndarray:
    """Mask of the faces that are longer than so many radians of the wave in their medium."""
    permittivity, permeability, _ = media_of_faces(mesh)
    return np.asarray(k * np.sqrt(permittivity * permeability) * mesh.longest_sides > radians)


def require_fine_enough(mesh: Mesh, order: int, k: float) -> None:
    if (count := too_long(mesh, k, _LONGEST[order]).sum()) > 0:
        raise MeshError(
            f"The mesh is too coarse for the wavelength: {count} faces are longer than "
            f"{_LONGEST[order] / 2 / np.pi:.1f} of that in their medium. Refine it, or leave out --as-meshed."
        )


def build_structure(mesh: Mesh, order: int, quadrature: int, frame: Frame, k: float) -> Structure:
    """Assemble every medium. The `frame` is that of the waves in the air."""
    unknowns = unknowns_of(mesh, order)
    frames = frame, *(frame_inside(region, k) for region in unknowns.regions[1:])
    if not len(unknowns):
        raise MeshError("No two faces share an edge, so no current can flow. Weld the mesh (qopt.load does).")
    if not fits(len(unknowns)):
        raise TooLargeError(
            f"{len(unknowns):,} unknowns need about {memory.memory_needed(len(unknowns), False) / 1e9:,.1f} GB of "
            f"memory, and {memory.memory_available() / 1e9:.1f} GB is available. Use a simpler shape or a coarser mesh."
        )
    media = tuple(
        matrices_in(region, unknowns.loop, order, quadrature, own, k)
        for region, own in zip(unknowns.regions, frames, strict=True)
    )
    return Structure(unknowns, np.ones(len(unknowns), bool), media, frames, k)
