"""The derivative of a bound.

At the optimum, scaled so that 2P = 1, the derivative of the bound is that of its Lagrangian

    ν 4ωW^e + (1-ν) 4ωW^m  -  Q |a|²  +  2 Re μᴴ (forbidden a)  +  2 Re λᴴ (eq. 15a and eq. 17)

with the currents and the multipliers ν, Q, μ and λ held fixed.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp

from qopt.model.dense import forward_solve
from qopt.model.derivative import frozen
from qopt.model.induced import tested_fields, with_induced
from qopt.model.system import InMedium, energies_in, energy_slope, waves_in
from qopt.model.table_one import slope_of_waves, weighted
from qopt.model.unknowns import Unknowns
from qopt.runtime.arrays import Real, Rows, Waves
from qopt.runtime.tracing import namespace
from qopt.solver.problem import Problem
from qopt.solver.search import Search


class Multipliers(NamedTuple):
    nu: Real
    of_waves: Waves
    """forbiddenᴴ μ - Q a."""
    induced: Unknowns | None
    of_conditions: Rows | None
    """λ, for those unknowns."""


def lagrangian(media: list[InMedium], multipliers: Multipliers, _: Any) -> Real:
    nu, of_waves, induced, of_conditions = multipliers
    (w_e,), (w_m,) = energies_in(media)
    total = nu * w_e + (1 - nu) * w_m + 2 * jnp.vdot(of_waves, waves_in(media)).real
    if induced is None or of_conditions is None:
        return total
    return total + 2 * jnp.vdot(of_conditions, tested_fields(induced, media)).real


def held_at_optimum(problem: Problem, found: Search, q: Real) -> tuple[list[InMedium], Multipliers]:
    """The optimal currents, and the multipliers with which the Lagrangian is stationary in all of them."""
    system, inverse_z, nu = problem.system, problem.inverse_z, found.iterate.nu
    free = found.iterate.minimiser[:, None]
    free = free / namespace(free).linalg.norm(problem.sources.conj().T @ free)
    currents, of_waves = with_induced(system, inverse_z, free), _slope_by_waves(problem, found, q, free)
    of_conditions = None
    if system.induced is not None and inverse_z is not None:
        of_energy = energy_slope(weighted(nu), system.applied_to(currents))
        slopes = of_energy.plus(system.air.spread(slope_of_waves(system.air.s, of_waves)))
        of_conditions = -inverse_z.adjoint_times(system.induced.tested(slopes))
    return frozen(system, currents, system.induced), Multipliers(nu, of_waves, system.induced, of_conditions)


def _slope_by_waves(problem: Problem, found: Search, q: Real, free: Rows) -> Waves:
    """forbiddenᴴ μ - Q a, with the μ that cancels what is left of the slope along the forbidden waves."""
    cholesky, preconditioner, iterate = found
    waves = problem.sources.conj().T @ free
    by_waves = -q * problem.goal.counted.conj().T @ (problem.goal.counted @ waves)
    of_w_e, of_w_m = problem.times_energy_forms(free).T[:, :, None]
    residual = iterate.nu * of_w_e + (1 - iterate.nu) * of_w_m + problem.sources @ by_waves
    mu = -preconditioner.multipliers @ (preconditioner.normals.conj().T @ forward_solve(cholesky, residual))
    return by_waves + problem.goal.forbidden.conj().T @ mu
