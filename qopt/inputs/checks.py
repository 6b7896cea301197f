"""Checks of the scalar arguments that users pass."""

import math
from collections.abc import Sequence
from typing import Any

from qopt.errors import InputError


def positive(name: str, value: Any) -> float:
    """`value` as a float, if it is a finite number above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not (math.isfinite(number) and number > 0):
        raise InputError(f"{name} must be a finite number above zero, not {value}.")
    return number


def whole(name: str, value: Any, least: int, most: int) -> int:
    """`value` as an int, if it is a whole number in a range."""
    if isinstance(value, bool) or value not in range(least, most + 1):
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value}.")
    return int(value)


def one_of(name: str, value: Any, choices: Sequence[Any]) -> Any:
    """The choice that equals `value`."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}.")
    return choices[choices.index(value)]


def vector(name: str, value: Any) -> tuple[complex, complex, complex]:
    """A unit vector from "x", "-z", "1,1,0", "1,1j,0" or three numbers."""
    parts: Any = value
    if isinstance(value, str):
        text = value.strip().lower()
        sign = -1 if text.startswith("-") else 1
        axis = text.lstrip("+-")
        parts = [sign * (axis == label) for label in "xyz"] if axis in tuple("xyz") else text.split(",")
    try:
        x, y, z = (complex(part) for part in parts)
        length = math.hypot(abs(x), abs(y), abs(z))
    except (TypeError, ValueError, OverflowError):
        length = math.nan
    if not (math.isfinite(length) and length > 0):
        raise InputError(f"{name} must be x, y, z or three numbers such as 1,1,0, not all zero; got {value!r}.")
    return x / length, y / length, z / length


def direction(name: str, value: Any) -> tuple[float, float, float]:
    """A real unit vector, in any form that `vector` takes."""
    x, y, z = vector(name, value)
    if x.imag or y.imag or z.imag:
        raise InputError(f"{name} must be a real direction such as 1,1,0, not {value!r}.")
    return x.real, y.real, z.real
