"""Solving one point, in this process or on a worker."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import Any

from qopt.bounds.band import assembler_for
from qopt.bounds.minimum import answer
from qopt.bounds.question import Question
from qopt.geometry.surface import Surface
from qopt.studies.sweep.grid import reason_of
from qopt.threads import SMALL, in_threads, threads_for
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
    """The sizes that are wanted of one surface. They share its meshes and matrices."""

    surface: Surface
    question: Question
    unit: str | None
    size_name: str
    sizes: list[float]
    kas: list[float]


def failure(reason: str) -> Outcome:
    return {
        "status": "failed",
        "reason": reason,
        "currents": "",
        "warnings": [],
        "qopt_version": __version__,
    } | dict.fromkeys(NUMBERS)


def solve(job: Job, size: float) -> Outcome:
    ka, frequency = (size, None) if job.size_name == "ka" else (None, size)
    try:
        result = answer(job.surface, job.question, ka, frequency, job.unit, assembler=assembler_for(job.kas))
    except Exception as error:
        return failure(reason_of(error))
    numbers = {name: None if (value := getattr(result, name)) is None else float(value) for name in NUMBERS}
    return failure("") | {"status": "ok", "currents": result.currents, "warnings": list(result.warnings)} | numbers


def in_process(jobs: Sequence[Job]) -> Generator[tuple[Job, float, Outcome], None, None]:
    for job in jobs:
        first = solve(job, job.sizes[0])
        yield job, job.sizes[0], first
        rest = job.sizes[1:]
        if job.question.as_meshed and 0 < (first["unknowns"] or 0) <= SMALL:
            # One small problem cannot keep several cores busy, and these all share the first one's mesh.
            with threads_for(0):
                yield from zip(repeat(job), rest, in_threads(partial(solve, job), rest, 4))
        else:
            yield from ((job, size, solve(job, size)) for size in rest)
