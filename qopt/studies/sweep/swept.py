"""Options of a scene that depend on the parameters of a sweep: x=50-length:50, board=e, or a function."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from qopt.errors import InputError
from qopt.inputs.boxes import is_a_name
from qopt.inputs.options import OF_SCENE
from qopt.scene.parts import MATERIAL

BOXES = "antenna", "antenna_volume", "metal"
"""The options that take boxes."""

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(rf"(?P<sign>[-+]?)(?:(?P<number>{_NUMBER})|(?P<name>[A-Za-z_]\w*))(?:/(?P<over>{_NUMBER}))?")
_END_OF_BOX = re.compile(r"(?<=[=:])[^=:,]+(?=[:,]|$)")
_OF_MATERIAL = re.compile(r"(?<![^=,])[^=,]+(?=,|$)")


@dataclass(frozen=True)
class Swept:
    """One such option."""

    make: Callable[..., Any]
    names: tuple[str, ...]
    """The parameters that it takes."""
    text: Any
    """For the record of a sweep."""

    def at(self, parameters: Mapping[str, Any]) -> Any:
        return self.make(**{name: parameters[name] for name in self.names if name in parameters})


def swept_options(options: Mapping[str, Any], parameters: Mapping[str, Any]) -> dict[str, Swept]:
    """Those of the options that are not fixed."""
    found = {}
    for option in OF_SCENE:
        value = options.get(option)
        if callable(value):
            own = inspect.signature(value).parameters
            needed = [name for name, parameter in own.items() if parameter.default is parameter.empty]
            found[option] = Swept(value, tuple(own), f"a function of {', '.join(own)}")
        elif needed := names_in(option, value):
            # The command gives a list even of one text, and must resume what Python began.
            value = value[0] if isinstance(value, list) and len(value) == 1 else value
            text = _with_sums(option, value, str)
            found[option] = Swept(partial(_evaluated, option, value), tuple(needed), text)
        for name in needed:
            if name not in parameters:
                raise InputError(
                    f"The {option.replace('_', ' ')} has {'a size' if option in BOXES else 'a value'} {name!r} "
                    f"without values. Add --vary {name}=2:8:4, or in Python put it among the parameters."
                )
    return found


def names_in(option: str, value: Any) -> list[str]:
    """The parameters that stand in place of numbers in an option."""
    names: list[str] = []

    def note(text: str) -> str:
        names.extend(term["name"] for term in _TERM.finditer(text) if term["name"] not in (None, "inf"))
        return text

    _with_sums(option, value, note)
    return list(dict.fromkeys(names))


def _with_sums(option: str, value: Any, change: Callable[[str], str]) -> Any:
    """The value with `change` applied to each piece of its text that stands for a number."""
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        return [_with_sums(option, item, change) for item in value]
    if option in MATERIAL and isinstance(value, Mapping):
        return {tag: _with_sums(option, item, change) for tag, item in value.items()}
    if option in (*MATERIAL, "thickness") and isinstance(value, str):
        return _OF_MATERIAL.sub(lambda found: change(found[0].replace(" ", "")), value)
    if option in BOXES and isinstance(value, str) and not is_a_name(value):
        return _END_OF_BOX.sub(lambda found: change(found[0]), value.replace(" ", ""))
    return value


def _evaluated(option: str, value: Any, /, **parameters: float) -> Any:
    return _with_sums(option, value, partial(_sum, option, parameters))


def _sum(option: str, parameters: Mapping[str, float], text: str) -> str:
    """Of numbers and parameters, each perhaps divided by a number."""
    terms = list(_TERM.finditer(text))
    well_formed = "".join(term[0] for term in terms) == text and all(term["sign"] for term in terms[1:])
    if not well_formed or any(float(term["over"] or 1) == 0 for term in terms):
        raise InputError(
            f"Cannot read {text!r} in the {option.replace('_', ' ')}. Write a sum such as 50-length or -width/2."
        )
    total = 0.0
    for term in terms:
        value = float(parameters.get(term["name"], term["number"] or "inf"))
        total += (-value if term["sign"] == "-" else value) / float(term["over"] or 1)
    return repr(total)
