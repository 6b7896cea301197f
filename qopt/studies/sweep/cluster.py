"""Solving points on a Dask cluster. Shapes are made and results are saved by the caller's process."""

import math
import threading
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from qopt.errors import InputError, QoptError
from qopt.operators.memory import held_to
from qopt.studies.sweep.grid import reason_of
from qopt.studies.sweep.points import Job, Outcome, failure, solve

_ONE_AT_A_TIME = threading.Lock()
"""A bound plans with all the memory of its worker."""


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The client itself, or one for an address, which is closed afterward."""
    if client is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A sweep on a cluster needs Dask. In a clone of qopt, run: pip install ".[dask]"') from None
    if isinstance(client, Client):
        if client.status != "running" or client.asynchronous:
            raise InputError(
                "The Dask client is closed or asynchronous. Pass an open, blocking one, or its scheduler's address."
            )
        yield client
        return
    if not (isinstance(client, str) and client.strip()):
        raise InputError(f"Expected a Dask Client or a scheduler's address such as tcp://host:8786, not {client!r}.")
    try:
        own = Client(client, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {client} ({error}). Check the address, and that the scheduler runs."
        ) from None
    try:
        yield own
    finally:
        own.close()


@lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Job:
    """One Scene object for all the points of a job, since the solver's caches go by identity."""
    import cloudpickle

    return cloudpickle.loads(packed)


def _forget_jobs() -> None:
    """Free the matrices that a worker's jobs hold."""
    _unpacked.cache_clear()


def _worker_memory() -> float:
    """The bytes above which Dask ends the worker that runs this task."""
    import dask
    from distributed import get_worker

    limit = get_worker().memory_manager.memory_limit or math.inf
    return limit * (dask.config.get("distributed.worker.memory.terminate") or 1)


def bound_point(packed: bytes, size: float) -> Outcome:
    with _ONE_AT_A_TIME, held_to(_worker_memory()):
        return solve(_unpacked(packed), size)


def _outcome(future: Any) -> Outcome | None:
    """None if the workers that held the point died."""
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return None
    except CancelledError:
        raise
    except Exception as error:
        return failure(
            f"A worker could not run this point ({reason_of(error)}). Install the same qopt on every worker."
        )


def on_cluster(client: Any, jobs: Sequence[Job]) -> Generator[tuple[Job, float, Outcome], None, None]:
    """Outcomes in the order in which they finish."""
    import cloudpickle
    from distributed import as_completed

    waiting: dict[Any, tuple[Job, float]] = {}
    packed: dict[Job, Any] = {}

    def submit(job: Job, size: float) -> Any:
        future = client.submit(bound_point, packed[job], size, pure=False, priority=-len(waiting))
        waiting[future] = job, size
        return future

    try:
        for job in jobs:
            # A task and not scattered data, which would be lost with the worker that holds it.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                packed[job] = client.submit(bytes, cloudpickle.dumps(job), pure=False)
            for size in job.sizes:
                submit(job, size)
        suspects = []
        for future in as_completed(list(waiting), loop=client.loop):
            outcome, point = _outcome(future), waiting.pop(future)
            if outcome is None:
                suspects.append(point)
            else:
                yield *point, outcome
        # Dask blames every task that a dying worker held, so each gets another chance alone.
        for job, size in suspects:
            packed[job] = client.submit(bytes, cloudpickle.dumps(job), pure=False)
            outcome = _outcome(submit(job, size))
            yield (
                job,
                size,
                outcome
                or failure(
                    "Every worker that took this point died, most likely for lack of memory. Give the workers "
                    "more, or loosen the tolerance."
                ),
            )
        client.run(_forget_jobs, on_error="ignore")
    except CancelledError:
        raise QoptError(
            "The Dask scheduler was lost, or cancelled the sweep. Run it again: with an output folder, it resumes."
        ) from None
    finally:
        for future in (*waiting, *packed.values()):
            future.release()
