"""The ohmic loss, the reactance and the stored energy of currents on metal, as forms in the free coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qopt.bounds.shape_bound import ShapeBound
from qopt.energy.system import layout_of
from qopt.geometry import element
from qopt.geometry.embedding import cut_along, inside, with_image
from qopt.geometry.mesh import Mesh
from qopt.geometry.vectors import norm
from qopt.operators.basis import basis_of, gram, reference_values
from qopt.refinement.estimate import first_order_block
from qopt.refinement.systems import assemble_system
from qopt.solver.problem import Problem, reduced_problem
from qopt.solver.tuning import Form, Tuning
from qopt.units import ETA0

_AGAINST_THE_IMAGE = 1e5
"""A current that is not the image of itself is charged this many times its loss, which keeps it out of an optimum."""


@dataclass(frozen=True, eq=False)
class Metal:
    """Electric currents on one mesh. Currents on passive metal follow from the free ones."""

    mesh: Mesh
    order: int
    problem: Problem
    ground: bool

    @classmethod
    def of(cls, bound: ShapeBound) -> "Metal":
        """On the mesh of a bound. Over a ground plane, its lower half is replaced by the image of the upper."""
        mesh, problem = bound.mesh, bound.on_mesh.problem
        if bound.domain.ground:
            mesh = with_image(_upper_half(mesh))
            system = assemble_system(bound.domain, mesh, bound.order, bound.quadrature, bound.size.k)
            problem = reduced_problem(system, problem.goal, problem.ka)
        return cls(mesh, bound.order, problem, bound.domain.ground)

    def at_first_order(self) -> "Metal":
        system = first_order_block(self.problem.system, self.mesh)
        return replace(self, order=1, problem=reduced_problem(system, self.problem.goal, self.problem.ka))

    @cached_property
    def free(self) -> np.ndarray:
        """The numbers of the free coefficients."""
        return np.flatnonzero(self.problem.system.free)

    def tuning(self, cost: Form) -> Tuning:
        """The problem of the least cost for each watt radiated."""
        return Tuning(cost, self.reactance, np.asarray(self.problem.sources)[self.free], self.problem.goal)

    def loss_at(self, resistance: float) -> Form:
        """Twice the power lost in metal of this surface resistance and in any bodies, where 2P is |waves|²."""
        loading = self.problem.system.loading
        return resistance / ETA0 * self.loss + (0 if loading is None else loading.in_bodies)

    @cached_property
    def loss(self) -> Form:
        """∫ |J|² dS over the metal."""
        plain, functions = gram(self.mesh, self.order), layout_of(self.mesh, self.order).split.functions
        if self.ground:
            plain = plain + _AGAINST_THE_IMAGE * _unlike_its_image(self.mesh, self.order)
        if (loading := self.problem.system.loading) is not None:
            return loading.of_metal(plain)
        squares = sparse.csr_array(functions.T @ plain @ functions)
        if self._whole is None:
            return squares[self.free][:, self.free].toarray()
        whole = self._whole[: squares.shape[0]]
        return whole.conj().T @ (squares @ whole)

    @cached_property
    def energy(self) -> Form:
        """2ω (W^e + W^m), which over 2P is the Q of a self-resonant current."""
        if (loading := self.problem.system.loading) is not None:
            return loading.energies.mean(axis=0)
        mean = (np.asarray(self.problem.system.xe) + np.asarray(self.problem.system.xm)) / 2
        if self._whole is None:
            return mean[np.ix_(self.free, self.free)]
        return self._whole.conj().T @ (mean @ self._whole.real + 1j * (mean @ self._whole.imag))

    @cached_property
    def reactance(self) -> Form:
        """4ω (W^m - W^e). Z I is zero on passive metal, so only the free rows of Z count."""
        if (loading := self.problem.system.loading) is not None:
            return loading.energies[1] - loading.energies[0]
        if self._whole is None:
            return self._columns_of_x()[self.free]
        s = np.asarray(self.problem.system.s)
        form = self._columns_of_x().T @ self._whole.real + s[:, self.free].T @ (s @ self._whole.imag)
        return (form + form.T) / 2

    def _columns_of_x(self) -> np.ndarray:
        return np.asarray(self.problem.system.xm)[:, self.free] - np.asarray(self.problem.system.xe)[:, self.free]

    @cached_property
    def _whole(self) -> Any:
        """(unknowns, free) each free function with the current that it induces; None without passive metal."""
        if self.problem.inverse_z is None:
            return None
        s = np.asarray(self.problem.system.s)
        whole = -self.problem.inverse_z.times(s.T @ s[:, self.free] + 1j * self._columns_of_x())
        whole[self.free, np.arange(len(self.free))] = 1
        return whole


def _upper_half(mesh: Mesh) -> Mesh:
    """The part above z = 0 of a mesh of a shape and its image, whose faces may straddle that plane."""
    above = np.array([[-np.inf, np.inf], [-np.inf, np.inf], [0, np.inf]])
    mesh = cut_along(mesh, above)
    upper, nodes = inside(mesh, above), mesh.nodes.copy()
    nodes[np.intersect1d(mesh.faces[upper], mesh.faces[~upper]), 2] = 0
    nodes[:, 2] = np.maximum(nodes[:, 2], 0)
    return Mesh(nodes, mesh.faces, mesh.regions).select(upper).compacted()


def _unlike_its_image(mesh: Mesh, order: int) -> sparse.csr_array:
    """∫ |J - the image of J|² dS over the upper half of a mesh from `with_image`.

    Currents for which that is not zero cannot flow over a ground plane. They never lower Q, so the plain bound lets
    them be, but they could serve as a tuning inductance that the real antenna does not have.
    """
    basis, half = basis_of(mesh, order), len(mesh.faces) // 2
    uv, weights = element.triangle_rule(4)
    opposite = element.shape_functions(1, uv) @ element.CORNERS[element.mirrored_order(1)]
    samples = []
    for faces, points, flip in ((slice(half), uv, [1, 1, 1]), (slice(half, None), opposite, [-1, -1, 1])):
        values = np.einsum("pba,tpac->tpcb", reference_values(order, points)[0], mesh.tangents(points)[faces] * flip)
        values *= np.sqrt(weights / norm(mesh.normals(points)[faces]))[..., None, None] * basis.signs[faces, None, None]
        rows = np.arange(values[..., 0].size).repeat(values.shape[-1])
        columns = np.broadcast_to(np.maximum(basis.slots[faces], 0)[:, None, None], values.shape).ravel()
        samples.append(sparse.csr_array((values.ravel(), (rows, columns)), (rows[-1] + 1, basis.to_slots.shape[0])))
    difference = (samples[0] - samples[1]) @ basis.to_slots
    return sparse.csr_array(difference.T @ difference)
