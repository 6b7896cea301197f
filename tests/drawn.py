"""The boards of `data/peers`, drawn as scenes."""

import importlib.util
from pathlib import Path

import numpy as np

import qopt
from qopt.parts import Conductor, Dielectric, Lumped, Port

PEERS = Path(__file__).parent / "data" / "peers"
_spec = importlib.util.spec_from_file_location("peer_boards", PEERS / "boards.py")
peers = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(peers)


def rectangle(x0, y0, x1, y1, z, **options):
    return Conductor(qopt.shapes.polygon([(x0, y0), (x1, y0), (x1, y1), (x0, y1)]), at=(0, 0, z), **options)


def upright(start, end, low, high, **options):
    nodes = np.array([[*start, low], [*end, low], [*end, high], [*start, high]], float)
    return Conductor(qopt.Surface(nodes, [[0, 1, 2], [0, 2, 3]]), **options)


def square_via(x, y, height):
    return Conductor(qopt.shapes.box(peers.DRILL, peers.DRILL, height), at=(x, y, height / 2))


def parts_of(name, via=square_via):
    board = peers.BOARDS[name]
    top, heights = board.size[2], {"F.Cu": board.size[2], "B.Cu": 0}
    material = {"permittivity": peers.PERMITTIVITY, "loss_tangent": peers.LOSS_TANGENT}
    parts = [Dielectric(qopt.shapes.box(*board.size), at=np.divide(board.size, 2), name="board", **material)]
    parts += [rectangle(*board.ground, heights[layer]) for layer in board.ground_layers]
    parts += [rectangle(*trace, top) for trace in board.traces]
    parts += [via(x, y, top) for x, y in board.vias]
    for part in board.parts:
        x0, y0, x1, y1 = part.gap
        where = f"x={x0}:{x1},y={y0}:{y1},z={top}:"
        parts.append(
            Lumped(where, axis="x", capacitance=part.picofarads * 1e-12) if part.picofarads else Port(where, axis="x")
        )
    return parts


def scene_of(name, *more, **options):
    return qopt.Scene(*parts_of(name, **options), *more, unit="mm", name=name)
