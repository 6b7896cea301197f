"""Growing a small subspace that holds the optimal current, and certifying that it does.

This is a block Davidson iteration that starts from the characteristic modes. The preconditioner P = LLᵀ is
the ν-weighted energy of J alone, and residuals are kept multiplied by L⁻¹.

The certificate covers the whole mesh. With X the ν-weighted reduced form and B the map to the waves, the
bound is 1/λmax(B X⁻¹ Bᴴ). The subspace gives that matrix up to Eᴴ X⁻¹ E, where E is the residual, and this is
at most Eᴴ P⁻¹ E / c if X ≥ c P.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from qopt import progress
from qopt.bounds.dual import Dual, Goal, Small, diagonalise, maximise, whitening
from qopt.energy.reduced import Impedance, apply_forms, factorise, on_parts, sources
from qopt.energy.system import System
from qopt.threads import threads_for
from qopt.tracing import Array, is_traced, repeat

_BLOCK = 16
"""Vectors added at a time: enough for the six dipoles and the ten quadrupoles. The space holds three blocks."""

_WIDE_BLOCK = 48
"""The same from ka = 1.2, where the next two degrees of waves compete with them."""

_MOST_STEPS = 120
_MARGIN = 3e-7
"""ν stays this far from 0 and 1, and the bound loses no more. With one energy alone, currents that store only
the other would cost nothing, and the optimum would fill up with them."""

_DRIFT = 5.0
"""The preconditioner is renewed when ν or 1 - ν has changed by this factor."""

_SAFETY = 2.0
"""Induced currents only add to the energy, so X ≥ P. M does too but for its coupling, which this allows for."""


class Problem(NamedTuple):
    system: System
    impedance: Impedance | None
    """For the currents that follow from the free ones."""
    sources: Array
    goal: Goal
    ka: Array


class Frame(NamedTuple):
    """A preconditioner, and what has been multiplied by its L⁻¹."""

    factor: Array
    """Lᵀ."""
    nu: Array
    margin: Array
    shift: Array
    """P includes this multiple of the radiated power."""
    sources: Array
    normals: Array
    """Orthonormal columns, or zeros, that span the forbidden waves."""
    multipliers: Array
    """Takes components along the normals to multipliers of the forbidden rows."""

    def whiten(self, block: Array) -> Array:
        return on_parts(lambda parts: solve_triangular(self.factor.T, parts, lower=True), block)

    def project(self, block: Array) -> Array:
        return block - self.normals @ (self.normals.conj().T @ block)


class Space(NamedTuple):
    vectors: Array
    images: Array
    """(2, unknowns, width) L⁻¹ times the electric and the magnetic form times the vectors."""
    forms: Array
    """(2, width, width)."""
    waves: Array

    def small(self) -> Small:
        return diagonalise(*_unpacked(self.forms), self.waves)


@jax.jit
def _unpacked(pair: Array) -> tuple[Array, Array]:
    return pair[0], pair[1]


@jax.jit
def _cholesky(system: System, nu: Array, shift: Array) -> tuple[Array, Array]:
    matrix = nu * system.xe + (1 - nu) * system.xm + shift * (system.s.T @ system.s)
    if system.w is not None and system.long is not None and len(system.long):
        # A current round a handle needs a magnetic current 1/ka times as large: count its energy too.
        block = jnp.ix_(system.long, system.long)
        link = system.w[block]
        matrix = matrix.at[block].add(nu * link.T @ (link / jnp.diag(system.xm[block])[:, None]))
    factor = jax.lax.linalg.cholesky(matrix.T, symmetrize_input=False).T
    return factor, jnp.isfinite(factor[-1, -1])


@jax.jit
def _constrained(frame: Frame, problem: Problem) -> Frame:
    whitened = frame.whiten(problem.sources)
    columns = whitened @ problem.goal.forbidden.conj().T
    values, vectors = jnp.linalg.eigh(columns.conj().T @ columns)
    # A wave that the shape cannot radiate, as far as its coordinates tell, needs no constraint.
    kept = values > 1e-13 * jnp.max(jnp.sum(jnp.abs(whitened) ** 2, axis=0))
    scaling = vectors * kept * jax.lax.rsqrt(jnp.where(kept, values, 1))
    return frame._replace(sources=whitened, normals=columns @ scaling, multipliers=scaling)


def _frame(problem: Problem, nu: Array, margin: Array) -> Frame:
    """Factorise at ν, or as near to it as leaves the form positive definite.

    On a large body, radiating currents can have negative energy, by up to a few ka times their power: add that.
    If that does not help, quadrature error shows where one energy stands alone: step back from ν = 0 or 1.
    """

    def attempt(margin: Array, shift: Array) -> tuple[Array, ...]:
        inside = jnp.clip(nu, margin, 1 - margin)
        return inside, margin, shift, *_cholesky(problem.system, inside, shift)

    def retry(state: tuple[Array, ...]) -> tuple[Array, ...]:
        return attempt(state[1] * jnp.where(state[2] > 0, 10, 1), 4 * problem.ka)

    *chosen, factor, _ = repeat(lambda s: ~s[4] & (s[1] < 1e-4), retry, attempt(margin, 0 * problem.ka))
    return _constrained(Frame(factor, *chosen, None, None, None), problem)  # type: ignore[call-arg]


@jax.jit
def _directions(frame: Frame, free: Array, whitened: Array) -> Array:
    """Admissible coefficients from a block in whitened coordinates."""
    whitened = frame.project(whitened)
    whitened = frame.project(whitened @ whitening(whitened.conj().T @ whitened)[0])
    solved = on_parts(lambda parts: solve_triangular(frame.factor.T, parts, lower=True, trans=1), whitened)
    return solved * free[:, None]


@jax.jit
def _whitened(frame: Frame, block: Array) -> Array:
    """Lᵀ times coefficients."""
    return on_parts(lambda parts: frame.factor @ parts, block)


@jax.jit
def _joined(space: Space, kept: Array, frame: Frame, sources: Array, block: Array, images: Array) -> Space:
    """The combinations `kept` of the space's vectors, followed by a new block."""
    vectors = jnp.concatenate([space.vectors @ kept, block], axis=1)
    new = jnp.stack(jnp.split(vectors.conj().T @ images, 2, axis=1))
    old = jnp.concatenate([kept.conj().T @ space.forms @ kept, new[:, : kept.shape[1]].conj().swapaxes(1, 2)], axis=1)
    whitened = jnp.stack(jnp.split(frame.whiten(images), 2, axis=1))
    return Space(
        vectors,
        jnp.concatenate([space.images @ kept, whitened], axis=2),
        jnp.concatenate([old, new], axis=2),
        jnp.concatenate([space.waves @ kept, sources.conj().T @ block], axis=1),
    )


def _extended(problem: Problem, frame: Frame, space: Space, kept: Array, whitened: Array) -> Space:
    block = _directions(frame, problem.system.free, whitened)
    images = apply_forms(problem.system, problem.impedance, block)
    return _joined(space, kept, frame, problem.sources, block, images)


def _started(problem: Problem, frame: Frame, block: Array) -> Space:
    (size, rows), width = problem.sources.shape, 3 * block.shape[1]
    shapes = (size, width), (2, size, width), (2, width, width), (rows, width)
    empty = Space(*(np.zeros(shape, complex) for shape in shapes))
    return _extended(problem, frame, empty, np.zeros((width, 2 * block.shape[1]), complex), _whitened(frame, block))


@jax.jit
def _kept(space: Space, small: Small, dual: Dual) -> Array:
    """The best block of eigenvectors, and what the best block of the step before adds to them."""
    previous = small.basis.conj().T @ space.forms.sum(axis=0)[:, : dual.leading.shape[1]]
    scale = jnp.sqrt(small.diagonal(dual.nu))[:, None]
    columns = jnp.concatenate([dual.leading, previous], axis=1)
    return small.basis @ (jnp.linalg.qr(scale * columns)[0] / scale)


@jax.jit
def _residual(frame: Frame, space: Space, small: Small, nu: Array) -> tuple[Array, Array, Array]:
    """The residual E for every wave, the subspace's B X⁻¹ Bᴴ, and a ceiling on what it misses."""
    solution = small.waves.conj().T / small.diagonal(nu)[:, None]
    images = nu * space.images[0] + (1 - nu) * space.images[1]
    residual = frame.project(frame.sources - images @ (small.basis @ solution))
    found = small.waves @ solution
    nearness = jnp.minimum(nu / frame.nu, (1 - nu) / (1 - frame.nu))
    c = nearness / (_SAFETY * (1 + frame.shift * jnp.linalg.norm(found)))
    return residual, found, residual.conj().T @ residual / c


class Record(NamedTuple):
    """The course of the iteration."""

    steps: Array
    lower: Array
    """The best bound so far: no admissible current on the mesh does better."""
    nu: Array
    """Where it was found."""


@jax.jit
def _trial(dual: Dual, record: Record) -> Array:
    """The ν to examine next. On a flat top the subspace's own choice can jump from side to side for ever, so
    every other late step goes half way to it from the best so far."""
    return jnp.where((record.steps > 8) & (record.steps % 2 == 1), (dual.nu + record.nu) / 2, dual.nu)


@jax.jit
def _certify(
    goal: Goal, dual: Dual, record: Record, nu: Array, found: Array, missed: Array
) -> tuple[Record, Array, Array]:
    """The record with one more bound, its distance from the subspace's, and the waves that could close that."""
    weight = goal.weight(dual.price)
    values, vectors = jnp.linalg.eigh(found + missed)
    root = vectors * jnp.sqrt(jnp.maximum(values, 0))
    values, vectors = jnp.linalg.eigh(root.conj().T @ weight @ root)
    lower, mixes = 1 / values[-1], weight @ root @ vectors[:, ::-1][:, : dual.leading.shape[1]]
    stale = lower <= record.lower
    record = Record(record.steps + 1, jnp.where(stale, record.lower, lower), jnp.where(stale, record.nu, nu))
    return record, jnp.abs(dual.value / record.lower - 1), mixes


class Found(NamedTuple):
    frame: Frame
    space: Space
    small: Small
    dual: Dual
    record: Record
    gap: Array
    """The relative distance from the mesh's lower bound to the subspace's."""
    pending: Array
    """Residuals that would extend the space."""

    @property
    def lower(self) -> Array:
        return self.record.lower


def _examined(problem: Problem, frame: Frame, space: Space, tolerance: Array, record: Record) -> Found:
    with threads_for(len(jax.block_until_ready(space).waves)):
        small = space.small()
        dual = maximise(small, problem.goal, frame.margin, tolerance)
        nu = _trial(dual, record)
        residual, *matrices = _residual(frame, space, small, nu)
        record, gap, mixes = jax.block_until_ready(_certify(problem.goal, dual, record, nu, *matrices))
    return Found(frame, space, small, dual, record, gap, residual @ mixes)


@jax.jit
def _status(found: Found, tolerance: Array) -> tuple[Array, Array]:
    """Whether to go on, and whether the preconditioner still suits ν."""
    ratio = (found.dual.nu / found.frame.nu) / ((1 - found.dual.nu) / (1 - found.frame.nu))
    going = (found.gap > tolerance) & (found.record.steps < _MOST_STEPS) & ~found.small.negative
    return going, going & (jnp.abs(jnp.log(ratio)) < jnp.log(_DRIFT))


@jax.jit
def leading_vectors(found: Found) -> Array:
    return found.space.vectors @ (found.small.basis @ found.dual.leading)


def search(problem: Problem, start: Array, tolerance: float) -> Found:
    """Iterate from a block of coefficients until the subspace's bound is the mesh's, within `tolerance`."""
    progress.report("Solving")
    precision = np.float64(max(tolerance / 10, 1e-14))

    def restarted(nu: Array, margin: Array, block: Array, record: Record) -> Found:
        frame = _frame(problem, nu, margin)
        return _examined(problem, frame, _started(problem, frame, block), precision, record)

    def step(found: Found) -> Found:
        progress.report("Solving")
        kept = _kept(found.space, found.small, found.dual)
        space = _extended(problem, found.frame, found.space, kept, found.pending)
        return _examined(problem, found.frame, space, precision, found.record)

    def converged(found: Found) -> Found:
        return Found(*repeat(lambda f: _status(f, tolerance)[1], step, step(found)))

    def again(found: Found) -> Found:
        return converged(restarted(found.dual.nu, found.frame.margin, leading_vectors(found), found.record))

    first = converged(
        restarted(np.float64(0.5), np.float64(_MARGIN), start, Record(np.int64(0), np.float64(0), np.float64(0.5)))
    )
    return repeat(lambda f: _status(f, tolerance)[0], again, first)


@jax.jit
def _overlap(frame: Frame, space: Space, block: Array) -> Array:
    """Inner products of the space's vectors with a block, in the sum of both energies."""
    return space.images.sum(axis=0).conj().T @ _whitened(frame, block)


@jax.jit
def _remainder(frame: Frame, space: Space, kept: Array, block: Array) -> Array:
    """Lᵀ times the part of a block that the kept combinations of the space do not hold."""
    basis = kept @ whitening(kept.conj().T @ space.forms.sum(axis=0) @ kept)[0]
    return _whitened(frame, block - space.vectors @ (basis @ (basis.conj().T @ _overlap(frame, space, block))))


def with_block(problem: Problem, found: Found, block: Array) -> tuple[Space, Array]:
    """The best of the found space together with the admissible part of a block, and the overlap of the two."""
    frame, kept = found.frame, _kept(found.space, found.small, found.dual)
    block = _directions(frame, problem.system.free, _whitened(frame, block))
    space = _extended(problem, frame, found.space, kept, _remainder(frame, found.space, kept, block))
    return space, _overlap(frame, space, block)


@partial(jax.jit, static_argnums=2)
def _lowest_modes(impedance: Impedance, free: Array, count: int) -> Array:
    values, vectors = jnp.linalg.eigh(impedance.modal)
    return (impedance.response @ vectors[:, jnp.argsort(-jnp.abs(values))[:count]] * free[:, None]).astype(complex)


def pose(system: System, goal: Goal, ka: Array) -> tuple[Problem, Array]:
    """Factorise what the system needs. Also returns a block of the lowest characteristic modes."""
    progress.report("Factorising")
    impedance: Impedance | None = factorise(system.xe, system.xm, system.s, system.used)
    modes = _lowest_modes(impedance, system.free, _BLOCK if is_traced(ka) or ka < 1.2 else _WIDE_BLOCK)
    if system.w is None:
        impedance = None
    if system.passive is not None:
        impedance = factorise(system.xe, system.xm, system.s, system.passive)
    return Problem(system, impedance, jax.block_until_ready(sources(system, impedance)), goal, ka), modes
