"""The named solids of one file as bodies of their own, so that each can have a material where they touch or nest."""

from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import extent
from qopt.geometry.repair.skin import orient, outer_skin
from qopt.geometry.surface import Surface, mesh_of, origin_of, wrap
from qopt.messages.text import InnerFaces, Note, United
from qopt.scene.parts import MATERIAL, Conductor, Dielectric, Filling, Part, Plating
from qopt.scene.scene import Scene, with_parts


def with_solids_apart(scene: Scene, tags: frozenset[str] = frozenset(), plated: bool = True) -> Scene:
    """The scene with a body for each solid of a file, where its fillings or materials for `tags` need that.

    A conductor that a filling names becomes a dielectric. With `plated`, and no plating in the scene, a further tag
    on some faces of a filled solid marks metal, as it does under a `Filling`.
    """
    fillings = {filling.tag: filling for filling in scene.fillings if filling.tag is not None}
    filled, plated = tags.union(fillings), plated and scene.plating is None
    parts = [piece for part in scene.parts for piece in _taken_apart(part, filled, plated)]
    for place, part in enumerate(parts):
        if isinstance(part, Conductor) and part.name in fillings:
            material = {name: getattr(fillings[part.name], name) for name in MATERIAL}
            parts[place] = Dielectric(part.shape, name=part.name, at=part.at, **material)
    names = {part.name for part in parts if isinstance(part, Dielectric) and part.name}
    return with_parts(scene, [part for part in parts if not (isinstance(part, Filling) and part.tag in names)])


def _taken_apart(part: Part, filled: frozenset[str], plated: bool) -> list[Part]:
    if not isinstance(part, Conductor) or not (shapes := _shapes(part.shape, filled - {part.name})):
        return [part]
    bodies: list[Part] = [replace(part, shape=shape, name=name) for name, shape in shapes.items()]
    solids = origin_of(part.shape).solids
    tags = [tag for name in sorted(filled) if name in shapes for tag in _patches(shapes[name]) if tag not in solids]
    return [*bodies, Plating(tags)] if tags and plated else bodies


def _patches(solid: Surface) -> list[str]:
    return [tag for tag, mask in solid.regions.items() if mask.any() and not mask.all()]


@lru_cache(maxsize=4)
def _shapes(surface: Surface, filled: frozenset[str]) -> dict[str | None, Surface]:
    """Each solid by its name, the smaller ones later so that they hold, and under None whatever else there is."""
    origin = origin_of(surface)
    if origin.part is not None or not any(tag in origin.solids for tag in filled):
        return {}
    solids = _distinct(dict(origin.solids), filled)
    is_hollow = any((outer_skin(mesh).side == 0).any() for mesh in solids.values())
    if not is_hollow and not any(_may_meet(*pair) for pair in combinations(solids.values(), 2)):
        return {}

    meshes: dict[str | None, Mesh] = {}
    for name in sorted(solids, key=lambda name: -np.prod(np.diff(_limits(solids[name]), axis=0))):
        own = {tag: mask for tag, mask in solids[name].regions.items() if tag not in solids}
        meshes[name] = replace(solids[name], regions=own)
    if len((rest := _rest(mesh_of(surface), solids, set(origin.solids))).faces):
        meshes[None] = orient(rest)

    metal = [name for name in solids if name not in filled]
    note = f"The solids of {surface.name} are bodies of their own, and where they overlap the smaller holds."
    note += f" Without a material, these are metal: {', '.join(metal)}." if metal else ""
    warnings = *(text for text in origin.warnings if not isinstance(text, United | InnerFaces)), Note(note)
    origin = replace(origin, warnings=warnings, solids={}, remeshed_by_gmsh=None)
    return {name: wrap(mesh, origin) for name, mesh in meshes.items()}


def _limits(mesh: Mesh) -> np.ndarray:
    points = mesh.nodes[mesh.faces].reshape(-1, 3)
    return np.array([points.min(axis=0), points.max(axis=0)])


def _may_meet(first: Mesh, second: Mesh) -> bool:
    (low, high), (other_low, other_high), slack = _limits(first), _limits(second), 1e-5 * extent(first)
    return bool((low <= other_high + slack).all() and (other_low <= high + slack).all())


def _distinct(solids: dict[str, Mesh], filled: frozenset[str]) -> dict[str, Mesh]:
    """Without those that are only another name for a solid, or for a group of them. A name with a material stays."""
    seen: set[bytes] = set()
    kept = {}
    for name in sorted(solids, key=lambda name: (name not in filled, len(solids[name].faces))):
        mesh = solids[name]
        # A face is known by its corners and its winding, since two solids that touch wind it in opposite ways.
        corners = mesh.nodes[mesh.corners]
        faces = [min(np.roll(face, turn, axis=0).tobytes() for turn in range(3)) for face in corners]
        if name in filled or mesh.areas[[face in seen for face in faces]].sum() < mesh.areas.sum() / 2:
            kept[name] = mesh
            seen.update(faces)
    return kept


def _rest(whole: Mesh, solids: dict[str, Mesh], closed: set[str]) -> Mesh:
    """The faces of the file that belong to no solid, or to a sheet that lies on one."""
    of_solids = closed.union(*(mesh.regions for mesh in solids.values()))
    nowhere = np.zeros(len(whole.faces), bool)
    on_solid = np.any([whole.regions.get(name, nowhere) for name in solids], axis=0)
    on_sheet = np.any([nowhere, *(mask for tag, mask in whole.regions.items() if tag not in of_solids)], axis=0)
    rest = whole.select(on_sheet | ~on_solid).compacted()
    return replace(rest, regions={tag: mask for tag, mask in rest.regions.items() if tag not in closed and mask.any()})
