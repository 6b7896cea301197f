"""Where bodies overlap the later one holds: which faces are left, and which solids they bound."""

from collections.abc import Sequence

import numpy as np

from qopt.errors import MeshError
from qopt.geometry.mesh import Mesh
from qopt.geometry.spaces import spaces_of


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
    spaces = spaces_of(mesh)
    insides = [spaces.inside(faces) for faces in walls.T]
    if any(inside is None for inside in insides):
        raise MeshError("The bodies could not be cut along each other. Move them apart, or let them overlap by more.")
    return np.array(insides).T[spaces.beside]
