"""The ohmic loss, the reactance and the stored energy of currents on metal, as forms in the free coefficients."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from qopt.bounds.shape_bound import ShapeBound
from qopt.geometry import element
from qopt.geometry.embedding import cut_along, inside, with_image
from qopt.geometry.mesh import Mesh
from qopt.geometry.vectors import norm
from qopt.inputs.units import ETA0
from qopt.model.building import Model
from qopt.model.reduction import Reduction, reduction_of
from qopt.operators.basis import basis_of, reference_values
from qopt.operators.change import Sparse
from qopt.refinement.systems import assemble_model, ohmic_of
from qopt.scene.posing import resistances
from qopt.scene.scene import Scene
from qopt.solver.problem import Problem, reduced_problem
from qopt.solver.tuning import Form, Tuning

_AGAINST_THE_IMAGE = 1e5
"""A current that is not the image of itself is charged this many times its loss, which keeps it out of an optimum."""

_LEAST_LOSS = 1e-9
"""Of a current's stored energy. A loop of perfect copper has no charge, so it would lose nothing at all."""
_OF_LOOPS = 1e-3
"""The share of the magnetic energy that gives such a loop a size beside the electric energy of other currents."""


@dataclass(frozen=True, eq=False)
class Metal:
    """Electric currents on one mesh. The induced ones follow from the free ones."""

    model: Model
    problem: Problem
    scene: Scene
    frequency: float | None

    @classmethod
    def of(cls, bound: ShapeBound) -> "Metal":
        """On the mesh of a bound. Over a ground plane, its lower half is replaced by the image of the upper."""
        model, problem = bound.model, bound.on_mesh.problem
        if bound.domain.ground:
            mesh = with_image(_upper_half(bound.mesh))
            model = assemble_model(bound.domain, mesh, model.layout.order, model.rule.quadrature, bound.size.k)
            problem = reduced_problem(model.system, problem.goal, problem.ka)
        return cls(model, problem, bound.domain.scene, bound.size.frequency)

    def at_first_order(self) -> "Metal":
        model = self.model.first_order()
        return replace(self, model=model, problem=reduced_problem(model.system, self.problem.goal, self.problem.ka))

    @cached_property
    def free(self) -> np.ndarray:
        """The numbers of the free coefficients."""
        return np.flatnonzero(self.problem.free)

    def tuning(self, cost: Form) -> Tuning:
        """The problem of the least cost for each watt radiated."""
        w_e, w_m = self._energies
        return Tuning(cost, w_m - w_e, np.asarray(self.problem.sources)[self.free], self.problem.goal)

    @cached_property
    def loss(self) -> Form:
        """Twice the power lost in the metal and in any bodies, where 2P is |waves|²."""
        layout = self.model.layout
        ohmic = ohmic_of(self.scene, layout, self.frequency)
        summed = sparse.csr_array((layout.size, layout.size)) if ohmic is None else ohmic.in_scipy(layout.size)
        if self.scene.ground:
            unlike = layout.plain_in_metal.T @ _unlike_its_image(layout.mesh, layout.order) @ layout.plain_in_metal
            unlike.resize(summed.shape)
            summed = summed + _AGAINST_THE_IMAGE * resistances(self.scene, self.frequency).max() / ETA0 * unlike
        if self._reduction is None:
            return summed[self.free][:, self.free].toarray()
        in_metal = Sparse.of(summed, layout.size)
        if self.problem.system.air.in_substrate is None or self._reduction.in_bodies is None:
            return self._leading(self._reduction.loss(in_metal))
        in_bodies = _without_gain(self._leading(self._reduction.in_bodies), *self._energies)
        return self._leading(self._reduction.span.of_sparse(in_metal)) + in_bodies

    @cached_property
    def energy(self) -> Form:
        """2ω (W^e + W^m), which over 2P is the Q of a self-resonant current."""
        w_e, w_m = self._energies
        return (w_e + w_m) / 2

    @property
    def _energies(self) -> list[Form]:
        air, reduction = self.problem.system.air, self._reduction
        return list(map(self._leading, (air.xe, air.xm) if reduction is None else (reduction.w_e, reduction.w_m)))

    def _leading(self, form: Any) -> Form:
        return np.asarray(form)[: len(self.free), : len(self.free)]

    @cached_property
    def _reduction(self) -> Reduction | None:
        """There is none if all currents are free."""
        problem, layout = self.problem, self.model.layout
        if problem.reduction is not None or problem.inverse_z is None:
            return problem.reduction
        free = layout.unknowns(layout.masks[0], gathered=True)
        assert free is not None
        return reduction_of(problem.system, problem.inverse_z, free)


def _without_gain(loss: Form, w_e: Form, w_m: Form) -> Form:
    """A positive form for the loss in a substrate, whose coarse mesh lets a few fine patterns of charge gain power.

    The greatest gain, as a share of the electric energy, shows the error of that mesh. Those patterns are taken to
    lose that much. If they lost nothing, the search for the least loss would find the error.
    """
    least = _LEAST_LOSS * (w_e + w_m)
    with suppress(linalg.LinAlgError):
        linalg.cholesky(loss + least / 2)
        return loss + least
    metric = w_e + _OF_LOOPS * w_m
    scale = np.abs(metric.diagonal()) ** -0.5
    sizes, turn = linalg.eigh(metric * np.outer(scale, scale))
    # These are orthonormal in the energy, or in its magnitude where a large board makes it negative.
    roots = np.sqrt(np.maximum(np.abs(sizes), 1e-12))
    to_unit, from_unit = scale[:, None] * turn / roots, turn * roots / scale[:, None]
    shares, patterns = linalg.eigh(to_unit.conj().T @ loss @ to_unit)
    patterns = from_unit @ patterns
    shares = np.where(shares < 0.01 * shares[0], -shares[0], np.maximum(shares, _LEAST_LOSS / _OF_LOOPS))
    return np.asarray(patterns * shares @ patterns.conj().T)


def _upper_half(mesh: Mesh) -> Mesh:
    """The part above z = 0 of a mesh of a shape and its image, whose faces may straddle that plane."""
    above = np.array([[-np.inf, np.inf], [-np.inf, np.inf], [0, np.inf]])
    mesh = cut_along(mesh, above)
    upper, nodes = inside(mesh, above), mesh.nodes.copy()
    nodes[np.intersect1d(mesh.faces[upper], mesh.faces[~upper]), 2] = 0
    nodes[:, 2] = np.maximum(nodes[:, 2], 0)
    return replace(mesh, nodes=nodes).select(upper).compacted()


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
        columns = np.broadcast_to(np.maximum(basis.dofs[faces], 0)[:, None, None], values.shape).ravel()
        samples.append(sparse.csr_array((values.ravel(), (rows, columns)), (rows[-1] + 1, basis.to_dofs.shape[0])))
    difference = (samples[0] - samples[1]) @ basis.to_dofs
    return sparse.csr_array(difference.T @ difference)
