"""The answer for a band, in words and as a table."""

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from qopt.matching import MATCHINGS, Matching
from qopt.plotting.answers import with_error
from qopt.plotting.views import html, listing, with_remarks
from qopt.text import plain
from qopt.units import format_frequency

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qopt.studies.band.results import BandStudy, Coverage

MATCHING_NAMES: dict[Matching, str] = {
    "1": "one resonator",
    "2": "two resonators",
    "3": "three resonators",
    "fano": "any network",
}

_IF_FIRST_MET_BY = {
    "1": "Yes: the best antenna here covers the band with its own resonance alone.",
    "2": "Yes, with a matching network: the best antenna here needs one resonator besides its own.",
    "3": "Only just: the best antenna here needs a matching network of two resonators besides its own.",
    "fano": "Hardly: even the best antenna here needs more than three resonators, close to the Bode-Fano limit.",
}


def band_name(answer: "Coverage") -> str:
    return " to ".join(map(format_frequency, answer.band))


def study_title(study: "BandStudy") -> str:
    return f"{study.shape}, for a return loss of {study.return_loss:.3g} dB (VSWR {study.vswr:.3g})"


def band_title(answer: "Coverage") -> str:
    centre = format_frequency(float(f"{answer.frequency:.4g}"))
    return f"{band_name(answer)}: {100 * answer.fractional_bandwidth:.3g}% about {centre}"


def verdict(answer: "Coverage") -> str:
    if answer.meets_target is None:
        return "No verdict: there is no bound on Q in this band."
    first = next((matching for matching in MATCHINGS if answer.meets_target[matching]), None)
    if first is None:
        kind = "antenna" if answer.currents != "electric" else "antenna of metal alone"
        said = f"No: no lossless {kind} here covers the band, with any matching network."
    else:
        said = _IF_FIRST_MET_BY[first]
    said += " " + _what_it_takes(answer, "1" if first == "1" else "2")
    if answer.model_trust == "poor":
        said += " Take this as a hint only: one resonance is a poor model here."
    return said


def _what_it_takes(answer: "Coverage", matching: Matching) -> str:
    """The size, or the loss, with a network that one would build."""
    assert answer.smallest_scale and answer.efficiency_given_up and answer.no_scale_reason
    scale, loss = answer.smallest_scale[matching], answer.efficiency_given_up[matching]
    opening = f"With {MATCHING_NAMES[matching]},"
    if not loss:
        least, or_less = (_least_enough(answer, matching), " or less") if scale is None else (min(scale, 1), "")
        return f"{opening} the {answer.scaled} could shrink to {least:.3g} of its size{or_less}."
    lossy = f"{opening} it must give up {_percent(loss)} of its efficiency"
    if scale is None and math.isfinite(enough := _least_enough(answer, matching)):
        return f"{lossy}, or the {answer.scaled} must grow: {enough:.3g} times is enough."
    if scale is None:
        return f"{lossy}; no larger {answer.scaled} was found that does without."
    return f"{lossy}, or the {answer.scaled} must be {scale:.3g} times as large."


def _least_enough(answer: "Coverage", matching: Matching) -> float:
    """The smallest scale that was solved and met the target, or infinity."""
    return min((one["scale"] for one in answer.solves if one["q"] <= answer.q_allowed[matching]), default=math.inf)


def _percent(share: float) -> str:
    """With enough digits to tell it from 100%."""
    digits = max(3, 2 + math.ceil(-math.log10(max(1 - share, 1e-9))))
    return f"{100 * share:.{digits}g}%"


def _one_digit(value: float) -> str:
    return np.format_float_positional(value, 1, fractional=False, trim="-")


def band_rows(answer: "Coverage") -> list[tuple[str, str]]:
    """The verdict, and what it rests on."""
    rows = [("verdict", answer.verdict)]
    if answer.q is None:
        return rows
    q = with_error(answer.q, answer.error_estimate)
    rows.append(("minimum Q", f"{q} at ka = {answer.ka:.3g}, for {answer.currents} currents"))
    if answer.bound and answer.bound.envelope != "none":
        rows.append(("envelope", f"all figures are those of the part's {answer.bound.envelope}"))
    rows.append(("model", _about_model(answer)))
    rows += _efficiency_rows(answer)
    if answer.fixed_point is None:
        rows.append(("scaled", "the whole shape, in every direction"))
    else:
        point = ", ".join(f"{x + 0:.5g}" for x in answer.fixed_point)
        rows.append(("scaled", f"the {answer.scaled} alone, about the point ({point})"))
    reasons = answer.no_scale_reason or {}
    for reason in dict.fromkeys(filter(None, reasons.values())):
        names = [MATCHING_NAMES[matching] for matching in reasons if reasons[matching] == reason]
        rows.append(("no scale", reason if len(names) == len(reasons) else f"with {' or '.join(names)}: {reason}"))
    return rows


def _about_model(answer: "Coverage") -> str:
    assert answer.model_error and answer.ka and answer.q
    if answer.model_trust == "good":
        return f"good: one resonance gives the bandwidth to about {max(answer.model_error, 0.001):.1%}"
    cause = "Q is low" if answer.ka / answer.q > answer.model_error / 2 else "the band is wide"
    by = f"{answer.model_error:.0%}" if answer.model_error < 1 else "a factor of two or more"
    return f"{answer.model_trust}: {cause}, so the bandwidth of one resonance may be off by {by}"


def _efficiency_rows(answer: "Coverage") -> list[tuple[str, str]]:
    tunings = {
        "self_resonant": "if self-resonant",
        "with_components": f"if tuned by components of Q = {answer.component_q or 0:g}",
        "tuned": "if tuned without loss",
    }
    rows: list[tuple[str, str]] = []
    for name, how in tunings.items():
        if (value := getattr(answer, f"efficiency_{name}")) is not None:
            errors = answer.efficiency_errors
            error = f" ± {_one_digit(100 * errors[name])}%" if errors else " on this mesh,"
            rows.append(("" if rows else "efficiency", f"at most {_percent(value)}{error} {how}"))
    return rows


def band_table(answer: "Coverage") -> list[list[str]]:
    """A heading and a row for each matching; nothing if the band has no bound."""
    if not (answer.best_reflection and answer.meets_target and answer.efficiency_given_up):
        return []
    assert answer.smallest_scale and answer.smallest_scale_error
    rows = [["resonators", "best |Γ|", "return loss", "meets", "efficiency given up", "smallest scale"]]
    for matching, reflection in answer.best_reflection.items():
        scale, error = answer.smallest_scale[matching], answer.smallest_scale_error[matching]
        loss, enough = answer.efficiency_given_up[matching], _least_enough(answer, matching)
        unfound = "none" if math.isinf(enough) else f"< {enough:.3g}"
        rows.append(
            [
                "Bode-Fano" if matching == "fano" else matching,
                f"{reflection:.3g}" if reflection > 1e-5 else "< 1e-05",
                f"{abs(20 * math.log10(reflection)):.3g} dB" if reflection > 1e-5 else "> 100 dB",
                "yes" if answer.meets_target[matching] else "no",
                _percent(loss) if loss else "none",
                unfound if scale is None else f"{scale:.4g} ± {100 * (error or 0):.2g}%",
            ]
        )
    if answer.smallest_antenna and any(answer.smallest_antenna.values()):
        boxes = [answer.scaled, *(box or "" for box in answer.smallest_antenna.values())]
        rows = [[*row, box] for row, box in zip(rows, boxes, strict=True)]
    return rows


def band_text(answer: "Coverage") -> str:
    lines = listing(band_title(answer), band_rows(answer)).splitlines()
    lines = [textwrap.fill(line, 110, subsequent_indent=" " * 15) for line in lines]
    table = band_table(answer)
    widths = [max(map(len, column)) + 2 for column in zip(*table, strict=True)]
    return "\n".join([*lines, *("".join(map(str.rjust, row, widths)) for row in table)])


def study_text(study: "BandStudy") -> str:
    remarks = [f"{kind}: {plain(text)}" for kind, text in with_remarks([], study.warnings)]
    return "\n".join([plain(study_title(study)), *map(band_text, study.bands), *remarks])


def study_html(study: "BandStudy", figure: "Figure") -> str:
    parts = [html(study_title(study), [])]
    parts += [html(band_title(answer), band_rows(answer)) + html("", band_table(answer)) for answer in study.bands]
    return "".join([*parts, html("", with_remarks([], study.warnings), figure)])
