"""The derivatives that `qopt antenna` writes into the comments of a Touchstone file."""

import os
from contextlib import suppress

import numpy as np

_MARK = "! qopt: Hz, f dR/df, f dX/df, relative error ="
_MOST_BYTES = 4096
"""The comments come first, and only those of a few frequencies are of use."""


def slope_comment(frequency: float, slope: complex, error: float) -> str:
    return f"{_MARK} {frequency:.17g} {slope.real:.10g} {slope.imag:.10g} {error:.3g}"


def stated_slopes(measurement: object) -> np.ndarray:
    """(frequencies, 4) the numbers of those comments, if this is a file that has any."""
    if isinstance(measurement, str | os.PathLike) and os.path.isfile(measurement):
        with suppress(OSError, ValueError), open(measurement, encoding="ascii", errors="replace") as file:
            lines = file.read(_MOST_BYTES).splitlines()
            rows = np.array([line.removeprefix(_MARK).split() for line in lines if line.startswith(_MARK)], float)
            if rows.shape[1:] == (4,) and np.isfinite(rows).all():
                return rows
    return np.zeros((0, 4))
