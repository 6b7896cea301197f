"""The lowest radiation Q of any antenna inside a given shape, its currents, and its shape gradient.

Names are imported when first used, so that importing the package is quick and changes no global state.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qopt.errors import (
    ConvergenceError,
    FileError,
    InputError,
    MeshError,
    NoBoundError,
    QoptError,
    TooLargeError,
)
from qopt.runtime import sources as _sources
from qopt.version import __version__

if TYPE_CHECKING:
    from qopt import parts, shapes
    from qopt.bounds.custom import OptimizedCurrents, optimize_currents
    from qopt.bounds.gradient import q_bound
    from qopt.bounds.minimum import maximum_gain_over_q, minimum_q
    from qopt.bounds.modes import Mode, Modes, ThreeStep, characteristic_modes, three_step
    from qopt.bounds.operators import FaceBasis, Operators, assemble
    from qopt.bounds.results import GainResult, Result
    from qopt.bounds.static import Polarizability, polarizability, quasi_static_q
    from qopt.bounds.trial import TrialCurrents
    from qopt.formulas.closed_forms import chu_q, dual_mode_q, fractional_bandwidth
    from qopt.geometry.surface import Surface
    from qopt.model.currents import Currents
    from qopt.model.energies import Energies
    from qopt.output.antenna import save_antenna
    from qopt.output.store import load_result, save_result
    from qopt.plotting.comparison import plot_comparison
    from qopt.plotting.sweep import plot_sweep
    from qopt.scene.load import load
    from qopt.scene.scene import Scene
    from qopt.studies.antenna import Antenna, Response, antenna, response
    from qopt.studies.band import BandStudy, Coverage, band
    from qopt.studies.loss import TradeOff, efficiency_tradeoff
    from qopt.studies.measured import compare_antenna, impedance_q
    from qopt.studies.sensitivity import Sensitivity, sensitivity
    from qopt.studies.shape import ShapeStudy, optimize_shape
    from qopt.studies.sweep import sweep

_sources.record(__name__, __path__)

_HOMES = {
    "bounds.custom": ["OptimizedCurrents", "optimize_currents"],
    "bounds.trial": ["TrialCurrents"],
    "bounds.gradient": ["q_bound"],
    "bounds.minimum": ["maximum_gain_over_q", "minimum_q"],
    "bounds.modes": ["Mode", "Modes", "ThreeStep", "characteristic_modes", "three_step"],
    "bounds.operators": ["FaceBasis", "Operators", "assemble"],
    "bounds.results": ["GainResult", "Result"],
    "formulas.closed_forms": ["chu_q", "dual_mode_q", "fractional_bandwidth"],
    "bounds.static": ["Polarizability", "polarizability", "quasi_static_q"],
    "model.currents": ["Currents"],
    "model.energies": ["Energies"],
    "geometry.surface": ["Surface"],
    "output.antenna": ["save_antenna"],
    "output.store": ["load_result", "save_result"],
    "plotting.comparison": ["plot_comparison"],
    "plotting.sweep": ["plot_sweep"],
    "scene.load": ["load"],
    "scene.scene": ["Scene"],
    "studies.antenna": ["Antenna", "Response", "antenna", "response"],
    "studies.band": ["BandStudy", "Coverage", "band"],
    "studies.loss": ["TradeOff", "efficiency_tradeoff"],
    "studies.measured": ["compare_antenna", "impedance_q"],
    "studies.sensitivity": ["Sensitivity", "sensitivity"],
    "studies.shape": ["ShapeStudy", "optimize_shape"],
    "studies.sweep": ["sweep"],
}

__all__ = [
    "Antenna",
    "BandStudy",
    "ConvergenceError",
    "Coverage",
    "Currents",
    "Energies",
    "FaceBasis",
    "FileError",
    "GainResult",
    "InputError",
    "MeshError",
    "Mode",
    "Modes",
    "NoBoundError",
    "Operators",
    "OptimizedCurrents",
    "Polarizability",
    "QoptError",
    "Response",
    "Result",
    "Scene",
    "Sensitivity",
    "ShapeStudy",
    "Surface",
    "ThreeStep",
    "TooLargeError",
    "TradeOff",
    "TrialCurrents",
    "__version__",
    "antenna",
    "assemble",
    "band",
    "characteristic_modes",
    "chu_q",
    "compare_antenna",
    "dual_mode_q",
    "efficiency_tradeoff",
    "fractional_bandwidth",
    "impedance_q",
    "load",
    "load_result",
    "maximum_gain_over_q",
    "minimum_q",
    "optimize_currents",
    "optimize_shape",
    "parts",
    "plot_comparison",
    "plot_sweep",
    "polarizability",
    "q_bound",
    "quasi_static_q",
    "response",
    "save_antenna",
    "save_result",
    "sensitivity",
    "shapes",
    "sweep",
    "three_step",
]


def __getattr__(name: str) -> Any:
    if name in ("parts", "shapes"):
        return import_module(f"qopt.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"qopt.{home}"), name)
    raise AttributeError(f"module 'qopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
