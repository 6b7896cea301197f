"""Removing a line between the calibration plane and the antenna's feed."""

import math
import re
from typing import Any

import numpy as np

from qopt.errors import InputError
from qopt.studies.matching.reflection import reflection_of

_POWERS = {"": 0, "m": -3, "u": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_DELAY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{1,3}))?\s*(?:([muμnpf]?)s(?:ec)?)?")
_LONGEST = 1e-4
"""Seconds. That is 20 km of cable, so a longer delay lacks its unit."""


def parse_delay(value: Any) -> float:
    """A delay in seconds, from a number or from text such as "1.6ns"."""
    seconds = math.nan
    if isinstance(value, str):
        if match := _DELAY.fullmatch(value.strip().casefold()):
            seconds = float(f"{match[1]}e{int(match[2] or 0) + _POWERS[match[3] or '']}")
    elif isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        seconds = float(value)
    if not math.isfinite(seconds):
        raise InputError(
            f"Cannot read {value!r} as a delay. Give the one-way delay with a decimal point, as in 1.6ns or 250ps."
        )
    if abs(seconds) > _LONGEST:
        raise InputError(f"A delay of {seconds:g} seconds is too long for a cable. Add its unit, as in 1.6ns.")
    return seconds


def at_far_end(impedance: np.ndarray, frequency: np.ndarray, line: np.ndarray, delay: float) -> np.ndarray:
    """The load that shows this impedance through a lossless line of impedance `line` and one-way `delay`."""
    round_trip = 2 * delay
    reflection = reflection_of(impedance, line) * np.exp(2j * np.pi * frequency * round_trip)
    return line * (1 + reflection) / (1 - reflection)
