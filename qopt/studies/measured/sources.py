"""The network in a file, in a scikit-rf Network or in a pair of arrays."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from qopt.errors import FileError, InputError
from qopt.files.content import ReadError
from qopt.messages.text import plain
from qopt.studies.matching.reflection import REFERENCE
from qopt.studies.measured import table, touchstone
from qopt.studies.measured.network import Network
from qopt.studies.measured.text import lines_of


def network_of(measurement: Any) -> tuple[str, Network]:
    """The name of a measurement, and what it holds."""
    if isinstance(measurement, str | os.PathLike):
        path = Path(os.path.expanduser(measurement))
        return plain(path.name), _from_file(path)
    if all(hasattr(measurement, part) for part in ("f", "s", "z0", "s_def")):
        frequency, power_waves = np.asarray(measurement.f, float), measurement.s_def in (None, "power")
        network = Network(frequency, measurement.s, measurement.z0, power_waves=power_waves)
        return plain(measurement.name or "antenna"), network
    return "antenna", _from_arrays(measurement)


def _from_file(path: Path) -> Network:
    try:
        return _from_lines(lines_of(path.read_bytes()), path.name)
    except OSError as error:
        raise FileError(f"Cannot read {plain(str(path))}: {error.strerror}. Check the path.") from None
    except ReadError as error:
        raise FileError(f"Cannot read {plain(str(path))}: {error}.") from None


def _from_lines(lines: list[str], name: str) -> Network:
    """The content tells the format, and the suffix only where the content leaves it open."""
    has_option_line = any(line.lstrip().startswith("#") for line in lines)
    has_suffix = touchstone.ports_in_name(name) is not None or name.lower().endswith(".ts")
    if touchstone.has_header(lines) or (has_suffix and has_option_line):
        return touchstone.read(lines, name)
    # The comments of a Touchstone file often name its columns, but without their units.
    uncommented = ["" if has_suffix and line.lstrip().startswith("!") else line for line in lines]
    if network := table.read(uncommented):
        return network
    if has_suffix or has_option_line:
        return touchstone.read(lines, name)
    raise ReadError(
        "no line says what its columns are. Add a Touchstone option line, such as # MHz S RI R 50, or a header, "
        "such as Freq (MHz),re(S11),im(S11)"
    )


def _from_arrays(pair: Any) -> Network:
    try:
        frequency, values = map(np.asarray, pair)
        are_numbers = frequency.dtype.kind in "iuf" and values.dtype.kind in "iufc"
        fits = are_numbers and frequency.ndim == 1 and values.shape == frequency.shape
    except (TypeError, ValueError):
        fits = False
    if not fits:
        raise InputError(
            "The antenna must be the path of a Touchstone or CSV file, a scikit-rf Network, or a pair of equally long "
            "arrays: frequencies in Hz and impedances in ohms."
        )
    reference = np.full((len(frequency), 1), REFERENCE)
    return Network(frequency.astype(float), values.astype(complex)[:, None, None], reference, "z")
