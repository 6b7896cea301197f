"""What `antenna` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.inputs.units import parse_frequency
from qopt.messages import display
from qopt.model.currents import Currents
from qopt.refinement.moving import Meshed
from qopt.scene.scene import Scene
from qopt.studies.tables import SIZE_LABELS, labelled, to_dict

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_BEND = 1.4
"""A cubic is trusted if the slopes at its ends are within this factor of the mean one."""

_LABELS: dict[str, tuple[str, str | None]] = {
    "resistance": ("input resistance", "ohm"),
    "reactance": ("input reactance", "ohm"),
    "q": ("Q from the stored energies", "1"),
    "q_z": ("Q from the derivative of the impedance", "1"),
    "q_e": ("Q of the electric energy", "1"),
    "q_m": ("Q of the magnetic energy", "1"),
    "efficiency": ("radiation efficiency", "1"),
    "error_estimate": ("relative error", "1"),
    "impedance_error": ("error of the impedance", "ohm"),
    "q_bound": ("minimum Q of the envelope", "1"),
    "ratio": ("q over efficiency times q_bound", "1"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Antenna(display.Displayed):
    """A fed antenna over frequency. Each array has one value for each frequency, in rising order.

    Q is that of the accepted power, so loss lowers it, as it does in a measurement.
    """

    frequency: np.ndarray
    """In Hz."""
    ka: np.ndarray
    """The wavenumber times the radius of the smallest enclosing sphere."""
    impedance: np.ndarray
    """At the feed, in ohms."""
    slope: np.ndarray
    """ω dZ/dω, in ohms."""
    q_e: np.ndarray
    """2ωW^e/P."""
    q_m: np.ndarray
    """2ωW^m/P."""
    q_z: np.ndarray
    """Yaghjian and Best's Q, from the derivative of the impedance: |ω dZ/dω + j|X|| / (2R)."""
    efficiency: np.ndarray
    """Radiated over accepted power."""
    error_estimate: np.ndarray | None
    """The relative error of Q and of the resistance, and that of the frequency at which they hold; None as meshed."""
    impedance_error: np.ndarray | None
    """What that can move the impedance by, in ohms; None as meshed."""
    q_bound: np.ndarray | None
    """The lowest radiation Q within `bound_of`; NaN where none exists, and None if it was not asked for."""
    bound_of: str | None
    """The shape and the currents of that bound."""
    currents: tuple[Currents, ...]
    """At each frequency, radiating 1 W, with the phase of the feed's voltage as zero."""
    shape: str
    """The name of the surface."""
    feed: str
    """The region or the box of the feed."""
    unit: str
    """The length unit of the surface."""
    unknowns: int
    """The number of basis functions of all currents."""
    settings: str
    """The options, as JSON."""
    warnings: list[str]
    """What a user should know. Those that begin with "Note: " ask for no action."""
    scene: Scene | None = None
    """What was solved."""
    _meshed: Meshed | None = None

    @property
    def resistance(self) -> np.ndarray:
        """In ohms."""
        return self.impedance.real

    @property
    def reactance(self) -> np.ndarray:
        """In ohms."""
        return self.impedance.imag

    @property
    def q(self) -> np.ndarray:
        """Eq. 1, from the stored energies: 2ω max(W^e, W^m)/P."""
        return np.asarray(np.maximum(self.q_e, self.q_m))

    @property
    def ratio(self) -> np.ndarray | None:
        """The radiation Q over its bound: q / (efficiency q_bound)."""
        return None if self.q_bound is None else self.q / (self.efficiency * self.q_bound)

    @property
    def resonances(self) -> np.ndarray:
        """The frequencies in Hz at which the reactance passes through zero, from a cubic between neighbours.

        One is left out if those lie too far apart to place it.
        """
        from scipy.interpolate import CubicHermiteSpline

        found = []
        for i in np.flatnonzero((self.reactance[:-1] < 0) != (self.reactance[1:] < 0)):
            frequency, z, slope = (values[i : i + 2] for values in (self.frequency, self.impedance, self.slope))
            if z[0].imag > 0:  # At a parallel resonance the admittance is the smooth one.
                z, slope = 1 / z, -slope / z**2
            steepness = slope.imag / frequency / (np.diff(z.imag) / np.diff(frequency))
            if ((steepness > 1 / _BEND) & (steepness < _BEND)).all() and frequency[1] < _BEND * frequency[0]:
                found.append(CubicHermiteSpline(frequency, z.imag, slope.imag / frequency).roots(extrapolate=False)[0])
        return np.array(found)

    def to_dataset(self) -> "Dataset":
        """The arrays as an xarray dataset over `frequency`."""
        import xarray

        present = {name: values for name in _LABELS if (values := getattr(self, name)) is not None}
        coordinates = {"frequency": self.frequency, "ka": ("frequency", self.ka)}
        dataset = xarray.Dataset({name: ("frequency", values) for name, values in present.items()}, coordinates)
        record = {name: getattr(self, name) for name in ("shape", "feed", "unit", "unknowns", "bound_of", "settings")}
        return labelled(dataset, _LABELS | SIZE_LABELS, **record, warnings="\n".join(self.warnings))

    def to_dict(self) -> dict[str, Any]:
        """The object that `qopt antenna --json` prints, with one entry in `points` for each frequency."""
        data = to_dict(self.to_dataset())
        points = [point | {name: point.get(name) for name in _LABELS} for point in data.pop("points")]
        return data | {"bound_of": self.bound_of, "resonances": self.resonances.tolist(), "points": points}

    def plot(self) -> "Figure":
        """The impedance, and Q beside its bound."""
        return display.figure(self)

    def currents_at(self, frequency: float | str | None = None) -> Currents:
        """The currents at one of the frequencies.

        Args:
            frequency: The nearest to this is taken. By default, that at which W^e and W^m are most alike.

        Returns:
            The currents, which give the near field and the far field.

        Example:
            >>> strip = qopt.shapes.plate(100, 1)
            >>> dipole = qopt.antenna(strip, "1420MHz", feed="x=-1:1", unit="mm", tol=0.05, bound=False)
            >>> round(float(dipole.currents_at().directivity([0, 0, 1])), 1)
            1.6
        """
        away = (self.q_e - self.q_m) / self.q if frequency is None else self.frequency - parse_frequency(frequency)
        return self.currents[int(np.argmin(np.abs(away)))]

    def plot_currents(self) -> "Figure":
        """The currents at the frequency that is nearest to resonance."""
        return display.currents(self)

    def plot_pattern(self) -> "Figure":
        """The directivity at that frequency."""
        return display.pattern(self)
