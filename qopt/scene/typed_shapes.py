"""Built-in shapes as people type them: cylinder:length=2,diameter=1."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qopt import shapes
from qopt.errors import InputError
from qopt.geometry.surface import Surface


def built_in(text: str, folder: str | Path = "") -> tuple[Callable[..., Surface], dict[str, Any]] | None:
    """The function and the arguments of a built-in shape, or None if the text names a file, seen from `folder`."""
    name, _, listed = text.partition(":")
    name = name.strip().lower()
    if name not in shapes.BY_SIZES:
        if not os.path.lexists(os.path.join(folder, text)) and name.isalpha() and len(name) > 1:
            raise InputError(
                f"{text!r} is neither a file nor a built-in shape. Those are: {', '.join(shapes.BY_SIZES)}."
            )
        return None
    function, arguments = getattr(shapes, name), {}
    known = inspect.signature(function).parameters
    for item in filter(str.strip, listed.split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        example = ",".join(f"{key}={parameter.default:g}" for key, parameter in known.items())
        if key in arguments:
            raise InputError(f"{key} is given twice in {text!r}. Give each size once.")
        try:
            if key not in known:
                raise ValueError(key)
            arguments[key] = int(value) if value.isdecimal() else float(value)
        except ValueError:
            raise InputError(
                f"Cannot read {item!r} in {text!r}. Give each size as a plain number: {name}:{example}."
            ) from None
    return function, arguments
