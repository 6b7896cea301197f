"""A scene and a question from what a function was given, and what follows from a scene's parts."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qopt.errors import InputError
from qopt.geometry.surface import Surface
from qopt.inputs.boxes import box_text
from qopt.inputs.options import BOARD_TOL, OF_SCENE, Question
from qopt.inputs.units import MU0
from qopt.runtime.tracing import is_traced
from qopt.scene.boards.board import Board
from qopt.scene.boards.resolved import metal_of_board
from qopt.scene.options import scene_of
from qopt.scene.parts import Body, Conductor, Dielectric, Filling, Part
from qopt.scene.scene import Scene, with_parts
from qopt.scene.values import Selection


def posed(shape: Surface | Scene, **options: Any) -> tuple[Scene, Question]:
    """The options that describe the structure go into the scene, and the others make the question."""
    of_scene = {name: options.pop(name) for name in (*OF_SCENE, "feed", "feed_axis") if name in options}
    question = Question(**options, with_efficiency=of_scene.get("loss_tangent") is not None)
    scene = scene_of(shape, **of_scene)
    question = question if scene.board is None else replace(question, usual_tol=BOARD_TOL)
    require_compatible(scene, question)
    return scene, question


def require_compatible(scene: Scene, question: Question) -> None:
    currents = question.currents
    if scene.ground and question.direction is not None and question.direction[2] < 0:
        raise InputError("The direction points into the ground plane. Choose one with z ≥ 0.")
    if scene.board is not None and (currents in ("magnetic", "equivalent") or question.envelope in ("wrap", "hull")):
        raise InputError(
            "A circuit board is solved as it is, with electric currents on its copper. Leave out the kind of currents "
            "and the envelope, or give a box of its size to bound anything that fits in that."
        )
    if scene.materials and (currents == "magnetic" or (currents == "equivalent" and scene.volume is None)):
        raise InputError(
            f"A material goes with electric currents, not with {currents} ones. Equivalent currents bound every "
            "material at once: leave the material out, or give the antenna a volume."
        )
    if scene.materials and question.envelope in ("wrap", "hull"):
        raise InputError("A material fills the shape's own bodies. Leave out the envelope.")
    if has_lossy_metal(scene) and currents in ("equivalent", "magnetic"):
        raise InputError(f"Ohmic loss belongs to currents on metal, not to {currents} ones. Use electric currents.")
    if has_chassis(scene) and currents == "magnetic":
        raise InputError("A chassis carries electric current. Use electric or equivalent currents, not magnetic.")


def require_plain_metal(scene: Scene, subject: str) -> None:
    """For what is only defined of perfect metal in free space, where an antenna region or a port has no meaning."""
    if scene.board is not None:
        raise InputError(
            f"{subject} belongs to metal in free space, and {scene.name} is a circuit board. Give a plate of its size, "
            "as in plate:x=40,y=20, or ask qopt bound for the best currents in its clearance."
        )
    if scene.materials or scene.ground or scene.lumped or has_chassis(scene):
        raise InputError(
            f"{subject} belongs to metal in free space, and {scene.name} has a material, a ground plane, a lumped part "
            "or an antenna. Give a scene of its conductors alone."
        )


def require_no_board(scene: Scene, subject: str) -> None:
    """For what moves the mesh, which the bound charge of a substrate does not follow."""
    if scene.board is not None:
        raise InputError(
            f"{subject} needs derivatives by shape, and a circuit board has none. qopt band finds the smallest "
            "clearance, and --antenna with a box tries any other. Or draw the board with qopt.shapes."
        )


def has_chassis(scene: Scene) -> bool:
    """Whether part of the scene is passive in a bound."""
    return bool(scene.antenna) or scene.volume is not None or scene.board is not None


def has_own_metal(body: Body) -> bool:
    return isinstance(body, Conductor) and bool(body.conductivity or body.surface_resistance)


def has_lossy_metal(scene: Scene) -> bool:
    return any(metal.conductivity or metal.surface_resistance for metal in _metals(scene))


def is_lossy(scene: Scene) -> bool:
    return has_lossy_metal(scene) or has_lossy_bodies(scene)


def has_lossy_bodies(scene: Scene) -> bool:
    return any(is_traced(material.loss_tangent) or material.loss_tangent > 0 for material in scene.materials)


def without_loss(scene: Scene) -> Scene:
    def lossless(part: Part) -> Part:
        if isinstance(part, Board):
            return replace(part, conductivity=math.inf, loss_tangent=0.0)
        if isinstance(part, Conductor):
            return replace(part, conductivity=None, surface_resistance=None)
        return replace(part, loss_tangent=0.0) if isinstance(part, Dielectric | Filling) else part

    return with_parts(scene, map(lossless, scene.parts), conductivity=None, surface_resistance=None)


def needs_metal(scene: Scene) -> bool:
    """Whether a bound's currents are electric unless others are asked for."""
    return bool(scene.antenna) or has_lossy_metal(scene) or (bool(scene.materials) and scene.volume is None)


class _Metal(NamedTuple):
    conductivity: float | None = None
    surface_resistance: float | None = None


def _metals(scene: Scene) -> list[_Metal]:
    """The metal of each body, and last the scene's, which is all other metal."""
    common = _Metal(scene.conductivity, scene.surface_resistance)

    def of(body: Body) -> _Metal:
        if isinstance(body, Board):
            return _Metal(**metal_of_board(scene))
        own = _Metal(body.conductivity, body.surface_resistance) if isinstance(body, Conductor) else _Metal()
        return own if any(own) else common

    return [*map(of, scene.bodies), common]


def conductivities(scene: Scene) -> np.ndarray:
    """In S/m, for each body and last for all other metal; NaN where none is given."""
    return np.array([metal.conductivity or np.nan for metal in _metals(scene)])


def resistances(scene: Scene, frequency: Any) -> Any:
    """Likewise the surface resistances in ohms, √(ωμ0/2σ), at a frequency in Hz."""
    given, sigma = np.array([metal.surface_resistance or 0.0 for metal in _metals(scene)]), conductivities(scene)
    if np.isnan(sigma).all():
        return given
    if frequency is None:
        raise InputError("A conductivity needs a frequency. Give the frequency and unit, or a surface resistance.")
    return given + np.nan_to_num(np.sqrt(math.pi * MU0 / sigma)) * frequency**0.5


def selection_text(selection: Selection) -> str:
    """A tag or a box as it would be typed."""
    return selection if isinstance(selection, str) else box_text(selection)


def antenna_text(scene: Scene) -> str | None:
    return " and ".join(map(selection_text, scene.antenna)) or None


def volume_text(scene: Scene) -> str | None:
    """The antenna volume as it would be typed, or the name of its surface."""
    volume = scene.volume
    return None if volume is None else box_text(volume) if isinstance(volume, tuple) else volume.name
