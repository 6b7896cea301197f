"""Summing element matrices over a mesh, and differentiating bilinear forms of the sums.

The plan sorts the pairs of faces among four rules: far, flat, apart and touching. Each rule takes its pairs in chunks
of a fixed size. Both the matrices and the gradient are sums over all chunks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from qopt.geometry.mesh import Mesh
from qopt.messages import progress
from qopt.operators import packed
from qopt.operators.basis import basis_of, divergence
from qopt.operators.blocks import Blocks, names
from qopt.operators.kernels import Scheme
from qopt.operators.quadrature.apart import apart_blocks, apart_gradient
from qopt.operators.quadrature.far import far_blocks, far_gradient
from qopt.operators.quadrature.far_rwg import far_rwg_blocks
from qopt.operators.quadrature.flat import flat_blocks, flat_gradient
from qopt.operators.quadrature.plan import NearKind, NearPairs, Plan, plan_for
from qopt.operators.quadrature.touching import touching_blocks, touching_gradient
from qopt.runtime.arrays import Array, Nodes, Real
from qopt.runtime.threads import in_threads
from qopt.runtime.tracing import is_traced, pad, padded_size

_Total = TypeVar("_Total")

_STATIC = 1e-8
"""k times the size of a mesh at which its kernels are the static ones."""

_Vectors: TypeAlias = Float[Array, "dofs matrices terms"]


class _Rule(NamedTuple):
    """One way to integrate pairs of faces."""

    blocks: Callable[..., Blocks]
    gradient: Callable[..., Array]


def _far_blocks(scheme: Scheme, control: Array, k: Real, far: Bool[Array, "tile tile"]) -> Blocks:
    return (far_rwg_blocks if scheme.degree == scheme.order == 1 else far_blocks)(scheme, control, k, far)


_FAR = _Rule(_far_blocks, far_gradient)
_NEAR: dict[NearKind, _Rule] = {
    "flat": _Rule(flat_blocks, flat_gradient),
    "apart": _Rule(apart_blocks, apart_gradient),
    "touching": _Rule(touching_blocks, touching_gradient),
}


class _Chunk(NamedTuple):
    """What one call of a rule works on."""

    faces: Int[Array, "2 faces"]
    """The first and the second faces that it takes."""
    node_numbers: Int[Array, "_ _ face_nodes"]
    """Their nodes, in the order that the rule takes them."""
    plan: NearPairs | Bool[Array, "tile tile"]
    """Its part of the plan."""
    pairs: Int[Array, "2 pairs"]
    """The two faces of each block that it gives."""


class _Chunks:
    """Cuts a plan into chunks. Far pairs go by square tiles of the table of all pairs, above its diagonal."""

    def __init__(self, mesh: Mesh, scheme: Scheme, plan: Plan, traced: bool) -> None:
        xp = jnp if traced else np
        self._faces, self._far = xp.asarray(pad(mesh.faces, len(plan.far))), xp.asarray(plan.far)
        self._side = scheme.tile
        tiles_per_side = -(-len(mesh.faces) // scheme.tile)
        self.tile_starts = scheme.tile * np.stack(np.triu_indices(tiles_per_side), axis=1)
        self.near_pairs = [(_NEAR[kind], pairs) for kind, pairs in plan.near().items() if pairs is not None]

    def tile(self, starts: Int[Array, " 2"]) -> _Chunk:
        first, second = both = starts[:, None] + np.arange(self._side)
        pairs = starts[:, None] + np.indices((self._side, self._side)).reshape(2, -1)
        return _Chunk(both, self._faces[both], self._far[first[:, None], second], pairs)

    def near(self, pairs: NearPairs) -> _Chunk:
        return _Chunk(pairs.faces.T, self._faces[pairs.faces], pairs, pairs.faces.T)


@dataclass(frozen=True)
class _Sum(Generic[_Total]):
    """A sum over chunks: `total = add(total, chunk, part(rule, chunk))`."""

    part: Callable[[_Rule, _Chunk], Array]
    add: Callable[[_Total, _Chunk, Array], _Total]
    zero: _Total


def dof_count(mesh: Mesh, order: int) -> int:
    """The padded size of every matrix on this mesh."""
    return padded_size(basis_of(mesh, order).to_dofs.shape[0])


def _sum_by_scan(chunks: _Chunks, terms: _Sum[_Total]) -> _Total:
    """The sum under a JAX transformation. Reverse mode computes each part again, and keeps none in memory."""

    @jax.checkpoint
    def far_part(starts: Array) -> Array:
        return terms.part(_FAR, chunks.tile(starts))

    def far_step(total: _Total, starts: Array) -> tuple[_Total, None]:
        return terms.add(total, chunks.tile(starts), far_part(starts)), None

    def near_step(rule: _Rule, total: _Total, pairs: NearPairs) -> tuple[_Total, None]:
        @jax.checkpoint
        def near_part(pairs: NearPairs) -> Array:
            """A traced plan has spare chunks, which give zeros at no cost."""
            work = partial(terms.part, rule, chunks.near(pairs))
            return jax.lax.cond(pairs.used[0], work, partial(jnp.zeros_like, jax.eval_shape(work)))

        return terms.add(total, chunks.near(pairs), near_part(pairs)), None

    total, _ = jax.lax.scan(far_step, terms.zero, chunks.tile_starts)
    for rule, pairs in chunks.near_pairs:
        total, _ = jax.lax.scan(partial(near_step, rule), total, pairs)
    return total


def _sum_in_threads(chunks: _Chunks, terms: _Sum[_Total], task: str) -> _Total:
    """The sum on concrete arrays. XLA cannot spread one small program over the cores, so several run at once."""

    def run(job: tuple[_Rule, Any]) -> tuple[_Chunk, Array]:
        rule, source = job
        chunk = chunks.tile(source) if rule is _FAR else chunks.near(source)
        return chunk, terms.part(rule, chunk)

    jobs_by_rule = [
        [(rule, jax.tree.map(itemgetter(i), pairs)) for i in range(len(pairs.faces))]
        for rule, pairs in chunks.near_pairs
    ]
    jobs_by_rule.append([(_FAR, starts) for starts in chunks.tile_starts if np.any(chunks.tile(starts).plan)])

    # One job of each rule goes first, so that the rules are compiled side by side.
    firsts = [job for jobs in jobs_by_rule for job in jobs[:1]]
    queue = firsts + [job for jobs in jobs_by_rule for job in jobs[1:]]
    total = terms.zero
    for done, (chunk, part) in enumerate(in_threads(run, queue)):
        progress.report(task, done / len(queue))
        total = jax.block_until_ready(terms.add(total, chunk, part))
    return total


def _dofs_and_signs(mesh: Mesh, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the local functions, for a padded number of faces."""
    basis, count = basis_of(mesh, order), padded_size(len(mesh.faces))
    return pad(np.maximum(basis.dofs, 0).astype(np.int32), count), pad(basis.signs, count)


def packed_sums(mesh: Mesh, scheme: Scheme, nodes: Nodes, k: Real, size: int = 0) -> list[packed.Packed]:
    """The matrices of Table II between dofs, of at least a `size`: one packed array, or two if J and M are coupled."""
    traced = is_traced(nodes, k)
    chunks = _Chunks(mesh, scheme, plan_for(mesh, scheme.order, nodes), traced)
    xp = jnp if traced else np
    nodes, (dofs, signs) = xp.asarray(nodes), map(xp.asarray, _dofs_and_signs(mesh, scheme.order))

    def blocks_of(rule: _Rule, chunk: _Chunk) -> Blocks:
        return rule.blocks(scheme, nodes[chunk.node_numbers], k, chunk.plan)

    def add(sums: list[packed.Packed], chunk: _Chunk, blocks: Blocks) -> list[packed.Packed]:
        return packed.with_blocks(sums, blocks, dofs.take(chunk.pairs, axis=0), signs.take(chunk.pairs, axis=0))

    zeros = [xp.zeros(shape) for shape in packed.shapes(max(size, dof_count(mesh, scheme.order)), scheme.coupled)]
    terms = _Sum(blocks_of, add, zeros)
    return _sum_by_scan(chunks, terms) if traced else _sum_in_threads(chunks, terms, "Assembling")


def charge_potentials(mesh: Mesh, scheme: Scheme) -> np.ndarray:
    """The static ∫∫ ρ ρ' / 4πR between the charges that make up the `divergence` of the functions, face by face."""
    k = np.float64(_STATIC / np.ptp(mesh.nodes[mesh.faces], axis=(0, 1)).max())
    chunks, count = _Chunks(mesh, scheme, plan_for(mesh, scheme.order, mesh.nodes), False), len(mesh.faces)
    inverse = np.linalg.pinv(divergence(scheme.order))
    to_charges, width = k * np.kron(inverse, inverse).T, len(inverse)

    def blocks_of(rule: _Rule, chunk: _Chunk) -> Array:
        blocks = np.asarray(rule.blocks(scheme, mesh.nodes[chunk.node_numbers], k, chunk.plan))
        return blocks[..., names(False).index("phi_over_k")].reshape(len(blocks), -1) @ to_charges

    def add(total: np.ndarray, chunk: _Chunk, blocks: Array) -> np.ndarray:
        first, second = np.minimum(chunk.pairs, count - 1).astype(int)  # The blocks of padding are zero.
        np.add.at(total, ((first * count + second)[:, None] * width**2 + np.arange(width**2)).ravel(), blocks.ravel())
        return total

    by_pair = _sum_in_threads(chunks, _Sum(blocks_of, add, np.zeros((count * width) ** 2)), "Polarising the substrate")
    half = by_pair.reshape(count, count, width, width).swapaxes(1, 2).reshape(count * width, -1)
    return np.asarray(half + half.T)


def collect(
    total: Float[Array, "rows width"], numbers: Int[Array, "*parts"], part: Float[Array, "*parts width"]
) -> Float[Array, "rows width"]:
    """Add rows to the total at their numbers."""
    if is_traced(total, numbers, part):
        return jnp.asarray(total).at[numbers].add(part)
    total = np.asarray(total)
    np.add.at(total, numbers, np.asarray(part))
    return total


def form_gradient(mesh: Mesh, scheme: Scheme, nodes: Nodes, k: Real, u: _Vectors, v: _Vectors) -> Nodes:
    """The gradient in the nodes of Σ u[:, i, j]ᵀ (matrix i) v[:, i, j], without forming any matrix.

    The matrices are in the order of `blocks.names`.
    """
    traced = is_traced(nodes, k, u)
    chunks = _Chunks(mesh, scheme, plan_for(mesh, scheme.order, nodes, differentiable=True), traced)
    xp = jnp if traced else np
    nodes, (dofs, signs) = xp.asarray(nodes), _dofs_and_signs(mesh, scheme.order)

    def on_faces(*vectors: _Vectors) -> Float[Array, "faces functions matrices _"]:
        return xp.concatenate([xp.asarray(part) for part in vectors], axis=-1)[dofs] * signs[..., None, None]

    # Each block B stands for its transpose too, so it adds uᵀBv + vᵀBu.
    left, right = on_faces(u, v), on_faces(v, u)

    def gradient_of(rule: _Rule, chunk: _Chunk) -> Array:
        first, second = chunk.faces
        return rule.gradient(scheme, nodes[chunk.node_numbers], k, chunk.plan, left[first], right[second])

    def add(total: Nodes, chunk: _Chunk, part: Array) -> Nodes:
        return collect(total, chunk.node_numbers, part)

    terms = _Sum[Nodes](gradient_of, add, np.zeros(nodes.shape))
    return _sum_by_scan(chunks, terms) if traced else _sum_in_threads(chunks, terms, "Differentiating")
