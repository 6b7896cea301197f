"""From a scene's parts to what each face of a mesh is. The mesh must be cut along all their boxes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qopt.errors import InputError, MeshError
from qopt.geometry.arrangement import boundary_tag
from qopt.geometry.embedding import inside, with_images
from qopt.geometry.joining import VOLUME
from qopt.geometry.labels import AIR, NO_FIELD, Kind, Labels, Role
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import face_parts, label_groups
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.spaces import Spaces, spaces_of, winding_at
from qopt.geometry.vectors import unit
from qopt.inputs.boxes import Box, box_text
from qopt.scene.parts import Conductor, Dielectric
from qopt.scene.scene import Material, Scene
from qopt.scene.values import Selection

_OF_AIR = 1.0, 1.0, 0.0
_MIDDLE = np.array([[1 / 3, 1 / 3]])


class Drive(NamedTuple):
    """Where a question puts its sources."""

    antenna: tuple[Selection, ...] = ()
    """Currents are free there or, if there are no gaps either, everywhere."""
    gaps: tuple[tuple[str, Selection], ...] = ()
    """What to call each, and where it is."""
    currents: Kind = "electric"
    volume: Mesh | None = None
    """The antenna volume, whose faces have the tag `VOLUME`."""


def _tagged(mesh: Mesh, *tags: str) -> np.ndarray:
    nowhere = np.zeros(len(mesh.faces), bool)
    return np.any([nowhere, *(mesh.regions.get(tag, nowhere) for tag in tags)], axis=0)


def of_body(mesh: Mesh, name: str | None) -> np.ndarray:
    return _tagged(mesh, str(name), boundary_tag(str(name)))


def selected(mesh: Mesh, where: Selection, ground: bool, noun: str) -> np.ndarray:
    """Mask of the faces that have a tag or lie in a box, of which there must be some."""
    if isinstance(where, str):
        if not (found := _tagged(mesh, where)).any():
            raise InputError(f"Nothing is left of the {noun} {where!r}: later bodies cover it. Put it after them.")
        return found
    if not (found := np.any([inside(mesh, limits) for limits in with_images(where, ground)], axis=0)).any():
        corners = mesh.nodes[mesh.corners].reshape(-1, 3)
        spans = box_text(tuple(np.column_stack([corners.min(axis=0), corners.max(axis=0)]).ravel()), 4)
        raise InputError(f"The {noun} holds no part of the surface, which spans {spans}. Move or widen it.")
    return np.asarray(found)


def _filled_by(mesh: Mesh, spaces: Spaces, material: Material, number: int) -> np.ndarray:
    """Mask of the spaces that a material fills. A tag that is no closed surface names each body that has it."""
    tag = _wall_tag(number) if _wall_tag(number) in mesh.regions else material.tag
    if tag is None:
        found = spaces.depth % 2 == 1
    elif (found := spaces.inside(_tagged(mesh, tag))) is None:
        sides = spaces.enclosed[mesh.regions[tag]]
        found = np.isin(np.arange(len(spaces.depth)), sides[sides.min(axis=1) == 0]) & (spaces.depth > 0)
        if not found.any():
            raise InputError(f"The region {tag!r} is no part of a closed body, so no material can fill it. Close it.")
    if tag is None and not found.any():
        raise InputError("A material fills closed bodies, and this surface has none. Give a solid, such as a box.")
    return found


def fills_of(mesh: Mesh, spaces: Spaces, scene: Scene) -> np.ndarray:
    """(spaces,) the number of the material in each, or -1. One for all bodies gives way to those that have a tag."""
    fill, materials = np.full(len(spaces.depth), -1), scene.materials
    for number in sorted(range(len(materials)), key=lambda number: materials[number].tag is not None):
        found = _filled_by(mesh, spaces, materials[number], number)
        for other in (materials[other] for other in np.unique(fill[found]) if other >= 0):
            if other.tag is not None and other[1:] != materials[number][1:]:
                raise InputError(
                    f"The body of {materials[number].tag!r} is given two materials, and qopt takes each body to be "
                    "homogeneous. Give it one, or draw a solid for each."
                )
        fill[found] = number
    return fill


def solid_metal(mesh: Mesh, spaces: Spaces, scene: Scene) -> np.ndarray:
    """Mask of the spaces of a scene's own mesh that a conductor fills."""
    tags = [boundary_tag(str(body.name)) for body in scene.bodies if isinstance(body, Conductor)]
    insides = [found for tag in tags if (found := spaces.inside(_tagged(mesh, tag))) is not None]
    solid = np.any([spaces.depth < 0, *insides], axis=0) if len(scene.bodies) > 1 else spaces.depth % 2 == 1
    return np.asarray(solid & (fills_of(mesh, spaces, scene) < 0))


def _wall_tag(number: int) -> str:
    return boundary_tag(f"material {number + 1}")


def with_walls_tagged(mesh: Mesh, scene: Scene) -> Mesh:
    """The mesh with a boundary tag for what each material fills, so that other solids can be set into it."""
    spaces = spaces_of(mesh)
    sides = fills_of(mesh, spaces, scene)[spaces.beside]
    walls = {_wall_tag(number): (sides == number).sum(axis=1) == 1 for number in np.unique(sides[sides >= 0])}
    return replace(mesh, regions={**mesh.regions, **walls})


def _metal_by_default(
    mesh: Mesh, scene: Scene, material: Material, faces: np.ndarray, driven: np.ndarray
) -> np.ndarray:
    """Which of the faces of one filled body are metal, if nobody says."""
    if material.tag is None:
        return faces & (faces & driven).any()
    named = [tag for tag, *_ in scene.materials if tag is not None and mesh.regions.get(tag, faces)[faces].any()]
    of_files = {tag for body in scene.bodies for tag in body.shape.regions} & mesh.regions.keys()
    patches = [tag for tag in of_files if tag not in named and not mesh.regions[tag][faces].all()]
    return np.asarray(faces & (~_tagged(mesh, *named) | _tagged(mesh, *patches)))


def _metal(mesh: Mesh, scene: Scene, spaces: Spaces, fill: np.ndarray, driven: np.ndarray) -> np.ndarray:
    """Mask of the faces that are metal, unless a question drives them."""
    bodies = {kind: [body for body in scene.bodies if isinstance(body, kind)] for kind in (Conductor, Dielectric)}
    on_conductor, on_dielectric = (
        np.any([driven & False, *(of_body(mesh, b.name) for b in own)], 0) for own in bodies.values()
    )
    metal = on_conductor | ~on_dielectric

    # The wall of a filled conductor is metal no longer, unless a solid that stays metal lies behind it.
    is_filled, is_solid_metal = fill >= len(bodies[Dielectric]), (fill < 0) & (spaces.depth % 2 == 1)
    is_solid_metal &= [
        not _tagged(mesh, VOLUME)[(spaces.beside == space).any(axis=1)].any() for space in range(len(fill))
    ]
    walls = (np.diff(spaces.beside)[:, 0] != 0) & ~is_solid_metal[spaces.beside].any(axis=1)
    metal &= ~(walls & is_filled[spaces.beside].any(axis=1))
    for space in np.flatnonzero(is_filled) if scene.plating is None else ():
        own = walls & (spaces.beside == space).any(axis=1)
        metal |= _metal_by_default(mesh, scene, scene.materials[fill[space]], own, driven)
    for where in scene.plating or ():
        metal |= selected(mesh, where, scene.ground, "metal's box")
    return metal


def metal_of(mesh: Mesh, scene: Scene, gap: Box) -> np.ndarray:
    """Mask of the faces that are metal in a scene with materials that is fed in a box."""
    spaces, limits, points = spaces_of(mesh), np.reshape(gap, (3, 2)), mesh.nodes[mesh.faces]
    reached = ((points.max(axis=1) >= limits[:, 0]) & (points.min(axis=1) <= limits[:, 1])).all(axis=1)
    return _metal(mesh, scene, spaces, fills_of(mesh, spaces, scene), reached)


def _in_volume(mesh: Mesh, spaces: Spaces, volume: Mesh, ground: bool) -> np.ndarray:
    """Mask of the spaces inside the antenna volume, by a vote of points a little way off its faces."""
    own, walls = mesh.select(mesh.regions[VOLUME]), volume.nodes[volume.faces]
    step = 0.05 * np.ptp(walls, axis=(0, 1)).min() * unit(own.normals(_MIDDLE))
    probes = (own.points(_MIDDLE) + step * [[1], [-1]]).reshape(-1, 3)
    probes[:, 2] = np.abs(probes[:, 2]) if ground else probes[:, 2]
    votes = np.array([winding_at(walls, np.ones(len(walls)), probe) - 0.5 for probe in probes]) * own.areas.repeat(2)
    return np.bincount(spaces.beside[mesh.regions[VOLUME]].ravel(), votes, len(spaces.depth)) > 0


def _media(spaces: Spaces, fill: np.ndarray, role: np.ndarray, void: np.ndarray) -> tuple[np.ndarray, tuple[int, ...]]:
    """The medium of each space, and the fill of each medium.

    No field reaches what metal shuts off, nor the `void` spaces. Open neighbours of one fill are one medium.
    """
    links = spaces.beside[(role != Role.METAL) & ~void[spaces.beside].any(axis=1)]
    reached = label_groups(len(fill), links)
    group = label_groups(len(fill), links[np.diff(fill[links])[:, 0] == 0])
    has_field = reached == reached[0]
    _, first, medium = np.unique(group[has_field], return_index=True, return_inverse=True)
    media = np.full(len(fill), NO_FIELD)
    media[has_field] = medium
    return media, tuple(fill[has_field][first].tolist())


def _roles(
    mesh: Mesh, scene: Scene, drive: Drive, antenna: np.ndarray, metal: np.ndarray, gaps: list[np.ndarray]
) -> Labels:
    """As if all lay in air."""
    labels = Labels.in_air(np.select([antenna, metal], [Role.ANTENNA, Role.METAL], Role.BARE), drive.currents)
    for number, body in enumerate(scene.bodies):
        if isinstance(body, Conductor) and (body.conductivity or body.surface_resistance):
            labels.part[of_body(mesh, body.name)] = number
    for number, (faces, (noun, where)) in enumerate(zip(gaps, drive.gaps, strict=True)):
        # A box cuts the metal in it. Only one that holds no metal takes the bare faces.
        faces = faces & metal if not isinstance(where, str) and (faces & metal).any() else faces
        if (labels.role[faces] == Role.GAP).any():
            raise InputError(f"The {noun} overlaps another port or lumped part. Move one of them.")
        labels.role[faces], labels.part[faces] = Role.GAP, number
    return labels


def _driven(mesh: Mesh, scene: Scene, drive: Drive) -> tuple[np.ndarray, list[np.ndarray]]:
    """Masks of the antenna region, and of each gap."""
    regions = [selected(mesh, where, scene.ground, "antenna region") for where in drive.antenna]
    gaps = [selected(mesh, where, scene.ground, noun) for noun, where in drive.gaps]
    return np.any([_tagged(mesh), *regions], axis=0), gaps


def as_built(mesh: Mesh, scene: Scene, drive: Drive) -> tuple[Labels, np.ndarray]:
    """The roles of all faces, with no currents free but where the drive says, and the last material beside each."""
    antenna, gaps = _driven(mesh, scene, drive)
    if not scene.materials:
        return _roles(mesh, scene, drive, antenna, ~_tagged(mesh), gaps), np.full(len(mesh.faces), -1)
    spaces = spaces_of(mesh)
    fill = fills_of(mesh, spaces, scene)
    metal = _metal(mesh, scene, spaces, fill, np.any([antenna, *gaps], 0))
    return _roles(mesh, scene, drive, antenna, metal, gaps), fill[spaces.beside].max(axis=1)


def metal_and_walls(mesh: Mesh, scene: Scene) -> tuple[Mesh, list[Mesh]]:
    """The faces that are metal, and the closed surface of each material, wound outward."""
    spaces = spaces_of(mesh)
    fill = fills_of(mesh, spaces, scene)
    is_metal, sides = _metal(mesh, scene, spaces, fill, _tagged(mesh)), fill[spaces.beside]
    walls = [(sides == number) for number in range(len(scene.materials))]
    plain = Mesh(mesh.nodes, mesh.faces)
    return mesh.select(is_metal), [plain.flipped(own[:, 0]).select(own[:, 0] != own[:, 1]) for own in walls]


def labelled(mesh: Mesh, scene: Scene, drive: Drive) -> Mesh:
    """The mesh with its labels, less the faces that carry no current."""
    everywhere = np.ones(len(mesh.faces), bool)
    antenna, gaps = _driven(mesh, scene, drive)
    antenna = antenna if drive.antenna or gaps else everywhere
    if not scene.materials:
        return replace(mesh, labelled=_roles(mesh, scene, drive, antenna, everywhere, gaps))

    spaces = spaces_of(mesh)
    fill = fills_of(mesh, spaces, scene)
    labels = _roles(mesh, scene, drive, antenna, _metal(mesh, scene, spaces, fill, np.any([antenna, *gaps], 0)), gaps)
    fill[[number >= 0 and scene.materials[number][1:] == _OF_AIR for number in fill]] = -1
    is_void = drive.volume is not None and drive.currents == "equivalent"
    void = _in_volume(mesh, spaces, drive.volume, scene.ground) if drive.volume and is_void else fill < -1
    media, fills = _media(spaces, fill, labels.role, void)

    sides = media[spaces.beside]
    kept = (sides != NO_FIELD).any(axis=1) & ~(labels.bare & (sides[:, 0] == sides[:, 1]))
    if not (kept & labels.driven).any() or (labels.role[~kept] == Role.GAP).any():
        raise MeshError("The antenna, or a gap, is shut in by metal, so that nothing can radiate. Open the metal.")
    if fills == (-1,):  # Nothing but air is left. Bodies are then wound outward, as eq. 15a and eq. 17 take them.
        mesh, sides = mesh.flipped(sides[:, 0] == NO_FIELD), np.full_like(sides, AIR)
    return replace(mesh, labelled=replace(labels, sides=sides, fills=fills)).select(kept)


def reach_of_boxes(scene: Scene, mesh: Mesh) -> list[str]:
    """A warning for each box that puts metal both on a dielectric and on what that holds, as on a housing."""
    skin, sides = outer_skin(mesh), mesh.labels.sides
    is_outer, is_inner = (skin.side != 0) & (sides[:, 0] != sides[:, 1]), (skin.side == 0) & ~skin.sheet
    parts, warnings = face_parts(mesh), []
    is_inner &= ~np.isin(parts, parts[is_outer])
    for noun, places in (("antenna region", scene.antenna), ("metal", scene.plating or ())):
        for box in (where for where in places if not isinstance(where, str)):
            held = inside(mesh, np.reshape(box, (3, 2)))
            if (held & is_outer).any() and (held & is_inner).any():
                warnings.append(
                    f"The {noun} {box_text(box)} takes in the outer body as well as what is inside it. To leave a "
                    "housing bare, close the box round the inner body along all three axes."
                )
    return warnings


def described(scene: Scene, mesh: Mesh) -> str | None:
    """The materials of a labelled mesh in words, and how much of their surface is bare."""
    labels, symbols = mesh.labels, ("εr", "μr", "tanδ")
    fills = labels.fills if labels.interfaces is None else np.unique(labels.interfaces.body)
    values = dict.fromkeys(scene.materials[fill][1:] for fill in fills if fill >= 0)
    names = [
        ", ".join(f"{symbol} = {x:g}" for symbol, x, of_air in zip(symbols, own, _OF_AIR, strict=True) if x != of_air)
        for own in values
    ]
    if not names:
        return None
    listed, whose = (names[0], "its") if len(names) == 1 else (" and ".join(f"({name})" for name in names), "their")
    if labels.interfaces is not None:
        return listed
    walls = (np.array([*labels.fills, -1])[labels.sides] >= 0).any(axis=1) & (np.diff(labels.sides)[:, 0] != 0)
    share = mesh.areas[labels.bare].sum() / mesh.areas[walls].sum()
    return f"{listed}, with {f'{100 * share:.3g}%' if share else 'none'} of {whose} surface bare"
