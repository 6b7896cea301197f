"""The plot of the answer for a band."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.formulas.matching import MATCHING_NAMES, MATCHINGS, best_return_loss
from qopt.messages import display
from qopt.plotting.band import TUNING_NAMES, band_title, study_title
from qopt.plotting.figures import label, new_figure
from qopt.studies.band.results import BandStudy, Coverage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@display.figure.register(BandStudy)
def band_figure(study: BandStudy) -> "Figure":
    answers = [answer for answer in study.bands if answer.q is not None]
    is_lossy = answers[0].smallest_efficiencies is not None
    panels = 3 if is_lossy else 2
    figure = new_figure(5.25 * panels, 0.6 + 3.6 * len(answers))
    rows = figure.subplots(len(answers), panels, squeeze=False)
    for row, answer in zip(rows, answers, strict=True):
        _draw_matches(row[0], answer, study.return_loss)
        _draw_scales(row[1], answer)
        if is_lossy:
            _draw_efficiencies(row[2], answer)
    figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(label(study_title(study)))
    return figure


def _draw_matches(axes: Any, answer: Coverage, target: float) -> None:
    """The best return loss over a band of any width. A matching meets the target if its curve passes above the star."""
    assert answer.q is not None
    width = answer.fractional_bandwidth
    reached = [width * most / answer.q for most in answer.q_allowed.values()]
    widths = np.geomspace(min(width, *reached) / 2, max(width, *reached) * 2, 80)
    for number, matching in enumerate(MATCHINGS):
        decibels = [20 / np.log(10) * best_return_loss(b * answer.q, matching) for b in widths]
        name = MATCHING_NAMES[matching] + " (Bode-Fano)" * (matching == "fano")
        axes.plot(100 * widths, decibels, color=f"C{number}", label=name)
    axes.axhline(target, color="0.3", linewidth=0.8, linestyle=":")
    axes.axvline(100 * width, color="0.3", linewidth=0.8, linestyle=":")
    axes.plot(100 * width, target, "*", color="k", markersize=12, label="the band and its target")
    axes.set(xscale="log", xlabel="bandwidth (%)", ylabel="best return loss over the band (dB)", ylim=(0, 3 * target))
    axes.set_title(band_title(answer), size=10)
    _plain_ticks(axes.xaxis)
    axes.grid(alpha=0.3)


def _draw_scales(axes: Any, answer: Coverage) -> None:
    """The bounds that were solved, and the Q that each matching allows."""
    assert answer.smallest_scale is not None
    axes.plot(*([solve[key] for solve in answer.solves] for key in ("scale", "q")), ".-", color="k", label="solved")
    axes.plot(1, answer.q, "s", color="k", label="as given")
    for number, (matching, most) in enumerate(answer.q_allowed.items()):
        axes.axhline(most, color=f"C{number}", linewidth=1)
        if scale := answer.smallest_scale[matching]:
            axes.plot(scale, most, "o", color=f"C{number}", markersize=9, fillstyle="none")
    axes.set(xscale="log", yscale="log", xlabel=f"scale of the {answer.scaled}", ylabel="minimum Q")
    axes.set_title("Q against size, and the highest Q that each matching allows", size=10)
    _plain_ticks(axes.xaxis)
    _plain_ticks(axes.yaxis)
    axes.legend(fontsize=9)


def _draw_efficiencies(axes: Any, answer: Coverage) -> None:
    """The efficiencies at the given size and at each that is offered."""
    offered = answer.smallest_efficiencies or {}
    given = vars(answer) | {"scale": 1.0}
    sizes = sorted([given, *filter(None, offered.values())], key=lambda size: size["scale"])
    scales = [size["scale"] for size in sizes]

    def percent(kind: str) -> np.ndarray:
        return 100 * np.array([size[f"efficiency_{kind}"] for size in sizes], float)

    axes.plot(scales, percent("lowest_q"), ".-", color="k", label="at the lowest Q")
    for (tuning, name), dashes in zip(TUNING_NAMES.items(), (":", "-.", "--"), strict=True):
        axes.plot(scales, percent(tuning), dashes, marker=".", color="0.5", linewidth=1, label=f"highest, {name}")
    axes.plot(1, 100 * given["efficiency_lowest_q"], "s", color="k")
    for number, size in enumerate(offered.values()):
        if size is not None:
            point = size["scale"], 100 * size["efficiency_lowest_q"]
            axes.plot(*point, "o", color=f"C{number}", markersize=9, fillstyle="none")
    axes.set(xscale="log", xlabel=f"scale of the {answer.scaled}", ylabel="radiation efficiency (%)")
    axes.set_title("The efficiency of metal at each size", size=10)
    _plain_ticks(axes.xaxis)
    axes.legend(fontsize=9)


def _plain_ticks(axis: Any) -> None:
    """Plain numbers on a logarithmic axis, which may span much less than a decade."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high < 1000 * low else (1,)
    axis.set_major_locator(
        ticker.LogLocator(subs=steps) if high > 8 * low else ticker.MaxNLocator(7, steps=[1, 2, 5, 10])
    )
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())
