import numpy as np
import pytest
from files.solids import cube, fused, moved, plate, sphere, together

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import find_intersections
from qopt.geometry.repair.boxtree import close_pairs
from qopt.geometry.repair.contacts import CROSS, classify


def shifted(mesh, offset):
    return Mesh(mesh.nodes + offset, mesh.faces)


def upright(mesh, at):
    return Mesh(mesh.nodes[:, [0, 2, 1]] + at, mesh.faces)


def gridded_cube():
    sides = [plate(at=[0, 0, z]) for z in (0, 1)]
    return fused(*(Mesh(np.roll(side.nodes, turn, axis=1), side.faces) for side in sides for turn in range(3)))


def fan(turns):
    """Needles around a hub, which cross each other if they go around more than once."""
    angle = np.linspace(0, 2 * np.pi * turns, 300)
    rim = np.stack([np.cos(angle), np.sin(angle), 0.1 * np.sin(angle * 0.8)], axis=1)
    return Mesh(np.vstack([rim, [0, 0, 0]]), np.array([[300, i, i + 1] for i in range(299)]))


def dented():
    ball = sphere()
    return Mesh(np.vstack([-1.5 * ball.nodes[:1], ball.nodes[1:]]), ball.faces)


SOUND = {
    "one face": plate().select(np.arange(1)),
    "plate": plate(6, 6),
    "fan": fan(0.99),
    "needles": cube([1000, 1, 1]),
    "junction": fused(plate(), upright(plate(), [0, 0.5, 0])),
    "thin gap": together(cube(), cube(at=[1.00001, 0.3, 0.2])),
    "edge contact": together(cube(), cube(at=[1, 1, 0.3])),
    "nested": together(cube(), cube(0.5, 0.2)),
    "curved": sphere(12, degree=4),
    "curved gap": together(sphere(40, degree=4), sphere(55, 0.997, degree=4)),
}
FAULTY = {
    "bodies": (together(cube(), cube(at=[0.3, 0.4, 0.55])), "Two parts pass through"),
    "aligned": (together(gridded_cube(), shifted(gridded_cube(), 0.5)), "Two parts pass through"),
    "curved": (together(sphere(degree=2), shifted(sphere(degree=2), [1.9, 0, 0])), "Two parts pass through"),
    "itself": (dented(), "passes through itself"),
    "fan": (fan(1.9), "passes through itself"),
    "coplanar": (together(plate(), plate(at=[0.3, 0.4, 0])), "on top of each other"),
    "face contact": (together(cube(), cube(at=[1, 0, 0])), "on top of each other"),
    "unjoined fin": (together(plate(), upright(plate(), [0, 0.3, 0])), "without sharing edges"),
}


def placements(mesh):
    return [mesh, moved(mesh, np.random.default_rng(0), scale=1e-4, offset=100)]


@pytest.mark.parametrize("name", SOUND)
def test_no_false_alarm(name):
    assert [find_intersections(mesh) for mesh in placements(SOUND[name])] == [[], []]


@pytest.mark.parametrize("name", FAULTY)
def test_faults_are_found(name):
    faulty, words = FAULTY[name]
    for mesh in placements(faulty):
        (message,) = find_intersections(mesh)
        assert words in message


def test_the_message_says_where():
    (message,) = find_intersections(together(sphere(300), shifted(sphere(300), [1.9, 0, 0])))
    point = np.array([float(x) for x in message.split("(")[1].split(")")[0].split(",")])
    assert np.linalg.norm(point - [[0, 0, 0], [1.9, 0, 0]], axis=1) == pytest.approx(1, abs=0.02)


def test_a_folded_curved_face():
    ball = sphere(degree=2)
    faces = ball.faces.copy()
    faces[0, 3:] = np.roll(faces[0, 3:], 1)
    assert "folds over within 1 curved face" in find_intersections(Mesh(ball.nodes, faces))[-1]


@pytest.mark.parametrize("count", [2, 3, 64, 150])
def test_the_tree_misses_no_pair(count):
    rng = np.random.default_rng(count)
    triangles = rng.normal(size=(count, 3, 3)) + rng.normal(size=(count, 1, 3)) * count / 100
    pairs = np.stack(np.triu_indices(count, 1), axis=1)
    kind, _ = classify(*triangles[pairs.T], np.zeros(len(pairs), dtype=bool), 1e-9)
    found = [tuple(sorted(pair)) for batch in close_pairs(triangles, 1e-9) for pair in batch.tolist()]
    assert len(found) == len(set(found))
    assert set(found) >= set(map(tuple, pairs[kind == CROSS].tolist()))
