"""A scene with a circuit board on meshes of rising fineness: simplified copper, and dielectrics as bound charge."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from qopt.errors import InputError, MeshError
from qopt.formulas.tracks import change_by_coats
from qopt.geometry.arrangement import combined
from qopt.geometry.arrangement.triangulation import Tangled
from qopt.geometry.artwork import Artwork
from qopt.geometry.boards.ground import unstitched_span
from qopt.geometry.boards.meshing import copper_mesh, substrate_mesh
from qopt.geometry.boards.outlines import GRID, Length
from qopt.geometry.boards.simplified import Patch, Simplified, as_fed, with_room
from qopt.geometry.labels import Interfaces, Labels, Role
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.pieces import flattened, side_by_side
from qopt.geometry.repair.skin import orient
from qopt.geometry.spaces import winding_at
from qopt.geometry.surface import mesh_of, wrap
from qopt.inputs.units import SPEED_OF_LIGHT, format_frequency
from qopt.messages import progress
from qopt.messages.text import Note
from qopt.refinement.surroundings import graded, surroundings_of
from qopt.scene.boards.board import Board
from qopt.scene.boards.resolved import clearance_in
from qopt.scene.boards.wiring import circuit_for
from qopt.scene.labelling import of_body
from qopt.scene.scene import Scene

ROOM = "antenna"

FINER = 0.65
"""All lengths of one level over those of the level before."""

_OF_BOUND_CHARGE, _OF_OUTLINES = 0.025, 0.015
"""The relative errors from the substrate's mesh and from the simplified copper at the first level. Both fall in
proportion to their lengths. docs/board-solver.md has the measurements."""

_REACH_OF_A_GIVEN_ROOM, _REACH_OF_A_FOUND_ROOM = 0.7, 1.8
"""In mm, the widest gap across which the antenna may join the ground."""

_BESIDE = 0.12
"""The least size of the faces of other bodies, in radii of the scene."""


def gap_tag(number: int) -> str:
    return f"gap {number + 1}"


class Frame(NamedTuple):
    """Where a board lies in its scene."""

    underside: float
    radius: float
    """Of the whole scene."""
    material: int
    """The number of its substrate."""


@dataclass(frozen=True, eq=False)
class BoardMeshes:
    """Those of a fed board, whose scene is `wired`, or else those of a bound."""

    scene: Scene
    is_fed: bool

    @property
    def _board(self) -> Board:
        assert self.scene.board is not None
        return self.scene.board

    @cached_property
    def _room(self) -> tuple[shapely.Geometry, str]:
        return clearance_in(
            self.scene, circuit_for(self.scene) if self.scene.ports and not self.scene.antenna else None
        )

    @property
    def room_text(self) -> str:
        names = [self._board.artwork.layers[number].name for number in self._layers]
        return f"{self._room[1]}, on {' and '.join(names)}"

    @property
    def _layers(self) -> list[int]:
        """Currents on the outer two of the usable layers, and on the rim between, can stand for any inside."""
        return sorted({self._board.usable_layers[0], self._board.usable_layers[-1]})

    def simplified(self, level: int) -> Simplified:
        return _simplified(self, level)

    @property
    def frame(self) -> Frame:
        return Frame(self._board.at[2], float(self.scene.surface.radius), 0)

    def copper(self, level: int) -> Mesh:
        """Its heights count from the underside, and the names of bodies are its tags."""
        mesh = copper_mesh(self.simplified(level), FINER**level)
        return replace(mesh, regions={**mesh.regions, self._board.name: mesh.areas > 0})

    @property
    def beside(self) -> tuple[Mesh | None, dict[int, Mesh | None]]:
        """All other metal, and the walls of the other materials by their numbers."""
        others = surroundings_of(self.scene)
        return others.metal, dict(enumerate(others.walls, 1))

    def at(self, level: int) -> Mesh:
        """The labelled mesh."""
        return _mesh(self, level)

    def error(self, level: int) -> float:
        """Of the stored energy, from all but the basis of the currents. Its causes are independent of each other."""
        board = self.simplified(level)
        # A bound goes at most as the area of its room to the power -3/2.
        of_room = 0.0 if self.is_fed else 1.5 * (board.patches[0].shape.area / board.focus.area - 1)
        return math.hypot(self.lasting, of_room, FINER**level * math.hypot(_OF_BOUND_CHARGE, _OF_OUTLINES))

    @cached_property
    def lasting(self) -> float:
        """The part that no finer mesh lowers, since copper is taken as a sheet and solder mask is left out."""
        artwork, board = self._board.placed, self.simplified(0)
        contrast = (artwork.mask_permittivity - 1) / (artwork.permittivity + 1)
        reach = float(shapely.minimum_bounding_radius(board.focus))
        return change_by_coats(board.track_width, reach, artwork.layers[0].thickness, artwork.mask_thickness, contrast)

    @cached_property
    def warnings(self) -> list[str]:
        artwork, board = self._board.placed, self.simplified(0)
        corners = sum(shapely.get_num_coordinates(layer.copper) for layer in artwork.layers)
        left = sum(map(shapely.get_num_coordinates, board.sheets))
        joined = ", and its planes joined into one slab" if board.slab else ""
        warnings = [*self._board.warnings, *surroundings_of(self.scene).warnings]
        warnings += (
            circuit_for(self.scene).warnings if self.is_fed else [Note(f"The antenna may use {self.room_text}.")]
        )
        warnings.append(
            Note(
                f"The copper was simplified from {corners:,} corners to {left:,}, with gaps closed away from the "
                f"antenna{joined}. It is solved as sheets without solder mask, and dielectrics by their bound charge. "
                "The error includes all that, and --out shows it."
            )
        )
        return warnings

    def cavity_warnings(self, frequency: float) -> list[str]:
        """Between two planes, a stretch without vias resonates once it is about half a wavelength across."""
        artwork = self._board.placed
        span = unstitched_span(self.simplified(0).slab, [via[:2] for via in artwork.vias])
        lowest = SPEED_OF_LIGHT / (2e-3 * span * artwork.permittivity**0.5) if span else math.inf
        if frequency < 0.8 * lowest:
            return []
        return [
            f"The ground planes are solved as if vias joined them everywhere, but there is none across {span:.0f} mm. "
            f"From about {format_frequency(float(f'{lowest:.2g}'))} they can resonate and take power, which the "
            "result does not show. Add stitching vias."
        ]


@lru_cache(maxsize=4)
def _simplified(meshes: BoardMeshes, level: int) -> Simplified:
    progress.report("Simplifying the board")
    artwork: Artwork = meshes._board.placed
    if not meshes.is_fed:
        reach = _REACH_OF_A_GIVEN_ROOM if meshes.scene.antenna else _REACH_OF_A_FOUND_ROOM
        return with_room(artwork, Patch(ROOM, meshes._room[0], tuple(meshes._layers)), reach, FINER**level)
    circuit = circuit_for(meshes.scene)
    bridges = [*circuit.ports, *(part.bridge for part in circuit.parts)]
    return as_fed(artwork, circuit.antenna, [b._replace(name=gap_tag(n)) for n, b in enumerate(bridges)], FINER**level)


def _size_beside(meshes: BoardMeshes, board: Simplified, scale: float) -> Length:
    points = shapely.get_coordinates(shapely.segmentize(board.focus, 1.0))
    tree = KDTree(np.column_stack([points, np.full(len(points), meshes.frame.underside + board.heights[0] / 2)]))
    radius = meshes.frame.radius
    return lambda points: scale * np.clip(0.8 * tree.query(points)[0], _BESIDE * radius, 0.6 * radius)


def _with_metal(copper: Mesh, metal: Mesh) -> Mesh:
    """Bodies that touch the copper are joined to it."""
    ours, theirs = (mesh.nodes[mesh.faces] for mesh in (copper, metal))
    apart = (ours.min(axis=(0, 1)) > theirs.max(axis=1) + GRID) | (ours.max(axis=(0, 1)) < theirs.min(axis=1) - GRID)
    if apart.any(axis=1).all():
        return side_by_side([copper, metal])
    flat = flattened(metal, 2)[0]  # Only flat faces can be cut along each other.
    bodies = [(f"qopt:{n}", wrap(orient(mesh)), (0.0, 0.0, 0.0)) for n, mesh in enumerate((copper, flat))]
    return mesh_of(combined(bodies, "board", "mm"))


def _require_apart(substrate: np.ndarray, wall: np.ndarray) -> None:
    """A point in the middle of the board's thickness must not lie in another dielectric."""
    top = substrate[np.ptp(substrate[..., 2], axis=1) == 0].mean(axis=1)
    probes = np.column_stack([top[:, :2], np.full(len(top), top[:, 2].mean())])[:: max(len(top) // 40, 1)]
    if np.mean([winding_at(wall, np.ones(len(wall)), point) > 0.5 for point in probes]) > 0.1:
        raise InputError(
            "Another dielectric overlaps the circuit board, so it is not known what lies there. Make it hollow where "
            "the board is, as with a later body of permittivity 1, or move it: the board's underside is at z = 0."
        )


@lru_cache(maxsize=4)
def _mesh(meshes: BoardMeshes, level: int) -> Mesh:
    scene, scale, board = meshes.scene, FINER**level, meshes.simplified(level)
    progress.report("Meshing the board")
    try:
        mesh, substrate = meshes.copper(level), substrate_mesh(board, scale)
    except Tangled:
        raise MeshError("The simplified copper cannot be meshed. Try another --tol, or move the feed.") from None
    lift, own = np.array([0, 0, meshes.frame.underside]), meshes.frame.material
    (metal, others), size = meshes.beside, _size_beside(meshes, board, scale)
    mesh = replace(mesh, nodes=mesh.nodes + lift)
    mesh = orient(mesh if metal is None else _with_metal(mesh, graded(metal, size)))

    walls = {} if substrate is None else {own: substrate.nodes[substrate.faces] + lift}
    for number, wall in others.items():
        if wall is not None and scene.materials[number].permittivity != 1:
            wall = graded(wall, size)
            walls[number] = wall.nodes[wall.faces]
            if own in walls:
                _require_apart(walls[own], walls[number])
    bodies = np.repeat(list(walls), [len(corners) for corners in walls.values()])
    interfaces = Interfaces(np.concatenate(list(walls.values())), bodies) if walls else None

    labels = replace(Labels.in_air(np.full(len(mesh.faces), Role.METAL)), interfaces=interfaces)
    for number, body in enumerate(scene.bodies):
        labels.part[of_body(mesh, body.name)] = number
    for number, tag in enumerate(map(gap_tag, range(len(scene.gaps))) if meshes.is_fed else [ROOM]):
        if not (faces := mesh.regions.get(tag, mesh.areas < 0)).any():
            what = f"{scene.gaps[number].name} has" if meshes.is_fed else "The antenna's room has"
            raise MeshError(f"{what} no faces left on the simplified board. Check that no other body covers it.")
        labels.role[faces] = Role.GAP if meshes.is_fed else Role.ANTENNA
        labels.part[faces] = number if meshes.is_fed else labels.part[faces]
    return replace(mesh, labelled=labels)
