import jax
import numpy as np
import pytest

import qopt
from qopt import shapes
from qopt.geometry import element
from qopt.geometry.surface import mesh_of
from qopt.studies.shape.density import along_sides, densities

SECOND = {"as_meshed": True, "order": 2}
UV, WEIGHTS = element.triangle_rule(6)


@pytest.fixture(scope="module")
def ball():
    result = qopt.minimum_q(shapes.sphere(2.0, divisions=2), 0.5, radiation="electric-dipole", axis="z", **SECOND)
    return result, qopt.sensitivity(result)


@pytest.fixture(scope="module")
def sheet():
    result = qopt.minimum_q(shapes.plate(2, 1, divisions=1), 0.5, as_meshed=True)
    return result, qopt.sensitivity(result)


def test_a_uniform_push_of_a_sphere_follows_the_closed_form(ball):
    result, found = ball
    exact = jax.grad(lambda x: jax.numpy.log(jax.numpy.cos(x) ** 2 / x**3 + jax.numpy.sin(2 * x) / x**2))(0.5)
    assert found.total == pytest.approx(result.optimum.k * float(exact), rel=3e-3)
    areas = np.linalg.norm(mesh_of(found.surface).normals(UV), axis=-1) * WEIGHTS
    assert (found.at(UV) * areas).sum() == pytest.approx(found.total)
    assert found.rim_total == 0
    assert not found.rim_at(element.lattice(2)).any()


def test_the_density_on_a_sphere_is_the_energy_that_a_push_displaces(ball):
    """For a small sphere that is E² of a dipole, 1 + 3 cos²θ, and Q goes as 1/a³."""
    found = qopt.sensitivity(
        qopt.minimum_q(ball[0].optimum.surface, 0.01, radiation="electric-dipole", axis="z", **SECOND)
    )
    cosine = mesh_of(found.surface).points(UV)[..., 2] / 2
    exact = -3 / (4 * np.pi * 2**3) * (1 + 3 * cosine**2) / 2
    assert found.at(UV) == pytest.approx(exact, abs=0.05 * np.abs(exact).max())


def test_a_bump_matches_finite_differences(ball):
    result, found = ball

    def bump(x):
        return np.exp(-((x - [0, 1.2, 1.6]) ** 2).sum(axis=-1) / 2)

    surface, mesh = found.surface, mesh_of(found.surface)
    push = 1e-4 * bump(surface.nodes)[:, None] * surface.nodes / 2
    after, before = (
        qopt.q_bound(
            surface.with_nodes(surface.nodes + sign * push), 0.25, radiation="electric-dipole", axis="z", order=2
        )
        for sign in (1, -1)
    )
    predicted = (found.at(UV) * bump(mesh.points(UV)) * np.linalg.norm(mesh.normals(UV), axis=-1) @ WEIGHTS).sum()
    assert predicted == pytest.approx(float(after - before) / 2e-4 / result.q, rel=0.01)


def test_the_rim_of_a_sheet_matches_finite_differences(sheet):
    result, found = sheet
    after, before = (
        qopt.q_bound(shapes.plate(2 + 2 * w, 1 + 2 * w, divisions=1), result.optimum.k) for w in (1e-4, -1e-4)
    )
    assert found.rim_total == pytest.approx(float(after - before) / 2e-4 / result.q, rel=0.002)
    assert np.abs(found.at(UV)).max() < 1e-9
    values, points = found.rim_at(element.lattice(2)), mesh_of(found.surface).points(element.lattice(2))
    assert np.isclose(np.abs(points[..., :2]), [1, 0.5]).any(axis=-1)[values != 0].all()
    assert values.max() <= 0
    assert abs(points.reshape(-1, 3)[values.argmin(), 0]) == pytest.approx(1)


def test_the_singularity_at_a_sharp_edge_is_counted_in_full():
    def cylinder(push):
        return shapes.cylinder(1.5 + 2 * push, 1 + 2 * push, divisions=1)

    result = qopt.minimum_q(cylinder(0), 0.5, axis="z", as_meshed=True)
    found, pushed = qopt.sensitivity(result), qopt.q_bound(cylinder(1e-5), result.optimum.k, axis="z")
    assert found.total == pytest.approx(float(pushed / result.q - 1) / 1e-5, rel=0.002)
    assert found.at(element.CORNERS).max() < 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make", [shapes.box, shapes.cylinder, shapes.hemisphere, shapes.torus, shapes.disc, shapes.plate]
)
def test_the_gradient_of_volume_or_area_has_the_density_one(make, seed):
    """On graded, curved and sharp meshes alike, however they are sheared, turned or mirrored."""
    surface = make()
    surface = surface.with_nodes(
        surface.nodes @ (np.diag([1, 1, (-1) ** seed]) + np.random.default_rng(seed).normal(0, 0.1, (3, 3)))
    )
    mesh = mesh_of(surface)
    forces = np.zeros_like(mesh.nodes)
    if surface.closed:
        uv, weights = element.triangle_rule(6)
        outward = (-1) ** seed * mesh.normals(uv) * weights[:, None]
        np.add.at(forces, mesh.faces, element.shape_functions(mesh.degree, uv).T @ outward)
        assert densities(mesh, forces).corners == pytest.approx(1, abs=1e-6)
    else:
        steps, weights = element.gauss(4)
        uv = (
            element.CORNERS[:, None]
            + steps[:, None] * (np.roll(element.CORNERS, -1, axis=0) - element.CORNERS)[:, None]
        )
        rims = mesh.edges.valence[mesh.edges.of_face] == 1
        outward = along_sides(mesh, steps)[1] * rims[..., None, None] * weights[:, None]
        np.add.at(forces, mesh.faces, np.einsum("spn,fspc->fnc", element.shape_functions(mesh.degree, uv), outward))
        found = densities(mesh, forces)
        assert found.sides[rims] == pytest.approx(1, abs=1e-6)
        assert found.corners == pytest.approx(0, abs=1e-6)


def test_it_shows_itself(ball, sheet):
    assert [axes.get_title() for axes in ball[1].plot().axes] == ["pushing the faces outward", ""]
    assert [axes.get_title() for axes in sheet[1].plot().axes] == ["extending the rim", ""]
    assert "<img" in sheet[1]._repr_html_()
    assert "on the rim" in repr(sheet[1])
    assert ball[1].at().shape == (80,)
    with pytest.raises(qopt.InputError, match="reference triangle"):
        ball[1].at([0.8, 0.8])


def test_bounds_that_cannot_be_differentiated_are_refused(sheet):
    result = sheet[0]
    directive = qopt.minimum_q(result.optimum.surface, 0.5, as_meshed=True, direction="y", directivity=3)
    for other, cause in [
        (directive, "directivity"),
        (result.optimum, "minimum_q"),
    ]:
        with pytest.raises(qopt.InputError, match=cause):
            qopt.sensitivity(other)
