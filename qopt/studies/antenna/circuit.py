"""A scene's ports and lumped parts, as the gaps and the loads of its model."""

import math
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from qopt.errors import InputError
from qopt.geometry.mesh import Mesh
from qopt.model.circuit import Load
from qopt.model.gaps import Gap, gap_of, gap_vector
from qopt.model.layout import Layout
from qopt.refinement.domain import gaps_of
from qopt.runtime.arrays import Array, Nodes, Real
from qopt.runtime.tracing import namespace
from qopt.scene.scene import Scene
from qopt.studies.matching.reflection import REFERENCE


def require_port(scene: Scene) -> None:
    if not scene.ports:
        raise InputError("An antenna needs a feed: a region's tag, a box such as x=-1:1, or a port in its scene.")


@lru_cache(maxsize=16)
def _gap(mesh: Mesh, number: int, axis: tuple[float, ...] | None, ground: bool, noun: str) -> Gap:
    return gap_of(mesh, number, axis, ground, noun)


def gaps_on(mesh: Mesh, scene: Scene) -> tuple[Gap, ...]:
    """The ports and then the lumped parts. Raises unless each has metal at both ends."""
    parts = zip(scene.gaps, gaps_of(scene), strict=True)
    return tuple(_gap(mesh, number, part.axis, scene.ground, noun) for number, (part, (noun, _)) in enumerate(parts))


def gap_vectors(layout: Layout, gaps: tuple[Gap, ...], nodes: Nodes) -> Float[Array, "functions gaps"]:
    return namespace(nodes).column_stack([gap_vector(layout, gap, nodes) for gap in gaps])


def loads_of(scene: Scene, frequency: Real | np.ndarray, driven: int | None) -> list[Load | None]:
    """What closes each gap while one port is driven and the others see 50 Ω. With None, all ports are driven."""
    ports = [None if driven in (None, number) else Load(REFERENCE + 0j) for number in range(len(scene.ports))]
    values = ((part.resistance, part.inductance, part.capacitance, part.parallel) for part in scene.lumped)
    return [*ports, *(Load.of(*own, 2 * math.pi * frequency) for own in values)]
