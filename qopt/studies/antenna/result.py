"""What `antenna` returns."""

import json
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.inputs.units import parse_frequency
from qopt.messages import display
from qopt.model.currents import Currents
from qopt.refinement.moving import Meshed
from qopt.scene.scene import Scene
from qopt.studies.antenna.points import LABELS, Column, columns_of
from qopt.studies.matching.coverage import Driven
from qopt.studies.matching.ladder import Ladder
from qopt.studies.matching.reflection import Reflection, decibels
from qopt.studies.measured.overlay import Overlay
from qopt.studies.tables import FORMAT_VERSION, SIZE_LABELS, labelled
from qopt.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_BEND = 1.4
"""A cubic is trusted if the slopes at its ends are within this factor of the mean one."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Antenna(display.Displayed):
    """A fed antenna over frequency. Each array has one value for each frequency, in rising order.

    Q is that of the accepted power, so loss lowers it, as it does in a measurement. With several ports, all but
    `scattering` belongs to the first, while the others are closed by 50 Ω.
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
    losses: dict[str, np.ndarray]
    """The shares of the accepted power that go to "metal", "dielectric", lumped "parts" and the other "ports"."""
    scattering: np.ndarray
    """(frequencies, ports, ports) S-parameters at 50 Ω, without any matching network."""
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
    """The region or the box of the first feed."""
    ports: tuple[str, ...]
    """Those of all feeds, in the order of the S-parameters."""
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
    match: Ladder | None = None
    """The matching network, if one was asked for. Its `parts` run from the source to the antenna."""
    measured: Overlay | None = None
    """The measurement that is laid over the plot."""
    interrupted: bool = False
    """Whether the run was stopped, so that frequencies, the bound or the match are missing."""
    _edges: tuple[tuple[float, float], ...] = ()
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
    def _driven(self) -> Driven:
        return Driven(self.frequency, self.impedance, self.efficiency, self.match)

    @property
    def s11_db(self) -> np.ndarray:
        """The reflection of the antenna itself at 50 Ω, in dB."""
        return self._driven.columns()["s11_db"]

    @property
    def coupling_db(self) -> np.ndarray | None:
        """The strongest of S21, S31 and so on, in dB; None with one port."""
        return decibels(self.scattering[:, 1:, 0]).max(axis=1) if len(self.ports) > 1 else None

    @property
    def total_efficiency(self) -> np.ndarray:
        """Radiated power over that which a source of 50 Ω has available, through the `match` if there is one."""
        return self._driven.columns()["total_efficiency"]

    @property
    def best_match(self) -> dict[str, Any]:
        """The `frequency`, `s11_db`, `resistance` and `reactance` at which the antenna itself reflects least."""
        return Reflection.of(self.frequency, self.impedance, self.slope).best_match()

    @property
    def bandwidths(self) -> list[dict[str, Any]]:
        """The `low` and `high` edge of each band in which its S11 is below the `level_db` of -10 or -6.

        `low_open` and `high_open` mark an edge at which the sweep ends, or gets too coarse, and the band goes on.
        """
        return Reflection.of(self.frequency, self.impedance, self.slope).bandwidths()

    @property
    def bands(self) -> list[dict[str, Any]]:
        """For each `band` that was given, its worst `total_efficiency` and S11, with its `limit` and `own_limit`."""
        return [self._driven.over(band, self.q, self.q_bound, self.ka) for band in self._edges]

    @property
    def resonances(self) -> np.ndarray:
        """The frequencies in Hz at which the reactance passes through zero, from a cubic between neighbours.

        One is left out if those lie too far apart to place it.
        """
        found = []
        for i in np.flatnonzero((self.reactance[:-1] < 0) != (self.reactance[1:] < 0)):
            frequency, z, slope = (values[i : i + 2] for values in (self.frequency, self.impedance, self.slope))
            if z[0].imag > 0:  # At a parallel resonance the admittance is the smooth one.
                z, slope = 1 / z, -slope / z**2
            steepness = slope.imag / frequency / (np.diff(z.imag) / np.diff(frequency))
            if ((steepness > 1 / _BEND) & (steepness < _BEND)).all() and frequency[1] < _BEND * frequency[0]:
                (a, b), (c, d) = z.imag, slope.imag / frequency * np.diff(frequency)
                roots = np.roots([2 * (a - b) + c + d, 3 * (b - a) - 2 * c - d, c, a])
                found.append(np.interp(roots[np.abs(roots - 0.5).argmin()].real, [0, 1], frequency))
        return np.array(found)

    def _columns(self) -> dict[str, Column]:
        arrays = {name: getattr(self, name) for name in LABELS} | self._driven.columns()
        return columns_of(arrays, self.losses, self.scattering)

    def _record(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("shape", "feed", "unit", "unknowns", "bound_of", "settings")}

    def to_dataset(self) -> "Dataset":
        """The arrays as an xarray dataset over `frequency`."""
        import xarray

        columns = self._columns()
        present = {name: ("frequency", values) for name, (values, _, _) in columns.items() if values is not None}
        dataset = xarray.Dataset(present, {"frequency": self.frequency, "ka": ("frequency", self.ka)})
        labels = {name: (column.long_name, column.unit) for name, column in columns.items()} | SIZE_LABELS
        match = None if self.match is None else json.dumps(self._driven.match(self._edges))
        return labelled(dataset, labels, **self._record(), match=match, warnings="\n".join(self.warnings))

    def to_dict(self) -> dict[str, Any]:
        """The object that `qopt antenna --json` prints, with one entry in `points` for each frequency."""
        arrays: dict[str, np.ndarray | None] = {"frequency": self.frequency, "ka": self.ka}
        arrays |= {name: column.values for name, column in self._columns().items()}
        table = np.array([np.nan * self.ka if values is None else values for values in arrays.values()])
        points = [
            {name: value if math.isfinite(value) else None for name, value in zip(arrays, row, strict=True)}
            for row in table.T.tolist()
        ]
        return self._record() | {
            "settings": json.loads(self.settings),
            "warnings": list(self.warnings),
            "qopt_version": __version__,
            "format_version": FORMAT_VERSION,
            "interrupted": self.interrupted,
            "ports": list(self.ports),
            "resonances": self.resonances.tolist(),
            "best_match": self.best_match,
            "bandwidths": self.bandwidths,
            "match": self._driven.match(self._edges),
            "bands": self.bands,
            "measured": None if self.measured is None else self.measured.to_dict(),
            "points": points,
        }

    def plot(self, measured: Any = None) -> "Figure":
        """S11 in dB and on a Smith chart, the impedance, the efficiencies, and Q beside its bound.

        Args:
            measured: A measurement to lay over it, as for `antenna`.

        Returns:
            A Matplotlib figure.

        Example:
            >>> strip = qopt.shapes.plate(100, 1)
            >>> dipole = qopt.antenna(strip, "1420MHz", feed="x=-1:1", unit="mm", tol=0.05, bound=False)
            >>> dipole.plot(measured=([1.40e9, 1.44e9], [68 - 14j, 75 + 11j])).savefig("dipole.png")
        """
        shown = self if measured is None else replace(self, measured=Overlay.of(measured, self.frequency))
        return display.figure(shown)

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
