"""Table II in one homogeneous medium, between the currents that it sees.

With u = j M/η0, a medium of relative impedance η, and the operators at its own wavenumber, the tested fields are

    ⎡ η Z     -j Wᵀ ⎤ ⎡ I ⎤
    ⎣ -j W    Z / η ⎦ ⎣ u ⎦  +  radiation between I and u   =   (SᵀS + j X) x,      S = [√η S   Ŝ/√η]

The second row is eq. 17. X is real and symmetric, and W = N/2 - Re K has its normal pointing into the medium.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qopt.energy.dense import thin_times
from qopt.errors import InputError
from qopt.geometry.enclosing import enclosing_sphere
from qopt.materials.bodies import AIR, Medium
from qopt.materials.unknowns import Region
from qopt.operators import packed, waves
from qopt.operators.assembly import packed_sums
from qopt.operators.change import twist_matrix
from qopt.operators.kernels import LARGEST_KA, Scheme


class Frame(NamedTuple):
    """The origin of a medium's spherical waves, and their highest degree."""

    centre: np.ndarray
    l_max: int


@dataclass(frozen=True, eq=False)
class Matrices:
    """Those of one medium, with its impedance factored in. They act on the unknowns numbered `j` and `u`."""

    medium: Medium
    j: np.ndarray
    u: np.ndarray
    xe: np.ndarray
    xm: np.ndarray
    """Between electric currents."""
    xe_of_u: np.ndarray
    xm_of_u: np.ndarray
    """Between magnetic currents."""
    w: np.ndarray
    kc: np.ndarray
    """A row for each magnetic current, and a column for each electric one."""
    s: np.ndarray
    """(waves, all unknowns)"""

    def add_reactance(self, total: np.ndarray) -> None:
        self._add(total, self.xm - self.xe, self.xm_of_u - self.xe_of_u, -self.w)

    def add_loss(self, total: np.ndarray) -> None:
        """Add -j tanδ εr ∂X/∂εr, by which a permittivity of εr (1 - j tanδ) changes X. That derivative is 4ωW^e."""
        factor = -1j * self.medium.loss_tangent
        self._add(total, factor * self.xe, factor * self.xm_of_u, -factor / 2 * self.kc)

    def add_energy(self, total: np.ndarray, nu: float) -> None:
        """Add the real part of the form of 4ω (ν W^e + (1 - ν) W^m)."""
        self._add(total, nu * self.xe + (1 - nu) * self.xm, nu * self.xm_of_u + (1 - nu) * self.xe_of_u, -self.kc / 2)

    def times_energy(self, x: np.ndarray, nu: float) -> np.ndarray:
        """That matrix times a vector."""
        i, u, found = x[self.j, None], x[self.u, None], np.zeros((len(x), 1), complex)
        found[self.j] = nu * thin_times(self.xe, i) + (1 - nu) * thin_times(self.xm, i) - thin_times(self.kc.T, u) / 2
        found[self.u] = nu * thin_times(self.xm_of_u, u) + (1 - nu) * thin_times(self.xe_of_u, u)
        found[self.u] -= thin_times(self.kc, i) / 2
        return found[:, 0]

    def _add(self, total: np.ndarray, of_j: np.ndarray, of_u: np.ndarray, between: np.ndarray) -> None:
        blocks = (self.j, self.j, of_j), (self.u, self.u, of_u), (self.u, self.j, between), (self.j, self.u, between.T)
        for rows, columns, block in blocks:
            for here, there in _runs(rows):
                for across, over in _runs(columns):
                    total[there, over] += block[here, across]

    def energy_forms(self, x: np.ndarray) -> np.ndarray:
        """(2, columns, columns) Table I: the Hermitian forms of 4ωW^e and 4ωW^m between the columns of x."""
        i, u = x[self.j], x[self.u]
        coupled = _between(u, self.kc, i)
        radiated = -thin_times(self.s[:, self.j], i).conj().T @ thin_times(self.s[:, self.u], u)
        by_kc, by_ki = (coupled + coupled.conj().T) / 2, (radiated - radiated.conj().T) / 2j
        w_e = _between(i, self.xe, i) + _between(u, self.xm_of_u, u) - by_kc + by_ki
        w_m = _between(i, self.xm, i) + _between(u, self.xe_of_u, u) - by_kc - by_ki
        return np.stack([w_e, w_m])

    def reactance_slope(self, x: np.ndarray) -> complex:
        """xᵀ (k ∂X/∂k) x, with no conjugate. Xe + Xm is k ∂(Im Z)/∂k, and Kc is -k ∂(Re K)/∂k."""
        i, u = x[self.j, None], x[self.u, None]
        terms = (i, self.xe, i), (i, self.xm, i), (u, self.xe_of_u, u), (u, self.xm_of_u, u), (-2 * u, self.kc, i)
        return complex(sum(_between(left.conj(), matrix, right).item() for left, matrix, right in terms))

    def own_energies(self, count: int) -> np.ndarray:
        """(2, unknowns) the size of 4ωW^e and of 4ωW^m for each function alone."""
        found = np.zeros((2, count))
        found[:, self.j] = self.xe.diagonal(), self.xm.diagonal()
        found[:, self.u] = self.xm_of_u.diagonal(), self.xe_of_u.diagonal()
        return np.abs(found)

    def only(self, kept: np.ndarray) -> "Matrices":
        """The matrices for a mask of the unknowns, which are numbered anew."""
        j, u, numbers = kept[self.j], kept[self.u], np.cumsum(kept) - 1
        blocks = (self.xe, j, j), (self.xm, j, j), (self.xe_of_u, u, u), (self.xm_of_u, u, u)
        xe, xm, xe_of_u, xm_of_u, w, kc = (m[a][:, b] for m, a, b in (*blocks, (self.w, u, j), (self.kc, u, j)))
        return Matrices(
            self.medium, numbers[self.j[j]], numbers[self.u[u]], xe, xm, xe_of_u, xm_of_u, w, kc, self.s[:, kept]
        )


def _between(left: np.ndarray, matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.asarray(left.conj().T @ thin_times(matrix, right))


def _runs(numbers: np.ndarray) -> list[tuple[slice, slice]]:
    """The runs of consecutive numbers: where each lies in the list, and what it covers. Slices are quick to add to."""
    starts = np.flatnonzero(np.diff(numbers, prepend=-2) != 1)
    ends = np.r_[starts[1:], len(numbers)]
    return [(slice(a, b), slice(numbers[a], numbers[a] + b - a)) for a, b in zip(starts, ends, strict=False)]


def frame_inside(region: Region, k: float) -> Frame:
    """The currents inside a body radiate nothing, so its waves only serve to rule out spurious resonances.

    Those of degree l begin above ka = l, so the degrees of a small antenna are enough for any body that is allowed.
    """
    part = region.mesh.compacted()
    centre, radius = enclosing_sphere(part.nodes, part.faces)
    size = k * region.medium.refraction * float(radius)
    if size > LARGEST_KA:
        raise InputError(
            f"A body is too large inside: ka √(εr μr) = {size:.3g}, and qopt stops at {LARGEST_KA:g}. "
            "Choose a lower frequency, a lighter material or a smaller body."
        )
    return Frame(np.asarray(centre), waves.l_max_for(0.0))


def radiation_in(region: Region, order: int, frame: Frame, k: float, count: int) -> np.ndarray:
    """(waves, all unknowns) the matrix S of a medium, at the wavenumber k of air."""
    mesh, medium = region.mesh, region.medium
    found = waves.radiation(mesh, order, frame.l_max, mesh.nodes - frame.centre, np.float64(k * medium.refraction))
    by_slots = np.asarray(found)[: region.j.slots.shape[0], : waves.transverse_count(frame.l_max)]
    s = np.zeros((by_slots.shape[1], count))
    s[:, region.j.numbers] = (region.j.slots.T @ by_slots).T * medium.impedance**0.5
    s[:, region.u.numbers] = waves.swapped((region.u.slots.T @ by_slots).T) / medium.impedance**0.5
    return s


def matrices_in(region: Region, loop: np.ndarray, order: int, quadrature: int, frame: Frame, k: float) -> Matrices:
    """Assemble one medium. `loop` says which of all the unknowns are free of divergence."""
    medium, mesh, j, u = region
    scheme = Scheme(mesh.degree, order, quadrature, coupled=len(u.numbers) > 0)
    groups = packed_sums(mesh, scheme, mesh.nodes - frame.centre, np.float64(k * medium.refraction))

    def named(name: str) -> np.ndarray:
        return np.asarray(packed.unpacked(*packed.combination(groups, **{name: 1})))

    def between(left: sparse.csc_array, matrix: np.ndarray, right: sparse.csc_array) -> np.ndarray:
        left, right = (
            sparse.csc_array((f.data, f.indices, f.indptr), (len(matrix), f.shape[1])) for f in (left, right)
        )
        return np.asarray(right.T @ np.ascontiguousarray((left.T @ matrix).T)).T

    def of_each(name: str, charged: bool = False) -> list[np.ndarray]:
        """Between the J and between the u. Loops have exactly no charge."""
        matrix, found = named(name), []
        for seen, factor in ((j, medium.impedance), (u, 1 / medium.impedance)):
            functions = sparse.csc_array(seen.slots * (factor**0.5 * ~(loop[seen.numbers] & charged)))
            functions.eliminate_zeros()
            found.append(between(functions, matrix, functions).T)
        return found

    # Xe = C + Re Φ / k   and   Xm = k Re A + C
    (xe, xe_of_u), (xm, xm_of_u), (c, c_of_u) = of_each("phi_over_k", charged=True), of_each("k_a"), of_each("c")
    for matrix, common in ((xe, c), (xm, c), (xe_of_u, c_of_u), (xm_of_u, c_of_u)):
        matrix += common

    w = kc = np.zeros((0, len(j.numbers)))
    if scheme.coupled:
        half_n = (0.5 if medium is AIR else -0.5) * u.slots.T @ twist_matrix(mesh, order) @ j.slots
        static = half_n.toarray() - between(u.slots, named("k_static"), j.slots)
        # Between two loops that is their linking number, so rounding makes it exact.
        static = np.where(loop[u.numbers, None] & loop[j.numbers], np.round(static), static)
        w, kc = static - between(u.slots, named("k_dynamic"), j.slots), between(u.slots, named("kc"), j.slots)
    s = radiation_in(region, order, frame, k, len(loop))
    return Matrices(medium, j.numbers, u.numbers, xe, xm, xe_of_u, xm_of_u, w, kc, s)
