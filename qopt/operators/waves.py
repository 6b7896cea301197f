"""The radiation matrix S: the spherical waves that each basis function radiates.

Its rows are the TM waves and then the TE waves, by rising l, with the dipoles first as x, y, z. Then
R = SᵀS, and with the two halves swapped into Ŝ, Im K = -SᵀŜ. Currents J and M radiate the waves S J + j Ŝ M.
"""

from collections.abc import Iterator
from functools import cache
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Shaped

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.operators.assembly import collect, dof_count
from qopt.operators.basis import basis_of
from qopt.operators.kernels import ONE_THREAD
from qopt.operators.quadrature.far import weighted_functions
from qopt.runtime.arrays import Array, Nodes, Real
from qopt.runtime.programs import program
from qopt.runtime.threads import in_threads
from qopt.runtime.tracing import is_traced, namespace, pad

_FACES_PER_CALL = 64

_FaceNodes: TypeAlias = Float[Array, "faces face_nodes 3"]
_Signs: TypeAlias = Float[Array, "faces functions"]

SMALL_KA = 2.0
"""The largest ka that waves up to l = 6 describe, to 1e-7 of the power."""


def l_max_for(ka: float) -> int:
    return 6 if ka <= SMALL_KA else 12


def swapped(waves: Shaped[Array, " waves *columns"]) -> Shaped[Array, " waves *columns"]:
    """Rows with their TM and TE halves exchanged."""
    return namespace(waves).roll(waves, len(waves) // 2, axis=0)


def labels(l_max: int) -> np.ndarray:
    """(waves, 2) the indices l and m of the waves of one kind; m < 0 stands for sin(|m| φ)."""
    return np.array(
        [(n, m) for n in range(1, l_max + 1) for m in [*(s * i for i in range(1, n + 1) for s in (1, -1)), 0]]
    )


def patterns(l_max: int, directions: np.ndarray) -> np.ndarray:
    """(directions, 3, rows) the far-field pattern of each row of S, followed by the radial patterns."""
    from scipy.special import sph_harm_y  # slow to import, and a stored program does not need it

    n, m = np.concatenate([[(0, 0)], labels(l_max)]).T
    theta = np.clip(np.arctan2(np.hypot(*directions[:, :2].T), directions[:, 2]), 1e-9, np.pi - 1e-9)[:, None]
    phi = np.arctan2(directions[:, 1], directions[:, 0])[:, None]
    # Directions come in rings of one θ, so the costly factor is computed once for each ring.
    rings, ring = np.unique(theta[:, 0], return_inverse=True)
    value, slope = sph_harm_y(n, np.abs(m), rings[:, None], 0.0, diff_n=1)
    around = np.exp(1j * np.abs(m) * phi)
    value, slope = value[ring] * around, slope[ring] * around[..., None]
    real = np.where(m == 0, 1, 2**0.5 * (-1.0) ** m) * np.where(m < 0, -1j, 1)
    value, d_theta, d_phi = (
        (part * real).real[:, None] for part in (value, slope[..., 0], slope[..., 1] / np.sin(theta))
    )
    south = np.stack([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)], axis=1)
    east = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], axis=1)
    norm = np.sqrt(n * (n + 1))[1:]
    tm = (south * d_theta + east * d_phi)[..., 1:] / norm * 1j ** (n[1:] - 1)
    te = (east * d_theta - south * d_phi)[..., 1:] / norm * 1j ** n[1:]
    return np.concatenate([tm, te, directions[..., None] * value * 1j ** (n - 1.0)], axis=-1)


def sphere_rule(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Directions and weights that integrate spherical harmonics with l < 2n exactly."""
    z, weights = np.polynomial.legendre.leggauss(n)
    z, phi = (grid.ravel() for grid in np.meshgrid(z, np.arange(2 * n) * np.pi / n, indexing="ij"))
    across = np.sqrt(1 - z**2)
    return np.stack([across * np.cos(phi), across * np.sin(phi), z], axis=1), np.repeat(weights, 2 * n) * np.pi / n


@cache
def survey(l_max: int) -> tuple[np.ndarray, np.ndarray]:
    """Directions 5° apart, and the pattern (directions, 3, rows) of each row of S along them."""
    theta, phi = (
        grid.ravel() for grid in np.meshgrid(np.radians(np.arange(0, 181, 5)), np.radians(np.arange(0, 360, 5)))
    )
    directions = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=1).round(15)
    return directions, patterns(l_max, directions)[..., : transverse_count(l_max)]


@cache
def _projector(l_max: int) -> tuple[np.ndarray, np.ndarray]:
    """Directions on half the sphere, which is enough by parity, and the weights that pick out each wave."""
    directions, weights = sphere_rule(l_max + 2)
    upper = directions[:, 2] > 0
    table = patterns(l_max, directions[upper]).conj() * weights[upper, None, None] / (2 * np.pi)
    return directions[upper], table.swapaxes(0, 1).reshape(3 * upper.sum(), -1)


@program(static_argnums=(0, 1, 2), compiler_options=ONE_THREAD)
def _radiated(
    degree: int, order: int, l_max: int, control: _FaceNodes, k: Real, signs: _Signs
) -> Float[Array, "faces functions rows"]:
    """The waves of each local function: k ∫ f exp(jk d · x) dS, projected from directions d onto the patterns."""
    directions, table = _projector(l_max)
    points, functions = weighted_functions(control, degree, order, element.triangle_rule(8))
    phase = k * jnp.einsum("tcp,dc->tpd", points, directions)
    functions = functions.reshape(len(control), -1, phase.shape[1])
    cosine, sine = ((functions @ wave(phase)).reshape(len(control), -1, len(table)) for wave in (jnp.cos, jnp.sin))
    return k * signs[..., None] * (cosine @ table.real - sine @ table.imag)


def of_elements(
    l_max: int, k: Real, points: Float[Array, "elements points 3"], moments: Float[Array, "elements 3"]
) -> Float[Array, "elements waves"]:
    """Sᵀ of currents whose moments are each spread evenly over a few points."""
    xp, (directions, table) = namespace(k, points), _projector(l_max)
    phase, table = k * points @ directions.T, table[:, : transverse_count(l_max)]
    cosine, sine = (
        (moments[:, :, None] * wave(phase).mean(axis=1)[:, None]).reshape(len(moments), -1) for wave in (xp.cos, xp.sin)
    )
    return k * (cosine @ table.real - sine @ table.imag)


def _batches(mesh: Mesh, order: int) -> Iterator[list[np.ndarray]]:
    """Node numbers, dofs and signs of the faces, a fixed number at a time."""
    basis = basis_of(mesh, order)
    for start in range(0, len(mesh.faces), _FACES_PER_CALL):
        tables = mesh.faces, np.maximum(basis.dofs, 0), basis.signs
        yield [pad(table[start : start + _FACES_PER_CALL], _FACES_PER_CALL) for table in tables]


def radiation(mesh: Mesh, order: int, l_max: int, nodes: Nodes, k: Real) -> Float[Array, "dofs rows"]:
    """Sᵀ about the origin, followed by the radial waves that only Im A and Im Φ hold."""
    total: Array = np.zeros((dof_count(mesh, order), transverse_count(l_max) + (l_max + 1) ** 2))

    def radiated(batch: list[np.ndarray]) -> tuple[np.ndarray, Array]:
        faces, dofs, signs = batch
        return dofs, _radiated(mesh.degree, order, l_max, nodes[faces], k, signs)

    for dofs, part in (map if is_traced(nodes, k) else in_threads)(radiated, _batches(mesh, order)):
        total = collect(total, dofs, part)
    return total


@program(static_argnums=(0, 1, 2), compiler_options=ONE_THREAD)
def _pull_back(
    degree: int,
    order: int,
    l_max: int,
    control: _FaceNodes,
    k: Real,
    signs: _Signs,
    cotangent: Float[Array, "faces functions rows"],
) -> _FaceNodes:
    return jax.grad(
        lambda x: (_radiated(degree, order, l_max, x, k, signs)[..., : cotangent.shape[-1]] * cotangent).sum()
    )(control)


def radiation_gradient(
    mesh: Mesh, order: int, l_max: int, nodes: Nodes, k: Real, cotangent: Float[Array, "dofs rows"]
) -> Nodes:
    """The gradient in the nodes of the sum of Sᵀ times a matrix (dofs, rows)."""
    total: Array = np.zeros(nodes.shape)
    cotangent = cotangent if is_traced(cotangent) else np.asarray(cotangent)
    for faces, dofs, signs in _batches(mesh, order):
        part = _pull_back(mesh.degree, order, l_max, nodes[faces], k, signs, cotangent[dofs])
        total = collect(total, faces, part)
    return total


def transverse_count(l_max: int) -> int:
    """The number of rows of S."""
    return 2 * l_max * (l_max + 2)
