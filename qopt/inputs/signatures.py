"""Putting the options of a bound into the signature and the docstring of a function."""

import inspect
import textwrap
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from qopt.errors import InputError
from qopt.inputs.options import DEFAULTS, OPTIONS


class UnknownOption(InputError, TypeError):
    """A keyword that a function does not take."""


Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def accepts(*names: str) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Name the `**options` of a function, for `help`, for completion and for the manual, and refuse any others."""

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        signature = inspect.signature(function)
        own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
        added = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=DEFAULTS[name], annotation=OPTIONS[name].type
            )
            for name in names
        ]
        signature = signature.replace(parameters=own + added)

        @wraps(function)
        def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
            for name in kwargs.keys() - signature.parameters.keys():
                known = ", ".join(signature.parameters)
                raise UnknownOption(f"Unknown option {name!r}. {function.__name__} takes {known}.")
            return function(*args, **kwargs)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        checked.__annotations__ = {p.name: p.annotation for p in own + added} | {"return": signature.return_annotation}
        checked.__doc__ = _with_options(inspect.getdoc(function) or "", names)
        return checked

    return decorate


def _with_options(docstring: str, names: tuple[str, ...]) -> str:
    """The docstring with the help of some options after its own arguments."""
    lines = [f"{name}: {OPTIONS[name].metadata['help']}" for name in names]
    listed = "\n".join(textwrap.fill(line, 112, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines)
    head, returns, tail = docstring.partition("\n\nReturns:")
    heading = "" if "Args:" in head else "\n\nArgs:"
    return f"{head}{heading}\n{listed}{returns}{tail}"
