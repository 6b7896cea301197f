"""How the currents and charges on the metal and those on the faces of a substrate act on each other.

The potential is the static one, so the rest of the field is the transverse part of the vector potential. At short
range its kernel is (1 + r̂r̂)/8πR. With φ the potential of a unit charge on a face, and h the depth of a point behind
that, the mean of this vector potential along the face's normal n is

    ∫ (f · n - h div f / 2) φ dS
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from qopt.geometry import element
from qopt.geometry.labels import Interfaces
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas
from qopt.messages import progress
from qopt.model.layout import Layout
from qopt.operators.assembly import charge_potentials
from qopt.operators.basis import divergence, reference_values
from qopt.operators.kernels import Scheme
from qopt.operators.panels import among, of_metal
from qopt.runtime.arrays import Array


class Statics(NamedTuple):
    """The metal has three charges a face, or one at the first order, and a substrate one."""

    p_mm: Float[Array, "charges charges"]
    p_mb: Float[Array, "charges bound"]
    p_bb: Float[Array, "bound bound"]
    """The potentials between unit charges."""
    f_mb: Float[Array, "charges bound"]
    f_bb: Float[Array, "bound bound"]
    """The flux of the row's charge through the column's face."""
    a_mb: Float[Array, "functions bound"]
    a_bb: Float[Array, "bound bound"]
    """The flux of the transverse vector potential of a function, and of a unit density of current along a normal."""
    within: Float[Array, "charges substrates"]
    """How much of the space around each charge a substrate fills: 1/2 on its surface."""
    body: np.ndarray


@lru_cache(maxsize=2)
def charges_of(layout: Layout) -> sparse.csr_array:
    """D (charges, functions), which is exactly zero on loops."""
    by_face = sparse.kron(sparse.eye_array(len(layout.mesh.faces)), divergence(layout.order).T)
    charges = sparse.csr_array(by_face @ layout.in_metal @ sparse.diags_array(1.0 * ~layout.functions.loop))
    charges.eliminate_zeros()
    charges.resize(charges.shape[0], layout.size)
    return charges


@lru_cache(maxsize=1)
def _among_bound(interfaces: Interfaces) -> list[np.ndarray]:
    potential, flux, transverse = among(interfaces.corners)
    areas = np.linalg.norm(doubled_areas(interfaces.corners) / 2, axis=1)
    return [potential, flux, (transverse + transverse.T) / 2 * areas * areas[:, None]]


def _vector_fluxes(layout: Layout, potentials: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """From the moments (faces, 3, bound) of φ. With y on the face, h = n · (y - x), and the rest is taken as linear."""
    mesh, (uv, weights), areas = layout.mesh, element.triangle_rule(4), doubled_areas(corners) / 2
    (values, divergences), factors = reference_values(layout.order, uv), element.shape_functions(1, uv)
    to_linear = np.linalg.solve(factors.T @ (weights[:, None] * factors), factors.T * weights)
    middle = corners.mean(axis=(0, 1))
    vectors = values @ mesh.tangents(uv) + divergences[..., None] * (mesh.points(uv) - middle)[:, :, None] / 2
    terms = np.concatenate([vectors, np.broadcast_to(divergences[..., None], (*vectors.shape[:3], 1))], axis=3)
    along = np.column_stack([areas, -(areas * (corners[:, 0] - middle)).sum(axis=1) / 2])
    linear = np.einsum("cp,tpfx->tfxc", to_linear, terms).reshape(len(terms), -1, 12)
    local = linear @ (potentials[:, None] * along.T[:, None]).reshape(len(terms), 12, -1)
    fluxes = layout.in_metal.T @ local.reshape(-1, len(corners))
    return np.pad(fluxes, [(0, layout.size - len(fluxes)), (0, 0)])


@lru_cache(maxsize=1)
def statics_of(layout: Layout, quadrature: int) -> Statics:
    mesh: Mesh = layout.mesh
    interfaces, order = mesh.labels.interfaces, layout.order
    assert interfaces is not None
    progress.report("Polarising the substrate")
    moments, (p_bb, f_bb, a_bb) = of_metal(mesh, interfaces.corners), _among_bound(interfaces)
    p_mb, f_mb = (own.reshape(-1, len(p_bb)) if order == 2 else own.sum(axis=1) for own in moments)
    within = f_mb @ np.eye(interfaces.body.max() + 1)[interfaces.body] * (6 if order == 2 else 2)
    p_mm = charge_potentials(mesh, Scheme(mesh.degree, order, quadrature, False))
    a_mb = _vector_fluxes(layout, moments[0], interfaces.corners)
    return Statics(p_mm, p_mb, p_bb, f_mb, f_bb, a_mb, a_bb, within, interfaces.body)
