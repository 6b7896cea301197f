"""Abaqus input files, flat or as an assembly of parts. Element sets and instances are regions."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qopt.files import kinds, limits
from qopt.files.content import Content, ReadError, TruncatedError, tidied
from qopt.files.formats import abaqus_frames as frames
from qopt.files.formats.abaqus_cards import Card, cards, element_kind
from qopt.files.scan import decode, integers, normalised

_GENERATORS = {
    "NGEN",
    "NFILL",
    "NCOPY",
    "NMAP",
    "ELGEN",
    "ELCOPY",
    "IMPORT",
    "IMPERFECTION",
    "SYMMETRICMODELGENERATION",
    "PARAMETERSHAPEVARIATION",
}
"""Keywords that make or move nodes and elements."""
_ANALYTIC_SURFACES = ("SEGMENTS", "CYLINDER", "REVOLUTION")
_FULL_LINE = 16
"""The most fields that a data line holds."""
_NONE = np.zeros(0, np.int64)


@dataclass(eq=False)
class _Mesh:
    """A part, an instance, or what lies outside both. Each numbers its nodes and elements for itself."""

    name: str = ""
    numbers: list[np.ndarray] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    elements: list[tuple[kinds.Kind, np.ndarray]] = field(default_factory=list)
    """Kinds with rows of an element's number and its nodes."""
    sets: dict[str, np.ndarray] = field(default_factory=dict)
    """The numbers of the elements in each set, by its name in upper case."""

    def copy(self, name: str) -> "_Mesh":
        return _Mesh(name, list(self.numbers), list(self.points), list(self.elements), dict(self.sets))

    def extend(self, name: str, members: np.ndarray) -> None:
        self.sets[name.upper()] = np.union1d(self.sets.get(name.upper(), _NONE), members)

    def labels(self) -> np.ndarray:
        return np.concatenate([_NONE, *(rows[:, 0] for _, rows in self.elements)])


def read(data: bytes, path: Path) -> Content:
    text = decode(normalised(data))
    found = cards(text, path)
    if not any(card.keyword in ("NODE", "HEADING", "PART") for card in found):
        raise ReadError("it has no *NODE, so it is not an Abaqus input file. Export it in another format")
    reader = _Reader(from_meshio="written by meshio" in text[:200])
    for card in found:
        reader.take(card)
    content = reader.finish()
    if found[-1].keyword in ("NODE", "ELEMENT"):
        content.sign_of_cut = _sign_of_a_cut(text, content)
    return content


def _sign_of_a_cut(text: str, content: Content) -> str | None:
    """A file without parts has no end mark, so a cut shows only by what it leaves."""
    if re.search(r"\n[^*\n]*[\d.,]\Z", text[-500:]):
        return "its last line has no line end"
    used = np.unique(np.concatenate([_NONE, *(block.cells.ravel() for block in content.blocks)]))
    return "many of its nodes are in no element" if len(used) < 0.9 * len(content.points) else None


class _Reader:
    def __init__(self, from_meshio: bool) -> None:
        self.from_meshio, self.content = from_meshio, Content("Abaqus")
        self.outside = self.current = _Mesh()
        self.parts: dict[str, _Mesh] = {}
        self.instances: dict[str, _Mesh] = {}
        self.placed_parts: set[str] = set()
        self.placed_faces = 0
        self.open: list[Card] = []
        """The *PART, *ASSEMBLY and *INSTANCE that have not ended."""
        self.origin, self.axes = np.zeros(3), np.eye(3)
        self.shown: dict[str, str] = {}
        """The first spelling of each set's name, but for the sets that Abaqus/CAE keeps for itself."""

    def take(self, card: Card) -> None:
        if card.keyword in _GENERATORS:
            raise ReadError(
                f"it makes or moves nodes or elements with *{card.keyword}, which qopt does not follow. Import it "
                "into Abaqus/CAE, and write the input file again"
            )
        if card.keyword in ("PART", "ASSEMBLY", "INSTANCE"):
            self._begin(card)
        elif card.keyword in ("ENDPART", "ENDASSEMBLY", "ENDINSTANCE"):
            self._end(card)
        elif card.keyword == "SYSTEM":
            self.origin, self.axes = frames.local_system(card)
        elif card.keyword == "NODE":
            self._nodes(card)
        elif card.keyword == "ELEMENT":
            self._elements(card)
        elif card.keyword == "ELSET":
            self._set(card)
        elif card.keyword == "SURFACE" and card.parameters.get("TYPE", "").upper() in _ANALYTIC_SURFACES:
            name = tidied(card.parameters.get("NAME", ""))
            self.content.warnings.append(f"Ignored the analytical surface {name!r}, which has no elements.")

    def _begin(self, card: Card) -> None:
        if self.current is not self.outside:
            raise ReadError(f"a *{card.keyword} starts before {tidied(self.current.name)!r} has ended. Export it again")
        self.open.append(card)
        if card.keyword == "ASSEMBLY":
            return
        name = card.need("NAME")
        known = self.parts if card.keyword == "PART" else self.instances
        if name.upper() in known:
            raise ReadError(f"it defines {tidied(name)!r} twice. Rename one of them")
        if card.keyword == "PART":
            self.current = _Mesh(name)
        elif (part := card.parameters.get("PART", "").upper()) in self.parts:
            self.current = self.parts[part].copy(name)
            self.placed_parts.add(part)
            self.placed_faces += sum(len(rows) for kind, rows in self.current.elements if kind.dimension == 2)
            limits.require_few(self.placed_faces)
        else:
            raise ReadError(f"the part of its instance {tidied(name)!r} is not in the file. Export the whole model")
        known[name.upper()] = self.current
        self.origin, self.axes = np.zeros(3), np.eye(3)

    def _end(self, card: Card) -> None:
        if not self.open or f"END{self.open[-1].keyword}" != card.keyword:
            raise ReadError(f"an *END {card.keyword[3:]} does not match what began before it. Export it again")
        begun = self.open.pop()
        if begun.keyword == "INSTANCE":
            self.current.points = [frames.positioned(points, begun) for points in self.current.points]
        self.current = self.outside
        self.origin, self.axes = np.zeros(3), np.eye(3)

    def _nodes(self, card: Card) -> None:
        local = frames.numbers([row[1:] for row in card.rows], 3)
        local = frames.cartesian(local, card.parameters.get("SYSTEM", "R"))
        self.current.numbers.append(integers([row[0] for row in card.rows]))
        self.current.points.append(self.origin + local @ self.axes)

    def _elements(self, card: Card) -> None:
        kind = element_kind(card.need("TYPE"), self.from_meshio)
        if kind.shape == "wedge" and kind.width == 6 and card.rows and len(card.rows[0]) == _FULL_LINE:
            kind = kinds.lagrange("wedge", 2, 18)  # Gmsh has no Abaqus name for these, and keeps its own numbering
        joins_instances = kind is kinds.LINE and any("." in word for row in card.rows for word in row)
        if kind is kinds.POINT or joins_instances or not card.rows:
            return
        words = [word or "0" for row in card.rows for word in (row[:3] if kind is kinds.LINE else row)]
        width = 1 + (kind.width or 2)
        # An element may go on over several lines, but the next starts a new one.
        line_ends = np.cumsum([len(row) for row in card.rows])
        if kind is not kinds.LINE and np.count_nonzero(line_ends % width == 0) * width != len(words):
            raise ReadError(
                f"one of its {tidied(card.need('TYPE'))} elements does not have {width - 1} nodes, so it is damaged "
                "or truncated. Export it again"
            )
        rows = integers(words).reshape(-1, width)
        self.current.elements.append((kind, rows))
        if name := card.parameters.get("ELSET"):
            self.shown.setdefault(name.upper(), name)
            self.current.extend(name, rows[:, 0])

    def _set(self, card: Card) -> None:
        name = card.need("ELSET")
        if "INTERNAL" not in card.parameters:
            self.shown.setdefault(name.upper(), name)
        owner = self.instances.get(card.parameters.get("INSTANCE", "").upper(), self.current)
        if "GENERATE" in card.parameters:
            labels = owner.labels()
            for row in card.rows:
                first, last, step = integers([*row, "1"][:3])
                owner.extend(name, labels[(first <= labels) & (labels <= last) & ((labels - first) % (step or 1) == 0)])
            return
        members: dict[_Mesh, list[np.ndarray]] = {owner: []}
        words = [word.strip('"').upper() for row in card.rows for word in row if word]
        members[owner].append(integers([word for word in words if word.isdigit()]))
        for word in words:
            if not word.isdigit():
                mesh, member = self._member(word, owner)
                listed = integers([member]) if member.isdigit() else mesh.sets.get(member, _NONE)
                members.setdefault(mesh, []).append(listed)
        for mesh, parts in members.items():
            mesh.extend(name, np.concatenate(parts))

    def _member(self, word: str, owner: _Mesh) -> tuple[_Mesh, str]:
        """The mesh and the name within it, for a word that may be INSTANCE.NAME."""
        instance, _, member = word.partition(".")
        return (self.instances[instance], member) if member and instance in self.instances else (owner, word)

    def finish(self) -> Content:
        if self.open:
            raise TruncatedError(f"before its *END {self.open[-1].keyword}")
        meshes = [self.outside, *self.instances.values()]
        unplaced = [part for key, part in self.parts.items() if key not in self.placed_parts and part.elements]
        names = ", ".join(repr(tidied(part.name)) for part in unplaced[:10])
        if unplaced and self.instances:
            self.content.warnings.append(f"Ignored the parts that have no instance in the assembly: {names}.")
        elif len(unplaced) > 1:
            raise ReadError(f"it has the parts {names} but no assembly that places them. Export the whole model")
        elif unplaced:
            self.content.warnings.append(f"The file has no assembly, so its part {names} is where it was drawn.")
            meshes += unplaced
        points = [np.zeros((0, 3))]
        for mesh in meshes:
            points.append(self._add(mesh, sum(map(len, points))))
        self.content.set_points(np.concatenate(points))
        return self.content

    def _add(self, mesh: _Mesh, offset: int) -> np.ndarray:
        """Add the cells of a mesh whose points will start at this row, and return those points."""
        own = Content("Abaqus")
        numbers = np.concatenate([_NONE, *mesh.numbers])
        omitted = -1 if 0 in numbers else 0
        ends = np.cumsum([len(rows) for _, rows in mesh.elements], dtype=int)
        for (kind, rows), tags in zip(mesh.elements, np.split(self._tags(mesh), ends), strict=False):
            own.add(kind, np.where(rows[:, 1:] == omitted, -1, rows[:, 1:]), tags)
        own.set_points(np.concatenate([np.zeros((0, 3)), *mesh.points]), numbers)
        for block in own.blocks:
            self.content.add(block.kind, np.where(block.cells < 0, -1, block.cells + offset), block.tags)
        return own.points

    def _tags(self, mesh: _Mesh) -> np.ndarray:
        """The tag of each element: its instance, and its sets by their own names and as INSTANCE.SET."""
        labels, label_of_element = np.unique(mesh.labels(), return_inverse=True)
        if not len(labels):
            return _NONE
        groups: list[list[str]] = [[mesh.name]]
        group = np.zeros(len(labels), int)
        for name, members in mesh.sets.items():
            if name not in self.shown:
                continue
            at = np.minimum(np.searchsorted(labels, members), len(labels) - 1)
            inside = at[labels[at] == members]
            added = [self.shown[name], f"{mesh.name}.{self.shown[name]}" if len(self.instances) > 1 else ""]
            split, inverse = np.unique(group[inside], return_inverse=True)
            group[inside] = len(groups) + inverse
            groups += [groups[old] + added for old in split]
        return self.content.tags(group, groups.__getitem__)[label_of_element]
