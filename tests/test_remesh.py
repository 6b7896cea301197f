import numpy as np
import pytest
from scipy.spatial import ConvexHull, KDTree
from scipy.spatial.transform import Rotation

from qopt.errors import InputError, MeshError
from qopt.geometry import element
from qopt.geometry.features import corner_nodes, sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.remesh import remesh

PROBES = np.array([(i, j) for i in range(7) for j in range(7 - i)]) / 6


def welded(points, faces):
    _, first, number = np.unique(points.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
    faces = number.ravel()[faces]
    return Mesh(points[first], faces[(faces[:, :3] != faces[:, [1, 2, 0]]).all(axis=1)]).compacted()


def grid(points):
    index = np.arange(points.size // 3).reshape(points.shape[:2])
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], -1).reshape(-1, 4)
    return welded(points.reshape(-1, 3), np.r_[quads[:, :3], quads[:, [0, 2, 3]]])


def revolved(profile, sides):
    r, z = np.array(profile, dtype=float).T
    t = np.linspace(0, 2 * np.pi, sides + 1)[:, None]
    return grid(np.stack([r * np.cos(t), r * np.sin(t), z + 0 * t], axis=-1))


def sphere(rings):
    t = np.linspace(0, np.pi, rings + 1)
    return revolved(np.c_[np.sin(t), -np.cos(t)], 2 * rings)


def hull(points):
    faces = ConvexHull(points).simplices
    return Mesh(points, faces).flipped(np.linalg.det(points[faces] - points.mean(axis=0)) < 0)


def box(*sides):
    return hull(np.array(list(np.ndindex(2, 2, 2))) * np.array(sides, dtype=float))


def joined(a, b):
    return welded(np.r_[a.nodes, b.nodes], np.r_[a.faces, b.faces + len(a.nodes)])


def on_sphere(mesh, degree):
    points = mesh.points(element.lattice(degree))
    points /= np.linalg.norm(points, axis=-1, keepdims=True)
    return welded(points.reshape(-1, 3), np.arange(points.size // 3).reshape(len(points), -1))


def volume(mesh):
    uv, weights = element.triangle_rule(6)
    return (mesh.points(uv) * mesh.normals(uv)).sum(axis=(0, 2)) @ weights / 3


def polygon_area(sides):
    return sides / 2 * np.sin(2 * np.pi / sides)


def euler(mesh):
    return len(np.unique(mesh.corners)) - len(mesh.edges.ends) + len(mesh.faces)


def sides(mesh):
    corners = mesh.nodes[mesh.corners]
    return np.sort(np.linalg.norm(corners - corners[:, [1, 2, 0]], axis=-1), axis=1).T


def checked(mesh, deviation=2e-3, size=0.6, max_faces=800):
    """Remesh, and check what holds for every input."""
    result = remesh(mesh, deviation=deviation, size=size, max_faces=max_faces)
    new = result.mesh
    assert len(new.faces) <= max_faces
    assert euler(new) == euler(mesh)
    assert set(new.edges.valence) == set(mesh.edges.valence)
    a, b, c = sides(new)
    assert c.max() <= 1.02 * size
    assert ((a**2 + b**2 - c**2) / (2 * a * b)).min() > np.cos(np.radians(140))
    flat = Mesh(new.nodes, new.corners).normals(PROBES)
    assert ((new.normals(PROBES) * flat).sum(axis=-1) > 0.3 * (flat**2).sum(axis=-1)).all()
    assert result.offset.shape == result.rms.shape == (len(new.faces),)
    assert (np.abs(result.offset) <= result.rms + 1e-12).all()
    assert result.rms.max() <= result.max_deviation + 1e-12
    return result


@pytest.mark.parametrize(("count", "edges", "corners"), [(8, 24, 16), (12, 24, 0), (40, 80, 0)])
def test_features_of_a_prism_in_any_winding(count, edges, corners):
    mesh = revolved([(0, 0), (1, 0), (1, 2), (0, 2)], count)
    mesh = mesh.flipped(np.random.default_rng(0).random(len(mesh.faces)) < 0.5)
    sharp = sharp_edges(mesh)
    assert (sharp.sum(), len(corner_nodes(mesh, sharp))) == (edges, corners)


@pytest.mark.parametrize("degree", [2, 4])
def test_features_follow_curved_faces(degree):
    flat = sphere(4)
    assert sharp_edges(flat).any()
    curved = on_sphere(flat, degree)
    assert not sharp_edges(curved).any()
    dome = curved.select(curved.nodes[curved.corners][:, :, 2].mean(axis=1) > 0)
    assert sharp_edges(dome).sum() == 8
    assert len(corner_nodes(dome, sharp_edges(dome))) == 0


def test_cylinder_of_slivers_in_mixed_winding():
    mesh = revolved([(0, 0), (1, 0), (1, 8), (0, 8)], 1500)
    result = checked(mesh.flipped(np.arange(len(mesh.faces)) % 7 == 0), deviation=8e-3, size=2.5)
    new = result.mesh
    assert len(new.faces) < 130
    assert 20 <= sharp_edges(new).sum() <= 32
    assert len(corner_nodes(new, sharp_edges(new))) == 0
    assert volume(new) == pytest.approx(8 * np.pi, rel=1e-4)
    points = new.points(PROBES).reshape(-1, 3)
    distance = np.maximum(np.hypot(*points.T[:2]) - 1, np.abs(points[:, 2] - 4) - 4)
    assert result.max_deviation == pytest.approx(np.abs(distance).max(), rel=0.3)
    assert result.max_deviation < 1.2 * 8e-3


def test_curved_input_regions_and_reported_offsets():
    mesh = on_sphere(sphere(16), 2)
    north = mesh.nodes[mesh.corners][:, :, 2].mean(axis=1) > np.sqrt(0.5)
    result = checked(Mesh(mesh.nodes, mesh.faces, {"north": north}))
    new = result.mesh
    assert len(new.faces) < 170
    assert volume(new) == pytest.approx(4 * np.pi / 3, rel=1e-4)
    spherical_polygon = 2 * np.pi - 64 * np.arctan(np.tan(np.pi / 32) * np.sqrt(0.5))
    assert new.areas[new.regions["north"]].sum() == pytest.approx(spherical_polygon, rel=5e-4)
    uv, weights = element.triangle_rule(12)
    height = np.linalg.norm(new.points(uv), axis=-1) - 1
    assert result.offset == pytest.approx(2 * height @ weights, abs=3e-5)
    assert result.rms == pytest.approx(np.sqrt(2 * height**2 @ weights), abs=3e-5)


def test_noise_is_averaged_within_the_budget():
    rng = np.random.default_rng(0)
    k = np.arange(3000) + 0.5
    z, turn = 1 - k / 1500, k * np.pi * (3 - np.sqrt(5))
    ball = hull(np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
    mesh = Mesh(ball.nodes * rng.normal(1, 4e-3, (3000, 1)), ball.faces)
    result = checked(mesh, deviation=4e-3, max_faces=250)
    assert volume(result.mesh) == pytest.approx(volume(mesh), rel=3e-4)
    dense = result.mesh.points(element.triangle_rule(30)[0]).reshape(-1, 3)
    radii, wanted = np.linalg.norm(dense, axis=1), np.linalg.norm(mesh.nodes, axis=1)
    under = KDTree(dense / radii[:, None]).query(ball.nodes)[1]
    assert result.max_deviation == pytest.approx(np.abs(radii[under] - wanted).max(), rel=0.1)
    assert not sharp_edges(result.mesh).any()


@pytest.mark.parametrize("seed", range(2))
def test_polyhedra_come_back_exactly(seed):
    mesh = hull(np.random.default_rng(seed).normal(size=(14, 3)))
    result = checked(mesh, deviation=4e-3, size=1.5)
    assert result.mesh.degree == 1
    assert result.max_deviation < 1e-9
    assert volume(result.mesh) == pytest.approx(volume(mesh), rel=1e-9)
    assert result.mesh.areas.sum() == pytest.approx(mesh.areas.sum(), rel=1e-9)


def test_board_in_any_unit_and_position():
    mesh = box(100, 50, 1)
    mesh = Mesh(Rotation.from_rotvec([0.3, 0.5, 0.7]).apply(mesh.nodes), mesh.faces)
    new = checked(mesh, deviation=0.1, size=33).mesh
    assert len(new.faces) < 90
    assert volume(new) == pytest.approx(5000, rel=1e-7)
    moved = remesh(Mesh(mesh.nodes * 1e-3 + 0.7, mesh.faces), deviation=1e-4, size=0.033, max_faces=800).mesh
    assert np.array_equal(moved.faces, new.faces)
    assert moved.nodes == pytest.approx(new.nodes * 1e-3 + 0.7, abs=1e-12)


def test_finely_meshed_bar_gets_long_faces():
    bar = revolved([(0, 0), *((1, z) for z in range(101)), (0, 100)], 4)
    new = checked(bar, deviation=0.1, size=30).mesh
    assert len(new.faces) <= 44
    assert volume(new) == pytest.approx(200, rel=1e-8)


def test_thin_tube_keeps_its_wall_under_a_loose_tolerance():
    new = checked(revolved([(0.99, 0), (1, 0), (1, 1), (0.99, 1), (0.99, 0)], 150), deviation=0.02, size=1).mesh
    assert volume(new) == pytest.approx(polygon_area(150) * (1 - 0.99**2), rel=2e-3)
    points = new.points(PROBES)
    radius = np.hypot(points[..., 0], points[..., 1])[np.ptp(points[..., 2], axis=1) > 1e-6]
    assert np.minimum(np.abs(radius - 1), np.abs(radius - 0.99)).max() < 1.3e-3
    assert np.ptp(radius, axis=1).max() < 0.003


def test_disc_with_a_fin_keeps_its_junction():
    mesh = joined(revolved([(0, 0), (0.5, 0), (1, 0)], 120), revolved([(0.5, 0), (0.5, 0.4)], 120))
    new = checked(mesh).mesh
    assert 10 <= (new.edges.valence == 3).sum() <= 16
    assert 20 <= (new.edges.valence == 1).sum() <= 32
    assert new.areas.sum() == pytest.approx(polygon_area(120) + 0.4 * 120 * np.sin(np.pi / 120), rel=5e-4)


def test_cones_that_touch_at_their_tips():
    new = checked(revolved([(0, -1), (0.5, -1), (0, 0), (0.5, 1), (0, 1)], 80), size=0.7).mesh
    assert len(new.faces) < 200
    assert np.linalg.norm(new.nodes, axis=1).min() < 1e-9
    assert volume(new) == pytest.approx(polygon_area(80) / 6, rel=1e-3)


def test_bad_requests_name_a_remedy():
    cube = box(1, 1, 1)
    with pytest.raises(InputError, match="positive deviation"):
        remesh(cube, deviation=0, size=1, max_faces=100)
    with pytest.raises(MeshError, match="not finite"):
        remesh(Mesh(cube.nodes * np.nan, cube.faces), deviation=0.01, size=1, max_faces=100)
    row = Mesh(
        np.concatenate([cube.nodes + np.array([2 * k, 0, 0]) for k in range(100)]),
        np.concatenate([cube.faces + 8 * k for k in range(100)]),
    )
    with pytest.raises(MeshError, match="Remove small details"):
        remesh(row, deviation=0.01, size=50, max_faces=100)
