"""The facts about a scene with a circuit board. They need none of the solver."""

from typing import Any

import numpy as np

from qopt.bounds.size import size_of
from qopt.geometry.surface import mesh_of, unit_warnings
from qopt.scene.boards.survey import Survey, facts_of
from qopt.scene.scene import Scene
from qopt.scene.summary import contents


def facts_about_board(scene: Scene, survey: Survey, ka: Any, frequency: Any, unit: str | None) -> dict[str, Any]:
    """The object that `qopt inspect --json` prints. Its extent and sphere are those of the bare slab and the bodies."""
    assert scene.board is not None
    surface = scene.surface
    mesh = mesh_of(surface)
    size = None if ka is None and frequency is None else size_of(surface, float(surface.radius), ka, frequency, unit)
    warnings = [*scene.board.warnings, *surface.warnings, *survey.circuit.warnings]
    return {
        "shape": scene.name,
        **facts_of(survey),
        "scene": contents(scene),
        "closed": surface.closed,
        "bodies": len(scene.bodies),
        "extent": np.ptp(mesh.nodes[mesh.faces], axis=(0, 1)).tolist(),
        "center": np.asarray(surface.center).tolist(),
        "radius": float(surface.radius),
        "area": float(surface.area),
        "volume": float(surface.volume),
        "unit": scene.unit,
        "ka": size and size.ka,
        "warnings": warnings + list(size.warnings if size else unit_warnings(surface, unit)),
    }
