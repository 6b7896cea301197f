"""The files that the `antenna` command writes."""

import os
from functools import partial
from pathlib import Path

from qopt.disk.folder import STAMP, Writer, as_json, as_png, write_all
from qopt.errors import InputError
from qopt.output.store import pattern_table
from qopt.output.vtu import write_currents
from qopt.studies.antenna import Antenna
from qopt.studies.measured.network import REFERENCE
from qopt.studies.measured.simulated import slope_comment
from qopt.studies.tables import table_writers


def _touchstone(antenna: Antenna) -> Writer:
    """One port. Comments hold the derivatives, so that `compare` can also read a file of few frequencies."""
    reflection = (antenna.impedance - REFERENCE) / (antenna.impedance + REFERENCE)
    errors = [None] * len(reflection) if antenna.error_estimate is None else antenna.error_estimate
    lines = [
        f"! {STAMP}",
        *map(slope_comment, antenna.frequency, antenna.slope, errors),
        f"# Hz S RI R {REFERENCE:g}",
        *(f"{hertz:.17g} {s.real:.16e} {s.imag:.16e}" for hertz, s in zip(antenna.frequency, reflection, strict=True)),
    ]
    return lambda path: path.write_text("\n".join([*lines, ""]), encoding="ascii")


def save_antenna(antenna: Antenna, folder: str | os.PathLike[str]) -> list[Path]:
    """Write a fed antenna's dataset, Touchstone file, currents, pattern and pictures, as `--out` does.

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
            "antenna.s1p": _touchstone(antenna),
            "antenna.json": as_json("antenna", antenna.to_dict()),
            **table_writers(antenna.to_dataset(), "antenna"),
            "antenna.png": as_png(antenna.plot),
            "currents.vtu": partial(write_currents, currents=currents),
            "currents.png": as_png(antenna.plot_currents),
            "pattern.csv": pattern_table(currents),
            "pattern.png": as_png(antenna.plot_pattern),
        },
    )
