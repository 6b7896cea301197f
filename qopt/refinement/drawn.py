"""A scene that is a circuit board drawn as bodies and boxes, on the meshes of a board.

Its metal is taken as it is drawn: no gap is closed, and planes are joined only by the walls and posts that it has.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry, Polygon

from qopt.geometry.boards.meshing import copper_mesh
from qopt.geometry.boards.outlines import GRID
from qopt.geometry.boards.simplified import Simplified
from qopt.geometry.embedding import cut_along
from qopt.geometry.labels import Labels, Role
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import face_parts
from qopt.geometry.repair.pieces import flattened
from qopt.geometry.spaces import spaces_of
from qopt.geometry.surface import mesh_of, origin_of
from qopt.messages.text import Note
from qopt.refinement.boards import FINER, ROOM, BoardMeshes, Frame, gap_tag
from qopt.refinement.domain import Domain, on_meshes
from qopt.refinement.surroundings import coarse_metal, coarse_wall
from qopt.scene.boards import faces
from qopt.scene.boards.faces import NoBoard
from qopt.scene.boards.pour import united
from qopt.scene.labelling import as_built, fills_of, of_body, solid_metal
from qopt.scene.posing import antenna_text, has_own_metal

_THIN = 0.2
"""The most thickness of a board, over its width."""
_RADII = 8.0, 300.0
"""In mm, the boards that the mesher is made for. Any other is scaled by a power of ten."""


class Pose(NamedTuple):
    """From a scene to the coordinates of its board, which lies along x and y with its underside at z = 0."""

    normal: int
    origin: np.ndarray
    scale: float

    def to_board(self, points: np.ndarray) -> np.ndarray:
        return np.roll(points - self.origin, 2 - self.normal, axis=-1) * self.scale

    def to_scene(self, points: np.ndarray) -> np.ndarray:
        return np.roll(points / self.scale, self.normal - 2, axis=-1) + self.origin


@dataclass(frozen=True, eq=False)
class DrawnMeshes(BoardMeshes):
    pose: Pose
    board: Simplified
    material: int
    metal: Mesh | None
    walls: dict[int, Mesh | None]
    round_posts: bool
    of_shape: float
    """The relative error from flat faces in the place of curved ones."""

    @property
    def room_text(self) -> str:
        return f"the region {antenna_text(self.scene)} of {self.scene.name}"

    def simplified(self, level: int) -> Simplified:
        return self.board

    @property
    def frame(self) -> Frame:
        return Frame(0.0, float(self.scene.surface.radius) * self.pose.scale, self.material)

    def copper(self, level: int) -> Mesh:
        """A slab is among the sheets and the ribbons already, which know its metal."""
        return copper_mesh(self.board._replace(slab=Polygon()), FINER**level)

    @property
    def beside(self) -> tuple[Mesh | None, dict[int, Mesh | None]]:
        return self.metal, self.walls

    def at(self, level: int) -> Mesh:
        return _in_scene(super().at(level), self)

    @cached_property
    def lasting(self) -> float:
        return self.of_shape

    @cached_property
    def warnings(self) -> list[str]:
        posts = ", and round posts as square ones of the same inductance" if self.round_posts else ""
        note = Note(
            f"The scene is solved as a circuit board, with dielectrics by their bound charge{posts}. The error "
            "includes that. --substrate exact solves the fields in them, which takes far longer."
        )
        return [*self.scene.surface.warnings, note]

    def cavity_warnings(self, frequency: float) -> list[str]:
        """No planes are joined, so their resonances are in the result."""
        return []


@lru_cache(maxsize=4)
def _in_scene(mesh: Mesh, meshes: DrawnMeshes) -> Mesh:
    to_scene, interfaces = meshes.pose.to_scene, mesh.labels.interfaces
    assert interfaces is not None
    labels = replace(mesh.labels, interfaces=replace(interfaces, corners=to_scene(interfaces.corners)))
    return replace(mesh, nodes=to_scene(mesh.nodes), labelled=labels)


def _pose_of(corners: np.ndarray, mm_per_unit: float) -> Pose:
    """From the triangles round a thin prism."""
    low, sizes = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1))
    if sizes.min() > _THIN * np.median(sizes):
        raise NoBoard("the dielectric at its feed is no thin plate at right angles to x, y or z")
    least, most = np.log10(np.divide(_RADII, mm_per_unit * np.linalg.norm(sizes) / 2))
    return Pose(int(sizes.argmin()), low, mm_per_unit * 10 ** float(np.clip(0, np.ceil(least), np.floor(most))))


def _substrate_at(mesh: Mesh, driven: np.ndarray, sides: np.ndarray) -> int:
    """The material that lies nearest to some faces."""
    if sides.max() < 0:
        raise NoBoard("it has no dielectric")
    distances = np.linalg.norm(mesh.nodes[mesh.corners] - mesh.nodes[mesh.corners[driven]].mean(axis=(0, 1)), axis=2)
    return int(sides.max(axis=1)[np.where(sides.max(axis=1) >= 0, distances.min(axis=1), np.inf).argmin()])


def _require_prism(walls: np.ndarray, thickness: float) -> None:
    on_faces = (np.abs(np.abs(walls[..., 2] - thickness / 2) - thickness / 2) < GRID).all(axis=1)
    if not (faces.is_upright(walls) | (faces.is_level(walls) & on_faces)).all():
        raise NoBoard("its substrate is not of one thickness, or a solid reaches only part of the way into it")


def _require_plain_rim(board: Simplified) -> None:
    """Metal on a slanted rim would be rounded off it, into the air or into the substrate."""
    for ribbon in board.ribbons:
        ends = shapely.get_coordinates(ribbon.line)
        middles = shapely.points((ends[1:] + ends[:-1])[np.abs(np.diff(ends, axis=0)).min(axis=1) > GRID] / 2)
        on_rim = shapely.dwithin(middles, board.substrate.boundary, 10 * GRID)
        if (on_rim & ~shapely.dwithin(middles, board.slab, 10 * GRID)).any():
            raise NoBoard("it has metal on an edge of its substrate that runs along no axis")


def _require_no_loose_sheet(mesh: Mesh, own: np.ndarray, other: np.ndarray) -> None:
    """Only the board's own copper gets thin faces along its rims, so no other sheet may carry on from it."""
    if not other.any():
        return
    uses, parts = np.bincount(mesh.edges.of_face[own | other].ravel()), face_parts(mesh.select(other))
    has_rim = (uses[mesh.edges.of_face[other]] == 1).any(axis=1)
    touches = np.isin(mesh.corners[other], mesh.corners[own]).any(axis=1)
    if np.intersect1d(parts[has_rim], parts[touches]).size:
        raise NoBoard("a sheet of its metal leaves the board, or runs aslant through it")


def _metal_beside(drawn: Mesh, board: Simplified, covered: Geometry) -> Mesh | None:
    """With few faces. Where it stands on the board, it has `covered` some of the sheets."""
    coarse = coarse_metal(drawn)
    if coarse is None or covered.is_empty or len(coarse.faces) == len(drawn.faces):
        return coarse
    if any(covered.dwithin(sheet.boundary, GRID) for sheet in (board.sheets[0], board.sheets[-1]) if sheet):
        raise NoBoard("a solid of many faces stands on it, and not in the middle of a plane")
    return flattened(coarse, 2)[0]


def _seen_from_above(board: Simplified, tag: str) -> Geometry:
    """The faces that have a tag. If all are upright, they are given some width."""
    upright = [ribbon.line for ribbon in board.ribbons if ribbon.tag == tag]
    flat = [patch.shape for patch in board.patches if patch.tag == tag]
    return united(flat or [line.buffer(min(line.length / 4, board.heights[0]), cap_style="flat") for line in upright])


def _driven(exact: Domain, labels: Labels) -> dict[str, np.ndarray]:
    """The masks of each gap, or of a bound's antenna region, by their tags."""
    if not exact.drive.gaps:
        return {ROOM: labels.driven}
    return {gap_tag(n): (labels.role == Role.GAP) & (labels.part == n) for n in range(len(exact.drive.gaps))}


def _meshes(exact: Domain, mm_per_unit: float) -> DrawnMeshes:
    scene, origin = exact.scene, origin_of(exact.surface)
    if scene.ground:
        raise NoBoard("it has an infinite ground plane")
    if any(mu != 1 or (epsilon == 1 and loss > 0) for _, epsilon, mu, loss in scene.materials):
        raise NoBoard("it has a body that is magnetic, or that has loss but no permittivity")
    if not scene.materials:
        raise NoBoard("it has no dielectric")
    mesh = reduce(cut_along, exact.cuts, mesh_of(exact.surface))
    labels, spaces = as_built(mesh, scene, exact.drive)[0], spaces_of(mesh)
    driven, fill = _driven(exact, labels), fills_of(mesh, spaces, scene)
    fill[np.isin(fill, [n for n, material in enumerate(scene.materials) if material.permittivity == 1])] = -1
    sides = fill[spaces.beside]
    if ((sides >= 0).all(axis=1) & (sides[:, 0] != sides[:, 1])).any():
        raise NoBoard("two of its dielectrics touch")

    material = _substrate_at(mesh, next(iter(driven.values())), sides)
    is_wall = (sides == material).sum(axis=1) == 1
    pose = _pose_of(mesh.nodes[mesh.corners[is_wall]], mm_per_unit)
    mesh = replace(mesh, nodes=pose.to_board(mesh.nodes))
    corners = mesh.nodes[mesh.corners]
    thickness = float(corners[is_wall, :, 2].max())
    _require_prism(corners[is_wall], thickness)

    # The board's own metal lies within its thickness. A solid that reaches beyond is a body beside it.
    is_flat = np.abs(mesh.points(np.array([[1 / 3, 1 / 3]]))[:, 0] - corners.mean(axis=1)).max(axis=1) < GRID
    within = is_flat & (np.abs(corners[..., 2] - thickness / 2) < thickness / 2 + GRID).all(axis=1)
    is_level, is_solid = faces.is_level(corners), solid_metal(mesh, spaces, scene)
    is_solid &= np.isin(np.arange(len(fill)), spaces.beside[~within])
    of_solid, is_metal = is_solid[spaces.beside].any(axis=1), ~labels.bare
    own = is_metal & within & (is_level | faces.is_upright(corners)) & ~(of_solid & ~(is_level & is_wall))
    if not is_flat[is_wall].all():
        raise NoBoard("its substrate has curved faces")
    if (labels.driven & ~own).any():
        raise NoBoard("a port or a lumped part lies off the board, or in metal that has a thickness")
    _require_no_loose_sheet(mesh, own, is_metal & ~own)

    metals = {str(body.name): of_body(mesh, body.name) & ~labels.driven for body in scene.bodies if has_own_metal(body)}
    groups: dict[str | None, np.ndarray] = {tag: corners[own & mask] for tag, mask in (driven | metals).items()}
    groups[None] = corners[own & ~np.any([labels.driven, *metals.values()], axis=0)]
    board = faces.as_drawn(groups, faces.from_above(corners[is_wall & (corners[..., 2] < GRID).all(axis=1)]), thickness)
    _require_plain_rim(board)
    faces.require_no_hairline(board)
    board, posts = faces.with_square_posts(board)
    focus, is_fed = united([_seen_from_above(board, tag) for tag in driven]), bool(exact.drive.gaps)
    covered = faces.from_above(corners[own & of_solid])
    board = board._replace(focus=faces.antenna_of(board, focus, covered) if is_fed else focus)

    plain = Mesh(mesh.nodes, mesh.faces)
    walls = {
        number: coarse_wall(plain.flipped(sides[:, 0] == number).select((sides == number).sum(axis=1) == 1))
        for number in range(len(scene.materials))
        if number != material
    }
    metal = _metal_beside(Mesh(mesh.nodes, mesh.faces, metals).select(is_metal & ~own), board, covered)
    return DrawnMeshes(scene, is_fed, pose, board, material, metal, walls, posts, origin.error)


@lru_cache(maxsize=4)
def as_board(exact: Domain, mm_per_unit: float) -> Domain:
    """The same gaps or antenna region, with dielectrics as bound charge. Raises `NoBoard` if the scene is none."""
    return on_meshes(_meshes(exact, mm_per_unit))
