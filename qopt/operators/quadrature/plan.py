"""The quadrature plan: which rule integrates which pair of faces.

A plan is a discrete choice, made in NumPy. Nodes close to a mesh's own reuse its plan, so that results are
smooth in the nodes. Nodes that have moved farther get a plan of their own, also under `jit`.
"""

from functools import lru_cache, partial
from typing import Any, Literal, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Bool

from qopt.errors import MeshError
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.validity import require_apart, require_sound
from qopt.messages import progress
from qopt.operators.quadrature import regions
from qopt.operators.quadrature.cells import Cells, subdivide
from qopt.operators.quadrature.flat import PATCHES_PER_CHUNK, Flat
from qopt.operators.quadrature.pairs import far_pairs, near_pieces
from qopt.operators.quadrature.patches import FlatPairs, Patches, flat_plan, keeps_digits
from qopt.runtime.arrays import Array, Nodes
from qopt.runtime.threads import in_threads
from qopt.runtime.tracing import is_traced, known, on_host, pad, padded_size

PAIRS_PER_CHUNK = 1024
_PAIRS_PER_THREAD = 6000
_KEPT = 5
"""Plans that are kept, so that each medium of a board in a housing finds its own at the next frequency."""

NearKind = Literal["flat", "apart", "touching"]
NearPairs: TypeAlias = Flat | Cells


class Plan(NamedTuple):
    """The near pairs come in chunks, along the first axis of every array. A kind without any is None."""

    far: Bool[Array, "faces faces"]
    """Which pairs are far, padded."""
    flat: Flat | None
    apart: Cells | None
    touching: Cells | None

    def near(self) -> dict[NearKind, NearPairs | None]:
        return {"flat": self.flat, "apart": self.apart, "touching": self.touching}


def _chunked_cells(cells: Cells, chosen: np.ndarray) -> Cells | None:
    chunks = -(-chosen.sum() // PAIRS_PER_CHUNK)
    padded = (pad(array[chosen], chunks * PAIRS_PER_CHUNK) for array in cells)
    return Cells(*(array.reshape(chunks, PAIRS_PER_CHUNK, *array.shape[1:]) for array in padded)) if chunks else None


def _flat_plan_in_threads(mesh: Mesh, faces: np.ndarray) -> tuple[FlatPairs, Patches]:
    parts = np.array_split(faces, -(-len(faces) // _PAIRS_PER_THREAD))
    pairs, patches = zip(*in_threads(partial(flat_plan, mesh), parts), strict=True)
    firsts = np.cumsum([0, *(len(part.faces) for part in pairs[:-1])]).tolist()
    renumbered = (part._replace(pair=part.pair + first) for part, first in zip(patches, firsts, strict=True))
    return _joined(*pairs), _joined(*renumbered)


def _joined(*parts: Any) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def _chunked_flat(pairs: FlatPairs, patches: Patches) -> Flat:
    """Chunks that are full of either pairs or patches. Padding repeats a real row, with no weight."""
    starts, bounds = np.searchsorted(patches.pair, np.arange(len(pairs.faces) + 1)), [0]
    while bounds[-1] < len(patches.pair):
        beyond = min(patches.pair[bounds[-1]] + PAIRS_PER_CHUNK, len(pairs.faces))
        bounds.append(min(bounds[-1] + PATCHES_PER_CHUNK, starts[beyond]))
    begin, end = np.array(bounds[:-1])[:, None], np.array(bounds[1:])[:, None]
    first, last = patches.pair[begin], patches.pair[end - 1]
    of_patches, of_pairs = begin + np.arange(PATCHES_PER_CHUNK), first + np.arange(PAIRS_PER_CHUNK)
    used_patches, used_pairs = of_patches < end, of_pairs <= last
    of_patches, of_pairs = np.minimum(of_patches, end - 1), np.minimum(of_pairs, last)
    patches, pairs = Patches(*(a[of_patches] for a in patches)), FlatPairs(*(a[of_pairs] for a in pairs))
    # A pair whose patches run over from one chunk to the next has its smooth part in the first.
    weight = pairs.weight * (used_pairs & (starts[of_pairs] >= begin))
    return Flat(
        pairs._replace(weight=weight, used=used_pairs),
        patches._replace(pair=patches.pair - first, measure=patches.measure * used_patches),
    )


def _flat_faces(mesh: Mesh) -> np.ndarray:
    """Mask of the faces whose nodes all lie where those of a flat face with the same corners would."""
    control = mesh.nodes[mesh.faces] - mesh.nodes[mesh.corners[:, :1]]
    straight = element.shape_functions(1, element.lattice(mesh.degree)) @ control[:, :3]
    heights = 2 * mesh.areas / mesh.longest_sides
    return np.asarray(np.abs(control - straight).max(axis=(1, 2)) < 1e-9 * heights)


@lru_cache(maxsize=_KEPT)
def _far_and_near(mesh: Mesh, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The mask of the far pairs, and a list (n, 2) of the others."""
    far = far_pairs(mesh, order)
    return far, np.argwhere(np.triu(~far))


def _own_plan(mesh: Mesh, order: int, flat_faces: np.ndarray, differentiable: bool) -> Plan:
    near = _far_and_near(mesh, order)[1]
    is_flat = flat_faces[near].all(axis=1)
    is_flat[is_flat] = keeps_digits(mesh, near[is_flat], differentiable)
    return _planned(mesh, order, is_flat.tobytes())


@lru_cache(maxsize=_KEPT)
def _planned(mesh: Mesh, order: int, closed_forms: bytes) -> Plan:
    """The plan in which the closed forms serve a mask of the near pairs."""
    progress.report("Planning the quadrature")
    (far, near), is_flat = _far_and_near(mesh, order), np.frombuffer(closed_forms, bool)
    flat = _chunked_flat(*_flat_plan_in_threads(mesh, near[is_flat])) if is_flat.any() else None
    apart = touching = None
    if not is_flat.all():
        cells = subdivide(mesh, near_pieces(mesh, near[~is_flat]))
        is_apart = regions.KIND[cells.region] == regions.APART
        apart, touching = _chunked_cells(cells, is_apart), _chunked_cells(cells, ~is_apart)
    return Plan(np.pad(far, (0, padded_size(len(far)) - len(far))), flat, apart, touching)


def _is_close(mesh: Mesh, nodes: np.ndarray) -> bool:
    """Whether the nodes are the mesh's own, moved and scaled as a whole, to a fraction of each face's height."""
    old, new = (x[mesh.faces].reshape(-1, 3) - x[mesh.faces].mean(axis=(0, 1)) for x in (mesh.nodes, nodes))
    left, stretch, right = np.linalg.svd(new.T @ old)
    rest = (new @ (left @ right) * ((old**2).sum() / stretch.sum()) - old).reshape(*mesh.faces.shape, 3)
    heights = 2 * mesh.areas / mesh.longest_sides
    strain = np.abs(rest - rest[:, :1]).max(axis=(1, 2)) / heights
    return bool(strain.max() < 0.1 and np.abs(rest).max() < 2e-3 * np.abs(old).max())


@lru_cache(maxsize=_KEPT)
def _moved(mesh: Mesh, nodes: bytes) -> Mesh:
    moved = Mesh(np.frombuffer(nodes).reshape(-1, 3), mesh.faces)
    require_sound(moved)
    if _is_close(mesh, moved.nodes):
        return mesh
    require_apart(moved)
    return moved


def _chunks_in(pairs: NearPairs | None) -> int:
    return 0 if pairs is None else len(pairs.faces)


def _room_for(own: Plan) -> Plan:
    """The shapes of a traced plan, which are fixed before the nodes are known. So it has many spare chunks."""

    def room(like: NearPairs | None, present: NearPairs | None) -> Any:
        chunks = max(8 * _chunks_in(present), 128)
        return jax.tree.map(lambda array: jax.ShapeDtypeStruct((chunks, *array.shape[1:]), array.dtype), like)

    # Cells of either kind may appear as the nodes move, so both get room if there are any.
    cells = own.touching or own.apart
    far: Any = jax.ShapeDtypeStruct(own.far.shape, bool)
    return Plan(far, flat=room(own.flat, own.flat), apart=room(cells, own.apart), touching=room(cells, own.touching))


def _filled(room: NearPairs | None, pairs: NearPairs | None) -> Any:
    """The pairs, padded with spare chunks to the shapes of their room."""
    if _chunks_in(pairs) > (0 if room is None else room.faces.shape[0]):
        raise MeshError(
            "The nodes have moved so far from the mesh that was compiled for that its quadrature no longer "
            "fits. Build a Surface from nodes like the present ones, or call the function without jit."
        )
    if pairs is None:
        return jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), room)
    return jax.tree.map(lambda like, array: pad(array, like.shape[0]), room, pairs)


def plan_for(mesh: Mesh, order: int, nodes: Nodes, differentiable: bool = False) -> Plan:
    """The plan for the mesh with its nodes at `nodes`.

    The closed forms see only the corners of a face. On a mesh with further nodes they serve the faces that happen to
    be flat, unless a derivative by those nodes may be taken.
    """
    differentiable, nodes = differentiable or is_traced(nodes), known(nodes)
    flat_faces = np.full(len(mesh.faces), mesh.degree == 1)
    if not is_traced(nodes):
        moved = _moved(mesh, np.asarray(nodes, float).tobytes())
        if mesh.degree > 1 and not differentiable:
            flat_faces = _flat_faces(Mesh(np.asarray(nodes, float), mesh.faces))
        return _own_plan(moved, order, flat_faces, differentiable)

    room = _room_for(_own_plan(mesh, order, flat_faces, differentiable))

    def planned_on_host(values: np.ndarray) -> Plan:
        plan = plan_for(mesh, order, values, differentiable=True)
        return Plan(plan.far, **{kind: _filled(room.near()[kind], pairs) for kind, pairs in plan.near().items()})

    return on_host(planned_on_host, room, nodes)
