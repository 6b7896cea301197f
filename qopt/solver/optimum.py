"""The currents that reach the bound of a mesh: an optax run, held to the certificate."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from qopt.errors import ConvergenceError
from qopt.messages import progress
from qopt.model.dense import backward_solve, times
from qopt.model.reduced import SourceCurrents
from qopt.model.system import System
from qopt.runtime.threads import threads_for
from qopt.solver.characteristic import seed_modes
from qopt.solver.dual import maximise_dual
from qopt.solver.full import descend_in_full
from qopt.solver.problem import Goal
from qopt.solver.retrace import retrace
from qopt.solver.ritz import RitzBasis, ritz_basis
from qopt.solver.search import PRECISION, MeshBound
from qopt.solver.smoothing import Descent
from qopt.solver.subspace import Subspace, extension_from, subspace_size
from qopt.solver.verdict import WORST_GAP

_USUAL_GAP = 1e-6
"""The gap between the attained Q and its certificate that a result may have without a warning."""

Seed = Literal["modes", "dual"]
"""Whether optax starts from the characteristic modes, as in the paper, or from the dual's own minimiser."""


@dataclass(frozen=True)
class Optimum:
    """The outcome of an optax run, evaluated with the full matrices."""

    source: SourceCurrents
    value: float
    lower: float
    history: np.ndarray
    warnings: list[str]


def optimum_in_full(bound: MeshBound, optimiser: Any = None) -> Optimum:
    """Run optax over all coefficients. Of the bound it sees only the matrices, until it has ended."""
    progress.report("Optimising")
    with threads_for(bound.problem.system.size):
        descent = descend_in_full(bound.problem, optimiser)
    return held_to_certificate(bound, descent, 'The default method, "subspace", does not depend on a descent.')


def optimum_on_subspace(
    bound: MeshBound, optimiser: Any = None, seed: Seed = "modes", leading: System | None = None
) -> Optimum:
    """Run optax from the best mix of the characteristic modes, over the certified subspace and those modes.

    A `leading` block of a system in air, such as that of the first order, gives the modes more quickly.
    """
    progress.report("Optimising")
    goal, margin = bound.problem.goal, float(bound.search.preconditioner.margin)
    width, _ = subspace_size(bound.problem.ka)
    subspace, overlaps = bound.search.iterate.subspace, None
    if seed == "modes":
        with threads_for(bound.problem.system.size):
            subspace, overlaps = _with_modes(bound, width, leading)
    with threads_for(0):
        ritz = subspace.ritz()
        if overlaps is None:
            start = maximise_dual(ritz, goal, margin, PRECISION / 10).vector
        else:
            start = _best_mix(ritz, ritz.combinations.conj().T @ overlaps, goal, margin)
        descent = retrace(bound, ritz, width, start, optimiser)
    return held_to_certificate(bound, descent._replace(vector=subspace.vectors @ (ritz.combinations @ descent.vector)))


def _with_modes(bound: MeshBound, width: int, leading: System | None) -> tuple[Subspace, np.ndarray]:
    """The best of the certified subspace joined with the lowest modes, and the inner products of the two.

    Products are in the sum of both energies. Only what the subspace lacks of the modes is added to it.
    """
    problem, (cholesky, preconditioner, iterate) = bound
    count = width // 3
    admissible = preconditioner.orthonormal(times(cholesky, seed_modes(problem, count, leading)))
    modes = backward_solve(cholesky, admissible) * problem.free[:, None]
    whitened = np.asarray(times(cholesky, modes))

    def overlaps(subspace: Subspace) -> np.ndarray:
        return np.asarray(subspace.whitened_images.sum(axis=0).conj().T @ whitened)

    subspace = iterate.subspace.first(width - count)
    combinations = subspace.ritz().combinations
    held = subspace.vectors @ (combinations @ (combinations.conj().T @ overlaps(subspace)))
    lacking = preconditioner.orthonormal(times(cholesky, modes - held))
    subspace = subspace.joined(extension_from(problem, cholesky, lacking))
    return subspace, overlaps(subspace)


def _best_mix(ritz: RitzBasis, modes: np.ndarray, goal: Goal, margin: float) -> np.ndarray:
    """The best current among some columns, stirred: inside one symmetry class a descent could not leave it."""
    electric, magnetic = (modes.conj().T * share @ modes for share in (ritz.share, 1 - ritz.share))
    among = ritz_basis(electric, magnetic, ritz.waves @ modes)
    noise = np.random.default_rng(0).normal(size=(len(modes), 2)) @ [1, 1j]
    mix = modes @ among.combinations @ maximise_dual(among, goal, margin, 1e-6).vector if len(among.share) else noise
    return np.asarray(mix + 3e-3 * np.linalg.norm(mix) * noise / np.linalg.norm(noise))


_REMEDY = "Raise the quadrature order, or use a mesh with fewer thin faces."


def held_to_certificate(bound: MeshBound, descent: Descent, remedy: str = _REMEDY) -> Optimum:
    """Evaluate the free coefficients at which a run ended, and raise unless they reach the certificate."""
    goal = bound.problem.goal
    with threads_for(bound.problem.system.size):
        source = bound.problem.evaluate(descent.vector)
    power = np.linalg.norm(goal.counted @ source.waves) ** 2
    value = float(source.energies.max() / power)
    gap = value / bound.lower - 1
    beam_falls_short = goal.beam is not None and np.linalg.norm(goal.beam @ source.waves) ** 2 < power * (1 - 1e-6)
    if not -1e-7 < gap < WORST_GAP or beam_falls_short:
        raise ConvergenceError(
            f"The optimiser ended at {value:.8g}, which does not match its certificate {bound.lower:.8g}. {remedy}"
        )
    warnings = []
    shortfall = (descent.own_optimiser_reached or 0) / bound.value - 1
    if shortfall > _USUAL_GAP:
        warnings.append(
            f"The given optimiser stopped {shortfall:.2g} above the certificate; L-BFGS finished from there."
        )
    if gap > _USUAL_GAP:
        warnings.append(f"The currents are {gap:.1g} above their certificate, more than the usual {_USUAL_GAP:g}.")
    return Optimum(source, value, min(bound.lower, value), descent.history, warnings)
