"""One question on one mesh: the certified bound, and the currents that reach it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qopt import progress
from qopt.bounds.descent import Target, descend, prepare_descent
from qopt.bounds.domain import Domain
from qopt.bounds.dual import Goal, Small, diagonalise, maximise
from qopt.bounds.search import Problem, Search, Start, applied, pose, require_certified, search, subspace_size
from qopt.bounds.subspace import Space
from qopt.bounds.verdict import WORST_GAP
from qopt.energy.currents import Currents
from qopt.energy.dense import backward_solve, times
from qopt.energy.operators import scheme_for
from qopt.energy.reduced import State, evaluate, factorise
from qopt.energy.system import PASSIVE, System, build_system, dual, layout_of
from qopt.errors import ConvergenceError, MeshError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Origin, wrap
from qopt.operators.waves import highest_degree
from qopt.threads import threads_for
from qopt.units import ETA0

CERTIFIED = 1e-6
"""The gap between the attained Q and its certificate that a result may have without a warning."""

PRECISION = 1e-9
"""Of the search that precedes the optax run."""


def assemble_system(domain: Domain, mesh: Mesh, order: int, quadrature: int, k: float) -> System:
    prepare_descent(subspace_size(k * domain.radius)[0], False)
    scheme = scheme_for(mesh, order, quadrature, domain.coupled)
    system = build_system(mesh, scheme, highest_degree(k * domain.radius), mesh.nodes - domain.centre, np.float64(k))
    if PASSIVE in mesh.regions and not system.free.any():
        raise MeshError(
            "The antenna region is too small for a current to flow inside it on this mesh. Refine or widen it."
        )
    return dual(system) if domain.currents == "magnetic" else system


class Certified(NamedTuple):
    """A bound on one mesh whose certificate has closed."""

    problem: Problem
    search: Search
    from_modes: bool = True
    """Whether optax starts from the characteristic modes, as in the paper, or from the dual's own minimiser."""

    @property
    def value(self) -> float:
        return float(self.search.found.value)

    @property
    def start(self) -> Start:
        """For another problem on the same mesh. On another mesh only its ν is of use: `Start(start.nu)`."""
        return Start(float(self.search.found.nu), self.search.found.space.vectors[:, :16].copy())

    def state(self) -> State:
        """The dual's own minimiser."""
        with threads_for(len(self.problem.sources)):
            return evaluate(self.problem.system, self.problem.impedance, self.search.found.minimiser)[0]


def certify(
    system: System, goal: Goal, ka: float, tolerance: float = PRECISION, start: Start | None = None
) -> Certified:
    """The bound of a system, within a relative `tolerance` of its certificate."""
    prepare_descent(subspace_size(ka)[0], goal.beam is not None)
    with threads_for(len(system.xe)):
        problem = pose(system, goal, np.float64(ka))
        state = search(problem, tolerance, start)
    require_certified(goal, ka, state.found)
    return Certified(problem, state)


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


def _lowest_modes(problem: Problem, count: int) -> np.ndarray:
    """The free part of the characteristic modes that are nearest to resonance."""
    system, impedance = problem.system, problem.impedance
    if impedance is None or system.w is None:
        impedance = factorise(system.xe, system.xm, system.s, system.used)
    values, vectors = np.linalg.eigh(impedance.modal)
    return np.asarray(impedance.response @ vectors[:, np.argsort(-np.abs(values))[:count]] * system.free[:, None])


def _with_modes(certified: Certified, width: int) -> tuple[Space, np.ndarray]:
    """The best of the certified subspace joined with the lowest modes, and the inner products of the two.

    Products are in the sum of both energies. Only what the subspace lacks of the modes is added to it.
    """
    problem, (factor, frame, found) = certified.problem, certified.search
    count = width // 3
    modes = frame.orthonormal(times(factor, _lowest_modes(problem, count)))
    modes = backward_solve(factor, modes) * problem.system.free[:, None]
    whitened = times(factor, modes)
    space = found.space.first(width - count)
    basis = space.small().basis
    held = space.vectors @ (basis @ (basis.conj().T @ (space.images.sum(axis=0).conj().T @ whitened)))
    space = space.joined(applied(problem, factor, frame.orthonormal(times(factor, modes - held))))
    return space, space.images.sum(axis=0).conj().T @ whitened


def _best_mix(small: Small, modes: np.ndarray, goal: Goal, margin: float) -> np.ndarray:
    """The best current among some columns, stirred: inside one symmetry class a descent could not leave it."""
    electric, magnetic = (modes.conj().T * share @ modes for share in (small.share, 1 - small.share))
    among = diagonalise(electric, magnetic, small.waves @ modes)
    noise = np.random.default_rng(0).normal(size=(len(modes), 2)) @ [1, 1j]
    mix = modes @ among.basis @ maximise(among, goal, margin, 1e-6).vector if len(among.share) else noise
    return np.asarray(mix + 3e-3 * np.linalg.norm(mix) * noise / np.linalg.norm(noise))


def optimise(certified: Certified, optimiser: Any = None) -> Optimum:
    """Run optax from the best mix of the characteristic modes, over the certified subspace and those modes."""
    progress.report("Optimising")
    problem, (_, frame, found) = certified.problem, certified.search
    goal, width = problem.goal, subspace_size(problem.ka)[0]
    target = Target(float(found.value), float(found.nu), float(found.price), float(frame.margin))
    with threads_for(len(problem.sources)):
        space, overlap = _with_modes(certified, width) if certified.from_modes else (found.space, None)
        with threads_for(0):
            small = space.small()
            if overlap is None:
                seed = maximise(small, goal, target.margin, PRECISION / 10).vector
            else:
                seed = _best_mix(small, small.basis.conj().T @ overlap, goal, target.margin)
            descent = descend(small, goal, target, width, seed, optimiser)
        state, totals = evaluate(problem.system, problem.impedance, space.vectors @ (small.basis @ descent.vector))

    waves, lower = state.waves[:, 0], float(found.lower)
    power = np.linalg.norm(goal.counted @ waves) ** 2
    value = float(totals[:2].max() / power)
    gap = value / lower - 1
    if not -1e-7 < gap < WORST_GAP or (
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
