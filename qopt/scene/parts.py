"""The parts of a `Scene`. Lengths are in its unit."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

from qopt.arrays import Real
from qopt.geometry.surface import Surface


@dataclass(frozen=True)
class Conductor:
    """A sheet or a solid of metal."""

    shape: Surface
    _: KW_ONLY
    name: str | None = None
    at: Any = (0.0, 0.0, 0.0)
    conductivity: float | None = None
    surface_resistance: float | None = None


@dataclass(frozen=True)
class Dielectric:
    """A dielectric or magnetic body. Its faces are bare, but where metal lies on them."""

    shape: Surface
    _: KW_ONLY
    permittivity: Real = 1.0
    permeability: Real = 1.0
    loss_tangent: Real = 0.0
    name: str | None = None
    at: Any = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Filling:
    """A material for the closed bodies that have a tag, or for all closed bodies."""

    tag: str | None = None
    _: KW_ONLY
    permittivity: Real = 1.0
    permeability: Real = 1.0
    loss_tangent: Real = 0.0


@dataclass(frozen=True)
class Plating:
    """The faces of dielectric bodies that are metal: tags and boxes. With none, a filled body is bare all over."""

    where: Any = ()


@dataclass(frozen=True)
class AntennaRegion:
    """The faces on which a bound's currents are free: a tag or a box. Several regions add up."""

    where: Any


@dataclass(frozen=True)
class AntennaVolume:
    """A volume that any antenna may fill: a box or a closed `Surface`."""

    shape: Any


@dataclass(frozen=True)
class Port:
    """A gap across which a source drives the metal: a tag or a box."""

    where: Any
    _: KW_ONLY
    axis: Any = None
    name: str | None = None


@dataclass(frozen=True)
class Lumped:
    """A resistor, a coil or a capacitor across a gap, or several of them in series or in parallel."""

    where: Any
    _: KW_ONLY
    axis: Any = None
    resistance: Real | None = None
    inductance: Real | None = None
    capacitance: Real | None = None
    parallel: bool = False
    name: str | None = None


@dataclass(frozen=True)
class GroundPlane:
    """An infinite conducting plane at z = 0."""


Part: TypeAlias = (
    Conductor | Dielectric | Filling | Plating | AntennaRegion | AntennaVolume | Port | Lumped | GroundPlane
)
