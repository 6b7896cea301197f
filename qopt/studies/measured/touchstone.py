"""The input impedance of an antenna, from a Touchstone file, a scikit-rf network or arrays."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qopt import checks
from qopt.errors import FileError, InputError
from qopt.studies.measured.slope import FEWEST
from qopt.text import plain


@dataclass(frozen=True, eq=False)
class Impedance:
    """In ohms, at rising frequencies in Hz."""

    name: str
    frequency: np.ndarray
    values: np.ndarray
    warnings: list[str]


def _parse(path: Path) -> Any:
    # Not skrf.Network(path), which first tries to unpickle the file and so would run code from it.
    from skrf.io.touchstone import Touchstone

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            file = Touchstone(str(path))
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except Exception as error:
        raise FileError(
            f"{path} is not a valid Touchstone file ({plain(str(error))[:120]}). Export it again, with an "
            "extension such as .s1p or .s2p that matches its number of ports."
        ) from None
    if len(file.f) and (
        file.s_flat.shape[1] < file.rank * (file.rank + 1) // 2 or file.frequency_nb not in (None, len(file.f))
    ):
        raise FileError(
            f"{path} is cut short: it holds less data than its header or extension promises. Export it again."
        )
    if len(file.f) and file.version == "1.0" and file.parameter in ("y", "g", "h"):
        # scikit-rf scales these normalized parameters as if all were impedances.
        if file.rank > 1:
            raise FileError(
                f"{path} holds normalized {file.parameter.upper()} parameters of several ports. Export S "
                "parameters instead."
            )
        file.s = ((1 - file.s_flat) / (1 + file.s_flat))[:, :, None]
    return file


def _at_port(network: Any, name: str, port: int | None) -> tuple[np.ndarray, list[str]]:
    """The impedance of one port while the others end in their reference impedances."""
    count = network.s.shape[1]
    if port is None and count > 1:
        raise InputError(f"{name} has {count} ports. Choose the antenna's port, from 1 to {count}.")
    index = checks.whole("port", 1 if port is None else port, 1, count) - 1
    if not len(network.f):
        return np.zeros(0, complex), []
    s, reference = network.s[:, index, index], network.z0[:, index]
    with np.errstate(all="ignore"):
        values = ((reference.conj() if network.s_def in (None, "power") else reference) + s * reference) / (1 - s)
        leaks = (np.abs(np.delete(network.s[:, :, index], index, axis=1)) ** 2).sum(axis=1) / (1 - np.abs(s) ** 2)
    if (leaks > 0.02).any():
        return values, [
            f"Up to {min(np.nanmax(leaks), 1):.0%} of the accepted power goes into the other ports. That lowers "
            "Q as any loss does."
        ]
    return values, []


def _arrays(antenna: Any, port: int | None) -> tuple[np.ndarray, np.ndarray]:
    try:
        frequency, values = map(np.asarray, antenna)
        fits = (
            frequency.dtype.kind in "iuf"
            and values.dtype.kind in "iufc"
            and frequency.ndim == 1
            and values.shape == frequency.shape
        )
    except (TypeError, ValueError):
        fits = False
    if not fits:
        raise InputError(
            "The antenna must be the path of a Touchstone file, a scikit-rf Network, or a pair of equally long "
            "arrays: frequencies in Hz and impedances in ohms."
        )
    checks.whole("port", 1 if port is None else port, 1, 1)
    return frequency.astype(float), values.astype(complex)


def read_impedance(antenna: Any, port: int | None) -> Impedance:
    is_file = isinstance(antenna, str | os.PathLike)
    if is_file or all(hasattr(antenna, part) for part in ("f", "s", "z0", "s_def")):
        name = plain(Path(antenna).name if is_file else antenna.name or "antenna")
        network = _parse(Path(antenna)) if is_file else antenna
        frequency, (values, notes) = np.asarray(network.f, float), _at_port(network, name, port)
    else:
        name, notes, (frequency, values) = "antenna", [], _arrays(antenna, port)

    error = FileError if is_file else InputError
    if not (np.isfinite(frequency) & (frequency >= 0)).all():
        raise error(f"{name} has frequencies that are negative or not finite. Export it again.")
    usable = np.isfinite(values) & (frequency > 0)
    if lost := np.count_nonzero(~usable & (frequency > 0)):
        notes.append(f"Left out {lost} of {len(frequency)} frequencies, at which the impedance is not finite.")
    # The segments of an analyzer's sweep often share their ends.
    frequency, inverse, repeats = np.unique(frequency[usable], return_inverse=True, return_counts=True)
    if len(frequency) < FEWEST:
        raise error(
            f"{name} has {len(frequency)} usable frequencies, and a derivative with its error needs {FEWEST}. "
            "Export a sweep with more."
        )
    if (repeats > 1).mean() > 0.5:
        raise error(
            f"{name} lists most of its frequencies more than once. Export one sweep at a time, with all digits "
            "of the frequency."
        )
    mean = np.zeros(len(frequency), complex)
    np.add.at(mean, inverse, values[usable] / repeats[inverse])
    return Impedance(name, frequency, mean, notes)
