"""The values that describe a scene, as people type them. Each function raises, or returns the value in its one form."""

import math
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from qopt.errors import InputError
from qopt.inputs.boxes import Box, box_text, is_a_name, region_or_box
from qopt.runtime.arrays import Real
from qopt.runtime.tracing import is_traced, known

Selection: TypeAlias = str | Box
"""Some faces: those with a tag, or those in a box."""

NOWHERE = "none"
"""The empty list of selections, as it is typed."""

RANGES = {"permittivity": (1.0, 1e4), "permeability": (1.0, 1e4), "loss_tangent": (0.0, 0.1)}
"""Of a material's properties; the low end is that of air. Loss is taken to first order, so tanδ must be small."""

_SYMBOLS = {"resistance": "ohms?|[ΩΩ]|r", "inductance": "h", "capacitance": "f"}
_EXAMPLES = {"resistance": "ohms, or 4.7kohm", "inductance": "henries, or 2.2nH", "capacitance": "farads, or 4.7pF"}
_POWERS = {"f": -15, "p": -12, "P": -12, "n": -9, "N": -9, "u": -6, "U": -6, "µ": -6, "μ": -6, "m": -3}
_POWERS |= {"": 0, "k": 3, "K": 3, "M": 6, "G": 9}


def _plain(value: Any) -> float | None:
    """The value of a real number: NaN if it is no such thing, and None if it is traced and not yet known."""
    try:
        if isinstance(value, bool | np.bool_) or np.iscomplexobj(value) or np.ndim(value):
            return math.nan
        return None if is_traced(known(value)) else float(known(value))
    except (TypeError, ValueError, OverflowError):
        return math.nan


def material_value(name: str, value: Any) -> Real:
    """A permittivity, a permeability or a loss tangent."""
    number, (least, most) = _plain(value), RANGES[name]
    if number is not None and math.isnan(number):
        raise InputError(f"{name} must be one real number, such as {4.4 if least else 0.02}, not {value!r}.")
    if number is not None and not least <= number <= most:
        raise InputError(f"{name} is a relative value, and must be from {least:g} to {most:g}, not {number:g}.")
    return value if number is None or is_traced(value) else number


def by_tag(name: str, value: Any) -> dict[str | None, Real]:
    """From a number, whose tag is None, from text such as "substrate=4.4,core=10" or several, or from a mapping."""
    try:
        pairs = _pairs(value)
    except (TypeError, ValueError):
        pairs = []
    tags = [tag for tag, _ in pairs]
    are_numbers = not any(math.isnan(_plain(number) or 0) for _, number in pairs)
    if not pairs or not are_numbers or len(set(tags)) < len(tags) or (None in tags and len(tags) > 1) or "" in tags:
        raise InputError(
            f"{name} must be one real number for all closed bodies, or one for each tag as in substrate=4.4,core=10; "
            f"got {value!r}."
        )
    return {tag: material_value(name, number) for tag, number in pairs}


def _pairs(value: Any) -> list[tuple[str | None, Any]]:
    if isinstance(value, Mapping):
        return [(str(tag), number) for tag, number in value.items()]
    if isinstance(value, str):
        items = (item.rpartition("=") for item in value.split(","))
        return [(tag.strip() if equals else None, number) for tag, equals, number in items]
    if isinstance(value, list | tuple):
        return [pair for item in value for pair in _pairs(item if isinstance(item, str) else dict([item]))]
    return [(None, value)]


def lumped_value(name: str, value: Any) -> Real:
    """A resistance, an inductance or a capacitance in SI units, from a number or from text such as "2.2nH"."""
    number = _with_prefix(value, _SYMBOLS[name]) if isinstance(value, str) else _plain(value)
    if number is not None and not (0 < number < math.inf or (number == 0 and name == "resistance")):
        raise InputError(f"{name} must be a positive number in {_EXAMPLES[name]} as text, not {value!r}.")
    return value if number is None or is_traced(value) else number


def _with_prefix(text: str, symbol: str) -> float:
    number = r"(\d+\.?\d*|\.\d+)(?:[eE]([+-]?\d{1,3}))?"
    found = re.fullmatch(rf"{number}\s*([{''.join(_POWERS)}]??)\s*(?i:{symbol})?", text.strip())
    # A lone "f" after a capacitance could be farads or femto.
    if not found or re.search(r"[\d.\s]f$", text.strip()):
        return math.nan
    return float(f"{found[1]}e{int(found[2] or 0) + _POWERS[found[3]]}")


def position(name: str, value: Any) -> tuple[Real, Real, Real]:
    """A point, from three numbers."""
    is_sequence = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    items = list(value) if is_sequence else []
    numbers = [math.nan if isinstance(item, str) else _plain(item) for item in items]
    if len(items) != 3 or not all(number is None or math.isfinite(number) for number in numbers):
        raise InputError(f"{name} must be three finite numbers, such as [0, 0, 1.6], not {value!r}.")
    x, y, z = (item if is_traced(item) else float(item) for item in items)
    return x, y, z


def label(name: str, value: Any) -> str:
    """The name of a part, which must serve as a tag."""
    is_text = is_a_name(value) and value.isprintable() and value.strip() not in ("", NOWHERE)
    if not is_text or value != value.strip():
        raise InputError(f"{name} must be text that can serve as a tag, such as 'board', not {value!r}.")
    return str(value)


def selection(name: str, value: Any) -> Selection:
    """A tag or a box. Only an antenna's box may be traced."""
    if is_traced(value) and name != "antenna":
        raise InputError(f"The limits of {name} decide how the mesh is cut, so they cannot be traced. Give numbers.")
    return region_or_box(name, dict(value) if isinstance(value, Mapping) else value)


def selections(name: str, value: Any) -> tuple[Selection, ...]:
    """From a tag or a box, or from a list of those. Six limits, and three pairs of limits, are one box."""
    is_list = isinstance(value, list | tuple) and (not value or any(map(_is_selection, value)))
    found = [selection(name, item) for item in (value if is_list else [value])]
    return tuple(found if is_traced(found) else dict.fromkeys(found))


def _is_selection(item: Any) -> bool:
    """Whether an item of a list is a whole tag or box, and not one limit or a pair of them."""
    if isinstance(item, str | Mapping):
        return True
    return (isinstance(item, list | tuple) or np.ndim(item) > 0) and len(item) in (3, 6)


def selection_text(where: Selection) -> str:
    """A tag or a box as it would be typed."""
    return where if isinstance(where, str) else box_text(where) or "x=:"
