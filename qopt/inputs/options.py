"""The options of a bound, each declared once: its default, its check and its help.

`signatures.accepts` puts them into the signature and the docstring of a function, and `cli.options` makes flags
of them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from operator import mul
from typing import Any, Literal, get_args

from qopt.errors import InputError
from qopt.inputs import checks

CurrentsChoice = Literal["auto", "equivalent", "electric", "magnetic"]
RadiationChoice = Literal["any", "electric-dipole", "magnetic-dipole"]
EnvelopeChoice = Literal["auto", "none", "wrap", "hull"]
SubstrateChoice = Literal["auto", "exact", "charge"]
Method = Literal["subspace", "full"]

DIPOLES: tuple[RadiationChoice, ...] = ("electric-dipole", "magnetic-dipole")
DEFAULT_TOL = 0.005
BOARD_TOL = 0.08
"""That of a circuit board, whose model alone leaves several per cent."""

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


def _of_scene(default: Any, metavar: str, help: str) -> Any:
    """The scene checks these itself."""
    return field(default=default, metadata={"metavar": metavar, "help": help})


@dataclass(frozen=True)
class Shorthand:
    """The options that are a short way to write a scene, or to change one."""

    antenna: Any = _of_scene(
        None,
        "TAG|BOX...",
        "Where currents are free, as a region's tag or a box like x=40:50; several add up. The rest is passive. "
        "On a circuit board, a rule area or a box; without it the clearance is found.",
    )
    antenna_volume: Any = _of_scene(
        None,
        "BOX",
        "Add this volume to the structure as the antenna, which any material may fill, and take out what is inside "
        "it: a box like x=40:50,y=-25:25,z=0:6, or in Python also a closed Surface. The rest is passive.",
    )
    ground: bool = _of_scene(False, "", "Put an infinite ground plane at z = 0. The a of ka then includes the image.")
    surface_resistance: float | None = _of_scene(None, "FLOAT", "Of the metal, in ohms. It adds the efficiency.")
    conductivity: float | None = _of_scene(
        None,
        "FLOAT",
        "Of the metal, in S/m, in place of a surface resistance. Copper has 5.8e7, which a "
        "circuit board has unless given; inf makes a board's perfect.",
    )
    permittivity: Any = _of_scene(
        None, _BY_TAG, "Fill the closed bodies with this relative permittivity: 4.4 for all, or substrate=4.4 by tag."
    )
    permeability: Any = _of_scene(None, _BY_TAG, "Their relative permeability, in the same form.")
    loss_tangent: Any = _of_scene(
        None, _BY_TAG, "Their dielectric loss tangent, in the same form. It adds the efficiency."
    )
    metal: Any = _of_scene(
        None,
        "TAG|BOX...",
        "The faces of filled bodies that are metal, as tags or boxes like z=:-0.8, or none. The others are bare.",
    )
    thickness: Any = _of_scene(
        None, "MM", "Of a circuit board's substrate, in mm: 1.6 for the whole, or 0.2,1.2,0.2 between its layers."
    )
    part: Any = _of_scene(
        None,
        "REF=VALUE...",
        "The value of a part on a circuit board, such as C6=1pF, L2=0R or D1=dnp; in Python also a dict.",
    )
    layers: Any = _of_scene(
        None, "LAYER...", "The layers of a circuit board that a bound may use, such as top or F.Cu,B.Cu; else all."
    )


@dataclass(frozen=True)
class Question:
    """What is asked of a scene and how it is solved, checked and in one hashable form."""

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
        f"The relative error allowed in the bound of the shape; {DEFAULT_TOL} unless given, "
        f"and {BOARD_TOL} on a circuit board.",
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
    direction: Any = _option(None, checks.direction, _VECTOR, "The direction of the beam: x, y, z or a vector.")
    polarization: Any = _option(None, checks.vector, _VECTOR, "Count one polarization only; 1,1j,0 is circular.")
    directivity: float | None = _option(
        None, checks.positive, "FLOAT", "The least directivity allowed toward the direction, as a ratio."
    )
    method: Method = _option(
        "subspace",
        _among(Method),
        "KIND",
        "subspace: optax retraces the optimum that a quick search has found. full: optax finds it alone, over all "
        "coefficients, as in Section IV of the paper.",
    )
    substrate: SubstrateChoice = _option(
        "auto",
        _among(SubstrateChoice),
        "KIND",
        "How the dielectrics of a fed antenna are solved: exact; charge, by their bound charge, which is quick, holds "
        "to a few per cent and needs a thin board; or auto: charge for a board on which exact would take long.",
    )
    with_efficiency: bool = False
    """Whether a loss was spelled out, if only as zero."""
    usual_tol: float = DEFAULT_TOL
    """That which holds for the scene unless one is given."""

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if option.metadata and (value is not None or option.default is not None):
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

    def about_shape(self) -> "Question":
        """The question without the options that have no bearing on the mesh, so that others can share it."""
        return replace(self, **{name: DEFAULTS[name] for name in (*DIPOLE, *BEAM, "method")}, with_efficiency=False)

    @property
    def tolerance(self) -> float:
        return self.tol or self.usual_tol

    @property
    def limits_dipoles(self) -> bool:
        return self.radiation != "any" or self.axis is not None


_DECLARED = {option.name: option for option in (*fields(Question), *fields(Shorthand)) if option.metadata}
_ORDER = (
    *("currents", "radiation", "axis", "tol", "as_meshed", "order", "quadrature", "envelope", "antenna"),
    *("antenna_volume", "ground", "direction", "polarization", "directivity", "surface_resistance", "conductivity"),
    *("permittivity", "permeability", "loss_tangent", "metal", "thickness", "part", "layers", "method"),
    "substrate",
)
OPTIONS = {name: _DECLARED[name] for name in _ORDER}
OF_SCENE = tuple(option.name for option in fields(Shorthand))
DEFAULTS: dict[str, Any] = {name: option.default for name, option in OPTIONS.items()}

OF_BOARD = "thickness", "part", "layers"
ALL = tuple(name for name in OPTIONS if name != "substrate")
"""Those of a bound."""
DIPOLE = "radiation", "axis"
MESH = "as_meshed", "order", "quadrature", "envelope"
BEAM = "direction", "polarization", "directivity"
LOSS = "surface_resistance", "conductivity", "loss_tangent"
OF_ANTENNA = *OF_SCENE, "tol", "as_meshed", "order", "quadrature", "substrate"


def all_but(*names: str) -> tuple[str, ...]:
    return tuple(name for name in ALL if name not in names)
