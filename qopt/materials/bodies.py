"""Which faces bound a body of material, and which of those are bare.

The answers are kept as regions of the mesh, so that they pass to the faces of every finer one.
"""

from typing import NamedTuple

import numpy as np

from qopt.boxes import Box
from qopt.energy.system import PASSIVE
from qopt.errors import InputError, MeshError
from qopt.filling import ByTag, Filling
from qopt.geometry.embedding import inside, with_images
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import face_parts, flat_pieces
from qopt.geometry.repair.nesting import winding_number
from qopt.geometry.repair.skin import cavities
from qopt.geometry.sides import edges_between

BODY = "qopt:body"
"""The number, from 1, of the filled body that a face bounds, or else 0. Such faces are wound outward."""
WITHIN = "qopt:within"
"""The same for a sheet of metal inside a filled body."""
BARE = "qopt:bare"
"""The faces of filled bodies that carry no metal and may carry none."""
_MEDIUM = "qopt:permittivity", "qopt:permeability", "qopt:loss tangent"
_SYMBOLS = "εr", "μr", "tanδ"


class Medium(NamedTuple):
    """Relative to air."""

    permittivity: float = 1.0
    permeability: float = 1.0
    loss_tangent: float = 0.0

    @property
    def refraction(self) -> float:
        """The wavenumber over that of air."""
        return float(np.sqrt(self.permittivity * self.permeability))

    @property
    def impedance(self) -> float:
        """The wave impedance over η0."""
        return float(np.sqrt(self.permeability / self.permittivity))


AIR = Medium()


def marks(mesh: Mesh, name: str) -> np.ndarray:
    """A region of the mesh, or zeros if it has none of that name."""
    return np.asarray(mesh.regions.get(name, np.zeros(len(mesh.faces), bool)))


def media_of(mesh: Mesh) -> dict[int, Medium]:
    """The medium of each filled body, by its number."""
    numbers, faces = np.unique(marks(mesh, BODY), return_index=True)
    found = ((int(number), face) for number, face in zip(numbers, faces, strict=True) if number)
    return {number: Medium(*(float(mesh.regions[name][face]) for name in _MEDIUM)) for number, face in found}


def media_of_faces(mesh: Mesh) -> np.ndarray:
    """(3, faces) the properties of the body that each face bounds, or else those of air."""
    return np.array([mesh.regions.get(name, np.full(len(mesh.faces), x)) for name, x in zip(_MEDIUM, AIR, strict=True)])


def metal_border(mesh: Mesh) -> np.ndarray:
    """Mask of the edges between bare faces and others. To the metal they are a rim."""
    return edges_between(mesh, marks(mesh, BARE))


def described(mesh: Mesh) -> str | None:
    """The media in words, and how much of their surface is bare."""
    names = [
        ", ".join(
            f"{symbol} = {value:g}"
            for symbol, value, of_air in zip(_SYMBOLS, medium, AIR, strict=True)
            if value != of_air
        )
        for medium in dict.fromkeys(media_of(mesh).values())
    ]
    if not names:
        return None
    share = mesh.areas[marks(mesh, BARE)].sum() / mesh.areas[marks(mesh, BODY) > 0].sum()
    return f"{' and '.join(names)}, with {f'{100 * share:.3g}%' if share else 'none'} of its surface bare"


def _tagged(mesh: Mesh, tag: str) -> np.ndarray:
    tags = [name for name in mesh.regions if not name.startswith("qopt:")]
    if tag not in tags:
        known = f"It has: {', '.join(tags)}." if tags else "It has none."
        raise InputError(f"The surface has no region {tag!r}. {known}")
    return mesh.regions[tag]


def _selected(mesh: Mesh, part: str | Box, ground: bool) -> np.ndarray:
    if isinstance(part, str):
        return _tagged(mesh, part)
    found = np.any([inside(mesh, limits) for limits in with_images(part, ground)], axis=0)
    if not found.any():
        raise InputError("A box of metal holds no part of the surface. Move or widen it.")
    return np.asarray(found)


def _bodies_named(mesh: Mesh, cavity: np.ndarray, tag: str) -> np.ndarray:
    """The cavities that a tag bounds. A face that two cavities share names neither, unless the tag covers one."""
    tagged = _tagged(mesh, tag)
    sides = cavity[tagged]
    touched = np.unique(sides[sides > 0])
    covered = [number for number in touched if tagged[(cavity == number).any(axis=1)].all()]
    found = np.union1d(covered, sides[sides.min(axis=1) == 0].max(axis=1))
    if not found.any():
        raise InputError(f"The region {tag!r} is no part of a closed body, so no material can fill it. Close it.")
    return found[found > 0].astype(int)


def _values(mesh: Mesh, cavity: np.ndarray, value: ByTag | None) -> np.ndarray:
    """One property for each cavity, from 0; NaN where none is given."""
    values = np.full(cavity.max() + 1, np.nan)
    if isinstance(value, float):
        values[1:] = value
    for tag, number in value if isinstance(value, tuple) else ():
        bodies = _bodies_named(mesh, cavity, tag)
        if (np.isfinite(values[bodies]) & (values[bodies] != number)).any():
            raise InputError(
                f"The body of {tag!r} is given two materials, and qopt takes each body to be homogeneous. Solids that "
                "touch are one body: give them one material, or part them by a gap."
            )
        values[bodies] = number
    return values


def _within(mesh: Mesh, cavity: np.ndarray, body: np.ndarray) -> np.ndarray:
    """The filled body that holds each face, for those that bound none."""
    within, part = np.zeros(len(body), int), face_parts(mesh)
    for number in np.unique(body[body > 0]):
        within[(cavity == number).all(axis=1)] = number
        wall = flat_pieces(mesh.select(body == number), 1 if mesh.degree == 1 else 4).reshape(-1, 3, 3)
        for other in np.setdiff1d(part, part[body == number]):
            point = mesh.nodes[mesh.corners[part == other][0, 0]]
            if winding_number(wall - point, np.ones(len(wall))) > 0.5:
                if cavity[part == other].any():
                    raise MeshError(
                        "A body of material holds another closed surface, and qopt fills only solid bodies. "
                        "Remove the inner surface, or open it to make it a sheet of metal."
                    )
                within[part == other] = number
    return within


def _metal_by_default(mesh: Mesh, filling: Filling, cavity: np.ndarray, faces: np.ndarray, number: int) -> np.ndarray:
    """Which of the faces of one body are metal, if nobody says."""
    names = [tag for tag in filling.tags if number in _bodies_named(mesh, cavity, tag)]
    if not names:
        return faces & (faces & ~marks(mesh, PASSIVE)).any()
    others = [mask for tag, mask in mesh.regions.items() if not tag.startswith("qopt:") and tag not in names]
    named = np.any([mesh.regions[name] for name in names], axis=0)
    return np.asarray(faces & np.any([~named, *(mask for mask in others if not mask[faces].all())], axis=0))


def filled(mesh: Mesh, filling: Filling, ground: bool, feed: bool = False) -> Mesh:
    """The mesh with its bodies marked. It must be cut along the metal's boxes, and have its passive faces marked.

    With `feed`, the faces that are not passive are a feed, which ends at the metal's rim if it lies on metal.
    A body that is filled with air leaves only its metal.
    """
    cavity = cavities(mesh)
    if not cavity.any():
        raise InputError("A material fills closed bodies, and this surface has none. Give a solid, such as a box.")
    table = np.column_stack([_values(mesh, cavity, value) for value in filling[:3]])
    is_filled = np.isfinite(table).any(axis=1)
    table = np.where(np.isnan(table), np.array(AIR), table)
    sides = np.where(is_filled[cavity] & (cavity != cavity[:, ::-1]), cavity, 0)
    if sides.all(axis=1).any():
        raise MeshError(
            "Two bodies of material share a face, and qopt takes each body to lie in air. If one of them is metal, "
            "give the material by tag, as in substrate=4.4. Otherwise unite them, or part them by a gap."
        )
    body, mesh = sides.max(axis=1), mesh.flipped(sides[:, 0] > 0)

    metal = (body == 0) | cavity.all(axis=1)
    if filling.metal is None:
        metal |= np.any([_metal_by_default(mesh, filling, cavity, body == n, n) for n in np.unique(body[body > 0])], 0)
    for part in filling.metal or ():
        metal |= _selected(mesh, part, ground)
    passive = marks(mesh, PASSIVE)
    if feed and (metal & ~passive).any():
        passive = passive | ~metal
    bare, of_air = passive & ~metal, (table[body] == AIR).all(axis=1)

    body = np.where(of_air, 0, body)
    regions = {**mesh.regions, **({PASSIVE: passive} if PASSIVE in mesh.regions else {})}
    if body.any():
        regions |= {BODY: body, WITHIN: _within(mesh, cavity, body), BARE: bare}
        regions |= dict(zip(_MEDIUM, table[body].T, strict=True))
    mesh = Mesh(mesh.nodes, mesh.faces, regions).select(~(bare & of_air))
    _require_no_feed_through(mesh)
    return mesh


def _require_no_feed_through(mesh: Mesh) -> None:
    def edges(faces: np.ndarray) -> np.ndarray:
        return mesh.edges.of_face[faces]

    on_body, within = marks(mesh, BODY) > 0, marks(mesh, WITHIN) > 0
    piercing = np.intersect1d(edges(within), edges(~on_body & ~within))
    if len(np.setdiff1d(piercing, edges(on_body & marks(mesh, PASSIVE) & ~marks(mesh, BARE)))):
        raise MeshError("A sheet of metal passes through a bare face of a body. Put a pad of metal where it does.")
