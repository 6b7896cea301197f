"""Where a table has its header and its rows, and what separates their cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice

from qopt.files.content import ReadError
from qopt.studies.measured.columns import columns_of, is_frequency
from qopt.studies.measured.ports import held_together, released
from qopt.studies.measured.prefixes import unit_in
from qopt.studies.measured.text import FREQUENCY_POWERS, LineError, Row, commented_notes, is_error, row_of, spelled

_DELIMITERS = ("\t", ";", ",", " ")
_WIDE_GAP = "  "
"""Separates the names in a header of fixed widths, which may have single blanks within them."""
_COMMENT_MARKS = "!#%"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
"""The letters and brackets of East Asian keyboards."""
_LONGEST_HEADER = 20_000
_SAMPLE = 20
"""So many rows tell the delimiter."""


@dataclass(frozen=True)
class Header:
    line: int
    """Its last line."""
    names: list[str]
    """With the units from a second line, if it has one."""
    delimiter: str
    """That of the rows, which some programs do not use in the header."""


def header_of(lines: list[str]) -> Header | None:
    """The likeliest of the lines that name a frequency and another column."""
    candidates = []
    for line, text in enumerate(lines, start=1):
        for delimiter, names in _readings(text):
            units = _units(lines[line], len(names)) if line < len(lines) else None
            if units:
                names = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
            last = line + bool(units)
            sample = list(islice((row for row in islice(lines, last, None) if not _is_remark(row)), _SAMPLE))
            header = Header(last, names, _delimiter(sample, len(names)))
            candidates.append((_likeness(header, delimiter, sample[0] if sample else ""), header))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _readings(text: str) -> Iterator[tuple[str, list[str]]]:
    """Each delimiter with which a line could be a header, and the names that it gives."""
    if len(text) > _LONGEST_HEADER or not re.search(r"(?i)f|hz|stimulus", text):
        return
    text = held_together(text.translate(_FULL_WIDTH).lstrip(_COMMENT_MARKS))
    for delimiter in ("\t", ";", ",", _WIDE_GAP, " "):
        if delimiter == _WIDE_GAP:
            names = _cells(re.sub(r"\s{2,}", "\t", text.strip()), "\t")
        elif delimiter == " ":
            names = _cells(re.sub(r" (?=[(\[/])|(?<=/) ", "", " ".join(text.split())), " ")
        else:
            names = _cells(text, delimiter)
        names = [released(name) for name in names]
        if len(names) >= 2 and not _count_numbers(names) and any(map(is_frequency, names)):
            yield delimiter[0], names


def _units(text: str, width: int) -> list[str] | None:
    """The cells of a line of units."""
    for delimiter in _DELIMITERS:
        cells = [cell.strip("()[]") for cell in _cells(text.lstrip(_COMMENT_MARKS), delimiter)]
        if len(cells) != width or _count_numbers(cells) or any(cell.lower().startswith("freq") for cell in cells):
            continue
        if any(cell.lower() in FREQUENCY_POWERS or _is_unit(cell) for cell in cells):
            return cells
    return None


def _is_unit(cell: str) -> bool:
    unit, rest = unit_in(f"({cell})")
    return unit is not None and not rest.strip("() ")


def _delimiter(sample: list[str], width: int) -> str:
    """That which finds the most numbers, above all in rows that are no wider than the header."""

    def numbers(delimiter: str) -> tuple[int, int]:
        rows = [_cells(text, delimiter) for text in sample]
        return sum(_count_numbers(cells) for cells in rows if not any(cells[width:])), sum(map(_count_numbers, rows))

    return max(_DELIMITERS, key=numbers)


def _likeness(header: Header, delimiter: str, below: str) -> tuple[bool, ...]:
    """Whether a header has numbers below it, names two parts of a complex number, and is laid out like its rows."""
    cells = _cells(below, header.delimiter)
    is_as_wide = sum(map(bool, cells)) == sum(map(bool, header.names))
    return _count_numbers(cells) >= 2, len(columns_of(header.names)) >= 2, is_as_wide, delimiter == header.delimiter


def _cells(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = re.sub(r"(?i)(?<=\d) (?=[kmgt]?hz\b)", "", " ".join(text.split()))
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [text]


def _count_numbers(cells: list[str]) -> int:
    """A spreadsheet's error counts, since it stands where a number would."""
    return sum(bool(spelled(_in_hertz(cell), decimal_comma=True)) or is_error(cell) for cell in cells)


def _is_remark(text: str) -> bool:
    """Whether a line is a comment, a rule or an empty row."""
    if not text.strip(' \t,;"-='):
        return True
    first, *others = re.split(r'[\s;,"]+', text.strip(' \t"'))
    is_row = is_error(first) and _count_numbers(others) >= 2
    return text.lstrip(' \t"')[0] in _COMMENT_MARKS and not is_row


def _in_hertz(cell: str, power: int = 0) -> str:
    """A frequency that has a unit of its own, as ADS prints it, in units of 10^power Hz. Other cells stay."""
    found = re.fullmatch(r"(?i)([\d.,e+-]+) ?([kmgt]?hz)", cell)
    number = found and spelled(found[1], decimal_comma=True)
    if not (found and number):
        return cell
    return str(Decimal(number).scaleb(FREQUENCY_POWERS[found[2].lower()] - power))


def rows_of(lines: list[str], header: Header, wanted: list[int], power: int) -> tuple[list[Row], bool, list[str]]:
    """The wanted cells of each row that has a frequency; whether all frequencies have their own unit; and notes.

    The frequency is the first wanted cell. Any other that is empty or an error becomes NaN.
    """
    body, notes = _body(lines, header)
    for line, cells in body:
        if len(cells) <= max(wanted) or any(cells[len(header.names) :]):
            raise LineError(
                line,
                f"has {len(cells)} cells, where the header names {len(header.names)}. Export one table, with "
                "semicolons between its cells if its numbers have decimal commas",
            )
    decimal_comma = not any("." in cells[index] and not is_error(cells[index]) for _, cells in body for index in wanted)
    rows, broken, have_units = [], [], True
    for line, cells in body:
        words = ["nan" if not cells[index] or is_error(cells[index]) else cells[index] for index in wanted]
        frequency = _in_hertz(words[0], power)
        row = row_of(line, [frequency, *words[1:]], decimal_comma)
        if "nan" in row.words:
            broken.append(line)
        if row.words[0] != "nan":
            rows.append(row)
            have_units &= frequency != words[0]
    if not rows:
        raise ReadError(f"it holds no rows of numbers under its header in line {header.line}. Export it again")
    if broken:
        notes.append(
            f"{len(broken)} of {len(body)} rows have an error or an empty cell in place of a number, the first in line "
            f"{broken[0]}. A row is left out if it lacks its frequency or the antenna's own value."
        )
    return rows, have_units, notes


def _body(lines: list[str], header: Header) -> tuple[list[tuple[int, list[str]]], list[str]]:
    """The line and the cells of each row, and notes on what else stands below the header."""
    body: list[tuple[int, list[str]]] = []
    commented = []
    for line, text in enumerate(lines[header.line :], start=header.line + 1):
        if not _is_remark(text):
            body.append((line, _cells(text, header.delimiter)))
        elif _count_numbers(_cells(text.lstrip(_COMMENT_MARKS + " \t"), header.delimiter)) >= 2:
            commented.append(line)
        elif body and _starts_another_table(text, header):
            raise LineError(line, "starts a second table, with other columns. Export one curve at a time")
    footer = []
    while body and not _count_numbers(body[-1][1]):
        footer.append(body.pop())
    ignored = [line for line, cells in footer if not cells[0].upper().startswith("END")]
    notes = [f"Ignored the text under the table, from line {min(ignored)}."] if ignored else []
    return body, notes + commented_notes(commented)


def _starts_another_table(comment: str, header: Header) -> bool:
    readings = [names for _, names in _readings(comment)]
    return header.names not in readings and any(len(columns_of(names)) >= 2 for names in readings)
