"""What `band` returns."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

from qopt.bounds.results import Result
from qopt.formulas.matching import Matching
from qopt.inputs.units import format_frequency
from qopt.messages import display
from qopt.studies.band.scaling import Scaled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Coverage:
    """The answer for one band.

    Each dictionary is keyed by the matching: "1", "2" or "3" resonators, of which the antenna is the first, or
    "fano" for any lossless network. If the band has no bound, `q` and all that follows from it are None.
    """

    band: list[float]
    """Its edges, in Hz."""
    frequency: float
    """Their geometric mean, at which everything is solved."""
    fractional_bandwidth: float
    """The width of the band over that frequency."""
    q_allowed: dict[Matching, float]
    """The highest Q with which a lossless antenna meets the target."""
    ka: float | None = None
    """The electrical size of the whole structure."""
    q: float | None = None
    """The lowest radiation Q, as from `minimum_q`."""
    error_estimate: float | None = None
    """The relative error of `q`; None as meshed."""
    currents: str | None = None
    """The kind of currents that `q` bounds."""
    best_reflection: dict[Matching, float] | None = None
    """The least worst-case |Γ| over the band, of a lossless antenna."""
    meets_target: dict[Matching, bool] | None = None
    """Whether that is within the target."""
    efficiency_given_up: dict[Matching, float] | None = None
    """The share of the accepted power that must be lost to meet the target; 0 if it is met. It is not what is lost."""
    model_error: float | None = None
    """Roughly the relative error in bandwidth from taking the antenna for one resonance: B²/3 + ka/Q."""
    model_trust: Literal["good", "rough", "poor"] | None = None
    """Whether that is below 5%, below 25%, or more. It is also poor on a circuit board with ka > 1."""
    scaled: Scaled
    """What the smallest scale applies to: the whole "shape", or the "antenna volume" or "antenna region" alone.

    On a circuit board it is the "clearance", and ground fills what that gives up.
    """
    scaled_axes: str = "xyz"
    """The axes along which it applies. A clearance across a whole board only changes its depth."""
    fixed_point: list[Any] | None = None
    """The point about which an antenna is scaled, or for several boxes a list of the point of each."""
    smallest_scale: dict[Matching, float | None] | None = None
    """The least factor on every length that meets the target without loss; None where there is none."""
    smallest_scale_error: dict[Matching, float | None] | None = None
    """Its relative error; None as meshed."""
    smallest_antenna: dict[Matching, str | None] | None = None
    """The box of the antenna at that scale, as it would be typed; None if the whole shape is scaled."""
    no_scale_reason: dict[Matching, str | None] | None = None
    """Why there is no smallest scale, where there is none."""
    solves: list[dict[str, Any]] = field(default_factory=list)
    """The `scale`, `q` and `error` of each bound that was solved, by rising scale."""
    efficiency_lowest_q: float | None = None
    """The radiation efficiency of the current on metal that has the lowest Q, on its mesh; None without loss."""
    efficiency_self_resonant: float | None = None
    """The highest radiation efficiency of a current on the metal that needs no tuning; None without loss."""
    efficiency_tuned: float | None = None
    """The highest with a lossless tuning circuit."""
    efficiency_with_components: float | None = None
    """The highest with a tuning coil or capacitor of the quality `component_q`, whose loss counts too."""
    efficiency_errors: dict[str, float] | None = None
    """The absolute errors of those three, as `self_resonant`, `tuned` and `with_components`.

    None as meshed, or with passive metal: they then hold for the mesh only.
    """
    smallest_efficiencies: dict[Matching, dict[str, Any] | None] | None = None
    """For the size that is offered: its `scale`, the lowest `q` of metal, and its own five `efficiency_` entries.

    None without loss, and for a matching that has no size or whose solve failed. On a circuit board, `scale` is the
    nearest one that the search solved.
    """
    component_q: float | None = None
    """The Q of the tuning components."""
    surface_resistance: float | None = None
    """Of the metal, in ohms. Of several metals, the highest."""
    warnings: list[str] = field(default_factory=list)
    """What a user should know about this band."""
    bound: Result | None = None
    """The bound itself, with its currents."""

    @property
    def verdict(self) -> str:
        """The answer in words."""
        return display.headline(self)

    def to_dict(self) -> dict[str, Any]:
        """The verdict, and every attribute but `bound`."""
        return {"verdict": self.verdict} | {f.name: getattr(self, f.name) for f in fields(self) if f.name != "bound"}

    def __repr__(self) -> str:
        return display.text(self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BandStudy(display.Displayed):
    """Whether a shape can cover some bands. With one band, it has the attributes of that `Coverage` too."""

    shape: str
    """The name of the surface."""
    unit: str
    """The unit of its lengths."""
    return_loss: float
    """The target in dB."""
    vswr: float
    """The same target as a VSWR."""
    target_reflection: float
    """The same target as the highest |Γ|."""
    bands: list[Coverage]
    """The answer for each band, judged alone."""
    warnings: list[str]
    """What a user should know, of all bands. Those that begin with "Note: " ask for no action."""

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_A_BAND:
            raise AttributeError(f"'BandStudy' object has no attribute {name!r}")
        if len(self.bands) > 1:
            raise AttributeError(f"There are {len(self.bands)} bands. Choose one, as in .bands[0].{name}.")
        return getattr(self.bands[0], name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(_OF_A_BAND if len(self.bands) == 1 else ())]

    def to_dict(self) -> dict[str, Any]:
        """The object that `qopt band --json` prints. The keys of a single band are also at its top level."""
        bands = [coverage.to_dict() for coverage in self.bands]
        own = {f.name: getattr(self, f.name) for f in fields(self)} | {"bands": bands}
        return (bands[0] if len(bands) == 1 else {}) | own

    def plot(self) -> "Figure":
        """For each band, the best return loss against bandwidth, and Q and any efficiencies against scale."""
        return display.figure(self)


_OF_A_BAND = {"verdict", *(f.name for f in fields(Coverage))}


def band_name(answer: Coverage) -> str:
    return " to ".join(map(format_frequency, answer.band))


def offered_scale(answer: Coverage, matching: Matching) -> float | None:
    """The smallest scale, or where the search found none, the least that was solved and met the target."""
    assert answer.smallest_scale
    enough = (one["scale"] for one in answer.solves if one["q"] <= answer.q_allowed[matching])
    return answer.smallest_scale[matching] or min(enough, default=None)
