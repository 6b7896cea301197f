"""The basis functions of a labelled mesh, which serve for J and for M in every medium.

Each medium has its own J and M on its boundary, which make the true field in it and none beyond it. So a face
carries one or two sheets of current:

    on a bare face:      one, which the two media see with opposite signs (PMCHWT)
    on passive metal:    one for each medium beside it, and M = 0
    where metal may be:  that of a bare face, and that of the metal besides

No charge may pile up on an edge in any medium. Across most edges a function passes between two sheets of one kind.
Where kinds meet, as at the rim of a trace on a board, it passes through several.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qopt.geometry.labels import NO_FIELD, Labels
from qopt.geometry.mesh import Mesh
from qopt.operators.loops import LoopTree, closed_further, loop_tree


class Rank(IntEnum):
    """What a function serves for. Those that may carry M carry J too."""

    INDUCED_M = 0
    FREE_M = 1
    INDUCED_J = 2
    FREE_J = 3


class Sheets(NamedTuple):
    """The sheets of current, by rising rank."""

    face: np.ndarray
    media: np.ndarray
    """(sheets, 2) the medium that sees it, and the one that sees it negated, which for metal is `NO_FIELD`."""
    rank: np.ndarray


@dataclass(frozen=True, eq=False)
class Functions:
    """Those of the first order come first. They are split into loops and a tree."""

    sheets: Sheets
    local: sparse.csc_array
    """(local functions of all sheets, functions)"""
    loop: np.ndarray
    """Which are free of divergence, in every medium."""
    rank: np.ndarray
    long_loops: np.ndarray
    """The numbers of the loops that circle no single vertex."""
    first_order: int
    """How many are of the first order."""

    def __len__(self) -> int:
        return len(self.loop)

    def leading(self) -> "Functions":
        """Those of the first order alone."""
        count = self.first_order
        return Functions(
            self.sheets, self.local[:, :count], self.loop[:count], self.rank[:count], self.long_loops, count
        )

    def on_faces(self, weights: np.ndarray, faces: int) -> sparse.csr_array:
        """(local functions of all faces, functions) the sum over the sheets, each times its weight."""
        sheets = np.flatnonzero(weights)
        summed = sparse.csr_array((1.0 * weights[sheets], (self.sheets.face[sheets], sheets)), (faces, len(weights)))
        per_sheet = sparse.eye_array(self.local.shape[0] // len(weights))
        return sparse.csr_array(sparse.kron(summed, per_sheet, format="csr") @ self.local)

    def signs_in(self, medium: int) -> np.ndarray:
        """(sheets,) the sign with which a medium sees each, or 0."""
        return np.asarray((self.sheets.media == medium) @ [1, -1])


def _sheets_of(labels: Labels) -> Sheets:
    low, high = np.sort(labels.sides, axis=1).T
    near, far = np.where(low == NO_FIELD, high, low), high
    between = near != far
    of_antenna = {"electric": Rank.FREE_J, "magnetic": Rank.FREE_M, "equivalent": Rank.INDUCED_M}[labels.currents]
    of_metal = np.where(labels.metal, Rank.INDUCED_J, Rank.FREE_M if labels.free_m else of_antenna)
    kinds: list[tuple[Any, ...]] = [
        (between & ~labels.metal, near, far, Rank.INDUCED_M),
        (~labels.bare, near, NO_FIELD, of_metal),
        (between & labels.metal, far, NO_FIELD, of_metal),
    ]
    faces = np.arange(len(near))
    table = np.vstack([np.column_stack(np.broadcast_arrays(faces, *columns))[present] for present, *columns in kinds])
    table = table[np.argsort(table[:, 3], kind="stable")]
    return Sheets(table[:, 0], table[:, 1:3], table[:, 3])


@cache
def _cycles(kinds: tuple[tuple[int, int], ...]) -> list[np.ndarray]:
    """The fluxes into sheets between these media that sum to zero in each medium. Each ends with a new sheet."""
    media = sorted({medium for pair in kinds for medium in pair} - {NO_FIELD})
    seen = np.array([[(medium == first) - (medium == second) for first, second in kinds] for medium in media], float)
    cycles, spanning = [], list[int]()
    for sheet in range(len(kinds)):
        fluxes = np.zeros(len(kinds))
        fluxes[spanning], fluxes[sheet] = -np.round(np.linalg.pinv(seen[:, spanning]) @ seen[:, sheet]), 1
        if (seen @ fluxes).any():
            spanning.append(sheet)
        else:
            cycles.append(fluxes)
    return cycles


def _between_kinds(sheets: Sheets, kind: np.ndarray, edge: np.ndarray) -> sparse.csc_array:
    """(sides of all sheets, functions) those that pass through sheets of several kinds, given each side's edge."""
    _, sides = np.unique(np.column_stack([edge, kind.repeat(3)]), axis=0, return_index=True)
    sides = sides[np.bincount(edge[sides])[edge[sides]] > 2]  # Two kinds cannot balance each other.
    rows, columns, values = list[int](), list[int](), list[float]()
    for _, group in groupby(sides.tolist(), edge.__getitem__):
        meeting = sorted(group)
        for fluxes in _cycles(tuple(tuple(sheets.media[side // 3].tolist()) for side in meeting)):
            rows += meeting
            columns += [columns[-1] + 1 if columns else 0] * len(meeting)
            values += fluxes.tolist()
    found = sparse.csc_array((values, (rows, columns)), shape=(len(edge), max(columns, default=-1) + 1))
    found.eliminate_zeros()
    return found


def _ranks(fluxes: sparse.csc_array, sheets: Sheets, at_metal: np.ndarray, driven_border: bool) -> np.ndarray:
    """Of functions across single edges, given which sides lie on an edge of passive metal."""

    def any_of(sides: np.ndarray) -> np.ndarray:
        return np.asarray(abs(fluxes).T @ sides > 0)

    of_sides = sheets.rank.repeat(3)
    rank = np.max([level * any_of(of_sides == level) for level in Rank], axis=0)
    if not driven_border:
        rank = np.where(any_of(of_sides == Rank.INDUCED_J), Rank.INDUCED_J, rank)
    # M across an edge is E along it, which is zero wherever metal touches that edge.
    return np.where(any_of(at_metal), np.maximum(rank, Rank.INDUCED_J), rank)


def functions_of(mesh: Mesh, order: int) -> Functions:
    labels, sheets = mesh.labels, _sheets_of(mesh.labels)
    count, edge = len(sheets.face), mesh.edges.of_face[sheets.face].ravel()

    # Sheets of one kind form a mesh of their own.
    kind = np.unique(sheets.media, axis=0, return_inverse=True)[1]
    corners = mesh.corners[sheets.face] + len(mesh.nodes) * kind[:, None]
    apart = Mesh(np.empty((corners.max() + 1, 0)), corners)
    pairs = apart.edges.neighbours
    entries = np.tile([1.0, -1.0], len(pairs)), (pairs.ravel(), np.arange(len(pairs)).repeat(2))
    fluxes = sparse.hstack([sparse.csc_array(entries, (3 * count, len(pairs))), _between_kinds(sheets, kind, edge)])
    fluxes = sparse.csc_array(fluxes)
    rank = _ranks(fluxes, sheets, np.isin(edge, mesh.edges.of_face[labels.metal]), labels.driven_border)

    split, others = loop_tree(apart, rank[: len(pairs)]), len(rank) - len(pairs)
    if others:
        together = sparse.csc_array(sparse.block_diag([split.functions, sparse.eye_array(others)]))
        split = LoopTree(
            together, np.r_[split.loop, [False] * others], np.r_[split.rank, rank[len(pairs) :]], split.long
        )
        charges = sparse.kron(sparse.eye_array(count), np.ones((1, 3))) @ fluxes @ together
        split = closed_further(split, sparse.csc_array(charges))
    local, loop, ranks = fluxes @ split.functions, split.loop, split.rank
    if order == 2:
        # Each edge adds a function with no divergence, whose sign follows the edge's direction, and each sheet two.
        along = sparse.diags_array(np.where(mesh.edges.forward[sheets.face].ravel(), 1.0, -1.0)) @ fluxes
        by_sheet = np.hstack(
            [np.arange(n * count).reshape(count, n) + start * count for start, n in ((0, 3), (3, 3), (6, 2))]
        )
        local = sparse.block_diag([local, along, sparse.eye_array(2 * count)], format="csr")[by_sheet.ravel()]
        loop = np.r_[loop, np.ones(len(rank), bool), np.zeros(2 * count, bool)]
        ranks = np.r_[ranks, rank, sheets.rank.repeat(2)]
    return Functions(sheets, sparse.csc_array(local), loop, ranks, split.long, len(rank))
