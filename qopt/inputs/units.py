"""Frequencies and length units as people type them, and the physical constants."""

import math
import re
from typing import Any

from qopt.errors import InputError

SPEED_OF_LIGHT = 299_792_458.0
"""In m/s."""
MU0 = 1.25663706127e-6
"""Permeability of free space in H/m (CODATA 2022)."""
ETA0 = MU0 * SPEED_OF_LIGHT
"""Impedance of free space in ohms."""

_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9, "t": 12}
_FREQUENCY = re.compile(
    r"(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+))(?:e(?P<power>[+-]?\d{1,4}))?\s*"
    r"(?:(?P<prefix>k|m|g|t|kilo|mega|giga|tera)?\s*(?:hz|hertz)|(?P<bare>[kgt]))?",
    re.IGNORECASE,
)
_METRES = {
    "m": 1.0,
    "cm": 1e-2,
    "mm": 1e-3,
    "um": 1e-6,
    "nm": 1e-9,
    "in": 0.0254,
    "mil": 25.4e-6,
    "ft": 0.3048,
}
_COMMON_UNITS = ("mm", "cm", "m", "um", "in", "mil")
_SPELLINGS = {
    name + plural: unit
    for unit, names in {
        "m": ("metre", "meter"),
        "cm": ("centimetre", "centimeter"),
        "mm": ("millimetre", "millimeter"),
        "um": ("micrometre", "micrometer", "micron", "μm"),
        "nm": ("nanometre", "nanometer"),
        "in": ("inch", "inches", '"'),
        "mil": ("mil", "thou"),
        "ft": ("foot", "feet"),
    }.items()
    for name in names
    for plural in ("", "s")
}
_PLAUSIBLE_KA = (1e-3, 3.0)
_TYPICAL_KA = 0.3


def parse_frequency(value: str | float) -> float:
    """A frequency in Hz from a number or from text. A prefix m always means mega.

    >>> parse_frequency("2.4 ghz"), parse_frequency("2400MHz")
    (2400000000.0, 2400000000.0)
    """
    try:
        hz = _read_frequency(value) if isinstance(value, str) else float(value)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The frequency must be a number in Hz or text like 2.4GHz, not {value!r}.") from None
    if isinstance(value, bool) or not 0 < hz < math.inf:
        raise InputError(f"The frequency must be positive and finite, like 2.4GHz, not {value!r}.")
    return hz


def _read_frequency(text: str) -> float:
    if "," in text:
        raise InputError(
            f"The frequency {text!r} holds a comma, which could mark decimals or thousands. "
            "Use a decimal point and no separators, as in 2.4GHz or 2400MHz."
        )
    match = _FREQUENCY.fullmatch(text.strip())
    if not match:
        raise InputError(
            f"Cannot read {text!r} as a frequency. Give a number followed by Hz, kHz, MHz, GHz or THz, "
            "as in 2.4GHz, or a plain number in Hz, as in 2.4e9."
        )
    prefix = (match["prefix"] or match["bare"] or "")[:1].lower()
    # Shifting the exponent rounds once, so that 2.45GHz and 2450MHz are the same float.
    return float(f"{match['digits']}e{int(match['power'] or 0) + _EXPONENTS[prefix]}")


def format_frequency(hz: float) -> str:
    """A frequency with the prefix that suits it, such as '2.4 GHz'."""
    rounded = float(f"{hz:.6g}")
    for name, scale in (("THz", 1e12), ("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(rounded) >= scale:
            return f"{rounded / scale:.6g} {name}"
    return f"{rounded:.6g} Hz"


def metres_per(unit: str) -> float:
    """The length of a unit in metres: m, cm, mm, um, nm, in, mil or ft, in any letter case or spelt out."""
    name = str(unit).strip().casefold()
    name = _SPELLINGS.get(name, name)
    if name not in _METRES:
        raise InputError(f"Unknown length unit {unit!r}. Use one of {', '.join(_METRES)}.")
    return _METRES[name]


def unit_of_length(metres: float) -> str | None:
    """The name of the unit that is this long, if it has one."""
    return next((name for name, length in _METRES.items() if math.isclose(metres, length, rel_tol=1e-5)), None)


def ka_per_hertz(radius: Any, unit: str | None) -> Any:
    """The ka of a radius, given in a length unit, at 1 Hz."""
    if unit is None:
        raise InputError(
            "A frequency needs the length unit of the shape, since mesh files carry none and a wrong guess "
            "changes Q a billionfold. Add the unit: m, cm, mm, um, in or mil."
        )
    return 2 * math.pi * radius * metres_per(unit) / SPEED_OF_LIGHT


def suggest_unit(radius: float, frequency_hz: float, unit: str) -> str | None:
    """A sentence that names likelier units if ka is implausible for a small antenna, otherwise None."""
    if not 0 < radius < math.inf:
        raise InputError(f"The radius must be positive and finite, not {radius!r}.")
    hz = parse_frequency(frequency_hz)
    ka_in_metres = hz * ka_per_hertz(radius, "m")
    ka = ka_in_metres * metres_per(unit)
    low, high = _PLAUSIBLE_KA
    if low <= ka <= high:
        return None
    finding = (
        f"A radius of {radius:.4g} {unit} at {format_frequency(hz)} gives ka = {ka:.3g}, "
        f"which is implausibly {'large' if ka > high else 'small'}"
    )
    options = {name: ka_in_metres * _METRES[name] for name in _COMMON_UNITS}
    likely = [name for name, value in options.items() if low <= value <= high]
    if not likely:
        return f"{finding}; check the length unit and the frequency (a plain number is in Hz)."
    # Most meshes are drawn in millimetres or metres, so those come first.
    likely.sort(key=lambda name: (name not in ("mm", "m"), abs(math.log(options[name] / _TYPICAL_KA))))
    choices = " or ".join(f"{name} (ka = {options[name]:.3g})" for name in likely[:2])
    return f"{finding}; is the unit {choices}?"
