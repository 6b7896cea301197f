"""Summing element matrices over a mesh, and differentiating bilinear forms of the sums."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt import progress
from qopt.geometry.mesh import Mesh
from qopt.operators import packed
from qopt.operators.basis import basis_of
from qopt.operators.kernels import Scheme
from qopt.operators.quadrature.apart import apart_blocks, apart_gradient
from qopt.operators.quadrature.far import far_blocks, far_gradient
from qopt.operators.quadrature.flat import flat_blocks, flat_gradient
from qopt.operators.quadrature.plan import Plan, plan_for
from qopt.operators.quadrature.touching import touching_blocks, touching_gradient
from qopt.threads import in_threads
from qopt.tracing import Array, is_traced, pad, padded_size


class _Rule(NamedTuple):
    """One way to integrate pairs of faces."""

    blocks: Callable[..., Array]
    gradient: Callable[..., Array]


_FAR = _Rule(far_blocks, far_gradient)
_NEAR = (
    _Rule(flat_blocks, flat_gradient),
    _Rule(apart_blocks, apart_gradient),
    _Rule(touching_blocks, touching_gradient),
)
"""In the order of the fields of a `Plan`."""


class _Chunk(NamedTuple):
    """One call of a kernel."""

    faces: Array  # the first and the second faces that it takes
    numbers: Array  # of the nodes that it needs
    data: Any  # its last argument
    pairs: Array  # (2, n) the faces of each block that it gives


_Compute = Callable[[_Rule, _Chunk], Any]
_Add = Callable[[Any, _Chunk, Any], Any]


def slot_count(mesh: Mesh, order: int) -> int:
    """The padded size of every matrix on this mesh."""
    return padded_size(basis_of(mesh, order).to_slots.shape[0])


def _fold(
    mesh: Mesh, scheme: Scheme, plan: Plan, traced: bool, compute: _Compute, add: _Add, state: Any, task: str
) -> Any:
    """`state = add(state, chunk, compute(rule, chunk))` over all pairs of faces."""
    xp = jnp if traced else np
    faces, far = xp.asarray(pad(mesh.faces, len(plan.far))), xp.asarray(plan.far)

    def tile(starts: Array) -> _Chunk:
        first, second = both = starts[:, None] + np.arange(scheme.tile)
        pairs = starts[:, None] + np.indices((scheme.tile, scheme.tile)).reshape(2, -1)
        return _Chunk(both, faces[both], far[first[:, None], second], pairs)

    def near(data: Any) -> _Chunk:
        return _Chunk(data.faces.T, faces[data.faces], data, data.faces.T)

    tiles = scheme.tile * np.stack(np.triu_indices(-(-len(mesh.faces) // scheme.tile)), axis=1)
    kinds = [(rule, kind) for rule, kind in zip(_NEAR, plan[1:], strict=True) if kind is not None]
    if traced:

        @jax.checkpoint
        def far_part(starts: Array) -> Any:
            return compute(_FAR, tile(starts))

        def near_step(rule: _Rule, state: Any, data: Any) -> tuple[Any, None]:
            @jax.checkpoint
            def part(data: Any) -> Any:
                """Zeros, at no cost, for the spare chunks of a traced plan."""
                work = partial(compute, rule, near(data))
                return jax.lax.cond(data.real[0], work, partial(jax.tree.map, jnp.zeros_like, jax.eval_shape(work)))

            return add(state, near(data), part(data)), None

        state, _ = jax.lax.scan(lambda s, t: (add(s, tile(t), far_part(t)), None), state, tiles)
        for rule, kind in kinds:
            state, _ = jax.lax.scan(partial(near_step, rule), state, kind)
        return state

    def run(item: tuple[_Rule, Any]) -> tuple[_Chunk, Any]:
        rule, source = item
        chunk = tile(source) if rule is _FAR else near(source)
        return chunk, compute(rule, chunk)

    lists: list[list[Any]] = [
        [(rule, jax.tree.map(itemgetter(i), kind)) for i in range(len(kind.faces))] for rule, kind in kinds
    ]
    lists.append([(_FAR, starts) for starts in tiles if tile(starts).data.any()])
    # XLA cannot spread one small kernel well, so several run at once. Each is compiled once, side by side.
    firsts, rest = [item for items in lists for item in items[:1]], [item for items in lists for item in items[1:]]
    for done, (chunk, part) in enumerate(in_threads(run, firsts + rest)):
        progress.report(task, done / (len(firsts) + len(rest)))
        state = jax.block_until_ready(add(state, chunk, part))
    return state


def _slots_and_signs(mesh: Mesh, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the local functions, for a padded number of faces."""
    basis, count = basis_of(mesh, order), padded_size(len(mesh.faces))
    return pad(np.maximum(basis.slots, 0).astype(np.int32), count), pad(basis.signs, count)


def packed_sums(mesh: Mesh, scheme: Scheme, nodes: Array, k: Array) -> list[Array]:
    """The matrices of `kernels` between slots: one array of `packed`, or two if coupled."""
    traced, plan = is_traced(nodes, k), plan_for(mesh, scheme.order, nodes)
    xp, size = jnp if traced else np, slot_count(mesh, scheme.order)
    nodes, (slots, signs) = xp.asarray(nodes), map(xp.asarray, _slots_and_signs(mesh, scheme.order))

    def compute(rule: _Rule, chunk: _Chunk) -> Array:
        return rule.blocks(scheme, nodes[chunk.numbers], k, chunk.data)

    def add(sums: list[Array], chunk: _Chunk, blocks: Array) -> list[Array]:
        return list(packed.with_blocks(sums, blocks, slots[chunk.pairs], signs[chunk.pairs]))

    zeros = [xp.zeros(shape) for shape in packed.shapes(size, scheme.coupled)]
    return list(_fold(mesh, scheme, plan, traced, compute, add, zeros, "Assembling"))


def collect(total: Array, numbers: Array, part: Array) -> Array:
    """Add rows to the total at their numbers."""
    if is_traced(total, numbers, part):
        return jnp.asarray(total).at[numbers].add(part)
    np.add.at(total, numbers, np.asarray(part))
    return total


def form_gradient(mesh: Mesh, scheme: Scheme, nodes: Array, k: Array, u: Array, v: Array) -> Array:
    """The gradient in the nodes of Σ u[:, i, j]ᵀ (matrix i) v[:, i, j], without forming any matrix."""
    traced, plan = is_traced(nodes, k, u), plan_for(mesh, scheme.order, nodes, differentiable=True)
    xp = jnp if traced else np
    nodes, (slots, signs) = xp.asarray(nodes), _slots_and_signs(mesh, scheme.order)
    left, right = (
        xp.concatenate([xp.asarray(a), xp.asarray(b)], axis=-1)[slots] * signs[..., None, None]
        for a, b in ((u, v), (v, u))
    )

    def compute(rule: _Rule, chunk: _Chunk) -> Array:
        return rule.gradient(scheme, nodes[chunk.numbers], k, chunk.data, left[chunk.faces[0]], right[chunk.faces[1]])

    def add(total: Array, chunk: _Chunk, part: Array) -> Array:
        return collect(total, chunk.numbers, part)

    return _fold(mesh, scheme, plan, traced, compute, add, np.zeros(nodes.shape), "Differentiating")
