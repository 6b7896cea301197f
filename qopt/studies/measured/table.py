"""CSV and other tables whose header names the columns."""

from typing import cast

import numpy as np

from qopt.files.content import tidied
from qopt.studies.matching.reflection import REFERENCE
from qopt.studies.measured.columns import ANGLES, Column, columns_of, frequency_power, is_frequency
from qopt.studies.measured.layout import Header, header_of, rows_of
from qopt.studies.measured.network import Form, Network, Parameter, complex_of
from qopt.studies.measured.ports import Entry, entries_in, indices_of
from qopt.studies.measured.text import LineError, ends_within_a_number, frequencies_of

Pairs = dict[Entry, tuple[Column, Column]]

_SURELY_HERTZ = 1e6
_PASSIVE = 1.5
"""No calibration is so poor that most reflections exceed this."""
_EXAMPLE = "Freq (MHz),re(S11),im(S11) or Freq (MHz),S11 (dB),S11 (deg)"
_UNITS = {"z": "ohms", "y": "siemens"}


def read(lines: list[str]) -> Network | None:
    """The network in a table, or None if no line names a frequency and another column."""
    header = header_of(lines)
    if header is None:
        return None
    # A solver puts its design variables first, and one of those may be called f.
    frequencies = [index for index, name in enumerate(header.names) if is_frequency(name)]
    frequency_column = min(frequencies, key=lambda index: frequency_power(header.names[index]) is None)
    power = frequency_power(header.names[frequency_column])
    pairs, notes = _chosen(_pairs(columns_of(header.names), header), header, lines[: header.line - 1])
    wanted = [frequency_column, *(column.index for pair in pairs.values() for column in pair)]
    rows, have_units, about_rows = rows_of(lines, header, wanted, power or 0)
    notes += about_rows

    frequency, place = frequencies_of(rows, power or 0)
    if power is None and not have_units:
        if frequency.max() < _SURELY_HERTZ:
            raise LineError(header.line, "does not give the unit of the frequency. Name that column as in Freq (MHz)")
        notes.append("The header gives no unit for the frequency, which was taken to be in Hz.")

    table = np.array([row.words[1:] for row in rows], dtype=float)
    if wanted[-1] == len(header.names) - 1 and ends_within_a_number(lines, rows):
        notes.append(f"Line {rows[-1].line} seems to be cut within its last number, which was not used.")
        table[-1, -1] = np.nan
    indices = indices_of(pairs)
    ports = max(indices.values()) + 1
    matrix = np.zeros((len(rows), ports, ports), complex)
    for number, (entry, pair) in enumerate(pairs.items()):
        first, second = table[:, 2 * number], table[:, 2 * number + 1]
        matrix[:, indices[entry.out], indices[entry.into]] = _values(entry, pair, first, second, header.line)
    reference = np.full((len(rows), ports), REFERENCE)
    names = {index: label for label, index in indices.items() if label != str(index + 1)}
    kind = cast(Parameter, next(iter(pairs)).kind)
    return Network(frequency, matrix, reference, kind, place=place, notes=notes, port_names=names)


def _pairs(columns: list[Column], header: Header) -> dict[Entry | None, tuple[Column, Column]]:
    """The two columns of each parameter that has both."""
    pairs = {}
    for entry in dict.fromkeys(column.entry for column in columns):
        own = [column for column in columns if column.entry == entry]
        for first_part, second_parts in (("re", ["im"]), ("db", ANGLES), ("mag", ANGLES)):
            first = [column for column in own if column.part == first_part]
            second = [column for part in second_parts for column in own if column.part == part]
            if len(first) > 1 and second and (entry is None or (entry.is_own and entry.kind in ("s", "z"))):
                raise LineError(header.line, "names several traces of the same reflection. Export one of them")
            if first and second:
                pairs[entry] = first[0], second[0]
                break
    return pairs


def _chosen(
    pairs: dict[Entry | None, tuple[Column, Column]], header: Header, titles: list[str]
) -> tuple[Pairs, list[str]]:
    """The S parameters, or else the impedances, or else the admittances; and notes on what was assumed."""
    named = {entry: pair for entry, pair in pairs.items() if entry is not None and entry.kind != "other"}
    for kind in ("s", "z", "y"):
        chosen = {entry: pair for entry, pair in named.items() if entry.kind == kind}
        own = {entry: pair for entry, pair in chosen.items() if entry.is_own}
        if own and kind == "s":
            return chosen, []
        if own:
            notes = _unit_notes(own)
            if len(chosen) == len(indices_of(chosen)) ** 2:
                return chosen, notes
            # Without the whole matrix, the other ports cannot be given their loads.
            ends = "open" if kind == "z" else "shorted"
            return own, [*notes, f"The table lacks some {kind.upper()} parameters, so the other ports are {ends}."]
    if None in pairs and not named:
        return {Entry("s", "1", "1"): pairs[None]}, _unnamed_notes(pairs[None], titles)
    is_transmission = bool(named) and not any(entry.is_own for entry in named)
    gives = "give a transmission between two ports, and no" if is_transmission else "do not give one"
    raise LineError(
        header.line,
        f"names the columns {tidied(', '.join(filter(None, header.names)), 100)}, which {gives} reflection or "
        f"impedance with its phase. Q needs both parts, as in {_EXAMPLE}",
    )


def _unit_notes(pairs: Pairs) -> list[str]:
    return [
        f"The column {tidied(column.name, 40)!r} names no unit that is known, and was taken to be in "
        f"{_UNITS[entry.kind]}."
        for entry, pair in pairs.items()
        for column in pair
        if column.unit is None and not column.is_understood and column.part not in ANGLES
    ]


def _unnamed_notes(pair: tuple[Column, Column], titles: list[str]) -> list[str]:
    """Bare parts are those of a reflection, which is worth saying if anything hints at another quantity."""
    in_titles = [entry for title in titles for entry in entries_in(title)[0]]
    if in_titles and not any(entry.is_own for entry in in_titles):
        return ["The lines above the header name a transmission, but the table was taken for a reflection. Check it."]
    if all(column.is_understood for column in pair) or in_titles:
        return []
    return [f"The column {tidied(pair[0].name, 40)!r} names no known parameter, and was taken for a reflection."]


def _factors(pair: tuple[Column, Column], line: int) -> list[float]:
    """What the prefix of each column's unit multiplies it by."""
    powers = []
    for column in pair:
        power = column.unit.power if column.unit else 0
        if power is None:
            raise LineError(
                line,
                f"leaves the scale of the column {tidied(column.name, 40)!r} in doubt. Write its unit with a prefix, "
                "as in (kohm), (milliohm) or (megohm)",
            )
        powers.append(power)
    if pair[0].part == "re" and any(powers) and not all(column.unit for column in pair):
        raise LineError(line, "gives a unit with a prefix to only one of two parts. Give each column its unit")
    return [10.0**power for power in powers]


def _values(entry: Entry, pair: tuple[Column, Column], first: np.ndarray, second: np.ndarray, line: int) -> np.ndarray:
    """Complex values, unless the numbers leave a doubt about what the header's line means."""
    forms: dict[str, Form] = {"re": "ri", "mag": "ma", "db": "db"}
    form, factors = forms[pair[0].part], _factors(pair, line)
    if pair[1].part == "angle" and not (np.abs(second) > 2 * np.pi).any():
        raise LineError(line, "does not say whether the phase is in degrees or radians. Add (deg) or (rad) to its name")
    if form == "ma" and (first < 0).any():
        raise LineError(line, "names a magnitude, but its column has negative numbers. Add (dB) to its name")
    if pair[0].is_loss and form == "db" and (first > 0).mean() > 0.5:
        first = -first
    first = first + 20 * np.log10(factors[0]) if form == "db" else first * factors[0]
    second = second * factors[1]
    values = complex_of(first, np.degrees(second) if pair[1].part == "rad" else second, form)
    if entry.kind == "s" and entry.is_own and (np.abs(values) > _PASSIVE).mean() > 0.5:
        raise LineError(
            line, "names a reflection, but most of its values exceed 1. If they are ohms, name them R (ohm) and X (ohm)"
        )
    return values
