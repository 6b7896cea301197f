import numpy as np
import pytest
from files.solids import cube, moved, plate, soup, sphere, together, volume
from scipy.spatial import ConvexHull

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import find_intersections, nesting, repair, seams, steps, union, unite
from qopt.geometry.repair.skin import count_bodies, outer_skin
from qopt.geometry.validity import unsound_faces


def single_precision(mesh):
    return Mesh(mesh.nodes.astype("f4").astype(float), mesh.faces)


def inside_out(mesh):
    return mesh.flipped(np.ones(len(mesh.faces), dtype=bool))


def is_sound_solid(mesh):
    return outer_skin(mesh).closed and not unsound_faces(mesh).any() and find_intersections(mesh) == []


def test_overlapping_solids_keep_their_regions():
    pair = together(cube(2), cube(2, at=1))
    mesh = unite(Mesh(pair.nodes, pair.faces, {"first": np.arange(24) < 12}))
    assert (volume(mesh), mesh.areas.sum(), mesh.areas[mesh.regions["first"]].sum()) == pytest.approx((15, 42, 21))
    assert mesh.nodes[mesh.faces[mesh.regions["first"]]].max() == 2


@pytest.mark.parametrize("seed", [*range(12), 45, 46, 59, 91, 106, 122])
def test_random_assemblies_become_their_union(seed):
    """Boxes on a grid have walls, edges and corners in common. Turned and rounded, they only nearly do."""
    rng = np.random.default_rng(seed)
    boxes = [(rng.integers(1, 5, 3), rng.integers(0, 4, 3)) for _ in range(rng.integers(2, 6))]
    cells = np.zeros((8, 8, 8), dtype=bool)
    for size, at in boxes:
        cells[tuple(map(slice, at, at + size))] = True
    mesh = together(*(cube(size, at) for size, at in boxes))
    mesh = single_precision(moved(mesh, rng)) if seed % 4 >= 2 else mesh
    mesh, _ = repair(soup(mesh) if seed % 2 else mesh, uniting=True)
    assert is_sound_solid(mesh)
    assert volume(mesh.select(outer_skin(mesh).side != 0)) == pytest.approx(cells.sum(), rel=1e-4)


@pytest.mark.parametrize(
    "other",
    [cube(at=[1.00001, 0.3, 0.2]), cube(at=[1, 1, 0.3]), cube(0.5, 0.2), inside_out(cube(0.5, 0.2)), plate(at=0.5)],
)
def test_what_is_apart_nested_or_open_stays_as_it_is(other):
    mesh = together(cube(), other)
    assert unite(mesh) is mesh


@pytest.mark.parametrize(("at", "expected"), [([0.9, 0.4, 0.4], 1.004), (0.4, None)])
def test_too_many_faces_to_test_are_left_to_the_union(at, expected, monkeypatch):
    monkeypatch.setattr("qopt.geometry.repair.meeting.MOST_TESTED", 0)
    mesh = together(cube(), cube(0.2, at))
    assert volume(unite(mesh)) == pytest.approx(expected) if expected else unite(mesh) is mesh


def test_a_cavity_survives_with_a_part_that_stands_in_it():
    mesh = unite(together(cube(6), inside_out(cube(4, 1)), cube(1, [2, 2, 1]), cube(1, [2, 2, 6])))
    assert volume(mesh) == pytest.approx(216 - 64 + 2)
    assert is_sound_solid(mesh)


def test_curved_solids_are_united_as_flat_faces(monkeypatch):
    monkeypatch.setattr(union, "_FLAT_PIECES", 6000)
    ball = sphere(degree=2)
    mesh, notes = repair(together(ball, Mesh(ball.nodes + np.array([1, 0, 0]), ball.faces)), uniting=True)
    assert volume(mesh) == pytest.approx(9 * np.pi / 4, rel=0.01)
    assert (mesh.degree, count_bodies(mesh)) == (1, 1)
    assert "cut into flat" in notes[0]


def test_a_costly_union_is_skipped_and_said_so(monkeypatch):
    monkeypatch.setattr(union, "_MOST_FACES", 20)
    mesh, notes = repair(together(cube(), cube(at=0.6)), uniting=True)
    assert len(mesh.faces) == 24
    assert "too long" in notes[0]


@pytest.mark.parametrize("limit", [(steps, "_LARGE"), (seams, "_MOST_CANDIDATES")])
def test_a_costly_search_for_seams_is_skipped_and_said_so(limit, monkeypatch):
    monkeypatch.setattr(*limit, 10)
    mesh, notes = repair(together(cube().select(np.arange(2, 12)), plate(3, 5)))
    assert len(mesh.faces) == 40
    assert any("cut short" in note for note in notes)


@pytest.mark.parametrize("most", [0, 10**9])
def test_many_parts_are_told_nested_or_not(most, monkeypatch):
    monkeypatch.setattr(nesting, "_MOST_ANGLES", most)
    centres = np.random.default_rng(0).uniform(-1, 1, (700, 3))
    centres = centres[np.abs(np.linalg.norm(centres, axis=1) - 0.98) > 0.05]
    mesh = together(sphere(300), *(cube(1e-3, at) for at in centres))
    assert count_bodies(mesh) == 1 + (np.linalg.norm(centres, axis=1) > 1).sum()


@pytest.mark.parametrize("large", [0, 10**9])
@pytest.mark.parametrize("seed", range(10))
def test_slivers_leave_a_hull_closed(seed, large, monkeypatch):
    monkeypatch.setattr(steps, "_LARGE", large)
    rng = np.random.default_rng(seed)
    corners = rng.random((12, 3))
    start, end = corners[rng.choice(ConvexHull(corners).simplices, 60)[:, :2].T]
    along = rng.random((60, 1)) ** rng.choice([1, 8])
    hull = ConvexHull([*corners, *start + along * (end - start) + rng.normal(size=(60, 3)) * 10.0 ** (seed - 15)])
    mesh = Mesh(hull.points, hull.simplices.astype(int))
    mesh, _ = repair(soup(single_precision(mesh)) if seed % 2 else mesh)
    assert (mesh.edges.valence == 2).all()
    assert not unsound_faces(mesh).any()
    assert volume(mesh) == pytest.approx(hull.volume, rel=1e-4)
