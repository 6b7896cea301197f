"""The matrices of a bound, in the loop-tree basis, where they stay accurate at any small ka."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from qopt import progress
from qopt.arrays import Array, Block, Mask, Matrix, Nodes, Radiation, Real
from qopt.energy import dense
from qopt.energy.table_one import MatrixName
from qopt.errors import MeshError
from qopt.geometry.mesh import Mesh
from qopt.operators import packed, waves
from qopt.operators.assembly import packed_sums, slot_count
from qopt.operators.basis import basis_of
from qopt.operators.change import Change, Sparse, changed, twist_matrix
from qopt.operators.kernels import Scheme
from qopt.operators.loops import LoopTree, loop_tree
from qopt.programs import QUICKLY, program
from qopt.threads import in_threads
from qopt.tracing import is_traced, namespace, pad

if TYPE_CHECKING:
    from qopt.materials.reduction import Reduction

_MOST_SIDE_BY_SIDE = 4096

PASSIVE = "qopt:passive"
"""The region of a mesh, if it has one, whose currents are induced and not free."""


DRIVEN_BORDER = "qopt:driven border"
"""If a mesh has a region of this name, the electric currents across the border of its passive faces are free.

Otherwise they are induced too, which makes the row of faces inside the border act as passive metal.
"""

FREE_M = "qopt:free M"
"""If a mesh has a region of this name, the free current is M, which stays off the passive faces."""


class System(NamedTuple):
    """The matrices of Table II, in units of η0. Rows and columns beyond the unknowns are padding."""

    xe: Matrix
    xm: Matrix
    s: Radiation
    free: Mask
    """The coefficients that are optimised."""
    passive: Mask | None = None
    """Those that touch passive metal, if there is any."""
    w: Matrix | None = None
    """N/2 - Re K, if J is coupled to M by eq. 17."""
    kc: Matrix | None = None
    long_loops: Int[Array, " loops"] | None = None
    """The numbers of the loops round handles, if coupled."""
    loading: "Reduction | None" = None
    """With bodies of material: their energies and waves. The matrices above then only precondition and seed."""

    @property
    def coupled(self) -> bool:
        return self.w is not None

    @property
    def used(self) -> Mask:
        """The coefficients that are no padding."""
        return self.free if self.passive is None else self.free + self.passive

    def times(self, name: MatrixName, block: Block) -> Block:
        """One of the real matrices times a block. R = SᵀS and Ki = -SᵀŜ are never formed."""
        if name not in ("r", "ki"):
            return dense.times(getattr(self, name), block)
        s = namespace(self.s).asarray(self.s)
        radiated = dense.thin_times(s, block)
        return dense.thin_times(s.T, radiated if name == "r" else -waves.swapped(radiated))


@dataclass(frozen=True, eq=False)
class Layout:
    """What a mesh's topology fixes of its system."""

    split: LoopTree
    functions: sparse.csr_array
    """The loop-tree functions in terms of slots."""
    change: Change
    """The same, for JAX."""
    twist: Sparse
    """N between the loop-tree functions."""
    loop: np.ndarray
    tree: np.ndarray
    passive: np.ndarray


@lru_cache(maxsize=8)
def layout_of(mesh: Mesh, order: int) -> Layout:
    passive_faces = mesh.regions.get(PASSIVE, np.zeros(len(mesh.faces), bool))
    on_metal = passive_faces[mesh.edges.neighbours // 3].sum(axis=1)
    if FREE_M in mesh.regions:
        # M across an edge is E along it, which is zero wherever metal touches that edge.
        edge = mesh.edges.of_face.ravel()[mesh.edges.neighbours[:, 0]]
        split = loop_tree(mesh, order, ~np.isin(edge, mesh.edges.of_face[passive_faces]), ~passive_faces)
        passive = ~split.apart
    else:
        split = loop_tree(mesh, order, on_metal > (DRIVEN_BORDER in mesh.regions), passive_faces)
        passive = split.apart
    size, functions = slot_count(mesh, order), basis_of(mesh, order).to_slots @ split.functions
    masks = (pad(mask.astype(float), size) for mask in (split.loop, ~split.loop, passive))
    twist = Sparse.of(functions.T @ twist_matrix(mesh, order) @ functions, 16 * size)
    return Layout(split, functions, Change.of(functions, size), twist, *masks)


def require_free_currents(mesh: Mesh, order: int) -> None:
    layout = layout_of(mesh, order)
    if not (layout.loop + layout.tree - layout.passive).any():
        raise MeshError(
            "The antenna region is too small for a current to flow inside it on this mesh. Refine or widen it."
        )


@program(donate_argnums=0, compiler_options=QUICKLY)
def _with_charge(matrix: Matrix, charge: Matrix, tree: Mask) -> Matrix:
    """Add the charge term, which is exactly zero on loops."""
    return matrix + charge * tree[:, None] * tree


@program(donate_argnums=0)
def _linked(k_static: Matrix, k_dynamic: Matrix, half_n: Sparse, loop: Mask) -> Matrix:
    """W = N/2 - Re K. Between two loops its static part is their linking number, so rounding makes it exact.

    Eq. 17 would otherwise magnify the quadrature error of those entries by 1/(ka)².
    """
    minus_static = jnp.asarray(k_static).at[half_n.rows, half_n.columns].subtract(half_n.values, **packed.UNCHECKED)
    return -jnp.where(loop[:, None] * loop > 0, jnp.round(minus_static), minus_static) - k_dynamic


def in_loop_tree(layout: Layout, radiated: Float[Array, "unknowns _rows"]) -> Radiation:
    """S from the result of `waves.radiation`. It is small, so known values are spared a program for each size."""
    transverse = radiated[:, : 2 * (radiated.shape[1] // 3)]
    if is_traced(radiated):
        return layout.change.rows(transverse).T
    changed_rows = layout.functions.T @ np.asarray(transverse)[: layout.functions.shape[0]]
    return jax.device_put(np.ascontiguousarray(pad(changed_rows, len(radiated)).T))


def radiation_of(mesh: Mesh, order: int, l_max: int, nodes: Nodes, k: Real) -> Radiation:
    """S in the loop-tree basis."""
    return in_loop_tree(layout_of(mesh, order), waves.radiation(mesh, order, l_max, nodes, k))


def system_from(layout: Layout, groups: list[Array], s: Radiation, handedness: Real) -> System:
    """From the arrays of `assembly.packed_sums`, which are given up as they are used: memory peaks here."""
    used = layout.loop + layout.tree

    def matrix(padding: float = 0.0, **weights: float) -> Matrix:
        """Named matrices in the loop-tree basis, with a diagonal that keeps the padding regular."""
        combined = packed.combination(groups, **weights)
        return jax.block_until_ready(changed(layout.change, *combined, padding * (1 - used)))

    def matrices(*recipes: dict[str, Any]) -> Iterator[Matrix]:
        """One after another, or side by side where a matrix more is no burden on memory."""
        side_by_side = len(used) <= _MOST_SIDE_BY_SIDE and not is_traced(groups)
        return (in_threads if side_by_side else map)(lambda recipe: matrix(**recipe), recipes)

    w = kc = long_loops = None
    if len(groups) == 2:
        half_n = layout.twist._replace(values=handedness / 2 * layout.twist.values)
        made = matrices({"k_static": 1}, {"k_dynamic": 1}, {"kc": 1})
        w = jax.block_until_ready(_linked(next(made), next(made), half_n, layout.loop))
        (kc,), long_loops = made, layout.split.long
        groups.pop()

    # Xe = C + Re Φ / k   and   Xm = k Re A + C
    made = matrices({"c": 1, "padding": 1}, {"phi_over_k": 1}, {"k_a": 1, "c": 1, "padding": 2})
    xe = jax.block_until_ready(_with_charge(next(made), next(made), layout.tree))
    (xm,) = made
    groups.pop()
    passive = layout.passive if layout.passive.any() else None
    return System(xe, xm, s, used - layout.passive, passive, w, kc, long_loops)


def prepare_system_from(layout: Layout, coupled: bool) -> None:
    """Load or compile the programs of `system_from` for this layout."""
    size = len(layout.loop)
    group, matrix = (jax.ShapeDtypeStruct(shape, float) for shape in (packed.shapes(size, False)[0], (size, size)))
    changed.prepare(layout.change, group, np.zeros(3), layout.loop)
    _with_charge.prepare(matrix, matrix, layout.tree)
    if coupled:
        _linked.prepare(matrix, matrix, layout.twist, layout.loop)


def build_system(mesh: Mesh, scheme: Scheme, l_max: int, nodes: Nodes, k: Real, handedness: Real = 1.0) -> System:
    """Assemble on nodes that are centred on the enclosing sphere, with waves up to the degree l_max."""
    groups = packed_sums(mesh, scheme, nodes, k)
    progress.report("Changing the basis")

    s = radiation_of(mesh, scheme.order, l_max, nodes, k)
    return system_from(layout_of(mesh, scheme.order), groups, s, handedness)


def by_duality(system: System) -> System:
    """The system in which M takes the place of J. Only the radiation changes: TM and TE waves trade places.

    Its first current is then j m, its second is -j I, and its W^e and W^m are the true W^m and W^e.
    """
    return system._replace(s=waves.swapped(system.s))
