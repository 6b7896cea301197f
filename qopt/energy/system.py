"""The matrices of a bound, in the loop-tree basis, where they stay accurate at any small ka."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt import progress
from qopt.geometry.mesh import Mesh
from qopt.operators import waves
from qopt.operators.assembly import half_sums, slot_count
from qopt.operators.basis import basis_of
from qopt.operators.change import Change, Sparse, congruent, plus, symmetrised, twist_matrix
from qopt.operators.kernels import Scheme
from qopt.operators.loops import LoopTree, loop_tree
from qopt.tracing import Array, pad

PASSIVE = "qopt:passive"
"""The region of a mesh, if it has one, whose currents are induced and not free."""


class System(NamedTuple):
    """Impedances are in units of η0. Rows and columns beyond the unknowns are padding."""

    xe: Array
    xm: Array
    s: Array
    """The radiation matrix of `waves`."""
    free: Array
    """1 for the coefficients that are optimised, else 0."""
    passive: Array | None = None
    """1 for the coefficients that follow from them on passive metal."""
    w: Array | None = None
    """N/2 - Re K, if J is coupled to M by eq. 17."""
    kc: Array | None = None
    long: Array | None = None
    """The numbers of the loops round handles, if coupled."""

    @property
    def used(self) -> Array:
        """1 for the coefficients that are free or passive, and 0 for padding."""
        return self.free if self.passive is None else self.free + self.passive


@dataclass(frozen=True, eq=False)
class Layout:
    """What a mesh's topology fixes of its system."""

    split: LoopTree
    change: Change
    """The loop-tree functions in terms of slots."""
    twist: Sparse
    loop: np.ndarray
    tree: np.ndarray
    passive: np.ndarray


@lru_cache(maxsize=8)
def layout_of(mesh: Mesh, order: int) -> Layout:
    split, size = loop_tree(mesh, order, mesh.regions.get(PASSIVE)), slot_count(mesh, order)
    change = Change.of(basis_of(mesh, order).to_slots @ split.functions, size)
    masks = (pad(mask.astype(float), size) for mask in (split.loop, ~split.loop, split.passive))
    return Layout(split, change, Sparse.of(twist_matrix(mesh, order), 8 * size), *masks)


@partial(jax.jit, donate_argnums=0)
def _with_charge(matrix: Array, charge: Array, tree: Array) -> Array:
    """Add the charge term, which is exactly zero on loops."""
    return matrix + charge * tree[:, None] * tree


@partial(jax.jit, donate_argnums=0)
def _regular(matrix: Array, padding: Array) -> Array:
    """Add a diagonal that keeps the padding regular."""
    return matrix + jnp.diag(padding)


@partial(jax.jit, donate_argnums=0)
def _linked(static: Array, dynamic: Array, loop: Array) -> Array:
    """N/2 - Re K. Between two loops its static part is their linking number, so rounding makes it exact.

    Eq. 17 would otherwise magnify the quadrature error of those entries by 1/(ka)².
    """
    return jnp.where(loop[:, None] * loop > 0, jnp.round(static), static) - dynamic


@jax.jit
def in_loop_tree(change: Change, radiated: Array) -> Array:
    """S from the result of `waves.radiation`."""
    return change.rows(radiated[:, : 2 * (radiated.shape[1] // 3)]).T


def radiation_of(mesh: Mesh, order: int, degree: int, nodes: Array, k: Array) -> Array:
    """S in the loop-tree basis."""
    return in_loop_tree(layout_of(mesh, order).change, waves.radiation(mesh, order, degree, nodes, k))


@jax.jit
def _changed(change: Change, twist: Sparse, half: Array, weights: Array, factor: Array) -> Array:
    """A combination of one group's matrices, plus a multiple of N, in the loop-tree basis.

    As one program it touches half as much fresh memory. N is antisymmetric, and `congruent` transposes.
    """
    return congruent(change, plus(symmetrised(half, weights), twist, -factor))


def system_from(layout: Layout, halves: list[Array], s: Array, handedness: Array) -> System:
    """From the groups of `assembly.half_sums`, which are given up as they are used: memory peaks here."""

    def changed(*weights: float, twist: Array = 0.0) -> Array:
        factor = jnp.asarray(twist, float)
        return jax.block_until_ready(
            _changed(layout.change, layout.twist, halves[-1], np.array(weights, float), factor)
        )

    used = layout.loop + layout.tree
    coupling = {}
    if len(halves) == 2:
        w = _linked(changed(-1, 0, 0, twist=handedness / 2), changed(0, 1, 0), layout.loop)
        coupling = {"w": w, "kc": changed(0, 0, 1), "long": layout.split.long}
        halves.pop()
    xe = _regular(_with_charge(changed(0, 0, 1), changed(0, 1, 0), layout.tree), 1 - used)
    xm = _regular(changed(1, 0, 1), 2 * (1 - used))
    passive = layout.passive if layout.passive.any() else None
    return System(xe, xm, s, used - layout.passive, passive, **coupling)


def build_system(mesh: Mesh, scheme: Scheme, degree: int, nodes: Array, k: Array, handedness: Array = 1.0) -> System:
    """Assemble on nodes that are centred on the enclosing sphere, with waves up to a degree."""
    halves = half_sums(mesh, scheme, nodes, k)
    progress.report("Changing the basis")

    s = radiation_of(mesh, scheme.order, degree, nodes, k)
    return system_from(layout_of(mesh, scheme.order), halves, s, handedness)


def dual(system: System) -> System:
    """The system of a magnetic current alone, from that of an electric one. Its unknown is jM."""
    return system._replace(xe=system.xm, xm=system.xe, s=waves.swapped(system.s))
