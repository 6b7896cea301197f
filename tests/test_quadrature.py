"""The rules for near pairs, against closed forms, against brute force and against one another."""

import jax
import numpy as np
import pytest
from samples import coarse_box

import qopt
from qopt.geometry import element, templates
from qopt.geometry.mesh import Mesh
from qopt.geometry.split import with_degree
from qopt.operators import packed
from qopt.operators.assembly import form_gradient, packed_sums
from qopt.operators.kernels import Scheme
from qopt.operators.quadrature import elementary
from qopt.operators.quadrature.far import far_blocks
from qopt.operators.quadrature.far_rwg import far_rwg_blocks
from qopt.operators.quadrature.plan import plan_for
from qopt.operators.quadrature.potentials import POWERS, potentials

K = np.float64(0.7)


def matrices(mesh, nodes=None, k=K, order=2, quadrature=4):
    """The six real matrices between dofs."""
    groups = packed_sums(mesh, Scheme(mesh.degree, order, quadrature, True), mesh.nodes if nodes is None else nodes, k)
    return np.array([packed.unpacked(group, weights) for group in groups for weights in np.eye(3)])


def errors(found, expected):
    return np.abs(found - expected).max(axis=(1, 2)) / np.abs(expected).max(axis=(1, 2))


def slab(thickness):
    """A box 2 by 1 whose top and bottom are meshed differently."""
    mesh = templates.box(3, 3, 1)
    nodes = mesh.nodes * [1, 0.5, thickness / 2]
    inner = (np.abs(mesh.nodes[:, :2]) < 0.9).all(axis=1)
    nodes[inner, :2] += np.random.default_rng(0).uniform(-0.08, 0.08, (inner.sum(), 2))
    return Mesh(nodes, mesh.faces)


def patch_count(mesh):
    return (plan_for(mesh, 2, mesh.nodes).flat.patches.measure > 0).sum()


def test_the_series_for_the_logarithm_and_the_angle_match_the_c_library():
    rng = np.random.default_rng(0)
    sizes = np.r_[0, 1, np.sqrt(2) - 1, 10 ** rng.uniform(-30, 30, 500), rng.uniform(0, 4, 500)]
    y, x = np.meshgrid(*[np.r_[sizes[::5], -sizes[::5], 1, -1]] * 2)
    np.testing.assert_allclose(jax.jit(elementary.log1p)(sizes), np.log1p(sizes), rtol=2e-15)
    np.testing.assert_allclose(jax.jit(elementary.arctan2)(y, x), np.arctan2(y, x), rtol=2e-15)


def test_potentials_match_brute_force_above_beside_and_in_line_with_a_side():
    corners = np.array([[0, 0], [1.3, 0], [0.4, 0.7]])
    x = np.array([[0.5, 0.2, 0.4], [-0.4, 0.9, -0.3], [2.0, 0, 0], [-1.0, 0, 0], [9.0, -7.0, 3.0]])
    found = jax.jit(potentials, static_argnums=0)(True, K, np.zeros(1, bool), corners[..., None], x.T[..., None])
    uv, weights = element.triangle_rule(80)
    r = x[:, None] - np.pad(uv @ corners[1:], ((0, 0), (0, 1)))
    distance, tests = (
        np.linalg.norm(r, axis=-1),
        [weights * uv[:, 0] ** i * uv[:, 1] ** j for i, j in element.exponents(2)],
    )
    expected = [distance**n @ test for n in POWERS for test in tests]
    expected += [-r[..., c] / distance**3 @ test for c in range(3) for test in tests[:3]]
    assert np.asarray(found)[..., 0] == pytest.approx(np.array(expected), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("width", [1, 1e-2, 1e-4])
def test_a_rectangle_of_any_aspect_has_its_closed_form(width):
    # Its halves carry the charges +1 and -1. ∫∫ 1/R is known over a triangle and over a rectangle.
    strip = Mesh(np.array([[0, 0, 0], [1, 0, 0], [1, width, 0], [0, width, 0.0]]), np.array([[0, 1, 2], [0, 2, 3]]))
    diagonal = np.hypot(1, width)
    excess = width**2 / (diagonal + 1)
    half = (
        4
        / 3
        * sum(
            np.log((1 + width + diagonal) / rest) / side
            for side, rest in ((1, width + excess), (width, 1 + diagonal - width), (diagonal, width - excess))
        )
    )
    whole = 2 * (width * np.arcsinh(1 / width) + np.arcsinh(width)) * width
    whole += 2 / 3 * (width**3 - excess * (diagonal**2 + diagonal + 1))
    expected = (4 * half - whole / (width / 2) ** 2) / (4 * np.pi)
    k = np.float64(1e-6)
    assert k * matrices(strip, k=k)[1, 0, 0] == pytest.approx(expected, rel=1e-7)


def test_closed_forms_agree_with_the_cells_of_curved_faces():
    box = coarse_box(1, 0.8, 0.5, cells=1)
    flat = Mesh(box.nodes + 0.05 * np.random.default_rng(1).normal(size=box.nodes.shape), box.faces)
    curved = with_degree(flat, 2)
    assert plan_for(curved, 2, curved.nodes).touching is None
    bent = curved.nodes + 1e-8 * np.random.default_rng(2).normal(size=curved.nodes.shape)
    assert plan_for(curved, 2, bent).flat is None
    assert errors(matrices(flat), matrices(curved, bent, quadrature=7)).max() < 3e-5


@pytest.mark.parametrize("coupled", [False, True])
def test_the_moments_of_far_flat_faces_give_what_the_general_rule_does(coupled):
    scheme, rng = Scheme(1, 1, 4, coupled), np.random.default_rng(0)
    corners = rng.normal(size=(2, scheme.tile, 3, 3)) + np.array([0, 6])[:, None, None, None]
    far = rng.random((scheme.tile, scheme.tile)) < 0.8
    far[5] = False
    found, expected = (np.asarray(rule(scheme, corners, np.float64(0.3), far)) for rule in (far_rwg_blocks, far_blocks))
    assert (np.abs(found - expected).max(axis=(0, 1, 2)) < 1e-13 * np.abs(expected).max(axis=(0, 1, 2))).all()


def test_flat_and_curved_faces_mix():
    mesh = with_degree(slab(0.5), 2)
    lifted = mesh.nodes.copy()
    lifted[mesh.faces[0, 3]] += 1e-8
    plan = plan_for(mesh, 2, lifted)
    assert None not in (plan.flat, plan.apart, plan.touching)
    assert errors(matrices(mesh, lifted), matrices(slab(0.5))).max() < 3e-4


def test_a_thin_wall_is_accurate_and_takes_few_more_patches():
    thin = slab(7e-4)
    assert errors(matrices(thin), matrices(thin, quadrature=7)).max() < 1e-5
    assert patch_count(thin) < 4 * patch_count(slab(0.1))


def test_the_closed_forms_give_way_where_they_would_lose_digits():
    mesh = templates.plate(1, 1)
    sliver = Mesh(mesh.nodes * [1, 1e-6, 0], mesh.faces)
    assert plan_for(sliver, 2, sliver.nodes).flat is None


@pytest.mark.slow
def test_the_gradient_on_a_thin_wall_matches_differences():
    mesh, rng = slab(0.01), np.random.default_rng(3)
    move = np.sin(2 * mesh.nodes[:, [1, 2, 0]] + 1) + mesh.nodes * [0, 0, 1]
    change = (matrices(mesh, mesh.nodes + 1e-6 * move) - matrices(mesh, mesh.nodes - 1e-6 * move)) / 2e-6
    u, v = rng.normal(size=(2, change.shape[1], 6, 4))
    gradient = form_gradient(mesh, Scheme(1, 2, 4, True), mesh.nodes, K, u, v)
    assert (gradient * move).sum() == pytest.approx(np.einsum("aij,iab,bij->", u, change, v, optimize=True), rel=1e-6)


def test_flat_operators_are_differentiable_under_jit():
    box = coarse_box(1, 0.8, 0.5, cells=1)
    move = np.random.default_rng(4).normal(size=box.nodes.shape)

    def entries(t):
        ops = qopt.assemble(box.with_nodes(box.nodes + t * move), K + t)
        return ops.Xe + ops.K.real

    value, slope = jax.jit(lambda t: jax.jvp(entries, (t,), (1.0,)))(0.0)
    assert np.abs(value - entries(0.0)).max() < 1e-12
    assert np.abs(slope - (entries(1e-6) - entries(-1e-6)) / 2e-6).max() < 1e-6 * np.abs(slope).max()
