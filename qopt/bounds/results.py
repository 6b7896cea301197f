"""What a bound returns."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.errors import InputError
from qopt.geometry.surface import Surface
from qopt.inputs.options import CurrentsChoice, EnvelopeChoice, Method, RadiationChoice
from qopt.messages import display
from qopt.model.currents import Currents
from qopt.refinement.moving import Meshed
from qopt.scene.scene import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer(display.Displayed):
    """What the bounds on Q and on G/Q have in common."""

    error_estimate: float | None
    """The relative error of the bound of the shape; None as meshed."""
    tolerance_met: bool | None
    """Whether that error is within the tolerance; None as meshed."""
    q_e: float
    """2ωW^e/P of the returned currents."""
    q_m: float
    """2ωW^m/P of the returned currents."""
    gap: float
    """The relative distance between what those currents attain and their certificate."""
    ka: float
    """The wavenumber times `radius`."""
    radius: float
    """That of the smallest enclosing sphere, in the unit of the mesh."""
    frequency: float | None
    """In Hz; None without a unit."""
    unit: str | None
    """The length unit of the mesh, if it is known."""
    shape: str
    """The name of the surface."""
    unknowns: int
    """The number of basis functions on the last mesh."""
    order: int
    """The order of that basis."""
    quadrature: int
    """The Gauss points along each axis of an integration cell."""
    currents: CurrentsChoice
    """The kind of currents that was used: "equivalent", "electric" or "magnetic"."""
    currents_reason: str
    """Why it was that kind."""
    radiation: RadiationChoice
    """The kind of radiation that was asked for."""
    axis: list[float] | None
    """The unit vector along which dipoles were allowed, if they were limited."""
    ground: bool
    """Whether z = 0 is a ground plane."""
    antenna: str | None
    """The region or the box in which currents were free, if the rest was passive metal."""
    direction: list[float]
    """The direction that was asked about, or else the strongest."""
    directivity: float
    """Toward that direction, as a ratio."""
    required_directivity: float | None
    """The least directivity that was allowed, if any."""
    efficiency: float | None
    """The radiation efficiency of the returned current; None without loss."""
    power_shares: dict[str, float]
    """The shares of the power in `electric_dipole`, `magnetic_dipole` and `higher_modes`."""
    refinements: list[dict[str, float]]
    """For each round: its `unknowns`, the value `on_mesh`, the extrapolated `estimate` and its `error`."""
    warnings: list[str]
    """What a user should know. Those that begin with "Note: " ask for no action."""
    history: np.ndarray
    """The objective at the seed and after each step of optax."""
    optimum: Currents
    """The currents that reach the bound, radiating 1 W."""
    envelope: EnvelopeChoice = "none"
    """The shape that was solved in place of the part: "wrap", "hull" or "none"."""
    envelope_effect: float | None = None
    """A high estimate of the relative amount by which the part's own lowest Q lies above the envelope's."""
    envelope_in_error: bool = False
    """Whether `error_estimate` includes that effect, so that the answer is the part's too."""
    part: Surface | None = None
    """What is inside the envelope."""
    antenna_volume: str | None = None
    """The box, or the name of the surface, that was added to the structure as its antenna."""
    method: Method = "subspace"
    """Whether optax ran on a "subspace", or in "full" over all coefficients."""
    material: str | None = None
    """What fills the bodies, in words; None if nothing but air does."""
    scene: Scene | None = None
    """What was solved; None in a result that was stored without it."""
    _meshed: Meshed | None = None

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints: every attribute but the history, the currents, the part and the scene."""
        names = [f.name for f in fields(self) if f.name not in ("history", "optimum", "part", "scene", "_meshed")]
        shared = {f.name for f in fields(Answer)}
        return {name: getattr(self, name) for name in sorted(names, key=shared.__contains__)}

    def plot(self) -> "Figure":
        """J and M on the surface."""
        return display.figure(self)

    def plot_pattern(self) -> "Figure":
        """The directivity over all directions, and in the three principal planes."""
        return display.pattern(self)

    def plot_envelope(self) -> "Figure":
        """The envelope over the part, from two sides. Raises an `InputError` if there is none."""
        if self.part is None:
            raise InputError('This bound is that of the shape itself. Ask for envelope="wrap" or "hull" to see one.')
        return display.envelope(self)

    def summary(self) -> list[tuple[str, str]]:
        """Rows of plain text for people."""
        return display.rows(self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Answer):
    """A lower bound on Q, with the currents that reach it in `optimum`."""

    q: float
    """The best estimate of the bound of the shape, with the relative error `error_estimate`."""
    q_mesh: float
    """The Q of the returned currents."""
    q_lower: float
    """No admissible current on their mesh has a lower Q."""
    q_chu: float
    """Chu's bound for one mode in the enclosing sphere."""
    q_eq20: float
    """Eq. 20, the classical bound for two modes in that sphere."""
    bandwidth: float
    """The fractional bandwidth at VSWR 2 of one resonance that is matched at its centre: 1/(√2 Q)."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GainResult(Answer):
    """An upper bound on G/Q of a lossless antenna, with the currents that reach it in `optimum`."""

    gain_over_q: float
    """The best estimate of the bound of the shape, with the relative error `error_estimate`."""
    gain_over_q_mesh: float
    """The G/Q of the returned currents."""
    gain_over_q_upper: float
    """No admissible current on their mesh has a higher one."""
