"""The small subspace of the search and its certificate, in NumPy.

Let X be the reduced form of 4ω (ν W^e + (1-ν) W^m), and B the map from coefficients to waves. The bound at ν is
1/λmax(B X⁻¹ Bᴴ). If Y solves X Y = Bᴴ within the subspace, with the residual E = Bᴴ - X Y, then

    B X⁻¹ Bᴴ  =  B Y + Eᴴ X⁻¹ E  ≤  B Y + Eᴴ P⁻¹ E / c        if X ≥ c P,

which certifies the bound for the whole mesh. The preconditioner P = LLᵀ is the ν-weighted energy of J alone. A block
is "whitened" if it is L⁻¹ times residuals, or Lᵀ times coefficients.

Arrays keep their shapes from step to step, with zero columns for room, as a loop under `jit` requires.
"""

from typing import NamedTuple

import numpy as np

from qopt.bounds.dual import Dual, Goal, Small, diagonalise, gram, maximise, whitening
from qopt.bounds.verdict import give_up, require_radiation
from qopt.threads import threads_for
from qopt.tracing import Array

_SAFETY = 2.0
"""Induced currents only add to the energy, so X ≥ P. M does too but for its coupling, which this allows for."""


class Frame(NamedTuple):
    """Where the preconditioner was made, and the waves in its whitened coordinates."""

    nu: Array
    margin: Array
    """How far ν stays from 0 and 1."""
    shift: Array
    """P includes this multiple of the radiated power."""
    sources: Array
    """L⁻¹ Bᴴ."""
    normals: Array
    """Orthonormal columns, or zeros, that span the forbidden waves."""
    multipliers: Array
    """Takes components along the normals to multipliers of the forbidden rows."""

    def admissible(self, whitened: np.ndarray) -> np.ndarray:
        """The part of a block that radiates no forbidden wave."""
        return whitened - self.normals @ (self.normals.conj().T @ whitened) if self.normals.any() else whitened

    def orthonormal(self, whitened: np.ndarray) -> np.ndarray:
        """Admissible orthonormal columns, or zeros, in place of a block. Scaling up a small one needs a second pass."""
        block = self.admissible(whitened)
        return _widened(self.admissible(block @ whitening(gram(block))[0]), whitened.shape[1])


class Space(NamedTuple):
    vectors: Array
    """(unknowns, width) coefficients."""
    images: Array
    """(2, unknowns, width) L⁻¹ times the electric and the magnetic form times the vectors."""
    forms: Array
    """(2, width, width) those forms between the vectors."""
    waves: Array
    """(waves, width) B times the vectors."""

    def small(self) -> Small:
        return diagonalise(self.forms[0], self.forms[1], self.waves)

    def first(self, count: int) -> "Space":
        forms = self.forms[:, :count, :count]
        return Space(self.vectors[:, :count], self.images[:, :, :count], forms, self.waves[:, :count])

    def combined(self, combinations: np.ndarray) -> "Space":
        forms = combinations.conj().T @ self.forms @ combinations
        return Space(self.vectors @ combinations, self.images @ combinations, forms, self.waves @ combinations)

    def joined(self, new: "Block") -> "Space":
        vectors = np.hstack([self.vectors, new.vectors])
        columns = (new.images.conj().swapaxes(1, 2) @ vectors).conj().swapaxes(1, 2)
        rows = columns[:, : self.vectors.shape[1]].conj().swapaxes(1, 2)
        forms = np.concatenate([np.concatenate([self.forms, rows], axis=1), columns], axis=2)
        images = np.concatenate([self.images, new.whitened], axis=2)
        return Space(vectors, images, forms, np.hstack([self.waves, new.waves]))


class Block(NamedTuple):
    """New vectors, and what the large matrices make of them."""

    vectors: Array
    images: Array
    """(2, unknowns, count) the electric and the magnetic form times the vectors."""
    whitened: Array
    """L⁻¹ times the images."""
    waves: Array


class Found(NamedTuple):
    """How far the search has come."""

    space: Space
    """The best of the subspace, best first. It leaves room for one more block."""
    pending: Array
    """The whitened block that would extend it."""
    minimiser: Array
    """The coefficients of the best current in the subspace, if no beam is required."""
    attained: Array
    """Its Q."""
    value: Array
    """The bound of the subspace, which is reached at `nu` and `price`."""
    nu: Array
    price: Array
    lower: Array
    """The best certificate so far: no admissible current on the mesh does better."""
    lower_nu: Array
    """Where it was found."""
    gap: Array
    """The relative distance from `lower` to `value`."""
    negative: Array
    steps: Array
    age: Array
    """The steps taken with the present preconditioner."""


def nothing_found(unknowns: int, waves: int, width: int, block: int) -> Found:
    """Room for a subspace of `width` vectors, which grows by a `block` of them at a time."""
    kept = width - block
    shapes = (unknowns, kept), (2, unknowns, kept), (2, kept, kept), (waves, kept), (unknowns, block), (unknowns,)
    vectors, images, forms, radiated, pending, minimiser = (np.zeros(shape, complex) for shape in shapes)
    zero, half, far, never = np.float64(0), np.float64(0.5), np.float64(np.inf), np.int32(0)
    space = Space(vectors, images, forms, radiated)
    return Found(space, pending, minimiser, far, far, half, zero, zero, half, far, np.False_, never, never)


def _widened(columns: np.ndarray, width: int) -> np.ndarray:
    """The first `width` columns, filled up with zeros."""
    result = np.zeros((len(columns), width), complex)
    result[:, : columns.shape[1]] = columns[:, :width]
    return result


@threads_for(0)
def constrained(frame: Frame, goal: Goal, ka: float, definite: bool) -> Frame:
    """The frame with its normals and multipliers, which follow from its sources."""
    if not (definite and np.isfinite(frame.sources).all()):
        give_up(ka)
    strengths = (abs(frame.sources) ** 2).sum(axis=0)
    columns = frame.sources @ goal.forbidden.conj().T
    values, vectors = np.linalg.eigh(gram(columns))
    # A wave that the shape cannot radiate, as far as its coordinates tell, needs no constraint.
    kept = values > 1e-13 * strengths.max()
    multipliers = _widened(vectors[:, kept] / np.sqrt(values[kept]), len(values))
    frame = frame._replace(normals=columns @ multipliers, multipliers=multipliers)
    counted = frame.admissible(frame.sources) @ goal.counted.conj().T
    require_radiation(np.linalg.norm(counted) ** 2 / max(strengths.sum(), 1e-300))
    return frame


@threads_for(0)
def restarted(frame: Frame, goal: Goal, found: Found, whitened: np.ndarray | None) -> Found:
    """An empty subspace that will begin with a block, or else with the currents that radiate most for P."""
    if whitened is None:
        sources = frame.admissible(frame.sources)
        whitened = sources @ _strongest(goal, 0.0, gram(sources))[1][:, : found.pending.shape[1]]
    pending = frame.orthonormal(_widened(whitened, found.pending.shape[1]))
    empty = Space(*map(np.zeros_like, found.space))
    return found._replace(space=empty, pending=pending, gap=np.float64(np.inf), age=np.int32(0))


def _strongest(goal: Goal, price: float, radiated: np.ndarray) -> tuple[float, np.ndarray]:
    """The most power that counts, for unit energy, when `radiated` is B X⁻¹ Bᴴ; and mixes of waves, best first."""
    if goal.beam is None or price == 0:
        counted = goal.counted[goal.counted.any(axis=1)]
        values, vectors = np.linalg.eigh(counted @ radiated @ counted.conj().T)
        mixes = counted.conj().T @ vectors[:, ::-1]
        if len(counted) <= 3:  # G/Q counts only the field in one direction: fill the block with the strongest waves
            mixes = np.hstack([mixes, np.linalg.eigh(radiated)[1][:, ::-1]])
        return values[-1], mixes
    weight = (1 - price) * gram(goal.counted) + price * gram(goal.beam)
    values, vectors = np.linalg.eigh(radiated)
    root = vectors * np.sqrt(np.maximum(values, 0))
    values, vectors = np.linalg.eigh(root.conj().T @ weight @ root)
    return values[-1], weight @ root @ vectors[:, ::-1]


def _ceiling(frame: Frame, space: Space, small: Small, nu: float) -> tuple[np.ndarray, np.ndarray]:
    """B Y + Eᴴ P⁻¹ E / c, and the whitened residual E."""
    solution = small.waves.conj().T / small.diagonal(nu)[:, None]
    images = nu * space.images[0] + (1 - nu) * space.images[1]
    residual = frame.admissible(frame.sources - images @ (small.basis @ solution))
    within = small.waves @ solution
    nearness = min(nu / frame.nu, (1 - nu) / (1 - frame.nu))
    c = nearness / (_SAFETY * (1 + frame.shift * np.linalg.norm(within)))
    return within + gram(residual) / c, residual


def _worth_keeping(space: Space, small: Small, dual: Dual, count: int) -> np.ndarray:
    """`count` combinations: the best eigenvectors, and what the best ones of the step before add to them."""
    before = small.basis.conj().T @ space.forms.sum(axis=0)[:, : count // 2]
    columns = dual.ranked if len(small.share) <= count else np.hstack([dual.ranked[:, : count // 2], before])
    scale = np.sqrt(small.diagonal(dual.nu))[:, None]
    return _widened(small.basis @ (np.linalg.qr(scale * columns)[0] / scale), count)


@threads_for(0)
def advanced(frame: Frame, goal: Goal, ka: float, found: Found, new: Block, tolerance: float) -> Found:
    """Add a block to the subspace, solve the dual there, certify it, and choose the next block."""
    if not np.isfinite(new.whitened).all():
        give_up(ka)
    space = found.space.first(found.space.vectors.any(axis=0).sum()).joined(new)
    small = space.small()
    if small.negative or not len(small.share):
        return found._replace(negative=np.True_)
    dual = maximise(small, goal, float(frame.margin), max(float(tolerance) / 10, 1e-14))

    # On a flat top the subspace's ν can jump from side to side for ever, so every other late step goes only half
    # way to it from the best so far.
    half_way = (dual.nu + float(found.lower_nu)) / 2
    nu = half_way if found.steps > 8 and found.steps % 2 and small.diagonal(half_way).min() > 0 else dual.nu
    ceiling, residual = _ceiling(frame, space, small, nu)
    most_power, mixes = _strongest(goal, dual.price, ceiling)
    lower, lower_nu = max((float(found.lower), float(found.lower_nu)), (1 / max(most_power, 1e-100), nu))

    return Found(
        space=space.combined(_worth_keeping(space, small, dual, found.space.vectors.shape[1])),
        pending=frame.orthonormal(residual @ mixes[:, : found.pending.shape[1]]),
        minimiser=space.vectors @ (small.basis @ dual.vector),
        attained=np.float64(small.attained(goal, dual.vector)),
        value=np.float64(dual.value),
        nu=np.float64(dual.nu),
        price=np.float64(dual.price),
        lower=np.float64(lower),
        lower_nu=np.float64(lower_nu),
        gap=np.float64(abs(dual.value / lower - 1)),
        negative=np.False_,
        steps=found.steps + 1,
        age=found.age + 1,
    )
