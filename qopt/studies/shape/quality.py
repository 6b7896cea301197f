"""Keeping the faces of a moving mesh in shape."""

import numpy as np

from qopt.errors import MeshError
from qopt.geometry import element
from qopt.geometry.mesh import Mesh

_MOST_DISTORTION = 12.0
"""How much more a face may be stretched one way than the other, from the start."""

_LEAST_SHARE = 0.02
"""To how much of its first share of the area a face may shrink."""

_GUARDED_SHARE = 0.25
"""Free-form steps slide along this floor, well before a face folds or collapses."""


def _spreads(mesh: Mesh, uv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(faces, points) the area Jacobian seen along each face's mean normal, as a share; and those normals."""
    normals = mesh.normals(uv)
    mean = normals.mean(axis=1, keepdims=True)
    mean /= np.linalg.norm(mean, axis=-1, keepdims=True) * mesh.areas.sum()
    return (normals * mean).sum(axis=-1), mean


def guards(start: Mesh, mesh: Mesh, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows and room: a step with rows @ step ≤ room folds and shrinks no face too far, to first order."""
    uv = element.lattice(4) if mesh.degree > 1 else element.CORNERS[:1]
    (before, _), (after, mean) = _spreads(start, uv), _spreads(mesh, uv)
    tangents = mesh.tangents(uv)
    levers = np.stack([np.cross(tangents[:, :, 1], mean), np.cross(mean, tangents[:, :, 0])], axis=2)
    slopes = element.shape_gradients(mesh.degree, uv).swapaxes(1, 2) @ levers / before[..., None, None]
    rows = slopes.reshape(*before.shape, -1) @ jacobian[mesh.faces].reshape(len(before), -1, jacobian.shape[-1])
    return -rows.reshape(before.size, -1), (after / before).ravel() - _GUARDED_SHARE


def require_in_shape(start: Mesh, mesh: Mesh) -> None:
    """Refuse faces so stretched or shrunk that the bound on them would be mostly discretisation error."""
    before, after = (t @ t.swapaxes(-1, -2) for t in (m.tangents(element.lattice(2)) for m in (start, mesh)))
    squares = np.sort(np.abs(np.linalg.eigvals(np.linalg.solve(before, after))), axis=-1)
    shares = np.sqrt(squares.prod(axis=-1)) * start.areas.sum() / mesh.areas.sum()
    for bad, what in (
        (squares[..., 1] > _MOST_DISTORTION**2 * squares[..., 0], f"be stretched more than {_MOST_DISTORTION:g} to 1"),
        (shares < _LEAST_SHARE, "collapse"),
    ):
        if bad.any():
            x, y, z = mesh.nodes[mesh.corners[bad.any(axis=1).argmax()]].mean(axis=0)
            raise MeshError(f"Faces would {what}, as near ({x:.3g}, {y:.3g}, {z:.3g}).")
