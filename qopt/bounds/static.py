"""Polarizability tensors, and the small-size limit of the bounds that follows from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qopt.errors import ConvergenceError, MeshError, NoBoundError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface
from qopt.inputs.checks import positive
from qopt.inputs.options import DIPOLE, MESH, Question
from qopt.inputs.signatures import accepts
from qopt.model.building import Model
from qopt.model.impedance import invert_z
from qopt.model.table_one import Pair
from qopt.refinement.base import own_mesh
from qopt.refinement.envelope import envelope_warnings, working_domain
from qopt.refinement.estimate import MeshValue
from qopt.refinement.refine import Solved, extrapolated, quadrature_for, refined
from qopt.refinement.rounds import first_round
from qopt.refinement.systems import assemble_model
from qopt.runtime.tracing import float64
from qopt.scene.posing import posed, require_plain_metal
from qopt.scene.scene import Scene

_STATIC_KA = 1e-5
"""Finite size changes the tensors by about its square."""


@dataclass(frozen=True, eq=False)
class Polarizability:
    """The tensors of a perfect conductor, both taken positive, in the mesh's unit cubed.

    A sphere has 4πa³ and 2πa³.
    """

    electric: np.ndarray
    """The electric tensor, shape (3, 3)."""
    magnetic: np.ndarray
    """The magnetic tensor, shape (3, 3)."""
    radius: float
    """That of the smallest enclosing sphere."""
    closed: bool
    """Whether the surface bounds a volume."""
    error_estimate: float | None
    """Relative to the largest entry of either tensor; None as meshed."""
    warnings: list[str]
    """What a user should know."""


@accepts("tol", *MESH)
@float64()
def polarizability(surface: Surface | Scene, **options: Any) -> Polarizability:
    """The electric and the magnetic polarizability of a conductor of this shape.

    Args:
        surface: Closed or open.

    Returns:
        The two tensors, and their error.

    Raises:
        ConvergenceError: The static problem is singular, as with faces that coincide.
        QoptError: As for `minimum_q`.

    Example:
        >>> tensors = qopt.polarizability(qopt.shapes.sphere(radius=1))
        >>> round(float(tensors.electric[0, 0]), 2)  # 4π
        12.57
    """
    scene, question = posed(surface, currents="electric", **options)
    require_plain_metal(scene, "A polarizability")
    domain = working_domain(scene, question)
    k = _STATIC_KA / domain.radius

    def measure(model: Model, precision: float = 0.0, nu: float = 0.5) -> MeshValue[None]:
        inverse_z, half = invert_z(model.system, model.system.free), len(model.system.air.s) // 2
        modal = 6 * np.pi / k**3 * np.asarray(inverse_z.modal)
        tensors = np.stack([-modal[:3, :3], modal[half : half + 3, half : half + 3]])
        if not np.isfinite(tensors).all():
            raise ConvergenceError("The static problem is singular. Look for faces that coincide, with qopt inspect.")
        return MeshValue(tensors, Pair(np.asarray(inverse_z.response)[:, np.r_[:3, half : half + 3]]), None)

    def solve(mesh: Mesh, before: Solved[Any] | None) -> Solved[MeshValue[None]]:
        model = assemble_model(domain, mesh, 2, quadrature_for(question.tol, question.quadrature), k)
        return extrapolated(model, measure, question.tolerance, before)

    warnings: list[str] = []
    if question.as_meshed:
        model = assemble_model(domain, own_mesh(domain), question.order or 1, question.quadrature, k)
        tensors, error = measure(model).value, None
    else:
        found = refined(domain, first_round(domain, question.tolerance), question.tol, solve)
        tensors, error, warnings = found.last.value, found.error, found.warnings
    electric, magnetic = (tensors + tensors.swapaxes(1, 2)) / 2
    warnings = envelope_warnings(domain, "tensors") + warnings
    return Polarizability(electric, magnetic, domain.radius, domain.surface.closed, error, warnings)


@accepts("currents", *DIPOLE)
def quasi_static_q(body: Surface | Scene | Polarizability, ka: float, **options: Any) -> float:
    """The limit of `minimum_q` for small ka, which goes as 1/(ka)³. It is no bound at a finite size.

    With the largest eigenvalue γ of a tensor, one dipole has Q k³ = 6π/γ, and two have 6π over the sum of their γ.
    The tensor is the electric one for an electric dipole of J, the magnetic one for a magnetic dipole of J, and
    their sum for equivalent currents.

    Args:
        body: A surface; or its `Polarizability`, to reuse that or to choose its accuracy.
        ka: k times the radius of the smallest enclosing sphere.

    Returns:
        The quasi-static Q.

    Raises:
        MeshError: Equivalent currents were asked for on an open surface.
        NoBoundError: The shape cannot radiate the dipole that was asked for.

    Example:
        >>> round(qopt.quasi_static_q(qopt.shapes.sphere(), ka=0.5), 2)
        4.0
    """
    question, ka = Question(**options), positive("ka", ka)
    currents, radiation = question.currents, question.radiation
    tensors = body if isinstance(body, Polarizability) else polarizability(body)
    if currents == "equivalent" and not tensors.closed:
        raise MeshError("Equivalent currents need a closed surface, and this one is open. Use electric currents.")
    pair = [tensors.electric, tensors.magnetic][:: -1 if currents == "magnetic" else 1]
    if currents == "equivalent" or (currents == "auto" and tensors.closed):
        pair = [tensors.electric + tensors.magnetic] * 2
    floor = 1e-12 * np.trace(tensors.electric)

    def strength(tensor: np.ndarray) -> float:
        if question.axis is None:
            return float(np.linalg.eigvalsh(tensor)[-1])
        # The moment must point along the axis, which on a principal axis leaves u · γ u.
        return float(1 / (np.array(question.axis) @ np.linalg.solve(tensor + floor * np.eye(3), question.axis)))

    total = sum(
        strength(tensor)
        for tensor, kind in zip(pair, ("electric-dipole", "magnetic-dipole"), strict=True)
        if radiation in ("any", kind)
    )
    if total < 1e3 * floor:
        raise NoBoundError(
            "This shape cannot radiate the dipole that was asked for. Choose another axis or kind of radiation."
        )
    return float(6 * np.pi * (tensors.radius / ka) ** 3 / total)
