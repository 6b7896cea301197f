"""The minimisation on one mesh: its matrices, and what is asked of the radiation."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Complex

from qopt import progress
from qopt.arrays import Block, Real, Vector
from qopt.energy.impedance import InverseZ
from qopt.energy.induced import inverse_for, with_induced
from qopt.energy.reduced import SourceCurrents, source_currents, wave_sources
from qopt.energy.system import System
from qopt.tracing import is_traced


class Goal(NamedTuple):
    """What is asked of the radiated waves a."""

    counted: Complex[np.ndarray, "waves waves"]
    """The power that counts is 2P = |counted a|²."""
    forbidden: Complex[np.ndarray, "6 waves"]
    """A row for each dipole, which is zero if that is allowed: forbidden a = 0."""
    beam: Complex[np.ndarray, "3 waves"] | None = None
    """If given, |beam a|² ≥ |counted a|² is required."""


class Problem(NamedTuple):
    """Minimise max(W^e, W^m) 2ω/P over the free coefficients."""

    system: System
    inverse_z: InverseZ | None
    """For the currents that follow from the free ones, if any do."""
    sources: Block
    """Bᴴ, where B takes the free coefficients to the waves."""
    goal: Goal
    ka: Real

    def evaluate(self, free: Vector) -> SourceCurrents:
        """The currents that follow from one vector of free coefficients, and their energies and waves."""
        if self.system.loading is not None:
            return self.system.loading.evaluate(free[:, None])
        return source_currents(self.system, with_induced(self.system, self.inverse_z, free[:, None]))


def reduced_problem(system: System, goal: Goal, ka: Real) -> Problem:
    """Eliminate the induced currents. The large matrices go to the device, and the thin ones to the host."""
    progress.report("Factorising")
    if not is_traced(system):
        large = {name: jax.device_put(getattr(system, name)) for name in ("xe", "xm", "w", "kc")}
        thin = {name: jax.device_get(getattr(system, name)) for name in ("s", "free", "passive")}
        system = system._replace(**large, **thin)
    inverse_z = inverse_for(system)
    return Problem(system, inverse_z, wave_sources(system, inverse_z), goal, ka)
