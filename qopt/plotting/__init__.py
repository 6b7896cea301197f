"""Every figure, table of text and HTML view. Matplotlib is imported only when a picture is made."""

from collections.abc import Iterable
from importlib import import_module

_MODULES = {
    "Answer": "answers",
    "Antenna": "antenna",
    "BandStudy": "band_figure",
    "Coverage": "band",
    "Modes": "modes",
    "OptimizedCurrents": "optimized",
    "Scene": "scene",
    "Sensitivity": "sensitivity",
    "ShapeStudy": "shape_study",
    "Surface": "surface",
    "TradeOff": "loss",
    "comparison": "comparison",
    "sweep": "sweep",
}
"""Which module shows each kind of result. Each imports its own study, so a command loads no other."""


def load(kinds: Iterable[type | str]) -> None:
    """Register with `qopt.messages.display` the functions that show these kinds."""
    for name in _MODULES.keys() & {kind if isinstance(kind, str) else kind.__name__ for kind in kinds}:
        import_module(f"{__name__}.{_MODULES[name]}")
