"""Generic functions that show a result, which is plain data and does not know how it is drawn.

The modules of `qopt.plotting` register what these do for each kind of result. As with the plotting backend of pandas,
one is loaded when it is first needed.
"""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any, Generic, TypeVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Shown = TypeVar("Shown")
Function = TypeVar("Function", bound=Callable[..., Any])


class View(Generic[Shown]):
    """One way to show results. A kind of result is its class or, for a dataset, a name."""

    def __init__(self) -> None:
        self._functions: dict[type | str, Callable[[Any], Shown]] = {}

    def register(self, kind: type | str) -> Callable[[Function], Function]:
        def decorate(function: Function) -> Function:
            self._functions[kind] = function
            return function

        return decorate

    def __call__(self, subject: object, kind: str | None = None) -> Shown:
        kinds = type(subject).__mro__ if kind is None else (kind,)
        import_module("qopt.plotting").load(kinds)
        return next(self._functions[known] for known in kinds if known in self._functions)(subject)


figure: "View[Figure]" = View()
currents: "View[Figure]" = View()
pattern: "View[Figure]" = View()
envelope: "View[Figure]" = View()
headline: View[str] = View()
rows: View[list[Any]] = View()
text: View[str] = View()
html: View[str] = View()


class Displayed:
    """A result that shows itself in a terminal and in a notebook."""

    def __repr__(self) -> str:
        return text(self)

    def _repr_html_(self) -> str:
        return html(self)
