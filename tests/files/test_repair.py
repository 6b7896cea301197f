import numpy as np
import pytest
from files.solids import cube, moved, plate, soup, sphere, together, volume

from qopt.errors import MeshError
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import find_intersections, repair
from qopt.geometry.repair.skin import count_bodies, outer_skin


def watertight(mesh):
    return bool((mesh.edges.valence == 2).all())


def jittered(mesh, amount, seed=0):
    return Mesh(mesh.nodes + np.random.default_rng(seed).uniform(-amount, amount, mesh.nodes.shape), mesh.faces)


def raised(mesh):
    points = mesh.points(element.lattice(2)[3:])
    added = len(mesh.nodes) + np.arange(3 * len(points)).reshape(-1, 3)
    return Mesh(np.vstack([mesh.nodes, points.reshape(-1, 3)]), np.hstack([mesh.faces, added]))


def test_a_sound_mesh_is_left_alone():
    for mesh in (sphere(), sphere(degree=2), plate(), plate(200, 1, size=(1, 1e-5))):
        repaired, notes = repair(mesh)
        assert notes == []
        assert np.array_equal(repaired.nodes[repaired.faces], mesh.nodes[mesh.faces])


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("noise", [0, 1e-16, 1e-9, 1e-7, 1e-5])
def test_loose_faces_become_a_body(degree, noise):
    rng = np.random.default_rng(3)
    whole = sphere(degree=degree)
    broken = jittered(soup(whole), noise).flipped(rng.random(len(whole.faces)) < 0.5)
    mesh, _ = repair(moved(broken, rng, scale=1e-3))
    assert watertight(mesh)
    assert len(mesh.nodes) == len(whole.nodes)
    assert volume(mesh) == pytest.approx(1e-9 * volume(whole), rel=1e-4, abs=0)


@pytest.mark.parametrize("prepare", [soup, lambda mesh: mesh])
@pytest.mark.parametrize("offset", [[1 + 1e-9, 0, 0], [1 + 1e-5, 0, 0], [1, 1, 0], [1, 1, 1]])
def test_closed_bodies_stay_distinct(prepare, offset):
    mesh, notes = repair(prepare(together(cube(), cube(at=offset))))
    assert (count_bodies(mesh), len(mesh.nodes), notes) == (2, 16, [])


def test_bodies_that_share_a_wall():
    left = cube()
    pair = together(left, Mesh(left.nodes * [-1, 1, 1], left.faces))
    assert count_bodies(repair(pair)[0]) == 2
    mesh, notes = repair(soup(pair))
    assert mesh.areas[outer_skin(mesh).side != 0].sum() == pytest.approx(10)
    assert "2 inner faces" in notes[-1]


@pytest.mark.parametrize("offset", [[0, 0, 5e-7], [0, 0, 1e-5], [1 + 1e-5, 0, 0]])
def test_stacked_and_slotted_plates_stay_distinct(offset):
    mesh, notes = repair(soup(together(plate(), plate(at=offset))))
    assert count_bodies(mesh) == 2
    assert ["narrow gap" in note for note in notes] == [True] * (offset[0] > 0)


def test_a_rounding_slit_within_a_sheet_is_closed():
    sheet = plate(4, 4)
    faces = sheet.faces.copy()
    faces[10, 0] = len(sheet.nodes)
    mesh, _ = repair(Mesh(np.vstack([sheet.nodes, sheet.nodes[sheet.faces[10, 0]] + 1e-5]), faces))
    assert (mesh.edges.valence == 1).sum() == 16
    for noise in (5e-7, 1e-6, 2e-6):
        assert len(repair(jittered(soup(sheet), noise))[0].nodes) == 25


@pytest.mark.parametrize("prepare", [soup, raised, lambda mesh: jittered(soup(mesh), 3e-6)])
def test_t_joints_are_closed(prepare):
    mesh, notes = repair(prepare(together(cube().select(np.arange(2, 12)), plate(3, 5))))
    assert watertight(mesh)
    assert volume(mesh) == pytest.approx(1, rel=1e-4)
    assert "Welded" in notes[0]
    assert find_intersections(mesh) == []


def test_a_fin_on_an_edge_is_joined():
    mesh, _ = repair(together(cube(), plate(2, 3, at=[1, 0, 0])))
    assert (mesh.edges.valence == 3).sum() == 3
    assert mesh.areas.sum() == pytest.approx(7)


@pytest.mark.parametrize("fraction", [0.4, 0.0])
def test_zero_area_faces_leave_the_body_closed(fraction):
    box = cube()
    a, b, c = box.faces[0]
    nodes = np.vstack([box.nodes, box.nodes[a] + fraction * (box.nodes[b] - box.nodes[a])])
    mesh, notes = repair(Mesh(nodes, np.vstack([box.faces[1:], [[a, 8, c], [8, b, c], [a, b, 8], [a, a, b]]])))
    assert watertight(mesh)
    assert mesh.areas.min() > 0.1
    assert volume(mesh) == pytest.approx(1)
    assert "zero-area" in notes[0]


def test_duplicates_pass_on_their_regions():
    box = cube()
    twice = Mesh(box.nodes, np.vstack([box.faces, box.faces[:2, ::-1]]), {"floor": np.arange(14) >= 12})
    mesh, notes = repair(twice)
    assert notes == ["Dropped 2 duplicate faces."]
    assert mesh.regions["floor"].tolist() == [True] * 2 + [False] * 10
    for copies in (together(box, box), soup(together(box, box))):
        assert repair(copies)[1] == ["Dropped 12 duplicate faces."]


def test_a_small_hole_is_located():
    ball = sphere(200)
    centre = ball.nodes[ball.faces[7]].mean(axis=0)
    (note,) = repair(ball.select(np.arange(len(ball.faces)) != 7))[1]
    assert "small hole" in note
    assert [float(x) for x in note.split("(")[1].split(")")[0].split(",")] == pytest.approx(centre, abs=1e-3)


def test_open_shapes_are_not_taken_for_holed_bodies():
    assert repair(plate(9, 9).select(np.arange(162) != 80))[1] == []
    assert repair(cube().select(np.arange(10)))[1] == []


def test_a_crack_is_reported_and_left_open():
    mesh, notes = repair(together(cube().select(np.arange(2, 12)), plate(1, 1, at=[0, 0, -5e-4])))
    assert count_bodies(mesh) == 2
    assert "narrow gap" in notes[0]


def test_a_stray_sheet_is_reported():
    assert "loose sheet of 2 faces" in repair(together(cube(), plate(1, 1, size=(0.1, 0.1), at=2)))[1][0]


@pytest.mark.parametrize(
    ("nodes", "cause"),
    [(np.zeros((3, 3)), "area"), (np.outer([0, 1, 2], [1, 1, 1]), "area"), (np.full((3, 3), np.nan), "NaN")],
)
def test_meshes_without_a_surface(nodes, cause):
    with pytest.raises(MeshError, match=cause):
        repair(Mesh(nodes, np.array([[0, 1, 2]])))
