"""Find the one gap in a feed's box, and join a strip across it to the surface."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from qopt.errors import InputError
from qopt.geometry.arrangement import flat_mesh
from qopt.geometry.arrangement.imprint import imprinted, rounding_gap
from qopt.geometry.bridge.strip import Strip, strip_between
from qopt.geometry.bridge.terminals import terminals_in
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import extent, face_parts, place
from qopt.geometry.repair.skin import orient, own_skins
from qopt.geometry.spaces import winding_at
from qopt.geometry.surface import Surface, mesh_of, origin_of, wrap
from qopt.geometry.vectors import unit
from qopt.inputs.boxes import Box, box_text
from qopt.messages.text import Note

_METAL = "\0metal"


def bridged(
    surface: Surface, box: Box, axis: Sequence[float] | None, ground: bool, tag: str, metal: np.ndarray | None = None
) -> Surface | None:
    """The surface with a sheet, tagged `tag`, across the gap between two conductors or one and the plane z = 0.

    `metal` marks the faces of conductors, by default all. A box that limits one axis implies that axis. The outcome
    is None if the box holds no gap, or if metal runs through it along the axis.

    Raises:
        InputError: The box holds several gaps.
    """
    marked = surface
    if metal is not None and not metal.all():
        given = mesh_of(surface)
        marked = wrap(Mesh(given.nodes, given.faces, {**given.regions, _METAL: metal}))
    mesh, error = flat_mesh(marked)
    regions, gap = dict(mesh.regions), rounding_gap([mesh])
    is_metal = regions.pop(_METAL, np.ones(len(mesh.faces), bool))
    strips = _strips(mesh, is_metal, np.reshape(box, (3, 2)), axis, ground, gap)
    if not strips:
        return None
    places = [place(strip.middles.mean(axis=0), extent(mesh)) for strip in strips]
    if len(strips) > 1:
        raise InputError(
            f"The feed's box {box_text(box)} spans more than one gap, as at {places[0]} and at {places[1]}. "
            "Make it smaller, so that it holds only one."
        )

    (strip,) = strips
    sheet = strip.mesh(gap)
    parts = [
        Mesh(mesh.nodes, mesh.faces, regions),
        Mesh(sheet.nodes, sheet.faces, {tag: np.ones(len(sheet.faces), bool)}),
    ]
    origin = origin_of(surface)
    length, width = (f"{size:.4g} {origin.unit or ''}".strip() for size in (strip.length, strip.width))
    note = Note(f"The feed bridges the gap at {places[0]} with a strip that is {length} long and {width} wide.")
    origin = replace(origin, warnings=(*origin.warnings, note), exact=None, error=origin.error + error)
    return wrap(orient(imprinted(parts, gap)), origin)


def _strips(
    mesh: Mesh, is_metal: np.ndarray, limits: np.ndarray, given: Sequence[float] | None, ground: bool, gap: float
) -> list[Strip]:
    """One for each gap in the box. The ground plane is a terminal only if the metal has no gap of its own."""
    metal, is_limited = mesh.select(is_metal), np.isfinite(limits).any(axis=1)
    axis = unit(np.array(given, float)) if given is not None else 1.0 * is_limited if is_limited.sum() == 1 else None
    terminals = terminals_in(metal, limits, gap)
    if not terminals:
        return []
    bare = np.concatenate([np.zeros((0, 3, 3)), *terminals_in(mesh.select(~is_metal), limits, gap)])

    def between(pieces: list[np.ndarray]) -> list[Strip]:
        if len(pieces) < 2 or (axis is not None and _runs_through(pieces, axis, is_limited, gap)):
            return []
        strips = (strip_between(*pair, axis, bare, gap) for pair in combinations(pieces, 2))
        return [strip for strip in strips if strip and not _starts_in_metal(strip, metal, gap)]

    strips = between(terminals)
    reaches_ground = ground and limits[2, 0] <= gap and (is_limited[2] if axis is None else abs(axis[2]) > 0.5)
    return between(_with_ground(terminals, gap)) if reaches_ground and not strips else strips


def _runs_through(terminals: list[np.ndarray], axis: np.ndarray, is_limited: np.ndarray, gap: float) -> bool:
    """Whether one terminal spans all the others along the axis, or between the box's ends that the axis runs into."""
    lines = np.vstack([axis, np.eye(3)[is_limited & (np.abs(axis) > 0.75)]]).T
    levels = [terminal.reshape(-1, 3) @ lines for terminal in terminals]
    whole = np.ptp(np.concatenate(levels), axis=0)
    return any((np.ptp(own, axis=0) >= whole - 2 * gap).any() for own in levels)


def _with_ground(terminals: list[np.ndarray], gap: float) -> list[np.ndarray]:
    """The terminals above the plane z = 0, and that plane with all that stands on it as one more."""
    points = np.concatenate(terminals).reshape(-1, 3)
    reach = np.ptp(points, axis=0).max() + points[:, 2].max()
    plane = points[0] * [1, 1, 0] + 4 * reach * np.array([[[-1, -1, 0], [1, -1, 0], [0, 1, 0]]])
    standing = [terminal for terminal in terminals if terminal[..., 2].min() <= gap]
    return [np.concatenate([plane, *standing]), *(one for one in terminals if one[..., 2].min() > gap)]


def _starts_in_metal(strip: Strip, metal: Mesh, gap: float) -> bool:
    """The top and the bottom of a thick plate are apart within a box, but there is no gap between them."""
    walls, outward = metal.nodes[metal.faces], own_skins(metal, face_parts(metal)).side
    starts = strip.middles + np.array([[3], [-3]]) * gap * strip.frame[1]
    return any(round(winding_at(walls, outward, point)) % 2 for point in starts)
