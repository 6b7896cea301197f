"""Small meshes for the file and repair tests."""

import numpy as np
from scipy.spatial import ConvexHull

from qopt.geometry import element
from qopt.geometry.mesh import Mesh

CUBE_NODES = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], dtype=float
)
CUBE_QUADS = np.array([[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]])
CUBE_FACES = CUBE_QUADS[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def cube(size=1.0, at=0.0):
    return Mesh(CUBE_NODES * size + at, CUBE_FACES)


def plate(nx=2, ny=2, size=(1, 1), at=0.0):
    x, y = np.meshgrid(np.linspace(0, size[0], nx + 1), np.linspace(0, size[1], ny + 1), indexing="ij")
    index = np.arange(x.size).reshape(x.shape)
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1).reshape(-1, 4)
    nodes = np.stack([x.ravel(), y.ravel(), np.zeros(x.size)], axis=1) + at
    return Mesh(nodes, quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3))


def sphere(count=60, radius=1.0, degree=1):
    z = 1 - (2 * np.arange(count) + 1) / count
    turn = np.arange(count) * np.pi * (3 - 5**0.5)
    nodes = np.stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z], axis=1)
    mesh = Mesh(nodes, ConvexHull(nodes).simplices.astype(int))
    mesh = mesh.flipped(np.linalg.det(nodes[mesh.faces]) < 0)
    points = mesh.points(element.lattice(degree))
    mesh = glued(points / np.linalg.norm(points, axis=-1, keepdims=True))
    return Mesh(mesh.nodes * radius, mesh.faces)


def glued(points):
    """The mesh of faces given by their points (faces, nodes, 3), with equal points shared."""
    flat = points.reshape(-1, 3)
    _, first, index = np.unique(flat.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
    return Mesh(flat[first], index.reshape(points.shape[:2]))


def together(*meshes):
    offsets = np.cumsum([0] + [len(mesh.nodes) for mesh in meshes])
    faces = [mesh.faces + offset for mesh, offset in zip(meshes, offsets, strict=False)]
    return Mesh(np.concatenate([mesh.nodes for mesh in meshes]), np.concatenate(faces))


def fused(*meshes):
    mesh = together(*meshes)
    return glued(mesh.nodes[mesh.faces])


def soup(mesh):
    return Mesh(mesh.nodes[mesh.faces].reshape(-1, 3), np.arange(mesh.faces.size).reshape(mesh.faces.shape))


def moved(mesh, rng, scale=1.0, offset=0.0):
    rotation = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    rotation *= np.linalg.det(rotation)
    return Mesh((mesh.nodes @ rotation + offset) * scale, mesh.faces, mesh.regions)


def volume(mesh):
    uv, weights = element.triangle_rule(6)
    points = mesh.points(uv) - mesh.nodes[mesh.faces[0, 0]]
    return float(np.einsum("fpx,fpx,p->", points, mesh.normals(uv), weights)) / 3
