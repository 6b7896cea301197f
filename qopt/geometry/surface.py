"""The surface that users hold: node positions, which JAX may trace, on a fixed mesh."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from qopt.errors import InputError, MeshError
from qopt.geometry import element
from qopt.geometry.enclosing import enclosing_sphere
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.skin import orient, outer_skin
from qopt.geometry.validity import require_sound
from qopt.inputs.units import metres_per
from qopt.messages import display
from qopt.runtime.arrays import Array, Nodes, Point, Real
from qopt.runtime.tracing import is_traced


@dataclass(frozen=True, eq=False)
class Origin:
    """What is known of a surface beyond its mesh."""

    name: str = "surface"
    warnings: tuple[str, ...] = ()
    unit: str | None = None
    """The length unit, if the file states one."""
    exact: Callable[[int], Mesh] | None = None
    """For a built-in shape: its ungraded mesh at a level of refinement, with nodes on the exact shape."""
    deviation: float = 0.0
    """The mean distance of the faces from the shape that they stand for, such as a CAD model."""
    error: float = 0.0
    """The relative error in Q from any other simplification."""
    envelope: str = "auto"
    """What `load` was asked for."""
    part: "Surface | None" = None
    """If the surface is an envelope that `load` made: what is inside it."""
    remeshed_by_gmsh: "Callable[[], Surface] | None" = None
    """For a CAD file that was read as facets: reads it again with Gmsh, as stored sweeps may have."""
    solids: Mapping[str, Mesh] = field(default_factory=dict)
    """The closed solids of a file by their region tags, each whole and wound away from its material."""
    built_in: tuple[str, Mapping[str, Any]] | None = None
    """The function in `shapes` that gave `exact`, and its sizes."""


def _valid_mesh(nodes: Any, faces: Any, regions: Mapping[str, Any]) -> Mesh:
    if is_traced(nodes):
        raise InputError("A Surface is built from concrete nodes. To trace them, use surface.with_nodes(nodes).")
    try:
        nodes, faces = np.array(nodes, float), np.array(faces)
    except (TypeError, ValueError) as error:
        raise MeshError(f"Nodes and faces must be rectangular arrays of numbers ({error}).") from None
    if nodes.ndim != 2 or nodes.shape[1] != 3:
        raise MeshError(f"Nodes must have shape (n, 3), not {nodes.shape}. Add z = 0 to a plane mesh.")
    if faces.ndim != 2 or faces.shape[1] not in element.DEGREE_OF_WIDTH or not len(faces):
        raise MeshError(
            f"Faces must be triangles of 3, 6 or 15 nodes, one a row, not an array of shape {faces.shape}. "
            "Split other cells into triangles, or read the file with qopt.load."
        )
    if faces.dtype.kind not in "iu" or faces.min() < 0 or faces.max() >= len(nodes):
        raise MeshError(f"Faces must hold whole node numbers from 0 to {len(nodes) - 1}. Do yours count from 1?")
    masks = {str(name): np.asarray(mask) for name, mask in regions.items()}
    if any(mask.dtype != bool or mask.shape != (len(faces),) for mask in masks.values()):
        raise MeshError(f"Each region must be a boolean mask with one entry for each of the {len(faces)} faces.")
    mesh = Mesh(nodes, faces.astype(np.int64), masks)
    require_sound(mesh)
    if len(np.unique(np.sort(mesh.corners, axis=1), axis=0)) < len(faces):
        raise MeshError("Some faces are listed twice. Remove them, or read the file with qopt.load, which does.")
    return orient(mesh)


@jax.tree_util.register_pytree_node_class
class Surface:
    """Flat or curved triangles, closed or open, in one body or several.

    A surface is immutable, and a JAX pytree whose nodes can be traced. `load` and `shapes` make one too.

    Args:
        nodes: Positions, shape (n, 3), in any one length unit.
        faces: Node numbers from 0, shape (m, 3) or, for curved faces, (m, 6) or (m, 15) in Gmsh's order.
            Any winding will do: bodies are turned outward.
        regions: Named boolean masks over the faces.

    Raises:
        MeshError: An array is malformed, or a face is degenerate or listed twice.
        InputError: The nodes are traced by JAX, which needs `with_nodes`.

    Example:
        >>> corners = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
        >>> qopt.Surface(corners, faces=[[0, 1, 2], [0, 2, 3]])
        <Surface 'surface': 2 flat faces, open>
    """

    _nodes: Nodes
    _sphere: tuple[Point, Real] | None
    _reference: Mesh
    _origin: Origin

    def __init__(self, nodes: Any, faces: Any, regions: Mapping[str, Any] | None = None) -> None:
        self._reference = _valid_mesh(nodes, faces, regions or {})
        self._nodes, self._sphere, self._origin = _frozen(self._reference.nodes), None, Origin()

    def with_nodes(self, nodes: Nodes) -> "Surface":
        """The same faces on other node positions.

        Args:
            nodes: Positions in an array of the same shape as the present ones. JAX may trace them.

        Returns:
            A new surface, with the same regions.

        Raises:
            InputError: The array has another shape.

        Example:
            >>> cube = qopt.shapes.box(1, 1, 1)
            >>> round(float(cube.with_nodes(cube.nodes * [1, 1, 3]).volume), 9)
            3.0
        """
        nodes = nodes if is_traced(nodes) else _frozen(nodes)
        if nodes.shape != self._nodes.shape:
            raise InputError(f"The new nodes must have shape {self._nodes.shape}, not {nodes.shape}.")
        return wrap(self._reference, nodes=nodes)

    @property
    def nodes(self) -> Nodes:
        """The positions of the nodes, shape (n, 3)."""
        return self._nodes

    @property
    def faces(self) -> np.ndarray:
        """The node numbers of each face, shape (m, 3), (m, 6) or (m, 15)."""
        return _frozen(self._reference.faces, int)

    @property
    def regions(self) -> Mapping[str, np.ndarray]:
        """A boolean mask over the faces for each name, such as the tags of a file."""
        return dict(self._reference.regions)

    @property
    def name(self) -> str:
        """The name of the file, or a built-in shape with its sizes."""
        return self._origin.name

    @property
    def warnings(self) -> list[str]:
        """What was repaired or looked doubtful when the surface was read."""
        return list(self._origin.warnings)

    @cached_property
    def closed(self) -> bool:
        """Whether all of the surface that can be seen from outside bounds a volume."""
        return len(self._reference.faces) > 0 and outer_skin(self._reference).closed

    @property
    def center(self) -> Point:
        """The centre of the smallest enclosing sphere."""
        return self._enclosing[0]

    @property
    def radius(self) -> Real:
        """The radius of the smallest enclosing sphere: the a of ka. Differentiable."""
        return self._enclosing[1]

    @property
    def area(self) -> Real:
        """The area of all faces, each counted once. Differentiable."""
        weights, _, normals = self._quadrature()
        return ((normals**2).sum(axis=-1) ** 0.5 @ weights).sum()

    @property
    def volume(self) -> Real:
        """The volume inside the outer skin; zero for a sheet. Differentiable."""
        weights, points, normals = self._quadrature()
        return abs(((points - points[0, 0]) * normals).sum(axis=-1) @ weights @ outer_skin(self._reference).side) / 3

    @property
    def _enclosing(self) -> tuple[Point, Real]:
        if self._sphere is not None:
            return self._sphere
        return enclosing_sphere(self._nodes, reference_of(self).faces) if is_traced(self._nodes) else self._own_sphere

    @cached_property
    def _own_sphere(self) -> tuple[Point, Real]:
        return enclosing_sphere(mesh_of(self).nodes, self._reference.faces)

    @cached_property
    def _mesh(self) -> Mesh:
        """The concrete mesh at the present nodes."""
        if is_traced(self._nodes):
            raise InputError("This function needs concrete nodes. Under jit, grad or vmap, use qopt.q_bound.")
        if np.array_equal(self._nodes, self._reference.nodes):
            return self._reference
        mesh = Mesh(np.asarray(self._nodes, float), self._reference.faces, self._reference.regions)
        require_sound(mesh)
        return mesh

    def _quadrature(self) -> tuple[np.ndarray, Array, Array]:
        degree, control = reference_of(self).degree, self._nodes[self._reference.faces]
        uv, weights = element.triangle_rule(max(4, 3 * degree))
        along_u, along_v = (element.shape_gradients(degree, uv)[:, axis] @ control for axis in range(2))
        normals = along_u[..., [1, 2, 0]] * along_v[..., [2, 0, 1]] - along_u[..., [2, 0, 1]] * along_v[..., [1, 2, 0]]
        return weights, element.shape_functions(degree, uv) @ control, normals

    def tree_flatten(self) -> tuple[tuple[Any, ...], Mesh]:
        return (self._nodes, self._sphere), self._reference

    @classmethod
    def tree_unflatten(cls, reference: Mesh, leaves: Sequence[Any]) -> "Surface":
        surface = object.__new__(cls)
        surface._reference, surface._origin = reference, Origin()
        surface._nodes, surface._sphere = leaves
        return surface

    def __repr__(self) -> str:
        kind = "flat" if self._reference.degree == 1 else "curved"
        return (
            f"<Surface {self.name!r}: {len(self._reference.faces)} {kind} faces, {'closed' if self.closed else 'open'}>"
        )

    def _repr_html_(self) -> str:
        return display.html(self)


def _frozen(array: Any, kind: type = float) -> np.ndarray:
    copy: np.ndarray = np.array(array, kind)
    copy.flags.writeable = False
    return copy


def wrap(
    mesh: Mesh,
    origin: Origin | None = None,
    *,
    nodes: Nodes | None = None,
    sphere: tuple[Point, Real] | None = None,
) -> Surface:
    """A surface on a mesh that is already sound and oriented."""
    surface = Surface.tree_unflatten(mesh, (_frozen(mesh.nodes) if nodes is None else nodes, sphere))
    surface._origin = origin or Origin()
    return surface


def standing_for(
    surface: Surface,
    mesh: Mesh,
    *warnings: str,
    dropping: tuple[type[str], ...] = (),
    deviation: float = 0.0,
    error: float = 0.0,
) -> Surface:
    """A surface on another mesh, with the name, the unit and the enclosing sphere of the one that it replaces.

    `dropping` gives the kinds of warnings that no longer hold. `deviation` and `error` add to the origin's.
    """
    origin = surface._origin
    kept = [text for text in origin.warnings if not isinstance(text, dropping)]
    origin = replace(
        origin,
        warnings=(*kept, *warnings),
        exact=None,
        deviation=origin.deviation + deviation,
        error=origin.error + error,
    )
    return wrap(mesh, origin, sphere=(surface.center, surface.radius))


def with_warnings(surface: Surface, *warnings: str) -> Surface:
    """The same surface, with more to say."""
    origin = replace(surface._origin, warnings=(*surface._origin.warnings, *warnings))
    return wrap(surface._reference, origin, nodes=surface.nodes, sphere=(surface.center, surface.radius))


def mesh_of(surface: Surface) -> Mesh:
    """The concrete mesh of a surface."""
    reference_of(surface)
    return surface._mesh


def reference_of(surface: Surface) -> Mesh:
    """The mesh that fixes the topology of a surface, whose own nodes may be traced."""
    if not isinstance(surface, Surface):
        raise InputError(f"Expected a Surface, not {type(surface).__name__}. Make one with qopt.load or qopt.shapes.")
    if not len(surface._reference.faces):
        raise InputError(
            "A polygon whose corners are unknown under jit or vmap has no faces. Build a concrete polygon with as many "
            "corners outside, and use concrete.with_nodes(traced.nodes)."
        )
    return surface._reference


def unit_warnings(surface: Surface, unit: str | None) -> list[str]:
    """A warning if the given length unit is not the one that the surface's file states."""
    stated = surface._origin.unit
    ratio = metres_per(unit) / metres_per(stated) if unit and stated else 1.0
    if math.isclose(ratio, 1):
        return []
    size = f"{ratio:.6g} times larger" if ratio > 1 else f"{1 / ratio:.6g} times smaller"
    return [
        f"The lengths of {surface.name} are in {stated}, but they are taken to be in {unit}, which makes it {size} "
        f"than drawn. Give the unit {stated} to keep its size."
    ]


def origin_of(surface: Surface) -> Origin:
    return surface._origin
