"""Carry out the commands of one Gerber file: RS-274X, with the attributes of X2."""

import cmath
import math
import re

import numpy as np
import shapely
from shapely import Geometry

from qopt.files.boards import gerber_apertures, shapes
from qopt.files.boards.gerber_marks import Label, Mark, shapes_of
from qopt.files.boards.limits import MOST_CORNERS, MOST_DEPTH, MOST_LENGTH, MOST_SHAPES, length, require_at_most
from qopt.files.content import ReadError, TruncatedError, tidied

_BLOCK = re.compile(r"\s*+(?:%([^%]*+)%|(G0?4[^*]*+|[^*%]*+)\*|(.+))", re.DOTALL)
_NUMBER = r"([-+]?[\d.]++)"
_OPERATION = re.compile(
    rf"(?:N\d++)?((?:G\d++)*+)(?:X{_NUMBER})?(?:Y{_NUMBER})?(?:I{_NUMBER})?(?:J{_NUMBER})?"
    rf"(?:D0{{0,9}}(\d++))?(?:M0{{0,9}}(\d++))?"
)
_IMAGE_CHANGES = re.compile(r"(MI|OF|IO|IR).*[1-9].*|ASAYBX|SF(?!(A1\.?0*)?(B1\.?0*)?$).*|IF.+|KO.+")


class Plotter:
    def __init__(self, text: str) -> None:
        self.marks: list[Mark] = []
        self.is_negative = False
        self._unit = 0.0
        self._digits: tuple[int, int] | None = None
        self._keeps_trailing_zeros = True
        self._is_incremental = False
        self._macros: dict[str, list[str]] = {}
        self._apertures: dict[int, list[Mark]] = {}
        self._aperture: list[Mark] | None = None
        self._loads = {"LM": "N", "LR": "0", "LS": "1"}
        self._attributes: dict[str, list[str]] = {}
        self._label: Label | None = None
        self._blocks: list[tuple[str, int]] = []
        """The commands that opened the blocks in hand, each with the number of marks before it."""
        self._corners = 0
        self._at = 0j
        self._path: list[complex] = []
        self._is_dark = True
        self._in_region = False
        self._one_quadrant = False
        self._interpolation = 1
        self._operation = "2"
        self._run(text)

    def _run(self, text: str) -> None:
        require_at_most(text.count("*"), MOST_CORNERS, "commands")
        for extended, word, stray in _BLOCK.findall(text.replace("\n", "").strip()):
            if extended.startswith("AM"):
                name, *statements = (part.strip() for part in extended[2:].split("*"))
                self._macros[name] = statements
            elif extended:
                for command in extended.split("*"):
                    self._set(command.strip())
            elif word.startswith(("G04", "G4 ")):
                if word[3:].lstrip().startswith("#@! T"):
                    self._set(word.partition("#@! ")[2])
            elif stray:
                break
            elif self._operate(word):
                self._lift()
                self._set("SR")
                return
        raise TruncatedError("before the command M02")

    def _operate(self, word: str) -> bool:
        """Carry out a word, and tell whether it ends the file."""
        found = _OPERATION.fullmatch(word) or _OPERATION.fullmatch("".join(word.split()))
        if not found:
            raise ReadError(f"it holds the command '{tidied(word, 40)}', which is not Gerber. Export it again")
        modes, x, y, i, j, code, stop = found.groups()
        for mode in modes.split("G")[1:] if modes else ():
            self._set_mode(int(mode))
        if code and len(code) > 1:
            self._lift()
            if int(code) not in self._apertures:
                raise ReadError(f"it uses the aperture D{code[:9]} without defining it. Export it as RS-274X or X2")
            self._aperture = self._apertures[int(code)]
        elif code or x or y or i or j:
            self._operation = code or self._operation
            base = self._at if self._is_incremental else 0j
            end = complex(
                base.real + self._length(x) if x else self._at.real, base.imag + self._length(y) if y else self._at.imag
            )
            if self._operation == "1":
                self._path = self._path or [self._at]
                self._path += [end] if self._interpolation == 1 else self._arc(end, i, j)
            else:
                self._lift()
                if self._operation == "3":
                    self._repeat(self._pen(), [end])
            self._at = end
        return stop in ("0", "2")

    def _length(self, digits: str) -> float:
        if not self._digits or not self._unit:
            raise ReadError("it does not state its unit and its format of numbers. Export it as RS-274X or X2")
        whole, decimals = self._digits
        if not self._keeps_trailing_zeros:
            decimals = len(digits.lstrip("+-")) - whole
        value = float(digits) * self._unit if "." in digits else float(digits) * self._unit / 10**decimals
        return value if abs(value) <= MOST_LENGTH else length(value)

    def _arc(self, end: complex, i: str | None, j: str | None) -> list[complex]:
        start, is_positive = self._at, self._interpolation == 3
        offset = complex(self._length(i or "0"), self._length(j or "0"))
        if self._one_quadrant:
            # The offset has no signs. The centre is that which is as far from both ends, with a turn of at most 90°.
            centres = [start + way for way in (offset, -offset, offset.conjugate(), -offset.conjugate())]
            centres = [c for c in centres if (((start - c).conjugate() * (end - c)).imag > 0) == is_positive]
            if start == end or not centres:
                return [end]
            offset = min(centres, key=lambda centre: abs(abs(end - centre) - abs(offset))) - start
        points = shapes.arc_between(start + offset, start, end, is_positive)[1:].tolist()
        self._count(len(points))
        return points

    def _set_mode(self, mode: int) -> None:
        if mode in (1, 2, 3):
            self._interpolation = mode
        elif mode in (36, 37):
            self._lift()
            self._in_region = mode == 36
        elif mode in (70, 71):
            self._unit = self._unit or (25.4 if mode == 70 else 1.0)
        elif mode in (74, 75):
            self._one_quadrant = mode == 74
        elif mode in (90, 91):
            self._is_incremental = mode == 91

    def _set(self, command: str) -> None:
        """Carry out a command that stands between percent signs."""
        key, rest = command[:2], command[2:]
        if command:
            self._lift()
        if key == "FS" and (found := re.search(r"X(\d)(\d)", rest)):
            self._digits = int(found[1]), int(found[2])
            self._keeps_trailing_zeros, self._is_incremental = not rest.startswith("T"), "I" in rest[:2]
        elif key == "MO":
            self._unit = {"MM": 1.0, "IN": 25.4}[rest]
        elif key == "AD":
            self._define(rest)
        elif key == "LP":
            self._is_dark = {"D": True, "C": False}[rest]
        elif key in self._loads:
            self._loads[key] = rest
        elif key == "IP":
            self.is_negative = rest.startswith("NEG")
        elif key in ("SR", "AB"):
            self._switch_block(key, rest)
        elif key in ("TO", "TD"):
            self._set_attribute(key, *rest.split(","))
        elif _IMAGE_CHANGES.fullmatch(command):
            raise ReadError(f"it has the obsolete command {tidied(command, 40)}. Export it as X2, without that")

    def _set_attribute(self, key: str, name: str, *values: str) -> None:
        if key == "TO":
            self._attributes[name] = [_unescaped(value) for value in values]
        else:
            self._attributes = {other: kept for other, kept in self._attributes.items() if name and other != name}
        pad, net = self._attributes.get(".P", []), self._attributes.get(".N") or [""]
        self._label = Label(pad[0], pad[1], net[0]) if len(pad) > 1 else None

    def _define(self, text: str) -> None:
        head, _, tail = text.partition(",")
        code, name = re.split(r"(?<=\d)(?=\D)", head.removeprefix("D"), maxsplit=1)
        numbers = [length(number) for number in tail.upper().split("X") if number.strip()]
        if not self._unit:
            raise ReadError("it does not state its unit. Export it as RS-274X or X2")
        if name in self._macros:
            self._count(sum(len(statement) for statement in self._macros[name]))
            shape = gerber_apertures.macro(self._macros[name], numbers, self._unit)
        elif name in ("C", "R", "O", "P"):
            shape = gerber_apertures.standard(name, numbers, self._unit)
        else:
            raise ReadError(f"it uses the macro {tidied(name, 40)} without defining it. Export it again")
        self._apertures[int(code)] = [Mark(True, shape, width=numbers[0] * self._unit if name == "C" else 0.0)]

    def _switch_block(self, key: str, rest: str) -> None:
        """Open or close a block that is repeated on a grid, or that becomes an aperture."""
        if self._blocks and self._blocks[-1][0].startswith(key) and (key == "SR" or not rest):
            command, start = self._blocks.pop()
            marks, self.marks[start:] = self.marks[start:], []
            if key == "AB":
                flashes = zip(marks, shapes_of(marks), strict=True)
                self._apertures[int(command[3:])] = [Mark(mark.is_dark, shape) for mark, shape in flashes]
            else:
                grid = {"X": "1", "Y": "1", "I": "0", "J": "0"} | dict(re.findall(rf"([XYIJ]){_NUMBER}", command))
                across, up = (max(int(grid[axis]), 1) for axis in "XY")
                require_at_most(across * up * max(len(marks), 1), MOST_SHAPES, "shapes after step and repeat")
                steps = np.add.outer(length(grid["I"]) * np.arange(across), 1j * length(grid["J"]) * np.arange(up))
                self._repeat(marks, (steps.ravel() * self._unit).tolist())
        if rest:
            self._blocks.append((key + rest, len(self.marks)))
            require_at_most(len(self._blocks), MOST_DEPTH, "blocks within each other")

    def _pen(self) -> list[Mark]:
        """The aperture in use, with the polarity, mirroring, rotation and scale that are in force."""
        if self._aperture is None:
            raise ReadError("it draws before it chooses an aperture. Export it again")
        marks = self._aperture
        if (loads := tuple(self._loads.values())) != ("N", "0", "1"):
            flips = (-1 if "X" in loads[0] else 1, -1 if "Y" in loads[0] else 1)
            turn = cmath.rect(length(loads[2]), math.radians(length(loads[1])))
            turned = [shapes.placed(shapely.transform(m.shape, lambda points: points * flips), 0, turn) for m in marks]
            marks = [Mark(m.is_dark, shape, width=m.width * abs(turn)) for m, shape in zip(marks, turned, strict=True)]
        return [Mark(m.is_dark == self._is_dark, m.shape, width=m.width, label=self._label) for m in marks]

    def _repeat(self, marks: list[Mark], origins: list[complex]) -> None:
        self._count(len(origins) * sum(len(m.path) if m.path else shapely.count_coordinates(m.shape) for m in marks))
        self.marks += [mark._replace(origin=mark.origin + origin) for origin in origins for mark in marks]

    def _count(self, corners: int) -> None:
        self._corners += corners
        require_at_most(self._corners, MOST_CORNERS, "corners or more")
        require_at_most(len(self.marks), MOST_SHAPES, "shapes or more")

    def _lift(self) -> None:
        """End the path in hand."""
        path, self._path = self._path, []
        if path and self._in_region:
            self.marks.append(Mark(self._is_dark, shapes.filled(path), path=[*path, path[0]], label=self._label))
        elif path:
            for pen in self._pen():
                self.marks.append(pen._replace(shape=None if pen.width else _swept(pen.shape, path), path=path))


def _swept(pen: Geometry, path: list[complex]) -> Geometry:
    """What a pen that is not round leaves along a path."""
    corners = shapes.points_of(pen)
    if not len(corners):
        return shapes.NOTHING
    require_at_most(len(path) * len(corners), MOST_CORNERS, "corners")
    stamps = np.add.outer(np.array(path), corners)
    pairs = shapes.xy(np.hstack([stamps[:-1], stamps[1:]])).reshape(len(path) - 1, -1, 2)
    return shapes.united(shapely.convex_hull(shapely.linestrings(pairs)))


def _unescaped(text: str) -> str:
    return tidied(re.sub(r"\\u([0-9A-Fa-f]{4})", lambda found: chr(int(found[1], 16)), text).strip('"'))
