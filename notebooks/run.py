"""Run the notebooks and check a number in each: python notebooks/run.py [1 2 ...]

Their files stay as they are. Copies with the output go to build/notebooks, from where the docs site takes them.
"""

import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

FOLDER = Path(__file__).resolve().parent
EXECUTED = FOLDER.parent / "build" / "notebooks"

CHECKS = {
    # Two modes lie between the two-mode sphere and one mode, and above half of one mode.
    "1_first_bound": "assert max(result.q_eq20, single.q / 2) < result.q < 0.65 * single.q, (result.q, single.q)",
    "2_sphere": "assert max(errors.values()) < 1e-3, errors",
    "3_cylinder": "assert abs(shortfalls['single_v'] - 0.12) + abs(shortfalls['dual_v'] - 0.24) < 0.04, shortfalls",
    "4_shape_study": "assert 0.999 < study.q / sphere.q < 1.03, (study.q, sphere.q)",
    # The capsule holds a ball of radius 10 and lies within one of 18.
    "5_your_cad_file": "assert abs(result.radius - 18) < 0.1 and 1 < result.q / result.q_eq20 < 1.8**3, result",
    "6_your_own_objective": "assert peaks[-1] < 1.05 * caps[-1] and bound.q < capped[0].q < capped[-1].q, peaks",
    "7_board_and_band": "assert abs(smallest.q / study.q_allowed['2'] - 1) < 0.05 < copper.q / study.q - 1, study",
    "8_real_antennas": "assert 1 < meander.ratio.min() < 1.5 and 1 < min(ratios) <= max(ratios) < 1.25, ratios",
}


def execute(name, last_cell, settings=None):
    """A notebook with its output, run in an empty folder with one more cell at its end, which is then dropped.

    `settings` is code that overrides the cell tagged "parameters". Such a run may take any time.
    """
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    if settings:
        (cell,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
        cell.source += f"\n{settings}"
    notebook.cells.append(nbformat.v4.new_code_cell(last_cell))
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=None if settings else 900).execute(cwd=folder)
    notebook.cells.pop()
    return notebook


def main(wanted):
    names = [path.stem for path in sorted(FOLDER.glob("*.ipynb")) if path.stem.startswith(tuple(wanted) or "")]
    if not names:
        sys.exit(f"No notebook starts with {' or '.join(wanted)}.")
    if unchecked := sorted(set(names) - CHECKS.keys()):
        sys.exit(f"Add a line to CHECKS in notebooks/run.py for {' and '.join(unchecked)}.")
    EXECUTED.mkdir(parents=True, exist_ok=True)
    failures = 0
    for name in names:
        start, copy = time.monotonic(), EXECUTED / f"{name}.ipynb"
        copy.unlink(missing_ok=True)
        try:
            nbformat.write(execute(name, CHECKS[name]), copy)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            failures += 1
            print(f"{name}: failed\n{error}", flush=True)
        else:
            print(f"{name}: passed in {time.monotonic() - start:.0f} s", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
