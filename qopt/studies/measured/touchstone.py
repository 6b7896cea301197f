"""Touchstone files of versions 1 and 2."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from qopt.files.content import ReadError, TruncatedError, tidied
from qopt.studies.measured.header import Keywords, Options, read_options
from qopt.studies.measured.network import Form, Network, complex_of
from qopt.studies.measured.text import (
    FREQUENCY_POWERS,
    LineError,
    Row,
    commented_notes,
    ends_within_a_number,
    frequencies_of,
    is_error,
    row_of,
    spelled,
)

_NOISE_WIDTH = 5
_LISTS = ("reference", "mixed-mode order")
"""Keywords whose values may go on in the following lines."""
_SECTIONS = ("network data", "noise data", "begin information", "end information", "end")
_SETTINGS = (
    "version",
    "number of ports",
    "two-port data order",
    "number of frequencies",
    "number of noise frequencies",
    "matrix format",
)


@dataclass
class _Parts:
    """The lines of a file, sorted by what they are."""

    options: Options | None = None
    keywords: Keywords = field(default_factory=Keywords)
    data: list[tuple[int, str]] = field(default_factory=list)
    comments: dict[int, str] = field(default_factory=dict)
    noise_rows: int = 0
    notes: list[str] = field(default_factory=list)


def ports_in_name(name: str) -> int | None:
    """The N of a suffix .sNp, even if another suffix such as .txt follows."""
    found = re.findall(r"\.[syzgh]([1-9][0-9]{0,3})p(?![a-z0-9])", name.lower())
    return int(found[-1]) if found else None


def has_header(lines: list[str]) -> bool:
    """Whether the text has a line that only Touchstone has."""
    option = r"(?:[kmgt]?hz|[syzgh]|ri|ma|db|r\s*[\d.,]*)"
    mark = re.compile(rf'(?i)[\s"]*(?:\[version\]|#(?:\s*{option}(?![a-z0-9(\[])[,;]?){{2}})')
    return any(mark.match(line) for line in lines)


def read(lines: list[str], name: str) -> Network:
    """The network in the lines of a file of this name."""
    parts = _sort_lines(lines)
    rows = _numbers(parts.data)
    if not rows:
        raise ReadError("it holds no rows of data. Export it again")
    parts.notes += commented_notes([line for line, text in enumerate(lines, start=1) if _is_hidden_row(text)])
    if parts.options is None:
        parts.notes.append("The file has no option line, so it was read as # GHz S MA R 50. Add one if that is wrong.")
    options, keywords = parts.options or Options(), parts.keywords
    is_version_2 = keywords.choice("version", ("1.0", "1.1", "1", "2.0", "2.1", "2")).startswith("2")
    ports = keywords.count("number of ports") or ports_in_name(name) or _ports_in(rows)
    if options.parameter in "gh" and ports > 2:
        raise ReadError(f"{options.parameter.upper()} parameters cannot have {ports} ports. Export S parameters")
    layout = keywords.choice("matrix format", ("full", "lower", "upper"))
    pairs = ports**2 if layout == "full" else ports * (ports + 1) // 2

    if ports == 2 and not is_version_2:
        rows = _without_noise(rows, parts)
    if parts.noise_rows:
        parts.notes.append(f"Ignored {parts.noise_rows} rows of noise parameters.")
    announced = keywords.count("number of frequencies")
    records = _records(rows, 1 + 2 * pairs, ports, wrapped_anywhere=announced is not None)
    if announced not in (None, len(records)):
        raise ReadError(
            f"it announces {announced} frequencies and holds {len(records)}, so it is cut short or was edited. "
            "Export it again, or correct [Number of Frequencies]"
        )

    frequency, place = frequencies_of(records, FREQUENCY_POWERS[options.unit])
    values = _values(records, options.form)
    if ends_within_a_number(lines, records):
        parts.notes.append(f"Line {rows[-1].line} seems to be cut within its last number, which was not used.")
        values[-1, -1] = np.nan
    matrix = _matrices(values, ports, layout)
    if ports == 2 and keywords.choice("two-port data order", ("21_12", "12_21")) == "21_12":
        matrix = matrix.transpose(0, 2, 1)
    reference, power_waves = _references(parts, options, records, ports)
    order, factors = keywords.modes(ports)
    return Network(
        frequency,
        matrix[:, order][:, :, order],
        reference * factors,
        options.parameter,
        normalized=not is_version_2,
        power_waves=power_waves,
        place=place,
        notes=parts.notes,
    )


def _is_hidden_row(text: str) -> bool:
    """Whether a line starts like a comment but goes on like a row, as when a spreadsheet prints #N/A for a number."""
    if not text.lstrip(' \t"').startswith("#"):
        return False
    words = re.split(r'[\s;,"]+', text.strip(' \t;,"'))[1:3]
    return len(words) == 2 and all(spelled(word) or is_error(word) for word in words)


def _sort_lines(lines: list[str]) -> _Parts:
    parts, section = _Parts(), ""
    for line, whole in enumerate(lines, start=1):
        text, mark, comment = whole.strip().removeprefix('"').partition("!")
        text = text.strip().strip('",;')
        if mark and not text:
            parts.comments[line] = comment.strip().lower()
        if not text.strip('",; \t'):
            continue
        keyword = re.match(r"\[([^\]]*)\](.*)", text.lower())
        name = " ".join(keyword[1].replace("_", " ").split()) if keyword else ""
        if section == "begin information" and name != "end information":
            continue
        if section == "end":
            raise LineError(line, "comes after [End]. Keep one sweep in a file")
        if keyword:
            if name not in (*_LISTS, *_SECTIONS, *_SETTINGS):
                raise LineError(line, f"has the unknown keyword [{tidied(name, 40)}]. Export the file as version 1")
            parts.keywords.found[name], section = (line, keyword[2].split()), name
        elif text.startswith("#"):
            _take_options(parts, line, text[1:])
        elif section in _LISTS and _list_goes_on(parts.keywords, section):
            parts.keywords.found[section][1].extend(text.lower().split())
        elif section == "noise data":
            parts.noise_rows += 1
        else:
            parts.data.append((line, text))
    if section == "begin information":
        raise TruncatedError("within its information block")
    return parts


def _list_goes_on(keywords: Keywords, name: str) -> bool:
    return len(keywords.found[name][1]) < (keywords.count("number of ports") or 1)


def _take_options(parts: _Parts, line: int, text: str) -> None:
    """Only the first option line counts, but rows under one that differs would be misread."""
    if parts.options is None:
        parts.options = read_options(line, text)
        return
    try:
        later = read_options(line, text)
    except LineError:
        return  # a comment with the wrong mark
    if later == parts.options or not text.strip():
        return
    if parts.data:
        raise LineError(line, "changes the options after some rows of data. Keep one sweep in a file")
    parts.notes.append(f"Ignored the second option line, line {line}, which differs from the first.")


def _numbers(data: list[tuple[int, str]]) -> list[Row]:
    """Commas are decimal marks if no number has a point and something else sets the numbers apart."""
    points = sum("." in text for _, text in data)
    commas = sum(bool(re.search(r'\d,\d[^\s;"]*[\s;"]|[\s;"][^\s;",]*\d,\d', text)) for _, text in data)
    decimal_comma = commas > 0 and not points
    rows = []
    for line, text in data:
        if decimal_comma:
            words = [word.strip(",") for word in re.split(r'[\s;"]+', text)]
        elif re.search(r"(?:^|[\s;])[+-]?\d+,\d[^\s;,]*(?:$|[\s;])", text) and re.search(r"[^,][\s;]", text):
            raise LineError(line, "has a comma within a number, while the file has decimal points. Use points only")
        else:
            words = re.split(r'[\s;",]+', text)
        rows.append(row_of(line, [word for word in words if word], decimal_comma))
    return rows


def _ports_in(rows: list[Row]) -> int:
    """The number of ports from the first frequency's values, which run up to the next row of odd length."""
    count = len(rows[0].words)
    for row in rows[1:]:
        if len(row.words) % 2:
            break
        count += len(row.words)
    ports = math.isqrt((count - 1) // 2)
    if not ports or count != 1 + 2 * ports**2:
        raise LineError(
            rows[0].line,
            f"starts {count} numbers, which fit no number of ports. Give the file its suffix, such as .s1p",
        )
    return ports


def _without_noise(rows: list[Row], parts: _Parts) -> list[Row]:
    """Noise parameters end a two-port file, in rows of five numbers that start again at a lower frequency."""
    end = len(rows)
    while end and len(rows[end - 1].words) == _NOISE_WIDTH:
        end -= 1
    frequencies = [float(row.words[0]) for row in rows[:end] if len(row.words) % 2]
    if end == len(rows) or not frequencies or float(rows[end].words[0]) > max(frequencies):
        return rows
    parts.noise_rows += len(rows) - end
    return rows[:end]


def _records(rows: list[Row], width: int, ports: int, wrapped_anywhere: bool) -> list[Row]:
    """One row for each frequency. Version 1 breaks lines only between pairs of numbers."""
    records: list[Row] = []
    for row in rows:
        is_open = bool(records) and len(records[-1].words) < width
        if is_open and (wrapped_anywhere or len(row.words) % 2 == 0):
            records[-1].words.extend(row.words)
        elif is_open:
            break
        else:
            records.append(Row(row.line, list(row.words)))
        if len(records[-1].words) > width:
            break
    last = records[-1]
    if len(last.words) != width:
        remedy = (
            "Check that the suffix, such as .s1p or .s2p, matches the number of ports"
            if len(records) == 1
            else "The file is cut short or damaged there. Export it again"
        )
        raise LineError(
            last.line, f"starts a row of {len(last.words)} numbers, where a {ports}-port file has {width}. {remedy}"
        )
    return records


def _values(records: list[Row], form: Form) -> np.ndarray:
    """(rows, pairs) complex parameters."""
    table = np.array([record.words[1:] for record in records], dtype=float)
    first, second = table[:, ::2], table[:, 1::2]
    negative = np.flatnonzero(first[:, 0] < 0)
    if form == "ma" and len(negative):
        raise LineError(
            records[negative[0]].line,
            "has a negative magnitude. If the numbers are RI or DB, say so in the option line",
        )
    return complex_of(first, second, form)


def _matrices(values: np.ndarray, ports: int, layout: str) -> np.ndarray:
    if layout == "full":
        return values.reshape(-1, ports, ports)
    rows, columns = np.tril_indices(ports) if layout == "lower" else np.triu_indices(ports)
    matrix = np.empty((len(values), ports, ports), complex)
    matrix[:, rows, columns] = matrix[:, columns, rows] = values
    return matrix


def _references(parts: _Parts, options: Options, records: list[Row], ports: int) -> tuple[np.ndarray, bool]:
    """(rows, ports) reference impedances, and whether S refers to power waves."""
    stated = parts.keywords.references(ports) or options.reference
    if len(stated) not in (1, ports):
        raise ReadError(f"its option line has {len(stated)} resistances for {ports} ports. Give one, or one a port")
    reference = np.broadcast_to(np.array(stated, complex), (len(records), ports))
    computed = _port_impedances(parts.comments, records, ports)
    if computed is None or np.array_equal(computed, reference):
        return reference, True
    if options.parameter != "s":
        raise ReadError(
            f"it holds {options.parameter.upper()} parameters with port impedances in comments, so their scale is "
            "unclear. Export S parameters"
        )
    return computed, any("uses the power definition" in comment for comment in parts.comments.values())


def _port_impedances(comments: dict[int, str], records: list[Row], ports: int) -> np.ndarray | None:
    """The impedances that HFSS prints in a comment after each frequency. Any other such comment is a remark."""
    starts = np.array([record.line for record in records])
    found: dict[int, np.ndarray] = {}
    malformed = []
    for line, comment in comments.items():
        if not comment.startswith("port impedance") or line < starts[0]:
            continue
        numbers, following = _only_numbers(comment.removeprefix("port impedance")), line + 1
        while more := _only_numbers(comments.get(following, "")):
            numbers, following = numbers + more, following + 1
        if len(numbers) in (2 * ports, 2 * ports**2):
            values = np.array(numbers).view(complex)
            above = int(np.searchsorted(starts, line)) - 1
            found[above] = values if len(values) == ports else values[:: ports + 1]
        elif re.match(r"port impedance\s*\d+\.?\d*\s+[-\d]", comment):
            malformed.append(line)
    if len(found) < min(2, len(records)):
        return None
    if malformed:
        raise LineError(malformed[0], f"does not give the impedances of {ports} ports as others do. Export it again")
    for index, record in enumerate(records):
        if index not in found:
            raise LineError(record.line, "lacks the port impedance that follows the other frequencies. Export it again")
    return np.array([found[index] for index in range(len(records))])


def _only_numbers(text: str) -> list[float]:
    """The numbers in a comment that holds nothing else."""
    words = [spelled(word, decimal_comma=True) for word in text.lstrip(":= ").split()]
    return [float(word) for word in words if word] if all(words) else []
