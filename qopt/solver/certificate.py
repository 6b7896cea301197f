"""One step of the search, in NumPy: the bound of the subspace, and its certificate for the whole mesh.

Let X be the reduced form of 4ω (ν W^e + (1-ν) W^m), and B the map from coefficients to waves. The bound at ν is
1/λmax(B X⁻¹ Bᴴ). If Y solves X Y = Bᴴ within the subspace, with the residual E = Bᴴ - X Y, then

    B X⁻¹ Bᴴ  =  B Y + Eᴴ X⁻¹ E  ≤  B Y + Eᴴ P⁻¹ E / c        if X ≥ c P,

where P is the preconditioner. The right side is known, and so it bounds every current on the mesh.
"""

from typing import NamedTuple

import numpy as np

from qopt.runtime.arrays import Block, Count, Flag, Real, Vector
from qopt.runtime.threads import threads_for
from qopt.solver.dual import DualOptimum, maximise_dual
from qopt.solver.preconditioner import Preconditioner
from qopt.solver.problem import Goal
from qopt.solver.ritz import RitzBasis, gram, widened
from qopt.solver.subspace import Extension, Subspace
from qopt.solver.verdict import give_up

_SAFETY = 2.0
"""Induced currents only add to the energy, so X ≥ P. M does too but for its coupling, which this allows for."""


class Iterate(NamedTuple):
    """How far the search has come."""

    subspace: Subspace
    """The best of the subspace, best first. It leaves room for one more block."""
    pending: Block
    """The whitened block that would extend it."""
    minimiser: Vector
    """The coefficients of the best current in the subspace, if no beam is required."""
    attained: Real = np.float64(np.inf)
    """The Q of that current."""
    value: Real = np.float64(np.inf)
    """The bound of the subspace, which is reached at `nu` and `beam_multiplier`."""
    nu: Real = np.float64(0.5)
    beam_multiplier: Real = np.float64(0)
    lower: Real = np.float64(0)
    """The best certificate so far: no admissible current on the mesh does better."""
    lower_nu: Real = np.float64(0.5)
    """Where that was found."""
    gap: Real = np.float64(np.inf)
    """The relative distance from `lower` to `value`."""
    negative: Flag = np.False_
    """Whether a current with negative stored energy has turned up."""
    steps: Count = np.int32(0)
    age: Count = np.int32(0)
    """The steps taken with the present preconditioner."""

    @classmethod
    def blank(cls, unknowns: int, waves: int, width: int, block: int) -> "Iterate":
        """Room for a subspace of `width` vectors, which grows by a `block` of them at a time."""
        subspace = Subspace.empty(unknowns, waves, width - block)
        return cls(subspace, np.zeros((unknowns, block), complex), np.zeros(unknowns, complex))


@threads_for(0)
def restarted(preconditioner: Preconditioner, goal: Goal, last: Iterate, whitened: Block | None) -> Iterate:
    """An empty subspace that will begin with a block, or else with the currents that radiate most for P."""
    block = last.pending.shape[1]
    if whitened is None:
        sources = preconditioner.admissible(preconditioner.sources)
        _, mixes = strongest_waves(goal, 0.0, gram(sources))
        whitened = sources @ mixes[:, :block]
    return last._replace(
        subspace=Subspace(*map(np.zeros_like, last.subspace)),
        pending=preconditioner.orthonormal(widened(np.asarray(whitened), block)),
        gap=np.float64(np.inf),
        age=np.int32(0),
    )


@threads_for(0)
def advanced(
    preconditioner: Preconditioner, goal: Goal, ka: Real, last: Iterate, new: Extension, tolerance: Real
) -> Iterate:
    """Add a block to the subspace, solve the dual there, certify it, and choose the next block."""
    if not np.isfinite(new.whitened_images).all():
        give_up(float(ka))
    filled = int(last.subspace.vectors.any(axis=0).sum())
    subspace = last.subspace.first(filled).joined(new)
    ritz = subspace.ritz()
    if ritz.negative or not len(ritz.share):
        return last._replace(negative=np.True_)
    dual = maximise_dual(ritz, goal, float(preconditioner.margin), max(float(tolerance) / 10, 1e-14))

    nu = _nu_to_certify(last, ritz, dual)
    ceiling, residual = _ceiling(preconditioner, subspace, ritz, nu)
    most_power, mixes = strongest_waves(goal, dual.beam_multiplier, ceiling)
    lower, lower_nu = max((float(last.lower), float(last.lower_nu)), (1 / max(most_power, 1e-100), nu))

    return Iterate(
        subspace=subspace.combined(_worth_keeping(subspace, ritz, dual, last.subspace.vectors.shape[1])),
        pending=preconditioner.orthonormal(residual @ mixes[:, : last.pending.shape[1]]),
        minimiser=subspace.vectors @ (ritz.combinations @ dual.vector),
        attained=np.float64(ritz.q_of(goal, dual.vector)),
        value=np.float64(dual.value),
        nu=np.float64(dual.nu),
        beam_multiplier=np.float64(dual.beam_multiplier),
        lower=np.float64(lower),
        lower_nu=np.float64(lower_nu),
        gap=np.float64(abs(dual.value / lower - 1)),
        steps=last.steps + 1,
        age=last.age + 1,
    )


def _nu_to_certify(last: Iterate, ritz: RitzBasis, dual: DualOptimum) -> float:
    """The subspace's own ν. On a flat top that can jump to and fro for ever, so every other late step goes half way."""
    half_way = (dual.nu + float(last.lower_nu)) / 2
    damped = last.steps > 8 and last.steps % 2 and ritz.weighted_energy(half_way).min() > 0
    return half_way if damped else dual.nu


def _ceiling(
    preconditioner: Preconditioner, subspace: Subspace, ritz: RitzBasis, nu: float
) -> tuple[np.ndarray, np.ndarray]:
    """B Y + Eᴴ P⁻¹ E / c, and the whitened residual E."""
    y = ritz.waves.conj().T / ritz.weighted_energy(nu)[:, None]
    of_w_e, of_w_m = subspace.whitened_images
    x_y = (nu * of_w_e + (1 - nu) * of_w_m) @ (ritz.combinations @ y)
    residual = preconditioner.admissible(preconditioner.sources - x_y)
    b_y = ritz.waves @ y
    nearness = min(nu / preconditioner.nu, (1 - nu) / (1 - preconditioner.nu))
    c = nearness / (_SAFETY * (1 + preconditioner.shift * np.linalg.norm(b_y)))
    return np.asarray(b_y + gram(residual) / c), residual


def strongest_waves(goal: Goal, beam_multiplier: float, radiated: np.ndarray) -> tuple[float, np.ndarray]:
    """The most power that counts, for unit energy, when `radiated` is B X⁻¹ Bᴴ; and mixes of waves, best first."""
    if goal.beam is None or beam_multiplier == 0:
        counted = goal.counted[goal.counted.any(axis=1)]
        values, vectors = np.linalg.eigh(counted @ radiated @ counted.conj().T)
        mixes = np.asarray(counted.conj().T @ vectors[:, ::-1])
        if len(counted) <= 3:  # G/Q counts only the field in one direction: fill the block with the strongest waves.
            mixes = np.hstack([mixes, np.linalg.eigh(radiated).eigenvectors[:, ::-1]])
        return values[-1], mixes
    weight = (1 - beam_multiplier) * gram(goal.counted) + beam_multiplier * gram(goal.beam)
    values, vectors = np.linalg.eigh(radiated)
    root = vectors * np.sqrt(np.maximum(values, 0))
    values, vectors = np.linalg.eigh(root.conj().T @ weight @ root)
    return values[-1], weight @ root @ vectors[:, ::-1]


def _worth_keeping(subspace: Subspace, ritz: RitzBasis, dual: DualOptimum, count: int) -> np.ndarray:
    """`count` combinations: the best eigenvectors, and what the best ones of the step before add to them."""
    columns = dual.ranked
    if len(ritz.share) > count:
        best_before = ritz.combinations.conj().T @ subspace.forms.sum(axis=0)[:, : count // 2]
        columns = np.hstack([dual.ranked[:, : count // 2], best_before])
    scale = np.sqrt(ritz.weighted_energy(dual.nu))[:, None]
    return widened(ritz.combinations @ (np.linalg.qr(scale * columns).Q / scale), count)
