"""A thin dielectric as bound charge, so that only the metal carries currents.

Let ρ be the charge on the metal, and χ = εr - 1. Where the mean permittivity around the metal is 1/s, the dielectric
screens that charge to sρ. What is left of the bound charge, τ, lies on the dielectric's surface and is smooth, so it
takes one unknown a face on a mesh of its own. It is χ times the flux that arrives from inside:

    τ = χ (F_mb sρ + F_bb τ)

With P the static potential of charges, the dielectric then adds ΔP ρ = P_mm (s - 1) ρ + P_mb τ to that of the metal.
Since ρ is the divergence D of the current over -jω, Z gains Dᵀ ΔP D/(jk): its real part adds to Xe, and with a
complex εr its imaginary part is the loss. ΔP does not depend on frequency.

The current that carries the bound charge is left out, so it neither radiates nor stores magnetic energy.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import sparse

from qopt.geometry.labels import Interfaces
from qopt.geometry.mesh import Mesh
from qopt.messages import progress
from qopt.model.layout import Layout
from qopt.operators.assembly import charge_potentials
from qopt.operators.basis import divergence
from qopt.operators.kernels import Scheme
from qopt.operators.panels import among, of_charges
from qopt.runtime.arrays import Array, Block, Matrix
from qopt.runtime.sparse import sparse_times
from qopt.runtime.tracing import is_traced, namespace

Dielectrics = Float[Array, "substrates 2"]
"""The permittivity and the loss tangent of each."""


class Statics(NamedTuple):
    """How the charges on the metal, three or one a face, and the bound ones act on each other."""

    p_mm: Float[Array, "charges charges"]
    p_mb: Float[Array, "charges bound"]
    f_mb: Float[Array, "charges bound"]
    p_bb: Float[Array, "bound bound"]
    f_bb: Float[Array, "bound bound"]
    """The flux of the row's charge through the column's face."""
    within: Float[Array, "charges substrates"]
    """How much of the space around each charge a substrate fills: 1/2 on its surface."""
    body: np.ndarray


@lru_cache(maxsize=1)
def _among_bound(interfaces: Interfaces) -> np.ndarray:
    return among(interfaces.corners)


@lru_cache(maxsize=1)
def statics_of(mesh: Mesh, order: int, quadrature: int) -> Statics:
    interfaces = mesh.labels.interfaces
    assert interfaces is not None
    progress.report("Polarising the substrate")
    (p_mb, f_mb), (p_bb, f_bb) = of_charges(mesh, order, interfaces.corners), _among_bound(interfaces)
    within = f_mb @ np.eye(interfaces.body.max() + 1)[interfaces.body] * (6 if order == 2 else 2)
    p_mm = charge_potentials(mesh, Scheme(mesh.degree, order, quadrature, False))
    return Statics(p_mm, p_mb, f_mb, p_bb, f_bb, within, interfaces.body)


@lru_cache(maxsize=2)
def charges_of(layout: Layout) -> sparse.csr_array:
    """D (charges, functions), which is exactly zero on loops."""
    by_face = sparse.kron(sparse.eye_array(len(layout.mesh.faces)), divergence(layout.order).T)
    charges = sparse.csr_array(by_face @ layout.in_metal @ sparse.diags_array(1.0 * ~layout.functions.loop))
    charges.eliminate_zeros()
    charges.resize(charges.shape[0], layout.size)
    return charges


class Screening(NamedTuple):
    s: Complex[Array, " charges"]
    feedback: Complex[Array, "bound bound"]
    """(1/χ - F_bb)⁻¹, which gives τ from the flux of the metal's charge."""


def screening_of(statics: Statics, dielectrics: Dielectrics) -> Screening:
    xp = namespace(dielectrics)
    chi = dielectrics[:, 0] * (1 - 1j * dielectrics[:, 1]) - 1
    of_faces = chi[statics.body]
    feedback = xp.linalg.inv(np.eye(len(of_faces)) - of_faces[:, None] * statics.f_bb.T) * of_faces
    return Screening(1 / (1 + statics.within @ chi), feedback)


def _real_times(matrix: Array, block: Array) -> Array:
    return matrix @ block.real + 1j * (matrix @ block.imag)


def bound_charge(statics: Statics, screening: Screening, charge: Block) -> tuple[Block, Block]:
    """(s - 1)ρ on the metal, and τ."""
    screened = screening.s[:, None] * charge
    return screened - charge, screening.feedback @ _real_times(statics.f_mb.T, screened)


def _added_potential(statics: Statics, dielectrics: Dielectrics) -> Complex[Array, "charges charges"]:
    """ΔP. It is symmetric but for the error of the mesh, of which the mean with its transpose leaves less."""
    s, feedback = screening_of(statics, dielectrics)
    of_tau = _real_times(statics.p_mb, _real_times(statics.f_mb, feedback.T).T)
    added = statics.p_mm * (s - 1) + of_tau * s
    return (added + added.T) / 2


def _between_functions(layout: Layout, quadrature: int, dielectrics: Dielectrics) -> tuple[Matrix, Matrix]:
    added = _added_potential(statics_of(layout.mesh, layout.order, quadrature), dielectrics)
    d_t = sparse.csr_array(charges_of(layout).T)
    return sparse_times(d_t, sparse_times(d_t, added.real).T), sparse_times(d_t, sparse_times(d_t, added.imag).T)


@lru_cache(maxsize=1)
def _known(layout: Layout, quadrature: int, dielectrics: bytes) -> tuple[Matrix, Matrix]:
    return _between_functions(layout, quadrature, np.frombuffer(dielectrics).reshape(-1, 2))


def substrate_matrices(layout: Layout, quadrature: int, dielectrics: Dielectrics) -> tuple[Matrix, Matrix]:
    """k times what the substrates add to Xe, and k times the form of twice the power that is lost in them."""
    if is_traced(dielectrics):
        return _between_functions(layout, quadrature, dielectrics)
    return _known(layout, quadrature, np.asarray(dielectrics, float).tobytes())


def substrate_products(statics: Statics, dielectrics: Dielectrics, left: Array, right: Array) -> Any:
    """Σ leftᵀ ΔP right over columns of real charges, without forming ΔP."""
    screening = screening_of(statics, dielectrics)

    def one_way(a: Array, b: Array) -> Any:
        on_metal, tau = bound_charge(statics, screening, b)
        return ((statics.p_mm @ a) * on_metal).sum() + ((statics.p_mb.T @ a) * tau).sum()

    return (one_way(left, right) + one_way(right, left)) / 2
