"""Print the tables of docs/performance.md, or those that are named. All take 20 minutes and 7 GB on an idle machine.

    python benchmarks/run.py [everyday] [materials] [circuit_boards] [products] [files] [warm] [full] [large]

The yardstick B needs bempp-cl on OpenCL: pip install bempp-cl==0.4.2 pyopencl, and apt-get install pocl-opencl-icd.
The STEP files are drawn with Gmsh, from the extra `cad`.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import boards
import commands


def case(*arguments: str) -> Any:
    command = [sys.executable, str(Path(__file__).with_name("cases.py")), *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(arguments)} failed:\n{done.stderr[-2000:]}\n{__doc__}")
    return json.loads(done.stdout.splitlines()[-1])


def heading(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def versus(name: str, seconds: float, yardstick: float, unit: str, target: float, *more: str) -> None:
    ratio = seconds / yardstick
    row(
        name,
        f"{seconds:.2f}",
        f"{ratio:.2f} {unit}",
        f"{target:g} {unit}" + ("" if ratio <= target else ", missed"),
        *more,
    )


def _best_run(cache: Path | None, *arguments: str) -> commands.Run:
    """The quicker of two runs, as for B. Each has its own copy of the cache, so neither gains from the other."""
    runs = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as copy:
            if cache is not None:
                shutil.copytree(cache, copy, dirs_exist_ok=True)
            runs.append(commands.run(Path(copy), *arguments))
    return min(runs, key=lambda run: run.seconds)


def _commands(cases: Iterable[commands.Case], b: float, folder: Path) -> None:
    heading("case", "seconds", "ratio", "target", "GB", "solved", "stated error", "true error")
    for name, target, arguments, before, converged in cases:
        if before is not None:
            commands.run(folder / "cache", "bound", *before)
        seconds, gb, found = _best_run(folder / "cache" if before else None, "bound", *arguments)
        if isinstance(found, str):
            sys.exit(f"{name} failed:\n{found}")
        solved = f"{found['unknowns']:,} unknowns" + ("" if found["envelope"] == "none" else f", {found['envelope']}")
        error = "" if converged is None else f"{found['q'] / converged - 1:+.3%}"
        versus(name, seconds, b, "B", target, f"{gb:.1f}", solved, f"{found['error_estimate']:.3%}", error)


def everyday(b: float, folder: Path) -> None:
    _commands(commands.everyday(folder), b, folder)
    print()
    for tol in ("0.05", "0.02", "0.005"):
        arguments = "bound", "box:x=100,y=50,z=1.6", *commands.END, *commands.AT_868, "--tol", tol
        commands.run(folder / "cache", *arguments)
        print(f"The board with --tol {tol}: {_best_run(folder / 'cache', *arguments).seconds / b:.2f} B.")


def materials(b: float, folder: Path) -> None:
    """A board of FR4 with a clearance at one end, against the same metal in air."""
    heading("metal of the board", "seconds", "ratio", "target", "Q in air", "Q on FR4", "stated error")
    board = "bound", "box:x=100,y=50,z=1.6", *commands.END, *commands.AT_868
    for name, metal in (("all round", ()), ("on the underside", ("--metal", "z=:-0.8"))):
        runs = []
        for permittivity in ("1", "4.4"):
            arguments = *board, *metal, "--permittivity", permittivity
            commands.run(folder / "cache", *arguments)
            runs.append(commands.run(folder / "cache", *arguments))
        air, fr4 = runs
        found = f"{air.answer['q']:.4g}", f"{fr4.answer['q']:.4g}", f"{fr4.answer['error_estimate']:.2%}"
        versus(name, fr4.seconds, air.seconds, "boards in air", 4, *found)


def circuit_boards(b: float, folder: Path) -> None:
    def solve(*arguments: str) -> Any:
        if isinstance(found := commands.run(folder / "cache", *arguments).answer, str):
            sys.exit(f"{' '.join(arguments)} failed:\n{found}")
        return found

    heading("board", "seconds", "ratio", "target", "GB", "accuracy")
    for name, target, arguments, verdict in boards.cases(folder):
        found, (seconds, gb, _) = solve(*arguments), commands.run(folder / "cache", *arguments)
        versus(name, seconds, b, "B", target, f"{gb:.1f}", verdict(found, solve))


def products(b: float, folder: Path) -> None:
    _commands(commands.products(folder), b, folder)


def files(b: float, folder: Path) -> None:
    heading("triangles", "seconds", "ratio", "GB", "Q")
    commands.run(folder / "cache", "bound", commands.large_file(folder, 10_000), *commands.AT_868)
    for count in (125_000, 500_000, 2_000_000, 6_000_000):
        path = commands.large_file(folder, count)
        seconds, gb, found = commands.run(folder / "cache", "bound", path, *commands.AT_868)
        outcome = "refused" if isinstance(found, str) else f"{found['q']:.4g} ± {found['error_estimate']:.2%}"
        row(f"{Path(path).stat().st_size // 50:,}", f"{seconds:.1f}", f"{seconds / b:.1f} B", f"{gb:.1f}", outcome)


def warm(b: float, folder: Path) -> None:
    heading("case", "seconds", "ratio", "target", "error")
    bound = case("bound")
    versus("all operators, 3000 unknowns", bound["operators"], b, "B", 0.4, f"quadrature {bound['quadrature']:.0e}")
    versus("the certified bound on that mesh", bound["whole"], b, "B", 0.7, f"{bound['error']:.1e} (flat faces)")
    sweep = case("sweep")
    versus(
        "50 frequencies of a cylinder", sweep["many"], sweep["one"], "bounds", 8, f"{sweep['error']:.0e} from single"
    )
    slab = case("slab")
    versus("assembling a slab 0.035 thick", slab["thin"], slab["thick"], "slabs 5 thick", 2, f"{slab['error']:.0e}")
    value, gradient = case("value"), case("gradient")
    error = f"{gradient['error']:.1e} (flat faces)"
    versus("value and gradient, 3000 unknowns", gradient["seconds"], value["seconds"], "values", 3, error)
    for name, (alone, seconds, error) in case("with_materials").items():
        versus(f"value and gradient of {name}", seconds, alone, "values", 3, f"{error:.0e} from differences")
    print(f"\nPeak memory: value {value['gb']:.2f} GB, with gradient {gradient['gb']:.2f} GB.")

    heading("phase of the bound on 3000 unknowns", "seconds", "share")
    for name, seconds in bound["phases"].items():
        row(name.lower(), f"{seconds:.2f}", f"{seconds / sum(bound['phases'].values()):.0%}")


def full(b: float, folder: Path) -> None:
    heading("shape", "seconds", "ratio", "target", "unknowns", "steps", "gap")
    for name, (default, seconds, unknowns, steps, gap) in case("full").items():
        versus(name, seconds, default, "defaults", 5, f"{unknowns:,}", str(steps), f"{gap:.0e}")


def large(b: float, folder: Path) -> None:
    heading("unknowns (order 2)", "assembling, s", "in all, s", "peak GB", "error")
    for divisions in ("5", "7", "10"):
        found = case("large", divisions)
        times = found["phases"]["Assembling"], sum(found["phases"].values())
        row(f"{found['unknowns']:,}", *(f"{t:.1f}" for t in times), f"{found['gb']:.1f}", f"{found['error']:.0e}")


def main(names: list[str]) -> None:
    tables = {
        table.__name__: table for table in (everyday, materials, circuit_boards, products, files, warm, full, large)
    }
    if not tables.keys() >= set(names):
        sys.exit(__doc__)
    b = case("peer")["seconds"]
    print(f"B = {b:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        for name in names or tables:
            tables[name](b, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
