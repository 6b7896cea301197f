"""Damage to any file that we parse gives the clean result, a warning or an error of ours, in little memory."""

import os
import re
import tracemalloc

import numpy as np
import pytest
from circuits import reflection, series
from files import solver_writers, writers
from files.solids import volume

from qopt.errors import FileError, InputError, MeshError
from qopt.files.read import read_mesh
from qopt.studies.measured.samples import read_measurement

TRIALS = int(os.environ.get("QOPT_FUZZ_TRIALS", "5"))
"""Damaged copies of each kind for each file."""
MOST_BYTES = 50e6
MESHES = writers.ALL | solver_writers.ALL


def _rows(pattern):
    frequency = np.linspace(0.9e9, 1.1e9, 9)
    s = reflection(series(frequency))
    return "".join(pattern.format(f / 1e6, x.real, x.imag) + "\n" for f, x in zip(frequency, s, strict=True))


_NUMBERS = "{:.3f} {:.9f} {:.9f}"
MEASUREMENTS = {
    "a.s1p": "! remark\n# MHz S RI R 50\n" + _rows(_NUMBERS),
    "a.s2p": "# MHz S RI R 50\n" + _rows("{:.3e} {:.8e} {:.8e} 0 0 0 0 0 0") + "900 1 0.1 5 0.2\n",
    "ports.s1p": "# MHz S RI\n" + _rows(_NUMBERS + "\n! Port Impedance 30.5 0"),
    "a.ts": "[Version] 2.0\n# MHz S RI\n[Number of Ports] 1\n[Number of Frequencies] 9\n[Reference] 75\n"
    f"[Network Data]\n{_rows(_NUMBERS)}[End]\n",
    "a.csv": "Freq (MHz);re(S11);im(S11)\n" + _rows(_NUMBERS.replace(" ", ";")).replace(".", ","),
}


def truncated(data, random):
    """Cuts anywhere, and as often among the last bytes."""
    return data[: random.integers(len(data))] if random.random() < 0.5 else data[: -random.integers(1, 25)]


def garbled(data, random):
    """A byte that belongs in no number. In text, this cannot leave another valid shape."""
    at = random.integers(len(data))
    return data[:at] + random.choice([b"q", b"\xff", b"?"]) + data[at + 1 :]


def altered(data, random):
    """A byte changed, lost or doubled, or a line lost or doubled. The file may still be valid."""
    units = data.splitlines(keepends=True) if random.random() < 0.3 else [bytes([byte]) for byte in data]
    at = random.integers(len(units))
    units[at] = [b"", 2 * units[at], bytes([random.choice(list(b"-09 \n,.e\0\x7f"))])][random.integers(3)]
    return b"".join(units)


def inflated(data, random):
    """A count or a number that is far too large."""
    if b"\0" in data:
        at = random.integers(len(data))
        return data[:at] + b"\x7f\x7f\x7f\x7f" + data[at + 4 :]
    numbers = list(re.finditer(rb"\d+", data))
    number = numbers[random.integers(len(numbers))]
    return data[: number.start()] + b"9" * random.choice([8, 12, 25]) + data[number.end() :]


def outcomes(path, data, read):
    """For each damaged copy that is read, its kind of damage, its bytes and the result."""
    for damage in (truncated, garbled, altered, inflated):
        random = np.random.default_rng(list(path.name.encode()))
        for _ in range(TRIALS):
            copy = damage(data, random)
            path.write_bytes(copy)
            if damage is inflated:
                tracemalloc.start()
            try:
                result = read(path)
            except (FileError, InputError, MeshError) as error:
                assert path.name in str(error), copy
                result = None
            finally:
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
            assert peak < MOST_BYTES, copy
            if result is not None:
                yield damage, copy, result


@pytest.mark.parametrize("name", MESHES)
def test_damaged_meshes(name, tmp_path):
    path, data = tmp_path / name, MESHES[name]
    path.write_bytes(data)
    usual = read_mesh(path)[1].warnings
    is_text = name in writers.TEXT or name in solver_writers.TEXT
    for damage, copy, (mesh, reading) in outcomes(path, data, read_mesh):
        assert np.isfinite(mesh.nodes).all() and 0 <= mesh.faces.min() <= mesh.faces.max() < len(mesh.nodes), copy
        if name == "flat.inp" and damage is truncated and copy.endswith(b"\n"):
            continue  # This is a valid file with fewer elements.
        if damage is truncated or (damage is garbled and is_text):
            is_clean = (mesh.areas.sum(), volume(mesh)) == pytest.approx((6, 1))
            assert is_clean or set(reading.warnings) - set(usual), copy


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_damaged_measurements(name, tmp_path):
    def read(path):
        return read_measurement(path, None, 0.0)

    path, data = tmp_path / name, MEASUREMENTS[name].encode()
    path.write_bytes(data)
    clean = read(path)
    expected = dict(zip(clean.samples.frequency, clean.samples.values, strict=True))
    for damage, copy, found in outcomes(path, data, read):
        frequency, values = found.samples.frequency, found.samples.values
        assert np.isfinite(values).all() and (np.diff(frequency) > 0).all(), copy
        if damage in (truncated, garbled):
            # A sweep that ends early is a valid sweep, but each of its rows must be right.
            is_clean = values.tolist() == [expected.get(hertz) for hertz in frequency]
            is_whole = damage is truncated or len(frequency) == len(expected)
            assert (is_clean and is_whole) or set(found.notes) - set(clean.notes), copy


def test_a_nastran_element_with_a_damaged_name_is_reported(read):
    _, reading = read("a.bdf", writers.TEXT["free.bdf"].replace("CQUAD4", "CQUXD4", 1))
    assert "CQUXD4" in reading.warnings[0]
