"""Q from the frequency derivative of an impedance."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.errors import FileError, InputError
from qopt.inputs import checks
from qopt.inputs.units import format_frequency
from qopt.messages.text import Note
from qopt.studies.matching.reflection import REFERENCE
from qopt.studies.measured.delay import parse_delay
from qopt.studies.measured.network import choose_port, impedance_at
from qopt.studies.measured.samples import read_measurement
from qopt.studies.measured.simulated import stated_slopes
from qopt.studies.measured.slope import FEWEST, WIDEST, smoothed
from qopt.studies.measured.sources import network_of
from qopt.studies.tables import SIZE_LABELS, labelled

if TYPE_CHECKING:
    from xarray import Dataset

_WORST = 0.2
"""The largest relative error of a Q that is reported."""

_AS_MESHED = "The error of the antenna's Q is unknown, since it was solved as meshed. Solve it without --as-meshed."

LABELS: dict[str, tuple[str, str | None]] = {
    **SIZE_LABELS,
    "q": ("Q of the antenna from its impedance", "1"),
    "error_estimate": ("relative standard error of q from noise, rounding and any mesh", "1"),
    "resistance": ("input resistance", "ohm"),
    "reactance": ("input reactance", "ohm"),
}


def span(frequency: np.ndarray) -> str:
    low, high = format_frequency(frequency.min()), format_frequency(frequency.max())
    return f"at {low}" if low == high else f"between {low} and {high}"


def _tuned(frequency: np.ndarray, fit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Z, Q and the relative error of Q, which is infinite where there is no Q."""
    value, slope, value_error, slope_error = fit
    with np.errstate(all="ignore"):
        z, stretch = REFERENCE * (1 + value) / (1 - value), 2 * REFERENCE / (1 - value) ** 2
        change = np.abs(frequency * stretch * slope + 1j * np.abs(z.imag))
        q = change / (2 * z.real)
        # Half of the variance of a complex error lies along any one direction. Below Q = 1 the error is absolute.
        error = (
            np.abs(stretch)
            * np.hypot(value_error.real / z.real, frequency * slope_error.real / np.maximum(change, 2 * z.real))
            / np.sqrt(2)
        )
    return z, q, np.where((z.real > 0) & np.isfinite(q) & np.isfinite(error), error, np.inf)


def _from_stated_slopes(path: Any, stated: np.ndarray) -> "Dataset":
    """A file of `qopt antenna` with too few frequencies for a fit states the derivative itself."""
    import xarray

    name, network = network_of(path)
    frequency, by_resistance, by_reactance, error = stated.T
    z = impedance_at(network, 0)
    if not np.array_equal(network.frequency, frequency) or not (z.real > 0).all():
        raise FileError(f"{name} has lost its resistance to rounding, or was changed. Use antenna.nc, beside it.")
    q = np.hypot(by_resistance, by_reactance + np.abs(z.imag)) / (2 * z.real)
    columns = {"q": q, "error_estimate": error, "resistance": z.real, "reactance": z.imag}
    dataset = xarray.Dataset({key: ("frequency", column) for key, column in columns.items()}, {"frequency": frequency})
    warnings = [_AS_MESHED] if np.isnan(error).any() else []
    if network.matrix.shape[1] > 1:
        warnings += [Note(f"This is port 1 of {name}."), *choose_port(network, name, 1)[1]]
    return labelled(dataset, LABELS, measurement=name, warnings="\n".join(warnings))


def impedance_q(
    measurement: Any, *, port: int | None = None, window: int | None = None, delay: float | str | None = None
) -> "Dataset":
    """The Q of an antenna that a series inductor or capacitor tunes to each frequency, after Yaghjian and Best.

        Q = |ω dZ/dω + j|X|| / (2R)

    Args:
        measurement: The path of a Touchstone or CSV file, a scikit-rf Network, or (frequencies in Hz, impedances).
        port: The antenna's port, from 1, if there are several. The others end in their reference impedances.
        window: The samples in each local fit, 7 or more. By default it follows the noise.
        delay: The one-way delay of a line in front of the feed, in seconds or as "1.6ns". The line is taken to be
            lossless and to have the port's reference impedance, and is removed.

    Returns:
        An xarray dataset of `q`, `error_estimate`, `resistance` and `reactance` over `frequency`. Frequencies at
        which the data give no Q are left out, and `attrs["warnings"]` says so. The error is NaN where it is unknown.

    Raises:
        FileError: The file is missing or malformed.
        InputError: An argument is malformed, or the data give no Q at any frequency.

    Example:
        >>> f = np.linspace(0.95e9, 1.05e9, 41)
        >>> z = 10 + 400j * (f / 1e9 - 1e9 / f)  # a series resonance with Q = 40
        >>> round(qopt.impedance_q((f, z)).q.sel(frequency=1e9).item(), 1)
        40.0
    """
    import xarray

    seconds = None if delay is None else parse_delay(delay)
    stated = stated_slopes(measurement)
    if 0 < len(stated) < FEWEST and port in (None, 1) and (window, delay) == (None, None):
        return _from_stated_slopes(measurement, stated)
    data = read_measurement(measurement, port, seconds or 0.0)
    frequency, warnings = data.samples.frequency, data.notes
    if window is not None:
        window = checks.whole("window", window, FEWEST, min(WIDEST, len(frequency)))
    fit = smoothed(data.samples, window, lambda trial: _tuned(frequency, trial)[2])
    z, q, noise_error = _tuned(frequency, fit)
    error = np.hypot(noise_error, data.step_error)

    kept = error < _WORST
    cause = "the resistance is not above zero, or noise, rounding or too coarse a step hides it or the derivative"
    if not kept.any():
        raise InputError(
            f"{data.name} gives no Q at any frequency: {cause}. Check the calibration, and sweep around the "
            "resonance in finer steps."
        )
    if not kept.all():
        warnings.append(
            f"Left out {np.count_nonzero(~kept)} of {len(kept)} frequencies {span(frequency[~kept])}, where {cause}."
        )
    if len(stated):
        # A simulation is smooth, so the fit knows nothing of the error of its mesh.
        error = error + np.interp(frequency, stated[:, 0], stated[:, 3])
        warnings += [_AS_MESHED] if np.isnan(error).any() else []
    columns = {"q": q, "error_estimate": error, "resistance": z.real, "reactance": z.imag}
    dataset = xarray.Dataset(
        {name: ("frequency", column[kept]) for name, column in columns.items()}, {"frequency": frequency[kept]}
    )
    return labelled(
        dataset, LABELS, measurement=data.name, port=port, window=window, delay=seconds, warnings="\n".join(warnings)
    )
