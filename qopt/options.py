"""The options of a bound, each declared once: its default, its check and its help.

`signatures.accepts` puts them into the signature and the docstring of a function, and `cli.options` makes flags
of them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from operator import mul
from typing import Any, Literal, get_args

from qopt import checks
from qopt.boxes import box_from, box_text, region_or_box
from qopt.errors import InputError
from qopt.filling import MOST_LOSS_TANGENT, Filling, by_tag, parts
from qopt.units import MU0

CurrentsChoice = Literal["auto", "equivalent", "electric", "magnetic"]
RadiationChoice = Literal["any", "electric-dipole", "magnetic-dipole"]
EnvelopeChoice = Literal["auto", "none", "wrap", "hull"]
Method = Literal["subspace", "full"]

DIPOLES: tuple[RadiationChoice, ...] = ("electric-dipole", "magnetic-dipole")
DEFAULT_TOL = 0.005

_VECTOR = "x|y|z|A,B,C"
_BY_TAG = "[TAG=]FLOAT..."


def _option(default: Any, check: Callable[[str, Any], Any], metavar: str, help: str) -> Any:
    """`check(name, value)` raises, or returns the value in its one hashable form. A flag has no `metavar`.

    One whose `metavar` ends in "..." can be repeated.
    """
    return field(default=default, metadata={"check": check, "metavar": metavar, "help": help})


def _among(choices: Any) -> Callable[[str, Any], Any]:
    return partial(checks.one_of, choices=get_args(choices))


def _flag(name: str, value: Any) -> bool:
    return bool(value)


def _volume(name: str, value: Any) -> Any:
    if hasattr(value, "with_nodes"):  # A Surface, which cannot be imported here without JAX.
        return value
    return box_from(name, value, "a box such as x=40:50,y=-25:25,z=0:6")


@dataclass(frozen=True)
class Question:
    """The options, checked and in one hashable form."""

    currents: CurrentsChoice = _option(
        "auto",
        _among(CurrentsChoice),
        "KIND",
        "equivalent (J and M, no field inside), electric, magnetic, or auto: equivalent if closed, else electric.",
    )
    radiation: RadiationChoice = _option(
        "any",
        _among(RadiationChoice),
        "KIND",
        "any; or electric-dipole or magnetic-dipole, which forbid the other kind of dipole.",
    )
    axis: Any = _option(None, checks.direction, _VECTOR, "Allow dipoles along this axis only: x, y, z or a vector.")
    tol: float | None = _option(
        None,
        checks.positive,
        "FLOAT",
        f"The relative error allowed in the bound of the shape; {DEFAULT_TOL} unless given.",
    )
    as_meshed: bool = _option(False, _flag, "", "Use the mesh as it is: no refinement and no error estimate.")
    order: int | None = _option(
        None,
        partial(checks.one_of, choices=(1, 2)),
        "INTEGER",
        "The order of the basis on a mesh that is used as it is: 1 (RWG, unless given) or 2.",
    )
    quadrature: int = _option(
        4,
        partial(checks.whole, least=4, most=8),
        "INTEGER",
        "Gauss points along each axis of an integration cell, 4 to 8. A tight tolerance raises it.",
    )
    envelope: EnvelopeChoice = _option(
        "auto",
        _among(EnvelopeChoice),
        "KIND",
        "Solve this in place of the part, which cannot beat it: hull (convex), wrap (closes over detail), none, "
        "or auto: none if that is affordable, else wrap.",
    )
    antenna: Any = _option(
        None,
        region_or_box,
        "TAG|BOX",
        "Where currents are free, as a region's tag or a box like x=40:50. The rest is passive metal.",
    )
    antenna_volume: Any = _option(
        None,
        _volume,
        "BOX",
        "Add this volume to the structure as the antenna, which any material may fill, and take out the metal inside "
        "it: a box like x=40:50,y=-25:25,z=0:6, or in Python also a closed Surface. The rest is passive metal.",
    )
    ground: bool = _option(
        False, _flag, "", "Put an infinite ground plane at z = 0. The a of ka then includes the image."
    )
    direction: Any = _option(None, checks.direction, _VECTOR, "The direction of the beam: x, y, z or a vector.")
    polarization: Any = _option(None, checks.vector, _VECTOR, "Count one polarization only; 1,1j,0 is circular.")
    directivity: float | None = _option(
        None, checks.positive, "FLOAT", "The least directivity allowed toward the direction, as a ratio."
    )
    surface_resistance: float | None = _option(
        None, checks.positive, "FLOAT", "Of the metal, in ohms. It adds the efficiency."
    )
    conductivity: float | None = _option(
        None, checks.positive, "FLOAT", "Of the metal, in S/m, in place of a surface resistance. Copper has 5.8e7."
    )
    permittivity: Any = _option(
        None,
        partial(by_tag, least=1, most=1e4),
        _BY_TAG,
        "Fill the closed bodies with this relative permittivity: 4.4 for all, or substrate=4.4 by tag.",
    )
    permeability: Any = _option(
        None, partial(by_tag, least=1, most=1e4), _BY_TAG, "Their relative permeability, in the same form."
    )
    loss_tangent: Any = _option(
        None,
        partial(by_tag, least=0, most=MOST_LOSS_TANGENT),
        _BY_TAG,
        "Their dielectric loss tangent, in the same form. It adds the efficiency.",
    )
    metal: Any = _option(
        None,
        parts,
        "TAG|BOX...",
        "The faces of filled bodies that are metal, as tags or boxes like z=:-0.8, or none. The others are bare.",
    )
    method: Method = _option(
        "subspace",
        _among(Method),
        "KIND",
        "subspace: optax retraces the optimum that a quick search has found. full: optax finds it alone, over all "
        "coefficients, as in Section IV of the paper.",
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None or option.default is not None:
                object.__setattr__(self, option.name, option.metadata["check"](option.name, value))
        if self.as_meshed and self.tol is not None:
            raise InputError("A tolerance asks for refinement and as-meshed forbids it. Give one of the two.")
        if self.order is not None and not self.as_meshed:
            raise InputError("Refinement chooses the order of the basis itself. Give an order only with as-meshed.")
        self._check_together()

    def _check_together(self) -> None:
        if self.tol is not None and self.tol >= 1:
            raise InputError(
                f"tol is a relative error, such as 0.005 for 0.5%, so it must be below 1, not {self.tol:g}."
            )
        if self.direction is None and (self.directivity is not None or self.polarization is not None):
            raise InputError(
                "A directivity or a polarization needs the direction that it refers to. Add one, such as z."
            )
        if self.polarization is not None and abs(sum(map(mul, self.polarization, self.direction))) > 1e-3:
            raise InputError(
                "The polarization must be at right angles to the direction, as a far field is. Change either."
            )
        if self.ground and self.direction is not None and self.direction[2] < 0:
            raise InputError("The direction points into the ground plane. Choose one with z ≥ 0.")
        if self.surface_resistance is not None and self.conductivity is not None:
            raise InputError("Give either a surface resistance or a conductivity, not both.")
        self._check_materials()
        if self.antenna is not None and self.antenna_volume is not None:
            raise InputError("An antenna volume is the antenna. Give either that or an antenna region, not both.")
        if self.is_lossy and self.currents in ("equivalent", "magnetic"):
            raise InputError(
                f"Ohmic loss belongs to currents on metal, not to {self.currents} ones. Use electric currents."
            )
        if self.has_chassis and self.currents == "magnetic":
            raise InputError("A chassis carries electric current. Use electric or equivalent currents, not magnetic.")

    def _check_materials(self) -> None:
        if self.metal is not None and (self.filling is None or self.antenna is None):
            raise InputError(
                "Metal is marked on bodies of a material, beside an antenna region. Add a permittivity or a "
                "permeability, and the region in which currents are free."
            )
        if self.filling is None:
            return
        if self.currents in ("equivalent", "magnetic"):
            raise InputError(
                f"A material goes with electric currents, not with {self.currents} ones. Equivalent currents bound "
                "every material at once: for those, leave the material out."
            )
        if self.envelope in ("wrap", "hull") or self.antenna_volume is not None:
            raise InputError("A material fills the shape's own bodies. Leave out the envelope or the antenna volume.")
        if self.method == "full":
            raise InputError("With a material, optax runs on the subspace only. Leave out the method.")

    def about_shape(self) -> "Question":
        """The question without the options that have no bearing on the mesh, so that others can share it."""
        return replace(self, **{name: DEFAULTS[name] for name in (*DIPOLE, *BEAM, "method")})

    @property
    def tolerance(self) -> float:
        return self.tol or DEFAULT_TOL

    @property
    def limits_dipoles(self) -> bool:
        return self.radiation != "any" or self.axis is not None

    @property
    def is_lossy(self) -> bool:
        in_bodies = self.filling is not None and not Filling(loss_tangent=self.loss_tangent).is_air
        return self.surface_resistance is not None or self.conductivity is not None or in_bodies

    @property
    def filling(self) -> Filling | None:
        """The materials, if any are given."""
        filling = Filling(self.permittivity, self.permeability, self.loss_tangent, self.metal)
        return None if filling[:3] == (None, None, None) else filling

    @property
    def has_chassis(self) -> bool:
        """Whether part of the surface is passive metal."""
        return self.antenna is not None or self.antenna_volume is not None

    @property
    def needs_metal(self) -> bool:
        """Whether the currents are electric unless others are asked for."""
        return self.antenna is not None or self.is_lossy or self.filling is not None

    @property
    def volume_text(self) -> str | None:
        """The antenna volume as it would be typed, or the name of its surface."""
        volume = self.antenna_volume
        return None if volume is None else box_text(volume) if isinstance(volume, tuple) else volume.name

    @property
    def antenna_text(self) -> str | None:
        """The antenna region as it would be typed."""
        return box_text(self.antenna) if isinstance(self.antenna, tuple) else self.antenna

    def resistance(self, frequency: float | None) -> float | None:
        """The surface resistance in ohms, √(ωμ0/2σ), at a frequency in Hz."""
        if self.conductivity is None:
            return self.surface_resistance
        if frequency is None:
            raise InputError("A conductivity needs a frequency. Give the frequency and unit, or a surface resistance.")
        return math.sqrt(math.pi * frequency * MU0 / self.conductivity)


OPTIONS = {option.name: option for option in fields(Question)}
DEFAULTS: dict[str, Any] = {name: option.default for name, option in OPTIONS.items()}

ALL = tuple(OPTIONS)
DIPOLE = "radiation", "axis"
MESH = "as_meshed", "order", "quadrature", "envelope"
BEAM = "direction", "polarization", "directivity"
LOSS = "surface_resistance", "conductivity", "loss_tangent"
OF_ANTENNA = "ground", "permittivity", "permeability", "metal", *LOSS, "tol", "as_meshed", "order", "quadrature"


def all_but(*names: str) -> tuple[str, ...]:
    return tuple(name for name in ALL if name not in names)
