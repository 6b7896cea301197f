"""Q from the frequency derivative of an impedance."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt import checks
from qopt.errors import InputError
from qopt.studies.measured.slope import FEWEST, WIDEST, smoothed
from qopt.studies.measured.touchstone import read_impedance
from qopt.studies.tables import SIZE_LABELS, labelled
from qopt.units import format_frequency

if TYPE_CHECKING:
    from xarray import Dataset

REFERENCE = 50.0
"""Ohms. An analyzer's noise is even in the reflection coefficient, so that is what is smoothed."""

_WORST = 0.2
"""The largest relative error of a Q that is reported."""

LABELS: dict[str, tuple[str, str | None]] = {
    **SIZE_LABELS,
    "q": ("Q of the antenna from its impedance", "1"),
    "error_estimate": ("relative standard error of q from noise", "1"),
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


def impedance_q(measurement: Any, *, port: int | None = None, window: int | None = None) -> "Dataset":
    """The Q of an antenna that a series inductor or capacitor tunes to each frequency, after Yaghjian and Best:

        Q = |ω dZ/dω + j|X|| / (2R)

    Returns a dataset of `q`, `error_estimate`, `resistance` and `reactance` over `frequency`. Frequencies at
    which the data give no Q are left out, and `attrs["warnings"]` says so.

    Args:
        measurement: the path of a Touchstone file, a scikit-rf Network, or (frequencies in Hz, impedances).
        port: the antenna's port, from 1, if there are several. The others end in their reference impedances.
        window: the samples in each local fit, 7 or more. By default it follows the noise.
    """
    import xarray

    data = read_impedance(measurement, port)
    frequency, warnings = data.frequency, data.warnings
    if window is not None:
        window = checks.whole("window", window, FEWEST, min(WIDEST, len(frequency)))
    with np.errstate(all="ignore"):
        reflection = (data.values - REFERENCE) / (data.values + REFERENCE)
    tuned = partial(_tuned, frequency)
    z, q, error = tuned(
        smoothed(frequency, np.nan_to_num(reflection, posinf=0, neginf=0), window, lambda fit: tuned(fit)[2])
    )

    kept = error < _WORST
    cause = "the resistance is not above zero, or noise or too coarse a step hides it or the derivative"
    if not kept.any():
        raise InputError(
            f"{data.name} gives no Q at any frequency: {cause}. Check the calibration, and sweep around the "
            "resonance in finer steps."
        )
    if not kept.all():
        warnings.append(
            f"Left out {np.count_nonzero(~kept)} of {len(kept)} frequencies {span(frequency[~kept])}, where {cause}."
        )
    columns = {"q": q, "error_estimate": error, "resistance": z.real, "reactance": z.imag}
    dataset = xarray.Dataset(
        {name: ("frequency", column[kept]) for name, column in columns.items()}, {"frequency": frequency[kept]}
    )
    return labelled(dataset, LABELS, measurement=data.name, port=port, window=window, warnings="\n".join(warnings))
