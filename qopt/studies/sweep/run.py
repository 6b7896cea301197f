"""Running a sweep."""

import os
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any

from qopt.geometry.surface import Surface
from qopt.inputs.options import ALL
from qopt.inputs.signatures import accepts
from qopt.scene.scene import Scene
from qopt.studies.sweep.bar import counting
from qopt.studies.sweep.cluster import connected, on_cluster
from qopt.studies.sweep.dataset import dataset_of, require_free_names
from qopt.studies.sweep.grid import Case, Grid, grid_of, is_many, kas_of
from qopt.studies.sweep.points import Job, Outcome, failure, in_process
from qopt.studies.sweep.store import Store
from qopt.studies.tables import save

if TYPE_CHECKING:
    from xarray import Dataset


def _outcomes(grid: Grid, store: Store | None, client: Any, shown: bool) -> list[Outcome]:
    found = {point: outcome for point in grid.points if store and (outcome := store.get(*point))}

    def keep(case: Case, size: float, outcome: Outcome) -> None:
        found[case, size] = outcome
        if store:
            store.put(case, size, outcome)

    jobs: dict[Job, Case] = {}
    for case in grid.cases:
        sizes = [size for size in grid.sizes if (case, size) not in found]
        if case.scene is None:
            for size in sizes:
                keep(case, size, failure(case.reason))
        elif sizes:
            jobs[
                Job(case.scene, case.question, grid.unit, grid.size_name, sizes, kas_of(grid, case, sizes).tolist())
            ] = case

    solved = in_process(list(jobs)) if client is None else on_cluster(client, list(jobs))
    with closing(solved), counting(len(grid.points), shown) as count:
        count(len(found))
        for job, size, outcome in solved:
            keep(jobs[job], size, outcome)
            count(len(found))
    return [found[point] for point in grid.points]


@accepts(*ALL)
def sweep(
    shape: Surface | Scene | Callable[..., Surface | Scene],
    *,
    ka: Any = None,
    frequency: Any = None,
    unit: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: bool = True,
    **options: Any,
) -> "Dataset":
    """The minimum Q at every combination of sizes and parameters.

    A point that fails has the `status` "failed", a `reason` and NaN for its results, and the rest go on.

    A parameter can also stand for a number in a box or in a material, as in `antenna="x=50-length:50"` and
    `permittivity="board=e"`. Any option that describes the scene can be a function of parameters, and a list of
    numbers for a material is swept under that material's name.

    Args:
        shape: A surface or a scene, or a function that makes one from `parameters`.
        ka: One value or several.
        frequency: In place of `ka`: one or several, in Hz or as "2.4GHz".
        unit: The length unit of the surface, such as "mm". A frequency needs it, unless the file states one.
        parameters: Those of the functions and the options, by name. A sequence is swept, and a single value is fixed.
        out: A folder that receives each point as it finishes, and sweep.nc, sweep.csv and sweep.png at the
            end. Points that it already holds are not solved again.
        client: A Dask client or a scheduler's address. By default the sweep runs in this process.
        progress: Whether to show a bar in a terminal or notebook.

    Returns:
        An xarray dataset with a dimension for each thing that was swept. Its variables, such as `q`,
        `error_estimate` and `bandwidth`, are named as in a `Result`.

    Raises:
        InputError: An argument is malformed, or `out` holds a sweep of another shape or with other options.
        FileError: `out` cannot be written.

    Example:
        >>> data = qopt.sweep(qopt.shapes.sphere(), ka=[0.4, 0.5], progress=False)
        >>> data.q.values.round(1).tolist()
        [9.9, 5.5]
    """
    grid = grid_of(shape, ka, frequency, unit, parameters, options)
    require_free_names(grid)
    store = None if out is None else Store(out, grid)
    grid = grid if store is None else store.grid
    with connected(client) as cluster:
        dataset = dataset_of(grid, _outcomes(grid, store, cluster, progress))
    if not is_many(frequency if ka is None else ka):
        dataset = dataset.squeeze(grid.size_name)
    if out is not None:
        save(dataset, out, "sweep")
    return dataset
