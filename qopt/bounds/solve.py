"""One question on one mesh: the certified bound, and the currents that reach it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt import progress
from qopt.bounds.descent import descend
from qopt.bounds.domain import Domain
from qopt.bounds.dual import HIGHEST_PRICE, Goal, diagonalise, maximise
from qopt.bounds.search import Found, Problem, pose, search, with_block
from qopt.energy.currents import Currents
from qopt.energy.operators import scheme_for
from qopt.energy.reduced import State, evaluate
from qopt.energy.system import PASSIVE, System, build_system, dual, layout_of
from qopt.errors import ConvergenceError, MeshError, NoBoundError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Origin, wrap
from qopt.operators.waves import highest_degree
from qopt.threads import threads_for
from qopt.tracing import Array
from qopt.units import ETA0

CERTIFIED = 1e-6
"""The gap between the attained Q and its certificate that a result may have without a warning."""

PRECISION = 1e-9
"""Of the search that precedes the optax run."""

_WORST_GAP = 1e-4


def assemble_system(domain: Domain, mesh: Mesh, order: int, quadrature: int, k: float) -> System:
    scheme = scheme_for(mesh, order, quadrature, domain.coupled)
    system = build_system(mesh, scheme, highest_degree(k * domain.radius), mesh.nodes - domain.centre, np.float64(k))
    if PASSIVE in mesh.regions and not system.free.any():
        raise MeshError(
            "The antenna region is too small for a current to flow inside it on this mesh. Refine or widen it."
        )
    return dual(system) if domain.currents == "magnetic" else system


def require_converged(ka: Array, negative: Array, lower: Array, gap: Array, price: Array, power: Array) -> None:
    """Raise unless a search has ended with a positive, certified bound."""
    if power <= 1e-20:
        raise NoBoundError(
            "No current on this shape radiates as asked. Change the radiation, axis, direction or polarization."
        )
    if price > 0.99 * HIGHEST_PRICE or (price > 0 and not (lower < 1e90 and gap < _WORST_GAP)):
        raise NoBoundError(
            "No current on this mesh was found to reach the required directivity. "
            "Ask for less, or in another direction."
        )
    if (negative and ka > 0.5) or (ka > 1 and not (lower > 1e-6 and gap < _WORST_GAP)):
        raise NoBoundError(
            f"At ka = {ka:.4g} some currents on this shape have negative stored energy, so no positive bound exists. "
            "The method is for small antennas, up to about ka = 1: choose a lower frequency, or check the unit."
        )
    if negative or not (lower > 0 and gap < _WORST_GAP):
        raise ConvergenceError(
            f"The bound could not be certified (gap {gap:.2g}). The usual cause is faces that are very thin or "
            "nearly touch. Let qopt remesh the surface (leave out --as-meshed), or raise the quadrature order."
        )


@jax.jit
def verdict(problem: Problem, found: Found) -> tuple[Array, ...]:
    """The arguments of `require_converged`; the last is the counted power relative to the strongest wave's."""
    admissible = found.frame.project(found.frame.sources) @ problem.goal.counted.conj().T
    power = (abs(admissible) ** 2).sum() / (abs(found.frame.sources) ** 2).sum()
    gap = found.gap
    if problem.goal.beam is None:  # the dual's own minimiser must attain it
        x, share = found.dual.vector, found.small.share
        stored = jnp.maximum(share @ abs(x) ** 2, (1 - share) @ abs(x) ** 2)
        gap = jnp.maximum(
            gap, stored / (abs(problem.goal.counted @ found.small.waves @ x) ** 2).sum() / found.lower - 1
        )
    return problem.ka, found.small.negative, found.lower, gap, found.dual.price, power


class Certified(NamedTuple):
    problem: Problem
    modes: Array
    found: Found

    @property
    def value(self) -> float:
        return float(self.found.dual.value)

    def state(self) -> State:
        """The dual's own minimiser."""
        return evaluate(self.problem.system, self.problem.impedance, minimiser(self.found))[0]


@jax.jit
def minimiser(found: Found) -> Array:
    return found.space.vectors @ (found.small.basis @ found.dual.vector)


def certify(system: System, goal: Goal, ka: float, tolerance: float = PRECISION) -> Certified:
    with threads_for(len(system.xe)):
        problem, modes = pose(system, goal, np.float64(ka))
        found = search(problem, modes, tolerance)
    require_converged(*jax.device_get(verdict(problem, found)))
    return Certified(problem, modes, found)


@dataclass(frozen=True)
class Optimum:
    """The outcome of the optax run, evaluated with the full matrices."""

    state: State
    stored: np.ndarray
    """4ωW^e and 4ωW^m, in the units of the squared waves."""
    value: float
    lower: float
    history: np.ndarray
    warnings: list[str]

    @property
    def waves(self) -> np.ndarray:
        return np.asarray(self.state.waves[:, 0])


@threads_for(0)
def optimise(certified: Certified, optimiser: Any = None) -> Optimum:
    """Run optax from the best mix of the characteristic modes, over the certified subspace and those modes."""
    progress.report("Optimising")
    problem, modes, found = certified
    space, overlap = with_block(problem, found, modes)
    small, goal, margin = jax.device_get(space.small()), problem.goal, found.frame.margin
    # The modes in the coordinates of the small problem, padded to its size so that its compiled code serves.
    among = np.pad(small.basis.conj().T @ np.asarray(overlap), ((0, 0), (0, len(small.share) - modes.shape[1])))
    forms = (among.conj().T * share @ among for share in (small.share, 1 - small.share))
    seeds = diagonalise(*forms, small.waves @ among)
    mix = among @ np.asarray(seeds.basis) @ np.asarray(maximise(seeds, goal, margin, np.float64(1e-6)).vector)
    descent = descend(small, goal, found.dual, float(margin), _stirred(mix, small.basis.any(axis=0)), optimiser)

    state, totals = jax.device_get(
        evaluate(problem.system, problem.impedance, np.asarray(space.vectors) @ (small.basis @ descent.vector))
    )
    waves, lower = state.waves[:, 0], float(found.lower)
    power = np.linalg.norm(goal.counted @ waves) ** 2
    value = float(totals[:2].max() / power)
    gap = value / lower - 1
    if not -1e-7 < gap < _WORST_GAP or (
        goal.beam is not None and np.linalg.norm(goal.beam @ waves) ** 2 < power * (1 - 1e-6)
    ):
        raise ConvergenceError(
            f"The optimiser ended at {value:.8g}, which does not match its certificate {lower:.8g}. Raise the "
            "quadrature order, or use a mesh with fewer thin faces."
        )
    warnings = []
    if descent.shortfall > CERTIFIED:
        warnings.append(
            f"The given optimiser stopped {descent.shortfall:.2g} above the certificate; L-BFGS finished from there."
        )
    if gap > CERTIFIED:
        warnings.append(f"The currents are {gap:.1g} above their certificate, more than the usual {CERTIFIED:g}.")
    return Optimum(state, totals[:2], value, min(lower, value), descent.history, warnings)


def _stirred(seed: np.ndarray, live: np.ndarray) -> np.ndarray:
    """A seed inside one symmetry class cannot leave it, so give it a trace of every direction."""
    noise = np.random.default_rng(0).normal(size=(len(seed), 2)) @ [1, 1j] * live
    return np.asarray(seed + 3e-3 * np.linalg.norm(seed) * noise / np.linalg.norm(noise))


def currents_of(
    domain: Domain, mesh: Mesh, order: int, k: float, metres: float, state: State, column: int = 0
) -> Currents:
    """One column of a state in the plain basis and in SI units, scaled to radiate 1 W."""
    functions = layout_of(mesh, order).split.functions
    waves = np.asarray(state.waves)[:, column]
    scale = (
        np.sqrt(2 * (1 + domain.ground) / ETA0)
        / np.linalg.norm(waves)
        * np.exp(-1j * np.angle(waves[np.abs(waves).argmax()]))
    )
    first, second = (
        np.zeros(functions.shape[0], complex)
        if x is None
        else scale * (functions @ np.asarray(x)[: functions.shape[1], column])
        for x in (state.electric, state.magnetic)
    )
    electric, magnetic = (second, -1j * first) if domain.currents == "magnetic" else (first, second)
    regions = {
        ("passive" if name == PASSIVE else name): mask for name, mask in mesh.regions.items() if mask.dtype == bool
    }
    surface = wrap(
        Mesh(mesh.nodes, mesh.faces, regions),
        Origin(domain.surface.name),
        sphere=(domain.centre, domain.radius),
    )
    return Currents(surface, order, k, electric, ETA0 * magnetic, metres, domain.ground)
