"""The facts about a surface that decide how a bound on it will go."""

from typing import Any

import numpy as np

from qopt.bounds.domain import choose_currents, domain_of, skin_of
from qopt.bounds.question import DEFAULT_TOL, Question, size_of
from qopt.bounds.refinement import first_round, layered
from qopt.errors import MeshError
from qopt.files.read import Reading
from qopt.geometry.features import sharp_edges
from qopt.geometry.repair.skin import count_bodies
from qopt.geometry.surface import Surface, mesh_of, origin_of
from qopt.operators.basis import count_unknowns
from qopt.operators.memory import memory_available, memory_needed


def facts_about(
    surface: Surface, reading: Reading | None, ka: Any = None, frequency: Any = None, unit: str | None = None
) -> dict[str, Any]:
    """The object that `qopt inspect --json` prints."""
    mesh, warnings = mesh_of(surface), surface.warnings
    currents, _ = choose_currents(mesh, "auto")
    coupled = currents == "equivalent"
    size = None if ka is None and frequency is None else size_of(surface, float(surface.radius), ka, frequency, unit)

    def cost(unknowns: int) -> dict[str, Any]:
        return {"unknowns": unknowns, "memory_gb": memory_needed(unknowns, coupled) / 1e9}

    refined = None
    try:
        base, thickness = first_round(domain_of(surface, Question()), DEFAULT_TOL)
        refined, warnings = (
            cost(count_unknowns(layered(base.mesh, thickness), 2)),
            warnings + list(base.notes),
        )
    except MeshError as error:
        warnings.append(str(error))
    valence = mesh.edges.valence
    return {
        "shape": surface.name,
        "format": reading.format if reading else "built-in shape",
        "cells": dict(reading.cells) if reading else {},
        "faces": len(mesh.faces),
        "curved": mesh.degree > 1,
        "closed": surface.closed,
        "bodies": count_bodies(mesh),
        "sharp_edges": int((sharp_edges(mesh) & (valence == 2)).sum()),
        "rim_edges": int((valence == 1).sum()),
        "junction_edges": int((valence > 2).sum()),
        "aspect_ratio": float((mesh.longest_sides**2 / (2 * mesh.areas)).max()),
        "regions": {name: int(mask.sum()) for name, mask in mesh.regions.items()},
        "extent": np.ptp(mesh.nodes[mesh.faces], axis=(0, 1)).tolist(),
        "center": np.asarray(surface.center).tolist(),
        "radius": float(surface.radius),
        "area": float(surface.area),
        "volume": float(surface.volume),
        "unit": unit or origin_of(surface).unit,
        "ka": size and size.ka,
        "currents": currents,
        **cost(count_unknowns(skin_of(mesh) if coupled else mesh, 1)),
        "refined": refined,
        "memory_available_gb": memory_available() / 1e9,
        "warnings": warnings + list(size.warnings if size else ()),
    }
