"""The certified bound of one mesh, by growing a small subspace until it holds the optimal current.

This is a block Davidson iteration. Each step applies the large matrices to one block of currents, solves the dual
on the subspace, and takes the next block from the residual.
"""

from typing import NamedTuple

import numpy as np

from qopt.messages import progress
from qopt.model.dense import times
from qopt.model.reduced import SourceCurrents
from qopt.model.system import System
from qopt.runtime.arrays import Block, Flag, Matrix, Real
from qopt.runtime.threads import threads_for
from qopt.runtime.tracing import namespace, on_host, release, repeat
from qopt.solver.certificate import Iterate, advanced, restarted
from qopt.solver.preconditioner import MARGIN, Preconditioner, precondition
from qopt.solver.problem import Goal, Problem, reduced_problem
from qopt.solver.steering import Steering
from qopt.solver.subspace import extension_from, subspace_size
from qopt.solver.verdict import require_converged

PRECISION = 1e-9
"""The relative distance between the bound and its certificate at which a search ends, unless it is told otherwise."""

_MOST_STEPS = 120


class Start(NamedTuple):
    """What is known from a similar problem. It saves steps, and has no part in the certificate."""

    nu: float = 0.5
    vectors: np.ndarray | None = None
    """Columns of coefficients on the same mesh. Those of the first order serve for the second."""


class Search(NamedTuple):
    cholesky: Matrix
    """Lᵀ of the preconditioner."""
    preconditioner: Preconditioner
    iterate: Iterate


class MeshBound(NamedTuple):
    """A bound on one mesh whose certificate has closed."""

    problem: Problem
    search: Search

    @property
    def value(self) -> float:
        return float(self.search.iterate.value)

    @property
    def lower(self) -> float:
        """No admissible current on the mesh does better."""
        return float(self.search.iterate.lower)

    @property
    def nu(self) -> float:
        return float(self.search.iterate.nu)

    def minimiser(self) -> SourceCurrents:
        """The current that the dual points to."""
        with threads_for(self.problem.system.size):
            return self.problem.evaluate(self.search.iterate.minimiser)


def certify(
    system: System, goal: Goal, ka: float, tolerance: float = PRECISION, start: Start | None = None
) -> MeshBound:
    """The bound of a system, within a relative `tolerance` of its certificate."""
    with threads_for(system.size):
        return certified(reduced_problem(system, goal, np.float64(ka)), tolerance, start)


def certified(problem: Problem, tolerance: float = PRECISION, start: Start | None = None) -> MeshBound:
    with threads_for(problem.system.size):
        found = search(problem, tolerance, start)
    require_certified(problem.goal, problem.ka, found.iterate)
    return MeshBound(problem, found)


def search(problem: Problem, tolerance: float, start: Start | None = None) -> Search:
    """Iterate until the bound of the subspace is that of the mesh, within `tolerance`."""
    unknowns, waves = problem.sources.shape
    width, block = subspace_size(problem.ka, problem.goal.beam is not None)
    nu, vectors = start or Start()
    if vectors is not None:
        vectors = np.pad(vectors[:unknowns], ((0, max(unknowns - len(vectors), 0)), (0, 0)))

    def unfinished(state: Search) -> Flag:
        return _unfinished(state.iterate, tolerance)

    def with_a_new_preconditioner(state: Search) -> Search:
        release(state.cholesky)
        last = state.iterate
        return _run(problem, tolerance, last.nu, state.preconditioner.margin, last.subspace.vectors, last)

    blank = Iterate.blank(unknowns, waves, width, block)
    first = _run(problem, tolerance, np.float64(nu), np.float64(MARGIN), vectors, blank)
    return repeat(unfinished, with_a_new_preconditioner, first)


def _unfinished(iterate: Iterate, tolerance: float) -> Flag:
    return (iterate.gap > tolerance) & (iterate.steps < _MOST_STEPS) & namespace(iterate).logical_not(iterate.negative)


def _run(problem: Problem, tolerance: float, nu: Real, margin: Real, vectors: Block | None, last: Iterate) -> Search:
    """Restart from some vectors, and step for as long as the preconditioner made at this ν serves."""
    cholesky, preconditioner = precondition(problem, nu, margin)
    whitened = None if vectors is None else times(cholesky, vectors[:, : last.pending.shape[1]])

    def worth_a_step(iterate: Iterate) -> Flag:
        return _unfinished(iterate, tolerance) & ((iterate.age < 2) | preconditioner.serves(iterate.nu))

    steering = Steering(problem, cholesky, preconditioner, tolerance)

    def step(iterate: Iterate) -> Iterate:
        progress.report("Solving")
        new = extension_from(problem, cholesky, steering.next_block(iterate))
        return on_host(advanced, iterate, preconditioner, problem.goal, problem.ka, iterate, new, tolerance)

    first = on_host(restarted, last, preconditioner, problem.goal, last, whitened)
    return Search(cholesky, preconditioner, repeat(worth_a_step, step, first))


def require_certified(goal: Goal, ka: Real, iterate: Iterate) -> None:
    """Raise unless the certificate has closed and, where the dual has a minimiser, that attains it."""
    gap = float(iterate.gap)
    if goal.beam is None and iterate.lower > 0:
        gap = max(gap, float(iterate.attained / iterate.lower - 1))
    require_converged(float(ka), bool(iterate.negative), float(iterate.lower), gap, float(iterate.beam_multiplier))
