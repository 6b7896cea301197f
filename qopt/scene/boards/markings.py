"""The values of resistors, coils and capacitors, as they are written on boards: 2.2nH, 0R, 4p7, 0.9pF/50V, dnp."""

import re

from qopt.errors import InputError

KINDS = {"R": "resistance", "L": "inductance", "C": "capacitance"}

UNITS = {"resistance": "Ω", "inductance": "H", "capacitance": "F"}
_STEPS = (("M", 1e6), ("k", 1e3), ("", 1.0), ("m", 1e-3), ("µ", 1e-6), ("n", 1e-9), ("p", 1e-12), ("f", 1e-15))

Value = dict[str, float]
"""One of `KINDS` with its value in SI units. It is empty for a part that is not placed."""

_ABSENT = re.compile(
    r"(?<![a-z0-9])(dn[pfim]|n[./]?[cfmp]\.?|open|no[ _-]?(fit|pop|load|stuff)|^n/?a|^ns"
    r"|not[ _-](fitted|placed|populated|mounted)|do[ _-]not[ _-](fit|place|populate|mount))(?![a-z0-9])",
    re.IGNORECASE,
)
_TOLERANCE = re.compile(r"(±|\+/?-)\s*[\d.]+\s*(%|[pn][fh]?)?", re.IGNORECASE)
_SPACED_UNIT = re.compile(r"(?<=\d) (?=([pnuµμmk]?(f|h|ohms?|[ΩΩ])|[pnuµμkr])(?![a-z0-9]))", re.IGNORECASE)
_NUMBER = re.compile(
    r"(?P<whole>\d+\.?\d*|\.\d+)(?P<power>e[+-]?\d{1,2})?(?P<prefix>[pnuµμmkre]?)(?P<decimals>\d*)"
    r"(?P<unit>f|h|r|ohms?|[ΩΩ]|)",
    re.IGNORECASE,
)
_POWERS = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "r": 0, "e": 0, "k": 3}
_PREFIXES = {"resistance": tuple("mrek"), "inductance": tuple("nuµμ"), "capacitance": tuple("pnuµμ")}
"""Those that say enough without a unit."""

_CODE = r"(\d[R\d]\d|R\d\d)"
_ORDER_CODES = {
    "capacitance": re.compile(
        rf"(?:0[1-8]0[1-6](?:CG|N|B|X)|G[RJCQ]M\d\d\w(?:5C|R[67])\d[A-Z]|CL\d\d[ABC]|C\d{{4}}(?:C0G|NP0|X[57]R)\d[A-Z]"
        rf"|CC\d{{4}}[A-Z]{{2}}(?:NPO|X[57]R)\dB[NB]){_CODE}(?:[A-DFGJKMW]\w*)?"
    ),
    "inductance": re.compile(r"(?:LQ[GPW]\d\d[A-Z]{2}|M(?:LG|HQ)\d{4}[SP]|SDCL\d{4}C)(\dN\d|\d\dN|R\d\d)[A-Z]\w*"),
}
"""The order codes of common series, in which three characters at a fixed place give the value."""


def kind_of(reference: str) -> str | None:
    """What a reference such as C12 says that a part is."""
    found = re.fullmatch(r"([RLC])(?:[_-]?\d\w*|_\w+|\?)", reference.upper())
    return KINDS[found[1]] if found else None


def value_of(text: str, kind: str | None, typed: bool = False) -> Value | None:
    """What a text says of a part of some kind, or None unless it says exactly one thing.

    A unit counts for more than the kind, since pads often hold another part than they were drawn for. But ohms on a
    coil are a ferrite's rating or a code for microhenries, unless they are zero or the user has `typed` them.
    """
    if _ABSENT.search(text):
        return {}
    if kind in _ORDER_CODES and (code := _ORDER_CODES[kind].fullmatch(text.strip())):
        return {kind: number} if (number := _decoded(code[1], kind)) else None
    text = re.sub(r"(?<=\d),(?=\d{1,2}(?!\d))", ".", _TOLERANCE.sub(" ", text))
    words = re.split(r"[\s/,;_()]+|(?<=[a-df-zA-DF-Z])-", _SPACED_UNIT.sub("", text).strip())
    found = {value for n, word in enumerate(words) if (value := _read(word, kind, is_first=n == 0))}
    if len(found) != 1:
        return None
    ((name, number),) = found
    if number == 0:
        return {"resistance": 0.0} if name == "resistance" else None
    return None if (name, kind) == ("resistance", "inductance") and not typed else {name: number}


def _decoded(code: str, kind: str) -> float:
    """2R7 is 2.7 pF and 101 is 100 pF; 2N2 is 2.2 nH and R10 is 0.10 µH."""
    if kind == "inductance":
        return float(code.replace("N", ".") + "e-9" if "N" in code else code.replace("R", ".") + "e-6")
    power = {"8": -2, "9": -1}.get(code[2], int(code[2]))
    return float(code.replace("R", ".") + "e-12" if "R" in code else f"{code[:2]}e{power - 12}")


def quantity_text(value: float, unit: str) -> str:
    """Such as "2.2 nH"."""
    prefix, scale = next((step for step in _STEPS if value >= step[1] * (0.01 if step[0] == "p" else 1)), ("", 1.0))
    return f"{value / scale:.4g} {prefix}{unit}"


def _read(word: str, kind: str | None, is_first: bool) -> tuple[str, float] | None:
    found = _NUMBER.fullmatch(word)
    if not found or (found["decimals"] and ("." in found["whole"] or found["power"] or not found["prefix"])):
        return None
    prefix, unit = found["prefix"].lower(), found["unit"].lower()
    if found["power"] and not unit:  # 4E7 is 4.7 ohms to some.
        return None
    name = {"f": "capacitance", "h": "inductance", "": None}.get(unit, "resistance")
    if prefix in ("r", "e"):
        name = "resistance" if name in (None, "resistance") else None
    elif name is None and prefix:
        name = kind if kind and prefix in _PREFIXES[kind] else None
    elif name is None and is_first and not re.match(r"0\d", word):  # 0402 is a size.
        name = "resistance" if kind == "resistance" or float(word) == 0 else None
    if name is None or (name != "resistance" and not prefix and not found["power"]):
        return None
    power = 6 if found["prefix"] == "M" and name == "resistance" else _POWERS[prefix]
    digits = f"{found['whole']}.{found['decimals']}" if found["decimals"] else found["whole"]
    return name, float(f"{digits}e{power + int((found['power'] or 'e0')[1:])}")


def typed_value(reference: str, text: str) -> Value:
    """The value that a user gives to a part."""
    value = value_of(text, kind_of(reference), typed=True)
    if value is None:
        raise InputError(
            f"Cannot read {text!r} as the value of {reference}. Give it with its unit, as in {reference}=1.5pF, "
            f"{reference}=2.2nH or {reference}=0R, or take the part off with {reference}=dnp."
        )
    return value
