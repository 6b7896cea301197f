"""The keywords of an Abaqus input file with their data lines, and its element types."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from qopt.files import kinds
from qopt.files.content import ReadError, tidied
from qopt.files.scan import decode, normalised

_MOST_FILES = 10_000
_DEEPEST = 20

_TRIANGLE, _QUAD = "01 12 20", "01 12 23 30"
_WEDGE, _HEXAHEDRON = f"{_TRIANGLE} 34 45 53 03 14 25", f"{_QUAD} 45 56 67 74 04 15 26 37"
_SURFACES = {
    3: ("triangle", ""),
    4: ("quad", ""),
    6: ("triangle", _TRIANGLE),
    8: ("quad", _QUAD),
    9: ("quad", f"{_QUAD} 0123"),
}
_VOLUMES = {
    4: ("tetra", ""),
    5: ("pyramid", ""),
    6: ("wedge", ""),
    8: ("hexahedron", ""),
    10: ("tetra", f"{_TRIANGLE} 03 13 23"),
    15: ("wedge", _WEDGE),
    20: ("hexahedron", _HEXAHEDRON),
    27: ("hexahedron", f"{_HEXAHEDRON} 01234567 0123 4567 0154 1265 2376 3047"),
}
# The first digit after these names, or the number after those of solids, counts the nodes.
_SURFACE_TYPE = re.compile(r"(?:S|STRI|DS|M3D|R3D|SFM3D|CPS|CPEG?|(?:DC|DCC|AC|EMC|COH)2D)(\d)(?:[A-Z5]\w*)?")
_AXISYMMETRIC_TYPE = re.compile(r"(?:CAX|DCAX|CGAX)(\d)[A-Z]*")
_VOLUME_TYPE = re.compile(r"(?:(?:C|DC|DCC|AC|EMC|EC|Q|COH)3D|SC|CSS)(\d+)(?!V)[A-Z]*")
_LINE_TYPE = re.compile(r"(?:B|PIPE|ELBOW|FRAME)[23]\w+|(?:T|RB)[23]D[23]\w*|R2D2|DC1D\d\w*")
_SHAPELESS_TYPE = re.compile(r"MASS|ROTARYI|HEATCAP|(?:SPRING|DASHPOT|CONN|GAP|JOINT|DCOUP|ITT)\w*")


@dataclass
class Card:
    """A keyword in upper case without blanks, with its parameters and the fields of its data lines."""

    keyword: str
    parameters: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)

    def need(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise ReadError(f"a *{self.keyword} has no {parameter}. Export it again")
        return self.parameters[parameter]


def cards(text: str, path: Path) -> list[Card]:
    """The cards of a file and of those that it includes."""
    found = [Card("", {})]
    for line in _Includes(path).lines(text, (path.resolve(),)):
        if isinstance(line, Card):
            found.append(line)
        else:
            fields = [word.strip() for word in line.split(",")]
            while fields and not fields[-1]:
                fields.pop()
            found[-1].rows += [fields] if fields else []
    return found[1:]


def _card(line: str) -> Card:
    keyword, *settings = re.findall(r'(?:"[^"]*"|[^,])+', line)
    if _squeezed(keyword) in ("*NODE", "*ELEMENT") and any(text.strip().isdigit() for text in settings):
        raise ReadError(f"its line {tidied(line, 60)!r} has data among its parameters. Correct it")
    pairs = (setting.partition("=") for setting in settings)
    return Card(_squeezed(keyword[1:]), {_squeezed(name): value.strip().strip('"') for name, _, value in pairs})


def _squeezed(name: str) -> str:
    return "".join(name.split()).upper()


class _Includes:
    """Puts the lines of other files in the place of *INCLUDE, and under a keyword with INPUT."""

    def __init__(self, main: Path) -> None:
        self.main, self.count = main, 0

    def lines(self, text: str, chain: tuple[Path, ...]) -> Iterator[Card | str]:
        lines = [line for line in map(str.strip, text.split("\n")) if line and not line.startswith("**")][::-1]
        while lines:
            line = lines.pop()
            if not line.startswith("*"):
                yield line
                continue
            while line.endswith(",") and lines and re.match(r"[A-Za-z][\w ]*=|(?i:generate|internal)\b", lines[-1]):
                line += lines.pop()
            card = _card(line)
            if card.keyword != "INCLUDE":
                yield card
            if card.keyword == "INCLUDE" or (card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.parameters):
                yield from self._included(card.need("INPUT"), chain)

    def _included(self, name: str, chain: tuple[Path, ...]) -> Iterator[Card | str]:
        name = name.replace("\\", "/")
        places = [self.main.parent / name, chain[-1].parent / name, self.main.parent / Path(name).name]
        file = next((place.resolve() for place in places if place.is_file()), None)
        if file is None:
            raise ReadError(f"it includes {tidied(name)!r}, which is missing. Put that file beside it")
        self.count += 1
        if file in chain or len(chain) > _DEEPEST or self.count > _MOST_FILES:
            raise ReadError(f"{tidied(name)!r} includes itself, or is included without end. Remove that line")
        yield from self.lines(decode(normalised(file.read_bytes())), (*chain, file))


def element_kind(name: str, flat_axisymmetric: bool) -> kinds.Kind:
    """The kind of an element type. meshio labels plain quadrilaterals as axisymmetric, which they are not."""
    name = name.upper()
    axisymmetric = _AXISYMMETRIC_TYPE.fullmatch(name)
    surface = _SURFACE_TYPE.fullmatch(name) or (axisymmetric if flat_axisymmetric else None)
    for match, layouts in ((surface, _SURFACES), (_VOLUME_TYPE.fullmatch(name), _VOLUMES)):
        if match and int(match[1]) in layouts:
            return kinds.listed(*layouts[int(match[1])])
    if _LINE_TYPE.fullmatch(name):
        return kinds.LINE
    if _SHAPELESS_TYPE.fullmatch(name):
        return kinds.POINT
    if "AX" in name:
        raise ReadError(
            f"its {tidied(name, 20)} elements are axisymmetric, so they are only a cross-section. Revolve the part, "
            "and export it again"
        )
    raise ReadError(
        f"it holds Abaqus elements of type {tidied(name, 20)}, which qopt does not read. Export linear or quadratic "
        "shells or solids"
    )
