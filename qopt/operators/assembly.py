"""Summing element matrices over a mesh, and differentiating bilinear forms of the sums."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt import progress
from qopt.geometry.mesh import Mesh
from qopt.operators.basis import basis_of
from qopt.operators.cells import Cells
from qopt.operators.far import far_blocks, far_gradient
from qopt.operators.kernels import Scheme
from qopt.operators.near import near_blocks, near_gradient
from qopt.operators.plan import plan_for
from qopt.threads import in_threads
from qopt.tracing import Array, is_traced, pad, padded_size


class _Chunk(NamedTuple):
    """One call of a kernel."""

    faces: Array  # the first and the second of each pair
    numbers: Array  # of the nodes that it needs
    data: Any  # its last argument
    rows: Array  # slots, shaped to broadcast against its blocks
    columns: Array
    signs: Array


Kernel = Callable[[Scheme, Array, Array, Any], Array]
_Compute = Callable[[Kernel, _Chunk], Any]
_Add = Callable[[Any, _Chunk, Any], Any]


def slot_count(mesh: Mesh, order: int) -> int:
    """The padded size of every matrix on this mesh."""
    return padded_size(basis_of(mesh, order).to_slots.shape[0])


def _fold(
    mesh: Mesh, scheme: Scheme, nodes: Array, traced: bool, compute: _Compute, add: _Add, state: Any, task: str
) -> Any:
    """`state = add(state, chunk, compute(kernel, chunk))` over all pairs of faces."""
    basis, plan = basis_of(mesh, scheme.order), plan_for(mesh, scheme.order, nodes)
    xp = jnp if traced else np
    tables = mesh.faces, np.maximum(basis.slots, 0).astype(np.int32), basis.signs
    faces, slots, signs = (xp.asarray(pad(table, len(plan.far))) for table in tables)
    far = xp.asarray(plan.far)

    def tile(starts: Array) -> _Chunk:
        first, second = pair = starts[:, None] + np.arange(scheme.tile)
        sign = signs[first][:, :, None, None] * signs[second].T
        return _Chunk(
            pair, faces[pair], far[first[:, None], second], slots[first][:, :, None, None], slots[second].T, sign
        )

    def near(cells: Cells) -> _Chunk:
        first, second = cells.faces.T
        sign = signs[first][:, :, None] * signs[second][:, None]
        return _Chunk(cells.faces.T, faces[cells.faces], cells, slots[first][:, :, None], slots[second][:, None], sign)

    tiles = scheme.tile * np.stack(np.triu_indices(-(-len(mesh.faces) // scheme.tile)), axis=1)
    if traced:

        @jax.checkpoint
        def far_part(starts: Array) -> Any:
            return compute(far_blocks, tile(starts))

        @jax.checkpoint
        def near_part(cells: Cells) -> Any:
            """Zeros, at no cost, for the spare chunks of a traced plan."""
            work = partial(compute, near_blocks, near(cells))
            return jax.lax.cond(cells.size[0, 0] > 0, work, partial(jax.tree.map, jnp.zeros_like, jax.eval_shape(work)))

        state, _ = jax.lax.scan(lambda s, t: (add(s, tile(t), far_part(t)), None), state, tiles)
        return jax.lax.scan(lambda s, c: (add(s, near(c), near_part(c)), None), state, plan.cells)[0]

    def run(item: tuple[Kernel, Callable[[Any], _Chunk], Any]) -> tuple[_Chunk, Any]:
        kernel, make, source = item
        chunk = make(source)
        return chunk, compute(kernel, chunk)

    work: list[Any] = [(far_blocks, tile, starts) for starts in tiles]
    work += [(near_blocks, near, Cells(*arrays)) for arrays in zip(*plan.cells, strict=True)]
    # XLA cannot spread one small kernel well, so several run at once. Each is compiled once, side by side.
    results = chain(in_threads(run, [work[0], work[-1]]), in_threads(run, work[1:-1]))
    for done, (chunk, part) in enumerate(results):
        progress.report(task, done / len(work))
        state = jax.block_until_ready(add(state, chunk, part))
    return state


@partial(jax.jit, donate_argnums=0)
def _add(sums: list[Array], blocks: Array, rows: Array, columns: Array, signs: Array) -> list[Array]:
    blocks = blocks * signs[..., None]
    return [
        total.at[rows, columns].add(blocks[..., 3 * i : 3 * i + 3], mode="promise_in_bounds")
        for i, total in enumerate(sums)
    ]


def half_sums(mesh: Mesh, scheme: Scheme, nodes: Array, k: Array) -> list[Array]:
    """One array H (slots, slots, 3), or two if coupled, such that the matrices of `kernels` are H + Hᵀ."""
    traced = is_traced(nodes, k)
    nodes, size = jnp.asarray(nodes) if traced else np.asarray(nodes), slot_count(mesh, scheme.order)

    def compute(kernel: Kernel, chunk: _Chunk) -> Array:
        return kernel(scheme, nodes[chunk.numbers], k, chunk.data)

    def add(sums: list[Array], chunk: _Chunk, blocks: Array) -> list[Array]:
        return list(_add(sums, blocks, chunk.rows, chunk.columns, chunk.signs))

    zeros = [jnp.zeros((size, size, 3)) for _ in range(1 + scheme.coupled)]
    return list(_fold(mesh, scheme, nodes, traced, compute, add, zeros, "Assembling"))


def collect(total: Array, numbers: Array, part: Array) -> Array:
    """Add the gradient by some nodes to the total."""
    if is_traced(total, numbers, part):
        return jnp.asarray(total).at[numbers].add(part)
    np.add.at(total, numbers, np.asarray(part))
    return total


def form_gradient(mesh: Mesh, scheme: Scheme, nodes: Array, k: Array, u: Array, v: Array) -> Array:
    """The gradient in the nodes of Σ u[:, i, j]ᵀ (matrix i) v[:, i, j], without forming any matrix."""
    traced, basis = is_traced(nodes, k, u), basis_of(mesh, scheme.order)
    xp = jnp if traced else np
    nodes, count = xp.asarray(nodes), padded_size(len(mesh.faces))
    slots, signs = pad(np.maximum(basis.slots, 0), count), pad(basis.signs, count)[..., None, None]
    left, right = (xp.concatenate([xp.asarray(a), xp.asarray(b)], axis=-1)[slots] * signs for a, b in ((u, v), (v, u)))

    def compute(kernel: Kernel, chunk: _Chunk) -> Array:
        gradient = far_gradient if kernel is far_blocks else near_gradient
        return gradient(scheme, nodes[chunk.numbers], k, chunk.data, left[chunk.faces[0]], right[chunk.faces[1]])

    def add(total: Array, chunk: _Chunk, part: Array) -> Array:
        return collect(total, chunk.numbers, part)

    return _fold(mesh, scheme, nodes, traced, compute, add, np.zeros(nodes.shape), "Differentiating")
