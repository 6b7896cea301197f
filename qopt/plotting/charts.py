"""What the plots of studies share."""

from typing import Any

import numpy as np

from qopt.errors import InputError
from qopt.inputs.units import format_frequency
from qopt.plotting.figures import label

CHU_LINES = {"q_chu": ("Chu, one mode", "--"), "q_eq20": ("Chu, two modes", ":")}


def abscissa(axes: Any, coordinate: Any) -> np.ndarray:
    """Label and scale the x axis for a coordinate of a dataset, and return its values as they are plotted."""
    values, unit = coordinate.values, coordinate.attrs.get("units", "1")
    if unit == "Hz":
        unit = format_frequency(values.max()).split()[1]
        values = values / 1e3 ** ["Hz", "kHz", "MHz", "GHz", "THz"].index(unit)
    axes.set_xlabel(label(str(coordinate.name) + ("" if unit == "1" else f" ({unit})")))
    if values.dtype.kind not in "iuf":
        return np.array([label(str(value)) for value in values])
    if 0 < 20 * values.min() < values.max():
        axes.set_xscale("log")
    return values


def logarithmic(axes: Any, name: str) -> None:
    """A logarithmic y axis with plain numbers. Call it once the curves are drawn."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

    axes.set_ylabel(name)
    axes.grid(alpha=0.25, which="both", linewidth=0.5)
    if not 0 < axes.dataLim.y1 < np.inf:
        return
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if high < 5 * low:
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.yaxis.set_minor_locator(NullLocator())
    elif high < 1000 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def require_variables(dataset: Any, names: set[str], source: str) -> None:
    if not names <= set(getattr(dataset, "variables", ())):
        raise InputError(f"Expected the dataset that {source} returns. To read a saved one, use xarray.load_dataset.")
