"""An antenna volume whose sizes are parameters of a sweep: x=50-length:50,z=0:height, or a function."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from qopt.errors import InputError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(rf"(?P<sign>[-+]?)(?:(?P<number>{_NUMBER})|(?P<name>[A-Za-z_]\w*))(?:/(?P<over>{_NUMBER}))?")
_END = re.compile(r"(?<=[=:])[^=:,]+(?=[:,]|$)")


@dataclass(frozen=True)
class SweptVolume:
    make: Callable[..., Any]
    names: tuple[str, ...]
    """The parameters that it takes."""
    text: str

    def at(self, parameters: Mapping[str, Any]) -> Any:
        return self.make(**{name: parameters[name] for name in self.names if name in parameters})


def swept_volume(volume: Any, parameters: Mapping[str, Any]) -> SweptVolume | None:
    """None if the volume is fixed."""
    if callable(volume):
        own = inspect.signature(volume).parameters
        needed = [name for name, parameter in own.items() if parameter.default is parameter.empty]
        swept = SweptVolume(volume, tuple(own), f"a function of {', '.join(own)}")
    else:
        text = volume.replace(" ", "") if isinstance(volume, str) else ""
        names = [term["name"] for end in _END.findall(text) for term in _TERM.finditer(end)]
        needed = [name for name in dict.fromkeys(names) if name not in (None, "inf")]
        if not needed:
            return None
        swept = SweptVolume(lambda **sizes: _END.sub(lambda end: _value(end[0], sizes), text), tuple(needed), text)
    for name in needed:
        if name not in parameters:
            raise InputError(
                f"The antenna volume has a size {name!r} without values. Add --vary {name}=2:8:4, or in Python "
                "put it among the parameters."
            )
    return swept


def _value(end: str, sizes: Mapping[str, float]) -> str:
    """An end of a box, which is a sum of numbers and sizes, each perhaps divided by a number."""
    terms = list(_TERM.finditer(end))
    well_formed = "".join(term[0] for term in terms) == end and all(term["sign"] for term in terms[1:])
    if not well_formed or any(float(term["over"] or 1) == 0 for term in terms):
        raise InputError(f"Cannot read {end!r} in the antenna volume. Write a sum such as 50-length or -width/2.")
    total = 0.0
    for term in terms:
        size = float(sizes.get(term["name"], term["number"] or "inf"))
        total += (-size if term["sign"] == "-" else size) / float(term["over"] or 1)
    return repr(total)
