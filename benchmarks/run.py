"""Print the tables of docs/performance.md. Takes about ten minutes and 12 GB, on an otherwise idle machine.

The yardstick B needs bempp-cl on OpenCL: pip install bempp-cl==0.4.2 pyopencl, and apt-get install pocl-opencl-icd.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from cases import KA, exact


def call(*arguments: str, cache: str | None = None) -> tuple[float, str]:
    environment = {name: text for name, text in os.environ.items() if not name.startswith("JAX_")}
    environment |= {"XDG_CACHE_HOME": cache} if cache else {}
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(arguments)} failed:\n{done.stderr[-2000:]}\n{__doc__}")
    return time.perf_counter() - start, done.stdout


def case(*arguments: str) -> Any:
    return json.loads(call(str(Path(__file__).with_name("cases.py")), *arguments)[1].splitlines()[-1])


def heading(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def versus(name: str, seconds: float, yardstick: float, unit: str, target: float, error: str) -> None:
    ratio = seconds / yardstick
    row(
        name,
        f"{seconds:.2f}",
        f"{ratio:.2f} {unit}",
        f"{target:g} {unit}" + ("" if ratio <= target else ", missed"),
        error,
    )


def main() -> None:
    b = case("peer")["seconds"]
    print(f"B = {b:.2f} s")
    heading("case", "seconds", "ratio", "target", "error")
    bound = case("bound")
    versus("all operators, 3000 unknowns", bound["operators"], b, "B", 0.5, f"quadrature {bound['quadrature']:.0e}")
    versus("the same, also combined into Z, Xe, Xm, K and Kc", bound["operators"] + bound["forming"], b, "B", 0.5, "")
    versus("certified bound on that mesh", bound["whole"], b, "B", 1.5, f"{bound['error']:.1e} (flat faces)")
    sweep = case("sweep")
    versus("50 frequencies, 1080 unknowns", sweep["many"], sweep["one"], "bounds", 12, f"{sweep['error']:.1e}")
    with tempfile.TemporaryDirectory() as cache:
        for name, target in (("first run", 3), ("later runs", 1)):
            seconds, printed = call("-m", "qopt", "bound", "sphere", "--ka", str(KA), "--json", cache=cache)
            error = json.loads(printed)["q"] / exact(KA) - 1
            versus(f"`qopt bound sphere --ka 0.5`, {name}", seconds, b, "B", target, f"{error:.1e}")
    value, gradient = case("value"), case("gradient")
    versus(
        "value and gradient, 3000 unknowns",
        gradient["seconds"],
        value["seconds"],
        "values",
        3,
        f"{gradient['error']:.1e} (flat faces)",
    )
    sizes = case("new_size")
    print(f"\nPeak memory: value {value['gb']:.2f} GB, with gradient {gradient['gb']:.2f} GB.")
    print(f"`qopt --help`: {call('-m', 'qopt', '--help')[0]:.2f} s.")
    print(
        "Without a compilation cache: first bound {first:.1f} s, a new mesh size {second:.1f} s, "
        "that size again {again:.1f} s.".format(**sizes)
    )

    heading("phase of the bound on 3000 unknowns", "seconds", "share", "floor")
    for name, seconds in bound["phases"].items():
        floor = f"{bound['floors'][name]:.2f}" if name in bound["floors"] else ""
        row(name.lower(), f"{seconds:.2f}", f"{seconds / sum(bound['phases'].values()):.0%}", floor)
    print(f"\nMatrix products run at {bound['gflops']:.0f} GFLOP/s.")

    heading("unknowns (order 2)", "assembling, s", "factorising, s", "in all, s", "peak GB", "error")
    for divisions in ("5", "7", "10"):
        large = case("large", divisions)
        times = large["phases"]["Assembling"], large["phases"]["Factorising"], sum(large["phases"].values())
        row(f"{large['unknowns']:,}", *(f"{t:.1f}" for t in times), f"{large['gb']:.1f}", f"{large['error']:.0e}")


if __name__ == "__main__":
    main()
