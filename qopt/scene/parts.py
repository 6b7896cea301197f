"""The parts of a scene. Each puts its fields into their one form. Users find them in `qopt.parts`."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

from qopt.errors import InputError, MeshError
from qopt.geometry.surface import Surface
from qopt.inputs import checks
from qopt.inputs.boxes import box_from
from qopt.runtime.arrays import Real
from qopt.scene import values
from qopt.scene.boards.board import Board
from qopt.scene.boards.places import feed_from

METAL = "conductivity", "surface_resistance"
MATERIAL = tuple(values.RANGES)
CIRCUIT = "resistance", "inductance", "capacitance"


def _set(part: Any, name: str, value: Any) -> None:
    object.__setattr__(part, name, value)


def _check_given(part: Any, check: Callable[[str, Any], Any], *names: str) -> None:
    """Put those of these fields that are not None into their one form."""
    for name in names:
        if getattr(part, name) is not None:
            _set(part, name, check(name, getattr(part, name)))


def check_metal(owner: Any) -> None:
    _check_given(owner, checks.positive, *METAL)
    if owner.conductivity is not None and owner.surface_resistance is not None:
        raise InputError("Give either a surface resistance or a conductivity, not both.")


def _check_material(part: "Dielectric | Filling") -> None:
    for name in MATERIAL:
        _set(part, name, values.material_value(name, getattr(part, name)))


def _check_body(body: "Conductor | Dielectric") -> None:
    if not isinstance(body.shape, Surface):
        raise InputError(
            f"A body's shape is a Surface, not {type(body.shape).__name__}. Make one with qopt.load or qopt.shapes."
        )
    _check_given(body, values.label, "name")
    _set(body, "at", values.position("at", body.at))


def _check_gap(gap: "Gap") -> None:
    _set(
        gap, "where", values.selection("where", gap.where) if isinstance(gap, Lumped) else feed_from("where", gap.where)
    )
    _check_given(gap, values.label, "name")
    _check_given(gap, checks.direction, "axis")
    if gap.axis is None and not isinstance(gap.where, str):
        spans = zip(gap.where[::2], gap.where[1::2], strict=True)
        limited = tuple(float(math.isfinite(low) or math.isfinite(high)) for low, high in spans)
        _set(gap, "axis", limited if sum(limited) == 1 else None)


@dataclass(frozen=True)
class Conductor:
    """A sheet or a solid of metal.

    Attributes:
        shape: Its surface, from `load` or `shapes`.
        name: The tag of its outer faces.
        at: Where the origin of the shape is put.
        conductivity: In S/m. Copper has 5.8e7. Without it the metal is the scene's.
        surface_resistance: In ohms, in place of a conductivity.

    Example:
        >>> qopt.parts.Conductor(qopt.shapes.box(30, 20, 5), name="battery", at=[0, 0, 3.3]).at
        (0.0, 0.0, 3.3)
    """

    shape: Surface
    _: KW_ONLY
    name: str | None = None
    at: Any = (0.0, 0.0, 0.0)
    conductivity: float | None = None
    surface_resistance: float | None = None

    def __post_init__(self) -> None:
        _check_body(self)
        check_metal(self)


@dataclass(frozen=True)
class Dielectric:
    """A dielectric or magnetic body. Its faces are bare, but where metal lies on them.

    Attributes:
        shape: Its closed surface, from `load` or `shapes`. It may be hollow.
        permittivity, permeability: Relative, from 1 to 10,000.
        loss_tangent: Of the permittivity, up to 0.1.
        name: The tag of its outer faces.
        at: Where the origin of the shape is put.

    Example:
        >>> qopt.parts.Dielectric(qopt.shapes.box(70, 40, 1.6), permittivity=4.4, name="board").permeability
        1.0
    """

    shape: Surface
    _: KW_ONLY
    permittivity: Real = 1.0
    permeability: Real = 1.0
    loss_tangent: Real = 0.0
    name: str | None = None
    at: Any = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        _check_body(self)
        _check_material(self)
        if not self.shape.closed:
            raise MeshError(
                f"A material fills a closed body, and {self.name or self.shape.name!r} is open. Give a solid, such "
                "as a box, and make any sheet on it a body of its own."
            )


@dataclass(frozen=True)
class Filling:
    """A material for the closed bodies that have a tag, or for all closed bodies.

    It serves where one shape holds several bodies. A `Dielectric` keeps its own material.

    Attributes:
        tag: A region of a shape's file. One filling may have none, and then fills what the others leave.
        permittivity, permeability, loss_tangent: As for a `Dielectric`.

    Example:
        >>> qopt.parts.Filling("substrate", permittivity=4.4)
        Filling(tag='substrate', permittivity=4.4, permeability=1.0, loss_tangent=0.0)
    """

    tag: str | None = None
    _: KW_ONLY
    permittivity: Real = 1.0
    permeability: Real = 1.0
    loss_tangent: Real = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.tag, str | None):
            raise InputError(f"A filling's tag is text, not {self.tag!r}. Give its material as permittivity=4.4.")
        _check_material(self)


@dataclass(frozen=True)
class Plating:
    """The faces of dielectric bodies that are metal.

    Attributes:
        where: A tag or a box, or a list of those. With none, a filled body is bare all over.

    Example:
        >>> qopt.parts.Plating(["ground", "z=:0"]).where
        ('ground', (-inf, inf, -inf, inf, -inf, 0.0))
    """

    where: Any = ()

    def __post_init__(self) -> None:
        places = values.selections("metal", self.where)
        if values.NOWHERE in places and len(places) > 1:
            raise InputError(f"metal is given as {values.NOWHERE!r} and also as some faces. Give one or the other.")
        _set(self, "where", () if values.NOWHERE in places else places)


@dataclass(frozen=True)
class AntennaRegion:
    """The faces on which a bound's currents are free. Several regions add up.

    Attributes:
        where: A tag or a box. On a `Board`, the name of a rule area, or a box.

    Example:
        >>> qopt.parts.AntennaRegion("x=40:50").where
        (40.0, 50.0, -inf, inf, -inf, inf)
    """

    where: Any

    def __post_init__(self) -> None:
        _set(self, "where", values.selection("antenna", self.where))


@dataclass(frozen=True)
class AntennaVolume:
    """A volume that any antenna may fill. It takes the place of whatever else is there.

    Attributes:
        shape: A box, whose open ends are those of the bodies, or a closed `Surface`.

    Example:
        >>> qopt.parts.AntennaVolume("x=40:50,y=-25:25,z=0:6").shape
        (40.0, 50.0, -25.0, 25.0, 0.0, 6.0)
    """

    shape: Any

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Surface):
            _set(self, "shape", box_from("antenna_volume", self.shape, "a box such as x=40:50,y=-25:25,z=0:6"))


@dataclass(frozen=True)
class Port:
    """A gap across which a source drives the metal.

    Attributes:
        where: A tag or a box, across the whole width of a conductor or across the space between two. On a
            `Board`, a part such as "P1", a pad such as "L1.1", or a point such as "133.2,-63.7".
        axis: The direction of the source's field: "x", "y", "z" or a vector. A box that limits one axis implies it.
        name: By which `feed` and messages refer to it.

    Example:
        >>> qopt.parts.Port("x=-1:1").axis
        (1.0, 0.0, 0.0)
    """

    where: Any
    _: KW_ONLY
    axis: Any = None
    name: str | None = None

    def __post_init__(self) -> None:
        _check_gap(self)


@dataclass(frozen=True)
class Lumped:
    """A resistor, a coil or a capacitor across a gap, or several of them in series or in parallel.

    Attributes:
        where, axis: The gap, as for a `Port`.
        resistance, inductance, capacitance: In ohms, henries and farads, or as text such as "2.2nH" and "4.7pF".
        parallel: Whether those that are given lie in parallel, and not in series.
        name: By which messages refer to it.

    Example:
        >>> qopt.parts.Lumped("x=20:21", inductance="2.2nH", resistance=0.3).inductance
        2.2e-09
    """

    where: Any
    _: KW_ONLY
    axis: Any = None
    resistance: Real | None = None
    inductance: Real | None = None
    capacitance: Real | None = None
    parallel: bool = False
    name: str | None = None

    def __post_init__(self) -> None:
        _check_gap(self)
        _check_given(self, values.lumped_value, *CIRCUIT)
        _set(self, "parallel", checks.one_of("parallel", self.parallel, (False, True)))
        if all(getattr(self, name) is None for name in CIRCUIT):
            raise InputError("A lumped part needs a value. Give a resistance, an inductance or a capacitance.")
        if self.parallel and isinstance(self.resistance, float) and self.resistance == 0:
            raise InputError(
                "A resistance of zero shorts what lies in parallel with it. Leave it out, or give it alone."
            )


@dataclass(frozen=True)
class GroundPlane:
    """An infinite conducting plane at z = 0, on or above which the bodies lie.

    Example:
        >>> dome = qopt.parts.Conductor(qopt.shapes.hemisphere())
        >>> qopt.Scene(dome, qopt.parts.GroundPlane()).ground
        True
    """


Body: TypeAlias = Conductor | Dielectric | Board
Gap: TypeAlias = Port | Lumped
Part: TypeAlias = Body | Filling | Plating | AntennaRegion | AntennaVolume | Gap | GroundPlane
