"""The parts on a board's antenna as the lumped parts of its scene."""

from dataclasses import replace
from functools import lru_cache

from qopt.errors import InputError
from qopt.geometry.artwork import Bridge
from qopt.scene.boards.board import Board
from qopt.scene.boards.circuit import Circuit
from qopt.scene.boards.resolved import circuit_in
from qopt.scene.parts import CIRCUIT, Lumped, Port
from qopt.scene.scene import Scene, with_parts
from qopt.scene.values import selection_text

_ANY_VALUE = "1pF"


@lru_cache(maxsize=4)
def _circuit(board: Board, ports: tuple[Port, ...]) -> Circuit:
    return circuit_in(Scene(board, *ports))


def circuit_for(scene: Scene) -> Circuit:
    """A `Lumped` part of the scene takes the place of the board's part that it names, and JAX may trace it."""
    board = scene.static().board
    assert board is not None
    for part in scene.lumped:
        if not isinstance(part.where, str):
            raise InputError(
                f"On a board, a lumped part lies across the pads of one of its parts, not in the box "
                f'{selection_text(part.where)}. Name that part, as in Lumped("C1", capacitance="1pF").'
            )
    own = {part.where: _ANY_VALUE for part in scene.lumped if part.name != part.where}
    ports = tuple(Port(port.where) for port in scene.ports)
    return _circuit(replace(board, values=dict(board.values) | own), ports)


def _way(bridge: Bridge) -> tuple[float, float, float]:
    """From the ground's side to the antenna's."""
    if bridge.layers[0] != bridge.layers[1]:
        return 0.0, 0.0, float(bridge.layers[1] - bridge.layers[0])
    return bridge.start[0] - bridge.end[0], bridge.start[1] - bridge.end[1], 0.0


def wired(scene: Scene) -> Scene:
    """With a direction for each port, and a lumped part for each that lies on the antenna's path, in their order."""
    if scene.board is None:
        return scene
    circuit, given = circuit_for(scene), {str(part.where).casefold(): part for part in scene.lumped}
    ports = [replace(port, axis=_way(bridge)) for port, bridge in zip(scene.ports, circuit.ports, strict=True)]
    lumped = []
    for part in circuit.parts:
        name = part.bridge.name
        read = Lumped(name, name=name, **{key: getattr(part, key) for key in CIRCUIT})
        lumped.append(replace(given.pop(name.casefold(), read), axis=_way(part.bridge)))
    if given:
        raise InputError(f"{', '.join(given).upper()} is no part with two pads on the antenna's path. Leave it out.")
    return with_parts(scene, [*(own for own in scene.parts if not isinstance(own, Port | Lumped)), *ports, *lumped])
