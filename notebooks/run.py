"""Run the notebooks in their quick setting and check a number in each: python notebooks/run.py [1 2 ...]"""

import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

FOLDER = Path(__file__).parent

CHECKS = {
    # Two modes lie between the two-mode sphere and one mode, and above half of one mode.
    "1_first_bound": "assert max(result.q_eq20, single.q / 2) < result.q < 0.65 * single.q, (result.q, single.q)",
    "2_sphere": "assert max(errors.values()) < 1e-3, errors",
    "3_cylinder": "assert abs(shortfalls['single_v'] - 0.12) + abs(shortfalls['dual_v'] - 0.24) < 0.04, shortfalls",
    "4_shape_study": "assert 0.999 < study.q / sphere.q < 1.03, (study.q, sphere.q)",
    # The capsule holds a ball of radius 10 and lies within one of 18.
    "5_your_cad_file": "assert abs(result.radius - 18) < 0.1 and 1 < result.q / result.q_eq20 < 1.8**3, result",
}


def execute(name, last_cell, quick, cache):
    """Run a notebook with one more cell, leaving its file as it is. Compiled code is shared through `cache`."""
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(last_cell))
    shared = {"JAX_COMPILATION_CACHE_DIR": cache, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    environment = shared | dict(os.environ) | {"QOPT_QUICK": str(int(quick))}
    NotebookClient(notebook, timeout=900 if quick else None).execute(env=environment)
    return notebook


def main(wanted):
    names = [path.stem for path in sorted(FOLDER.glob("*.ipynb")) if path.stem.startswith(tuple(wanted) or "")]
    if not names:
        sys.exit(f"No notebook starts with {' or '.join(wanted)}.")
    failures = 0
    with tempfile.TemporaryDirectory() as cache:
        for name in names:
            start = time.monotonic()
            try:
                execute(name, CHECKS[name], quick=True, cache=cache)
            except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
                failures += 1
                print(f"{name}: failed\n{error}", flush=True)
            else:
                print(f"{name}: passed in {time.monotonic() - start:.0f} s", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
