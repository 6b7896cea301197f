"""The answer for a band, in words and as a table."""

import math
import textwrap
from typing import Any

import numpy as np

from qopt.bounds.report import SMALL_KA
from qopt.formulas.matching import MATCHING_NAMES, MATCHINGS, Matching
from qopt.inputs.units import format_frequency
from qopt.messages import display
from qopt.messages.text import plain
from qopt.plotting.answers import with_error
from qopt.plotting.views import html, listing, with_remarks
from qopt.studies.band.results import BandStudy, Coverage, band_name, offered_scale

Table = list[list[str]]


TUNING_NAMES = {"self_resonant": "self-resonant", "with_components": "with components", "tuned": "lossless tuning"}

_IF_FIRST_MET_BY = {
    "1": "Yes: taken as one resonance, the best antenna here covers the band with no matching network.",
    "2": "Yes, with a matching network: taken as one resonance, the best antenna here needs one more resonator.",
    "3": "Only just: taken as one resonance, the best antenna here needs a matching network of two more resonators.",
    "fano": "Hardly: taken as one resonance, even the best antenna here needs more than three resonators, close to "
    "the Bode-Fano limit.",
}


def study_title(study: BandStudy) -> str:
    return f"{study.shape}, for a return loss of {study.return_loss:.3g} dB (VSWR {study.vswr:.3g})"


def band_title(answer: Coverage) -> str:
    centre = format_frequency(float(f"{answer.frequency:.4g}"))
    return f"{band_name(answer)}: {100 * answer.fractional_bandwidth:.3g}% about {centre}"


@display.headline.register(Coverage)
def verdict(answer: Coverage) -> str:
    if answer.meets_target is None:
        return "No verdict: there is no bound on Q in this band."
    first = next((matching for matching in MATCHINGS if answer.meets_target[matching]), None)
    if first is None:
        kind = "antenna" if answer.currents != "electric" else "antenna of metal alone"
        said = (
            f"No: taken as one resonance, no lossless {kind} here covers the band, with any matching network. "
            "That does not rule out an antenna with several close resonances."
        )
    else:
        said = _IF_FIRST_MET_BY[first]
    said += " " + _what_it_takes(answer, "1" if first == "1" else "2")
    if answer.model_trust == "poor":
        said += " Take this as a hint only: one resonance is a poor model here."
    return said


def _what_it_takes(answer: Coverage, matching: Matching) -> str:
    """The size, or the loss, with a network that one would build."""
    assert answer.smallest_scale and answer.efficiency_given_up
    scale, loss = offered_scale(answer, matching), answer.efficiency_given_up[matching]
    is_smallest = answer.smallest_scale[matching] is not None
    opening = f"With {MATCHING_NAMES[matching]},"
    lossy = f"{opening} it must lose at least {_percent(loss)} of the accepted power"
    if scale is None:
        return f"{lossy}; no larger {answer.scaled} was found that does without."
    if not loss:
        or_less = "" if is_smallest else " or less"
        size = f"{opening} the {answer.scaled} could shrink to {min(scale, 1):.3g} of its size{or_less}."
    elif is_smallest:
        size = f"{lossy}, or the {answer.scaled} must be {scale:.3g} times as large."
    else:
        size = f"{lossy}, or the {answer.scaled} must grow: {scale:.3g} times is enough."
    return size + _what_it_costs(answer, matching)


def _what_it_costs(answer: Coverage, matching: Matching) -> str:
    """The efficiency at the size that is offered, as a further sentence."""
    if answer.smallest_efficiencies is None or answer.efficiency_lowest_q is None:
        return ""
    there = answer.smallest_efficiencies[matching]
    if there is None:
        return " The efficiency at that size is unknown."
    where = "that size" if there["scale"] == offered_scale(answer, matching) else f"the scale {there['scale']:.3g}"
    if where != "that size" and there["scale"] == 1:
        return ""
    return (
        f" At {where} the {_lowest_current(answer)} is "
        f"{_percent(there['efficiency_lowest_q'])} efficient, against {_percent(answer.efficiency_lowest_q)} as given."
    )


def _lowest_current(answer: Coverage) -> str:
    return "current of lowest Q" + ("" if answer.currents == "electric" else " on metal")


def _percent(share: float) -> str:
    """With enough digits to tell it from 100%."""
    digits = max(3, 2 + math.ceil(-math.log10(max(1 - share, 1e-9))))
    return f"{100 * share:.{digits}g}%"


def _one_digit(value: float) -> str:
    return np.format_float_positional(value, 1, fractional=False, trim="-")


def band_rows(answer: Coverage) -> list[tuple[str, str]]:
    """The verdict, and what it rests on."""
    rows = [("verdict", answer.verdict)]
    if answer.q is None:
        return rows
    q = with_error(answer.q, answer.error_estimate)
    rows.append(("minimum Q", f"{q} at ka = {answer.ka:.3g}, for {answer.currents} currents"))
    if answer.bound and answer.scaled == "clearance":
        rows.append(("antenna", str(answer.bound.antenna)))
    if answer.bound and answer.bound.envelope != "none":
        rows.append(("envelope", f"all figures are those of the part's {answer.bound.envelope}"))
    rows.append(("model", _about_model(answer)))
    rows += _efficiency_rows(answer)
    if answer.fixed_point is None:
        rows.append(("scaled", "the whole shape, in every direction"))
    elif answer.scaled == "clearance":
        places = " and ".join(f"({x:.5g}, {y:.5g})" for x, y, _ in np.reshape(answer.fixed_point, (-1, 3)))
        along = " and ".join(answer.scaled_axes)
        rows.append(("scaled", f"the clearance alone, in {along} from {places}; ground fills what it gives up"))
    else:
        points = [", ".join(f"{x + 0:.5g}" for x in point) for point in np.reshape(answer.fixed_point, (-1, 3))]
        about = f"the point{'s' * (len(points) > 1)} ({') and ('.join(points)})"
        rows.append(("scaled", f"the {answer.scaled} alone, about {about}"))
    reasons = answer.no_scale_reason or {}
    for reason in dict.fromkeys(filter(None, reasons.values())):
        names = [MATCHING_NAMES[matching] for matching in reasons if reasons[matching] == reason]
        rows.append(("no scale", reason if len(names) == len(reasons) else f"with {' or '.join(names)}: {reason}"))
    return rows


def _about_model(answer: Coverage) -> str:
    assert answer.model_error and answer.ka and answer.q
    if answer.model_trust == "good":
        return f"good: one resonance gives the bandwidth to about {max(answer.model_error, 0.001):.1%}"
    if answer.scaled == "clearance" and answer.ka > SMALL_KA:
        return "poor: the board is not electrically small, so it may have several resonances"
    cause = "Q is low" if answer.ka / answer.q > answer.model_error / 2 else "the band is wide"
    by = f"{answer.model_error:.0%}" if answer.model_error < 1 else "a factor of two or more"
    return f"{answer.model_trust}: {cause}, so the bandwidth of one resonance may be off by {by}"


def _efficiency_rows(answer: Coverage) -> list[tuple[str, str]]:
    if answer.efficiency_lowest_q is None:
        return [("efficiency", "unknown without a --conductivity. All sizes are lossless; a smaller one loses more")]
    lowest = f"{_percent(answer.efficiency_lowest_q)} on this mesh for the {_lowest_current(answer)}"
    rows = [
        ("efficiency", f"at the given size, {lowest}, tuned without loss"),
        ("", "a current of higher Q, which may not cover the band, reaches"),
    ]
    tunings = {
        "self_resonant": "if self-resonant",
        "with_components": f"if tuned by components of Q = {answer.component_q or 0:g}",
        "tuned": "if tuned without loss",
    }
    for name, how in tunings.items():
        if (value := getattr(answer, f"efficiency_{name}")) is not None:
            errors = answer.efficiency_errors
            error = f" ± {_one_digit(100 * errors[name])}%" if errors else " on this mesh,"
            rows.append(("", f"  at most {_percent(value)}{error} {how}"))
    if not answer.surface_resistance:
        rows.append(("", "these leave out the loss in the metal, for which a --conductivity is needed"))
    return rows


def band_tables(answer: Coverage) -> list[tuple[str, Table]]:
    """Titled tables, each with a heading and a row for each matching; none if the band has no bound."""
    if answer.q is None:
        return []
    tables = [("At the given size, without loss", _match_table(answer))]
    if any(offered_scale(answer, matching) for matching in MATCHINGS):
        tables.append(("The smallest size that meets the target without loss", _size_table(answer)))
    if any((answer.smallest_efficiencies or {}).values()):
        size = "the nearest size that was solved" if answer.scaled == "clearance" else "that size"
        tables.append((f"The highest efficiency at {size}, whatever the Q", _highest_table(answer)))
    return tables


def _row_name(matching: Matching) -> str:
    return "Bode-Fano" if matching == "fano" else matching


def _match_table(answer: Coverage) -> Table:
    assert answer.best_reflection and answer.meets_target and answer.efficiency_given_up
    rows = [["resonators", "best |Γ|", "return loss", "meets", "loss needed to meet it"]]
    for matching, reflection in answer.best_reflection.items():
        rows.append(
            [
                _row_name(matching),
                f"{reflection:.3g}" if reflection > 1e-5 else "< 1e-05",
                f"{abs(20 * math.log10(reflection)):.3g} dB" if reflection > 1e-5 else "> 100 dB",
                "yes" if answer.meets_target[matching] else "no",
                _percent(answer.efficiency_given_up[matching]),
            ]
        )
    return rows


def _size_table(answer: Coverage) -> Table:
    columns = [["resonators", *map(_row_name, MATCHINGS)]]
    columns.append(["smallest scale", *(_scale_cell(answer, matching) for matching in MATCHINGS)])
    if answer.smallest_antenna and any(answer.smallest_antenna.values()):
        columns.append([answer.scaled, *(box or "" for box in answer.smallest_antenna.values())])
    if answer.smallest_efficiencies is not None:
        if answer.currents != "electric":
            # Metal alone has a higher Q than the size was found for, so the efficiency is not that of the same antenna.
            sizes = answer.smallest_efficiencies.values()
            columns.append(["lowest Q of metal", *(f"{there['q']:.3g}" if there else "" for there in sizes)])
        columns.append(["efficiency at lowest Q", *(_lowest_cell(answer, matching) for matching in MATCHINGS)])
    return [list(row) for row in zip(*columns, strict=True)]


def _scale_cell(answer: Coverage, matching: Matching) -> str:
    assert answer.smallest_scale and answer.smallest_scale_error
    scale, error = offered_scale(answer, matching), answer.smallest_scale_error[matching]
    if scale is None:
        return "none"
    if answer.smallest_scale[matching] is None:
        return f"< {scale:.3g}"
    digits = 3 if answer.scaled == "clearance" else 4
    return f"{scale:.4g} on this mesh" if error is None else f"{scale:.{digits}g} ± {100 * error:.2g}%"


def _lowest_cell(answer: Coverage, matching: Matching) -> str:
    assert answer.smallest_scale and answer.smallest_efficiencies
    there = answer.smallest_efficiencies[matching]
    if there is None:
        return "unknown" if offered_scale(answer, matching) else ""
    where = "" if answer.smallest_scale[matching] == there["scale"] else f" at {there['scale']:.3g}"
    return _percent(there["efficiency_lowest_q"]) + where


def _highest_table(answer: Coverage) -> Table:
    rows = [["resonators", "scale", *TUNING_NAMES.values()]]
    for matching, there in (answer.smallest_efficiencies or {}).items():
        if there is not None:
            cells = [_highest_cell(there, tuning) for tuning in TUNING_NAMES]
            rows.append([_row_name(matching), f"{there['scale']:.4g}", *cells])
    return rows


def _highest_cell(there: dict[str, Any], tuning: str) -> str:
    value, errors = there[f"efficiency_{tuning}"], there["efficiency_errors"]
    if value is None:
        return "none on this mesh"
    return _percent(value) + (f" ± {_one_digit(100 * errors[tuning])}%" if errors else " on this mesh")


@display.text.register(Coverage)
def band_text(answer: Coverage) -> str:
    lines = listing(band_title(answer), band_rows(answer)).splitlines()
    lines = [textwrap.fill(line, 110, subsequent_indent=" " * 15) for line in lines]
    for title, table in band_tables(answer):
        widths = [max(map(len, column)) + 2 for column in zip(*table, strict=True)]
        lines += [title, *("".join(map(str.rjust, row, widths)) for row in table)]
    return "\n".join(lines)


@display.text.register(BandStudy)
def study_text(study: BandStudy) -> str:
    remarks = [f"{kind}: {plain(text)}" for kind, text in with_remarks([], study.warnings)]
    return "\n".join([plain(study_title(study)), *map(band_text, study.bands), *remarks])


@display.html.register(BandStudy)
def study_html(study: BandStudy) -> str:
    parts = [html(study_title(study), [])]
    for answer in study.bands:
        parts.append(html(band_title(answer), band_rows(answer)))
        parts += [html(title, table) for title, table in band_tables(answer)]
    return "".join([*parts, html("", with_remarks([], study.warnings), study.plot())])
