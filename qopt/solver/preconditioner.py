"""The Cholesky factor L of P = ν Xe + (1-ν) Xm, made from the floor of a problem.

A block is "whitened" if it is Lᵀ times coefficients, or L⁻¹ times residuals. Its squared length is then an energy.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from qopt.model.dense import energy_cholesky, forward_solve
from qopt.model.system import System
from qopt.runtime.arrays import Array, Block, Flag, Matrix, Real
from qopt.runtime.threads import threads_for
from qopt.runtime.tracing import namespace, on_host, release, repeat
from qopt.solver.problem import Goal, Problem, in_floor
from qopt.solver.ritz import gram, whitening, widened
from qopt.solver.verdict import give_up, require_radiation

MARGIN = 3e-7
"""ν stays this far from 0 and 1, and the bound loses no more. With one energy alone, currents that store only
the other would cost nothing, and the optimum would fill up with them."""

_WIDEST_MARGIN = 1e-4
_DRIFT = 5.0
"""A preconditioner serves until ν / (1 - ν) has changed by this factor."""


class Preconditioner(NamedTuple):
    """Where P was made, and the waves in its whitened coordinates. The factor is kept apart, on the device."""

    nu: Real
    margin: Real
    """How far ν stays from 0 and 1."""
    shift: Real
    """P includes this multiple of the radiated power."""
    sources: Block
    """L⁻¹ Bᴴ."""
    normals: Complex[Array, "unknowns 6"]
    """Orthonormal columns, or zeros, that span the forbidden waves."""
    multipliers: Complex[Array, "6 6"]
    """Takes components along the normals to Lagrange multipliers of the forbidden rows."""

    def serves(self, nu: Real) -> Flag:
        drift = (nu / (1 - nu)) / (self.nu / (1 - self.nu))
        return (drift > 1 / _DRIFT) & (drift < _DRIFT)

    def admissible(self, whitened: Block) -> np.ndarray:
        """The part of a block that radiates no forbidden wave."""
        if not self.normals.any():
            return np.asarray(whitened)
        return np.asarray(whitened - self.normals @ (self.normals.conj().T @ whitened))

    def orthonormal(self, whitened: Block) -> np.ndarray:
        """Admissible orthonormal columns, or zeros, in place of a block. Scaling up a small one needs a second pass."""
        block = self.admissible(whitened)
        combinations, _ = whitening(gram(block))
        return widened(self.admissible(block @ combinations), whitened.shape[1])


class _Attempt(NamedTuple):
    nu: Real
    margin: Real
    shift: Real
    cholesky: Matrix
    definite: Flag


def precondition(problem: Problem, nu: Real, margin: Real) -> tuple[Matrix, Preconditioner]:
    """Lᵀ and its description, at ν or as near to it as leaves P positive definite."""
    floor, xp = problem.floor, namespace(problem, nu)
    handles = _handle_rows(problem.system)

    def attempt(margin: Real, shift: Real, rows: Array | None) -> _Attempt:
        inside = xp.clip(nu, margin, 1 - margin)
        if handles is not None:
            of_handles = xp.sqrt(inside if problem.system.free.m is None else 1 - inside) * handles
            rows = of_handles if rows is None else xp.vstack([rows, of_handles])
        cholesky, definite = energy_cholesky(floor.xe, floor.xm, inside, rows, in_floor(problem.system))
        return _Attempt(inside, margin, shift, cholesky, xp.asarray(definite))

    def retry(failed: _Attempt) -> _Attempt:
        release(failed.cholesky)
        # On a large body, radiating currents can have negative energy, by up to a few ka times their power: add that.
        shift = 4 * problem.ka
        # If that has not helped, quadrature error shows where one energy stands alone: step back from ν = 0 or 1.
        margin = failed.margin * xp.where(failed.shift > 0, 10, 1)
        return attempt(margin, shift, xp.sqrt(shift) * floor.s)

    def may_retry(last: _Attempt) -> Flag:
        return xp.logical_not(last.definite) & (last.margin < _WIDEST_MARGIN)

    last = repeat(may_retry, retry, attempt(margin, 0 * problem.ka, None))
    sources, count = forward_solve(last.cholesky, problem.sources), len(problem.goal.forbidden)
    no_normals, no_multipliers = np.zeros((len(sources), count), complex), np.zeros((count, count), complex)
    bare = Preconditioner(last.nu, last.margin, last.shift, sources, no_normals, no_multipliers)
    return last.cholesky, on_host(_with_normals, bare, bare, problem.goal, problem.ka, last.definite)


def _handle_rows(system: System) -> Float[Array, "rows unknowns"] | None:
    """Rows H such that the magnetic current of eq. 17 stores at least |H I|² of electric energy.

    A current round a handle needs a magnetic current 1/ka times as large, which P must know of. Tested with the loops
    T round the handles, eq. 17 says Tᵀ Xm m = Tᵀ W I but for a phase. By Cauchy and Schwarz, mᴴ Xm m is then at least
    (Tᵀ W I)ᴴ (Tᵀ Xm T)⁻¹ (Tᵀ W I). Any more would put P above the true energy, and make the certificate false.

    If M is the free current, eq. 15a says the same of the magnetic energy of J.
    """
    air, loops = system.air, system.long_loops
    if air.w is None or loops is None or not len(loops):
        return None
    xp = namespace(system)
    values, vectors = xp.linalg.eigh(xp.asarray(air.xm)[loops][:, loops])
    coupling = xp.asarray(air.w)[loops] if system.free.m is None else xp.asarray(air.w)[:, loops].T
    rows = (vectors / xp.sqrt(xp.abs(values))).T @ coupling
    room = max(16, 1 << (len(loops) - 1).bit_length())  # Few sizes let most shapes share one program.
    return xp.pad(rows, ((0, room - len(loops)), (0, 0)))


@threads_for(0)
def _with_normals(bare: Preconditioner, goal: Goal, ka: Real, definite: Flag) -> Preconditioner:
    """Fill in the normals and the multipliers, which follow from the sources."""
    if not (definite and np.isfinite(bare.sources).all()):
        give_up(float(ka))
    strengths = (np.abs(bare.sources) ** 2).sum(axis=0)
    forbidden = np.asarray(bare.sources @ goal.forbidden.conj().T)
    values, vectors = np.linalg.eigh(gram(forbidden))
    # A wave that the shape cannot radiate, as far as its coordinates tell, needs no constraint.
    kept = values > 1e-13 * strengths.max()
    multipliers = widened(vectors[:, kept] / np.sqrt(values[kept]), len(values))
    complete = bare._replace(normals=forbidden @ multipliers, multipliers=multipliers)
    counted = complete.admissible(complete.sources) @ goal.counted.conj().T
    require_radiation(float(np.linalg.norm(counted) ** 2 / max(strengths.sum(), 1e-300)))
    return complete
