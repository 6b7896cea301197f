"""What the names in the header of a table say about its columns."""

import re
from dataclasses import dataclass, replace

from qopt.studies.measured.text import FREQUENCY_POWERS

_PARTS = {
    "rad": {"rad", "radian", "radians"},
    "deg": {"deg", "degree", "degrees"},
    "angle": {"phase", "ang", "angle", "arg", "pha", "phs", "cang"},
    "db": {"db", "logmag", "log", "mlog"},
    "re": {"re", "real", "r", "rs", "rin", "resistance"},
    "im": {"im", "imag", "imaginary", "x", "xs", "jx", "xin", "reactance"},
    "mag": {"mag", "magnitude", "abs", "lin", "linmag", "mlin", "amplitude"},
}
"""The words that name each part of a complex number. The first part that matches counts."""
ANGLES = ("deg", "angle", "rad")
_IMPEDANCE = {"z", "zs", "zin", "impedance", "ohm", "ohms", "resistance", "reactance", "rs", "xs", "rin", "xin"}
_REFLECTION = {"s", "gamma", "reflection", "rho", "rl", "return", "returnloss"}
_OTHER = {"swr", "vswr", "rp", "xp", "zp", "parallel", "delay", "gain", "transmission", "insertion", "thru", "through"}
_OTHER |= {"y", "yin", "admittance", "siemens", "zo", "ref", "reference"}


@dataclass(frozen=True)
class Column:
    """One part of one parameter."""

    index: int
    parameter: str
    """s or z with two port numbers, such as s11; "other"; or empty if the name does not say."""
    part: str
    is_loss: bool
    """Whether it is a return loss, which programs print with either sign."""


def without_index_commas(header: str) -> str:
    """The header with S(1,1), S[1,1] and S1,1 written as S11, so that commas only separate its names."""
    return re.sub(r"(?i)(?<![a-z])([szy])t?(?:[(\[](\d), ?(\d)[)\]]|(\d),(\d))", r"\1\2\3\4\5", header)


def _words(name: str) -> list[str]:
    for sign, word in (("°", " deg "), ("Ω", " ohm "), ("Ω", " ohm "), ("Γ", " gamma ")):
        name = name.replace(sign, word)
    # The modulus of a reactance has lost its sign, and must not pass for the reactance.
    name = re.sub(r"\|([^|]*)\|", r" abs \1 ", name.lower())
    name = re.sub(r"(freq(?:uency)?|phase|real|imag|mag|ang|re|im|db)(?=[sz]\d\d|[kmg]?hz|deg\b)", r"\1 ", name)
    name = re.sub(r"\b(?:(re|im|real|imag)(z)|(z)(re|im|real|imag))\b", r"\1\3 \2\4", name)
    return re.findall(r"[szy]\d\d(?!\d)|z0|[^\W\d_]+", name)


def is_frequency(name: str) -> bool:
    words = _words(name)
    named = any(word.startswith(("freq", "fréq")) or word in ("f", "fq", "stimulus") for word in words)
    return named or (len(words) == 1 and words[0] in FREQUENCY_POWERS)


def frequency_power(name: str) -> int | None:
    """The power of ten of the unit that a name gives, if it gives one."""
    return next((FREQUENCY_POWERS[word] for word in _words(name) if word in FREQUENCY_POWERS), None)


def columns_of(names: list[str]) -> list[Column]:
    """The columns that hold a part of a complex number."""
    columns: list[Column] = []
    for index, name in enumerate(names):
        words = set(_words(name))
        is_loss = bool(words & {"rl", "return", "returnloss"})
        part = next((part for part, known in _PARTS.items() if words & known), "db" if is_loss else None)
        if part is None or is_frequency(name) or (part in ("re", "im") and "abs" in words):
            continue
        parameter = _parameter(words)
        follows = bool(columns) and columns[-1].index == index - 1
        if not parameter and follows and part in ("im", *ANGLES):
            parameter = columns[-1].parameter
        columns.append(Column(index, parameter, part, is_loss))
    # A bare phase belongs to the only parameter that there is, wherever it stands.
    named = {column.parameter for column in columns} - {""}
    if len(named) != 1:
        return columns
    bare = [column for column in columns if not column.parameter and column.part in ANGLES]
    return [replace(column, parameter=min(named)) if column in bare else column for column in columns]


def _parameter(words: set[str]) -> str:
    numbered = sorted(word for word in words if re.fullmatch(r"[szy][1-9][1-9]", word))
    if words & (_OTHER | {"z0"}) or len(numbered) > 1:
        return "other"
    if words & _IMPEDANCE or words <= {"r", "x", "jx"}:
        return "z" + (numbered[0][1:] if numbered else "11")
    if numbered:
        return numbered[0]
    return "s11" if words & _REFLECTION else ""
