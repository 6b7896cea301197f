"""The unit in the name of a column, with its SI prefix."""

import re
from typing import NamedTuple

_SYMBOLS = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "c": -2, "d": -1, "da": 1, "h": 2}
_SYMBOLS |= {"k": 3, "K": 3, "M": 6, "G": 9, "T": 12, "P": 15}
_SPELLED = {"femto": -15, "pico": -12, "nano": -9, "micro": -6, "micr": -6, "milli": -3, "centi": -2, "deci": -1}
_SPELLED |= {"deca": 1, "hecto": 2, "kilo": 3, "kil": 3, "mega": 6, "meg": 6, "giga": 9, "gig": 9, "tera": 12}
_PREFIX = rf"(?P<prefix>(?i:{'|'.join(_SPELLED)})|{'|'.join(_SYMBOLS)})"
_GAP = r"(?:(?<![fpnucdhGTP])[ -])?"
"""As in "k ohm". Those other letters, if they stand apart, more likely belong to the name."""
_UNITS = {
    "ohm": rf"(?<![^\W_RXZ])(?:{_PREFIX}{_GAP})?(?P<unit>(?i:ohms?|[\u03a9\u2126]))(?![^\W_])",
    "siemens": rf"(?<![^\W_]){_PREFIX}?(?P<unit>(?i:siemens|sie|mhos?)|℧)(?![^\W_])",
    "rad": rf"(?<![^\W_]){_PREFIX}?(?P<unit>(?i:rad|radians?))(?![^\W_])",
    "deg": rf"(?:(?<![^\W_]){_PREFIX}?(?P<unit>(?i:deg|degrees?))(?![^\W_])|°)",
    # A bare S is a scattering parameter as often as not, so the caller decides.
    "S": rf"(?<=[(\[/ ,_]){_PREFIX}?(?P<unit>S)(?=[)\]\s]*$)",
    # Analyzers call a plain number U. A code page turns Ω into ?, O or W. Of lone letters, X(f) and re(G) are no units.
    "": rf"(?<=[(\[])(?=[kK]|.?[U?OW]){_PREFIX}?(?P<unit>[U?OW]?)(?=[)\]])",
}
_FACTOR = re.compile(r"(?i)(?<![a-z])[x×*/] ?1000|10 ?(?:\^|\*\*|[²³⁶⁻])|(?<![\w.])1e[+-]?\d|1000 ?(?:ohm|\u03a9)")


class Unit(NamedTuple):
    name: str
    """ohm, siemens, rad, deg or S; empty for a prefix alone."""
    power: int | None
    """Of ten. None if the spelling leaves it open."""


def unit_in(name: str) -> tuple[Unit | None, str]:
    """The last unit in a name, since that of ang_rad(S11) [deg] is the degree; and the name without it."""
    found = [(match, unit) for unit, pattern in _UNITS.items() for match in re.finditer(pattern, name)]
    if _FACTOR.search(name):
        return Unit("", None), name
    if not found:
        return None, name
    match, unit = max(found, key=lambda pair: pair[0].end())
    prefix, rest = match["prefix"] or "", f"{name[: match.start()]} {name[match.end() :]}"
    if prefix == "M" and match[0].startswith(("MOHM", "M O", "MMHO", "MSIE")):
        return Unit(unit, None), rest  # Once a header is capitalized, milli and mega look alike.
    return Unit(unit, _SYMBOLS.get(prefix, _SPELLED.get(prefix.lower(), 0))), rest
