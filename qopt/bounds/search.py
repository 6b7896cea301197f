"""Growing a small subspace until it holds the optimal current: a block Davidson iteration.

Each step applies the large matrices to one block of currents, and hands the result to `subspace`, which certifies
the bound and chooses the next block.
"""

from typing import NamedTuple

import jax
import numpy as np

from qopt import progress
from qopt.bounds.dual import Goal
from qopt.bounds.subspace import Block, Found, Frame, advanced, constrained, nothing_found, restarted
from qopt.bounds.verdict import require_converged
from qopt.energy.dense import backward_solve, energy_cholesky, forward_solve, times
from qopt.energy.reduced import Impedance, apply_forms, factorise, sources
from qopt.energy.system import System
from qopt.tracing import Array, is_traced, namespace, on_host, release, repeat

_MOST_STEPS = 120
_MARGIN = 3e-7
"""ν stays this far from 0 and 1, and the bound loses no more. With one energy alone, currents that store only
the other would cost nothing, and the optimum would fill up with them."""

_DRIFT = 5.0
"""The preconditioner is renewed when ν / (1 - ν) has changed by this factor."""


class Problem(NamedTuple):
    system: System
    impedance: Impedance | None
    """For the currents that follow from the free ones."""
    sources: Array
    """Bᴴ, where B takes the free coefficients to the waves."""
    goal: Goal
    ka: Array


class Start(NamedTuple):
    """What is known from a similar problem. It saves steps, and has no part in the certificate."""

    nu: float = 0.5
    vectors: np.ndarray | None = None
    """Columns of coefficients on the same mesh. Those of the first order serve for the second."""


class Search(NamedTuple):
    factor: Array
    """Lᵀ of the preconditioner."""
    frame: Frame
    found: Found


def pose(system: System, goal: Goal, ka: Array) -> Problem:
    """Put the large matrices on the device and the rest on the host, and factorise Z if any current is induced."""
    progress.report("Factorising")
    if not is_traced(system):
        large = {name: jax.device_put(getattr(system, name)) for name in ("xe", "xm", "w", "kc")}
        thin = {name: jax.device_get(getattr(system, name)) for name in ("s", "free", "passive")}
        system = system._replace(**large, **thin)
    induced = system.used if system.w is not None else system.passive
    impedance = None if induced is None else factorise(system.xe, system.xm, system.s, induced)
    return Problem(system, impedance, sources(system, impedance), goal, ka)


def subspace_size(ka: Array, beam: bool = False) -> tuple[int, int]:
    """The most vectors in the subspace, and how many a step adds: one for each wave that can compete.

    On a small body those are the six dipoles. The ten quadrupoles follow, and from ka = 1.2 two more degrees.
    """
    if is_traced(ka):
        return 48, 16
    if ka >= 1.2:
        return 144, 48
    return 48, 8 if ka <= 0.8 and not beam else 16


class _Attempt(NamedTuple):
    nu: Array
    margin: Array
    shift: Array
    factor: Array
    definite: Array


def _handle_rows(system: System) -> Array | None:
    """Rows H such that the magnetic current of eq. 17 stores at least |H I|² of electric energy.

    A current round a handle needs a magnetic current 1/ka times as large, which P must know of. Tested with the loops
    T round the handles, eq. 17 says Tᵀ Xm m = Tᵀ W I but for a phase. By Cauchy and Schwarz, mᴴ Xm m is then at least
    (Tᵀ W I)ᴴ (Tᵀ Xm T)⁻¹ (Tᵀ W I). Any more would put P above the true energy, and make the certificate false.
    """
    if system.w is None or system.long is None or not len(system.long):
        return None
    xp, loops = namespace(system), system.long
    values, vectors = xp.linalg.eigh(xp.asarray(system.xm)[loops][:, loops])
    rows = (vectors / xp.sqrt(xp.abs(values))).T @ xp.asarray(system.w)[loops]
    return xp.pad(rows, ((0, -len(loops) % 16), (0, 0)))  # so that most shapes share one program


def _preconditioner(problem: Problem, nu: Array, margin: Array) -> tuple[Array, Frame]:
    """Factorise P at ν, or as near to it as leaves P positive definite.

    On a large body, radiating currents can have negative energy, by up to a few ka times their power: add that.
    If that does not help, quadrature error shows where one energy stands alone: step back from ν = 0 or 1.
    """
    system, xp = problem.system, namespace(problem, nu)
    handles = _handle_rows(system)

    def attempt(margin: Array, shift: Array, rows: Array | None) -> _Attempt:
        inside = xp.clip(nu, margin, 1 - margin)
        if handles is not None:
            rows = xp.sqrt(inside) * handles if rows is None else xp.vstack([rows, xp.sqrt(inside) * handles])
        factor, definite = energy_cholesky(system.xe, system.xm, inside, rows)
        return _Attempt(inside, margin, shift, factor, xp.asarray(definite))

    def retry(failed: _Attempt) -> _Attempt:
        release(failed.factor)
        shift = 4 * problem.ka
        return attempt(failed.margin * xp.where(failed.shift > 0, 10, 1), shift, xp.sqrt(shift) * system.s)

    last = repeat(lambda a: ~a.definite & (a.margin < 1e-4), retry, attempt(margin, 0 * problem.ka, None))
    whitened = forward_solve(last.factor, problem.sources)
    forbidden = len(problem.goal.forbidden)
    normals, multipliers = np.zeros((len(whitened), forbidden), complex), np.zeros((forbidden, forbidden), complex)
    frame = Frame(last.nu, last.margin, last.shift, whitened, normals, multipliers)
    return last.factor, on_host(constrained, frame, frame, problem.goal, problem.ka, last.definite)


def applied(problem: Problem, factor: Array, whitened: Array) -> Block:
    """The currents that a whitened block stands for, with their images and waves."""
    xp = namespace(problem, whitened)
    vectors = backward_solve(factor, whitened) * problem.system.free[:, None]
    images = apply_forms(problem.system, problem.impedance, vectors)
    whitened = forward_solve(factor, images)
    waves = (vectors.conj().T @ problem.sources).conj().T
    return Block(vectors, xp.stack(xp.hsplit(images, 2)), xp.stack(xp.hsplit(whitened, 2)), waves)


def search(problem: Problem, tolerance: float, start: Start | None = None) -> Search:
    """Iterate until the subspace's bound is the mesh's, within `tolerance`."""
    goal, ka = problem.goal, problem.ka
    unknowns, waves = problem.sources.shape
    width, block = subspace_size(ka, goal.beam is not None)

    def unfinished(state: Search) -> Array:
        found = state.found
        return (found.gap > tolerance) & (found.steps < _MOST_STEPS) & ~found.negative

    def worth_a_step(state: Search) -> Array:
        nu, made_for = state.found.nu, state.frame.nu
        drift = (nu / (1 - nu)) / (made_for / (1 - made_for))
        return unfinished(state) & ((state.found.age < 2) | ((drift > 1 / _DRIFT) & (drift < _DRIFT)))

    def step(state: Search) -> Search:
        progress.report("Solving")
        factor, frame, found = state
        new = applied(problem, factor, found.pending)
        return Search(factor, frame, on_host(advanced, found, frame, goal, ka, found, new, tolerance))

    def run(nu: Array, margin: Array, vectors: Array | None, found: Found) -> Search:
        """Steps with one preconditioner."""
        factor, frame = _preconditioner(problem, nu, margin)
        whitened = None if vectors is None else times(factor, vectors[:, :block])
        found = on_host(restarted, found, frame, goal, found, whitened)
        return repeat(worth_a_step, step, Search(factor, frame, found))

    def run_again(state: Search) -> Search:
        release(state.factor)
        return run(state.found.nu, state.frame.margin, state.found.space.vectors, state.found)

    nu, vectors = start or Start()
    if vectors is not None:
        vectors = np.pad(vectors[:unknowns], ((0, max(unknowns - len(vectors), 0)), (0, 0)))
    first = run(np.float64(nu), np.float64(_MARGIN), vectors, nothing_found(unknowns, waves, width, block))
    return repeat(unfinished, run_again, first)


def require_certified(goal: Goal, ka: float, found: Found) -> None:
    """Raise unless the certificate has closed and, where the dual has a minimiser, that attains it."""
    gap = float(found.gap)
    if goal.beam is None and found.lower > 0:
        gap = max(gap, float(found.attained / found.lower - 1))
    require_converged(float(ka), bool(found.negative), float(found.lower), gap, float(found.price))
