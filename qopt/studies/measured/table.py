"""CSV and other tables whose header names the columns."""

import csv
import re

import numpy as np

from qopt.files.content import ReadError, tidied
from qopt.studies.measured.columns import (
    ANGLES,
    Column,
    columns_of,
    frequency_power,
    is_frequency,
    without_index_commas,
)
from qopt.studies.measured.network import REFERENCE, Form, Network, complex_of
from qopt.studies.measured.text import (
    FREQUENCY_POWERS,
    LineError,
    Row,
    ends_within_a_number,
    frequencies_of,
    hidden_row_notes,
    row_of,
    spelled,
)

_DELIMITERS = ("\t", ";", ",", " ")
_COMMENT_MARKS = "!#%"
_LONGEST_HEADER = 20_000
_SURELY_HERTZ = 1e6
_PASSIVE = 1.5
"""No calibration is so poor that most reflections exceed this."""
_EXAMPLE = "Freq (MHz),re(S11),im(S11) or Freq (MHz),S11 (dB),S11 (deg)"


def read(lines: list[str]) -> Network | None:
    """The network in a table, or None if no line names a frequency and another column."""
    found = _header(lines)
    if found is None:
        return None
    header, delimiter, names = found
    frequency_column = next(index for index, name in enumerate(names) if is_frequency(name))
    pairs = _pairs(columns_of(names), header, names)
    wanted = [frequency_column, *(column.index for pair in pairs.values() for column in pair)]
    rows, notes = _rows(lines, header, delimiter, len(names), wanted)
    notes += hidden_row_notes(lines, header)

    power = frequency_power(names[frequency_column])
    frequency, place = frequencies_of(rows, power or 0)
    if power is None and frequency.max() < _SURELY_HERTZ:
        raise LineError(header, "does not give the unit of the frequency. Name that column as in Freq (MHz)")
    if power is None:
        notes.append("The header gives no unit for the frequency, which was taken to be in Hz.")

    table = np.array([row.words[1:] for row in rows], dtype=float)
    if wanted[-1] == len(names) - 1 and ends_within_a_number(lines, rows):
        notes.append(f"Line {rows[-1].line} seems to be cut within its last number, which was not used.")
        table[-1, -1] = np.nan
    ports = max(int(digit) for parameter in pairs for digit in parameter[1:])
    matrix = np.zeros((len(rows), ports, ports), complex)
    for number, (parameter, pair) in enumerate(pairs.items()):
        first, second = table[:, 2 * number], table[:, 2 * number + 1]
        matrix[:, int(parameter[1]) - 1, int(parameter[2]) - 1] = _values(parameter, pair, first, second, header)
    reference = np.full((len(rows), ports), REFERENCE)
    is_impedance = next(iter(pairs)).startswith("z")
    return Network(frequency, matrix, reference, "z" if is_impedance else "s", place=place, notes=notes)


def _cells(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = " ".join(text.split())
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [text]


def _has_numbers(cells: list[str]) -> bool:
    return any(spelled(cell, decimal_comma=True) for cell in cells)


def _names(text: str, delimiter: str) -> list[str]:
    text = without_index_commas(text.lstrip(_COMMENT_MARKS))
    if delimiter == " ":
        text = re.sub(r" (?=[(\[])", "", " ".join(text.split()))
    return _cells(text, delimiter)


def _header(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """The header's last line, the delimiter and the names, with the units from a second line if it has one."""
    candidates = []
    for line, text in enumerate(lines, start=1):
        if len(text) > _LONGEST_HEADER or not re.search(r"(?i)f|hz|stimulus", text):
            continue
        for delimiter in _DELIMITERS:
            names = _names(text, delimiter)
            if len(names) < 2 or _has_numbers(names) or not any(map(is_frequency, names)):
                continue
            below = _cells(lines[line], delimiter) if line < len(lines) else []
            if len(below) == len(names) and any(cell.strip("()[]").lower() in FREQUENCY_POWERS for cell in below):
                names = [f"{name} {unit}" for name, unit in zip(names, below, strict=True)]
                candidates.append((line + 1, delimiter, names))
            else:
                candidates.append((line, delimiter, names))
            break
    return max(candidates, key=lambda found: _likeness(lines, *found), default=None)


def _likeness(lines: list[str], line: int, delimiter: str, names: list[str]) -> tuple[bool, bool]:
    """How much a line looks like a header: it has numbers below it, and names two parts of a complex number."""
    below = next((text for text in lines[line : line + 50] if not _is_remark(text)), "")
    return _has_numbers(_cells(below, delimiter)[:2]), len(columns_of(names)) >= 2


def _is_remark(text: str) -> bool:
    """Whether a line is a comment, a rule or an empty row."""
    return not text.strip(' \t,;"-=') or text.lstrip(' \t"')[0] in _COMMENT_MARKS


def _pairs(columns: list[Column], header: int, names: list[str]) -> dict[str, tuple[Column, Column]]:
    """The two columns of each S parameter, or else those of the impedance."""
    pairs = {}
    for parameter in dict.fromkeys(column.parameter for column in columns):
        own = [column for column in columns if column.parameter == parameter]
        for firsts, seconds in (
            (["re"], ["im"]),
            (["db"], ANGLES),
            (["mag"], ANGLES),
        ):
            first = [column for column in own if column.part in firsts]
            second = [column for part in seconds for column in own if column.part == part]
            if len(first) > 1 and second and re.fullmatch(r"|[sz](\d)\1", parameter):
                raise LineError(header, "names several traces of the same reflection. Export one of them")
            if first and second:
                pairs[parameter] = first[0], second[0]
                break
    if "" in pairs and not any(parameter.startswith(("s", "z")) for parameter in pairs):
        pairs["s11"] = pairs[""]
    scattering = {parameter: pair for parameter, pair in pairs.items() if parameter.startswith("s")}
    if any(parameter[1] == parameter[2] for parameter in scattering):
        return scattering
    if [parameter for parameter in pairs if parameter.startswith("z")] == ["z11"]:
        return {"z11": pairs["z11"]}
    raise LineError(
        header,
        f"names the columns {tidied(', '.join(filter(None, names)), 100)}, which do not give one reflection or "
        f"impedance with its phase. Q needs both parts, as in {_EXAMPLE}",
    )


def _rows(lines: list[str], header: int, delimiter: str, width: int, wanted: list[int]) -> tuple[list[Row], list[str]]:
    """The wanted cells of each row under the header. An empty cell becomes NaN."""
    body = [
        (line, _cells(text, delimiter))
        for line, text in enumerate(lines[header:], start=header + 1)
        if not _is_remark(text)
    ]
    footer = []
    while body and not _has_numbers(body[-1][1]):
        footer.append(body.pop())
    if not body:
        raise ReadError(f"it holds no rows of numbers under its header in line {header}. Export it again")
    for line, cells in body:
        if len(cells) <= max(wanted) or any(cells[width:]):
            raise LineError(
                line,
                f"has {len(cells)} cells, where the header names {width}. Export one table, with semicolons between "
                "its cells if its numbers have decimal commas",
            )
    decimal_comma = not any("." in cells[index] for _, cells in body for index in wanted)
    rows = [row_of(line, [cells[index] or "nan" for index in wanted], decimal_comma) for line, cells in body]
    ignored = [line for line, cells in footer if not cells[0].upper().startswith("END")]
    return rows, [f"Ignored the text under the table, from line {min(ignored)}."] if ignored else []


def _values(
    parameter: str, pair: tuple[Column, Column], first: np.ndarray, second: np.ndarray, line: int
) -> np.ndarray:
    """Complex values, unless the numbers leave a doubt about what the header's line means."""
    forms: dict[str, Form] = {"re": "ri", "mag": "ma", "db": "db"}
    form = forms[pair[0].part]
    if pair[1].part == "angle" and not (np.abs(second) > 2 * np.pi).any():
        raise LineError(line, "does not say whether the phase is in degrees or radians. Add (deg) or (rad) to its name")
    if form == "ma" and (first < 0).any():
        raise LineError(line, "names a magnitude, but its column has negative numbers. Add (dB) to its name")
    if pair[0].is_loss and form == "db" and (first > 0).mean() > 0.5:
        first = -first
    values = complex_of(first, np.degrees(second) if pair[1].part == "rad" else second, form)
    if parameter.startswith("s") and (np.abs(values) > _PASSIVE).mean() > 0.5:
        raise LineError(
            line, "names a reflection, but most of its values exceed 1. If they are ohms, name them R (ohm) and X (ohm)"
        )
    return values
