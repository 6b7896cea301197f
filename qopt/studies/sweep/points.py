"""Solving one point, in this process or on a worker."""

import threading
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any
from weakref import WeakKeyDictionary

from qopt.bounds.minimum import answer, result_of
from qopt.bounds.results import Result
from qopt.bounds.shape_bound import bound_of_shape
from qopt.bounds.size import size_of
from qopt.errors import QoptError
from qopt.inputs.options import Question
from qopt.runtime.threads import SMALL, in_threads, threads_for
from qopt.runtime.tracing import float64
from qopt.scene.scene import Scene
from qopt.studies.sweep.anchors import Band
from qopt.studies.sweep.grid import reason_of
from qopt.studies.sweep.neighbours import coarse_to_fine
from qopt.studies.sweep.series import bands_of
from qopt.version import __version__

Outcome = dict[str, Any]
"""What is kept of a point. It is plain JSON."""

NUMBERS = (
    "q",
    "error_estimate",
    "q_mesh",
    "q_lower",
    "q_e",
    "q_m",
    "bandwidth",
    "directivity",
    "efficiency",
    "unknowns",
)


@dataclass(frozen=True, eq=False)
class Job:
    """The sizes that are wanted of one scene. They share its meshes and matrices."""

    scene: Scene
    question: Question
    unit: str | None
    size_name: str
    sizes: list[float]
    kas: list[float]

    @property
    def bands(self) -> list[list[float]]:
        """The groups of ka whose matrices are interpolated. A material can resonate, so it has none."""
        return [] if self.scene.materials else bands_of(self.kas)


def failure(reason: str) -> Outcome:
    return {
        "status": "failed",
        "reason": reason,
        "currents": "",
        "warnings": [],
        "qopt_version": __version__,
    } | dict.fromkeys(NUMBERS)


class _Solver:
    """Answers the points of one job, and holds the matrices of one of its bands at a time."""

    def __init__(self, job: Job) -> None:
        self.scene, self.question, self.unit, self.size_name = job.scene, job.question, job.unit, job.size_name
        self.kas, self.sizes = dict(zip(job.sizes, job.kas, strict=True)), dict(zip(job.kas, job.sizes, strict=True))
        self.groups, self.lock = job.bands, threading.Lock()
        self.held: dict[float, Band | None] = {}

    def given(self, size: float) -> tuple[float | None, float | None, str | None]:
        """ka, frequency and unit."""
        return (size, None, self.unit) if self.size_name == "ka" else (None, size, self.unit)

    def band_of(self, ka: float) -> Band | None:
        group = next((group for group in self.groups if ka in group), None)
        if group is None:
            return None
        scene, question, given = self.scene, self.question, {at: self.given(self.sizes[at]) for at in group}
        with self.lock:
            if group[0] not in self.held:
                self.held = {group[0]: None}  # which frees the band before, and stays if this one cannot be made
                self.held[group[0]] = Band(
                    question, group, lambda at, **how: bound_of_shape(scene, question, *given[at], **how)
                )
            return self.held[group[0]]

    @float64()
    def result(self, size: float) -> Result:
        ka = self.kas[size]
        # Whatever fails in a band is tried once more on its own, which either succeeds or names the cause.
        with suppress(QoptError):
            band = self.band_of(ka)
            if band is not None and ka in band.kas:
                bound = band.bound_at(ka, size_of(self.scene.surface, band.radius, *self.given(size)))
                # The dual has no minimiser to offer for a required directivity.
                return result_of(bound, self.question, seed="modes" if self.question.directivity else "dual")
        return answer(self.scene, self.question, *self.given(size))


_solvers: WeakKeyDictionary[Job, _Solver] = WeakKeyDictionary()
"""On a worker, a job's matrices last as long as the job itself is kept."""


def solve(job: Job, size: float) -> Outcome:
    try:
        result = (_solvers.get(job) or _solvers.setdefault(job, _Solver(job))).result(size)
    except Exception as error:
        return failure(reason_of(error))
    numbers = {name: None if (value := getattr(result, name)) is None else float(value) for name in NUMBERS}
    return failure("") | {"status": "ok", "currents": result.currents, "warnings": list(result.warnings)} | numbers


def _sharing_a_mesh(job: Job, sizes: list[float]) -> Generator[tuple[float, Outcome], None, None]:
    """One small problem cannot keep several cores busy. So if the first is small, the others run side by side."""
    first, rest = solve(job, sizes[0]), sizes[1:]
    yield sizes[0], first
    if 0 < (first["unknowns"] or 0) <= SMALL:
        with threads_for(0):
            yield from in_threads(lambda size: (size, solve(job, size)), rest, 4)
    else:
        yield from ((size, solve(job, size)) for size in rest)


def _outcomes(job: Job) -> Generator[tuple[float, Outcome], None, None]:
    """Band by band, and then the points that are in none."""
    size_at = dict(zip(job.kas, job.sizes, strict=True))
    bands = [[size_at[ka] for ka in coarse_to_fine(band)] for band in job.bands]
    for sizes in bands:
        yield from _sharing_a_mesh(job, sizes)
    in_bands = set(chain(*bands))
    alone = [size for size in job.sizes if size not in in_bands]
    if alone and job.question.as_meshed:
        yield from _sharing_a_mesh(job, alone)
    else:
        yield from ((size, solve(job, size)) for size in alone)


def in_process(jobs: Sequence[Job]) -> Generator[tuple[Job, float, Outcome], None, None]:
    for job in jobs:
        try:
            with closing(_outcomes(job)) as outcomes:
                yield from ((job, size, outcome) for size, outcome in outcomes)
        finally:
            _solvers.pop(job, None)
