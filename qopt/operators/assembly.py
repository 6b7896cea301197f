"""Summing element matrices over a mesh, and differentiating bilinear forms of the sums."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt import progress
from qopt.geometry.mesh import Mesh
from qopt.operators.basis import basis_of
from qopt.operators.cells import Cells
from qopt.operators.kernels import Kernel, Scheme, far_blocks, near_blocks
from qopt.operators.plan import plan_for
from qopt.tracing import Array, is_traced, pad, padded_size


class _Chunk(NamedTuple):
    """One call of a kernel."""

    numbers: Array  # of the nodes that it needs
    data: Any  # its last argument
    rows: Array  # slots, shaped to broadcast against its blocks
    columns: Array
    signs: Array


def slot_count(mesh: Mesh, order: int) -> int:
    """The padded size of every matrix on this mesh."""
    return padded_size(basis_of(mesh, order).to_slots.shape[0])


def _fold(
    mesh: Mesh, scheme: Scheme, nodes: Array, k: Array, step: Callable[..., Any], state: Any, task: str
) -> Any:
    """`state = step(state, kernel, chunk, run)` over all pairs of faces; `run(f, *args)` skips empty chunks."""
    basis, plan = basis_of(mesh, scheme.order), plan_for(mesh, scheme.order, nodes)
    xp = jnp if is_traced(nodes, k, state) else np
    faces, slots, signs = (
        xp.asarray(pad(table, len(plan.far)))
        for table in (mesh.faces, np.maximum(basis.slots, 0).astype(np.int32), basis.signs)
    )
    far = xp.asarray(plan.far)

    def tile(starts: Array) -> _Chunk:
        pair = starts[:, None] + np.arange(scheme.tile)
        first, second = pair
        sign = signs[first][:, :, None, None] * signs[second].T
        return _Chunk(
            faces[pair], far[first[:, None], second], slots[first][:, :, None, None], slots[second].T, sign
        )

    def near(cells: Cells) -> _Chunk:
        first, second = cells.faces.T
        sign = signs[first][:, :, None] * signs[second][:, None]
        return _Chunk(faces[cells.faces], cells, slots[first][:, :, None], slots[second][:, None], sign)

    tiles = scheme.tile * np.stack(np.triu_indices(-(-len(mesh.faces) // scheme.tile)), axis=1)
    if xp is jnp:
        state, _ = jax.lax.scan(lambda s, t: (step(s, far_blocks, tile(t), True), None), state, tiles)
        return jax.lax.scan(
            lambda s, c: (step(s, near_blocks, near(c), c.size[0, 0] > 0), None), state, plan.cells
        )[0]
    work = [(far_blocks, tile, starts) for starts in tiles]
    work += [(near_blocks, near, Cells(*arrays)) for arrays in zip(*plan.cells, strict=True)]
    for count, (kernel, chunk, source) in enumerate(progress.track(work, task)):
        state = step(state, kernel, chunk(source), True)
        if count % 8 == 7:
            jax.block_until_ready(state)  # or finished blocks pile up in memory
    return state


def _if_needed(needed: Array, function: Callable[[], Any]) -> Any:
    """The function's result, or zeros at no cost for the spare chunks of a traced plan."""
    if needed is True:
        return function()
    shapes = jax.eval_shape(function)
    return jax.lax.cond(needed, function, lambda: jax.tree.map(jnp.zeros_like, shapes))


@partial(jax.jit, donate_argnums=0)
def _add(sums: list[Array], blocks: Array, rows: Array, columns: Array, signs: Array) -> list[Array]:
    blocks = blocks * signs[..., None]
    return [
        total.at[rows, columns].add(blocks[..., 3 * i : 3 * i + 3], mode="promise_in_bounds")
        for i, total in enumerate(sums)
    ]


def half_sums(mesh: Mesh, scheme: Scheme, nodes: Array, k: Array) -> list[Array]:
    """One array H (slots, slots, 3), or two if coupled, such that the matrices of `kernels` are H + Hᵀ."""

    def step(sums: list[Array], kernel: Kernel, chunk: _Chunk, needed: Array) -> list[Array]:
        def compute(x: Array, wavenumber: Array) -> Array:
            return _if_needed(needed, lambda: kernel(scheme, x[chunk.numbers], wavenumber, chunk.data))

        blocks = (jax.checkpoint(compute) if traced else compute)(nodes, k)
        return list(_add(sums, blocks, chunk.rows, chunk.columns, chunk.signs))

    traced = is_traced(nodes, k)
    nodes = jnp.asarray(nodes) if traced else np.asarray(nodes)
    size = slot_count(mesh, scheme.order)
    zeros = [jnp.zeros((size, size, 3)) for _ in range(1 + scheme.coupled)]
    return list(_fold(mesh, scheme, nodes, k, step, zeros, "Assembling"))


@jax.jit
def _cotangent(left: Array, right: Array, rows: Array, columns: Array, signs: Array) -> Array:
    return (left[rows] * right[columns]).sum(axis=-1) * signs[..., None]


@partial(jax.jit, static_argnums=(0, 1))
def _pull_back(kernel: Kernel, scheme: Scheme, control: Array, k: Array, data: Any, cotangent: Array) -> Any:
    return jax.vjp(lambda *inputs: kernel(scheme, *inputs, data), control, k)[1](cotangent)


@jax.jit
def collect(total: tuple[Array, Array], numbers: Array, part: tuple[Array, Array]) -> tuple[Array, Array]:
    """Add the gradients by some nodes and by k to their totals."""
    return total[0].at[numbers].add(part[0]), total[1] + part[1]


def form_gradient(
    mesh: Mesh, scheme: Scheme, nodes: Array, k: Array, u: Array, v: Array
) -> tuple[Array, Array]:
    """The gradient in (nodes, k) of Σ u[:, i, j]ᵀ (matrix i) v[:, i, j], without forming any matrix."""
    left, right = jnp.concatenate([u, v], axis=-1), jnp.concatenate([v, u], axis=-1)
    nodes = jnp.asarray(nodes) if is_traced(nodes, k, u) else np.asarray(nodes)

    def step(total: tuple[Array, Array], kernel: Kernel, chunk: _Chunk, needed: Array) -> tuple[Array, Array]:
        def part() -> Any:
            cotangent = _cotangent(left, right, chunk.rows, chunk.columns, chunk.signs)
            return _pull_back(kernel, scheme, nodes[chunk.numbers], k, chunk.data, cotangent)

        return tuple(collect(total, chunk.numbers, _if_needed(needed, part)))

    zeros = jnp.zeros(nodes.shape), jnp.zeros(())
    return tuple(_fold(mesh, scheme, nodes, k, step, zeros, "Differentiating"))
