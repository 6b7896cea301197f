"""Solves a board of boards.py in openEMS 0.0.35, and adds the run to its JSON file. Use a Python that has openEMS.

    python3 openems_boards.py meander 3
    python3 openems_boards.py meander 2 --boundary pml

The number is that of the cells across the gap of a port. Copper is perfect and has no thickness, a via is a square
post, and ports and capacitors are flat sheets that fill their gaps. openems_figures.py explains what is stored.

The references use the thirds rule. Lines on the copper's edges converge more slowly, and serve as a check on `loaded`.
"""

import argparse
import contextlib
import itertools
import tempfile
import time
from pathlib import Path

import numpy as np

np.float, np.int = float, int  # This release of openEMS predates NumPy 1.24.

from boards import BOARDS, DRILL, GAP, LOSS_TANGENT, PERMITTIVITY  # noqa: E402
from CSXCAD import ContinuousStructure  # noqa: E402
from openEMS import openEMS  # noqa: E402
from openems_figures import store  # noqa: E402

POST = 0.847 * DRILL  # The side of a square post with the inductance of the round one.
INSETS = {"thirds": 1 / 3, "edge": 0}  # How many cells from its edge the last line in the copper lies.
BOUNDARIES = {"mur": (0.5, 0), "pml": (0.25, 8)}  # Wavelengths of air, and absorbing cells.
PERIODS = {"meander": 4.5, "loaded": 6, "pair": 6}  # The length of a run. One period less moves no figure by 0.4%.


def rims(board, axis):
    """The edges of the copper across an axis, each as its place and the sign of its outward normal."""
    rectangles = [board.ground, *board.traces]
    return {(r[axis], -1) for r in rectangles} | {(r[axis + 2], 1) for r in rectangles}


def graded(pins, seeds, growth, largest):
    """Lines through all pins. A cell at the distance d from a seed of size s is about s + growth d long."""
    pins = np.unique(np.round(pins, 9))
    lines = [pins[0]]
    for start, end in itertools.pairwise(pins):
        x = np.linspace(start, end, 4001)
        middles = (x[1:] + x[:-1]) / 2
        sizes = [size + growth * np.maximum(abs(middles - place) - size / 2, 0) for place, size in seeds]
        count = np.r_[0, np.cumsum(np.diff(x) / np.minimum(np.min(sizes, axis=0), largest))]
        lines.extend(np.interp(np.linspace(0, count[-1], max(1, round(count[-1])) + 1)[1:], count, x))
    return np.array(lines)


def mesh(board, cell, inset, margin, absorber):
    """Lines in x, y and z. The last line in the copper lies `inset` cells from its edge.

    The errors of the growth and of the largest cell are of second order. Both therefore go as the root of the cell at
    the copper, so that one extrapolation in that cell removes them too.
    """
    wavelength = 299.792458e9 / board.frequency
    growth, largest = 0.8 * np.sqrt(cell), wavelength / 12 * np.sqrt(cell)
    for axis, length in enumerate(board.size):
        if axis == 2:
            faces = [length, 0][: len(board.ground_layers)]
            pins = [0, length, *(z + side * cell for z in faces for side in (-1, 1) if length > 2.7 * cell)]
            seeds = [(z + side * cell / 2, cell) for z in faces for side in (-1, 1)]
        else:
            edges = rims(board, axis)
            pins = [place + outward * (step - inset) * cell for place, outward in edges for step in (0, 1)]
            seeds = [(place + outward * (0.5 - inset) * cell, cell) for place, outward in edges]
            pins += [length] if axis == 0 else []
            posts = {via[axis] for via in board.vias if min(abs(via[axis] - place) for place, _ in edges) > 1}
            pins += [place + side * POST / 2 for place in posts for side in (-1, 1)]
            seeds += [(place, POST + cell) for place in posts]
        lines = graded([-margin * wavelength, *pins, length + margin * wavelength], seeds, growth, largest)
        steps = np.arange(1, absorber + 1)
        yield np.r_[lines[0] - steps[::-1] * (lines[1] - lines[0]), lines, lines[-1] + steps * (lines[-1] - lines[-2])]


def nearest(lines, point):
    return [along[np.argmin(abs(along - place))] for along, place in zip(lines, point, strict=True)]


def signals(board, cell, inset, margin, absorber, periods):
    """Drives P1. Gives the voltage and the current of each port as rows of time and value, and the size of the mesh."""
    solver, structure = openEMS(NrTS=10**6, EndCriteria=1e-30), ContinuousStructure()
    solver.SetMaxTime(periods / board.frequency)
    solver.SetGaussExcite(board.frequency, 2.5 * board.frequency)
    solver.SetBoundaryCond([f"PML_{absorber}" if absorber else "MUR"] * 6)
    solver.SetCSX(structure)
    lines, top = list(mesh(board, cell, inset, margin, absorber)), board.size[2]
    structure.GetGrid().SetDeltaUnit(1e-3)
    for axis, along in zip("xyz", lines, strict=True):
        structure.GetGrid().AddLine(axis, along)

    # σ = ω ε0 εr tanδ
    conductivity = 2 * np.pi * board.frequency * 8.8541878e-12 * PERMITTIVITY * LOSS_TANGENT
    structure.AddMaterial("substrate", epsilon=PERMITTIVITY, kappa=conductivity).AddBox([0, 0, 0], board.size)
    metal, slack = structure.AddMetal("copper"), 1e-6
    sheets = [(r, top) for r in board.traces] + [(board.ground, z) for z in [top, 0][: len(board.ground_layers)]]
    for (x0, y0, x1, y1), z in sheets:
        z = nearest(lines, (0, 0, z))[2]
        metal.AddBox([x0 - slack, y0 - slack, z], [x1 + slack, y1 + slack, z], priority=10)
    for x, y in board.vias:
        low, high = nearest(lines, (x - POST / 2, y - POST / 2, 0)), nearest(lines, (x + POST / 2, y + POST / 2, top))
        metal.AddBox(np.subtract(low, slack), np.add(high, slack), priority=10)

    ports, inward = [], inset * cell
    for part in board.parts:
        x0, y0, x1, y1 = part.gap
        start, end = nearest(lines, (x0 - inward, y0 + inward, top)), nearest(lines, (x1 + inward, y1 - inward, top))
        if part.picofarads:
            element = structure.AddLumpedElement(part.reference, ny=0, caps=True, C=part.picofarads * 1e-12)
            element.AddBox(start, end, priority=5)
        else:
            ports.append(len(ports) + 1)
            solver.AddLumpedPort(ports[-1], 50, start, end, "x", float(len(ports) == 1), priority=5)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        solver.Run(folder, numThreads=1)
        probes = [[np.loadtxt(Path(f"port_{kind}t_{port}"), comments="%").T for kind in "ui"] for port in ports]
    return probes, [len(along) for along in lines]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("board", choices=BOARDS)
    parser.add_argument("cells", type=int)
    parser.add_argument("--rule", choices=INSETS, default="thirds")
    parser.add_argument("--boundary", choices=BOUNDARIES, default="mur")
    parser.add_argument("--shorted", action="store_true", help="put copper in the place of the capacitors")
    asked = parser.parse_args()

    board, inset = BOARDS[asked.board], INSETS[asked.rule]
    if asked.shorted:
        shorts = [part.gap for part in board.parts if part.picofarads]
        board = board._replace(traces=board.traces + shorts, parts=[p for p in board.parts if not p.picofarads])
    cell, start = GAP / (asked.cells - 2 * inset), time.process_time()
    probes, lines = signals(board, cell, inset, *BOUNDARIES[asked.boundary], PERIODS[asked.board])
    setting = {"rule": asked.rule, "boundary": asked.boundary, "shorted": asked.shorted, "cell": round(cell, 4)}
    store(asked.board, setting, probes, lines, time.process_time() - start)
