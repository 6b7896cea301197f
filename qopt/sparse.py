"""SciPy's sparse matrices, applied to vectors that JAX may trace."""

import jax
from scipy import sparse

from qopt.arrays import Array
from qopt.tracing import is_traced


def sparse_times(matrix: sparse.sparray, vector: Array) -> Array:
    if not is_traced(vector):
        return matrix @ vector
    entries = sparse.coo_array(matrix)
    return jax.ops.segment_sum(entries.data * vector[entries.col], entries.row, entries.shape[0])
