"""Boxes along the axes, as people type them: x=40:50,y=-5:5."""

import math
from typing import Any

from qopt.errors import InputError
from qopt.runtime.tracing import is_traced, known

Box = tuple[float, ...]
"""xmin, xmax, ymin, ymax, zmin, zmax. An open end is infinite. JAX may trace the others."""


def is_a_name(value: Any) -> bool:
    """Whether a value names a region, and is no box."""
    return isinstance(value, str) and not any(f"{axis}=" in value.replace(" ", "") for axis in "xyz")


def region_or_box(name: str, value: Any) -> str | Box:
    """A region's name, or a box."""
    if is_a_name(value):
        return str(value)
    return box_from(name, value, "a region's name, or a box such as x=40:50,y=-5:5")


def box_from(name: str, value: Any, expected: str) -> Box:
    """From text, from a mapping such as {"x": (40, 50)}, or from three pairs of limits."""
    if isinstance(value, str):
        _require_each_axis_once(name, value)
    try:
        limits = _limits(value)
    except (TypeError, ValueError, OverflowError):
        limits = []
    spans = zip(known(limits[::2]), known(limits[1::2]), strict=True)
    if len(limits) != 6 or not all(is_traced(low, high) or low <= high for low, high in spans):
        raise InputError(f"{name} must be {expected} with each low end first.")
    return tuple(limits)


def _require_each_axis_once(name: str, text: str) -> None:
    axes = [part.partition("=")[0] for part in text.replace(" ", "").split(",")]
    for axis in "xyz":
        if axes.count(axis) > 1:
            raise InputError(f"{name} gives {axis} more than once in {text!r}. A box has one range along each axis.")


def _end(value: Any) -> Any:
    return value if is_traced(value) and not value.ndim else float(value)


def _limits(value: Any) -> list[float]:
    if isinstance(value, str):
        items = (part.split("=") for part in value.replace(" ", "").split(","))
        value = {axis: [end or None for end in span.split(":")] for axis, span in items}
    if not isinstance(value, dict):
        rows = [list(item) if getattr(item, "ndim", hasattr(item, "__len__")) else [item] for item in value]
        return [_end(end) for row in rows for end in row]
    limits = [-math.inf, math.inf] * 3
    for axis, (low, high) in value.items():
        place = 2 * ("x", "y", "z").index(axis)
        limits[place] = -math.inf if low is None else _end(low)
        limits[place + 1] = math.inf if high is None else _end(high)
    return limits


def box_text(box: Box, digits: int = 12) -> str:
    """The box as it would be typed."""
    ends = [f"{end:.{digits}g}" if math.isfinite(end) else "" for end in box]
    spans = zip("xyz", ends[::2], ends[1::2], strict=True)
    return ",".join(f"{axis}={low}:{high}" for axis, low, high in spans if low or high)
