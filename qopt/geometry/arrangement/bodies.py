"""The bodies of a scene as one surface."""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np
from scipy.spatial import KDTree

from qopt.geometry.arrangement.flat import flat_mesh
from qopt.geometry.arrangement.imprint import imprinted, rounding_gap
from qopt.geometry.arrangement.precedence import boundary_tag, settled, sheet_tag
from qopt.geometry.features import sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import extent, face_parts, place
from qopt.geometry.repair.pieces import side_by_side
from qopt.geometry.repair.skin import orient, outer_skin, own_skins
from qopt.geometry.surface import Origin, Surface, mesh_of, origin_of, wrap
from qopt.geometry.vectors import unit as normalised

Body = tuple[str, Surface, tuple[float, float, float]]
"""A name, a shape, and where the shape's origin lies."""

_GRAZING, _MOST_GRAZES = np.radians(10), 12
"""If more edges than this leave junctions in pairs at below this angle, two polygons stand for one curve."""


def combined(bodies: Sequence[Body], name: str, unit: str | None) -> Surface:
    """One conforming surface for bodies of which the later holds where they overlap.

    A body's name tags what is left of its outer skin or its sheet, and its `boundary_tag` the closed surface around
    what is left of its solid. Its own tags stay.
    """
    names, origins = [body[0] for body in bodies], [origin_of(body[1]) for body in bodies]
    flat, errors = zip(*(flat_mesh(body[1]) for body in bodies), strict=True)
    placed = [_placed(mesh, body) for mesh, body in zip(flat, bodies, strict=True)]
    cut = imprinted(placed, rounding_gap([*flat, *placed]))
    touches = _touching(cut, names)

    def whole(level: int | None) -> Mesh:
        """Bodies that touch no other keep their own faces, or have those of a level of their exact shapes."""
        parts = [cut.select(_faces_of(cut, np.compress(touches, names)))] if touches.any() else []
        for body, origin in compress(zip(bodies, origins, strict=True), ~touches):
            parts.append(_placed(mesh_of(body[1]) if level is None or not origin.exact else origin.exact(level), body))
        return orient(settled(side_by_side(parts), names))

    levels: dict[int, Mesh] = {}

    def exact(level: int) -> Mesh:
        """Cached by hand, since Dask cannot pickle a local function under `functools.cache`."""
        return levels.get(level) or levels.setdefault(level, whole(level))

    is_exact = all(origin.exact for origin in origins) and not touches.any()
    mesh = whole(None)
    warnings = dict.fromkeys(text for origin in origins for text in origin.warnings)
    origin = Origin(
        name,
        (*warnings, *_vanished(mesh, names), *_grazing(mesh)),
        unit,
        exact if is_exact else None,
        deviation=max(origin.deviation for origin in origins),
        error=sum(origin.error for origin in origins) + max(compress(errors, touches), default=0.0),
        envelope="none",
    )
    return wrap(mesh, origin)


def _faces_of(mesh: Mesh, names: Iterable[str]) -> np.ndarray:
    tags = [tag for name in names for tag in (boundary_tag(name), sheet_tag(name)) if tag in mesh.regions]
    return np.any([mesh.regions[tag] for tag in tags], axis=0)


def _touching(mesh: Mesh, names: Sequence[str]) -> np.ndarray:
    """(bodies,) whether each has an edge in common with another."""
    uses = np.zeros((len(names), len(mesh.edges.ends)), bool)
    for row, name in zip(uses, names, strict=True):
        row[mesh.edges.of_face[_faces_of(mesh, [name])]] = True
    return np.asarray(uses[:, uses.sum(axis=0) > 1].any(axis=1))


def _placed(mesh: Mesh, body: Body) -> Mesh:
    """A mesh of a body at its place, with the tags that `settled` takes."""
    name, _, at = body
    skin, walls = outer_skin(mesh), own_skins(mesh, face_parts(mesh)).side != 0
    regions = {**mesh.regions, name: skin.sheet | (skin.side != 0), sheet_tag(name): ~walls}
    if walls.any():
        regions[boundary_tag(name)] = walls
    return Mesh(mesh.nodes + np.asarray(at, float), mesh.faces, regions)


def _vanished(mesh: Mesh, names: Sequence[str]) -> list[str]:
    return [
        f"Nothing is left of the body {name!r}, since later bodies take its place. Put it after them to keep it."
        for name in names
        if not (mesh.regions[name] | mesh.regions.get(boundary_tag(name), False)).any()
    ]


def _grazing(mesh: Mesh) -> list[str]:
    """A warning if the facets of two curved bodies weave in and out of each other."""
    edges = mesh.edges
    creases = edges.ends[sharp_edges(mesh)]
    rays = np.concatenate([creases, creases[:, ::-1]])
    start, end = rays[np.isin(rays[:, 0], edges.ends[edges.valence > 2])].T
    directions = np.column_stack([normalised(mesh.nodes[end] - mesh.nodes[start]), start])
    grazes = start[KDTree(directions).query_pairs(_GRAZING, output_type="ndarray")[:, 0]]
    if len(grazes) <= _MOST_GRAZES:
        return []
    return [
        f"Two bodies nearly coincide along a curve near {place(mesh.nodes[grazes[0]], extent(mesh))}, but their facets "
        "differ, which leaves slivers between them. Let the later one overlap the other by 1% of the curve's radius."
    ]
