"""Solving a fed antenna over frequency."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from qopt.bounds.skin_depth import thin_metal_warnings
from qopt.errors import InputError, NoBoundError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, unit_warnings
from qopt.inputs.options import OF_ANTENNA, Question
from qopt.inputs.signatures import accepts
from qopt.inputs.units import format_frequency, ka_per_hertz, metres_per, parse_frequency, suggest_unit
from qopt.messages.text import Note
from qopt.model.setting import SMALLEST_KA
from qopt.operators.kernels import LARGEST_KA
from qopt.refinement.domain import Domain, gaps_of
from qopt.refinement.envelope import fed_domain
from qopt.refinement.moving import Meshed
from qopt.refinement.singular import has_rim
from qopt.runtime.tracing import float64
from qopt.scene.boards.places import feeds_from
from qopt.scene.boards.resolved import copper_notes
from qopt.scene.labelling import described, reach_of_boxes
from qopt.scene.posing import has_lossy_metal, posed, selection_text
from qopt.scene.scene import Scene
from qopt.studies.antenna.bound import below_bound, bound_for, bound_posed, with_bound_charge
from qopt.studies.antenna.circuit import gaps_on, require_port
from qopt.studies.antenna.frequencies import over
from qopt.studies.antenna.meshes import Fed
from qopt.studies.antenna.result import Antenna
from qopt.studies.matching.request import Request
from qopt.studies.measured.overlay import Overlay
from qopt.studies.sweep.grid import is_many
from qopt.studies.tables import options_of


@accepts(*OF_ANTENNA)
@float64()
def antenna(
    surface: Surface | Scene,
    frequency: Any = None,
    *,
    feed: Any = None,
    feed_axis: Any = None,
    unit: str | None = None,
    within: Surface | Scene | None = None,
    currents: str = "auto",
    bound: bool = True,
    band: Any = None,
    match: int | None = None,
    component_q: float | None = None,
    measured: Any = None,
    **options: Any,
) -> Antenna:
    """The S-parameters, efficiency and Q of a fed antenna, and how near that Q comes to the bound.

    If it is interrupted once a frequency is solved, it returns what it has, marked as `interrupted`.

    Args:
        surface: The antenna, as a scene or as a shape, which is metal but for the bodies that a material fills.
        frequency: One or several, in Hz or as "2.4GHz". A `band` may stand for them.
        feed: A region's tag, or a box such as "x=-1:1", across the whole width of a conductor or over a gap
            between two. In a scene it may name a port, and the first one is the default. A list gives several ports.
        feed_axis: The direction of its current: "x", "y", "z" or a vector. Two terminals imply it.
        unit: The length unit of the surface, such as "mm", unless its file states one.
        within: The shape whose bound is set against the antenna. By default, the room that `antenna` or
            `antenna_volume` leaves on the chassis, or without those the antenna's convex hull.
        currents: Of that bound, as for `minimum_q`. With a material, "electric" asks for the best pattern of metal
            on the antenna's own bodies, or on those of `within`.
        bound: Whether to compute the bound at all.
        band: "2.4GHz:2.48GHz" or a pair of frequencies, or a list of bands. Frequencies are added to fill each.
        match: The most parts, up to 5, of a ladder of standard coils and capacitors at the first port. That with the
            best worst-case total efficiency over all bands is found.
        component_q: The Q of those parts; 50 unless given.
        measured: A Touchstone or CSV file, a scikit-rf Network or (frequencies in Hz, impedances), to set beside it.

    Returns:
        The `impedance`, `scattering`, `q`, `efficiency`, `total_efficiency`, `error_estimate`, `q_bound` and `ratio`
        at each frequency, with the `best_match`, the `bandwidths` and the `match`.

    Raises:
        InputError: An argument is malformed, the feed is no gap in a conductor, or the antenna is too large.
        FileError: The measurement cannot be read.
        MeshError: The bodies are of a kind that cannot be filled, or a mesh that must be kept is too coarse.
        NoBoundError: The stored energy is negative, as it can be on a large antenna.
        TooLargeError: The mesh does not fit in memory.

    Example:
        >>> strip = qopt.shapes.plate(100, 1)
        >>> dipole = qopt.antenna(strip, "1420MHz", feed="x=-1:1", unit="mm", bound=False)
        >>> round(dipole.resistance[0]), round(float(dipole.q[0]), 1)
        (72, 6.2)
    """
    request = Request.of(band, match, component_q)
    frequencies = _frequencies(frequency, request)
    overlay = None if measured is None else Overlay.of(measured, frequencies)
    _require_distinct(feed)
    scene, question = posed(surface, feed=feed, feed_axis=feed_axis, **options)
    require_port(scene)
    has_region = bool(options.get("antenna") or options.get("antenna_volume"))
    if not bound and (within is not None or currents != "auto" or (has_region and scene.board is None)):
        raise InputError(
            "A shape, a region or a kind of currents is given for the bound, but no bound is wanted. Give either."
        )
    of_bound = bound_posed(scene, within, currents) if bound else None
    domain, unit = fed_domain(scene, question), unit or scene.unit
    ka = frequencies * ka_per_hertz(domain.radius, unit)
    assert unit is not None
    of_size = _checked_size(ka, domain, frequencies, unit)
    swept = over(Fed(domain, question, metres_per(unit)).with_substrate(frequencies[-1]), frequencies)
    fed, domain = swept.fed, swept.fed.domain
    warnings = [
        *domain.surface.warnings,
        *unit_warnings(scene.surface, unit),
        *of_size,
        *([] if overlay is None else overlay.notes),
    ]
    if not bound and has_region:
        warnings.append(Note("--antenna only sets the room of the bound, so with --no-bound it has no effect."))
    if of_bound is not None and within is not None and within is not surface:
        warnings += unit_warnings(of_bound[0].surface, unit)

    asked, frequencies, ka = len(frequencies), swept.frequencies, ka[np.isin(frequencies, swept.frequencies)]
    solutions, errors, layout = swept.solutions, swept.errors, swept.solutions[-1].layout
    names = "impedance", "slope", "q_e", "q_m", "q_z", "efficiency"
    arrays: dict[str, Any] = {name: np.array([getattr(solution, name) for solution in solutions]) for name in names}
    _require_meaningful(frequencies, arrays)
    warnings += [*swept.warnings, *_remarks(domain.scene, layout.mesh)]
    warnings += domain.board.cavity_warnings(frequencies[-1]) if domain.board else []
    warnings += thin_metal_warnings(scene, layout.mesh, frequencies[0], fed.metres_per_unit)

    settings = {name: value for name, value in options_of(options).items() if name in OF_ANTENNA}
    settings |= {"substrate": "charge" if domain.board else "exact"}
    settings |= {} if question.as_meshed else {"tol": fed.tolerance}
    result = Antenna(
        frequency=frequencies,
        ka=ka,
        **arrays,
        losses={place: np.array([each.losses[place] for each in solutions]) for place in solutions[0].losses},
        scattering=np.array([solution.scattering for solution in solutions]),
        error_estimate=None if errors is None else errors + swept.ambiguity,
        impedance_error=None if errors is None else errors * (np.abs(arrays["slope"]) + arrays["impedance"].real),
        q_bound=None,
        bound_of=None,
        currents=swept.currents,
        shape=scene.name,
        feed=selection_text(scene.ports[0].where),
        ports=tuple(selection_text(port.where) for port in scene.ports),
        unit=unit,
        unknowns=layout.count,
        settings=json.dumps(settings | {"feed_axis": gaps_on(layout.mesh, domain.scene)[0].axis.tolist()}),
        warnings=warnings,
        scene=scene,
        measured=overlay,
        _meshed=Meshed(domain.scene if domain.board else scene, layout.mesh, layout.order),
    )
    if swept.interrupted:
        return _interrupted(result, f"with {len(frequencies)} of {asked} frequencies solved. Only those are kept")
    try:
        result = _matched(result, request)
        return result if of_bound is None else _with_bound(result, *of_bound, domain.board is not None)
    except KeyboardInterrupt:
        lacking = "match or bound" if match is not None and result.match is None else "bound"
        return _interrupted(result, f"once all frequencies were solved. There is no {lacking}")


def _interrupted(result: Antenna, when: str) -> Antenna:
    return replace(result, interrupted=True, warnings=[*result.warnings, f"The run was interrupted {when}."])


def _matched(result: Antenna, request: Request) -> Antenna:
    ladder, warnings = request.ladder_for(result.frequency, result.impedance, result.efficiency)
    return replace(result, _edges=request.bands, match=ladder, warnings=result.warnings + warnings)


def _with_bound(result: Antenna, holder: Scene, question: Question, by_charge: bool) -> Antenna:
    question = with_bound_charge(holder, question) if by_charge else question
    q_bound, bound_of, error, notes = bound_for(holder, question, result.frequency, result.ka, result.unit)
    result = replace(result, q_bound=q_bound, bound_of=bound_of)
    return replace(result, warnings=result.warnings + notes + below_bound(result, error))


def _frequencies(frequency: Any, request: Request) -> np.ndarray:
    given = [] if frequency is None else frequency if is_many(frequency) else [frequency]
    frequencies = request.filled(np.unique([parse_frequency(value) for value in given]))
    if not len(frequencies):
        raise InputError("There is no frequency. Give one or several, such as 2.4GHz, or a band: 2.4GHz:2.48GHz.")
    return frequencies


def _require_distinct(feed: Any) -> None:
    is_list = isinstance(feed, list | tuple) and all(isinstance(place, str) for place in feed)
    if is_list and len(feeds_from("feed", feed)) < len(feed):
        raise InputError("The same feed is given twice. Each feed is a port of its own, so give each once.")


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


def _remarks(scene: Scene, mesh: Mesh) -> list[str]:
    remarks = [
        f"The {noun} cuts the metal in {gap.places} places, which are all driven, in parallel. If one is meant, limit "
        "its box along the other axes too."
        for gap, (noun, _) in zip(gaps_on(mesh, scene), gaps_of(scene), strict=True)
        if gap.places > 1
    ]
    if len(scene.ports) > 1:
        others = ", ".join(repr(port.name) for port in scene.ports[1:])
        driven = f"For the impedance, Q and efficiency, {scene.ports[0].name!r} is driven"
        remarks.append(Note(f"{driven}, and these are closed by 50 Ω: {others}."))
    if scene.board is not None:
        remarks += copper_notes(scene)
    elif has_lossy_metal(scene) and has_rim(mesh):
        remarks.append(
            "The loss at the rim of a sheet of no thickness grows slowly without limit as the mesh is refined, so "
            "the loss in the metal holds for this mesh only, and is not in the error estimate."
        )
    is_told = (
        scene.board and len(scene.materials) == 1 and {"permittivity", "loss_tangent"} <= scene.board.placed.assumed
    )
    if (text := described(scene, mesh)) and not is_told:
        remarks += [Note(f"The material is {text}."), *reach_of_boxes(scene, mesh)]
    return remarks
