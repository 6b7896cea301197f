"""What a bound returns."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.checks import positive
from qopt.energy.currents import Currents
from qopt.energy.pictures import currents_figure, pattern_figure
from qopt.errors import InputError
from qopt.geometry import display
from qopt.geometry.envelope.picture import envelope_figure
from qopt.geometry.surface import Surface, mesh_of
from qopt.text import plain, remark
from qopt.units import format_frequency

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def chu_q(ka: Any) -> Any:
    """Chu's bound for one dipole mode in a sphere, 1/(ka)³ + 1/ka."""
    return 1 / ka**3 + 1 / ka


def dual_mode_q(ka: Any) -> Any:
    """Eq. 20: the classical bound for two dipole modes in a sphere."""
    return (1 / ka**3 + 2 / ka) / 2


def fractional_bandwidth(q: Any, vswr: float = 2.0) -> Any:
    """The bandwidth of one matched resonance, (s - 1)/(Q √s), over which the VSWR stays below s."""
    if positive("vswr", vswr) <= 1:
        raise InputError(f"vswr must be above 1, not {vswr}.")
    return (vswr - 1) / (q * vswr**0.5)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer:
    """What the bounds on Q and on G/Q have in common. docs/usage.md describes every attribute."""

    error_estimate: float | None
    tolerance_met: bool | None
    q_e: float
    q_m: float
    gap: float
    ka: float
    radius: float
    frequency: float | None
    unit: str | None
    shape: str
    unknowns: int
    order: int
    quadrature: int
    currents: str
    currents_reason: str
    radiation: str
    axis: list[float] | None
    ground: bool
    antenna: str | None
    direction: list[float]
    directivity: float
    required_directivity: float | None
    efficiency: float | None
    power_shares: dict[str, float]
    refinements: list[dict[str, float]]
    warnings: list[str]
    history: np.ndarray
    optimum: Currents
    envelope: str = "none"
    """The shape that was solved in place of the part: "wrap", "hull" or "none"."""
    envelope_effect: float | None = None
    """A high estimate of the relative amount by which the part's own lowest Q lies above the envelope's."""
    envelope_in_error: bool = False
    """Whether `error_estimate` includes that effect, so that the answer is the part's too."""
    part: Surface | None = None
    """What is inside the envelope."""

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints: every attribute but the history, the currents and the part."""
        names = [f.name for f in fields(self) if f.name not in ("history", "optimum", "part")]
        shared = {f.name for f in fields(Answer)}
        return {name: getattr(self, name) for name in sorted(names, key=shared.__contains__)}

    def plot(self) -> "Figure":
        """J and M on the surface."""
        return currents_figure(self.optimum, f"{self.shape}, ka = {self.ka:.4g}: {' '.join(self._headline()[0])}")

    def plot_pattern(self) -> "Figure":
        """The directivity over all directions, and in the three principal planes."""
        return pattern_figure(self.optimum, f"{self.shape}, ka = {self.ka:.4g}")

    def plot_envelope(self) -> "Figure":
        """The envelope over the part, from two sides."""
        if self.part is None:
            raise InputError('This bound is that of the shape itself. Ask for envelope="wrap" or "hull" to see one.')
        title = f"{self.shape} in its {self._envelope_name}"
        return envelope_figure(mesh_of(self.part), mesh_of(self.optimum.surface), title, self.ground)

    @property
    def _envelope_name(self) -> str:
        return "convex hull" if self.envelope == "hull" else self.envelope

    def _about_envelope(self) -> str:
        if self.antenna:
            return f"this is the bound of the {self._envelope_name}, whose passive metal is not the part's"
        if self.envelope_in_error:
            return f"solved on the part's {self._envelope_name}; the error includes {self.envelope_effect:.2%} for that"
        plain_words = f"this is the bound of the part's {self._envelope_name}, which the part cannot beat"
        effect = self.envelope_effect
        return plain_words + (f"; its own may be up to {effect:.1%} higher" if effect and effect < 0.1 else "")

    def _headline(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _with_error(self, value: float) -> str:
        if self.error_estimate is None:
            return f"{value:.6g} on this mesh"
        digits = int(np.clip(np.ceil(-np.log10(self.error_estimate)) + 2, 3, 8))
        return f"{value:.{digits}g} ± {100 * self.error_estimate:.2g}%"

    def summary(self) -> list[tuple[str, str]]:
        """Rows of plain text for people."""
        unit = f" {self.unit}" if self.unit else ""
        size = f"ka = {self.ka:.4g}, a = {self.radius:.5g}{unit}" + (
            f", {format_frequency(self.frequency)}" if self.frequency else ""
        )
        kinds = {"equivalent": "J and M, no field inside", "electric": "J alone", "magnetic": "M alone"}
        shares = ", ".join(
            f"{share:.0%} {name.replace('_', ' ')}" for name, share in self.power_shares.items() if share >= 0.005
        )
        towards = ", ".join(f"{round(x, 2) + 0:g}" for x in self.direction)
        rows = [
            *self._headline(),
            *([] if self.envelope == "none" else [("envelope", self._about_envelope())]),
            ("size", size + (", with the image in the ground plane" if self.ground else "")),
            ("currents", f"{self.currents} ({kinds[self.currents]}): {self.currents_reason}"),
            *([("antenna", f"{self.antenna}; the rest is passive metal")] if self.antenna else []),
            ("radiation", f"{shares}; directivity {self.directivity:.3g} toward ({towards})"),
            *([] if self.efficiency is None else [("efficiency", f"{100 * self.efficiency:.4g}%")]),
            (
                "energies",
                f"Q_e = {self.q_e:.6g}, Q_m = {self.q_m:.6g} on {self.unknowns:,} unknowns of order {self.order}",
            ),
            ("certificate", f"no current on that mesh does better by more than {max(self.gap, 1e-12):.0e}"),
        ]
        return rows

    def __repr__(self) -> str:
        rows = self.summary() + [remark(text) for text in self.warnings]
        return "\n".join([plain(self.shape)] + [f"  {name:<12} {plain(text)}" for name, text in rows])

    def _repr_html_(self) -> str:
        return display.html(
            self.shape,
            self.summary() + [remark(text) for text in self.warnings],
            currents_figure(self.optimum),
        )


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
    q_eq20: float
    bandwidth: float
    """Fractional, at VSWR 2."""

    def _headline(self) -> list[tuple[str, str]]:
        hertz = f" ({format_frequency(float(f'{self.bandwidth * self.frequency:.3g}'))})" if self.frequency else ""
        return [
            ("minimum Q", self._with_error(self.q)),
            ("bandwidth", f"at most {100 * self.bandwidth:.3g}%{hertz} at VSWR 2"),
            (
                "compared",
                f"{self.q / self.q_chu:.3g} × Chu ({self.q_chu:.5g}), "
                f"{self.q / self.q_eq20:.3g} × eq. 20, the two-mode sphere ({self.q_eq20:.5g})",
            ),
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GainResult(Answer):
    """An upper bound on G/Q of a lossless antenna, with the currents that reach it in `optimum`."""

    gain_over_q: float
    """The best estimate of the bound of the shape, with the relative error `error_estimate`."""
    gain_over_q_mesh: float
    """The G/Q of the returned currents."""
    gain_over_q_upper: float
    """No admissible current on their mesh has a higher one."""

    def _headline(self) -> list[tuple[str, str]]:
        return [("maximum G/Q", self._with_error(self.gain_over_q))]
