"""The parts of a `Scene`. They are immutable, and their lengths are in the scene's unit.

Faces are chosen by a tag, which is the name of a body or a region of its file, or by a box: "x=40:50,y=-5:5",
{"x": (40, 50)}, or three pairs of limits. JAX may trace the values of materials and of lumped parts.
"""

from qopt.scene.boards.board import Board
from qopt.scene.parts import (
    AntennaRegion,
    AntennaVolume,
    Conductor,
    Dielectric,
    Filling,
    GroundPlane,
    Lumped,
    Plating,
    Port,
)

__all__ = [
    "AntennaRegion",
    "AntennaVolume",
    "Board",
    "Conductor",
    "Dielectric",
    "Filling",
    "GroundPlane",
    "Lumped",
    "Plating",
    "Port",
]
