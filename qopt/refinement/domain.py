"""Which currents a question gets in a scene, and the mesh that carries them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Literal

import numpy as np

from qopt.errors import InputError, MeshError
from qopt.geometry.arrangement import boundary_tag, flat_mesh
from qopt.geometry.embedding import cut_along, with_image, with_images
from qopt.geometry.enclosing import enclosing_sphere
from qopt.geometry.grid import gridded, ground_plane
from qopt.geometry.joining import VOLUME, joined
from qopt.geometry.labels import Kind
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.surface import Origin, Surface, mesh_of, origin_of, standing_for, with_warnings, wrap
from qopt.inputs.options import CurrentsChoice
from qopt.messages.text import Note
from qopt.refinement.boards import ROOM, BoardMeshes, gap_tag
from qopt.refinement.bridges import bridged_gaps
from qopt.refinement.volume import volume_mesh
from qopt.runtime.tracing import is_traced
from qopt.scene.boards.wiring import wired
from qopt.scene.labelling import Drive, labelled, with_walls_tagged
from qopt.scene.posing import has_chassis, has_own_metal, needs_metal
from qopt.scene.scene import Scene
from qopt.scene.values import Selection


@lru_cache(maxsize=8)
def choose_currents(mesh: Mesh, asked: CurrentsChoice) -> tuple[Kind, str]:
    """The kind of currents, and why."""
    if asked == "electric" or asked == "magnetic":
        return asked, "as asked"
    sheet = outer_skin(mesh).sheet
    if not sheet.any():
        return "equivalent", "as asked" if asked == "equivalent" else "the surface is closed"
    if asked == "auto":
        return "electric", "the surface is open"
    rims = mesh.edges.ends[mesh.edges.valence == 1]
    x, y, z = mesh.nodes[rims[0] if len(rims) else mesh.corners[sheet][0]].mean(axis=0)
    raise MeshError(
        f"Equivalent currents need a closed surface, and this one is open near ({x:.4g}, {y:.4g}, {z:.4g}). "
        "Close it, or use electric currents."
    )


@lru_cache(maxsize=8)
def skin_of(mesh: Mesh) -> Mesh:
    """What can be seen of a mesh from outside: the skin of its bodies, wound outward, and any sheets."""
    skin = outer_skin(mesh)
    return mesh if (skin.side > 0).all() else mesh.flipped(skin.side < 0).select((skin.side != 0) | skin.sheet)


@dataclass(frozen=True, eq=False)
class Envelope:
    """A shape that is solved in place of a part that it contains."""

    kind: Literal["wrap", "hull"]
    part: Mesh
    mesh: Mesh


@dataclass(frozen=True, eq=False)
class Domain:
    """A scene as one question sees it."""

    scene: Scene
    surface: Surface
    """The scene's own, or what stands for it."""
    drive: Drive
    reason: str
    """Why the currents are of their kind."""
    centre: np.ndarray
    radius: float
    envelope: Envelope | None = None
    effort: float = math.inf
    """The most rounds of edits that remeshing it may take."""
    board: BoardMeshes | None = None
    """Those that take the place of the surface's own, if the scene has a circuit board."""

    @property
    def currents(self) -> Kind:
        return self.drive.currents

    @property
    def ground(self) -> bool:
        return self.scene.ground

    @property
    def coupled(self) -> bool:
        """Whether J and M share one set of matrices, which they do in air."""
        return self.currents == "equivalent" and not self.scene.materials

    def with_surroundings(self, mesh: Mesh) -> Mesh:
        """The faces that carry current, of the surface's own mesh or of another mesh of the same shape."""
        if self.drive.volume is not None:
            mesh = joined(with_walls_tagged(mesh, self.scene) if self.scene.fillings else mesh, self.drive.volume)
        mesh = with_image(mesh) if self.ground else mesh
        return skin_of(mesh) if self.coupled else mesh

    def _limits(self, selections: Iterable[Selection]) -> list[np.ndarray]:
        boxes = (where for where in selections if not isinstance(where, str))
        return [limits for box in boxes for limits in with_images(box, self.ground)]

    @property
    def boxes(self) -> list[np.ndarray]:
        """The limits (3, 2) of the boxes of the antenna and of the gaps, and of their images in a ground plane."""
        return self._limits([*self.drive.antenna, *(where for _, where in self.drive.gaps)])

    @property
    def metal_boxes(self) -> list[np.ndarray]:
        """The same of those that mark metal on bodies."""
        return self._limits(self.scene.plating or ())

    @property
    def cuts(self) -> list[np.ndarray]:
        """The boxes that a mesh is cut along. Those of metal go right through, so that the sides of a board match."""
        along = np.eye(3, dtype=bool)[:, :, None]
        return [
            *(np.where(axis, limits, [-np.inf, np.inf]) for limits in self.metal_boxes for axis in along),
            *self.boxes,
        ]

    def labelled(self, mesh: Mesh, as_meshed: bool = False) -> Mesh:
        """A mesh with its surroundings, cut along any boxes or put on a grid through them, with its labels."""
        is_filled = any(material[1:] != (1, 1, 0) for material in self.scene.materials)
        boxes = [*self.metal_boxes, *self.boxes]
        grid = (
            gridded(mesh, ground_plane(self.ground), boxes=boxes, any_shape=True)
            if is_filled and not as_meshed
            else None
        )
        mesh = labelled(grid or reduce(cut_along, self.cuts, mesh), self.scene, self.drive)
        if self.coupled and mesh.labels.free_m and (on_sheet := outer_skin(mesh).sheet & mesh.labels.driven).any():
            x, y, z = mesh.nodes[mesh.corners[on_sheet][0]].mean(axis=0)
            raise MeshError(
                f"Equivalent currents need an antenna with a closed surface, and near ({x:.4g}, {y:.4g}, {z:.4g}) "
                "it is a sheet. Give it a volume with --antenna-volume, or use electric currents."
            )
        return mesh

    def needs_region(self, name: str) -> bool:
        """Whether a tag must outlast remeshing. Once materials go by tag, any other tag can mark metal."""
        scene, drive = self.scene, self.drive
        if any(material.tag is not None for material in scene.materials) or name.endswith(boundary_tag("")):
            return bool(scene.materials) or any(map(has_own_metal, scene.bodies))
        of_metal = [body.name for body in scene.bodies if has_own_metal(body)]
        return name in (*drive.antenna, *(where for _, where in drive.gaps), *(scene.plating or ()), *of_metal)


def _currents_for(scene: Scene, mesh: Mesh, asked: CurrentsChoice) -> tuple[Kind, str]:
    if asked == "auto" and scene.volume is not None and not needs_metal(scene):
        return "equivalent", "any material may fill the antenna volume"
    if asked == "equivalent" and has_chassis(scene):
        return "equivalent", "as asked"
    if scene.materials:
        return "electric", "a pattern of metal on the material"
    if asked == "auto" and needs_metal(scene):
        return "electric", "a chassis or ohmic loss needs currents on metal"
    return choose_currents(mesh, asked)


def gaps_of(scene: Scene) -> tuple[tuple[str, Selection], ...]:
    """The ports and then the lumped parts, each with what messages call it."""
    if len(scene.ports) == 1 and not scene.lumped and scene.ports[0].name == "port 1":
        return (("feed", scene.ports[0].where),)
    kinds = ("port", scene.ports), ("lumped part", scene.lumped)
    return tuple((f"{noun} {gap.name!r}", gap.where) for noun, gaps in kinds for gap in gaps)


def _for_a_bound(scene: Scene, surface: Surface, currents: CurrentsChoice) -> tuple[Surface, Drive, str]:
    """Any source or load is one of the free currents, so a bound counts gaps as part of the antenna region."""
    antenna, volume, gaps = scene.antenna, None, gaps_of(scene)
    if scene.volume is not None:
        structure, error = flat_mesh(surface)
        volume, own_error = volume_mesh(scene.volume, structure)
        surface, antenna = standing_for(surface, structure, error=error + own_error), (VOLUME,)
    mesh = mesh_of(surface)
    kind, reason = _currents_for(scene, with_image(mesh) if scene.ground else mesh, currents)
    if gaps and has_chassis(scene):
        are_free = kind == "electric"
        how = "part of the antenna region, whatever lies in them" if are_free else "the metal that is drawn there"
        surface = with_warnings(surface, Note(f"The bound takes ports and lumped parts as {how}."))
        if are_free:
            surface, gaps = bridged_gaps(scene, surface, gaps)
            antenna += tuple(where for _, where in gaps)
    return surface, Drive(antenna, (), kind, volume), reason


def on_meshes(meshes: BoardMeshes) -> Domain:
    scene, is_fed, slab, first = meshes.scene, meshes.is_fed, meshes.scene.surface, meshes.at(0)
    origin = Origin(scene.name, tuple(meshes.warnings), scene.unit, envelope="none")
    surface = wrap(Mesh(first.nodes, first.faces), origin, sphere=(slab.center, slab.radius))
    gaps = tuple((noun, gap_tag(number)) for number, (noun, _) in enumerate(gaps_of(meshes.scene)))
    drive, reason = (Drive(gaps=gaps), "the antenna is fed") if is_fed else (Drive((ROOM,)), "copper on the board")
    return Domain(meshes.scene, surface, drive, reason, np.asarray(slab.center), float(slab.radius), board=meshes)


@lru_cache(maxsize=4)
def _domain(scene: Scene, surface: Surface, currents: CurrentsChoice | None) -> Domain:
    if scene.board is not None:
        return on_meshes(BoardMeshes(scene if currents else wired(scene), currents is None))
    if currents is None:
        surface, gaps = bridged_gaps(scene, surface, gaps_of(scene))
        drive, reason = Drive(gaps=gaps), "the antenna is fed"
    else:
        surface, drive, reason = _for_a_bound(scene, surface, currents)
    centre, radius = surface.center, surface.radius
    if scene.ground or drive.volume is not None:
        exact = origin_of(surface).exact
        parts = [mesh_of(surface) if exact is None else exact(1), *([] if drive.volume is None else [drive.volume])]
        corners = np.vstack([part.nodes[part.faces] for part in (map(with_image, parts) if scene.ground else parts)])
        centre, radius = enclosing_sphere(
            corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(corners.shape[:2])
        )
    return Domain(scene, surface, drive, reason, np.asarray(centre), float(radius))


def domain_of(scene: Scene, currents: CurrentsChoice | None, surface: Surface | None = None) -> Domain:
    """For a bound with some `currents`, or without any for the fed scene. A `surface` may stand for the scene's own.

    Equal arguments get the same object, and so share what is cached.
    """
    if is_traced([material[1:] for material in scene.materials], scene.lumped_values, scene.antenna, scene.volume):
        raise InputError(
            "This function needs concrete values. Under jit, grad or vmap, use qopt.q_bound or qopt.response."
        )
    surface = surface or scene.surface
    mesh_of(surface)
    return _domain(scene, surface, "electric" if currents and scene.board else currents)
