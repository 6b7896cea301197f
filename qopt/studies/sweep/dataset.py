"""The outcomes of a sweep as a labelled dataset."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt import shapes
from qopt.errors import InputError
from qopt.formulas.closed_forms import chu_q, dual_mode_q
from qopt.inputs.units import ka_per_hertz
from qopt.scene.posing import is_lossy
from qopt.studies.sweep.grid import Grid, kas_of
from qopt.studies.sweep.points import NUMBERS, Outcome
from qopt.studies.sweep.swept import BOXES
from qopt.studies.tables import SIZE_LABELS, labelled
from qopt.version import __version__

if TYPE_CHECKING:
    from xarray import Dataset

_LABELS: dict[str, tuple[str, str | None]] = {
    **SIZE_LABELS,
    "enclosing_radius": ("radius of the smallest enclosing sphere", None),
    "q": ("minimum Q", "1"),
    "error_estimate": ("relative error of q", "1"),
    "q_mesh": ("Q of the optimal currents on the finest mesh", "1"),
    "q_lower": ("certified lower bound on that mesh", "1"),
    "q_e": ("electric Q of the optimal currents", "1"),
    "q_m": ("magnetic Q of the optimal currents", "1"),
    "bandwidth": ("fractional bandwidth at VSWR 2 of one resonance, matched at its centre", "1"),
    "directivity": ("directivity of the optimal currents", "1"),
    "efficiency": ("radiation efficiency of the optimal current", "1"),
    "unknowns": ("unknowns on the finest mesh", "1"),
    "currents": ("kind of currents", None),
    "status": ("ok or failed", None),
    "reason": ("why the point failed", None),
    "warnings": ("warnings, one a line", None),
}


def require_free_names(grid: Grid) -> None:
    for name in grid.varied.keys() & _LABELS.keys():
        raise InputError(
            f"The parameter {name!r} has the name of a result of the sweep. Rename it in the shape's function."
        )


def _is_built_in(grid: Grid) -> bool:
    return getattr(grid.shape, "func", grid.shape) in [getattr(shapes, name) for name in shapes.__all__]


def _is_a_length(grid: Grid, name: str) -> bool:
    if options := [option for option, swept in grid.swept.items() if name in swept.names]:
        return any(option in BOXES and "=" in str(grid.swept[option].text) for option in options)
    return _is_built_in(grid) and name not in ("divisions", "degree")


def _title(grid: Grid) -> str:
    """The name of the shape, with only the sizes that all cases share."""
    names = [scene.name for scene in grid.scenes]
    if not _is_built_in(grid):
        return (
            names[0]
            if len(set(names)) == 1
            else getattr(grid.shape, "__name__", "shape").strip("<>").replace("lambda", "shape")
        )
    kind, _, sizes = names[0].partition(":")
    return f"{kind}:{','.join(size for size in sizes.split(',') if size.partition('=')[0] not in grid.varied)}".rstrip(
        ":"
    )


def _warnings(outcome: Outcome) -> str:
    version = outcome["qopt_version"]
    return "\n".join(
        outcome["warnings"] + ([] if version == __version__ else [f"Solved by qopt {version}, not {__version__}."])
    )


def dataset_of(grid: Grid, outcomes: list[Outcome]) -> "Dataset":
    """`outcomes` are in the order of `grid.points`."""
    import xarray

    dims = (*grid.varied, grid.size_name)
    counts = (*map(len, grid.varied.values()), len(grid.sizes))
    radius = np.reshape([case.radius for case in grid.cases], counts[:-1])
    ka = np.reshape([kas_of(grid, case, grid.sizes) for case in grid.cases], counts)
    coords: dict[str, Any] = {**grid.varied, grid.size_name: grid.sizes, "enclosing_radius": (dims[:-1], radius)}
    if grid.size_name == "frequency":
        coords["ka"] = dims, ka
    elif grid.unit:
        coords["frequency"] = dims, ka / ka_per_hertz(radius[..., None], grid.unit)

    columns = {name: np.array([outcome[name] for outcome in outcomes], float) for name in NUMBERS}
    if any(map(is_lossy, grid.scenes)):
        columns["efficiency"][np.isnan(columns["efficiency"]) & np.isfinite(columns["q"])] = 1  # a case without loss
    else:
        del columns["efficiency"]
    with np.errstate(all="ignore"):
        columns |= {"q_chu": chu_q(ka), "q_eq20": dual_mode_q(ka)}
    columns |= {
        name: np.array([outcome[name] for outcome in outcomes], object) for name in ("currents", "status", "reason")
    }
    columns["warnings"] = np.array([_warnings(outcome) for outcome in outcomes], object)

    labels = _LABELS | {"enclosing_radius": (_LABELS["enclosing_radius"][0], grid.unit)}
    labels |= {name: (name, grid.unit if _is_a_length(grid, name) else None) for name in grid.varied}
    return labelled(
        xarray.Dataset({name: (dims, column.reshape(counts)) for name, column in columns.items()}, coords),
        labels,
        shape=_title(grid),
        unit=grid.unit,
        settings=json.dumps(grid.settings),
        fixed_parameters=json.dumps(grid.fixed, default=str, skipkeys=True),
    )
