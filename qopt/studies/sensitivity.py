"""Where on a surface a push changes the bound most: the shape gradient as a density."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from qopt.bounds.gradient import bound_on
from qopt.bounds.results import Result
from qopt.errors import InputError
from qopt.geometry import element
from qopt.geometry.labels import Labels, Role
from qopt.geometry.sides import rim_sides
from qopt.geometry.surface import Surface, mesh_of
from qopt.inputs.options import DIPOLE, Question
from qopt.messages import display
from qopt.refinement.moving import Meshed, MovingMesh
from qopt.refinement.singular import antenna_border, metal_border
from qopt.runtime.arrays import Nodes, Real
from qopt.runtime.tracing import float64
from qopt.scene.options import scene_of
from qopt.scene.posing import require_no_board
from qopt.studies.shape.density import densities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _reference_points(uv: Any) -> np.ndarray:
    try:
        points = np.asarray(uv, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[-1:] != (2,) or not (element.shape_functions(1, points) > -1e-9).all():
        raise InputError("uv must be points (..., 2) of the reference triangle: u ≥ 0, v ≥ 0 and u + v ≤ 1.")
    return points


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(display.Displayed):
    """The relative change of Q under a small push of the surface, at a fixed frequency.

    If the faces move outward by h and the rims of sheets outward in their plane by w, then
    δQ/Q = ∫ at · h dA + ∫ rim_at · w dl, with lengths in the unit of the mesh. Negative values lower Q.
    On a sheet, outward is the side from which its faces wind counterclockwise.
    """

    surface: Surface
    """The mesh of the result, on whose faces the values are given."""
    ka: float
    """The electrical size at which the map holds."""
    unit: str | None
    """The length unit of the mesh, if it is known."""
    total: float
    """δQ/Q per length of a uniform push of all faces."""
    rim_total: float
    """δQ/Q per length of a uniform push of all rims; zero if there are none."""
    _corners: np.ndarray
    _sides: np.ndarray
    ground: bool = False
    """Whether the faces below z = 0 are an image in a ground plane. Their values are zero."""

    def at(self, uv: Any = (1 / 3, 1 / 3)) -> np.ndarray:
        """δQ/Q per volume swept.

        Args:
            uv: Points (..., 2) of the reference triangle; by default its middle.

        Returns:
            The values, shape (faces, ...).

        Example:
            >>> found = qopt.sensitivity(qopt.minimum_q(qopt.shapes.sphere(), ka=0.5))
            >>> bool((found.at() < 0).all())  # growing helps everywhere
            True
        """
        return np.inner(self._corners, element.shape_functions(1, _reference_points(uv)))

    def rim_at(self, uv: Any) -> np.ndarray:
        """δQ/Q per area added at a rim.

        Args:
            uv: Points (..., 2) of the reference triangle.

        Returns:
            The values, shape (faces, ...). They are zero at points off a rim.

        Example:
            >>> found = qopt.sensitivity(qopt.minimum_q(qopt.shapes.plate(divisions=1), ka=0.5, as_meshed=True))
            >>> middles_of_sides = [(0.5, 0), (0.5, 0.5), (0, 0.5)]
            >>> bool(found.rim_at(middles_of_sides).min() < 0)
            True
        """
        weights = element.shape_functions(1, _reference_points(uv))
        ends = np.stack([weights, np.roll(weights, -1, axis=-1)], axis=-1)
        on_side = np.abs(np.roll(weights, -2, axis=-1)) < 1e-9
        sides = np.inner(rim_sides(mesh_of(self.surface)), on_side.astype(float))
        values = np.einsum("fse,...se->f...", self._sides, ends * on_side[..., None])
        return np.asarray(values / np.maximum(sides, 1))

    def plot(self) -> "Figure":
        """How much Q falls where the surface is pushed outward. A flat sheet shows its rim alone."""
        return display.figure(self)

    def summary(self) -> list[tuple[str, str]]:
        """Rows of plain text for people."""
        return display.rows(self)


def _meshed_of(result: Result) -> Meshed:
    """The labelled mesh of a result. One that was stored without its scene has its roles as regions."""
    if result._meshed is not None:
        return result._meshed
    if result.material is not None:
        raise InputError("This result was stored without its scene, which a map with a material needs. Solve it again.")
    surface, mesh = result.optimum.surface, mesh_of(result.optimum.surface)
    is_metal = np.zeros(len(mesh.faces), bool) if result.antenna is None else mesh.regions["passive"]
    labels = Labels.in_air(np.where(is_metal, Role.METAL, Role.ANTENNA), result.currents)  # type: ignore[arg-type]
    labels = replace(labels, driven_border=result.error_estimate is not None)
    return Meshed(scene_of(surface, ground=result.ground), replace(mesh, labelled=labels), result.order)


@float64()
def sensitivity(result: Result) -> Sensitivity:
    """Where pushing the surface outward lowers the bound most.

    Where several currents are optimal, as on a sphere, the map is that of one of them. An `axis` picks one. On a
    chassis the map covers the antenna, the passive metal and any bare dielectric, and their borders stay in place.

    Args:
        result: Of `minimum_q`. The map is computed on its mesh.

    Returns:
        The relative change of Q for each volume that is added to a face, and for each area added to a rim.

    Raises:
        InputError: The result is a bound on G/Q, or has a required directivity.

    Example:
        Growing a sphere by 1% lowers Q by 2.6% at this size:

        >>> result = qopt.minimum_q(qopt.shapes.sphere(), ka=0.5)
        >>> round(qopt.sensitivity(result).total, 1)
        -2.6
    """
    if not isinstance(result, Result):
        raise InputError(
            f"A sensitivity needs the Result of minimum_q, not a {type(result).__name__}. A bound on G/Q has none."
        )
    if result.required_directivity is not None:
        raise InputError(
            "There is no sensitivity for a bound with a required directivity, as qopt.q_bound cannot differentiate "
            "it. Solve without it, or compare the bounds of two nearby shapes."
        )
    surface, (scene, mesh, order) = result.optimum.surface, _meshed_of(result)
    require_no_board(scene, "A sensitivity map")
    question = Question(as_meshed=True, **{name: getattr(result, name) for name in (*DIPOLE, "quadrature")})

    def q_at(nodes: Nodes) -> Real:
        return bound_on(MovingMesh.on(mesh, nodes, result.ground), scene, question, result.optimum.k, order)

    q, gradient = jax.value_and_grad(q_at)(mesh.nodes)
    found = densities(
        mesh, np.asarray(gradient) / float(q), pinned=mesh.edges.ends[antenna_border(mesh) | metal_border(mesh)]
    )
    # The image follows every push of the surface, and cannot be pushed by itself.
    share = 2.0 * (mesh.nodes[mesh.faces, 2].mean(axis=1) > 0) if result.ground else np.ones(len(mesh.faces))
    corners, sides = found.corners * share[:, None], found.sides * share[:, None, None]
    return Sensitivity(surface, result.ka, result.unit, found.total, found.rim_total, corners, sides, result.ground)
