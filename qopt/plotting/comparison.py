"""An antenna's Q over its bound, and their ratio."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.messages import display
from qopt.plotting.charts import CHU_LINES, abscissa, logarithmic, require_variables
from qopt.plotting.figures import label, new_figure
from qopt.plotting.matching import chain, gaps_in, reflection_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


@display.figure.register("comparison")
def plot_comparison(dataset: "Dataset") -> "Figure":
    """An antenna's Q with two standard errors if those are known, the bounds, the ratio, and any match.

    Args:
        dataset: Of `compare_antenna`.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: The dataset is not that of a comparison.

    Example:
        >>> f = np.linspace(0.95e9, 1.05e9, 41)
        >>> z = 10 + 400j * (f / 1e9 - 1e9 / f)  # a series resonance with Q = 40
        >>> data = qopt.compare_antenna((f, z), qopt.shapes.sphere(20), unit="mm", progress=False)
        >>> qopt.plot_comparison(data).savefig("comparison.png")
    """
    require_variables(dataset, {"q", "q_bound", "ratio", "frequency"}, "qopt.compare_antenna")
    antenna = "antenna (error unknown)" if dataset["error_estimate"].isnull().any() else "antenna"
    as_meshed = "bound_error" in dataset and dataset["bound_error"].isnull().any()
    dataset = _with_gaps(dataset)
    has_match = "matched_s11_db" in dataset
    figure = new_figure(10.5, 7.5 if has_match else 4)
    panels = figure.subplots(1 + has_match, 2, squeeze=False)
    left, right = panels[0]
    if has_match:
        _match(panels[1, 0], panels[1, 1], dataset)
    x, efficiency = abscissa(left, dataset["frequency"]), dataset.attrs.get("efficiency", 1)
    abscissa(right, dataset["frequency"])
    spread, below = 1 + 2 * dataset["error_estimate"].values, dataset["below_bound"].values
    for axes, values in ((left, dataset["q"].values), (right, dataset["ratio"].values)):
        axes.fill_between(x, values / spread, values * spread, color="C1", alpha=0.25, linewidth=0)
        axes.plot(x, values, color="C1", marker="." if len(x) < 30 else "", label=antenna, zorder=3)
        if below.any():
            axes.plot(x[below], values[below], ".", color="C3", markersize=4, label="below the bound", zorder=4)
    bound = dataset["q_bound"].values
    left.plot(
        x,
        bound,
        "o-",
        color="C0",
        markersize=3.5,
        markevery=np.flatnonzero(dataset["solved"].values).tolist(),
        label="bound on this mesh" if as_meshed else "bound of the shape",
    )
    if efficiency < 1:
        left.plot(
            x, efficiency * bound, "-.", color="C0", linewidth=1, label=f"bound × {100 * efficiency:.3g}% efficiency"
        )
    for key, (name, dashes) in CHU_LINES.items():
        left.plot(x, dataset[key].values, dashes, color="0.3", linewidth=1, label=name)
    right.plot(x, np.ones(len(x)), "-." if efficiency < 1 else "-", color="C0", linewidth=1)
    logarithmic(left, "Q")
    logarithmic(right, "Q / bound" if efficiency == 1 else "Q / (bound × efficiency)")
    figure.legend(*left.get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize=9)
    figure.suptitle(
        label(f"{dataset.attrs.get('measurement', 'antenna')} in {dataset.attrs.get('shape', 'its shape')}")
    )
    return figure


def _with_gaps(dataset: "Dataset") -> "Dataset":
    """With a point that has no values between any two bands."""
    frequency = dataset["frequency"].values
    gaps = gaps_in(frequency)
    with_gaps = np.insert(frequency, gaps, (frequency[gaps - 1] + frequency[gaps]) / 2)
    return dataset.reindex(frequency=with_gaps, fill_value={"solved": False, "below_bound": False})


def _match(levels: Any, totals: Any, dataset: "Dataset") -> None:
    """S11 and the total efficiency, with the network and without it."""
    x, marker = abscissa(levels, dataset["frequency"]), "." if dataset.sizes["frequency"] < 30 else ""
    abscissa(totals, dataset["frequency"])
    for name, colour, s11, total in (
        ("unmatched", "C1", "s11_db", "unmatched_total_efficiency"),
        ("with the match", "C2", "matched_s11_db", "total_efficiency"),
    ):
        levels.plot(x, dataset[s11].values, color=colour, marker=marker, label=name)
        totals.plot(x, 100 * dataset[total].values, color=colour, marker=marker)
    reflection_axes(levels)
    levels.legend(frameon=False, fontsize=9)
    levels.set_title(label(chain(json.loads(dataset.attrs["match"]))), size=9, loc="left")
    totals.set(ylabel="total efficiency (%)", ylim=(0, 103))
    totals.grid(alpha=0.25, linewidth=0.5)
