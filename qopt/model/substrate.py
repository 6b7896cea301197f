"""A dielectric as bound charge and the current that carries it, so that only the metal has unknown currents.

Let ρ be the charge on the metal, and χ = εr - 1. Where the mean permittivity around the metal is 1/s, the dielectric
screens that charge to sρ. What is left of the bound charge, τ, lies on the dielectric's surface and is smooth, so it
takes one unknown a face on a mesh of its own. It is χ times the flux that arrives from inside:

    τ = χ (F_mb sρ + F_bb τ)

With P the static potential of charges, the dielectric then adds ΔP ρ = P_mm (s - 1) ρ + P_mb τ to that of the metal.
Since ρ is the divergence D of the current over -jω, Z gains Dᵀ ΔP D/(jk): its real part adds to Xe, and with a
complex εr its imaginary part is the loss.

The polarisation -χ∇φ carries a current. But for a gradient, which has no transverse field, that is a sheet along the
normals of the surface, with the density w = χφ for φ the potential of the divergence. It radiates, and with A the
transverse vector potential it adds k (A_mb w + its transpose + wᵀ A_bb w) to Xm.

None of these matrices depends on frequency. The polarisation by that vector potential itself only enters the waves.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import sparse

from qopt.model.layout import Layout
from qopt.model.statics import Statics, charges_of, statics_of
from qopt.model.substrate_waves import elements_of, moments_of, of_sheets, of_volume
from qopt.runtime.arrays import Array, Block, Matrix, Radiation
from qopt.runtime.sparse import sparse_times
from qopt.runtime.tracing import is_traced, namespace

Dielectrics = Float[Array, "substrates 2"]
"""The permittivity and the loss tangent of each."""


class Polarised(NamedTuple):
    """What some charges on the metal call forth, in columns."""

    s: Complex[Array, "charges 1"]
    tau: Complex[Array, "bound columns"]
    w: Float[Array, "bound columns"]


def _real_times(matrix: Array, block: Array) -> Array:
    return matrix @ block.real + 1j * (matrix @ block.imag)


def polarised(statics: Statics, dielectrics: Dielectrics, charges: Block | None = None) -> Polarised:
    """By real `charges`, or else by each charge alone."""
    xp = namespace(statics, dielectrics)
    chi = dielectrics[:, 0] * (1 - 1j * dielectrics[:, 1]) - 1
    s, of_faces = 1 / (1 + statics.within @ chi)[:, None], chi[statics.body, None]
    flux, potential = (
        (own * s).T if charges is None else _real_times(own.T, s * charges) for own in (statics.f_mb, statics.p_mb)
    )
    tau = xp.linalg.solve(np.eye(len(of_faces)) - of_faces * statics.f_bb.T, of_faces * flux)
    return Polarised(s, tau, of_faces.real * (potential.real + statics.p_bb @ tau.real))


def depolarised(statics: Statics, dielectrics: Dielectrics, fluxes: Block) -> Block:
    """χ ∮ φ n · A dS from the fluxes of A, with φ that of the bound charge from a unit flux through each face."""
    xp, chi = namespace(statics, dielectrics, fluxes), dielectrics[statics.body, :1] - 1
    return chi * xp.linalg.solve(np.eye(len(chi)) - statics.f_bb * chi.T, statics.p_bb.T @ (chi * fluxes))


class Substrate(NamedTuple):
    """Between the functions."""

    electric: Matrix
    """k times what is added to Xe."""
    lost: Matrix
    """k times the form of twice the power that is lost."""
    magnetic: Matrix
    """What is added to Xm, over k."""
    w: Float[Array, "bound functions"]
    back: Float[Array, "bound functions"]


def _between_functions(layout: Layout, quadrature: int, dielectrics: Dielectrics) -> Substrate:
    statics, d_t = statics_of(layout, quadrature), sparse.csr_array(charges_of(layout).T)
    s, tau, w = polarised(statics, dielectrics)
    # ΔP is symmetric but for the error of the mesh, of which the mean with its transpose leaves less.
    half = (statics.p_mm * (s.T - 1) + _real_times(statics.p_mb, tau)) / 2
    electric, lost = (sparse_times(d_t, sparse_times(d_t, part + part.T).T) for part in (half.real, half.imag))
    w_t = sparse_times(d_t, w.T)
    half = sparse_times(d_t, w.T @ (statics.a_mb + sparse_times(d_t, w.T @ statics.a_bb) / 2).T)
    return Substrate(electric, lost, half + half.T, w_t.T, depolarised(statics, dielectrics, statics.a_mb.T))


@lru_cache(maxsize=1)
def _known(layout: Layout, quadrature: int, dielectrics: bytes) -> Substrate:
    return _between_functions(layout, quadrature, np.frombuffer(dielectrics).reshape(-1, 2))


def substrate_of(layout: Layout, quadrature: int, dielectrics: Dielectrics) -> Substrate:
    if is_traced(dielectrics):
        return _between_functions(layout, quadrature, dielectrics)
    return _known(layout, quadrature, np.asarray(dielectrics, float).tobytes())


def substrate_radiation(layout: Layout, quadrature: int, dielectrics: Dielectrics, frame: Any) -> list[Radiation]:
    """What the charges and what the currents on the metal add to S. The `frame` is l_max, the nodes and k."""
    (l_max, nodes, k), found = frame, substrate_of(layout, quadrature, dielectrics)
    elements = elements_of(layout, nodes)
    sheets = of_sheets(elements, l_max, k)
    in_volume = sparse_times(moments_of(layout), of_volume(elements, l_max, k, dielectrics[:, 0] - 1)).T
    return [sheets @ found.w, in_volume - k**2 * sheets @ found.back]


def substrate_forms(statics: Statics, dielectrics: Dielectrics, left: Any, right: Any) -> tuple[Any, Any]:
    """Σ leftᵀ ΔP right and the same of the magnetic matrix, over real columns. Each side is I and its charges."""

    def one_way(ours: Any, of_ours: Polarised, theirs: Any, of_theirs: Polarised) -> Any:
        current, charge = ours
        on_metal, bound = (
            (statics.p_mm @ charge) * (of_theirs.s - 1) * theirs[1],
            (statics.p_mb.T @ charge) * of_theirs.tau,
        )
        magnetic = (statics.a_mb.T @ current + statics.a_bb @ of_ours.w / 2) * of_theirs.w
        return (on_metal.sum() + bound.sum()) / 2, magnetic.sum()

    first, second = ((side, polarised(statics, dielectrics, side[1])) for side in (left, right))
    there, back = one_way(*first, *second), one_way(*second, *first)
    return there[0] + back[0], there[1] + back[1]
