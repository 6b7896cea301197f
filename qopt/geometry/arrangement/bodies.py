"""The bodies of a scene as one surface."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from qopt.geometry.arrangement.precedence import boundary_tag, settled, sheet_tag
from qopt.geometry.mesh import Mesh
from qopt.geometry.pieces import side_by_side
from qopt.geometry.repair.common import face_parts
from qopt.geometry.repair.skin import orient, outer_skin, own_skins
from qopt.geometry.surface import Origin, Surface, mesh_of, origin_of, wrap
from qopt.geometry.validity import require_apart

Body = tuple[str, Surface, tuple[float, float, float]]
"""A name, a shape, and where the shape's origin lies."""


def combined(bodies: Sequence[Body], name: str, unit: str | None) -> Surface:
    """One conforming surface for bodies of which the later holds where they overlap.

    A body's name tags what is left of its outer skin or its sheet, and its `boundary_tag` the closed surface around
    what is left of its solid. Its own tags stay.
    """
    names, origins = [body[0] for body in bodies], [origin_of(body[1]) for body in bodies]

    def whole(meshes: Sequence[Mesh]) -> Mesh:
        placed = [_placed(mesh, body) for mesh, body in zip(meshes, bodies, strict=True)]
        return orient(settled(side_by_side(placed), names))

    @cache
    def exact(level: int) -> Mesh:
        return whole([origin.exact(level) for origin in origins if origin.exact])

    mesh = whole([mesh_of(body[1]) for body in bodies])
    require_apart(mesh)
    origin = Origin(
        name,
        (*dict.fromkeys(text for origin in origins for text in origin.warnings), *_vanished(mesh, names)),
        unit,
        exact if all(origin.exact for origin in origins) else None,
        deviation=max(origin.deviation for origin in origins),
        error=sum(origin.error for origin in origins),
        envelope="none",
    )
    return wrap(mesh, origin)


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
