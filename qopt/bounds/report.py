"""What a result says of its optimal currents: their energies, beam, efficiency and error."""

from typing import Any

import numpy as np

from qopt.bounds.goals import beam_rows, counted_waves, dipole_rows
from qopt.bounds.shape_bound import ShapeBound
from qopt.errors import NoBoundError
from qopt.geometry.joining import VOLUME
from qopt.geometry.surface import wrap
from qopt.inputs.options import DIPOLES, Question
from qopt.messages.text import Note
from qopt.model.currents import Currents
from qopt.operators import waves
from qopt.refinement.looseness import envelope_effect
from qopt.refinement.moving import Meshed
from qopt.refinement.singular import has_rim
from qopt.scene.boards.resolved import copper_notes
from qopt.scene.labelling import described, reach_of_boxes
from qopt.scene.posing import antenna_text, has_chassis, has_lossy_metal, is_lossy, volume_text
from qopt.solver.optimum import Optimum

SMALL_KA = 1.0
"""Up to this, a board is electrically small."""

_CLOSE_ENVELOPE = 0.01
"""An envelope that changes Q by no more than this stands for its part, and the change counts as error."""


def _beam(question: Question, ground: bool, radiated: np.ndarray, l_max: int) -> tuple[list[float], float]:
    """The direction that was asked about, or else the strongest, and the directivity there."""
    if question.direction is not None:
        return list(question.direction), float(np.linalg.norm(beam_rows(question, ground, l_max) @ radiated) ** 2)
    directions, table = waves.survey(l_max)
    strengths = 4 * np.pi * (1 + ground) * (np.abs(table @ radiated) ** 2).sum(axis=1)
    best = np.argmax(strengths * (directions[:, 2] >= (0 if ground else -2)))
    return directions[best].tolist(), float(strengths[best])


def _errors(bound: ShapeBound, question: Question, currents: Currents) -> dict[str, Any]:
    """The error of an answer, and what its envelope has to do with that."""
    envelope, error, effect = bound.domain.envelope, bound.error, None
    # On passive metal, and toward a direction, the effect of an envelope does not follow from the stored energy.
    if envelope is not None and not has_chassis(bound.domain.scene) and question.direction is None:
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


def hint_at_best(*ka: float) -> str:
    sizes = " to ".join(dict.fromkeys(f"{size:.2f}" for size in ka))
    return Note(f"At ka = {sizes} the board is not electrically small, so its bound is a hint at best.")


def answer_fields(bound: ShapeBound, question: Question, optimum: Optimum) -> dict[str, Any]:
    """The attributes of an `Answer`."""
    domain, scene, size, layout = bound.domain, bound.domain.scene, bound.size, bound.model.layout
    l_max, warnings = waves.l_max_for(size.ka), bound.warnings + bound.thin_metal + optimum.warnings
    radiated = np.asarray(optimum.source.waves)[:, 0] * counted_waves(scene.ground, l_max)
    q_e, q_m = (float(x) for x in optimum.source.energies[:, 0] / np.linalg.norm(radiated) ** 2)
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
        warnings.append(f"{found} than the dipole asked for." if question.limits_dipoles else Note(f"{found}."))
    if scene.board is not None and size.ka > SMALL_KA:
        warnings.append(hint_at_best(size.ka))
    elif max(q_e, q_m) < 10 * size.ka:
        warnings.append(f"Q is below 10 ka = {10 * size.ka:.3g}, where 1/Q is only a rough guide to the bandwidth.")
    currents = bound.in_si_units(optimum.source)
    if scene.board is not None and domain.board is not None:  # Its room has a field of its own.
        warnings = [text for text in warnings if domain.board.room_text not in text] + copper_notes(scene)
    elif has_lossy_metal(scene) and has_rim(bound.mesh):
        warnings.append(
            "The loss at the rim of a sheet of no thickness grows slowly without limit as the mesh is refined, "
            "so the efficiency holds for this mesh only."
        )
    warnings += reach_of_boxes(scene, bound.mesh) if bound.mesh.labels.has_bodies else []
    has_loss = is_lossy(scene) or question.with_efficiency
    direction, directivity = _beam(question, scene.ground, radiated, l_max)
    return _errors(bound, question, currents) | {
        "q_e": q_e,
        "q_m": q_m,
        "gap": optimum.value / optimum.lower - 1,
        "ka": size.ka,
        "radius": size.radius,
        "frequency": size.frequency,
        "unit": size.unit,
        "shape": domain.surface.name,
        "unknowns": layout.count,
        "order": layout.order,
        "quadrature": bound.model.rule.quadrature,
        "currents": domain.currents,
        "currents_reason": domain.reason,
        "radiation": question.radiation,
        "axis": None if question.axis is None else list(question.axis),
        "ground": scene.ground,
        "antenna": domain.board.room_text if domain.board else antenna_text(scene) if scene.volume is None else VOLUME,
        "antenna_volume": volume_text(scene),
        "material": described(scene, bound.mesh),
        "direction": direction,
        "directivity": directivity,
        "required_directivity": question.directivity,
        "efficiency": 1 / (1 + bound.loss_of(optimum.source)) if has_loss else None,
        "power_shares": shares | {"higher_modes": max(0.0, 1 - dipoles)},
        "refinements": bound.rounds,
        "warnings": warnings,
        "method": question.method,
        "history": optimum.history,
        "optimum": currents,
        "scene": scene,
        "_meshed": Meshed(scene, bound.mesh, layout.order),
    }
