"""The folder of a sweep: one JSON file for each point, which says what it is the answer to."""

import hashlib
import json
import math
import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from qopt.disk.atomic import remove_abandoned, replacing, require_writable
from qopt.errors import FileError, InputError
from qopt.geometry.artwork import Artwork
from qopt.geometry.surface import Surface, mesh_of, origin_of
from qopt.inputs.boxes import box_text
from qopt.inputs.options import DEFAULTS
from qopt.inputs.units import metres_per
from qopt.runtime.tracing import float64
from qopt.scene.boards.stored import digest_of
from qopt.scene.parts import METAL
from qopt.scene.scene import Scene
from qopt.studies.sweep.grid import Case, Grid, spelled
from qopt.studies.sweep.points import NUMBERS, Outcome, failure
from qopt.studies.tables import FORMAT_VERSION, options_of

_UNLESS_SAVED = DEFAULTS | {"envelope": "none"}
"""What holds for a folder that is older than an option."""

_REMEDY = "Choose another output folder, or repeat the first sweep's shape and settings."


def _fingerprint_of(surface: Surface) -> dict[str, Any]:
    """A hash of the faces and regions, and weighted sums of the nodes, which can be compared up to rounding."""
    mesh = mesh_of(surface)
    if surface.name.startswith("polygon of "):  # Stored sweeps number its nodes by their positions.
        places, numbers = np.unique(mesh.nodes, axis=0, return_inverse=True)
        mesh = mesh.passed_on(places, numbers[mesh.faces], np.arange(len(mesh.faces))).compacted()
    digest = hashlib.sha256(repr((mesh.faces.shape, origin_of(surface).exact is None)).encode())
    digest.update(mesh.faces.astype("<i8").tobytes())
    for name in sorted(mesh.regions):
        digest.update(name.encode() + np.packbits(mesh.regions[name]).tobytes())
    nodes = mesh.nodes[np.unique(mesh.faces)].ravel()
    sums = np.cos(np.outer([1.0, 2.0, 3.0, 5.0], np.arange(len(nodes), dtype=float) ** 2)) @ nodes
    return {"faces": digest.hexdigest(), "nodes": [float(np.linalg.norm(nodes)), *sums.tolist()]}


def _text_of(value: Any) -> str:
    """Of a field of a part, the same for values that differ only by rounding."""
    if isinstance(value, Surface):
        own = _fingerprint_of(value)
        sums = "".join(f" {total / own['nodes'][0] + 10:.8f}" for total in own["nodes"])
        return f"{own['faces']}{sums} {own['nodes'][0]:.9g}"
    if isinstance(value, Artwork):
        return digest_of(value)
    if isinstance(value, tuple):
        return f"({','.join(map(_text_of, value))})"
    return spelled(value) if isinstance(value, float) else repr(value)


def _text_of_scene(scene: Scene) -> str:
    """Every part, with the units of the bodies, and the metal."""
    parts = [(type(part).__name__, *(getattr(part, field.name) for field in fields(part))) for part in scene.parts]
    units = [origin_of(body.shape).unit or scene.unit for body in scene.bodies]
    return _text_of(
        (*parts, *(unit != scene.unit and unit for unit in units), *(getattr(scene, name) for name in METAL))
    )


def _fingerprint(grid: Grid, case: Case) -> dict[str, Any]:
    """That of the case's first body, with whatever else the settings do not fix worked into the hash."""
    assert case.scene is not None
    if not isinstance(case.shape, Surface):
        found = _fingerprint_of(case.scene.bodies[0].shape)
        return found | {"faces": hashlib.sha256(_text_of_scene(case.scene).encode()).hexdigest()}
    found, volume = _fingerprint_of(case.shape), case.scene.volume
    if volume is not None:
        found["faces"] += _text_of(volume) if isinstance(volume, Surface) else " " + box_text(volume)
    for name in sorted(grid.swept.keys() - {"antenna_volume"}):
        value = json.loads(json.dumps(options_of(case.options)[name]), parse_float=lambda text: spelled(float(text)))
        found["faces"] += f" {name} {value}"
    return found


def _same(one: dict[str, Any], other: dict[str, Any]) -> bool:
    return one["faces"] == other["faces"] and math.dist(one["nodes"], other["nodes"]) <= 1e-11 * one["nodes"][0]


def _key(parameters: dict[str, Any], size: float | None = None) -> str:
    named = sorted((name, spelled(value)) for name, value in parameters.items())
    return hashlib.sha256(json.dumps([named, size and spelled(size)]).encode()).hexdigest()[:20]


def _read(path: Path) -> dict[str, Any] | None:
    """A solved point. A failed or damaged one counts as missing, and so is solved again."""
    try:
        saved = json.loads(path.read_bytes())
        if saved["format_version"] > FORMAT_VERSION:
            raise FileError(
                f"{path.parent.parent} was written by a newer qopt, in format {saved['format_version']}, and this "
                f"one reads format {FORMAT_VERSION}. Upgrade qopt, or choose another output folder."
            )
        outcome = saved["outcome"]
        sound = (
            outcome.keys() >= failure("").keys()
            and outcome["status"] == "ok"
            and outcome["q"] > 0
            and all(outcome[name] is None or math.isfinite(outcome[name]) for name in NUMBERS)
            and isinstance(saved["settings"], dict)
            and len(saved["geometry"]["nodes"]) == 5
            and "faces" in saved["geometry"]
            and _key(saved["parameters"], saved["size"]) == path.stem
        )
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Make it readable, or delete it.") from None
    except (ValueError, TypeError, KeyError, AttributeError):
        return None
    return saved if sound else None


def _taken_literally(grid: Grid) -> Grid:
    """The sweep with no envelope unless one is asked for, and with Gmsh's mesh of every CAD file."""

    literal = {"envelope": "none"} if grid.settings["envelope"] == "auto" else {}

    def as_then(case: Case) -> Case:
        if case.shape is None:
            return case
        again = origin_of(case.shape).remeshed_by_gmsh if isinstance(case.shape, Surface) else None
        return Case.of(case.parameters, again() if again else case.shape, case.options | literal)

    with float64():
        return replace(grid, options=grid.options | literal, cases=[as_then(case) for case in grid.cases])


class Store:
    """Opening one refuses a folder whose points answer another question."""

    def __init__(self, folder: str | os.PathLike[str], grid: Grid) -> None:
        self.folder, self.points = folder, Path(folder, "points")
        require_writable(self.points)
        self.saved = {path.stem: saved for path in sorted(self.points.glob("[!.]*.json")) if (saved := _read(path))}
        predates_envelopes = any("envelope" not in saved["settings"] for saved in self.saved.values())
        self.grid = grid = _taken_literally(grid) if predates_envelopes else grid
        """The sweep as it must go on, to match the points that the folder holds."""
        self.settings = grid.settings | {
            "meters per unit": grid.unit and metres_per(grid.unit),
            "swept": [*sorted(grid.varied), grid.size_name],
        }
        self.geometry = {
            _key(case.parameters): _fingerprint(grid, case) for case in grid.cases if case.scene is not None
        }
        self._check_settings()
        self._check_geometry(grid)
        remove_abandoned(self.points)

    def _check_settings(self) -> None:
        for saved in self.saved.values():
            for name in self.settings | saved["settings"]:
                then, now = (_UNLESS_SAVED | saved["settings"]).get(name), self.settings.get(name)
                if then != now:
                    raise InputError(
                        f"{self.folder} holds a sweep with other settings: {name} was {then}, and is now {now}. "
                        f"{_REMEDY}"
                    )

    def _check_geometry(self, grid: Grid) -> None:
        shared = [saved for saved in self.saved.values() if _key(saved["parameters"]) in self.geometry]
        same = all(_same(saved["geometry"], self.geometry[_key(saved["parameters"])]) for saved in shared)
        if self.saved and not shared:  # no shape in common, so make one of the old ones again
            saved = next(iter(self.saved.values()))
            try:
                with float64():
                    same = _same(saved["geometry"], _fingerprint(grid, grid.case_at(saved["parameters"])))
            except Exception:
                same = False
        if not same:
            raise InputError(
                f"{self.folder} holds a sweep of another geometry: the nodes, faces, regions or parts differ. {_REMEDY}"
            )

    def get(self, case: Case, size: float) -> Outcome | None:
        saved = self.saved.get(_key(case.parameters, size))
        return saved["outcome"] if saved and case.scene is not None else None

    def put(self, case: Case, size: float, outcome: Outcome) -> None:
        key = _key(case.parameters, size)
        if key in self.saved:  # a shape that cannot be made today must not cost a solved point
            return
        point = {
            "format_version": FORMAT_VERSION,
            "parameters": case.parameters,
            "size": size,
            "settings": self.settings,
            "geometry": self.geometry.get(_key(case.parameters)),
            "outcome": outcome,
        }
        with replacing(self.points / f"{key}.json") as path:
            path.write_text(json.dumps(point, indent=1), encoding="utf-8")
