"""The holes and slots in an Excellon drill file."""

import re
from typing import NamedTuple

from qopt.files.boards.limits import MOST_SHAPES, length, require_at_most
from qopt.files.content import ReadError, TruncatedError, tidied

_FIELD = re.compile(r"([A-Z])([-+]?[\d.]*)")
_LISTED_TOOL = re.compile(r"Holesize +(\d+)\. = +([\d.]+) .*?(NON_)?PLATED (MILS|MM)")


class Hole(NamedTuple):
    start: complex
    end: complex
    diameter: float
    is_plated: bool | None
    """None if the file does not say."""


class Digits(NamedTuple):
    """Where the point belongs in a number that is written without one."""

    places: int
    from_left: bool


GUESSES = (*(Digits(count, False) for count in (4, 3, 5, 6, 2)), *(Digits(count, True) for count in (2, 3, 4)))


def stated_digits(text: str) -> Digits | None:
    """What the header says. Any will do if the numbers have their points."""
    if not re.search(r"(?m)^[^;\n]*?[XY][-+]?0*+[1-9]\d*+(?![\d.])", text) or re.search(r"(?m)^X[-+]?\d*\.", text):
        return GUESSES[0]
    if found := re.search(r"(?i)FORMAT[ =:{]*(\d)[:.](\d)", text):
        whole, decimals = int(found[1]), int(found[2])
    elif found := re.search(r"(?m)^(?:METRIC|INCH)[^\n]*,(0+)\.(0+)", text):
        whole, decimals = len(found[1]), len(found[2])
    else:
        return None
    # LZ and TZ name the zeros that are kept.
    return Digits(whole, True) if re.search(r"(?m)^(METRIC|INCH)[^\n]*LZ", text) else Digits(decimals, False)


def holes_of(text: str, digits: Digits, is_plated: bool | None) -> list[Hole]:
    """`is_plated` holds for the tools of which the file says nothing."""
    require_at_most(text.count("\n"), MOST_SHAPES, "lines")
    drill = _Drill(digits, is_plated)
    for line in text.split("\n"):
        command, _, comment = line.partition(";")
        drill.note(comment[:500])
        command = "".join(command.upper().split())
        if command in ("M30", "M00", "M02"):
            return drill.holes
        drill.run(command)
    raise TruncatedError("before the command M30")


class _Drill:
    def __init__(self, digits: Digits, is_plated: bool | None) -> None:
        self.holes: list[Hole] = []
        self.digits = digits
        self.is_plated = is_plated
        self.unit = 25.4
        self.tools: dict[int, tuple[float, bool | None]] = {}
        self.tool = 0
        self.at = 0j
        self.is_incremental = False
        self.is_routing = False
        self.is_down = False

    def note(self, comment: str) -> None:
        """Whether holes are plated is said in comments, and Allegro lists its tools there."""
        if found := _LISTED_TOOL.search(comment):
            self.tools[int(found[1])] = (length(found[2]) * (0.0254 if found[4] == "MILS" else 1), not found[3])
        elif found := re.search(r"(?i)(?:TYPE=|Function,|Contents:.*/ )(NON.?)?PLATED", comment):
            self.is_plated = not found[1]

    def run(self, command: str) -> None:
        if command.startswith(("METRIC", "M71", "INCH", "M72")):
            self.unit = 1.0 if command.startswith(("METRIC", "M71")) else 25.4
        elif command.startswith(("ICI", "G90", "G91")):
            self.is_incremental = command in ("ICI", "ICI,ON", "G91")
        elif command in ("M15", "M16", "M17"):
            self.is_down = command == "M15"
        elif command in ("G05", "G81"):
            self.is_routing = False
        elif re.match(r"T\d", command):
            fields = dict(_FIELD.findall(command))
            self.tool = int(fields["T"])
            if "C" in fields:
                self.tools[self.tool] = (length(fields["C"]) * self.unit, self.is_plated)
        elif found := re.match(r"R(\d+)(?=[XY])", command):
            require_at_most(len(self.holes) + int(found[1]), MOST_SHAPES, "holes")
            step = self._point(command, 0j)
            for _ in range(int(found[1])):
                self._cut(self.at + step, self.at + step)
        elif re.match(r"[XY]|G0?[0-3](?!\d)", command):
            self._move(command)
        elif re.match(r"M25|M0?1[XY]|M0?2[XY]|G3[23]|G8[24]|G93.*[1-9]|M9[78]", command):
            raise ReadError(f"it has the command {tidied(command, 30)}, which is not read. Export plain holes")

    def _move(self, command: str) -> None:
        """Drill, or mill a slot. One that is curved is taken as straight."""
        first, is_slot, second = command.partition("G85")
        start = self.at
        end = self._point(first, start) if not self.is_incremental else start + self._point(first, 0j)
        self.is_routing |= command.startswith("G")
        if is_slot:
            self._cut(end, self._point(second, end))
        elif not self.is_routing:
            self._cut(end, end)
        elif self.is_down and not re.match(r"G0?0(?!\d)", command):
            self._cut(start, end)
        else:
            self.at = end

    def _cut(self, start: complex, end: complex) -> None:
        if self.tool not in self.tools:
            raise ReadError(f"it does not give the size of its tool T{self.tool}. Export it with its header")
        self.holes.append(Hole(start, end, *self.tools[self.tool]))
        self.at = end

    def _point(self, text: str, default: complex) -> complex:
        fields = dict(_FIELD.findall(text))
        return complex(
            self._length(fields["X"]) if "X" in fields else default.real,
            self._length(fields["Y"]) if "Y" in fields else default.imag,
        )

    def _length(self, number: str) -> float:
        count, from_left = self.digits
        decimals = 0 if "." in number else len(number.lstrip("+-")) - count if from_left else count
        return length(float(number) / 10**decimals) * self.unit
