import numpy as np
import pytest
from samples import coarse_box, leaf, potato, rotation
from scipy.optimize import minimize

import qopt
from qopt import shapes
from qopt.geometry import element, templates
from qopt.geometry.enclosing import enclosing_sphere
from qopt.geometry.grading import toward_edges
from qopt.geometry.split import refine
from qopt.geometry.surface import mesh_of


@pytest.mark.parametrize(
    ("surface", "area", "volume", "radius"),
    [
        (shapes.sphere(2, degree=4), 16 * np.pi, 32 * np.pi / 3, 2),
        (shapes.hemisphere(degree=4), 3 * np.pi, 2 * np.pi / 3, 1),
        (shapes.cylinder(3, 4, degree=4), 20 * np.pi, 12 * np.pi, 2.5),
        (shapes.box(1, 2, 2), 16, 4, 1.5),
        (shapes.ellipsoid(2, 2, 2, degree=4), 4 * np.pi, 4 * np.pi / 3, 1),
        (shapes.torus(3, 1, degree=4), 12 * np.pi**2, 6 * np.pi**2, 4),
        (shapes.plate(3, 4), 12, 0, 2.5),
        (shapes.disc(3, degree=4), 9 * np.pi, 0, 3),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_built_in_shapes_have_their_closed_form_measures(surface, area, volume, radius):
    assert (surface.area, surface.volume, surface.radius) == pytest.approx((area, volume, radius), rel=2e-6)
    assert surface.with_nodes(surface.nodes).radius == pytest.approx(radius, rel=1e-5)
    assert surface.closed == (volume > 0)


@pytest.mark.parametrize("exactness", [4, 6, 8, 11])
def test_triangle_rules_are_exact_to_their_degree(exactness):
    from math import factorial

    uv, weights = element.triangle_rule(exactness)
    for i, j in element.exponents(exactness):
        expected = factorial(i) * factorial(j) / factorial(i + j + 2)
        assert weights @ (uv[:, 0] ** i * uv[:, 1] ** j) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", range(6))
def test_enclosing_sphere_is_the_smallest(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(60, 3)) * rng.uniform(0, 2, 3) * [1, 1, seed % 3] @ rotation(seed) + 5
    centre, radius = enclosing_sphere(points, np.arange(60).reshape(-1, 3))
    inside = {"type": "ineq", "fun": lambda v: v[3] - ((points - v[:3]) ** 2).sum(axis=1)}
    peer = minimize(lambda v: v[3], [5, 5, 5, 100], constraints=inside, tol=1e-12)
    assert radius**2 == pytest.approx(peer.fun, rel=1e-7)
    assert np.linalg.norm(points - centre, axis=1).max() == pytest.approx(radius)


def test_enclosing_sphere_counts_the_bulge_of_a_face_but_no_unused_node():
    nodes = [[-1, 0, 0], [1, 0, 0], [0, -0.1, 0], [0, 1.5, 0], [0.5, 0.3, 0], [-0.5, 0.3, 0], [99, 0, 0]]
    _, radius = enclosing_sphere(np.array(nodes, float), np.array([[0, 1, 2, 3, 4, 5]]))
    assert radius == pytest.approx((1 + 1.5**2) / 3, rel=1e-2)


@pytest.mark.parametrize(
    "mesh", [templates.cylinder(1, 2, 4), templates.box(2, 4, 2), templates.disc(1, 2), mesh_of(leaf())]
)
def test_subdivision_keeps_the_shape_and_leaves_no_crack(mesh):
    marked = np.random.default_rng(0).random(len(mesh.faces)) < 0.3
    for finer in (refine(mesh), refine(mesh, marked), toward_edges(mesh, 0.01)):
        before, after = qopt.Surface(mesh.nodes, mesh.faces), qopt.Surface(finer.nodes, finer.faces)
        assert len(finer.faces) > len(mesh.faces)
        assert (after.area, after.volume) == pytest.approx((before.area, before.volume), rel=1e-6)
        assert len(np.unique(finer.corners)) - len(finer.edges.ends) + len(finer.faces) == 1 + before.closed


def test_any_winding_is_turned_outward():
    box = coarse_box()
    flip = np.random.default_rng(1).random(len(box.faces)) < 0.5
    surface = qopt.Surface(box.nodes, np.where(flip[:, None], box.faces[:, ::-1], box.faces))
    assert (np.linalg.det(surface.nodes[surface.faces]) > 0).all()


@pytest.mark.parametrize(
    ("nodes", "faces", "words"),
    [
        (np.eye(3)[:, :2], [[0, 1, 2]], "shape"),
        (np.eye(3), [[1, 2, 3]], "count from 1"),
        (np.eye(3), [[0, 1, 2, 0]], "triangles"),
        (np.eye(3) * np.nan, [[0, 1, 2]], "NaN"),
        (np.eye(3), [[0, 1, 1]], "no area"),
        (np.eye(3), [[0, 1, 2], [2, 1, 0]], "twice"),
    ],
)
def test_bad_arrays_are_refused(nodes, faces, words):
    with pytest.raises(qopt.MeshError, match=words):
        qopt.Surface(nodes, faces)


@pytest.mark.parametrize("size", [0, -1, np.nan, np.inf, "wide", None])
def test_bad_sizes_are_refused(size):
    with pytest.raises(qopt.InputError, match="length must be"):
        shapes.cylinder(length=size)


def test_a_surface_cannot_be_changed_in_place():
    with pytest.raises(ValueError, match="read-only"):
        potato().nodes[0] = 0
