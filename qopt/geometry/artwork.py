"""A circuit board as its files describe it, in mm. Seen from the top, y points up, and z = 0 is the underside.

Every shape is a valid shapely polygon or multipolygon, which may be empty. Layers are numbered from the top down.
"""

from dataclasses import dataclass
from typing import NamedTuple

from shapely import Geometry


class Layer(NamedTuple):
    """A layer of copper."""

    name: str
    """As KiCad calls it: "F.Cu", "In1.Cu", ..., "B.Cu"."""
    z: float
    """Of the sheet that stands for it. The outer layers lie on the faces of the substrate."""
    thickness: float
    copper: Geometry
    """As plotted, before drilling."""


class Via(NamedTuple):
    """A plated hole, which joins all copper that it meets from one layer down to another."""

    x: float
    y: float
    diameter: float
    first: int
    last: int


class Pad(NamedTuple):
    number: str
    layers: tuple[int, ...]
    shape: Geometry
    net: str


class Component(NamedTuple):
    reference: str
    value: str
    """As it is written on the board."""
    footprint: str
    pads: tuple[Pad, ...]
    fitted: bool = True
    """False if the file marks it as not to be placed."""


class Area(NamedTuple):
    """A rule area."""

    name: str
    """Empty if it has none."""
    shape: Geometry
    layers: tuple[int, ...]
    keeps_pour_out: bool


@dataclass(frozen=True, eq=False)
class Artwork:
    name: str
    format: str
    """Such as "KiCad 8" or "Gerber"."""
    outline: Geometry
    """The substrate from above, less its cut-outs."""
    layers: tuple[Layer, ...]
    permittivity: float
    loss_tangent: float
    """Of the substrate. Where its sheets differ, their means by thickness."""
    mask_thickness: float = 0.0
    mask_permittivity: float = 3.3
    vias: tuple[Via, ...] = ()
    components: tuple[Component, ...] = ()
    areas: tuple[Area, ...] = ()
    least_feature: float | None = None
    """The narrowest track or gap that the board's rules allow."""
    assumed: frozenset[str] = frozenset()
    """What the files do not say, of "thickness", "permittivity", "loss_tangent", "copper", "mask" and "spacing"."""
    warnings: tuple[str, ...] = ()
    """What else was guessed or left out."""

    @property
    def thickness(self) -> float:
        return self.layers[0].z


class Bridge(NamedTuple):
    """The strip that a port or a lumped part puts between two pieces of copper."""

    name: str
    start: tuple[float, float]
    end: tuple[float, float]
    """On one layer, the middles of its two ends, each on the edge of copper. Between layers, its ends from above."""
    layers: tuple[int, int]
    """Those of its two terminals."""
    width: float
