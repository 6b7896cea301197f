"""Whole processes, as a user waits for them: everyday shapes, real parts, and large files."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from qopt.geometry import element

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import converged
import exact
import parts

AT_868 = "--frequency", "868MHz", "--unit", "mm"
END = "--antenna", "x=40:50"

_DRAW = """
import sys, gmsh
path, x, y, z, hollow = sys.argv[1], *map(float, sys.argv[2:])
gmsh.initialize()
occ = gmsh.model.occ
def rounded(inset):
    face = occ.addRectangle(inset - x / 2, inset - y / 2, inset, x - 2 * inset, y - 2 * inset, roundedRadius=5 - inset)
    return [part for part in occ.extrude([(2, face)], 0, 0, z - 2 * inset) if part[0] == 3]
body = rounded(0)
if hollow:
    occ.cut(body, [*rounded(1.5), (3, occ.addBox(x / 2 - 3, -4.5, z / 2, 6, 9, 3.5))])
occ.synchronize()
gmsh.write(path)
"""


class Run(NamedTuple):
    seconds: float
    gb: float
    answer: Any


class Case(NamedTuple):
    name: str
    target: float
    """In units of the peer's time."""
    arguments: tuple[str, ...]
    before: tuple[str, ...] | None
    """What fills the cache: another size of the same kind of shape."""
    answer: float | None = None


def run(folder: Path, *arguments: str) -> Run:
    """`qopt ARGUMENTS --json` in the default install, with the cache in a folder."""
    folder.mkdir(exist_ok=True)
    (folder / "gmsh.py").write_text("raise ImportError('The default install has no Gmsh.')")
    # As after any installation, Python may keep its bytecode.
    unset = "JAX_", "PYTHONDONTWRITEBYTECODE"
    environment = {name: text for name, text in os.environ.items() if not name.startswith(unset)}
    environment |= {"XDG_CACHE_HOME": str(folder), "PYTHONPATH": str(folder)}
    with (folder / "out").open("w") as out, (folder / "err").open("w") as err:
        start = time.perf_counter()
        command = [sys.executable, "-m", "qopt", *arguments, "--json"]
        _, status, usage = os.wait4(subprocess.Popen(command, env=environment, stdout=out, stderr=err).pid, 0)
    answer = (folder / "err").read_text() if status else json.loads((folder / "out").read_text())
    return Run(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9, answer)


def _step(folder: Path, x: float, y: float, z: float, hollow: bool) -> str:
    path = str(folder / f"rounded-{x}-{hollow}.step")
    subprocess.run(
        [sys.executable, "-c", _DRAW, path, *map(str, (x, y, z, int(hollow)))], check=True, capture_output=True
    )
    return path


def everyday(folder: Path) -> Iterator[Case]:
    sphere = "sphere", "--ka", "0.5"
    yield Case("`sphere --ka 0.5`, empty cache", 1.5, sphere, None, exact.sphere_q(0.5))
    yield Case("`sphere --ka 0.5`", 0.3, sphere, ("sphere:radius=2", "--ka", "0.3"), exact.sphere_q(0.5))
    for shape, other, more, target, key in [
        ("box:x=60,y=40,z=20", "box:x=70,y=45,z=25", (), 0.5, "box"),
        ("plate:x=100,y=50", "plate:x=104,y=60", END, 0.5, "plate with an antenna"),
        ("box:x=100,y=50,z=1.6", "box:x=104,y=60,z=1.2", END, 1, "board with an antenna"),
    ]:
        name, options = " ".join([shape, *more]), (*more, *AT_868)
        yield Case(f"`{name}`", target, (shape, *options), (other, *options), converged.Q[key])
    for name, hollow, target in [
        ("a 60 × 40 × 20 rounded box from STEP", False, 1),
        ("the same, hollow, with a slot", True, 1.5),
    ]:
        shape, other = _step(folder, 60, 40, 20, hollow), _step(folder, 70, 45, 25, hollow)
        yield Case(name, target, (shape, *AT_868), (other, *AT_868), None if hollow else converged.Q["rounded box"])


def products(folder: Path) -> Iterator[Case]:
    makers: dict[str, Callable[[float], list[Any]]] = {
        "housing with ribs, bosses and vents": lambda s: [parts.housing(60 * s, ribs=6, bosses=True, vents=12)],
        "the same without its lid": lambda s: [parts.housing(60 * s, lid=False, ribs=6, bosses=True, vents=12)],
        "plain tray with a 1.5 mm wall": lambda s: [parts.housing(60 * s, lid=False)],
        "board with 120 overlapping solids": lambda s: parts.populated_board(40, seed=round(10 * s)),
        "L of 35 µm copper": lambda s: [parts.trace(0.035, s)],
        "meander of 35 µm copper": lambda s: [parts.trace(0.035, s, turns=7)],
    }
    for name, make in makers.items():
        shape, other = (parts.write_stl(folder / f"part-{s}.stl", parts.triangles(*make(s))) for s in (1.0, 1.2))
        yield Case(name, 4, (str(shape), *AT_868), (str(other), *AT_868))


def large_file(folder: Path, count: int) -> str:
    """A housing with detail, in about so many triangles."""
    corners = parts.triangles(parts.housing(lid=False, ribs=6, bosses=True, vents=12))
    weights = element.shape_functions(1, element.subdivision(round((count / len(corners)) ** 0.5)))
    return str(parts.write_stl(folder / "large.stl", (weights[None] @ corners[:, None]).reshape(-1, 3, 3)))
