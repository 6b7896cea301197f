"""The bands and the target, from the forms in which people give them."""

import math
from typing import Any

from qopt.errors import InputError
from qopt.inputs.checks import positive
from qopt.inputs.units import format_frequency, parse_frequency

DEFAULT_RETURN_LOSS = 6.0
"""In dB: the usual target of an antenna in a small device."""

DB_PER_NEPER = 20 / math.log(10)

_MOST_RETURN_LOSS = 100.0


def bands_from(given: Any) -> list[tuple[float, float]]:
    """The edges in Hz of one band, as "824MHz:960MHz" or as a pair, or of each in a list."""
    items = [given] if isinstance(given, str) or not hasattr(given, "__iter__") else list(given)
    if len(items) == 2 and all(map(_is_one_frequency, items)):
        items = [items]
    if not items:
        raise InputError("Give at least one band, such as 824MHz:960MHz.")
    return [_edges(item) for item in items]


def _is_one_frequency(item: Any) -> bool:
    return ":" not in item if isinstance(item, str) else not hasattr(item, "__iter__")


def _edges(band: Any) -> tuple[float, float]:
    ends = band.split(":") if isinstance(band, str) else list(band) if hasattr(band, "__iter__") else []
    if len(ends) != 2:
        raise InputError(f"Cannot read the band {band!r}. Write LOW:HIGH, such as 824MHz:960MHz.")
    low, high = map(parse_frequency, ends)
    if low < 1e-3 * high:
        raise InputError(
            f"The band {band!r} starts at {format_frequency(low)}, since a plain number means hertz. Give both ends "
            "their unit, as in 824MHz:960MHz."
        )
    if not low < high:
        raise InputError(f"The band {band!r} must end above its start. Write LOW:HIGH, such as 824MHz:960MHz.")
    return low, high


def target_from(return_loss: float | None, vswr: float | None) -> float:
    """The return loss that is asked for, in nepers: g = ln(1/|Γ|)."""
    if return_loss is not None and vswr is not None:
        raise InputError("Give the target once: either a return loss or a VSWR.")
    if vswr is not None:
        if positive("vswr", vswr) <= 1:
            raise InputError(f"vswr must be above 1, not {vswr}: no band can be matched perfectly.")
        g = 2 * math.atanh(1 / float(vswr))
    else:
        decibels = DEFAULT_RETURN_LOSS if return_loss is None else return_loss
        g = positive("The return loss in dB, which is 6 for an S11 of -6 dB,", decibels) / DB_PER_NEPER
    if not 1e-6 <= g * DB_PER_NEPER <= _MOST_RETURN_LOSS:
        raise InputError(
            f"The target is a return loss of {g * DB_PER_NEPER:.3g} dB. Choose one from 1e-6 to "
            f"{_MOST_RETURN_LOSS:g} dB, such as 6 dB or VSWR 2."
        )
    return g
