"""Q and bandwidth of a sweep, beside Chu's bounds."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.formulas.closed_forms import fractional_bandwidth
from qopt.inputs import checks
from qopt.inputs.units import format_frequency
from qopt.messages import display
from qopt.plotting.charts import CHU_LINES, abscissa, logarithmic, require_variables
from qopt.plotting.figures import label, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_MOST_NAMED = 12


def described(coordinate: Any) -> str:
    """A coordinate of one value, as in "length = 2 mm"."""
    value, unit = coordinate.item(), coordinate.attrs.get("units", "1")
    if unit == "Hz":
        return format_frequency(value)
    return f"{coordinate.name} = {value if isinstance(value, str) else f'{value:.6g}'}" + (
        "" if unit == "1" else f" {unit}"
    )


def _draw(axes: Any, curves: dict[str, "Dataset"], x: str, convert: Any) -> None:
    from matplotlib import colormaps

    first = next(iter(curves.values()))
    along = abscissa(axes, first[x])
    colors = (
        colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
        if len(curves) > 6
        else [f"C{i}" for i in range(len(curves))]
    )
    named = np.linspace(0, len(curves) - 1, _MOST_NAMED).round()
    one_ka = all(np.allclose(curve["q_chu"], first["q_chu"], equal_nan=True) for curve in curves.values())
    for index, (name, curve) in enumerate(curves.items()):
        style = {"marker": "o", "markersize": 3.5, "linestyle": "" if along.dtype.kind == "U" else "-"}
        axes.plot(
            along,
            convert(curve["q"].values),
            color=colors[index],
            label=label(name) if index in named else None,
            **style,
        )
    # A failed point may lie at an absurd size, where Chu's bound would set the scale.
    solved = np.any([curve["status"].values == "ok" for curve in curves.values()], axis=0)
    for key, (name, dashes) in CHU_LINES.items():
        for color, curve in zip(colors, [first] if one_ka else curves.values(), strict=False):
            values = convert(np.where(solved, curve[key].values, np.nan))
            axes.plot(
                along,
                values,
                dashes,
                color="0.3" if one_ka else color,
                linewidth=1,
                marker="_" if solved.sum() == 1 else "",
            )
        axes.plot([], [], dashes, color="0.3", linewidth=1, label=name)
    failed = np.any([curve["status"].values != "ok" for curve in curves.values()], axis=0)
    if failed.any():
        axes.plot(
            along[failed],
            np.full(failed.sum(), 0.03),
            "x",
            color="C3",
            transform=axes.get_xaxis_transform(),
            label="failed",
        )


@display.figure.register("sweep")
def plot_sweep(dataset: "Dataset", *, x: str | None = None) -> "Figure":
    """Q and bandwidth beside Chu's bounds.

    Args:
        dataset: Of `sweep`, or a selection from one.
        x: The dimension along the horizontal axis; by default the longest. The others give one curve each.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: The dataset is not that of a sweep, or has no dimension `x`.

    Example:
        >>> data = qopt.sweep(qopt.shapes.sphere(), ka=[0.4, 0.5], progress=False)
        >>> qopt.plot_sweep(data).savefig("sweep.png")
    """
    require_variables(dataset, {"q", "q_chu", "q_eq20", "status", "ka"}, "qopt.sweep")
    data = dataset if dataset.dims else dataset.expand_dims("ka")
    dims = [str(name) for name in data["q"].dims]
    x = max(reversed(dims), key=data.sizes.__getitem__) if x is None else x
    checks.one_of("x", x, dims)
    data = data.sortby(x) if data[x].dtype.kind in "iuf" else data
    others = [name for name in dims if name != x]
    curves = {}
    for index in np.ndindex(*(data.sizes[name] for name in others)):
        curve = data.isel(dict(zip(others, index, strict=True)))
        curves[", ".join(described(curve[name]) for name in others) or "minimum Q"] = curve

    figure = new_figure(10.5, 4)
    left, right = figure.subplots(1, 2)
    _draw(left, curves, x, lambda q: q)
    _draw(right, curves, x, lambda q: 100 * fractional_bandwidth(q))
    logarithmic(left, "minimum Q")
    logarithmic(right, "bandwidth at VSWR 2 (%)\nof one matched resonance")
    figure.legend(*left.get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize=9)
    held = [described(value) for name, value in data.coords.items() if not value.ndim and name != "enclosing_radius"]
    figure.suptitle(label(", ".join([data.attrs.get("shape", "sweep"), *held])))
    return figure
