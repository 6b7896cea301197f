"""Section IV as the paper states it: max(W^e, W^m) 2ω/P minimised over all coefficients of I, with M from eq. 17.

The run starts from the characteristic modes and is given the matrices alone. It learns the weight of the two
energies from its own steps, and knows nothing of the dual or of the certificate that will judge it.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Inexact

from qopt.runtime.arrays import Array, Real
from qopt.runtime.tracing import namespace, release
from qopt.solver.descent import Point, Variables, run, seed_from_modes
from qopt.solver.problem import Problem
from qopt.solver.smoothing import Descent, Ratios, SmoothMaximum

_STAGES = (
    (1e-1, 1e-4),
    (1e-1, 1e-7),
    (3e-2, 1e-10),
    *((temperature, 1e-11) for temperature in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)),
)
"""Temperatures, each with the relative gain of a step at which it ends. The warm ones do nearly all the work."""

_MOST_STEPS = 600
"""At each temperature."""

_BALANCED = 2e-8
"""The run is over when smoothing changes the objective by less than this."""


class _Settings(NamedTuple):
    smooth: SmoothMaximum
    q_scale: Real
    """A recent Q, to which the temperature is relative."""


def _ratios(variables: Variables, q_scale: Real, point: Point) -> Ratios:
    """Q_e and Q_m by Table I."""
    xp, goal = namespace(point), variables.problem.goal
    source = variables.problem.source_of(variables.currents(point))

    def power_in(rows: Inexact[Array, "rows waves"]) -> Real:
        amplitudes = rows @ source.waves
        return xp.vdot(amplitudes, amplitudes).real

    beam = None if goal.beam is None else power_in(goal.beam)
    return Ratios.of(source.energies[:, 0] / q_scale, power_in(goal.counted), beam, variables.preconditioner.margin)


def _objective(variables: Variables, settings: _Settings, point: Point) -> tuple[Real, Real]:
    ratios = _ratios(variables, settings.q_scale, point)
    return settings.smooth(ratios), ratios.objective * settings.q_scale


def descend_in_full(problem: Problem, optimiser: Any = None) -> Descent:
    """L-BFGS finishes what a caller's own optimiser leaves."""
    variables = Variables.whitened_at(problem)
    point = seed_from_modes(variables)
    best, history = variables.free(point), list[float]()
    nu, beam_multiplier, reached = 0.5, 0.0, None
    for each in [None] if optimiser is None else [optimiser, None]:
        for temperature, least_gain in _STAGES:
            q_scale = np.float64(np.max(_ratios(variables, 1.0, point).q))
            smooth = SmoothMaximum(*np.array([temperature, nu, beam_multiplier]))
            stage = run(_objective, variables, _Settings(smooth, q_scale), point, each, least_gain, _MOST_STEPS)
            if stage.history.min() < min(history, default=np.inf):
                best = variables.free(stage.best_point)
            history += stage.history.tolist()
            point = stage.last_point

            ratios = _ratios(variables, q_scale, point)
            if least_gain < 1e-10 and abs(float(ratios.objective - smooth(ratios))) < _BALANCED:
                break
            _, nu, beam_multiplier = map(float, jax.device_get(smooth.with_multipliers_at(ratios)))
            nu = float(np.clip(nu, 1e-3 * temperature, 1 - 1e-3 * temperature))  # It could never return from 0 or 1.
            if not variables.preconditioner.serves(nu):
                free = variables.free(point)
                release(variables.cholesky)
                variables = Variables.whitened_at(problem, nu)
                point = variables.point(free)
        if each is not None:
            reached = min(history)
    values = np.array(history)
    return Descent(np.asarray(best)[:, 0], values[np.isfinite(values)], reached)
