"""Writes openems_patch.csv: a line-fed patch on FR4, in openEMS 0.0.35. Run it with a Python that has openEMS.

The half y > 0 is solved, behind a magnetic wall. Lengths are in mm.
"""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

np.float = float  # This release of openEMS predates NumPy 1.24.

from CSXCAD import ContinuousStructure  # noqa: E402
from openEMS import openEMS  # noqa: E402

CELL, HALF_HEIGHT, CENTRE = 0.3, 0.8, 2.45e9
PERMITTIVITY, LOSS_TANGENT = 4.4, 0.02


def at_rim(place, outward):
    """Two lines, of which that in the metal is a third of a cell from its rim."""
    return [place - outward * CELL / 3, place + outward * 2 * CELL / 3]


solver, structure = openEMS(NrTS=120_000, EndCriteria=1e-4), ContinuousStructure()
solver.SetGaussExcite(CENTRE, 1e9)
solver.SetBoundaryCond(["MUR", "MUR", "PMC", "MUR", "MUR", "MUR"])
solver.SetCSX(structure)
grid = structure.GetGrid()
grid.SetDeltaUnit(1e-3)
grid.AddLine("x", [-90, -20.4, -20, -19.6, *at_rim(-14, -1), *at_rim(14, 1), 19.6, 20, 20.4, 90])
grid.AddLine("y", [-0.4, 0.4, 1.1, 1.5, 1.9, *at_rim(18, 1), 23.6, 24, 24.4, 90])
grid.AddLine("z", [-60, -1.15, *np.linspace(-HALF_HEIGHT, HALF_HEIGHT, 6), 1.15, 80])
grid.SmoothMeshLines("all", 4, 1.4)

conductivity = LOSS_TANGENT * 2 * np.pi * CENTRE * 8.8541878e-12 * PERMITTIVITY
substrate = structure.AddMaterial("substrate", epsilon=PERMITTIVITY, kappa=conductivity)
substrate.AddBox([-20, -24, -HALF_HEIGHT], [20, 24, HALF_HEIGHT])
metal = structure.AddMetal("metal")
metal.AddBox([-20, -24, -HALF_HEIGHT], [20, 24, -HALF_HEIGHT], priority=10)
metal.AddBox([-14, -18, HALF_HEIGHT], [14, 18, HALF_HEIGHT], priority=10)
metal.AddBox([-20, -1.5, HALF_HEIGHT], [-14, 1.5, HALF_HEIGHT], priority=10)
port = solver.AddLumpedPort(1, 100, [-20, 0.4, -HALF_HEIGHT], [-20, 1.5, HALF_HEIGHT], "z", 1.0, priority=5)

target, frequency = Path(__file__).with_suffix(".csv").resolve(), np.linspace(2.3e9, 2.6e9, 31)
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    solver.Run(folder, numThreads=1)
    port.CalcPort(folder, frequency)
impedance = port.uf_tot / port.if_tot / 2
table = np.column_stack([frequency, impedance.real, impedance.imag])
np.savetxt(target, table, fmt="%.6g", delimiter=",", header="frequency,resistance,reactance")
