"""From the lowest Q of a shape to the answer for a band."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

from qopt.bounds.minimum import result_of
from qopt.bounds.report import SMALL_KA
from qopt.bounds.results import Result
from qopt.bounds.shape_bound import ShapeBound, bound_of_shape
from qopt.errors import InputError, NoBoundError, QoptError
from qopt.formulas.matching import MATCHING_NAMES, MATCHINGS, Matching, best_return_loss, highest_bq, model_error
from qopt.geometry.surface import Surface
from qopt.inputs.checks import positive
from qopt.inputs.options import ALL, LOSS, OF_SCENE
from qopt.inputs.signatures import accepts
from qopt.messages.text import Note
from qopt.runtime.tracing import float64
from qopt.scene.options import scene_of
from qopt.scene.posing import is_lossy, posed, without_loss
from qopt.scene.scene import Scene
from qopt.studies.band.clearance import ClearanceScaling
from qopt.studies.band.efficiency import DEFAULT_COMPONENT_Q, highest_efficiencies
from qopt.studies.band.offers import efficiencies_at, efficiencies_offered, entry, nearest_solved
from qopt.studies.band.request import DB_PER_NEPER, bands_from, target_from
from qopt.studies.band.results import BandStudy, Coverage, band_name
from qopt.studies.band.scaling import Posed, Scaling
from qopt.studies.band.search import ScaleSearch, Solve

_ROUGH, _POOR = 0.05, 0.25
"""The errors of the model of one resonance from which it is called so."""

_EACH_ALONE = (
    "Each band is judged alone, as if the antenna had no other to cover. One antenna for all of them can only do worse."
)


@accepts(*ALL)
@float64()
def band(
    surface: Surface | Scene,
    band: Any,
    *,
    unit: str | None = None,
    return_loss: float | None = None,
    vswr: float | None = None,
    component_q: float | None = None,
    **options: Any,
) -> BandStudy:
    """Whether an antenna inside a surface can cover a band, and if not, what size or loss it would take.

    The antenna is taken for one resonance with the lowest Q at the band's geometric centre. It is matched alone, with
    one or two more resonators, or by any lossless network. With a `conductivity` or a `surface_resistance`, the
    radiation efficiencies are found too, at the given size and at each size that is offered.

    Args:
        surface: A shape from `load`, `shapes` or `Surface`, or a `Scene`.
        band: "824MHz:960MHz", or a pair of frequencies in Hz or as text; or a list of bands, each judged alone.
        unit: The length unit of the surface, such as "mm", unless its file states one.
        return_loss: The target over the whole band, in dB; 6 unless this or `vswr` is given.
        vswr: The target as the highest VSWR.
        component_q: The Q of a tuning coil or capacitor, for `efficiency_with_components`; 50 unless given.

    Returns:
        A `Coverage` for each band in `bands`, with its `verdict`, `q`, `best_reflection` and `smallest_scale`.
        Those of a single band are attributes of the study too.

    Raises:
        InputError: A band or the target is malformed, or the unit is missing.
        NoBoundError: The shape is too large to have a bound in any of the bands.
        QoptError: As for `minimum_q`.

    Example:
        >>> study = qopt.band(qopt.shapes.sphere(20), "824MHz:960MHz", unit="mm", vswr=2)
        >>> round(study.q, 1), study.meets_target
        (12.0, {'1': False, '2': False, '3': True, 'fano': True})
        >>> round(study.smallest_scale["2"], 2)
        1.02
    """
    bands, target = bands_from(band), target_from(return_loss, vswr)
    of_q, on_metal = _questions(surface, options)
    if on_metal is None and component_q is not None:
        raise InputError("A component Q belongs to the efficiencies. Add a conductivity or a surface resistance.")
    component_q = DEFAULT_COMPONENT_Q if component_q is None else positive("component_q", component_q)
    scaling = Scaling.of(*of_q, unit) if of_q[0].board is None else ClearanceScaling.on(*of_q, unit)

    answers, failures = [], []
    for edges in bands:
        asked = _asked(edges, target, scaling)
        try:
            answers.append(_answered(asked, scaling, on_metal, component_q))
        except NoBoundError as error:
            failures.append(error)
            answers.append(replace(asked, warnings=[str(error)]))
    if len(failures) == len(bands):
        raise failures[0]
    return BandStudy(
        shape=scaling.scene.name,
        unit=next(str(answer.bound.unit) for answer in answers if answer.bound),
        return_loss=round(DB_PER_NEPER * target, 12),
        vswr=round(1 / math.tanh(target / 2), 12),
        target_reflection=math.exp(-target),
        bands=answers,
        warnings=_warnings_of(answers),
    )


def _questions(shape: Surface | Scene, options: dict[str, Any]) -> tuple[Posed, Posed | None]:
    """That of Q, and with loss that of the efficiencies, which belong to electric currents whatever bounds Q."""
    if not is_lossy(scene_of(shape, **{name: options[name] for name in OF_SCENE if name in options})):
        return posed(shape, **options), None
    on_metal = posed(shape, **options | {"currents": "electric"})
    if options.get("currents") in ("equivalent", "magnetic"):
        shape, options = without_loss(scene_of(shape)), options | dict.fromkeys(LOSS)
    return posed(shape, **options), on_metal


def _asked(edges: tuple[float, float], target: float, scaling: Scaling) -> Coverage:
    """What is known of a band before any solve."""
    low, high = edges
    centre = math.sqrt(low) * math.sqrt(high)
    width = (high - low) / centre
    return Coverage(
        band=[low, high],
        frequency=centre,
        fractional_bandwidth=width,
        q_allowed={matching: highest_bq(target, matching) / width for matching in MATCHINGS},
        scaled=scaling.scaled,
        scaled_axes=scaling.axes,
        fixed_point=None if scaling.fixed_points is None else scaling.fixed_points.squeeze().tolist(),
    )


def _answered(asked: Coverage, scaling: Scaling, on_metal: Posed | None, component_q: float) -> Coverage:
    result, efficiencies, warnings = _solved(asked.frequency, scaling, on_metal, component_q)
    q, width, allowed = float(result.q), asked.fractional_bandwidth, asked.q_allowed
    of_model = model_error(width, q, result.ka)
    for matching, most in allowed.items():
        if abs(most / q - 1) < (result.error_estimate or 0):
            warnings.append(f"With {MATCHING_NAMES[matching]}, the margin is within the error of Q: too close to call.")
    on_board, solved = scaling.scaled == "clearance", {1.0: entry(1.0, q, efficiencies)}

    def seen(scale: float, bound: ShapeBound) -> None:
        if on_board and on_metal is not None:  # There is no time to solve the sizes that are offered anew.
            with suppress(QoptError):
                solved[scale] = efficiencies_at(scale, bound, on_metal[1], component_q)

    search = scaling.search(asked.frequency, result.ka, Solve(1.0, q, result.error_estimate), seen)
    smallest = _smallest(scaling, search, allowed)
    for matching, scale in smallest["smallest_scale"].items():
        ka = result.ka * (scale if scale and scaling.scaled == "shape" else 1)
        if scale and not (on_board and ka > SMALL_KA) and of_model < _POOR <= model_error(width, allowed[matching], ka):
            warnings.append(
                f"The smallest scale with {MATCHING_NAMES[matching]} is a hint only: it needs Q = "
                f"{allowed[matching]:.2g} at ka = {ka:.2g}, where one resonance is a poor model."
            )
    answer = replace(
        asked,
        ka=result.ka,
        q=q,
        error_estimate=result.error_estimate,
        currents=result.currents,
        best_reflection={matching: math.exp(-best_return_loss(width * q, matching)) for matching in MATCHINGS},
        meets_target={matching: q <= most for matching, most in allowed.items()},
        # Loss lowers the Q that sets the bandwidth to Q times the efficiency.
        efficiency_given_up={matching: max(0.0, 1 - most / q) for matching, most in allowed.items()},
        model_error=of_model,
        model_trust=_trust(of_model, on_board and result.ka > SMALL_KA),
        warnings=warnings,
        bound=result,
        **efficiencies,
        **smallest,
    )
    if on_metal is None:
        return answer
    if on_board:
        return replace(answer, smallest_efficiencies=nearest_solved(answer, solved))
    offered, about_them = efficiencies_offered(answer, scaling, on_metal)
    return replace(answer, smallest_efficiencies=offered, warnings=warnings + about_them)


def _trust(of_model: float, is_large: bool) -> Literal["good", "rough", "poor"]:
    return "poor" if is_large or of_model >= _POOR else "rough" if of_model >= _ROUGH else "good"


def _solved(
    frequency: float, scaling: Scaling, on_metal: Posed | None, component_q: float
) -> tuple[Result, dict[str, Any], list[str]]:
    """The bound at the given size, the fields about efficiency, and warnings. The matrices are given up on return."""
    bound = bound_of_shape(scaling.scene, scaling.question, None, frequency, scaling.unit)
    result = result_of(bound, scaling.question)
    warnings, of_metal = list(result.warnings), result
    if on_metal is None:
        return result, {}, warnings
    if result.currents != "electric":
        del bound
        bound = bound_of_shape(*on_metal, None, frequency, scaling.unit)
        of_metal = result_of(bound, on_metal[1])
        warnings += [text for text in of_metal.warnings if text not in warnings]
    elif scaling.question.currents == "auto" and _allows_any_material(scaling.scene):
        warnings.append(Note("With loss, Q is that of metal alone. --currents equivalent allows any material."))
    efficiencies, about_them = highest_efficiencies(bound, component_q)
    efficiencies |= {"efficiency_lowest_q": of_metal.efficiency, "component_q": component_q}
    return result, efficiencies, warnings + about_them


def _allows_any_material(scene: Scene) -> bool:
    return scene.volume is not None or (scene.surface.closed and not scene.materials)


def _smallest(scaling: Scaling, search: ScaleSearch, allowed: dict[Matching, float]) -> dict[str, Any]:
    """The fields about the smallest scale."""
    found = dict(zip(allowed, search.scales_for(list(allowed.values())), strict=True))
    boxes = None
    if scaling.fixed_points is not None:
        boxes = {key: scaling.offered_at(one.scale) if one.scale else None for key, one in found.items()}
    return {
        "smallest_scale": {key: one.scale for key, one in found.items()},
        "smallest_scale_error": {key: one.error for key, one in found.items()},
        "smallest_antenna": boxes,
        "no_scale_reason": {key: one.reason for key, one in found.items()},
        "solves": [solve._asdict() for solve in sorted(search.solves)],
    }


def _warnings_of(answers: list[Coverage]) -> list[str]:
    """Each warning once, with the name of its band unless all share it."""
    warnings: list[str] = [Note(_EACH_ALONE)] * (len(answers) > 1)
    for answer in answers:
        for text in answer.warnings:
            shared = all(text in other.warnings for other in answers if other.bound)
            warnings.append(text if shared else type(text)(f"{text} ({band_name(answer)})"))
    return list(dict.fromkeys(warnings))
