"""Better directions for a search that is slow, as it is on thin walls.

Opposite currents J on the two sides of a wall store next to nothing, so the preconditioner P takes them to be cheap.
But eq. 17 answers them with a large M. With Z m = W I, Cauchy and Schwarz put the energy of that M at about

    ν (1-ν) (W I)ᴴ P⁻¹ (W I)

or more, and P' is P with this added. It costs a few factorisations, so it is only made where that pays. It chooses the
next block and has no part in the certificate.
"""

import math
from dataclasses import dataclass

import numpy as np

from qopt.model import dense
from qopt.operators import memory
from qopt.runtime.arrays import Block, Matrix
from qopt.runtime.tracing import is_traced
from qopt.solver.certificate import Iterate
from qopt.solver.preconditioner import Preconditioner
from qopt.solver.problem import Problem

_UNKNOWNS_PER_STEP = 300
"""Making P' takes as long as one step for every so many unknowns."""

_STEPS_WITH_IT = 5


@dataclass
class Steering:
    """For the steps that are taken with one preconditioner. Under `jit` it leaves every block as it is."""

    problem: Problem
    cholesky: Matrix
    preconditioner: Preconditioner
    tolerance: float
    tried: bool = False
    factor: Matrix | None = None
    """The Cholesky factor of P'."""

    def next_block(self, iterate: Iterate) -> Block:
        """The whitened block by which to extend the subspace."""
        if not self.tried and not is_traced(iterate, self.cholesky) and self._pays(iterate):
            self.tried, self.factor = True, self._factorised()
        if self.factor is None:
            return iterate.pending
        residual = dense.transpose_times(self.cholesky, iterate.pending)
        correction = dense.backward_solve(self.factor, dense.forward_solve(self.factor, residual))
        return self.preconditioner.orthonormal(dense.times(self.cholesky, correction))

    def _pays(self, iterate: Iterate) -> bool:
        """Whether the gap, falling at its rate so far, would take longer to close without P'."""
        if iterate.age < 2:
            return False
        digits_per_step = -math.log10(iterate.gap) / iterate.age
        steps_with_it = _STEPS_WITH_IT + len(self.cholesky) / _UNKNOWNS_PER_STEP
        return bool(digits_per_step * steps_with_it < math.log10(iterate.gap / self.tolerance))

    def _factorised(self) -> Matrix | None:
        floor, free, nu = self.problem.floor, self.problem.free, self.preconditioner.nu
        if floor.w is None or not memory.fits(len(floor.w), coupled=True, more_matrices=3):
            return None
        coupling = floor.w if self.problem.system.free.m is None else floor.w.T
        rows = dense.whitened_matrix(self.cholesky, coupling, np.sqrt(nu * (1 - nu)) * free)
        factor, definite = dense.energy_cholesky(floor.xe, floor.xm, nu, rows, free)
        return factor if definite else None
