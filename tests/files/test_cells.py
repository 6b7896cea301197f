import numpy as np
import pytest
from files import writers
from files.solids import CUBE_FACES, CUBE_NODES, sphere, volume

from qopt.geometry import element
from qopt.geometry.repair import find_intersections

SQUARE = [[0, 0], [4, 0], [4, 4], [0, 4]]
POLYGONS = {
    "dart": ([[0, 0], [9, -1], [8, 0], [9, 1]], 8),
    "comb": (
        [[0, 0], [5, 0], [5, 3], [4, 3], [4, 1], [3, 1], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]],
        11,
    ),
    "corners in a line": ([[0, 0], [1, 0], [2, 0], [3, 0], [3, 1], [3, 2], [1.5, 1]], 3),
    "keyhole": ([*SQUARE, [0, 0], [1, 1], [1, 3], [3, 3], [3, 1], [1, 1]], 12),
}
TETRA = CUBE_NODES[[0, 1, 3, 4]]
WEDGE = CUBE_NODES[[0, 1, 3, 4, 5, 7]]
PYRAMID = CUBE_NODES[:5]


def bent(points):
    """A quadratic shear, which keeps volumes and which six-node faces follow exactly."""
    x, y, z = np.transpose(points)
    return np.stack([x, y, z + 0.3 * x * x - 0.2 * y * y + 0.1 * x * y], axis=-1)


def cell_nodes(corners, middles):
    return bent([*corners, *(corners[[int(i) for i in word]].mean(axis=0) for word in middles.split())])


def lies_on_the_bent_plane(mesh):
    points = mesh.points(element.lattice(4)).reshape(-1, 3)
    return np.allclose(points, bent(points * [1, 1, 0]), atol=1e-12)


@pytest.mark.parametrize("name", POLYGONS)
def test_polygons_from_any_start_in_any_plane(name, read):
    outline, area = POLYGONS[name]
    rng = np.random.default_rng(0)
    for start in range(len(outline)):
        nodes = np.array(outline) @ np.linalg.qr(rng.normal(size=(3, 3)))[0][:2]
        mesh, _ = read("a.obj", writers.obj(nodes, [np.roll(np.arange(len(nodes)), start)]))
        assert (mesh.areas.sum(), len(mesh.faces)) == pytest.approx((area, len(nodes) - 2))
        assert find_intersections(mesh) == []


def test_random_star_polygons(read):
    rng = np.random.default_rng(1)
    z = rng.uniform(0.1, 1, (20, 30)) * np.exp(2j * np.pi * np.arange(30) / 30)
    nodes = np.stack([z.real, z.imag, np.arange(20)[:, None] + 0 * z.real], axis=-1).reshape(-1, 3)
    mesh, _ = read("a.obj", writers.obj(nodes, np.arange(600).reshape(20, 30)))
    assert mesh.areas.sum() == pytest.approx((z.conj() * np.roll(z, -1, axis=1)).imag.sum() / 2)


def test_a_two_sided_quad_is_one_sheet(read):
    mesh, _ = read("a.obj", writers.obj(CUBE_NODES[:4], [[0, 1, 2, 3], [3, 2, 1, 0]]))
    assert mesh.areas.sum() == pytest.approx(1)


def write(style, code, nodes):
    cell = list(range(len(nodes)))
    if style == "msh":
        return writers.msh2(nodes, [(code, 1, cell)])
    if style == "nas":
        return writers.nastran([[code, 1, 1, *np.add(cell, 1)], *writers.grids(nodes)])
    return {"vtk": writers.vtk, "unv": writers.unv, "mphtxt": writers.comsol}[style](nodes, code, [cell])


@pytest.mark.parametrize(
    ("style", "code", "corners", "middles", "expected"),
    [
        ("msh", 11, TETRA, "01 12 02 03 23 13", 1 / 6),
        ("msh", 17, CUBE_NODES, "01 03 04 12 15 23 26 37 45 47 56 67", 1),
        ("msh", 13, WEDGE, "01 02 03 12 14 25 34 35 45 04 05 15", 1 / 2),
        ("msh", 19, PYRAMID, "01 03 04 12 14 23 24 34", 1 / 3),
        ("vtk", 24, TETRA, "01 12 02 03 13 23", 1 / 6),
        ("vtk", 25, CUBE_NODES, "01 12 23 03 45 56 67 47 04 15 26 37", 1),
        ("nas", "CPENTA", WEDGE, "01 12 02 03 14 25 34 45 35", 1 / 2),
        ("mphtxt", "tet2", TETRA, "01 02 12 03 13 23", 1 / 6),
    ],
)
def test_curved_volume_cells(style, code, corners, middles, expected, read):
    mesh, reading = read(f"a.{style}", write(style, code, cell_nodes(corners, middles)))
    assert (mesh.degree, reading.warnings) == (2, ())
    assert volume(mesh) == pytest.approx(expected)
    x, y, z = mesh.points(element.lattice(4)).reshape(-1, 3).T
    assert (z - bent(np.stack([x, y, 0 * z], axis=1))[:, 2]).min() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("style", "code", "places"),
    [
        ("msh", 16, "00 20 22 02 10 21 12 01"),
        ("msh", 10, "00 20 22 02 10 21 12 01 11"),
        ("msh", 21, "00 30 03 10 20 21 12 02 01 11"),
        ("msh", 20, "00 30 03 10 20 21 12 02 01"),
        ("msh", 36, "00 30 33 03 10 20 31 32 23 13 02 01 11 21 22 12"),
        ("unv", 92, "00 10 20 11 02 01"),
        ("unv", 95, "00 10 20 21 22 12 02 01"),
        ("mphtxt", "tri2", "00 20 02 10 01 11"),
        ("mphtxt", "quad2", "00 20 02 22 10 01 11 21 12"),
    ],
)
def test_curved_surface_cells(style, code, places, read):
    nodes = bent([[int(x), int(y), 0] for x, y in places.split()])
    mesh, _ = read(f"a.{style}", write(style, code, nodes))
    assert lies_on_the_bent_plane(mesh)
    assert find_intersections(mesh) == []


def test_coarse_cells_of_high_order_keep_their_shape(read):
    ball = sphere(12, degree=4)
    mesh, reading = read("a.msh", writers.msh2(ball.nodes, [(23, 1, face) for face in ball.faces]))
    assert (mesh.degree, reading.warnings) == (2, ())
    assert volume(mesh) == pytest.approx(volume(ball), rel=1e-3)


def test_mixed_orders_share_their_edges(read):
    ball = sphere(degree=2)
    cells = [(2, 1, ball.faces[0, :3]), *((9, 1, face) for face in ball.faces[1:])]
    mesh, _ = read("a.msh", writers.msh2(ball.nodes, cells))
    assert np.array_equal(mesh.faces, ball.faces)


def test_omitted_mid_side_nodes(read):
    nodes = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, -0.15, 0]]
    mesh, _ = read("a.nas", writers.nastran([["CTRIA6", 1, 1, 1, 2, 3, 4, "", ""], *writers.grids(nodes)]))
    assert mesh.areas.sum() == pytest.approx(0.5 + 2 / 3 * 0.15)


def test_collapsed_cells(read):
    wedges = [[0, 1, 2, 2, 4, 5, 6, 6], [0, 2, 3, 3, 4, 6, 7, 7]]
    mesh, reading = read("a.vtk", writers.vtk(CUBE_NODES, 12, wedges))
    assert (len(mesh.faces), volume(mesh), reading.warnings) == (12, pytest.approx(1), ())
    six = bent([[0, 0, 0], [2, 0, 0], [0, 2, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    for turn in range(4):
        quad = [*np.roll([0, 1, 2, 2], turn), *np.roll([3, 4, 2, 5], turn)]
        mesh, _ = read("a.vtk", writers.vtk(six, 23, [quad]))
        assert len(mesh.faces) == 1
        assert lies_on_the_bent_plane(mesh)


def test_a_partly_stored_skin_is_completed(read):
    tetrahedra = [[0, 6, a, b] for a, b in [(1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1)]]
    cells = [(2, 2, face) for face in CUBE_FACES[:2]] + [(4, 1, cell) for cell in tetrahedra]
    mesh, reading = read("a.msh", writers.msh2(CUBE_NODES, cells))
    assert (len(mesh.faces), volume(mesh), reading.warnings) == (12, pytest.approx(1), ())
    assert {name: mask.sum() for name, mask in mesh.regions.items()} == {"1": 12, "2": 2}
    assert reading.cells == {"triangle": 2, "tetra": 6}
