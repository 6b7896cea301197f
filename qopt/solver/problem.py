"""The minimisation on one mesh: its matrices, and what is asked of the radiation."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Complex

from qopt.messages import progress
from qopt.model.impedance import InverseZ, invert_z
from qopt.model.induced import with_induced
from qopt.model.reduced import SourceCurrents, source_currents, times_energy_forms, wave_sources
from qopt.model.reduction import Reduction, reduction_of
from qopt.model.system import Medium, System
from qopt.model.table_one import Pair
from qopt.operators.change import Sparse, plus
from qopt.operators.waves import swapped
from qopt.runtime.arrays import Block, Mask, Real, Vector
from qopt.runtime.tracing import namespace

_FLOOR = 0.5
"""With bodies the floor is this multiple of the real part of the energy, which leaves room for the imaginary part."""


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
    floor: Medium
    """Matrices for the free coefficients, whose energies the true ones exceed. They precondition and seed."""
    reduction: Reduction | None = None
    """The reduced matrices, if they were formed."""
    loss_weight: Real | None = None
    """Both energies gain this multiple of the lost power."""

    @property
    def free(self) -> Mask:
        """The free coefficients, among the rows of the floor."""
        return self.system.free.mask

    def source_of(self, currents: Pair) -> SourceCurrents:
        source = source_currents(self.system, currents)
        if self.loss_weight is None:
            return source
        return source._replace(energies=source.energies + self.loss_weight * source.lost)

    def evaluate(self, free: Vector) -> SourceCurrents:
        """The currents that follow from one vector of free coefficients, and their energies and waves."""
        return self.source_of(with_induced(self.system, self.inverse_z, free[:, None]))

    def times_energy_forms(self, free: Block) -> Block:
        if self.reduction is not None:
            return self.reduction.times(free)
        return times_energy_forms(self.system, self.inverse_z, free, self.loss_weight)

    def with_loss(self, ohmic: Sparse | None, weight: float) -> "Problem":
        """The problem of the least Q + weight δ, where δ is the lost over the radiated power."""
        floor, reduction = self.floor, self.reduction
        if reduction is not None:
            added = weight * reduction.loss(ohmic)
            reduction = reduction._replace(w_e=reduction.w_e + added, w_m=reduction.w_m + added)
            floor = _floor_of(reduction, self.sources, self.free)
        elif ohmic is not None:
            floor = floor._replace(xe=plus(floor.xe, ohmic, weight), xm=plus(floor.xm, ohmic, weight))
        system = self.system._replace(ohmic=ohmic)
        return self._replace(system=system, floor=floor, reduction=reduction, loss_weight=np.float64(weight))


def in_floor(system: System) -> Mask:
    """Passive metal lowers the energy of a free J in air, so there the floor leaves its current free too."""
    if system.induced is None or system.air.w is not None or system.has_bodies:
        return system.free.mask
    return system.free.mask + system.induced.mask


def _floor_in_air(system: System) -> Medium:
    """The energies of the free current alone. By duality, M stores those of J the other way round."""
    air = system.air
    return air if system.free.m is None else air._replace(xe=air.xm, xm=air.xe, s=swapped(air.s))


def _floor_of(reduction: Reduction, sources: Block, free: Mask) -> Medium:
    """A material can lower the energy of a current far below that in air, so this floor is the reduced matrices."""
    xp = namespace(reduction, sources)
    xe, xm = (
        jax.device_put(_FLOOR * form.real + xp.diag(padding * (1 - free)))
        for form, padding in ((reduction.w_e, 1), (reduction.w_m, 2))
    )
    return Medium(xe, xm, _FLOOR**0.5 * xp.hstack([sources.real, sources.imag]).T)


def reduced_problem(system: System, goal: Goal, ka: Real) -> Problem:
    """Eliminate the induced currents."""
    progress.report("Factorising")
    inverse_z = None if system.induced is None else invert_z(system, system.induced)
    if inverse_z is None or not system.has_bodies:
        return Problem(system, inverse_z, wave_sources(system, inverse_z), goal, ka, _floor_in_air(system))
    reduction = reduction_of(system, inverse_z, system.free)
    sources = (-1j * reduction.span.mixes[: len(system.air.s)]).conj().T
    return Problem(system, inverse_z, sources, goal, ka, _floor_of(reduction, sources, system.free.mask), reduction)
