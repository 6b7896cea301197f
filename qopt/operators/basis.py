"""Divergence-conforming basis functions of first order (RWG) and second order, on any triangle mesh.

On the reference triangle, w_m = (u, v) - (the corner facing side m) has unit flux through side m. Every
function is a combination of the products of the w_m with 1 (order 1) or with the barycentric coordinates
(order 2). The Piola map carries it to a face, so that f dS = tangents · w du dv and div f dS = div w du dv.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from jaxtyping import Float
from scipy import sparse

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.runtime.arrays import Array, Nodes
from qopt.runtime.tracing import fused, namespace

FACING = element.CORNERS[[2, 0, 1]]
"""The corner that faces each side."""

BARYCENTRIC_GRADIENTS = np.array([[-1.0, -1.0], [1.0, 0.0], [0.0, 1.0]])


@cache
def expansion(order: int) -> np.ndarray:
    """(functions, factors, 3): each local function in terms of factor × w_m.

    Order 2 keeps the three w_m, and adds one divergence-free function for each side (the curl of its
    quadratic bubble) and two functions with no flux through any side.
    """
    if order == 1:
        return np.eye(3)[:, None, :]
    table = np.zeros((8, 3, 3))
    curl = np.roll(np.eye(3), -1, axis=1) - np.eye(3)  # curl of barycentric i: out by side i - 1, in by side i
    for side in range(3):
        table[side, :, side] = 1
        table[3 + side, side], table[3 + side, (side + 1) % 3] = curl[(side + 1) % 3], curl[side]
    table[6, 2, 0] = table[7, 0, 1] = 1
    return table


@cache
def divergence(order: int) -> np.ndarray:
    """(functions, factors): the divergence of each local function in terms of the factors."""
    if order == 1:
        return np.full((3, 1), 2.0)
    table = expansion(order)
    slopes = np.einsum("ia,cma->imc", BARYCENTRIC_GRADIENTS, element.CORNERS[:, None] - FACING)
    return 2 * table.sum(axis=2) + np.einsum("bim,imc->bc", table, slopes)


def reference_values(order: int, uv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The local functions (..., functions, 2) and their divergences (..., functions) at reference points."""
    factors = np.ones((*uv.shape[:-1], 1)) if order == 1 else element.shape_functions(1, uv)
    values = np.einsum("bim,...i,...ma->...ba", expansion(order), factors, uv[..., None, :] - FACING)
    return values, factors @ divergence(order).T


@cache
def function_polynomials(order: int) -> np.ndarray:
    """(3, functions, monomials): the two components of each reference function, and its divergence."""
    values, divergences = reference_values(order, element.lattice(order))
    return np.stack([values[..., 0].T, values[..., 1].T, divergences.T]) @ element.to_monomials(order).T


@cache
def twist(order: int) -> np.ndarray:
    """∫ f_m · (n × f_n) over a face whose winding points along n. It does not depend on the face."""
    uv, weights = element.triangle_rule(4)
    values, _ = reference_values(order, uv)
    half = np.einsum("p,pm,pn->mn", weights, values[..., 1], values[..., 0])
    return half - half.T


@dataclass(frozen=True, eq=False)
class Basis:
    """The global functions on a mesh.

    Function e carries 1 A across the e-th pair of `mesh.edges.neighbours`, from its first face to its second.
    At order 2 a divergence-free function for each pair follows, then two functions for each face.

    Matrices are first assembled by degree of freedom (dof): one for each local function, except that the two halves
    of a function on an ordinary edge share theirs. At a junction each half has its own, and Kirchhoff's law leaves
    one unknown fewer. Without junctions, dofs and functions are the same.
    """

    order: int
    dofs: np.ndarray
    """(faces, functions) the dof of each local function; -1 on a rim."""
    signs: np.ndarray
    """(faces, functions) the sign with which it enters its dof."""
    to_dofs: sparse.csr_array
    """(dofs, unknowns) the global functions in terms of the dofs."""

    @property
    def size(self) -> int:
        return int(self.to_dofs.shape[1])

    def local(self, coefficients: np.ndarray) -> np.ndarray:
        """(faces, functions) the coefficients of the local functions."""
        return np.asarray((self.to_dofs @ coefficients)[self.dofs] * self.signs)

    @cached_property
    def from_dofs(self) -> sparse.csr_array:
        """(local functions of all faces, dofs)"""
        entries = self.signs.ravel(), (np.arange(self.dofs.size), np.maximum(self.dofs, 0).ravel())
        return sparse.csr_array(entries, shape=(self.dofs.size, self.to_dofs.shape[0]))

    def in_dofs(self, local: sparse.sparray) -> sparse.csr_array:
        """Columns of local coefficients, whose currents are continuous, in terms of the dofs."""
        return sparse.csr_array(sparse.diags_array(1 / abs(self.from_dofs).sum(axis=0)) @ self.from_dofs.T @ local)

    def in_plain(self, local: sparse.sparray) -> sparse.csr_array:
        """The same in terms of the global functions. Even at a junction, each has a dof that no other uses."""
        own = sparse.diags_array(1.0 * (abs(self.to_dofs).sum(axis=1) == 1)) @ self.to_dofs
        return sparse.csr_array(own.T @ self.in_dofs(local))

    def summed(self, blocks: np.ndarray) -> sparse.csr_array:
        """The matrix between dofs whose only element matrices are these, of each face with itself."""
        dofs, size = np.maximum(self.dofs, 0), self.to_dofs.shape[0]
        rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
        values = blocks * self.signs[:, :, None] * self.signs[:, None, :]
        return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))


def count_unknowns(mesh: Mesh, order: int) -> int:
    pairs = int((mesh.edges.valence - 1).sum())
    return pairs if order == 1 else 2 * (pairs + len(mesh.faces))


@lru_cache(maxsize=32)
def basis_of(mesh: Mesh, order: int) -> Basis:
    edges, count = mesh.edges, len(mesh.faces)
    first, second = edges.neighbours.T
    valence, forward = edges.valence[edges.of_face].ravel(), edges.forward.ravel()
    ordinary = valence[first] == 2
    owner = np.arange(3 * count)
    owner[second[ordinary]] = first[ordinary]
    keys = edges.of_face.ravel() * (3 * count) + owner  # in the order of the edges, like the functions
    dofs = np.full(3 * count, -1)
    dofs[valence > 1] = np.unique(keys[valence > 1], return_inverse=True)[1]
    width, pairs = dofs.max() + 1, np.arange(len(first))

    all_dofs, all_signs, blocks = [], [], []
    for level, sign in enumerate([-np.ones(len(first)), np.where(forward[first] == forward[second], -1.0, 1.0)]):
        if level == order:
            break
        signs = (valence > 1).astype(float)
        signs[second[ordinary]] = sign[ordinary]
        rows, columns = np.r_[dofs[first], dofs[second[~ordinary]]], np.r_[pairs, pairs[~ordinary]]
        values = np.r_[np.ones(len(first)), sign[~ordinary]]
        blocks.append(sparse.csr_array((values, (rows, columns)), shape=(width, len(first))))
        all_dofs.append(np.where(dofs < 0, -1, dofs + level * width).reshape(count, 3))
        all_signs.append(signs.reshape(count, 3))
    if order == 2:
        blocks.append(sparse.eye_array(2 * count))
        all_dofs.append(2 * width + np.arange(2 * count).reshape(count, 2))
        all_signs.append(np.ones((count, 2)))
    return Basis(order, np.hstack(all_dofs), np.hstack(all_signs), sparse.block_diag(blocks, format="csr"))


def sample(mesh: Mesh, order: int, coefficients: np.ndarray, uv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A current (faces, points, 3) and its divergence (faces, points), each times the area Jacobian."""
    local = basis_of(mesh, order).local(coefficients)
    values, divergences = reference_values(order, uv)
    components = np.einsum("tb,pba->tpa", local, values)
    return np.einsum("tpa,tpac->tpc", components, mesh.tangents(uv)), local @ divergences.T


def gram_blocks(mesh: Mesh, order: int, nodes: Nodes) -> Float[Array, "faces functions functions"]:
    """∫ f_m · f_n between the local functions of each face, on nodes that may be traced."""
    return _gram_blocks(mesh.degree, order, nodes[mesh.faces])


@fused(0, 1)
def _gram_blocks(degree: int, order: int, control: Array) -> Float[Array, "faces functions functions"]:
    xp, (uv, weights) = namespace(control), element.triangle_rule(6)
    tangents = element.shape_gradients(degree, uv) @ control[:, None]
    jacobian = xp.linalg.norm(xp.cross(tangents[:, :, 0], tangents[:, :, 1]), axis=-1)
    functions = reference_values(order, uv)[0] @ tangents
    return xp.asarray(xp.einsum("tp,tpmc,tpnc->tmn", weights / jacobian, functions, functions))


def gram(mesh: Mesh, order: int) -> sparse.csr_array:
    """∫ f_m · f_n between the plain functions."""
    basis = basis_of(mesh, order)
    summed = basis.summed(np.asarray(gram_blocks(mesh, order, mesh.nodes)))
    return sparse.csr_array(basis.to_dofs.T @ summed @ basis.to_dofs)
