"""The least cost of a current for each watt that it radiates, when its net reactance has a penalty too.

    minimise   (Iᴴ A I + penalty · |Iᴴ X I|) / |B I|²

A is positive definite: the ohmic loss, or that and the stored energy. A penalty of 0 is free tuning, 1/Q_c is tuning
by components of that Q, and an infinite one demands self-resonance. For any |μ| ≤ penalty at which A + μX is positive
definite, 1/λmax(B (A + μX)⁻¹ Bᴴ) is a lower bound, and the best μ attains the minimum.

The search of `certify` does not serve, since A ± penalty · X need not be definite. Here each step
factorises A + μX at the μ of a small subspace, which gives a certificate, and currents that extend the subspace.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Inexact
from scipy.linalg import cho_solve, get_lapack_funcs

from qopt.errors import ConvergenceError, NoBoundError
from qopt.model.dense import on_parts
from qopt.runtime.arrays import Block, Vector
from qopt.solver.certificate import strongest_waves
from qopt.solver.dual import maximise_dual
from qopt.solver.problem import Goal
from qopt.solver.ritz import RitzBasis
from qopt.solver.verdict import WORST_GAP, require_radiation

Form = Inexact[np.ndarray, "free free"]

_PRECISION = 1e-6
_MOST_STEPS = 60
_BLOCK = 16
"""A step adds the currents of this many waves: the dipoles and the quadrupoles."""


class Cheapest(NamedTuple):
    """The minimum over a subspace."""

    value: float
    vector: Vector
    """A minimiser, if no beam is required."""
    mu: float
    beam_multiplier: float
    nearly_free: Block
    """The currents that cost least in A + μX."""


class Tuning:
    """The problem on one mesh. What is learnt at one penalty is kept for the next."""

    def __init__(self, cost: Form, reactance: Form, sources: Complex[np.ndarray, "free waves"], goal: Goal) -> None:
        self.cost, self.reactance, self.sources, self.goal = cost, reactance, sources, goal
        self._responses: dict[float, np.ndarray] = {}
        """B (A + μX)⁻¹ Bᴴ at each μ that was factorised."""
        self._vectors = self._by_cost = self._by_reactance = np.zeros((len(cost), 0), complex)
        factor, downhill = _cholesky(cost)
        if downhill is not None:
            raise NoBoundError("Some currents on this shape have negative stored energy. Choose a lower frequency.")
        if goal.forbidden.any():
            self._leave_out_forbidden_waves(factor)
        self._learn(0.0, factor, 0.0)

    def cheapest(self, penalty: float) -> Cheapest:
        """The certified minimum at a penalty on reactance."""
        if math.isinf(penalty):
            self._find_both_signs()
        # The bound is concave in μ, so staying short of the best μ by a fraction loses at most that fraction.
        short = _PRECISION / 3
        for _ in range(_MOST_STEPS):
            best = self._on_subspace(penalty)
            gap = abs(best.value / self._certificate(penalty, best.beam_multiplier) - 1)
            if gap < _PRECISION:
                break
            mu = best.mu * (1 - short)
            factor, downhill = _cholesky(self.cost + mu * self.reactance)
            if downhill is None:
                self._learn(mu, factor, best.beam_multiplier)
                self._follow(factor, best.nearly_free)
                short = max(short / 30, _PRECISION / 3)
            else:
                self._extend(np.hstack([downhill, self._most_reactive(-mu)]))
                short = min(max(10 * short, min(gap, 1) / 30), 0.5)
        if not gap < WORST_GAP:
            raise ConvergenceError(
                f"The least loss could not be certified (gap {gap:.2g}). Use a mesh with fewer thin faces, a higher "
                "frequency, or a lower directivity."
            )
        return best

    def _leave_out_forbidden_waves(self, factor: Form) -> None:
        """Project X and B, orthogonally in A, so that a current with a forbidden dipole only adds to the cost."""
        solved = _solve(factor, self.sources)
        strengths = np.einsum("nw,nw->w", self.sources.conj(), solved).real
        rows, columns = self.goal.forbidden @ self.sources.conj().T, solved @ self.goal.forbidden.conj().T
        values, vectors = np.linalg.eigh(rows @ columns)
        kept = values > 1e-13 * strengths.max()  # A wave that the shape cannot radiate needs no constraint.
        scale = vectors[:, kept] / np.sqrt(values[kept])
        rows, columns = scale.conj().T @ rows, columns @ scale
        self.sources = self.sources - rows.conj().T @ (columns.conj().T @ self.sources)
        half = self.reactance - _times(self.reactance, columns) @ rows
        self.reactance = half - rows.conj().T @ (columns.conj().T @ half)
        left = np.linalg.norm(self.goal.counted @ self.sources.conj().T @ _solve(factor, self.sources))
        require_radiation(float(left / strengths.sum()))

    def _learn(self, mu: float, factor: Form, beam_multiplier: float) -> None:
        solved = _solve(factor, self.sources)
        self._responses[mu] = self.sources.conj().T @ solved
        _, mixes = strongest_waves(self.goal, beam_multiplier, self._responses[mu])
        self._extend(solved @ mixes[:, :_BLOCK])

    def _certificate(self, penalty: float, beam_multiplier: float) -> float:
        """No current on the mesh costs less."""
        allowed = (response for mu, response in self._responses.items() if abs(mu) <= penalty)
        return 1 / max(min(strongest_waves(self.goal, beam_multiplier, response)[0] for response in allowed), 1e-300)

    def _follow(self, factor: Form, block: Block) -> None:
        """Inverse iteration toward the best tuning current, which may radiate nothing and so not show in the waves."""
        for _ in range(4):
            block = _solve(factor, _times(self.cost, block))
            block = block / np.linalg.norm(block, axis=0)
            self._extend(block)

    def _most_reactive(self, sign: float) -> Block:
        """The one basis function with the most reactance of a sign for its cost."""
        ratios = sign * self.reactance.diagonal().real / self.cost.diagonal().real
        return np.eye(len(ratios), 1, -int(ratios.argmax()), complex)

    def _find_both_signs(self) -> None:
        """Self-resonance needs an inductive and a capacitive current."""
        for sign, kind in ((1, "inductive"), (-1, "capacitive")):
            if (sign * self._spectrum()[0]).max() <= 0:
                _, found = _cholesky(-sign * self.reactance)
                if found is not None:
                    self._extend(np.hstack([found, self._most_reactive(sign)]))
            if (sign * self._spectrum()[0]).max() <= 0:
                raise NoBoundError(f"No current on this mesh is {kind}, so none is self-resonant. Use a finer mesh.")

    def _extend(self, block: Block) -> None:
        """Add what is new in a block, orthonormal in A."""
        sizes = np.einsum("nc,nc->c", block.conj(), _times(self.cost, block)).real
        block = block[:, sizes > 0] / np.sqrt(sizes[sizes > 0])
        # The first pass magnifies what is new, and rounding with it. What the second pass shrinks again was noise.
        for least in (1e-12, 0.25):
            block = block - self._vectors @ (self._by_cost.conj().T @ block)
            by_cost = _times(self.cost, block)
            squares, turn = np.linalg.eigh(block.conj().T @ by_cost)
            combinations = turn[:, squares > least] / np.sqrt(squares[squares > least])
            block, by_cost = block @ combinations, by_cost @ combinations
        self._vectors, self._by_cost = np.hstack([self._vectors, block]), np.hstack([self._by_cost, by_cost])
        self._by_reactance = np.hstack([self._by_reactance, _times(self.reactance, block)])

    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of X over A, on the subspace."""
        values, vectors = np.linalg.eigh(self._vectors.conj().T @ self._by_reactance)
        return values, vectors

    def _on_subspace(self, penalty: float) -> Cheapest:
        """This is the usual dual, with (A ± penalty · X)/2 in place of the two energies, and μ = (2ν - 1) penalty."""
        ratios, turn = self._spectrum()
        resonant = math.isinf(penalty)
        if resonant:  # Beyond this penalty A + μX is indefinite on both sides, so it is as good as infinite.
            penalty = 1 / min(ratios[-1], -ratios[0])
        waves = self.sources.conj().T @ self._vectors @ turn
        dual = maximise_dual(
            RitzBasis(turn, (1 + penalty * ratios) / 2, waves, False), self.goal, 1e-9, _PRECISION / 100
        )
        mu, x = (2 * dual.nu - 1) * penalty, dual.vector.astype(complex)
        if resonant:  # Cancel any reactance that is left, with the current that does so most cheaply.
            left = ratios @ abs(x) ** 2
            tuner = 0 if left > 0 else -1
            x[tuner] = np.sqrt(abs(x[tuner]) ** 2 - left / ratios[tuner]) * np.exp(1j * np.angle(x[tuner]))
        nearly_free = turn[:, :3] if mu > 0 else turn[:, -3:]
        return Cheapest(
            2 * dual.value, self._vectors @ (turn @ x), mu, dual.beam_multiplier, self._vectors @ nearly_free
        )


def _times(form: Form, block: Block) -> Block:
    return form @ block if np.iscomplexobj(form) else on_parts(partial(np.matmul, form), block)


def _solve(factor: Form, block: Block) -> Block:
    solve = partial(cho_solve, (factor, True), check_finite=False)
    return solve(block) if np.iscomplexobj(factor) else on_parts(solve, block)


def _cholesky(form: Form) -> tuple[Form, Block | None]:
    """The lower factor; and if the form is not positive definite, a column on which it is not positive."""
    factor, failed_at = get_lapack_funcs("potrf", (form,))(form, lower=True)
    if not failed_at:
        return factor, None
    last, downhill = failed_at - 1, np.zeros((len(form), 1), complex)
    downhill[last] = 1
    if last:
        downhill[:last] = -_solve(factor[:last, :last], form[:last, last, None])
    return factor, downhill
