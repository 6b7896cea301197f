"""The lowest radiation Q of any antenna inside a given shape, its currents, and its shape gradient.

Names are imported when first used, so that importing the package is quick and changes no global state.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qopt.errors import ConvergenceError, FileError, InputError, MeshError, NoBoundError, QoptError, TooLargeError
from qopt.version import __version__

if TYPE_CHECKING:
    from qopt import shapes
    from qopt.bounds.gradient import q_bound
    from qopt.bounds.minimum import maximum_gain_over_q, minimum_q
    from qopt.bounds.modes import Mode, Modes, ThreeStep, characteristic_modes, three_step
    from qopt.bounds.results import GainResult, Result, chu_q, dual_mode_q, fractional_bandwidth
    from qopt.bounds.static import Polarizability, polarizability, quasi_static_q
    from qopt.energy.currents import Currents
    from qopt.energy.operators import Energies, Operators, assemble
    from qopt.files.load import load
    from qopt.geometry.surface import Surface

_HOMES = {
    "bounds.gradient": ["q_bound"],
    "bounds.minimum": ["maximum_gain_over_q", "minimum_q"],
    "bounds.modes": ["Mode", "Modes", "ThreeStep", "characteristic_modes", "three_step"],
    "bounds.results": ["GainResult", "Result", "chu_q", "dual_mode_q", "fractional_bandwidth"],
    "bounds.static": ["Polarizability", "polarizability", "quasi_static_q"],
    "energy.currents": ["Currents"],
    "energy.operators": ["Energies", "Operators", "assemble"],
    "files.load": ["load"],
    "geometry.surface": ["Surface"],
}

__all__ = []


def __getattr__(name: str) -> Any:
    if name == "shapes":
        return import_module("qopt.shapes")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"qopt.{home}"), name)
    raise AttributeError(f"module 'qopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
