"""What a file holds, before any of it is interpreted: points, and blocks of tagged cells."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qopt.files import kinds
from qopt.files.kinds import Kind


class ReadError(Exception):
    """Why a file cannot be read, as the rest of a sentence that starts with its name."""


class TruncatedError(ReadError):
    def __init__(self, where: str) -> None:
        super().__init__(f"it ends {where}, so it is probably truncated. Export or copy it again")


@dataclass(frozen=True, eq=False)
class Block:
    """Cells of one kind."""

    kind: Kind
    cells: np.ndarray
    """(cells, nodes) rows of the points; -1 for a mid-side node that the file leaves out."""
    tags: np.ndarray
    """(cells,) the number of each cell's set of region names."""

    def select(self, keep: np.ndarray) -> "Block":
        return Block(self.kind, self.cells[keep], self.tags[keep])


@dataclass(eq=False)
class Content:
    """Filled in by a reader."""

    format: str
    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    blocks: list[Block] = field(default_factory=list)
    tag_sets: dict[tuple[str, ...], int] = field(default_factory=lambda: {(): 0})
    warnings: list[str] = field(default_factory=list)
    sign_of_cut: str | None = None
    """A sign of truncation that is worth a warning if the surface turns out to be open."""
    unit: str | None = None
    deviation: float = 0.0
    """The mean distance of the cells from the curved shape that they stand for, if the file has one."""
    seam: float = 0.0
    """How far apart the rims of cells may be where they follow the same curve."""
    has_other_route: bool = False
    """Whether the cells are Gmsh's mesh of a CAD file, which flat facets can replace if it is faulty."""

    def tag(self, *names: object) -> int:
        """The number of a set of region names."""
        key = tuple(dict.fromkeys(name for name in (tidied(str(name)) for name in names) if name))
        return self.tag_sets.setdefault(key, len(self.tag_sets))

    def tags(self, values: np.ndarray, names: Any = lambda value: [value]) -> np.ndarray:
        """Tags for cells with these values (or rows of values), given the names that go with a value."""
        unique, inverse = np.unique(values, axis=0 if values.ndim > 1 else None, return_inverse=True)
        return np.array([self.tag(*names(value)) for value in unique.tolist()], dtype=int)[inverse.ravel()]

    def add(self, kind: Kind, cells: Any, tags: Any = 0) -> None:
        """Add cells that name their nodes by row, or by number if `set_points` follows with numbers."""
        if not len(cells):
            return
        cells = np.asarray(cells, dtype=np.int64)
        if kind.width not in (None, cells.shape[1]):
            raise ReadError(f"a {kind.name} cell has {cells.shape[1]} nodes instead of {kind.width}")
        self.blocks.append(Block(kind, cells, np.broadcast_to(tags, len(cells))))

    def add_each(self, cells: Iterable[tuple[Kind, Sequence[int], int]]) -> None:
        """Add single cells, each with its kind and tag."""
        groups: dict[tuple[Kind, int], tuple[list[Sequence[int]], list[int]]] = {}
        for kind, nodes, tag in cells:
            rows, tags = groups.setdefault((kind, len(nodes)), ([], []))
            rows.append(nodes)
            tags.append(tag)
        for (kind, _), (rows, tags) in groups.items():
            self.add(kind, rows, tags)

    def add_polygons(self, nodes: np.ndarray, sizes: np.ndarray, tags: Any = 0) -> None:
        """Add flat faces whose nodes are listed one face after another."""
        starts, tags = np.cumsum(sizes) - sizes, np.broadcast_to(tags, len(sizes))
        for size in np.unique(sizes[sizes > 0]).tolist():
            chosen = sizes == size
            self.add(kinds.polygon(size), nodes[starts[chosen, None] + np.arange(size)], tags[chosen])

    def add_strip(self, nodes: np.ndarray, tag: int = 0) -> None:
        """Add a strip in which every three consecutive nodes form a triangle."""
        if len(nodes) >= 3:
            cells = np.stack([nodes[:-2], nodes[1:-1], nodes[2:]], axis=1)
            cells[1::2] = cells[1::2, ::-1]
            self.add(kinds.polygon(3), cells, tag)

    def set_points(self, points: Any, numbers: Any = None) -> None:
        """Give the points (n, 2 or 3) once all cells are in, with their numbers unless those count from 0."""
        points = np.asarray(points, dtype=float) if len(points) else np.zeros((0, 3))
        self.points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        numbers = np.arange(len(points)) if numbers is None else np.asarray(numbers, dtype=np.int64)
        order = np.argsort(numbers, kind="stable")
        known = numbers[order]
        repeats = np.flatnonzero(np.diff(known) == 0)
        clash = (self.points[order[repeats]] != self.points[order[repeats + 1]]).any(axis=1)
        if clash.any():
            raise ReadError(f"node {known[repeats[clash][0]]} is defined twice, at different places")
        for i, block in enumerate(self.blocks):
            if block.kind.dimension == 0:
                continue
            omitted = block.cells == -1
            omitted[:, block.kind.corners] = False
            at = np.searchsorted(known, block.cells)
            missing = (np.append(known, np.iinfo(np.int64).max)[at] != block.cells) & ~omitted
            if missing.any():
                raise ReadError(
                    f"a cell uses node {block.cells[missing][0]}, which the file does not define; "
                    "it may be truncated. Export or copy it again"
                )
            self.blocks[i] = Block(block.kind, np.where(omitted, -1, order[at]), block.tags)

    def counts(self) -> dict[str, int]:
        """The number of cells of each kind."""
        total: Counter[str] = Counter()
        for block in self.blocks:
            total[block.kind.name] += len(block.cells)
        return dict(total)


def tidied(text: str, limit: int = 120) -> str:
    """Text from a file without control or formatting characters, fit for a terminal."""
    if not text.isprintable():
        text = "".join(" " if c.isspace() else c for c in text if c.isspace() or unicodedata.category(c)[0] != "C")
    return unicodedata.normalize("NFC", text).strip()[:limit]
