"""The facts about a surface or a scene that decide how a bound on it will go."""

from typing import Any

import numpy as np

from qopt.bounds.size import size_of
from qopt.files.read import Reading
from qopt.geometry.arrangement import boundary_tag
from qopt.geometry.features import sharp_edges
from qopt.geometry.repair import find_intersections
from qopt.geometry.repair.skin import count_bodies
from qopt.geometry.surface import Surface, mesh_of, origin_of, unit_warnings
from qopt.inputs.options import DEFAULT_TOL
from qopt.messages.text import Note
from qopt.operators.basis import count_unknowns
from qopt.operators.memory import memory_available, memory_needed
from qopt.refinement.cost import seconds_to_remesh, seconds_to_solve
from qopt.refinement.domain import skin_of
from qopt.refinement.envelope import Outlook, outlook
from qopt.refinement.rounds import first_round
from qopt.scene import Scene
from qopt.scene.posing import posed
from qopt.scene.summary import contents

_START = 2.0
"""Seconds that any command takes."""

_UNKNOWNS_PER_FACE = 5
_MOST_SEARCHED = 60_000


def _cost(unknowns: int, coupled: bool, seconds: float) -> dict[str, Any]:
    return {"unknowns": unknowns, "memory_gb": memory_needed(unknowns, coupled) / 1e9, "seconds": _START + seconds}


def _refined(ahead: Outlook, faces: int) -> dict[str, Any] | None:
    """The size of a refinement's first mesh, and the time of that round and one more of twice its size."""
    domain = ahead.domain
    if origin_of(domain.surface).exact is not None and ahead.envelope == "none":
        unknowns, meshing = first_round(domain, DEFAULT_TOL).unknowns, 0.0
    else:
        unknowns = _UNKNOWNS_PER_FACE * ahead.faces
        meshing = seconds_to_remesh(faces) if ahead.envelope == "none" else 2 * seconds_to_remesh(faces // 10)
    solving = sum(seconds_to_solve(count, domain.coupled) for count in (unknowns, 2 * unknowns))
    return _cost(unknowns, domain.coupled, meshing + solving)


def facts_about(
    shape: Surface | Scene,
    reading: Reading | None,
    ka: Any = None,
    frequency: Any = None,
    unit: str | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The object that `qopt inspect --json` prints."""
    scene, question = posed(shape, **options)
    surface = scene.surface
    mesh = mesh_of(surface)
    size = None if ka is None and frequency is None else size_of(surface, float(surface.radius), ka, frequency, unit)
    ahead = outlook(scene, question)
    warnings = ahead.domain.surface.warnings
    warnings += [Note(f"The part {ahead.reason}, so it will be wrapped.")] if ahead.reason else []
    refined = _refined(ahead, len(mesh.faces))
    if question.envelope == "none" and origin_of(surface).exact is None and len(mesh.faces) <= _MOST_SEARCHED:
        faults = find_intersections(mesh)
        refined, warnings = None if faults else refined, warnings + faults
    as_meshed = count_unknowns(skin_of(mesh) if surface.closed else mesh, 1)
    is_built_in = len(scene.bodies) == 1 and scene.name == scene.bodies[0].shape.name
    boundaries = {boundary_tag(str(body.name)) for body in scene.bodies}
    valence = mesh.edges.valence
    return {
        "shape": surface.name,
        "format": reading.format if reading else "built-in shape" if is_built_in else "scene",
        "scene": contents(scene),
        "cells": dict(reading.cells) if reading else {},
        "faces": len(mesh.faces),
        "curved": mesh.degree > 1,
        "closed": surface.closed,
        "bodies": count_bodies(mesh),
        "sharp_edges": int((sharp_edges(mesh) & (valence == 2)).sum()),
        "rim_edges": int((valence == 1).sum()),
        "junction_edges": int((valence > 2).sum()),
        "aspect_ratio": float((mesh.longest_sides**2 / (2 * mesh.areas)).max()),
        "regions": {name: int(mask.sum()) for name, mask in mesh.regions.items() if name not in boundaries},
        "extent": np.ptp(mesh.nodes[mesh.faces], axis=(0, 1)).tolist(),
        "center": np.asarray(surface.center).tolist(),
        "radius": float(surface.radius),
        "area": float(surface.area),
        "volume": float(surface.volume),
        "unit": unit or origin_of(surface).unit,
        "ka": size and size.ka,
        "currents": ahead.domain.currents,
        "envelope": ahead.envelope,
        **_cost(as_meshed, surface.closed, seconds_to_solve(as_meshed, surface.closed)),
        "refined": refined,
        "memory_available_gb": memory_available() / 1e9,
        "warnings": warnings + list(size.warnings if size else unit_warnings(surface, unit)),
    }
