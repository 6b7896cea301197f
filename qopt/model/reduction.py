"""The reduced matrices of Table I in full, for the questions that have to factorise them.

The induced unknowns p follow from the free ones f by j(X_pp x_p + X_pf x_f) + S_pᵀ a = 0. With the waves a = S x,

    x_p = T x_f + j Y a,      T = -X_pp⁻¹ X_pf,      Y = X_pp⁻¹ S_pᵀ
    a = (1 - j S_p Y)⁻¹ (S_f + S_p T) x_f

So all currents are mixes of the real columns of T and Y, and all the large products are real.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Complex, Inexact

from qopt.messages import progress
from qopt.model import dense
from qopt.model.impedance import REACTANCE, InverseZ, matrix_between, wave_columns
from qopt.model.system import Medium, System
from qopt.model.table_one import PHASE, W_E, W_M, Current, MatrixName, Pair, Term, terms_of
from qopt.model.unknowns import Unknowns
from qopt.operators.change import Sparse
from qopt.operators.waves import swapped
from qopt.runtime.arrays import Array, Block
from qopt.runtime.tracing import is_traced, namespace

Form = Inexact[Array, "_free _free"]


class Span(NamedTuple):
    columns: Pair
    """I and u of the real columns: the free functions with T, and then Y."""
    mixes: Complex[Array, "waves free"]
    """j a, which says how much of Y each free function takes."""

    def reduced(self, form: Inexact[Array, "columns columns"]) -> Form:
        """A Hermitian form between the columns as one between the free coefficients."""
        count = self.mixes.shape[1]
        half = form[:, :count] + form[:, count:] @ self.mixes
        return half[:count] + self.mixes.conj().T @ half[count:]

    def of_sparse(self, matrix: Sparse) -> Form:
        """Likewise, from a form in I."""
        assert self.columns.j is not None
        return self.reduced(self.columns.j.T @ matrix.times(self.columns.j))


class Reduction(NamedTuple):
    span: Span
    w_e: Form
    w_m: Form
    """The forms of 4ωW^e and of 4ωW^m."""
    in_bodies: Form | None
    """That of twice the power that is lost in the bodies."""

    def times(self, free: Block) -> Block:
        """Both energies times a block, side by side."""
        return namespace(self.w_e, free).hstack([self.w_e @ free, self.w_m @ free])

    def loss(self, ohmic: Sparse | None) -> Form:
        """The form of twice all the power that is lost."""
        in_metal = 0 * self.w_e if ohmic is None else self.span.of_sparse(ohmic)
        return in_metal if self.in_bodies is None else in_metal + self.in_bodies


def _span_of(system: System, inverse_z: InverseZ, free: Unknowns) -> Span:
    xp, induced = namespace(system, inverse_z), system.induced
    assert induced is not None
    weights = np.broadcast_to(REACTANCE, (len(system.media), 3, 2))
    coupling = xp.asarray(matrix_between(system.media, weights, induced, free))
    follows = -inverse_z.inverse_x.times(coupling)
    # 1 - j S_p Y is -j times the inverse of the correction, and S_p T is -Yᵀ X_pf.
    mixes = -inverse_z.correction @ (wave_columns(system, free).T - inverse_z.response.T @ coupling)
    own = free.parts(np.eye(follows.shape[1], follows.shape[1] + len(mixes)))
    return Span(own.plus(induced.parts(xp.hstack([follows, inverse_z.response]))), mixes)


def _forms_in(medium: Medium, columns: Pair) -> list[Array]:
    """Those of 4ωW^e and of 4ωW^m in one medium, between real columns of I and u."""
    seen, xp = medium.seen(columns), namespace(medium, columns)
    blocks, rows = seen.present(), {"j": None, "m": medium.with_m and medium.with_m.numbers}
    few = blocks | ({} if medium.with_m is None else {"m": medium.with_m.take(blocks["m"])})
    few = few if is_traced(seen) else jax.device_put(few)

    @cache
    def between(left: Current, matrix: MatrixName, right: Current) -> Array:
        if matrix != "ki":
            return xp.asarray(dense.between(few[left], rows[left], getattr(medium, matrix), rows[right], few[right]))
        of_left, of_right = (xp.asarray(medium.s) @ xp.asarray(blocks[kind]) for kind in (left, right))
        return -of_left.T @ swapped(of_right)

    def form(energy: Sequence[Term]) -> Array:
        terms = terms_of(energy, seen)
        half = sum(
            term.factor * PHASE[term.left].conjugate() * PHASE[term.right] * between(*term[1:]) for term in terms
        )
        return (half + xp.conj(half).T) / 2

    return [form(W_E), form(W_M)]


def reduction_of(system: System, inverse_z: InverseZ, free: Unknowns) -> Reduction:
    """`free` are the system's free unknowns, gathered into few rows."""
    progress.report("Reducing")
    span = _span_of(system, inverse_z, free)
    electric, magnetic = zip(*(_forms_in(medium, span.columns) for medium in system.media), strict=True)
    of_bodies = zip(system.media, electric, strict=True)
    lost = [medium.loss_tangent * form for medium, form in of_bodies if medium.loss_tangent is not None]
    if system.air.in_substrate is not None and span.columns.j is not None:
        lost.append(dense.between(span.columns.j, None, system.air.in_substrate, None, span.columns.j))
    w_e, w_m = (span.reduced(sum(forms[1:], forms[0])) for forms in (electric, magnetic))
    return Reduction(span, w_e, w_m, span.reduced(sum(lost[1:], lost[0])) if lost else None)
