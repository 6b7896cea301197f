"""Equivalent currents on a chassis, against dense algebra, a spherical-wave series, and differences."""

from functools import cache

import exact
import jax
import numpy as np
import parts
import pytest
from samples import coarse_box, leaf, potato, rotation
from scipy.linalg import eigh
from scipy.optimize import minimize_scalar

import qopt
from qopt import shapes
from qopt.geometry import templates
from qopt.geometry.joining import VOLUME, joined
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import find_intersections
from qopt.geometry.repair.skin import count_bodies, outer_skin
from qopt.geometry.surface import mesh_of
from qopt.inputs.units import ETA0
from qopt.operators.waves import swapped
from qopt.refinement.base import base_of
from qopt.refinement.envelope import working_domain
from qopt.scene.posing import posed

AT_868 = {"frequency": "868MHz", "unit": "mm"}


def on_mesh(surface, ka=0.4, **options):
    return qopt.minimum_q(surface, ka, as_meshed=True, **options)


def tagged(surface, free):
    return qopt.Surface(surface.nodes, surface.faces, {"end": free(*surface.nodes[surface.faces].mean(axis=1).T)})


@cache
def capped():
    return tagged(potato(), lambda x, y, z: z > 0.3)


@cache
def on_a_sheet():
    """A small box on the end of a plate, as one mesh."""
    plate, cube = templates.plate(4, 2), templates.box(1, 2, 1)
    mesh = joined(
        Mesh(plate.nodes * [2, 1, 0], plate.faces), Mesh(cube.nodes * [0.5, 1, 0.3] + [1.5, 0, 0.3], cube.faces)
    )
    return qopt.Surface(mesh.nodes, mesh.faces, {"end": mesh.regions[VOLUME]})


@pytest.mark.parametrize(("make", "ka"), [(capped, 0.05), (capped, 0.9), (on_a_sheet, 0.05), (on_a_sheet, 1.0)])
def test_it_agrees_with_dense_algebra_on_eq_15a(make, ka):
    surface = make()
    result = on_mesh(surface, ka, antenna="end", currents="equivalent")
    ops, edges = qopt.assemble(surface, ka / surface.radius), mesh_of(surface).edges
    z, k, kc, n, xe, xm, s = (np.asarray(getattr(ops, name)) for name in ["Z", "K", "Kc", "N", "Xe", "Xm", "S"])
    edge = edges.of_face.ravel()[edges.neighbours[:, 0]]
    m = np.eye(len(z))[:, surface.regions["end"][edges.neighbours // 3].all(axis=1) & (edges.valence[edge] == 2)]
    i = np.linalg.solve(z, (k - n / 2) @ m)

    def form(left, matrix, right):
        product = left.conj().T @ matrix @ right
        return (product + product.conj().T) / 2

    cross, shared, waves = form(i, k.imag, m), form(i, -1j * kc, m), s @ i + 1j * swapped(s) @ m
    w_e, w_m = form(i, xe, i) + form(m, xm, m) + shared + cross, form(i, xm, i) + form(m, xe, m) + shared - cross

    def negated(nu):
        return -1 / eigh(waves.conj().T @ waves, nu * w_e + (1 - nu) * w_m, eigvals_only=True)[-1]

    best = minimize_scalar(negated, bounds=(1e-6, 1 - 1e-6), options={"xatol": 1e-9})
    assert result.q_lower == pytest.approx(-best.fun, rel=1e-4)
    found = ops.energies(result.optimum.electric, result.optimum.magnetic)
    assert (found.q_e, found.q_m, found.power.total) == pytest.approx((result.q_e, result.q_m, 1), rel=1e-6)
    residual = ETA0 * z @ result.optimum.electric - (k - n / 2) @ result.optimum.magnetic
    assert np.abs(residual).max() < 1e-5 * np.abs(result.optimum.magnetic).max()


def test_it_lies_between_the_plain_bound_and_that_of_metal_alone():
    plain, whole = on_mesh(potato()), on_mesh(potato(), antenna="x=-9:9", currents="equivalent")
    embedded, metal = (on_mesh(capped(), antenna="end", currents=kind) for kind in ("equivalent", "auto"))
    assert whole.q == pytest.approx(plain.q, rel=1e-6)
    assert plain.q < embedded.q < metal.q
    assert metal.currents == "electric"


@pytest.mark.parametrize(("ka", "rim"), [(1e-4, -0.3), (0.5, 0.5)])
def test_a_cap_on_a_metal_sphere_has_the_bound_of_its_wave_series(ka, rim):
    options = {"antenna": f"z={rim}:", "currents": "equivalent", "radiation": "electric-dipole", "axis": "z"}
    result = qopt.minimum_q(shapes.sphere(), ka, tol=0.01, **options)
    assert result.tolerance_met
    assert result.q == pytest.approx(exact.cap_q(ka, rim), rel=result.error_estimate)


def test_the_border_of_a_box_follows_its_plane_on_curved_faces():
    mesh = base_of(working_domain(*posed(shapes.sphere(), antenna="z=0.5:")), 0.005).mesh
    assert mesh.areas[mesh.labels.driven].sum() == pytest.approx(np.pi, rel=1e-3)
    assert mesh.areas.sum() == pytest.approx(4 * np.pi, rel=1e-4)


def test_an_open_box_does_not_take_in_its_own_image():
    post = shapes.box(1, 1, 3).with_nodes(shapes.box(1, 1, 3).nodes + np.array([0, 0, 1.5]))
    domain = working_domain(*posed(post, antenna="z=:1", ground=True))
    mesh = domain.labelled(domain.with_surroundings(mesh_of(post)))
    assert mesh.areas[mesh.labels.driven].sum() == pytest.approx(8)


def test_a_volume_is_the_antenna_region_of_the_united_shape():
    volume = qopt.minimum_q(shapes.box(90, 50, 8), antenna_volume="x=35:55", tol=0.05, **AT_868)
    assert (volume.currents, volume.antenna_volume) == ("equivalent", "x=35:55")
    assert volume.radius == pytest.approx(shapes.box(100, 50, 8).radius)
    region = qopt.minimum_q(shapes.box(100, 50, 8), antenna="x=30:", currents="equivalent", tol=0.05, **AT_868)
    assert volume.q == pytest.approx(region.q, rel=max(volume.error_estimate, region.error_estimate))


@pytest.mark.parametrize("seed", range(12))
def test_joining_keeps_areas_and_leaves_one_sound_body(seed):
    rng, flat = np.random.default_rng(seed), seed % 2
    structure = templates.plate(4, 2) if flat else templates.box(4, 2, 1)
    structure = Mesh(structure.nodes * [4, 2, 0.5], structure.faces)
    # Sides on a coarse grid often lie in the planes of the structure, or along its edges.
    low = np.array([rng.integers(-2, 7), rng.integers(-6, 2), rng.integers(-2, 1)]) / 2
    high = np.maximum(low + rng.integers(1, 6, 3) / 2, [-4, -1.5, 1])
    cube = templates.box(1, 1, 1)
    turn = rotation(seed) if seed > 5 else np.eye(3)
    mesh = joined(
        Mesh(structure.nodes @ turn, structure.faces), Mesh(np.where(cube.nodes > 0, high, low) @ turn, cube.faces)
    )
    common = np.minimum(high, [4, 2, 0.5]) - np.maximum(low, [-4, -2, -0.5])
    assert count_bodies(mesh) == 1 and not find_intersections(mesh)
    volume = qopt.Surface(mesh.nodes, mesh.faces).volume
    assert volume == pytest.approx(np.prod(high - low) + (0 if flat else 32 - common.prod()))
    assert mesh.areas[outer_skin(mesh).sheet].sum() == pytest.approx(32 - common[:2].prod() if flat else 0)


def test_a_volume_on_the_ground_plane_is_half_of_one_with_its_image():
    post, image = (coarse_box(4, 4, height) for height in (10, 20))
    options = {"radiation": "electric-dipole", "axis": "z", "tol": 0.05}
    standing = post.with_nodes(post.nodes + np.array([0, 0, 5]))
    grounded = qopt.minimum_q(standing, 0.5, antenna_volume="z=0:3", ground=True, **options)
    doubled = qopt.minimum_q(image, 0.5, antenna_volume="z=-3:3", **options)
    assert grounded.q == pytest.approx(doubled.q, rel=max(grounded.error_estimate, doubled.error_estimate))


def test_a_volume_stands_on_thin_copper_and_one_in_the_air_is_flagged():
    copper = parts.surface(parts.block(100, 50, 0.035))
    standing, floating = (
        base_of(working_domain(*posed(copper, antenna_volume=f"x=40:50,z={low}:6")), 0.005) for low in (0.035, 2)
    )
    assert count_bodies(standing.mesh) == 1 and not standing.notes
    assert "does not touch" in floating.notes[-1]


def test_a_curved_volume_is_joined_to_a_sheet():
    ball = shapes.sphere(8).with_nodes(shapes.sphere(8).nodes + np.array([30, 0, 1]))
    mesh = base_of(working_domain(*posed(shapes.plate(100, 50), antenna_volume=ball)), 0.005).mesh
    assert count_bodies(mesh) == 1
    assert mesh.areas[mesh.labels.metal].sum() == pytest.approx(5000 - 63 * np.pi, rel=1e-3)
    assert mesh.areas[mesh.labels.driven].sum() == pytest.approx(256 * np.pi, rel=5e-3)


def test_gain_and_a_sweep_of_the_volumes_height(tmp_path):
    board, options = shapes.plate(100, 50), {"as_meshed": True, **AT_868}
    swept = {"antenna_volume": "x=50-length:50,z=0:h", "out": tmp_path, "progress": False, **options}
    data = qopt.sweep(board, parameters={"h": [3, 6], "length": 10}, **swept)
    single = qopt.minimum_q(board, antenna_volume=((40, 50), (-25, 25), (0, 6)), **options)
    assert data.q.sel(h=3) > data.q.sel(h=6) == pytest.approx(single.q)
    with pytest.raises(qopt.InputError, match="another geometry"):
        qopt.sweep(board, parameters={"h": [3, 6], "length": 12}, **swept)
    gain = qopt.maximum_gain_over_q(board, direction=single.direction, antenna_volume="x=40:50,z=0:6", **options)
    assert single.directivity / single.q <= gain.gain_over_q < 3 / single.q


@pytest.mark.parametrize(
    ("make", "options", "error", "words"),
    [
        (leaf, {"antenna": "x=0:", "currents": "equivalent"}, qopt.MeshError, "--antenna-volume"),
        (shapes.plate, {"antenna_volume": "x=0:1"}, qopt.InputError, "no thickness along z"),
        (shapes.plate, {"antenna_volume": "x=0:1,z=0:h"}, qopt.InputError, "must be a box"),
        (shapes.plate, {"antenna_volume": leaf()}, qopt.MeshError, "closed surface"),
        (shapes.plate, {"antenna_volume": "z=0:1", "antenna": "x=0:1"}, qopt.InputError, "not both"),
        (shapes.box, {"antenna_volume": "x=0:0.1,y=0:0.1,z=0:0.1"}, qopt.MeshError, "buried"),
        (shapes.box, {"antenna": "x=0:", "currents": "magnetic"}, qopt.InputError, "not magnetic"),
    ],
)
def test_bad_requests_name_their_cause(make, options, error, words):
    with pytest.raises(error, match=words):
        on_mesh(make(), **options)


def raised():
    return potato().with_nodes(potato().nodes + np.array([0, 0, 1.5]))


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (capped, {"antenna": "end", "currents": "equivalent"}),
        (on_a_sheet, {"antenna": "end", "currents": "equivalent"}),
        (leaf, {"antenna": "x=0.2:,y=:0.25"}),
        (potato, {"antenna": "z=0.4:", "currents": "equivalent"}),
        (raised, {"ground": True}),
        (
            lambda: coarse_box().with_nodes(coarse_box().nodes * [1, 2, 3] + [0, 0, 1.5]),
            {"ground": True, "antenna": "z=:1"},
        ),
    ],
)
@pytest.mark.slow
def test_gradients_agree_with_differences(make, options):
    surface = make()
    x = surface.nodes
    move = np.sin(2 * x[:, [1, 2, 0]] + 1) * np.where(options.get("ground") and x[:, 2:] == 0, [1, 1, 0], 1)

    def bound(t):
        return qopt.q_bound(surface.with_nodes(x + t * move), 0.3, **options)

    q, slope = jax.value_and_grad(bound)(0.0)
    assert slope == pytest.approx(float(bound(1e-5) - bound(-1e-5)) / 2e-5, rel=1e-4)
    result = on_mesh(surface, 0.3 * on_mesh(surface, **options).radius, **options)
    assert q == pytest.approx(result.q_mesh, rel=1e-6)


@pytest.mark.slow
def test_the_map_says_what_a_millimetre_more_of_height_is_worth():
    result = qopt.minimum_q(shapes.plate(100, 50), antenna_volume="x=40:50,z=0:6", as_meshed=True, **AT_868)
    mapped, surface = qopt.sensitivity(result), result.optimum.surface
    low, high = (
        qopt.q_bound(
            surface.with_nodes(surface.nodes * [1, 1, height / 6]),
            result.optimum.k,
            antenna="antenna",
            currents="equivalent",
        )
        for height in (5.99, 6.01)
    )
    on_top = surface.nodes[surface.faces, 2].min(axis=1) > 5.999
    assert mapped.at()[on_top] @ mesh_of(surface).areas[on_top] == pytest.approx(np.log(high / low) / 0.02, rel=0.05)


def test_the_map_of_a_dome_on_the_ground_is_that_of_the_sphere():
    dome = templates.hemisphere(2, 2)
    options = {"ground": True, "radiation": "electric-dipole", "axis": "z"}
    mapped = qopt.sensitivity(on_mesh(qopt.Surface(dome.nodes, dome.faces), 0.5, **options))
    grown, shrunk = (exact.sphere_q(0.5 * a, radiation="electric-dipole") for a in (1.001, 0.999))
    assert mapped.total == pytest.approx(np.log(grown / shrunk) / 0.002, rel=0.01)
    assert mapped.at() @ mesh_of(mapped.surface).areas == pytest.approx(mapped.total, rel=0.01)
