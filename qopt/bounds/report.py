"""What a result says of its optimal currents: their energies, beam, efficiency and error."""

from typing import Any

import numpy as np

from qopt.bounds.goals import beam_rows, counted_waves, dipole_rows
from qopt.bounds.shape_bound import ShapeBound
from qopt.energy.currents import Currents
from qopt.energy.reduced import SourceCurrents
from qopt.errors import NoBoundError
from qopt.geometry.joining import VOLUME
from qopt.geometry.surface import mesh_of, wrap
from qopt.materials.bodies import described, metal_border
from qopt.operators import waves
from qopt.operators.basis import gram
from qopt.options import DIPOLES, Question
from qopt.refinement.looseness import envelope_effect
from qopt.solver.optimum import Optimum
from qopt.text import NOTE

_CLOSE_ENVELOPE = 0.01
"""An envelope that changes Q by no more than this stands for its part, and the change counts as error."""


def efficiency_of(currents: Currents, resistance: float, source: SourceCurrents | None = None) -> float:
    """Radiated over accepted power of a current that radiates 1 W, on metal of a surface resistance.

    The `source` of the currents adds the loss in any bodies of material.
    """
    metal = currents.in_metal.electric
    squared = np.vdot(metal, gram(mesh_of(currents.surface), currents.order) @ metal).real
    in_bodies = (
        0 if source is None or source.in_bodies is None else source.in_bodies[0] / np.linalg.norm(source.waves) ** 2
    )
    return float(1 / (1 + resistance * squared / 2 / (1 + currents.ground) + in_bodies))


def _beam(question: Question, radiated: np.ndarray, l_max: int) -> tuple[list[float], float]:
    """The direction that was asked about, or else the strongest, and the directivity there."""
    if question.direction is not None:
        return list(question.direction), float(np.linalg.norm(beam_rows(question, l_max) @ radiated) ** 2)
    directions, table = waves.survey(l_max)
    strengths = 4 * np.pi * (1 + question.ground) * (np.abs(table @ radiated) ** 2).sum(axis=1)
    best = np.argmax(strengths * (directions[:, 2] >= (0 if question.ground else -2)))
    return directions[best].tolist(), float(strengths[best])


def _errors(bound: ShapeBound, question: Question, currents: Currents) -> dict[str, Any]:
    """The error of an answer, and what its envelope has to do with that."""
    envelope, error, effect = bound.domain.envelope, bound.error, None
    # On passive metal, and toward a direction, the effect of an envelope does not follow from the stored energy.
    if envelope is not None and not question.has_chassis and question.direction is None:
        effect = envelope_effect(envelope, currents)
    in_error = error is not None and effect is not None and effect <= _CLOSE_ENVELOPE
    if error is not None and effect is not None and in_error:
        error += effect
    return {
        "error_estimate": error,
        "tolerance_met": None if error is None else error <= (question.tolerance),
        "envelope": "none" if envelope is None else envelope.kind,
        "envelope_effect": effect,
        "envelope_in_error": in_error,
        "part": None if envelope is None else wrap(envelope.part),
    }


def answer_fields(bound: ShapeBound, question: Question, optimum: Optimum) -> dict[str, Any]:
    """The attributes of an `Answer`."""
    domain, size = bound.domain, bound.size
    l_max, warnings = waves.l_max_for(size.ka), bound.warnings + optimum.warnings
    radiated = np.asarray(optimum.source.waves)[:, 0] * counted_waves(question, l_max)
    q_e, q_m = (float(x) for x in optimum.source.energies[:, 0] / np.linalg.norm(radiated) ** 2)
    if domain.by_duality:
        q_e, q_m = q_m, q_e
    radiated = radiated / np.linalg.norm(radiated)
    shares = {
        kind.replace("-", "_"): float(np.linalg.norm(dipole_rows(kind, l_max) @ radiated) ** 2) for kind in DIPOLES
    }
    dipoles = sum(shares.values())
    if dipoles < 0.5 and question.direction is None:
        if dipoles < 1e-6 and question.limits_dipoles:
            raise NoBoundError(
                "This shape cannot radiate the dipole that was asked for, or does so with a higher Q than a higher "
                "multipole. Choose another axis or kind of radiation."
            )
        found = f"Only {dipoles:.0%} of the power is in dipole modes: higher multipoles have a lower Q here"
        warnings.append(f"{found} than the dipole asked for." if question.limits_dipoles else f"{NOTE}{found}.")
    if max(q_e, q_m) < 10 * size.ka:
        warnings.append(f"Q is below 10 ka = {10 * size.ka:.3g}, where 1/Q is only a rough guide to the bandwidth.")
    currents = bound.in_si_units(optimum.source)
    resistance = question.resistance(size.frequency)
    if resistance is not None and ((bound.mesh.edges.valence == 1) | metal_border(bound.mesh)).any():
        warnings.append(
            "The loss at the rim of a sheet of no thickness grows slowly without limit as the mesh is refined, "
            "so the efficiency holds for this mesh only."
        )
    has_loss = question.is_lossy or question.loss_tangent is not None
    direction, directivity = _beam(question, radiated, l_max)
    return _errors(bound, question, currents) | {
        "q_e": q_e,
        "q_m": q_m,
        "gap": optimum.value / optimum.lower - 1,
        "ka": size.ka,
        "radius": size.radius,
        "frequency": size.frequency,
        "unit": size.unit,
        "shape": domain.surface.name,
        "unknowns": bound.unknowns,
        "order": bound.order,
        "quadrature": bound.quadrature,
        "currents": domain.currents,
        "currents_reason": domain.reason,
        "radiation": question.radiation,
        "axis": None if question.axis is None else list(question.axis),
        "ground": question.ground,
        "antenna": question.antenna_text if domain.volume is None else VOLUME,
        "antenna_volume": question.volume_text,
        "material": described(bound.mesh),
        "direction": direction,
        "directivity": directivity,
        "required_directivity": question.directivity,
        "efficiency": efficiency_of(currents, resistance or 0.0, optimum.source) if has_loss else None,
        "power_shares": shares | {"higher_modes": max(0.0, 1 - dipoles)},
        "refinements": bound.rounds,
        "warnings": warnings,
        "method": question.method,
        "history": optimum.history,
        "optimum": currents,
    }
