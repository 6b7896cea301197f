"""The impedance matrix Z = SᵀS + jX between some unknowns, and solving with it.

S holds the waves of every medium and has few rows, so only X is factorised, which is real unless there is loss. By
the Woodbury identity,

    Z⁻¹ = -j (X⁻¹ - X⁻¹Sᵀ (j + S X⁻¹Sᵀ)⁻¹ S X⁻¹)
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float, Inexact, Int

from qopt.model import dense
from qopt.model.system import IN_DIELECTRIC, Medium, System
from qopt.model.table_one import PHASE, Current, Pair, Term
from qopt.model.unknowns import Subset, Unknowns
from qopt.operators.change import Sparse
from qopt.operators.waves import swapped
from qopt.runtime.arrays import Array, Block
from qopt.runtime.programs import QUICKLY, program
from qopt.runtime.tracing import namespace

Weights = Inexact[Array, "*media 3 2"]
"""A symmetric matrix of a medium: the weights of Xe and Xm between two I, those between two u, and the weights of W
and Kc between u and I."""

REACTANCE = np.array([[-1.0, 1.0], [-1.0, 1.0], [-1.0, 0.0]])
"""X, by eq. 15a and eq. 17."""


def weights_of(energy: Sequence[Term]) -> np.ndarray:
    """The real part of an energy of Table I."""
    weights = np.zeros((3, 2))
    for factor, left, matrix, right in (term for term in energy if term.matrix != "ki"):
        row, share = ("jm".index(left), 1) if left == right else (2, 1 / 2)
        weights[row, int(matrix != "xe")] += share * (factor * PHASE[left].conjugate() * PHASE[right]).real
    return weights


def _places(medium: Medium, subset: Subset) -> tuple[Any, Array]:
    """The medium's row for each of some unknowns, and 1 where it has one."""
    own, numbers = medium.functions, slice(None) if subset.numbers is None else subset.numbers
    if own is None or own.rows is None or own.member is None:
        return numbers, subset.mask
    return own.rows[numbers], subset.mask * own.member[numbers]


def _block(medium: Medium, weights: Weights, left: tuple[Current, Subset], right: tuple[Current, Subset]) -> Any:
    """What one medium adds between the unknowns of one kind and those of another."""
    (rows, in_rows), (columns, in_columns) = _places(medium, left[1]), _places(medium, right[1])
    if left[0] == right[0]:
        of_xe, of_xm = weights[0] * medium.impedance if left[0] == "j" else weights[1] / medium.impedance
        matrix = of_xe * medium.xe + of_xm * medium.xm
    elif medium.w is None or medium.kc is None:
        return 0
    elif left[0] == "j":
        return _block(medium, weights, right, left).T
    else:
        matrix = weights[2, 0] * medium.w + weights[2, 1] * medium.kc
    return matrix[rows][:, columns] * in_rows[:, None] * in_columns


@program(compiler_options=QUICKLY)
def matrix_between(media: Sequence[Medium], weights: Weights, rows: Unknowns, columns: Unknowns) -> Array:
    """The sum over the media of the matrices with these weights."""

    def block(left: tuple[Current, Subset], right: tuple[Current, Subset]) -> Array:
        return jnp.asarray(sum(_block(medium, weights[i], left, right) for i, medium in enumerate(media)))

    return jnp.block([[block(left, right) for right in columns.present().items()] for left in rows.present().items()])


def _own_energies(media: Sequence[Medium], kind: Current, subset: Subset) -> Array:
    """The size of 4ω (W^e + W^m) of each unknown alone."""
    total = 1 - subset.mask
    for medium in media:
        rows, seen = _places(medium, subset)
        size = jnp.abs(jnp.diag(medium.xe)) + jnp.abs(jnp.diag(medium.xm))
        total += seen * size[rows] * (medium.impedance if kind == "j" else 1 / medium.impedance)
    return total


@program(compiler_options=QUICKLY)
def _scaled_lu(media: Sequence[Medium], weights: Weights, unknowns: Unknowns, ohmic: Sparse | None) -> Any:
    matrix, mask = matrix_between(media, weights, unknowns, unknowns), unknowns.mask
    if (in_substrate := media[0].in_substrate) is not None and unknowns.j is not None:
        rows, _ = _places(media[0], unknowns.j)
        matrix = matrix - 1j * in_substrate[rows][:, rows]
    if ohmic is not None and unknowns.j is not None:
        rows = jnp.arange(len(mask)) if unknowns.j.rows is None else unknowns.j.rows
        matrix = jnp.asarray(matrix).at[rows[ohmic.rows], rows[ohmic.columns]].add(-1j * ohmic.values)
    scale = mask / jnp.sqrt(jnp.concatenate([_own_energies(media, *item) for item in unknowns.present().items()]))
    return *dense.lu(matrix * scale[:, None] * scale + jnp.eye(len(mask)) * (1 - mask)), scale


def _large(media: Sequence[Medium], unknowns: Unknowns, with_loss: bool = False) -> list[Medium]:
    """Without what `_scaled_lu` does not read, so that more cases share its programs."""
    unused: dict[str, Any] = {"s": None, "with_m": None, "loss_tangent": None} | (
        {} if len(unknowns.present()) > 1 else {"w": None, "kc": None}
    )
    unused |= {} if with_loss else {"in_substrate": None}
    return [
        medium._replace(impedance=namespace(medium.impedance).float64(medium.impedance), **unused) for medium in media
    ]


def prepare_lu(medium: Medium, unknowns: Unknowns) -> None:
    """Load or compile the factorisation in air, for a medium whose matrices may be mere shapes."""
    _scaled_lu.prepare(_large([medium], unknowns), REACTANCE[None], unknowns, None)


class Inverse(NamedTuple):
    """The LU factors of a matrix between some unknowns, scaled to a diagonal near 1."""

    factors: Inexact[Array, "unknowns unknowns"]
    row_order: Int[Array, " unknowns"]
    scale: Float[Array, " unknowns"]

    def times(self, block: Block) -> Block:
        scale = self.scale[:, None]
        return scale * dense.lu_solve(self.factors, (scale * block)[self.row_order])


def inverse_of(system: System, unknowns: Unknowns, weights: Weights, ohmic: Sparse | None = None) -> Inverse:
    """Factorise a matrix, with the loss in a substrate if its weights are complex. This work grows as N³."""
    xp = namespace(system, unknowns, weights)
    weights = xp.broadcast_to(weights, (len(system.media), 3, 2))
    factors, pivots, scale = _scaled_lu(
        _large(system.media, unknowns, xp.iscomplexobj(weights)), weights, unknowns, ohmic
    )
    return Inverse(factors, xp.asarray(dense.row_order(pivots)), xp.asarray(scale))


def wave_columns(system: System, unknowns: Unknowns) -> Float[Array, "unknowns waves"]:
    """Sᵀ, with the waves of the air first."""
    xp, columns = namespace(system, unknowns), []
    for medium in system.media:
        s = xp.asarray(medium.s)
        columns.append(unknowns.tested(medium.spread(Pair(s.T, PHASE["m"] * swapped(s).T))).real)
    return xp.hstack(columns)


class InverseZ(NamedTuple):
    """Z⁻¹ between some unknowns, and zero in the padding."""

    inverse_x: Inverse
    response: Inexact[Array, "unknowns waves"]
    """X⁻¹ Sᵀ."""
    modal: Inexact[Array, "waves waves"]
    """S X⁻¹ Sᵀ, whose eigenvalues are the reciprocals of the characteristic numbers."""
    correction: Complex[Array, "waves waves"]
    """(j + S X⁻¹ Sᵀ)⁻¹, so that Z⁻¹ Sᵀ = response · correction."""

    def times(self, block: Block) -> Block:
        radiative = dense.thin_times(self.response, self.correction @ dense.thin_times(self.response.T, block))
        return -1j * (self.inverse_x.times(block) - radiative)

    def adjoint_times(self, block: Block) -> Block:
        """Z⁻ᴴ times a block. Z is symmetric, so that is the conjugate of Z⁻¹."""
        return self.times(block.conj()).conj()


def invert_z(system: System, unknowns: Unknowns, with_loss: bool = False) -> InverseZ:
    """`with_loss`, Z gains the loss in metal, and tanδ εr ∂X/∂εr of each body. That derivative is its 4ωW^e."""
    xp, weights = namespace(system, unknowns), REACTANCE
    tangents = [medium.loss_tangent for medium in system.media]
    if with_loss and any(loss is not None for loss in (system.ohmic, system.air.in_substrate, *tangents)):
        of_media = xp.array([0.0 if tangent is None else tangent for tangent in tangents])
        weights = REACTANCE - 1j * of_media[:, None, None] * weights_of(IN_DIELECTRIC)
    inverse_x = inverse_of(system, unknowns, weights, system.ohmic if with_loss else None)
    columns = wave_columns(system, unknowns)
    response = inverse_x.times(columns)
    modal = columns.T @ response
    return InverseZ(inverse_x, response, modal, xp.linalg.inv(1j * np.eye(len(modal)) + modal))
