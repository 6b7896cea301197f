"""The files that the `antenna` command writes."""

import os
from functools import partial
from pathlib import Path

import numpy as np

from qopt.disk.folder import STAMP, Writer, as_json, as_png, write_all
from qopt.errors import InputError
from qopt.messages.text import plain
from qopt.output.board import board_picture
from qopt.output.store import pattern_table
from qopt.output.vtu import write_currents
from qopt.studies.antenna import Antenna
from qopt.studies.matching.reflection import REFERENCE, reflection_of
from qopt.studies.measured.simulated import slope_comment
from qopt.studies.tables import table_writers

_PAIRS_IN_A_LINE = 4


def _touchstone(frequency: np.ndarray, scattering: np.ndarray, comments: list[str]) -> Writer:
    """Version 1. It lists two ports by columns in one line, and more by rows, each of which starts a line."""
    ports, lines = scattering.shape[1], [f"! {STAMP}", *comments, f"# Hz S RI R {REFERENCE:g}"]
    for hertz, matrix in zip(frequency, scattering, strict=True):
        rows = [matrix.T.ravel()] if ports == 2 else matrix
        pieces = [row[i : i + _PAIRS_IN_A_LINE] for row in rows for i in range(0, len(row), _PAIRS_IN_A_LINE)]
        texts = [" ".join(f"{s.real:.16e} {s.imag:.16e}" for s in piece) for piece in pieces]
        lines.append(f"{hertz:.17g} " + "\n    ".join(texts))
    return lambda path: path.write_text("\n".join([*lines, ""]), encoding="ascii", errors="backslashreplace")


def _touchstones(antenna: Antenna) -> dict[str, Writer]:
    """Comments hold the derivatives at the first port, so that `compare` can also read a file of few frequencies."""
    frequency, ports = antenna.frequency, len(antenna.ports)
    errors = [None] * len(frequency) if antenna.error_estimate is None else antenna.error_estimate
    slopes = list(map(slope_comment, frequency, antenna.slope, errors))
    files = {"antenna.s1p": _touchstone(frequency, reflection_of(antenna.impedance)[:, None, None], slopes)}
    if ports > 1:
        names = [f"! Feed {number} is at {plain(where)}" for number, where in enumerate(antenna.ports, start=1)]
        files[f"antenna.s{ports}p"] = _touchstone(frequency, antenna.scattering, names + slopes)
    if antenna.match is not None:
        reflection = reflection_of(antenna.match.impedance(frequency, antenna.impedance))[:, None, None]
        files["matched.s1p"] = _touchstone(frequency, reflection, [f"! From the source on: {antenna.match}"])
    return files


def save_antenna(antenna: Antenna, folder: str | os.PathLike[str]) -> list[Path]:
    """Write a fed antenna's dataset, Touchstone files, currents, pattern and pictures, as `--out` does.

    The currents and the pattern are those of the frequency that is nearest to resonance.

    Args:
        antenna: The result of `qopt.antenna`.
        folder: It is made if need be. Files of the same names in it are replaced.

    Returns:
        The paths of the files.

    Raises:
        InputError: `antenna` is of another type.
        FileError: The folder cannot be written.

    Example:
        >>> dipole = qopt.antenna(qopt.shapes.plate(100, 1), "1420MHz", feed="x=-1:1", unit="mm", tol=0.05, bound=False)
        >>> qopt.save_antenna(dipole, "dipole")[0].name
        'antenna.s1p'
    """
    if not isinstance(antenna, Antenna):
        raise InputError(f"save_antenna takes the result of qopt.antenna and a folder, not {type(antenna).__name__}.")
    currents = antenna.currents_at()
    return write_all(
        folder,
        {
            **_touchstones(antenna),
            "antenna.json": as_json("antenna", antenna.to_dict()),
            **table_writers(antenna.to_dataset(), "antenna"),
            "antenna.png": as_png(antenna.plot),
            "currents.vtu": partial(write_currents, currents=currents),
            "currents.png": as_png(antenna.plot_currents),
            "pattern.csv": pattern_table(currents),
            "pattern.png": as_png(antenna.plot_pattern),
            **board_picture(antenna.scene, is_fed=True),
        },
    )
