"""A bound in words and pictures."""

from typing import TYPE_CHECKING

import numpy as np

from qopt.bounds.results import Answer, GainResult, Result
from qopt.geometry.surface import mesh_of
from qopt.inputs.units import format_frequency
from qopt.messages import display
from qopt.plotting.board_solved import currents_in
from qopt.plotting.currents import pattern_figure
from qopt.plotting.envelope import envelope_figure
from qopt.plotting.views import html, listing, with_remarks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = list[tuple[str, str]]

_CURRENTS = {"equivalent": "J and M, no field inside", "electric": "J alone", "magnetic": "M alone"}


def with_error(value: float, error: float | None) -> str:
    """A value with as many digits as its relative error warrants."""
    if error is None:
        return f"{value:.6g} on this mesh"
    digits = int(np.clip(np.ceil(-np.log10(error)) + 2, 3, 8))
    return f"{value:.{digits}g} ± {100 * error:.2g}%"


def _headline(result: Answer) -> Rows:
    if isinstance(result, GainResult):
        return [("maximum G/Q", with_error(result.gain_over_q, result.error_estimate))]
    assert isinstance(result, Result)
    hertz = ""
    if result.frequency:
        hertz = f" ({format_frequency(float(f'{result.bandwidth * result.frequency:.3g}'))})"
    to_chu = f"{result.q / result.q_chu:.3g} × Chu ({result.q_chu:.5g})"
    to_eq_20 = f"{result.q / result.q_eq20:.3g} × eq. 20, the two-mode sphere ({result.q_eq20:.5g})"
    return [
        ("minimum Q", with_error(result.q, result.error_estimate)),
        ("bandwidth", f"{100 * result.bandwidth:.3g}%{hertz} at VSWR 2 for one resonance, matched at its centre"),
        ("", "a second resonator gives 2.4 times that, and the Bode-Fano limit is 4 times"),
        ("compared", f"{to_chu}, {to_eq_20}"),
    ]


@display.rows.register(Answer)
def answer_rows(answer: Answer) -> Rows:
    rows = _headline(answer)
    if answer.envelope != "none":
        rows.append(("envelope", _about_envelope(answer)))
    rows.append(("size", _about_size(answer)))
    rows.append(("currents", f"{answer.currents} ({_CURRENTS[answer.currents]}): {answer.currents_reason}"))
    if answer.antenna:
        where = f"the volume {answer.antenna_volume}" if answer.antenna_volume else answer.antenna
        rows.append(("antenna", f"{where}; the rest is passive metal" + (" or bare" if answer.material else "")))
    if answer.material:
        rows.append(("material", answer.material))
    rows.append(("radiation", _about_radiation(answer)))
    if answer.efficiency is not None:
        rows.append(("efficiency", f"{100 * answer.efficiency:.4g}%"))
    mesh = f"{answer.unknowns:,} unknowns of order {answer.order}"
    rows.append(("energies", f"Q_e = {answer.q_e:.6g}, Q_m = {answer.q_m:.6g} on {mesh}"))
    if answer.method == "full":
        rows.append(("method", f"optax over all coefficients, in {len(answer.history) - 1} steps"))
    rows.append(("certificate", f"no current on that mesh does better by more than {max(answer.gap, 1e-12):.0e}"))
    return rows


def _envelope_name(answer: Answer) -> str:
    return "convex hull" if answer.envelope == "hull" else answer.envelope


def _about_envelope(answer: Answer) -> str:
    name, effect = _envelope_name(answer), answer.envelope_effect
    if answer.antenna:
        return f"this is the bound of the {name}, whose passive metal is not the part's"
    if answer.envelope_in_error:
        return f"solved on the part's {name}; the error includes {effect:.2%} for that"
    plain_words = f"this is the bound of the part's {name}, which the part cannot beat"
    return plain_words + (f"; its own may be up to {effect:.1%} higher" if effect and effect < 0.1 else "")


def _about_size(answer: Answer) -> str:
    parts = [f"ka = {answer.ka:.4g}", f"a = {answer.radius:.5g} {answer.unit or ''}".rstrip()]
    if answer.frequency:
        parts.append(format_frequency(answer.frequency))
    if answer.ground:
        parts.append("with the image in the ground plane")
    return ", ".join(parts)


def _about_radiation(answer: Answer) -> str:
    shares = [f"{share:.0%} {name.replace('_', ' ')}" for name, share in answer.power_shares.items() if share >= 0.005]
    toward = ", ".join(f"{round(x, 2) + 0:g}" for x in answer.direction)
    return f"{', '.join(shares)}; directivity {answer.directivity:.3g} toward ({toward})"


@display.text.register(Answer)
def _text(answer: Answer) -> str:
    return listing(answer.shape, with_remarks(answer_rows(answer), answer.warnings))


@display.html.register(Answer)
def _html(answer: Answer) -> str:
    return html(
        answer.shape, with_remarks(answer_rows(answer), answer.warnings), currents_in(answer.scene, answer.optimum)
    )


@display.figure.register(Answer)
def _figure(answer: Answer) -> "Figure":
    return currents_in(
        answer.scene, answer.optimum, f"{answer.shape}, ka = {answer.ka:.4g}: {' '.join(_headline(answer)[0])}"
    )


@display.pattern.register(Answer)
def _pattern(answer: Answer) -> "Figure":
    return pattern_figure(answer.optimum, f"{answer.shape}, ka = {answer.ka:.4g}")


@display.envelope.register(Answer)
def _envelope(answer: Answer) -> "Figure":
    assert answer.part is not None
    title = f"{answer.shape} in its {_envelope_name(answer)}"
    return envelope_figure(mesh_of(answer.part), mesh_of(answer.optimum.surface), title, answer.ground)
