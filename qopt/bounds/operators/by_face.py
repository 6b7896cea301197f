"""What each face adds by itself: its functions, its area, its loss, and the field of a port on it."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from qopt.bounds.operators.matrices import TableTwo, in_float64
from qopt.errors import InputError
from qopt.geometry import element
from qopt.geometry.embedding import cut_along
from qopt.geometry.labels import Labels, Role
from qopt.geometry.mesh import Mesh
from qopt.inputs import checks
from qopt.inputs.units import ETA0, SPEED_OF_LIGHT, metres_per
from qopt.model.gaps import gap_of, tested_field
from qopt.operators.basis import basis_of, gram_blocks, reference_values
from qopt.runtime.arrays import Array, Matrix
from qopt.runtime.sparse import sparse_times
from qopt.runtime.tracing import is_traced, known
from qopt.scene.labelling import selected
from qopt.scene.options import scene_of
from qopt.scene.parts import Port
from qopt.scene.posing import has_lossy_metal, resistances
from qopt.scene.scene import Scene
from qopt.scene.values import Selection


class FaceBasis(NamedTuple):
    """The basis functions that live on each face. A face that has fewer than others is filled up with zeros.

    The current with the coefficients I is `(values * I[functions][:, None, :, None]).sum(axis=2)`.

    Attributes:
        functions: Their numbers among the unknowns.
        signs: 1 or -1, and 0 for filling. A function of the first order flows out of the face where it has 1.
        points: The positions at which they were taken.
        values: There, with their signs, per unit of the mesh.
        divergences: Likewise, per square unit.
    """

    functions: Int[np.ndarray, "faces most"]
    signs: Float[np.ndarray, "faces most"]
    points: Float[Array, "faces points 3"]
    values: Float[Array, "faces points most 3"]
    divergences: Float[Array, "faces points most"]


@lru_cache(maxsize=8)
def _on_faces(mesh: Mesh, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(faces, most) the functions on each face, their signs, and which local function each is there."""
    basis = basis_of(mesh, order)
    entries = (basis.from_dofs @ basis.to_dofs).tocoo()
    face, local = np.divmod(entries.row, basis.dofs.shape[1])
    place = np.arange(len(face)) - np.searchsorted(face, face)
    table = np.zeros((3, len(mesh.faces), place.max() + 1), int)
    table[:, face, place] = entries.col, entries.data, local
    return table[0], 1.0 * table[1], table[2]


@dataclass(frozen=True, eq=False, repr=False)
class ByFace(TableTwo):
    """The part of `Operators` that needs no Green's function."""

    _scene: Scene = field(metadata={"static": True})
    _labels: Labels = field(metadata={"static": True})

    @in_float64
    def _tangents(self, uv: np.ndarray) -> tuple[Array, Array]:
        """(faces, points, 2, 3), and the area Jacobian."""
        control = jnp.asarray(self.surface.nodes)[self._mesh.faces]
        tangents = element.shape_gradients(self._mesh.degree, uv) @ control[:, None]
        return tangents, jnp.linalg.norm(jnp.cross(tangents[:, :, 0], tangents[:, :, 1]), axis=-1)

    @property
    def areas(self) -> Float[Array, " faces"]:
        """Those of the faces of `surface`."""
        uv, weights = element.triangle_rule(6)
        return self._tangents(uv)[1] @ weights

    def basis(self, uv: Any = (1 / 3, 1 / 3)) -> FaceBasis:
        """The basis functions on each face of `surface`.

        Args:
            uv: Points (n, 2) of the reference triangle; by default its middle.

        Returns:
            Their numbers and signs, and their values and divergences at those points.

        Raises:
            InputError: The points are not pairs of numbers.

        Example:
            >>> jax.config.update("jax_enable_x64", True)
            >>> ops = qopt.assemble(qopt.shapes.sphere(divisions=3), k=0.5)
            >>> ops.basis().values.shape
            (180, 1, 3, 3)
        """
        if np.shape(uv)[-1:] != (2,):
            raise InputError(f"uv must be points of the reference triangle, of shape (n, 2), not {np.shape(uv)}.")
        uv, (functions, signs, local) = np.reshape(uv, (-1, 2)).astype(float), _on_faces(self._mesh, self.order)
        values, divergences = (table[:, local].swapaxes(0, 1) for table in reference_values(self.order, uv))
        tangents, jacobian = self._tangents(uv)
        scale = signs[:, None] / jacobian[..., None]
        points = element.shape_functions(self._mesh.degree, uv) @ jnp.asarray(self.surface.nodes)[self._mesh.faces]
        return FaceBasis(
            functions.copy(), signs.copy(), points, scale[..., None] * (values @ tangents), scale * divergences
        )

    @in_float64
    def _weighted_gram(self, weights: Float[Array, " faces"]) -> Matrix:
        functions, signs, local = _on_faces(self._mesh, self.order)
        blocks = weights[:, None, None] * gram_blocks(self._mesh, self.order, self.surface.nodes)
        own = blocks[np.arange(len(local))[:, None, None], local[:, :, None], local[:, None]]
        summed = jnp.zeros((self.unknowns, self.unknowns)).at[functions[:, :, None], functions[:, None]]
        return summed.add(own * signs[:, :, None] * signs[:, None])

    @property
    def gram(self) -> Matrix:
        """∫ f_m · f_n, so that ∫ |J|² dS is Iᴴ gram I."""
        return self._weighted_gram(np.ones(len(self._mesh.faces)))

    def loss(self, *, surface_resistance: float | None = None, conductivity: float | None = None) -> Matrix:
        """What the metal adds to R and to Z, in units of η0. Without arguments, the metals are the scene's.

        Args:
            surface_resistance: In ohms, of all metal that has none of its own.
            conductivity: In S/m, in its place. The frequency follows from `k` and `unit`.

        Returns:
            The matrix with which the lost power is η0 Iᴴ loss I / 2.

        Raises:
            InputError: Both are given, or neither is and the scene's metal has no loss.

        Example:
            >>> jax.config.update("jax_enable_x64", True)
            >>> ops = qopt.assemble(qopt.shapes.sphere(divisions=3), k=0.5)
            >>> bool(np.allclose(ops.loss(surface_resistance=376.73), ops.gram))
            True
        """
        scene = scene_of(self._scene, surface_resistance=surface_resistance, conductivity=conductivity)
        if not has_lossy_metal(scene):
            raise InputError("The metal has no loss. Give a conductivity, such as 5.8e7, or a surface resistance.")
        ohms = resistances(scene, self.k * SPEED_OF_LIGHT / (2 * math.pi * metres_per(self.unit)))
        conductor = np.where(self._labels.role == Role.GAP, -1, self._labels.part)
        return self._weighted_gram(ohms[conductor] / ETA0)

    @in_float64
    def port(self, where: Any = None, axis: Any = None) -> Float[Array, " unknowns"]:
        """The vector v of one volt across a gap. It drives the currents of η0 Z I = v, and v · I passes the gap.

        Args:
            where: The name of a port or a lumped part, a tag, or a box along edges of the mesh. A lone port needs none.
            axis: The direction of the source's field, as for a `Port`.

        Returns:
            ∫ f_m · E for each function, in V.

        Raises:
            InputError: There is no such gap, its box cuts through faces, or it has no metal at both ends.

        Example:
            A dipole's input resistance, in ohms:

            >>> jax.config.update("jax_enable_x64", True)
            >>> ops = qopt.assemble(qopt.shapes.plate(100, 1), k=0.01, unit="mm", feed="x=-1:1")
            >>> v = ops.port()
            >>> round(float((376.73 / (v @ np.linalg.solve(ops.Z, v))).real))
            5
        """
        gaps, nodes = self._scene.gaps, known(self.surface.nodes)
        if where is None and len(self._scene.ports) != 1:
            names = "".join(f"{gap.name!r}, " for gap in gaps)
            raise InputError(f"Say which port: {names}a tag or a box such as x=-1:1.")
        asked = gaps[0] if where is None else Port(where)
        mesh = self._mesh if is_traced(nodes) else replace(self._mesh, nodes=np.asarray(nodes))
        number = next((n for n, gap in enumerate(gaps) if asked.where in (gap.name, gap.where)), None)
        if number is None:
            faces = _faces_of(mesh, asked.where, is_traced(nodes))
        else:
            asked, faces = gaps[number], (self._labels.role == Role.GAP) & (self._labels.part == number)

        labels = replace(Labels.in_air(np.where(faces, Role.GAP, Role.METAL)), part=np.where(faces, 0, -1))
        along = asked.axis if axis is None else checks.direction("axis", axis)
        gap = gap_of(replace(mesh, labelled=labels), 0, along, False, "port")
        rows, tested = tested_field(mesh, self.order, gap, self.surface.nodes)
        basis = basis_of(self._mesh, self.order)
        return jnp.asarray(sparse_times((basis.from_dofs[rows] @ basis.to_dofs).T, tested))


def _faces_of(mesh: Mesh, where: Selection, is_unknown: bool) -> np.ndarray:
    """Mask of the faces of a port that the mesh was not made for."""
    remedy = "Give it to qopt.assemble as feed=, or as a Port of the scene."
    if isinstance(where, str) and where not in mesh.regions:
        raise InputError(f"There is no port or tag {where!r}. The tags are: {', '.join(mesh.regions) or 'none'}.")
    if not isinstance(where, str):
        if is_unknown:
            raise InputError("Under jit or vmap a box cannot tell which faces it holds. Give a port's name or a tag.")
        if len(cut_along(mesh, np.reshape(where, (3, 2))).faces) > len(mesh.faces):
            raise InputError(f"The port's box cuts through faces of the mesh. {remedy}")
    return selected(mesh, where, False, "port")
