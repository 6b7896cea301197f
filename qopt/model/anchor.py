"""A model at one frequency, as a sweep uses it: times a few vectors, and factorised.

Between the unknowns I and u = j m, with C the waves of every medium and L the loss,

    Z = C Cᵀ + jX + L,     k ∂X/∂k = 4ω (W^e + W^m)
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qopt.messages import progress
from qopt.model.building import Model
from qopt.model.impedance import InverseZ, invert_z, wave_columns
from qopt.model.induced import of_conditions, tested_fields
from qopt.model.system import InMedium, System, dielectric_slope, energy_slope
from qopt.model.table_one import W_E, W_M, Pair, products_of
from qopt.operators import waves
from qopt.operators.change import Sparse
from qopt.runtime.arrays import Radiation

_PRECONDITIONING_WAVES = waves.transverse_count(6)
"""Each wave costs a solve, and the few vectors that make up for weaker ones cost less."""


class Images(NamedTuple):
    """Real matrices times real vectors."""

    reactance: np.ndarray
    """(2, rows, vectors) X and k ∂X/∂k."""
    in_bodies: np.ndarray | None
    """The same with each body's part times its tanδ, if any has one."""
    static_loss: np.ndarray | None
    """The loss of bound charge, which falls as 1/k."""


def _with_rows(s: Radiation, count: int) -> np.ndarray:
    """S with fewer waves, or with zeros for more."""
    halves = np.asarray(s).reshape(2, len(s) // 2, -1)[:, : count // 2]
    return np.pad(halves, [(0, 0), (0, count // 2 - halves.shape[1]), (0, 0)]).reshape(count, -1)


def _with_waves(system: System, of_media: list[Radiation], in_air: int) -> System:
    own = [_with_rows(of_media[0], in_air), *of_media[1:]]
    return system._replace(media=tuple(medium._replace(s=s) for medium, s in zip(system.media, own, strict=True)))


class Anchor:
    def __init__(self, model: Model, radiation_slopes: list[Radiation] | None = None) -> None:
        self.model, self.k, self.unknowns = model, float(model.setting.k), model.layout.all_unknowns
        self._radiation_slopes = radiation_slopes or list(map(np.asarray, model.radiation_slopes()))

    @cached_property
    def first_order(self) -> "Anchor":
        model = self.model.first_order()
        pairs = zip(self._radiation_slopes, model.layout.boundaries, strict=True)
        return Anchor(model, [s[:, : own.size] for s, own in pairs])

    def without_static_loss(self) -> "Anchor":
        """That of one anchor serves all, and the others are spared a large matrix."""
        system = self.model.system
        media = system.air._replace(in_substrate=None), *system.media[1:]
        return Anchor(self.model._replace(system=system._replace(media=media)), self._radiation_slopes)

    def waves(self, in_air: int) -> list[np.ndarray]:
        """C and k ∂C/∂k, with so many waves in the air."""
        system = self.model.system
        both = [medium.s for medium in system.media], self._radiation_slopes
        return [np.asarray(wave_columns(_with_waves(system, s, in_air), self.unknowns)) for s in both]

    def images(self, vectors: np.ndarray) -> Images:
        unknowns, wanted = self.unknowns, of_conditions(self.unknowns)
        media = self.model.system.applied_to(unknowns.currents(vectors))
        for medium, currents, products in media:
            # Products with S alone add nothing to X, and cost little.
            missing = [pair for pair in wanted if pair not in products and (medium.w is not None or pair[0] == "r")]
            products |= products_of(medium.times, currents, missing)

        def reactance(media: list[InMedium]) -> np.ndarray:
            return np.stack([tested_fields(unknowns, media).imag, tested(energy_slope(W_E + W_M, media))])

        def tested(slopes: Pair) -> np.ndarray:
            return np.asarray(unknowns.tested(zero.plus(slopes)).real)

        zero, static = unknowns.currents(0 * vectors), dielectric_slope(media[:1])
        lossy = [(each, tangent) for each in media[1:] if (tangent := each.medium.loss_tangent) is not None]
        in_bodies = np.sum([tangent * reactance([each]) for each, tangent in lossy], axis=0) if lossy else None
        return Images(reactance(media), in_bodies, tested(static) if static.present() else None)

    def factorised(self, with_loss: bool = False, ohmic: Sparse | None = None) -> InverseZ:
        """Z⁻¹. Without the loss it is real but for the waves, and takes a quarter of the time and half the memory."""
        progress.report("Factorising")
        system = self.model.system._replace(ohmic=ohmic)
        if not with_loss:
            system = _with_waves(system, [medium.s for medium in system.media], _PRECONDITIONING_WAVES)
        return invert_z(system, self.unknowns, with_loss)


def powers_of_waves(system: System) -> np.ndarray:
    """(2, waves) the p that makes kᵖC a series in k², for the unknowns I and u.

    A row of S is odd in k for a TM wave of odd degree or a TE wave of even degree, and even for the others.
    """
    odd = [waves.labels(math.isqrt(len(medium.s) // 2 + 1) - 1)[:, 0] % 2 for medium in system.media]
    of_i = np.concatenate([np.r_[own - 2, -1 - own] for own in odd])
    return np.stack([of_i, -3 - of_i])
