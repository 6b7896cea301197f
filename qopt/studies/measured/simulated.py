"""The derivatives and errors that `qopt antenna` writes into the comments of a Touchstone file."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from qopt.files.content import ReadError
from qopt.studies.measured.text import lines_of

_MARK = "! qopt: Hz, f dR/df, f dX/df, relative error ="


def slope_comment(frequency: float, slope: complex, error: float | None) -> str:
    """An unknown error is written as nan."""
    return f"{_MARK} {frequency:.17g} {slope.real:.10g} {slope.imag:.10g} {np.nan if error is None else error:.3g}"


def stated_slopes(measurement: object) -> np.ndarray:
    """(frequencies, 4) the numbers of those comments, if this is a file that has any. An unknown error is NaN."""
    if isinstance(measurement, str | os.PathLike) and os.path.isfile(path := os.path.expanduser(measurement)):
        with suppress(OSError, ValueError, ReadError):
            lines = lines_of(Path(path).read_bytes())
            rows = np.array([line.removeprefix(_MARK).split() for line in lines if line.startswith(_MARK)], float)
            if rows.shape[1:] == (4,) and np.isfinite(rows[:, :3]).all():
                # No estimate is ever 0, which older files hold for an unknown error.
                rows[~(rows[:, 3] > 0), 3] = np.nan
                return rows
    return np.zeros((0, 4))
