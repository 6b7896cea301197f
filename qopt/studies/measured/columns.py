"""What the names in the header of a table say about its columns."""

import re
from dataclasses import dataclass, replace

from qopt.studies.measured.ports import Entry, entries_in
from qopt.studies.measured.prefixes import Unit, unit_in
from qopt.studies.measured.text import FREQUENCY_POWERS

_PARTS = {
    "rad": {"rad", "radian", "radians"},
    "deg": {"deg", "degree", "degrees"},
    "angle": {"phase", "ang", "angle", "arg", "pha", "phs", "cang"},
    "db": {"db", "logmag", "log", "mlog"},
    "re": {"re", "real", "r", "rs", "rin", "resistance", "conductance"},
    "im": {"im", "imag", "imaginary", "x", "xs", "jx", "xin", "reactance", "susceptance"},
    "mag": {"mag", "magnitude", "abs", "lin", "linmag", "mlin", "amplitude"},
}
"""The words that name each part of a complex number. The first part that matches counts."""
ANGLES = ("deg", "angle", "rad")
_LETTERS = {"g": "conductance", "gp": "conductance", "b": "susceptance", "bp": "susceptance", "jb": "susceptance"}
"""What these mean if they stand alone. In re(G), the G may be a Γ."""
_IMPEDANCE = {"z", "zs", "zin", "impedance", "ohm", "resistance", "reactance", "rs", "xs", "rin", "xin"}
_ADMITTANCE = {"y", "yin", "admittance", "siemens", "conductance", "susceptance"}
_REFLECTION = {"s", "gamma", "reflection", "rho", "rl", "return", "returnloss"}
_OTHER = {"swr", "vswr", "rp", "xp", "zp", "parallel", "delay", "gain", "transmission", "insertion", "thru", "through"}
_OTHER |= {"transfer", "mutual", "coupling", "isolation", "z0", "zo", "ref", "reference"}
_PLAIN = {"part", "value", "linear", "unwrapped", "f", "g"}.union(*_PARTS.values())
"""Words that do not say what was measured."""
_KNOWN = _PLAIN | _IMPEDANCE | _ADMITTANCE | _REFLECTION

_VARIABLE = re.compile(r"[$\w]+ ?= ?(?:'[^']*'|[^\s;,)\]]+)")
"""The value of a design variable, which solvers add to a name."""
_SYSTEM = re.compile(r"(?i)(?<![\w.])(?:50|75|100)(?:\.0*)? ?(?:ohms?|\u03a9|\u2126)")
"""The system's impedance, which does not make a column one of ohms."""


@dataclass(frozen=True)
class Column:
    """One part of one parameter."""

    index: int
    name: str
    entry: Entry | None
    """None if the name does not say. Its kind is "other" for what gives no impedance."""
    part: str
    unit: Unit | None
    is_loss: bool
    """Whether it is a return loss, which programs print with either sign."""
    is_understood: bool
    """Whether the name has no word that might be an unknown quantity or unit."""


def _words(name: str) -> list[str]:
    # The modulus of a reactance has lost its sign, and must not pass for the reactance.
    name = re.sub(r"\|([^|]*)\|", r" abs \1 ", name.replace("Γ", " gamma ").lower())
    name = re.sub(r"\b([kmgt]) (?=hz\b)|\b(d) (?=b\b)", r"\1\2", name)
    name = re.sub(r"(freq(?:uency)?|phase|real|imag|mag|ang|re|im|db)(?=[kmg]?hz|deg\b)", r"\1 ", name)
    name = re.sub(r"\b(?:(re|im|real|imag)([zy])|([zy])(re|im|real|imag))\b", r"\1\3 \2\4", name)
    return re.findall(r"z0|[^\W\d_]+", name)


def _own_words(name: str) -> list[str]:
    """Without the names of ports and of variables, which a user may have chosen."""
    return _words(entries_in(_VARIABLE.sub(" ", name))[1])


def is_frequency(name: str) -> bool:
    words = _own_words(name)
    named = any(word.startswith(("freq", "fréq")) or word in ("f", "fq", "stimulus") for word in words)
    if "f" in words[1:] and words[0] in _KNOWN:  # A function of the frequency, as X(f).
        return False
    return named or (len(words) == 1 and words[0] in FREQUENCY_POWERS)


def frequency_power(name: str) -> int | None:
    """The power of ten of the unit that a name gives, if it gives one."""
    return next((FREQUENCY_POWERS[word] for word in _own_words(name) if word in FREQUENCY_POWERS), None)


def columns_of(names: list[str]) -> list[Column]:
    """The columns that hold a part of a complex number."""
    columns: list[Column] = []
    for index, name in enumerate(names):
        column = _column(index, name)
        if column is None:
            continue
        follows = bool(columns) and columns[-1].index == index - 1
        if column.entry is None and follows and column.part in ("im", *ANGLES):
            column = replace(column, entry=columns[-1].entry)
        columns.append(column)
    # A bare phase belongs to the only parameter that there is, wherever it stands.
    named = {column.entry for column in columns} - {None}
    if len(named) != 1:
        return columns
    (only,) = named
    return [replace(column, entry=only) if column.part in ANGLES else column for column in columns]


def _column(index: int, name: str) -> Column | None:
    entries, rest = entries_in(_SYSTEM.sub(" ", _VARIABLE.sub(" ", name)))
    unit, rest = unit_in(rest)
    words = set(_words(rest))
    if len(words) == 1:
        words = {_LETTERS.get(word, word) for word in words}
    if unit and unit.name == "S":
        is_siemens = unit.power or words & _ADMITTANCE or any(entry.kind == "y" for entry in entries)
        unit, words = (unit._replace(name="siemens"), words) if is_siemens else (None, words | {"s"})
    if unit and unit.name in ("rad", "deg"):
        words -= _PARTS["rad"] | _PARTS["deg"]
    if unit and unit.name:
        words.add(unit.name)
    is_loss = bool(words & {"rl", "return", "returnloss"})
    part = next((part for part, known in _PARTS.items() if words & known), "db" if is_loss else None)
    if part is None or is_frequency(name) or (part in ("re", "im") and "abs" in words):
        return None
    return Column(index, name, _entry(entries, words), part, unit, is_loss, words <= _KNOWN)


def _entry(entries: list[Entry], words: set[str]) -> Entry | None:
    if words & _OTHER or len(entries) > 1:
        return Entry("other", "", "")
    entry = entries[0] if entries else Entry("s", "1", "1")
    # An analyzer names its trace S11 also when it shows that as an impedance or an admittance.
    if words & _ADMITTANCE:
        return entry._replace(kind="y")
    if words & _IMPEDANCE or (words <= {"r", "x", "jx"} and not entries):
        return entry._replace(kind="z")
    return entry if entries or words & _REFLECTION else None
