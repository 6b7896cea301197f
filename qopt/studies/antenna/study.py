"""Solving a fed antenna over frequency."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from qopt import checks, progress
from qopt.boxes import region_or_box
from qopt.energy.setting import SMALLEST_KA
from qopt.errors import InputError, NoBoundError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, origin_of, unit_warnings
from qopt.materials.bodies import described, metal_border
from qopt.materials.structure import currents_from
from qopt.operators.kernels import LARGEST_KA
from qopt.options import OF_ANTENNA, Question
from qopt.refinement.domain import Domain
from qopt.refinement.envelope import outlook
from qopt.refinement.systems import surface_of
from qopt.signatures import accepts
from qopt.studies.antenna.bound import below_bound, bound_for, bound_question
from qopt.studies.antenna.meshes import Model, refined_for
from qopt.studies.antenna.result import Antenna
from qopt.studies.sweep.grid import is_many
from qopt.studies.tables import options_of
from qopt.text import NOTE
from qopt.tracing import float64
from qopt.units import format_frequency, ka_per_hertz, metres_per, parse_frequency, suggest_unit

_IMBALANCE = 0.02


@accepts(*OF_ANTENNA)
@float64()
def antenna(
    surface: Surface,
    frequency: Any,
    *,
    feed: Any,
    feed_axis: Any = None,
    unit: str | None = None,
    within: Surface | None = None,
    currents: str = "auto",
    bound: bool = True,
    **options: Any,
) -> Antenna:
    """The impedance and the Q of a fed antenna, and how near that Q comes to the bound.

    Args:
        surface: The antenna. It is all metal, but for the bodies that a material fills.
        frequency: One or several, in Hz or as "2.4GHz".
        feed: A region's tag, or a box such as "x=-1:1", across the whole width of a conductor. A uniform field
            drives it.
        feed_axis: The direction of that field: "x", "y", "z" or a vector. A box that limits one axis implies it.
        unit: The length unit of the surface, such as "mm", unless its file states one.
        within: The shape whose bound is set against the antenna. By default, the antenna's convex hull.
        currents: Of that bound, as for `minimum_q`. With a material, "electric" asks for the best pattern of metal
            on the antenna's own bodies, or on those of `within`.
        bound: Whether to compute the bound at all.

    Returns:
        The `impedance`, `q`, `q_z`, `efficiency`, `error_estimate`, `q_bound` and `ratio` at each frequency.

    Raises:
        InputError: An argument is malformed, the feed is no gap in a conductor, or the antenna is too large.
        MeshError: The bodies are of a kind that cannot be filled, or a mesh that must be kept is too coarse.
        NoBoundError: The stored energy is negative, as it can be on a large antenna.
        TooLargeError: The mesh does not fit in memory.

    Example:
        >>> strip = qopt.shapes.plate(100, 1)
        >>> dipole = qopt.antenna(strip, "1420MHz", feed="x=-1:1", unit="mm", bound=False)
        >>> round(dipole.resistance[0]), round(float(dipole.q[0]), 1)
        (72, 6.2)
    """
    if feed is None:
        raise InputError("An antenna needs a feed: a region's tag, or a box such as x=-1:1.")
    question = Question(currents="electric", antenna=region_or_box("feed", feed), **options)
    if not bound and (within is not None or currents != "auto"):
        raise InputError("A shape or a kind of currents is given for the bound, but no bound is wanted. Give either.")
    of_bound = bound_question(surface, within, currents, question)
    domain, unit = replace(outlook(surface, question).domain, fed=True), unit or origin_of(surface).unit
    frequencies, axis = _frequencies(frequency), _axis(question, feed_axis)
    ka = frequencies * ka_per_hertz(domain.radius, unit)
    assert unit is not None
    hints = unit_warnings(surface, unit) + (unit_warnings(within, unit) if within and within is not surface else [])
    hints += _checked_size(ka, domain, frequencies, unit)

    # The highest frequency asks most of the mesh.
    model = Model(domain, question, axis, metres_per(unit))
    refined = refined_for(model, frequencies[-1])
    solutions = []
    for hertz in frequencies[:-1]:
        with progress.stage(format_frequency(hertz)):
            solutions.append(model.solution(refined.mesh, hertz))
    solutions.append(refined.solution)

    responses = [solution.response for solution in solutions]
    arrays = {
        name: np.array([getattr(response, name) for response in responses])
        for name in ("impedance", "slope", "q_e", "q_m", "q_z", "efficiency")
    }
    _require_meaningful(frequencies, arrays)
    errors = None if question.as_meshed else np.array([refined.error(solution) for solution in solutions])
    warnings = [*domain.surface.warnings, *hints, *refined.warnings, *_remarks(refined.mesh, question)]
    if errors is not None and errors[-1] <= question.tolerance < errors.max() / 1.5:
        warnings.append(
            f"The mesh was made for the highest frequency, and at {format_frequency(frequencies[errors.argmax()])} "
            f"the estimated error is {errors.max():.2g}. Solve a narrower band, or give a tighter --tol."
        )
    if errors is None and (worst := max(abs(response.imbalance) for response in responses)) > _IMBALANCE:
        warnings.append(f"On this mesh the powers balance only to {worst:.0%}. Refine it, or leave out --as-meshed.")
    q_bound, bound_of, bound_error = None, None, 0.0
    if bound:
        q_bound, bound_of, bound_error, notes = bound_for(within or surface, of_bound, frequencies, ka, unit)
        warnings += notes

    shown, unknowns = surface_of(domain, refined.mesh), refined.solution.unknowns
    result = Antenna(
        frequency=frequencies,
        ka=ka,
        **arrays,
        error_estimate=errors,
        impedance_error=None if errors is None else errors * (np.abs(arrays["slope"]) + arrays["impedance"].real),
        q_bound=q_bound,
        bound_of=bound_of,
        currents=tuple(
            currents_from(unknowns, response.x, shown, model.k(hertz), model.metres_per_unit, question.ground)
            for response, hertz in zip(responses, frequencies, strict=True)
        ),
        shape=surface.name,
        feed=str(question.antenna_text),
        unit=unit,
        unknowns=len(unknowns),
        settings=json.dumps({name: options_of(question)[name] for name in OF_ANTENNA} | {"feed_axis": axis.tolist()}),
        warnings=warnings,
    )
    return replace(result, warnings=warnings + below_bound(result, bound_error))


def _frequencies(frequency: Any) -> np.ndarray:
    values = np.unique([parse_frequency(value) for value in (frequency if is_many(frequency) else [frequency])])
    if not len(values):
        raise InputError("There is no frequency. Give one or several, such as 2.4GHz.")
    return values


def _axis(question: Question, feed_axis: Any) -> np.ndarray:
    if feed_axis is not None:
        return np.array(checks.direction("feed_axis", feed_axis))
    box = np.full(6, np.inf) if isinstance(question.antenna, str) else question.antenna
    limited = np.isfinite(np.reshape(box, (3, 2))).any(axis=1)
    if limited.sum() != 1:
        raise InputError("The feed needs the direction of its field, along the current. Add a feed axis, such as x.")
    return np.array(limited, float)


def _checked_size(ka: np.ndarray, domain: Domain, frequencies: np.ndarray, unit: str) -> list[str]:
    """Raise unless the antenna is within the range of the kernels. Returns a hint if its unit is doubtful."""
    hint = suggest_unit(domain.radius, frequencies[-1], unit)
    if ka[-1] > LARGEST_KA or ka[0] < SMALLEST_KA:
        raise InputError(
            f"ka = {ka[-1] if ka[-1] > LARGEST_KA else ka[0]:.3g} is outside the range from {SMALLEST_KA:g} to "
            f"{LARGEST_KA:g} in which qopt solves antennas. {hint or 'Check the frequency and the unit.'}"
        )
    return [hint] if hint and ka[-1] < 1 else []


def _require_meaningful(frequencies: np.ndarray, arrays: dict[str, np.ndarray]) -> None:
    sound = np.isfinite(list(arrays.values())).all(axis=0) & (np.maximum(arrays["q_e"], arrays["q_m"]) > 0)
    if not sound.all():
        raise NoBoundError(
            f"At {format_frequency(frequencies[~sound][0])} the stored energy is not positive, so the antenna has no "
            "Q. The method is for small antennas: choose a lower frequency, or check the unit."
        )


def _remarks(mesh: Mesh, question: Question) -> list[str]:
    remarks = []
    has_rim = ((mesh.edges.valence == 1) | metal_border(mesh)).any()
    if has_rim and (question.conductivity or question.surface_resistance):
        remarks.append(
            "The loss at the rim of a sheet of no thickness grows slowly without limit as the mesh is refined, so "
            "the loss in the metal holds for this mesh only, and is not in the error estimate."
        )
    if text := described(mesh):
        remarks.append(f"{NOTE}The material is {text}.")
    return remarks
