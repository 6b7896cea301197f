"""The unknown currents of metal and bodies, and how each medium sees them.

Each medium has its own J and M on its boundary, which make the true field in it and none beyond it.

    on bare faces:       the two media have opposite J and opposite M (PMCHWT)
    on passive metal:    M = 0, and each medium has a J of its own
    where metal may be:  as on bare faces, and the air has the metal's current besides

The sum of the J of all media is the current in the metal. Every set of functions is split into loops and a tree.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qopt.energy.system import DRIVEN_BORDER, PASSIVE
from qopt.geometry.mesh import Mesh
from qopt.materials.bodies import AIR, BARE, BODY, WITHIN, Medium, marks, media_of
from qopt.operators.basis import basis_of, count_unknowns
from qopt.operators.loops import loop_tree


class Functions(NamedTuple):
    """Some basis functions of a mesh."""

    local: sparse.csc_array
    """(local functions of all faces, functions) each function in terms of those of single faces."""
    loop: np.ndarray
    """Which of them are free of divergence."""
    first: np.ndarray
    """Which of them are of the first order."""
    passive: np.ndarray

    def where(self, mask: np.ndarray) -> "Functions":
        return Functions(self.local[:, mask], self.loop[mask], self.first[mask], self.passive[mask])


class Seen(NamedTuple):
    """One kind of current, as one medium sees it."""

    numbers: np.ndarray
    """Of the unknowns that it depends on."""
    slots: sparse.csc_array
    """(slots of the medium's mesh, those unknowns)"""


class Region(NamedTuple):
    """The air, or the inside of a body."""

    medium: Medium
    mesh: Mesh
    j: Seen
    u: Seen
    """The magnetic current, as u = j M/η0. With that the impedance matrix is symmetric."""


@dataclass(frozen=True, eq=False)
class Unknowns:
    mesh: Mesh
    order: int
    regions: tuple[Region, ...]
    """The air comes first."""
    loop: np.ndarray
    first: np.ndarray
    free: np.ndarray
    """Which unknowns are the currents of the antenna region."""
    metal: sparse.csr_array
    """(plain functions of the mesh, unknowns) the current in the metal."""
    outer_j: sparse.csr_array
    outer_u: sparse.csr_array
    """Likewise, the currents that radiate in the air."""
    support: sparse.csr_array
    """(faces, unknowns) the share of each face in each function."""

    def __len__(self) -> int:
        return len(self.loop)


def _from_slots(mesh: Mesh, order: int) -> sparse.csr_array:
    """(local functions, slots)"""
    basis = basis_of(mesh, order)
    entries = basis.signs.ravel(), (np.arange(basis.slots.size), np.maximum(basis.slots, 0).ravel())
    return sparse.csr_array(entries, shape=(basis.slots.size, basis.to_slots.shape[0]))


def _rows(faces: np.ndarray, order: int) -> sparse.csc_array:
    """(local functions of all faces, those of the masked faces)"""
    chosen = np.repeat(faces, 3 if order == 1 else 8)
    return sparse.eye_array(len(chosen), format="csc")[:, chosen]


def _in_slots(part: Mesh, order: int, local: sparse.sparray) -> sparse.csc_array:
    """Functions on the faces of a mesh in terms of its slots."""
    spread = _from_slots(part, order)
    return sparse.csc_array(sparse.diags_array(1 / abs(spread).sum(axis=0)) @ spread.T @ local)


def _in_plain(mesh: Mesh, order: int, local: sparse.sparray) -> sparse.csr_array:
    """The same in terms of its plain functions. Even at a junction, each of those has a slot that no other uses."""
    to_slots = basis_of(mesh, order).to_slots
    own = sparse.diags_array(1.0 * (abs(to_slots).sum(axis=1) == 1)) @ to_slots
    return sparse.csr_array(own.T @ _in_slots(mesh, order, local))


def _confined_to(mesh: Mesh, order: int, faces: np.ndarray, passive: np.ndarray, driven: bool = True) -> Functions:
    """The currents that stay on some faces. With `driven`, those that leave the passive faces are not passive."""
    part = Mesh(mesh.nodes, mesh.faces[faces])
    if not faces.any() or not count_unknowns(part, 1):
        return Functions(sparse.csc_array((_rows(faces, order).shape[0], 0)), *np.zeros((3, 0), bool))
    split = loop_tree(part, order, passive[faces][part.edges.neighbours // 3].sum(axis=1) > driven, passive[faces])
    local = _rows(faces, order) @ _from_slots(part, order) @ basis_of(part, order).to_slots @ split.functions
    first = np.arange(len(split.loop)) < count_unknowns(part, 1)
    return Functions(sparse.csc_array(local), split.loop, first, split.apart)


@lru_cache(maxsize=4)
def unknowns_of(mesh: Mesh, order: int) -> Unknowns:
    body, within, bare, passive = (marks(mesh, name) for name in (BODY, WITHIN, BARE, PASSIVE))
    metal, in_air, nowhere = passive & ~bare, within == 0, np.zeros(len(body), bool)
    sets: list[Functions] = []

    def added(functions: Functions) -> tuple[np.ndarray, sparse.csc_array]:
        start = sum(len(earlier.loop) for earlier in sets)
        sets.append(functions)
        return start + np.arange(len(functions.loop)), functions.local

    def region(
        medium: Medium, faces: np.ndarray, sign: int, *kinds: list[tuple[np.ndarray, sparse.csc_array]]
    ) -> Region:
        part, rows = mesh if faces.all() else mesh.select(faces), _rows(faces, order)
        seen = []
        for kind in kinds:
            local = sparse.hstack([local for _, local in kind])
            seen.append(Seen(np.concatenate([n for n, _ in kind]), _in_slots(part, order, sign * rows.T @ local)))
        return Region(medium, part, *seen)

    on_metal = _confined_to(mesh, order, in_air & ~bare, passive, DRIVEN_BORDER in mesh.regions)
    air_j, air_u, inner = [added(on_metal)], [added(on_metal.where(np.zeros(len(on_metal.loop), bool)))], []
    in_metal = [on_metal.local]
    for number, medium in media_of(mesh).items():
        skin = body == number
        own = added(_confined_to(mesh, order, (skin & metal) | (within == number), nowhere))
        all_over = _confined_to(mesh, order, skin, metal)
        shared = added(all_over.where(~all_over.passive))
        magnetic = added(_confined_to(mesh, order, skin & ~metal, nowhere))
        air_j.append(shared)
        air_u.append(magnetic)
        inner.append(region(medium, skin | (within == number), -1, [own, shared], [magnetic]))
        in_metal += [-own[1], 0 * shared[1], 0 * magnetic[1]]

    loop, first = (np.concatenate([getattr(functions, name) for functions in sets]) for name in ("loop", "first"))
    everything, numbers = sparse.hstack([functions.local for functions in sets], format="csc"), np.arange(len(loop))

    def outer(kind: list[tuple[np.ndarray, sparse.csc_array]]) -> sparse.csr_array:
        chosen = np.isin(numbers, np.concatenate([n for n, _ in kind]))
        return _in_plain(mesh, order, everything @ sparse.diags_array(1.0 * chosen))

    by_face = sparse.kron(sparse.eye_array(len(body)), np.ones((1, 3 if order == 1 else 8))) @ abs(everything)
    return Unknowns(
        mesh=mesh,
        order=order,
        regions=(region(AIR, in_air, 1, air_j, air_u), *inner),
        loop=loop,
        first=first,
        free=np.isin(numbers, np.flatnonzero(~on_metal.passive)),
        metal=_in_plain(mesh, order, sparse.hstack(in_metal)),
        outer_j=outer(air_j),
        outer_u=outer(air_u),
        support=sparse.csr_array(by_face @ sparse.diags_array(1 / by_face.sum(axis=0))),
    )
