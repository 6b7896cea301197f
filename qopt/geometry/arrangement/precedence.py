"""Where bodies overlap the later one holds: which faces are left, and which solids they bound."""

from collections.abc import Sequence

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas, flat_pieces, label_groups, members
from qopt.geometry.vectors import dot, norm, unit

_PIECES = 40_000
"""About as many flat pieces stand for curved faces when rays are cast."""

_ASKEW = np.array([0.2718281828, 0.1414213562, 0.3141592654])
"""Added to a normal, it gives a ray that meets no edge of a designed part."""


def boundary_tag(name: str) -> str:
    """The tag of the closed surface around what is left of a solid."""
    return f"{name} boundary"


def solids_of(mesh: Mesh) -> list[str]:
    """The names of the bodies that have a `boundary_tag`."""
    return [tag.removesuffix(boundary_tag("")) for tag in mesh.regions if tag.endswith(boundary_tag(""))]


def sheet_tag(name: str) -> str:
    """The tag of a body's faces that bound no solid of its own, until `settled` has used it."""
    return f"{name}\0sheet"


def settled(mesh: Mesh, names: Sequence[str]) -> Mesh:
    """What is left of whole bodies whose faces meet only at common edges, given from the first to the last.

    Each face of a body has its `boundary_tag` or its `sheet_tag`. The tag of its name stays where the body does.
    """
    nowhere, regions = np.zeros(len(mesh.faces), bool), dict(mesh.regions)
    walls = np.stack([regions.get(boundary_tag(name), nowhere) for name in names], axis=1)
    within = sides_within(mesh, walls)
    holder = np.where(within, np.arange(len(names)), -1).max(axis=2)
    kept = nowhere.copy()
    for body, name in enumerate(names):
        buried = (within[:, 0] & within[:, 1])[:, body + 1 :].any(axis=1)
        left = regions.pop(sheet_tag(name), nowhere) & ~buried
        if boundary_tag(name) in regions:
            regions[boundary_tag(name)] = (holder == body).sum(axis=1) == 1
            left |= regions[boundary_tag(name)]
        if name in regions:
            regions[name] = regions[name] & left
        kept |= left
    return Mesh(mesh.nodes, mesh.faces, regions).select(kept).compacted()


def sides_within(mesh: Mesh, walls: np.ndarray) -> np.ndarray:
    """(faces, 2, solids) whether the front and the back of each face lie in each solid, by the even-odd rule.

    `walls` (faces, solids) marks the closed surface of each solid.
    """
    pieces = flat_pieces(mesh, int(np.clip(np.sqrt(_PIECES / len(mesh.faces)), 2, 12)))
    owner, triangles = np.repeat(np.arange(len(pieces)), pieces.shape[1]), pieces.reshape(-1, 3, 3)
    normals, of_walls = doubled_areas(triangles), np.flatnonzero(walls[owner].any(axis=1))
    patch = patches_of(mesh)
    front = np.zeros((patch.max() + 1, walls.shape[1]), bool)
    for number, own in enumerate(members(patch[owner])):
        start = own[norm(normals[own]).argmax()]
        others = of_walls[of_walls != start]
        hit = _pierced(triangles[others] - triangles[start].mean(axis=0), unit(normals[start]) + _ASKEW)
        front[number] = walls[owner[others[hit]]].sum(axis=0) % 2
    return np.stack([front[patch], front[patch] ^ walls], axis=1)


def is_enclosed(point: np.ndarray, walls: np.ndarray) -> bool:
    """Whether a point lies within closed surfaces of triangles (n, 3, 3), by the even-odd rule."""
    return bool(_pierced(walls - point, _ASKEW).sum() % 2)


def patches_of(mesh: Mesh) -> np.ndarray:
    """(faces,) labels of the faces that continue each other, wound alike, and so have one volume in front."""
    edges = mesh.edges
    first, second = edges.neighbours.T
    alike = edges.forward.ravel()[first] != edges.forward.ravel()[second]
    alone = edges.valence[edges.of_face.ravel()[first]] == 2
    return label_groups(len(mesh.faces), edges.neighbours[alike & alone] // 3)


def _pierced(triangles: np.ndarray, ray: np.ndarray) -> np.ndarray:
    """Mask of the triangles that a ray from the origin passes through."""
    spans = np.cross(triangles, np.roll(triangles, -1, axis=1))
    volumes = dot(spans[:, 0], triangles[:, 2])
    return np.asarray(((spans @ ray) * volumes[:, None] > 0).all(axis=1))
