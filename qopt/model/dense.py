"""All that the solver does with the large real matrices: products, LU and Cholesky.

These are the only programs of the solver that depend on the size of the mesh. Each is little more than one call
of a library, and takes a fixed number of columns at a time, so a new size is compiled in a moment.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax.linalg import triangular_solve
from jaxlib.lapack import prepare_lapack_call
from jaxtyping import Float, Inexact, Int

from qopt.runtime.arrays import Array, Block, Flag, Mask, Matrix, Real, Rows
from qopt.runtime.programs import QUICKLY, program
from qopt.runtime.tracing import is_traced, namespace

_COLUMNS = 32
"""With fewer, a product waits for memory and takes hardly less time."""

_MANY_COLUMNS = 256

_Square: TypeAlias = Inexact[Array, "unknowns unknowns"]
"""The impedance matrix of a fed structure is complex if that has loss."""


def on_parts(real_map: Callable[[Array], Array], block: Array) -> Array:
    """Apply a real linear map to a real or complex block at the cost of real arithmetic."""
    if not np.iscomplexobj(block):
        return real_map(block)
    if is_traced(block):
        mapped = real_map(jnp.concatenate([block.real, block.imag], axis=1))
        return jax.lax.complex(*jnp.split(mapped, 2, axis=1))
    mapped = real_map(np.ascontiguousarray(block, complex).view(float))
    if is_traced(mapped):
        return jax.lax.complex(mapped[:, ::2], mapped[:, 1::2])
    return np.ascontiguousarray(mapped).view(complex)


def _in_batches(operation: Callable[[Any, Block], Block], matrix: Any, block: Block) -> Block:
    """A program that takes a square matrix and columns of its own type, applied to any block."""

    def mapped(columns: Array) -> Array:
        if is_traced(matrix, columns):
            return operation(matrix, jnp.asarray(columns, matrix.dtype))
        columns = np.asarray(columns)
        # Real and imaginary parts come as columns of their own, and those that are zero cost nothing.
        live, result = np.flatnonzero(columns.any(axis=0)), np.zeros(columns.shape, matrix.dtype)
        width = _COLUMNS if len(live) < 2 * _MANY_COLUMNS else _MANY_COLUMNS
        for start in range(0, len(live), width):
            chosen, batch = live[start : start + width], np.zeros((len(columns), width), matrix.dtype)
            batch[:, : len(chosen)] = columns[:, chosen]
            result[:, chosen] = np.asarray(operation(matrix, batch))[:, : len(chosen)]
        return result

    return mapped(block) if np.iscomplexobj(matrix) else on_parts(mapped, block)


@program(compiler_options=QUICKLY)
def _product(matrix: Matrix, columns: Block) -> Block:
    return matrix @ columns


@program(compiler_options=QUICKLY)
def _product_of_rows(rows: Float[Array, "rows unknowns"], matrix: Matrix) -> Float[Array, "rows unknowns"]:
    return rows @ matrix


def _transposed_product(matrix: Matrix, columns: Block) -> Block:
    """The block is transposed outside the program, where XLA would choose a product at half the speed."""
    return namespace(matrix, columns).asarray(_product_of_rows(columns.T, matrix)).T


def times(matrix: Matrix, block: Block) -> Block:
    return _in_batches(_product, matrix, block)


def transpose_times(matrix: Matrix, block: Block) -> Block:
    return _in_batches(_transposed_product, matrix, block)


def thin_times(matrix: Inexact[Array, "rows inner"], block: Inexact[Array, "inner n"]) -> Inexact[Array, "rows n"]:
    """The product with a matrix of few rows or columns, such as S, which is too small to need a device."""
    xp = namespace(matrix, block)
    product = partial(xp.matmul, xp.asarray(matrix))
    return product(block) if np.iscomplexobj(matrix) else on_parts(product, block)


@program(compiler_options=QUICKLY)
def between(left: Rows, rows: Any, matrix: Matrix, columns: Any, right: Rows) -> Float[Array, "_left _right"]:
    """leftᵀ · matrix · right for real blocks of many columns, with all of the matrix or some rows and columns of it."""
    part = matrix if rows is None else matrix[rows]
    part = part if columns is None else part[:, columns]
    return (left.T @ part) @ right if len(left) > len(right) else left.T @ (part @ right)


# LAPACK reads a matrix by columns, so every factor here is kept transposed. On the CPU it is called directly and works
# in place: `jax.lax.linalg` would hold a second copy of the matrix, at the peak of memory.


def _lu_in_place(matrix: _Square) -> tuple[_Square, Int[Array, " unknowns"]]:
    pivots, status = (jax.ShapeDtypeStruct(shape, np.int32) for shape in ((len(matrix),), ()))
    results = jax.ShapeDtypeStruct(matrix.shape, matrix.dtype), pivots, status
    getrf = jax.ffi.ffi_call(prepare_lapack_call("getrf_ffi", matrix.dtype), results, input_output_aliases={0: 0})
    factors, counted_from_one, _ = getrf(matrix)
    return factors, counted_from_one - 1


def _lu_anywhere(matrix: _Square) -> tuple[_Square, Int[Array, " unknowns"]]:
    factors, pivots, _ = jax.lax.linalg.lu(matrix.T)
    return factors.T, pivots


def lu(matrix: _Square) -> tuple[_Square, Int[Array, " unknowns"]]:
    """The LU factors of a symmetric matrix and its pivots, inside a program."""
    factors, pivots = jax.lax.platform_dependent(matrix, cpu=_lu_in_place, default=_lu_anywhere)
    return factors, pivots


def row_order(pivots: Int[Array, " unknowns"]) -> Int[Array, " unknowns"]:
    if is_traced(pivots):
        return jax.lax.linalg.lu_pivots_to_permutation(pivots, len(pivots))
    order = list(range(len(pivots)))
    for row, other in enumerate(np.asarray(pivots).tolist()):
        order[row], order[other] = order[other], order[row]
    return np.array(order)


@program(compiler_options=QUICKLY)
def _lu_solve(factors: _Square, columns: Block) -> Block:
    half = triangular_solve(factors.T, columns, left_side=True, lower=True, unit_diagonal=True)
    return triangular_solve(factors.T, half, left_side=True)


def lu_solve(factors: _Square, block: Block) -> Block:
    """U⁻¹ L⁻¹ times a block."""
    return _in_batches(_lu_solve, factors, block)


def _cholesky_in_place(matrix: Matrix) -> tuple[Matrix, Flag]:
    results = jax.ShapeDtypeStruct(matrix.shape, matrix.dtype), jax.ShapeDtypeStruct((), np.int32)
    potrf = jax.ffi.ffi_call(prepare_lapack_call("potrf_ffi", matrix.dtype), results, input_output_aliases={0: 0})
    factor, status = potrf(matrix, uplo=np.uint8(ord("L")))
    return factor, status == 0


def _cholesky_anywhere(matrix: Matrix) -> tuple[Matrix, Flag]:
    factor = jax.lax.linalg.cholesky(jnp.transpose(matrix), symmetrize_input=False).T
    return factor, jnp.isfinite(factor[-1, -1])


@program(compiler_options=QUICKLY)
def energy_cholesky(
    xe: Matrix, xm: Matrix, nu: Real, rows: Float[Array, "rows unknowns"] | None, mask: Mask
) -> tuple[Matrix, Flag]:
    """Lᵀ for LLᵀ = ν Xe + (1-ν) Xm + rowsᵀ rows on the masked coefficients, and whether that is positive definite."""
    matrix = nu * xe + (1 - nu) * xm
    if rows is not None:
        matrix += rows.T @ rows
    matrix = matrix * mask[:, None] * mask + jnp.eye(len(mask)) * (1 - mask)
    factor, definite = jax.lax.platform_dependent(matrix, cpu=_cholesky_in_place, default=_cholesky_anywhere)
    return jnp.triu(factor), definite


@program(compiler_options=QUICKLY)
def _forward_solve(factor: Matrix, columns: Block) -> Block:
    return triangular_solve(factor.T, columns, left_side=True, lower=True)


@program(compiler_options=QUICKLY)
def _backward_solve(factor: Matrix, columns: Block) -> Block:
    return triangular_solve(factor.T, columns, left_side=True, lower=True, transpose_a=True)


@program(compiler_options=QUICKLY)
def whitened_matrix(factor: Matrix, matrix: Matrix, scale: Float[Array, " unknowns"]) -> Matrix:
    """L⁻¹ times a whole matrix whose rows are scaled."""
    return triangular_solve(factor.T, scale[:, None] * matrix, left_side=True, lower=True)


def forward_solve(factor: Matrix, block: Block) -> Block:
    """L⁻¹ times a block, from the Lᵀ of `energy_cholesky`."""
    return _in_batches(_forward_solve, factor, block)


def backward_solve(factor: Matrix, block: Block) -> Block:
    """L⁻ᵀ times a block."""
    return _in_batches(_backward_solve, factor, block)


def prepare(size: int, with_lu: bool, coupled: bool) -> None:
    """Load or compile the programs that a search needs at one size."""
    shapes = (size, size), (size, _COLUMNS), (_COLUMNS, size), (size,)
    matrix, columns, rows, mask = (jax.ShapeDtypeStruct(shape, float) for shape in shapes)
    if with_lu:
        _lu_solve.prepare(matrix, columns)
    if coupled:
        _product_of_rows.prepare(rows, matrix)
    energy_cholesky.prepare(matrix, matrix, np.float64(0), None, mask)
    for with_columns in (_product, _forward_solve, _backward_solve):
        with_columns.prepare(matrix, columns)
