"""A series resonance at 1 GHz, as an analyzer would record it."""

import numpy as np

F = np.linspace(0.8e9, 1.2e9, 41)


def series(f, q=50, r=20):
    return r * (1 + 1j * q * (f / 1e9 - 1e9 / f))


def series_q(f, q=50):
    """2ω max(We, Wm)/P of the circuit."""
    return q * np.maximum(f / 1e9, 1e9 / f)


def reflection(z, reference=50):
    return (z - reference) / (z + reference)


def write(path, f, *columns, header="# Hz S RI R 50"):
    table = np.column_stack([f, *(part for column in columns for part in (np.real(column), np.imag(column)))])
    np.savetxt(path, table, header=header, comments="")
    return path
