"""A scene: its parts, their typed views, and what they may not be together."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from qopt.errors import InputError
from qopt.geometry.arrangement import boundary_tag
from qopt.geometry.surface import Surface, origin_of
from qopt.inputs.boxes import Box
from qopt.inputs.units import metres_per
from qopt.messages import display
from qopt.messages.text import plain
from qopt.runtime.arrays import Real
from qopt.runtime.tracing import is_traced
from qopt.scene.boards.board import Board
from qopt.scene.boards.places import point_from
from qopt.scene.parts import (
    CIRCUIT,
    METAL,
    AntennaRegion,
    AntennaVolume,
    Body,
    Conductor,
    Dielectric,
    Filling,
    Gap,
    GroundPlane,
    Lumped,
    Part,
    Plating,
    Port,
    check_metal,
)
from qopt.scene.placing import surface_of_bodies
from qopt.scene.values import Selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Named = TypeVar("Named", bound=Body | Port | Lumped)

_ANY_MATERIAL: dict[str, Any] = {"permittivity": 2.0, "permeability": 1.0, "loss_tangent": 0.0}


class Material(NamedTuple):
    """What fills the bodies that a tag bounds, or without a tag all other closed bodies."""

    tag: str | None
    permittivity: Real
    permeability: Real
    loss_tangent: Real


@dataclass(frozen=True, init=False, repr=False)
class Scene:
    """What there is: bodies of metal and of dielectric, the room for an antenna, ports and lumped parts.

    Every function that takes a shape takes a scene, and `load` reads one from a TOML file. Bodies may touch, nest
    and be hollow. Where they overlap, the later one holds. A scene is immutable.

    Args:
        *parts: From `qopt.parts`. A `Surface` stands for a `Conductor` of that shape.
        unit: Of all lengths, such as "mm". By default, the first that a body's file states. A body whose file
            states another one is scaled.
        name: For titles and messages.
        conductivity: In S/m, of all metal that has none of its own. Without it, that metal has no loss.
        surface_resistance: In ohms, in place of a conductivity.

    Raises:
        InputError: There is no body, two names are alike, a tag is unknown, or parts are at odds with each other.

    Example:
        >>> from qopt.parts import AntennaRegion, Dielectric
        >>> shell = Dielectric(qopt.shapes.sphere(10), permittivity=2, name="shell")
        >>> core = Dielectric(qopt.shapes.sphere(6), permittivity=10, name="core")
        >>> qopt.Scene(shell, core, AntennaRegion("shell"), unit="mm")
        <Scene 'scene' in mm: 2 dielectrics, 1 antenna region>
    """

    parts: tuple[Part, ...]
    """As they were given."""
    unit: str | None
    """The length unit, if it is known."""
    name: str
    """For titles and messages."""
    conductivity: float | None
    """In S/m, of all metal that has none of its own."""
    surface_resistance: float | None
    """In ohms, in place of the conductivity."""

    def __init__(
        self,
        *parts: Part | Surface,
        unit: str | None = None,
        name: str = "scene",
        conductivity: float | None = None,
        surface_resistance: float | None = None,
    ) -> None:
        given = tuple(Conductor(part) if isinstance(part, Surface) else part for part in parts)
        for part in given:
            if not isinstance(part, Part):
                remedy = "Unpack it, as in Scene(*parts)" if isinstance(part, list | tuple) else "See qopt.parts"
                raise InputError(f"A scene is made of parts, and a {type(part).__name__} is none. {remedy}.")
        if any(isinstance(part, Board) for part in given):
            if unit is not None and metres_per(unit) != metres_per("mm"):
                raise InputError(f'A circuit board is in mm, and so is its scene. Give the unit "mm", not {unit!r}.')
            unit = "mm"
        elif unit is None:
            stated = (origin_of(part.shape).unit for part in given if isinstance(part, Body))
            unit = next(filter(None, stated), None)
        else:
            metres_per(unit)
        vars(self).update(parts=given, unit=unit, name=plain(str(name)))
        vars(self).update(conductivity=conductivity, surface_resistance=surface_resistance)
        check_metal(self)
        _check_together(self)
        _check_tags(self)

    def _all(self, kind: Any) -> list[Any]:
        return [part for part in self.parts if isinstance(part, kind)]

    @cached_property
    def bodies(self) -> tuple[Body, ...]:
        """Conductors, dielectrics and any board, in order. One without a name is called "body 1" and so on."""
        bodies = self._all(Body)
        return _named(bodies, "body", {tag for body in bodies for tag in body.shape.regions})

    @property
    def board(self) -> Board | None:
        """The circuit board, if there is one."""
        return next(iter(self._all(Board)), None)

    @property
    def fillings(self) -> tuple[Filling, ...]:
        """The materials that are given by tag, after any that is for all closed bodies."""
        return tuple(sorted(self._all(Filling), key=lambda filling: filling.tag is not None))

    @property
    def materials(self) -> tuple[Material, ...]:
        """The tag, permittivity, permeability and loss tangent of any board, each dielectric and each filling."""
        dielectrics = [(boundary_tag(str(body.name)), body) for body in self.bodies if isinstance(body, Dielectric)]
        tagged: list[tuple[str | None, Any]] = [*dielectrics, *((filling.tag, filling) for filling in self.fillings)]
        found = [Material(tag, part.permittivity, part.permeability, part.loss_tangent) for tag, part in tagged]
        return *(Material(boundary_tag(board.name), **board.material) for board in self._all(Board)), *found

    @property
    def plating(self) -> tuple[Selection, ...] | None:
        """The tags and boxes that mark metal on dielectrics, or None if the scene has no `Plating`."""
        platings = self._all(Plating)
        return tuple(where for plating in platings for where in plating.where) if platings else None

    @property
    def antenna(self) -> tuple[Selection, ...]:
        """The tags and boxes of the antenna regions. A box is (xmin, xmax, ymin, ymax, zmin, zmax)."""
        return tuple(region.where for region in self._all(AntennaRegion))

    @property
    def volume(self) -> Box | Surface | None:
        """The antenna volume, if there is one."""
        return next((volume.shape for volume in self._all(AntennaVolume)), None)

    @property
    def ports(self) -> tuple[Port, ...]:
        """The ports, in their order. One without a name is called "port 1" and so on."""
        return _named(self._all(Port), "port", {part.name for part in self._all(Lumped)})

    @property
    def lumped(self) -> tuple[Lumped, ...]:
        """The lumped parts, in their order. One without a name is called "lumped 1" and so on."""
        return _named(self._all(Lumped), "lumped", {part.name for part in self._all(Port)})

    @property
    def gaps(self) -> tuple[Gap, ...]:
        """The ports and then the lumped parts."""
        return *self.ports, *self.lumped

    @property
    def lumped_values(self) -> list[Real]:
        """The resistances, inductances and capacitances that the lumped parts have."""
        return [value for part in self.lumped for name in CIRCUIT if (value := getattr(part, name)) is not None]

    @property
    def ground(self) -> bool:
        """Whether there is a ground plane at z = 0."""
        return bool(self._all(GroundPlane))

    @cached_property
    def surface(self) -> Surface:
        """All bodies as one surface, on which their names are tags. A lone conductor's is its own shape."""
        first = self.bodies[0]
        is_plain = isinstance(first, Conductor) and all(getattr(first, name) is None for name in METAL)
        is_named = not tags_used(self).keys().isdisjoint([first.name, boundary_tag(str(first.name))])
        placed = tuple((str(body.name), body.shape, body.at) for body in self.bodies)
        return surface_of_bodies(placed, self.name, self.unit, tagged=is_named or not is_plain)

    def static(self) -> "Scene":
        """The scene with placeholders for its traced materials and its lumped values, so that it is hashable."""
        return with_parts(self, [_without_values(part) for part in self.parts])

    def plot(self) -> "Figure":
        """A picture of the metal, the bare dielectrics, the antenna's room, the ports and the lumped parts."""
        return display.figure(self)

    def _repr_html_(self) -> str:
        return display.html(self)

    def __repr__(self) -> str:
        counts = Counter(_NOUNS[type(part)] for part in self.parts)
        listed = ", ".join(f"{count} {noun}{'s' * (count > 1)}" for noun, count in counts.items())
        return f"<Scene {self.name!r}{f' in {self.unit}' if self.unit else ''}: {listed}>"


_NOUNS = {
    Conductor: "conductor",
    Dielectric: "dielectric",
    Board: "circuit board",
    Filling: "filling",
    Plating: "plating",
    AntennaRegion: "antenna region",
    AntennaVolume: "antenna volume",
    Port: "port",
    Lumped: "lumped part",
    GroundPlane: "ground plane",
}


def with_parts(scene: Scene, parts: Any, **changes: Any) -> Scene:
    """A scene of other parts, with the same unit, name and metal unless `changes` gives others."""
    kept = {name: getattr(scene, name) for name in ("unit", "name", *METAL)}
    return Scene(*parts, **(kept | changes))


def _named(parts: list[Named], noun: str, taken: set[Any]) -> tuple[Named, ...]:
    """The parts, each with a name. Those that are made up avoid the given ones and `taken`."""
    taken = taken | {part.name for part in parts}

    def free(name: str) -> str:
        return free(f"{name}'") if name in taken else name

    return tuple(part if part.name else replace(part, name=free(f"{noun} {n}")) for n, part in enumerate(parts, 1))


def _without_values(part: Part) -> Part:
    if isinstance(part, Dielectric | Filling) and is_traced([getattr(part, name) for name in _ANY_MATERIAL]):
        return replace(part, **_ANY_MATERIAL)
    if isinstance(part, Board) and is_traced(part.permittivity, part.loss_tangent):
        return replace(part, permittivity=_ANY_MATERIAL["permittivity"], loss_tangent=_ANY_MATERIAL["loss_tangent"])
    if isinstance(part, Lumped):
        ones: dict[str, Any] = {name: 1.0 for name in CIRCUIT if getattr(part, name) is not None}
        return replace(part, **ones)
    return part


def _check_together(scene: Scene) -> None:
    if not scene.bodies:
        raise InputError("A scene needs a body. Add a conductor or a dielectric.")
    if len(scene._all(Board)) > 1:
        raise InputError("A scene has one circuit board. Give any other as a conductor, such as a box.")
    if scene.board and scene._all(Plating) and not (scene._all(Dielectric) or scene.fillings):
        raise InputError("The metal of a circuit board is the copper in its files. Leave out the metal.")
    if scene.antenna and scene.volume is not None:
        raise InputError("An antenna volume is the antenna. Give either that or an antenna region, not both.")
    if len(scene._all(AntennaVolume)) > 1:
        raise InputError("A scene has one antenna volume. Give several as one closed surface.")
    names = [str(body.name) for body in scene.bodies]
    gaps = [*scene._all(Port), *scene._all(Lumped)]
    for items, fault in (
        ([*names, *map(boundary_tag, names)], "Two bodies have the name {!r}. Rename one."),
        ([gap.name for gap in gaps if gap.name], "Two ports or lumped parts have the name {!r}. Rename one."),
        ([filling.tag or "all bodies" for filling in scene.fillings], "Two fillings are for {!r}. Leave one out."),
        ([port.where for port in scene.ports], "Two ports lie in one place. Leave one out."),
    ):
        for item, count in Counter(items).items():
            if count > 1:
                raise InputError(fault.format(item))


def tags_used(scene: Scene) -> dict[str, str]:
    """The tags that the parts refer to, each with one part that does, in words."""
    uses: list[tuple[Any, str]] = [(filling.tag, "a material") for filling in scene.fillings]
    uses += [(where, "the metal") for where in scene.plating or ()]
    if scene.board is None:  # On a board these name its rule areas, parts and pads.
        uses += [(where, "the antenna") for where in scene.antenna]
        uses += [(port.where, f"the port {port.name!r}") for port in scene.ports]
        uses += [(part.where, f"the lumped part {part.name!r}") for part in scene.lumped]
    return {tag: user for tag, user in uses if isinstance(tag, str)}


def _check_tags(scene: Scene) -> None:
    names = [str(body.name) for body in scene.bodies]
    of_files = [tag for body in scene.bodies for tag in body.shape.regions]
    for tag, user in tags_used(scene).items():
        if tag not in (*names, *map(boundary_tag, names), *of_files):
            if point_from(tag):
                raise InputError(
                    f"Only a circuit board is fed at a point such as {tag}. Give {user} a region's name, or a box such "
                    "as x=40:50,y=-5:5."
                )
            # The name that was made up for a lone shape would only puzzle.
            shown = of_files if len(names) == 1 and scene._all(Body)[0].name is None else [*names, *of_files]
            known = f"It has: {', '.join(dict.fromkeys(shown))}." if shown else "It has none."
            other = (
                "A plain number fills all closed bodies" if user == "a material" else "A box such as x=40:50 will do"
            )
            raise InputError(f"{scene.name} has no region {tag!r} for {user}. {known} {other}.")
    for filling in scene.fillings:
        if any(isinstance(body, Dielectric | Board) and body.name == filling.tag for body in scene.bodies):
            raise InputError(f"{filling.tag!r} is a dielectric and has a filling too. Give its material once.")
