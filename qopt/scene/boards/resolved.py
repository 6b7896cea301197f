"""What the ports and the antenna regions of a scene come to on its board, in the scene's x and y."""

import math

from shapely import Geometry

from qopt.errors import InputError
from qopt.messages.text import Note
from qopt.scene.boards.circuit import Circuit, circuit_of
from qopt.scene.boards.clearance import clearance_of
from qopt.scene.boards.places import point_text
from qopt.scene.boards.pour import united
from qopt.scene.boards.stack import COPPER
from qopt.scene.scene import Scene
from qopt.scene.values import Selection, selection_text


def circuit_in(scene: Scene) -> Circuit:
    """It has a port for each of the scene's, in their order. A box stands for the point in its middle."""
    assert scene.board is not None
    return circuit_of(scene.board.placed, [_feed(port.where) for port in scene.ports], dict(scene.board.values))


def _feed(where: Selection) -> str:
    if isinstance(where, str):
        return where
    if not all(map(math.isfinite, where[:4])):
        raise InputError(
            f"A board's feed is a part such as P1, a pad such as L1.1, or a point x,y, and not {selection_text(where)}."
        )
    return point_text((where[0] + where[1]) / 2, (where[2] + where[3]) / 2)


def clearance_in(scene: Scene, circuit: Circuit | None = None) -> tuple[Geometry, str]:
    """The antenna regions together, or without any the clearance that is found, and words for it."""
    assert scene.board is not None
    places: tuple[Selection | None, ...] = scene.antenna or (None,)
    regions, words = zip(*(clearance_of(scene.board.placed, where, circuit) for where in places), strict=True)
    return united(list(regions)), " and ".join(words)


def metal_of_board(scene: Scene) -> dict[str, float]:
    """The conductivity or the surface resistance of the board's copper. It is empty if that is perfect."""
    assert scene.board is not None
    if scene.board.conductivity is None and scene.surface_resistance:
        return {"surface_resistance": scene.surface_resistance}
    conductivity = scene.board.conductivity or scene.conductivity or COPPER
    return {} if conductivity == math.inf else {"conductivity": conductivity}


def copper_notes(scene: Scene) -> list[str]:
    """What holds of the loss in the board's copper, if it has any."""
    assert scene.board is not None
    if not metal_of_board(scene):
        return []
    is_given = scene.board.conductivity or scene.conductivity or scene.surface_resistance
    usual = "" if is_given else f", at {COPPER:.2g} S/m (--conductivity),"
    return [Note(f"The copper's loss{usual} crowds at its edges and holds for this mesh only.")]
