"""The efficiencies at each size that is offered, since a smaller antenna that meets a band also loses more."""

import math
from typing import Any

from qopt.bounds.minimum import result_of
from qopt.bounds.shape_bound import ShapeBound, bound_of_shape
from qopt.bounds.skin_depth import thin_metal_warnings
from qopt.errors import QoptError
from qopt.formulas.matching import MATCHINGS
from qopt.inputs.options import Question
from qopt.messages import progress
from qopt.studies.band.efficiency import highest_efficiencies
from qopt.studies.band.results import Coverage, offered_scale
from qopt.studies.band.scaling import OFFERED_DIGITS, Posed, Scaling


def nearest_solved(answer: Coverage, solved: dict[float, dict[str, Any]]) -> dict[Any, Any]:
    """The `smallest_efficiencies` of an answer, from those at the scales of its search."""
    scales = {matching: offered_scale(answer, matching) for matching in MATCHINGS}
    return {
        matching: solved[min(solved, key=lambda known: abs(math.log(known / scale)))] if scale else None
        for matching, scale in scales.items()
    }


def efficiencies_offered(answer: Coverage, scaling: Scaling, on_metal: Posed) -> tuple[dict[Any, Any], list[str]]:
    """The `smallest_efficiencies` of an answer, and warnings.

    Each size is solved anew and not interpolated, since the current of lowest Q can change its kind between two.
    """
    scales = {matching: offered_scale(answer, matching) for matching in MATCHINGS}
    found, warnings, too_thin = {}, [], list[str]()
    for scale in sorted(set(filter(None, scales.values()))):
        try:
            with progress.stage(f"Efficiency at the scale {scale:.3g}"):
                found[scale], thin = _at(scale, answer, scaling, on_metal)
            if not too_thin:  # The smallest size is the worst.
                too_thin = [f"{text} (at the scale {scale:.3g})" for text in thin if text not in answer.warnings]
        except QoptError as error:
            warnings.append(f"The efficiency at the scale {scale:.3g} is unknown. {error}")
    return {matching: found.get(scale) if scale else None for matching, scale in scales.items()}, warnings + too_thin


def _at(scale: float, answer: Coverage, scaling: Scaling, on_metal: Posed) -> tuple[dict[str, Any], list[str]]:
    """The efficiencies, and warnings if the metal shrinks with the shape until it is too thin."""
    assert answer.component_q is not None
    scene, question, hertz = scaling.asked_at(on_metal, answer.frequency, scale, OFFERED_DIGITS)
    bound = bound_of_shape(scene, question, None, hertz, scaling.unit)
    thin = thin_metal_warnings(on_metal[0], bound.mesh, answer.frequency, scale * bound.size.metres_per_unit)
    return efficiencies_at(scale, bound, question, answer.component_q), thin if scaling.scaled == "shape" else []


def efficiencies_at(scale: float, bound: ShapeBound, question: Question, component_q: float) -> dict[str, Any]:
    lowest = result_of(bound, question)
    highest, _ = highest_efficiencies(bound, component_q)
    return entry(scale, float(lowest.q), highest | {"efficiency_lowest_q": lowest.efficiency})


def entry(scale: float, q: float, efficiencies: dict[str, Any]) -> dict[str, Any]:
    """One of `smallest_efficiencies`."""
    names = "lowest_q", "self_resonant", "with_components", "tuned", "errors"
    return {"scale": scale, "q": q} | {f"efficiency_{name}": efficiencies.get(f"efficiency_{name}") for name in names}
