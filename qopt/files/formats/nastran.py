"""NASTRAN bulk data. Property numbers, and the names that preprocessors give them, are regions."""

import re
from itertools import zip_longest
from pathlib import Path

import numpy as np

from qopt.files import kinds
from qopt.files.content import Content, ReadError, TruncatedError, tidied
from qopt.files.formats.nastran_cards import cards, real, with_includes
from qopt.files.scan import decode

_TRIANGLE, _QUAD = "01 12 20", "01 12 23 30"
_CELLS = {
    name: layout
    for names, layout in {
        "CTRIA3 CTRIAR CTRIA1 CTRIA2 CTRMEM CPLSTN3 CPLSTS3": ("triangle", ""),
        "CTRIA6 CPLSTN6 CPLSTS6": ("triangle", _TRIANGLE),
        "CQUAD4 CQUADR CQUAD1 CQUAD2 CQDMEM CSHEAR CPLSTN4 CPLSTS4": ("quad", ""),
        "CQUAD8 CPLSTN8 CPLSTS8": ("quad", _QUAD),
        "CQUAD CQUAD9": ("quad", f"{_QUAD} 0123"),
        "CTETRA": ("tetra", f"{_TRIANGLE} 03 13 23"),
        "CPYRAM CPYRA": ("pyramid", f"{_QUAD} 04 14 24 34"),
        "CPENTA": ("wedge", f"{_TRIANGLE} 03 14 25 34 45 53"),
        "CHEXA": ("hexahedron", f"{_QUAD} 04 15 26 37 45 56 67 74"),
    }.items()
    for name in names.split()
}
_LINES = {"CBAR": 3, "CBEAM": 3, "CBEAM3": 3, "CBEND": 3, "CROD": 3, "CTUBE": 3, "CONROD": 2}
"""The field of the first node."""
_OTHER_CELLS = ("CTRI", "CTRA", "CQUAD", "CTET", "CPENT", "CHEX", "CIHEX", "CWEDGE", "CPYR")
_COMMON_CELLS = ("CTRIA3", "CTRIA6", "CQUAD4", "CQUAD8", "CTETRA", "CPENTA", "CHEXA")
_MOST_WARNINGS = 10
_NAMES = [
    r'(?m)^\$HMNAME PROP\s+(\d+)\s*"([^"\n]*)"',
    r"(?m)^\$ANSA_NAME_COMMENT;(\d+);P(?:SHELL|SOLID);([^;\n]*)",
    r"(?m)^\$ Femap[^\n:]* Property (\d+) : (.*)",
]


def read(data: bytes, path: Path) -> Content:
    content = Content("NASTRAN")
    text = with_includes(decode(data), path)
    names = {int(number): name for pattern in _NAMES for number, name in re.findall(pattern, text)}
    *control, bulk = re.split(r"(?im)^[ \t]*BEGIN\s+BULK.*", text, maxsplit=1)
    bulk, *end = re.split(r"(?im)^[ \t]*ENDDATA", bulk, maxsplit=1)
    if not end and (control or text.startswith("$ Created by Gmsh")):
        raise TruncatedError("without ENDDATA")
    if not end:
        content.warnings.append("The file has no ENDDATA line. Check that it is not truncated.")
    if re.search(r"(?im)^BEGIN\s+(BULK\s+)?(SUPER|MODULE)", bulk):
        raise ReadError("it is split into superelements or modules. Export it as one part")

    deck = cards(bulk)
    tags: dict[str, int] = {"": 0}
    cells = []
    for card in deck:
        name = card[0]
        if name in _CELLS:
            if card[2] not in tags:
                tags[card[2]] = content.tag(names.get(int(card[2]), ""), int(card[2]))
            cells.append((*_cell(card), tags[card[2]]))
        elif name in _LINES:
            cells.append((kinds.LINE, [int(field) for field in card[_LINES[name] :][:2]], 0))
        elif " " in name and name.split()[0] in (*_CELLS, "GRID"):
            raise ReadError(f"a {name.split()[0]} card is neither in columns of 8 or 16 nor separated by commas")
        elif name.startswith(_OTHER_CELLS):
            raise ReadError(f"it holds {tidied(name)} elements, which are not supported. Export shells or solids")
        elif _is_misspelt_cell(card):
            content.warnings.append(f"Ignored a card named {tidied(name)!r}, which may be a damaged element.")
    content.warnings = list(dict.fromkeys(content.warnings))[:_MOST_WARNINGS]
    content.add_each(cells)
    grids = _Grids(deck)
    content.set_points([grids.position(number) for number in grids.numbers], grids.numbers)
    return content


def _is_misspelt_cell(card: list[str]) -> bool:
    """Whether an unknown card has only whole numbers, and a name that is one character from a common cell's."""
    numbers = [field for field in card[1:] if field]
    if len(numbers) < 5 or not all(field.isdigit() for field in numbers):
        return False
    return any(sum(a != b for a, b in zip_longest(card[0], name)) == 1 for name in _COMMON_CELLS)


def _cell(card: list[str]) -> tuple[kinds.Kind, list[int]]:
    shape, middles = _CELLS[card[0]]
    corners, words = kinds.CORNERS[shape], middles.split()
    fields = card[3:] + [""] * 20
    nodes = [int(field or 0) or -1 for field in fields[: corners + len(words)]]
    if -1 in nodes[:corners]:
        raise ReadError(f"{card[0]} {tidied(card[1])} lacks a corner node; the file may be truncated")
    if max(nodes[corners:], default=-1) < 0:
        return kinds.listed(shape), nodes[:corners]
    if words[-1] == "0123" and nodes[-1] < 0:
        return kinds.listed(shape, _QUAD), nodes[:-1]
    return kinds.listed(shape, middles), nodes


class _Grids:
    """Grid points, which may be given in rectangular, cylindrical or spherical systems of their own."""

    def __init__(self, deck: list[list[str]]) -> None:
        default = next((card[2] for card in deck if card[0] == "GRDSET"), "")
        self._grids: dict[int, tuple[int, list[float]]] = {}
        self._cards: dict[int, tuple[str, list[str]]] = {}
        self._frames: dict[int, tuple[str, np.ndarray, np.ndarray]] = {}
        for card in deck:
            if card[0] == "GRID":
                if len(card) < 6:
                    raise ReadError(f"GRID* {tidied(card[1])} lacks its second line; the file may be truncated")
                grid = int(card[2] or default or 0), [real(field) for field in card[3:6]]
                if repr(self._grids.setdefault(int(card[1]), grid)) != repr(grid):
                    raise ReadError(f"GRID {int(card[1])} is defined twice, at different places")
            elif re.fullmatch("CORD[12][RCS]", card[0]):
                self._cards[int(card[1])] = card[0], card[2:]
                if card[0][4] == "1" and card[5:6] not in ([], [""]):
                    self._cards[int(card[5])] = card[0], card[6:]
        self.numbers = list(self._grids)

    def position(self, number: int) -> list[float]:
        return self._to_basic(*self._grids[number])

    def _to_basic(self, system: int, local: list[float]) -> list[float]:
        if system == 0:
            return local
        style, origin, axes = self._frame(system)
        r, theta, phi = local[0], *np.radians(local[1:])
        if style == "C":
            local = [r * np.cos(theta), r * np.sin(theta), local[2]]
        elif style == "S":
            local = [r * np.sin(theta) * np.cos(phi), r * np.sin(theta) * np.sin(phi), r * np.cos(theta)]
        return list(origin + np.array(local) @ axes)

    def _frame(self, system: int) -> tuple[str, np.ndarray, np.ndarray]:
        if system not in self._frames:
            if system not in self._cards:
                raise ReadError(f"coordinate system {system} is not defined, or depends on itself")
            name, fields = self._cards.pop(system)
            if name[4] == "1":
                points = [self.position(int(field)) for field in fields[:3]]
            else:
                points = [
                    self._to_basic(int(fields[0] or 0), [real(fields[i + j]) for j in range(3)]) for i in (1, 4, 7)
                ]
            origin, on_z, in_xz = np.array(points)
            y = np.cross(on_z - origin, in_xz - origin)
            axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
            self._frames[system] = name[5], origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)
        return self._frames[system]
