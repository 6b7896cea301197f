"""SciPy's sparse matrices, applied to vectors that JAX may trace."""

import jax
import numpy as np
from scipy import sparse

from qopt.runtime.arrays import Array
from qopt.runtime.tracing import fused, is_traced


def sparse_times(matrix: sparse.sparray, vector: Array) -> Array:
    """The product with a vector, or with columns, which may end in padding."""
    if not is_traced(vector):
        return matrix @ np.asarray(vector)[: matrix.shape[1]]
    entries = sparse.coo_array(matrix)
    return _summed(entries.shape[0], entries.row, entries.col, entries.data, vector)


@fused(0)
def _summed(count: int, rows: Array, columns: Array, values: Array, vector: Array) -> Array:
    return jax.ops.segment_sum(values.reshape(-1, *[1] * (vector.ndim - 1)) * vector[columns], rows, count)
