"""The bodies of a scene as one surface."""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from itertools import compress

import numpy as np

from qopt.geometry import element, vectors
from qopt.geometry.arrangement.imprint import imprinted, rounding_gap
from qopt.geometry.arrangement.precedence import boundary_tag, settled, sheet_tag
from qopt.geometry.features import sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.pieces import flattened, side_by_side
from qopt.geometry.repair.common import face_parts
from qopt.geometry.repair.skin import orient, outer_skin, own_skins
from qopt.geometry.surface import Origin, Surface, mesh_of, origin_of, wrap

Body = tuple[str, Surface, tuple[float, float, float]]
"""A name, a shape, and where the shape's origin lies."""

_FLAT_PIECES = 8000
"""About as many flat faces stand for a curved surface."""

_ARC = np.radians(10 / 3)
"""A side of a flat face spans this much of a curved crease. Then the rims of built-in shapes fit each other."""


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

    is_exact = all(origin.exact for origin in origins) and not touches.any()
    mesh = whole(None)
    origin = Origin(
        name,
        (*dict.fromkeys(text for origin in origins for text in origin.warnings), *_vanished(mesh, names)),
        unit,
        cache(whole) if is_exact else None,
        deviation=max(origin.deviation for origin in origins),
        error=sum(origin.error for origin in origins) + max(compress(errors, touches), default=0.0),
        envelope="none",
    )
    return wrap(mesh, origin)


@lru_cache(maxsize=4)
def flat_mesh(surface: Surface) -> tuple[Mesh, float]:
    """Flat faces for a surface, and the relative error in Q from that, as Q goes as the area to the power -3/2."""
    exact = origin_of(surface).exact
    mesh = mesh_of(surface) if exact is None else exact(0)
    if mesh.degree == 1:
        return mesh, 0.0
    cuts = round((_FLAT_PIECES / len(mesh.faces)) ** 0.5)
    if exact is not None:
        cuts = min(round(_widest_arc(mesh) / _ARC), 2 * cuts) or cuts
    flat = flattened(mesh, max(2, cuts))[0]
    return flat, float(1.5 * abs(flat.areas.sum() / mesh.areas.sum() - 1))


def _widest_arc(mesh: Mesh) -> float:
    """The largest angle through which a sharp edge turns."""
    face, side = np.nonzero(sharp_edges(mesh)[mesh.edges.of_face])
    start, middle, end = mesh.points(element.lattice(2))[face, [side, side + 3, (side + 1) % 3]]
    return 2 * float(np.arccos(vectors.dot(vectors.unit(middle - start), vectors.unit(end - middle)).min(initial=1)))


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
