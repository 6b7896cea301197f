"""Antennas that move on a chassis: the mesh that follows their boxes, and the optimiser."""

import jax
import numpy as np
import pytest
from samples import coarse_box

import qopt
from qopt import shapes
from qopt.geometry.embedding import inside, with_images
from qopt.geometry.mesh import Mesh
from qopt.parts import AntennaRegion, AntennaVolume, Conductor, Dielectric, GroundPlane, Plating
from qopt.refinement.base import own_mesh
from qopt.refinement.domain import domain_of
from qopt.refinement.following import following

BOARD = shapes.plate(100, 40, divisions=1)
POST = Conductor(coarse_box(10, 10, 40), at=[0, 0, 20])
SLAB = Dielectric(coarse_box(60, 30, 6), permittivity=3), Plating("z=:-3")

SCENES = {
    "region": lambda t: qopt.Scene(BOARD, AntennaRegion({"x": (10 + t, 20 + 2 * t), "y": (-10, 10 - t)})),
    "volume": lambda t: qopt.Scene(BOARD, AntennaVolume({"x": (10 + t, 20 - t), "y": (-10, 10), "z": (0, 6 + t)})),
    "open volume": lambda t: qopt.Scene(shapes.plate(100, 40 + t, divisions=1), AntennaVolume("x=30:40,z=0:6")),
    "body": lambda t: qopt.Scene(
        BOARD, Conductor(shapes.plate(10, 20 + t, divisions=1), name="a", at=[20 + t, 0, 0]), AntennaRegion("a")
    ),
    "with the rim": lambda t: qopt.Scene(
        shapes.plate(100 + 2 * t, 40, divisions=1), AntennaRegion({"x": (35 + t, 50 + t)})
    ),
    "ground": lambda t: qopt.Scene(POST, GroundPlane(), AntennaRegion({"z": (8 + t, 15 + 2 * t)})),
    "dielectric": lambda t: qopt.Scene(*SLAB, AntennaRegion([(10 + t, 20 - t), (-20, 20), (3, 4)])),
}


@pytest.mark.parametrize("name", ["region", "volume", "open volume", "body", "ground"])
@pytest.mark.slow
def test_the_gradient_by_the_antennas_place_meets_differences(name):
    like = qopt.minimum_q(SCENES[name](0.0), 0.4, as_meshed=True)

    def bound(t):
        return qopt.q_bound(SCENES[name](t), ka=0.4, like=like)

    q, slope = jax.value_and_grad(bound)(0.0)
    assert q == pytest.approx(like.q_mesh, rel=1e-6)
    assert slope == pytest.approx(float(bound(1e-3) - bound(-1e-3)) / 2e-3, rel=1e-5)


@pytest.mark.parametrize("name", ["region", "with the rim", "ground", "dielectric"])
def test_the_border_goes_with_its_box(name):
    before, after = SCENES[name](0.0), SCENES[name](0.4)
    mesh, fresh = (own_mesh(domain_of(scene, "electric")) for scene in (before, after))
    moved, region = Mesh(following(mesh, before, after), mesh.faces), mesh.labels.driven
    assert (np.any([inside(moved, box) for box in with_images(after.antenna[0], after.ground)], axis=0) == region).all()
    assert moved.areas[region].sum() == pytest.approx(fresh.areas[fresh.labels.driven].sum())
    assert moved.areas.sum() == pytest.approx(fresh.areas.sum())
    assert jax.jit(lambda t: following(mesh, before, SCENES[name](t)))(0.4) == pytest.approx(moved.nodes)


@pytest.mark.parametrize(
    ("then", "now", "error", "cause"),
    [
        ("x=10:20", "x=10:55", qopt.MeshError, "folds"),
        ("x=40:50", "x=40:48", qopt.MeshError, "moved apart"),
        ("x=40:60", "x=40:48", qopt.MeshError, "reached faces"),
        ("x=10:20", "x=10:", qopt.InputError, "differs"),
    ],
)
def test_a_box_that_the_mesh_cannot_follow_is_refused(then, now, error, cause):
    before, after = (qopt.Scene(BOARD, AntennaRegion(box)) for box in (then, now))
    with pytest.raises(error, match=cause):
        following(own_mesh(domain_of(before, "electric")), before, after)


@pytest.mark.parametrize("name", ["region", "volume"])
def test_a_traced_box_asks_for_like(name):
    with pytest.raises(qopt.InputError, match="like="):
        jax.grad(lambda t: qopt.q_bound(SCENES[name](t), ka=0.4))(0.0)
    with pytest.raises(qopt.InputError, match="concrete"):
        jax.grad(lambda t: qopt.minimum_q(SCENES[name](t), 0.4).q)(0.0)


@pytest.mark.slow
def test_a_region_keeps_its_size_and_moves_to_the_end_of_a_board():
    study = qopt.optimize_shape(BOARD, ka=0.5, antenna="x=10:20,y=-10:10", tol=0.1)
    assert study.status == "converged"
    assert study.scene.antenna[0][:2] == pytest.approx((40, 50))
    assert study.parameters["ymax"] - study.parameters["ymin"] == pytest.approx(20)
    assert study.q < study.history[0] / 2
    assert "holds xmax" in repr(study)
    assert "<img" in study._repr_html_()


@pytest.mark.slow
def test_a_volume_takes_its_limits_and_stays_on_the_board():
    def scene(x, length, height, lift):
        return qopt.Scene(BOARD, AntennaVolume({"x": (x, x + length), "z": (lift, height)}))

    start = {"x": 41, "length": 9, "height": 5, "lift": 0}
    study = qopt.optimize_shape(scene, start, k=0.01, volume=2000, within="z=:5.2", tol=0.1, steps=1)
    x, length, height, lift = (study.parameters[name] for name in start)
    assert (x + length, 40 * length * height, lift) == pytest.approx((50, 2000, 0), abs=1e-2)
    assert height <= 5.2
    assert study.history[-1] < study.history[0]


@pytest.mark.parametrize(
    ("shape", "arguments", "cause"),
    [
        (BOARD, {"area": 100}, "antenna on a chassis"),
        (BOARD, {"antenna": "x=10:20", "volume": 100}, "no volume"),
        (BOARD, {"antenna_volume": "x=10:20,z=0:5", "area": 100}, "antenna region"),
        (BOARD, {"antenna": "x=10:20", "area": 100, "radius": 9}, "one limit"),
        (BOARD, {"antenna": "x=10:20", "order": 1}, "Leave out order"),
        (BOARD, {"antenna": "x=10:20", "within": "left"}, "within must be"),
        (BOARD, {"antenna": "x=-60:60"}, "cannot move"),
        (BOARD, {"antenna": "x=40:50", "within": "x=:45", "tol": 0.1}, "cannot meet its limits"),
        (qopt.Scene(POST, GroundPlane()), {}, "no antenna"),
        (lambda x: SCENES["region"](0.0), {"parameters": {"x": 1}}, "derivative"),
        (lambda x: SCENES["region"](float(x)), {"parameters": {"x": 1}}, "jax.numpy"),
    ],
)
def test_bad_input_is_refused(shape, arguments, cause):
    with pytest.raises(qopt.InputError, match=cause):
        qopt.optimize_shape(shape, k=0.01, **arguments)
