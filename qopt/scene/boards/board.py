"""A circuit board as a part of a scene."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from qopt.errors import InputError
from qopt.geometry.artwork import Artwork
from qopt.geometry.surface import Surface
from qopt.runtime.arrays import Real
from qopt.runtime.tracing import is_traced, known
from qopt.scene import values as checked
from qopt.scene.boards import stack

_CHECKS = {
    "name": checked.label,
    "permittivity": checked.material_value,
    "loss_tangent": checked.material_value,
    "thickness": stack.thickness_from,
    "copper_thickness": stack.coat_from,
    "mask_thickness": stack.coat_from,
    "conductivity": stack.conductivity_from,
    "values": stack.values_from,
}


@dataclass(frozen=True)
class Board:
    """A circuit board, with its copper, its substrate and its parts. `load` reads one, as the `board` of a scene.

    A scene holds at most one, and is then in mm. Its ports name parts, pads or points of the board, and its antenna
    regions name rule areas or are boxes. What is not given here is as the board's files have it.

    Attributes:
        artwork: What was read. Take it from the `board` of a loaded scene.
        name: By which `permittivity` and `loss_tangent` may refer to it.
        at: Where the origin of the board's coordinates is put. They have z = 0 on its underside.
        permittivity, loss_tangent: Of the substrate. JAX may trace them.
        thickness: Of the substrate in mm, or a list of the spaces between the layers from the top down.
        copper_thickness, mask_thickness: In mm.
        conductivity: Of the copper in S/m, or infinity for none of its loss. Unless given, it is the scene's metal, or
            else 5.8e7.
        values: Of parts by their references, such as {"C6": "1pF", "L2": "dnp"}.
        layers: Those that a bound may use, such as "F.Cu", "top" or 1. Unless given, all.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("blank.kicad_pcb").write_text('''(kicad_pcb (version 20211014)
        ...     (layers (0 F.Cu signal) (31 B.Cu signal))
        ...     (gr_rect (start 0 0) (end 40 20) (layer Edge.Cuts) (width 0.05))
        ...     (gr_rect (start 0 0) (end 33 20) (layer F.Cu) (width 0) (fill solid)))''')
        >>> artwork = qopt.load("blank.kicad_pcb").board.artwork
        >>> qopt.Scene(qopt.parts.Board(artwork, thickness=0.8, layers="top")).board.layers
        ('F.Cu',)
    """

    artwork: Artwork
    _: KW_ONLY
    name: str = "board"
    at: Any = (0.0, 0.0, 0.0)
    permittivity: Real | None = None
    loss_tangent: Real | None = None
    thickness: Any = None
    copper_thickness: float | None = None
    mask_thickness: float | None = None
    conductivity: float | None = None
    values: Any = ()
    layers: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.artwork, Artwork):
            raise InputError(
                f"A board is made of what was read from its files, not of a {type(self.artwork).__name__}. Give it "
                'qopt.load("board.kicad_pcb").board.artwork.'
            )
        if is_traced(self.at):
            raise InputError("A board's place cannot be traced. Move the other bodies in its stead.")
        own = vars(self)
        own.update(name=self.name or "board", values=self.values or (), at=checked.position("at", self.at))
        own.update({name: check(name, own[name]) for name, check in _CHECKS.items() if own[name] is not None})
        if self.layers is not None:
            own.update(layers=stack.layers_from(self.artwork, self.layers))
        if self.thickness is not None:
            stack.heights_of(self.artwork, self.thickness)

    @property
    def placed(self) -> Artwork:
        """The artwork with what is set here, at the scene's x and y. Its heights still count from its underside.

        A traced material appears by its plain value, or as 2 and 0 if it has none yet.
        """
        given = {name: getattr(self, name) for name in ("thickness", "copper_thickness", "mask_thickness")}
        for name, placeholder in (("permittivity", 2.0), ("loss_tangent", 0.0)):
            if (value := known(getattr(self, name))) is not None:
                given[name] = placeholder if is_traced(value) else float(value)
        return stack.changed(self.artwork, self.at[:2], **given)

    @property
    def material(self) -> dict[str, Real]:
        """The permittivity, permeability and loss tangent of the substrate, as given or else as read."""

        def of(name: str) -> Real:
            given = getattr(self, name)
            return checked.material_value(name, getattr(self.artwork, name)) if given is None else given

        return {"permittivity": of("permittivity"), "permeability": 1.0, "loss_tangent": of("loss_tangent")}

    @property
    def usable_layers(self) -> tuple[int, ...]:
        """The numbers from 0 of the layers that a bound may use."""
        names = [layer.name for layer in self.artwork.layers]
        return tuple(n for n, name in enumerate(names) if self.layers is None or name in self.layers)

    @property
    def shape(self) -> Surface:
        """The bare substrate, in the board's own coordinates."""
        return stack.slab_of(self.artwork, self.placed.thickness)

    @property
    def warnings(self) -> list[str]:
        """What was assumed, guessed or left out."""
        return [*stack.assumptions(self.placed), *self.artwork.warnings]
