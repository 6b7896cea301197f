"""Bodies that touch, cross and nest as one surface, against the booleans of manifold3d."""

import numpy as np
import pytest
import shapely
from manifold3d import Manifold, Mesh64
from samples import rotation

import qopt
from qopt import shapes
from qopt.geometry import element, templates
from qopt.geometry.arrangement import boundary_tag, combined
from qopt.geometry.arrangement.precedence import sides_within, solids_of
from qopt.geometry.joining import VOLUME, joined
from qopt.geometry.remesh import remesh
from qopt.geometry.repair import find_intersections
from qopt.geometry.surface import mesh_of, origin_of
from qopt.geometry.validity import unsound_faces

ORIGIN = (0, 0, 0)


def block(low, high, cells=(1, 1, 1)):
    """A box, or a sheet if it has no thickness along one axis."""
    low, high = np.array(low, float), np.array(high, float)
    if (low == high).any():
        mesh = templates.plate(*cells[:2])
        nodes = np.roll(mesh.nodes, (low == high).argmax() + 1, axis=1)
    else:
        mesh = templates.box(*cells)
        nodes = mesh.nodes
    return qopt.Surface(low + (nodes + 1) / 2 * (high - low), mesh.faces)


def turned(surface, turn, precision=float):
    return qopt.Surface((surface.nodes @ turn).astype(precision), surface.faces, surface.regions)


def scene(**bodies):
    return combined([(name, shape, ORIGIN) for name, shape in bodies.items()], "scene", None)


def area(mesh, tag):
    return mesh.areas[mesh.regions[tag]].sum()


def volume(mesh, name):
    """By the even-odd rule, which needs the boundary to be closed."""
    walls = mesh.regions[boundary_tag(name)]
    assert not (np.bincount(mesh.edges.of_face[walls].ravel()) % 2).any()
    outward = np.where(sides_within(mesh, walls[:, None])[:, 1, 0], 1, -1)
    uv, weights = element.triangle_rule(6)
    return ((mesh.points(uv) * mesh.normals(uv)).sum(axis=-1) @ weights * outward)[walls].sum() / 3


def manifold(surface):
    return Manifold(Mesh64(np.array(surface.nodes), surface.faces.astype(np.uint64)))


def assert_sound(mesh):
    assert not unsound_faces(mesh).any()
    assert not find_intersections(mesh)
    assert len(np.unique(np.sort(mesh.corners, axis=1), axis=0)) == len(mesh.faces)


def random_blocks(rng):
    """Corners on a coarse grid, so that faces, edges and corners often coincide. Some are sheets."""
    for _ in range(4):
        low = rng.integers(0, 3, 3)
        size = rng.integers(1, 4, 3) * (np.arange(3) != rng.integers(8))
        yield block(low, low + size, rng.integers(1, 4, 3))


@pytest.mark.parametrize("seed", range(12))
def test_solids_have_the_volumes_of_their_booleans(seed):
    rng = np.random.default_rng(seed)
    blocks = list(random_blocks(rng))
    if seed % 4 == 3:
        blocks = [turned(one, rotation(seed + i)) for i, one in enumerate(blocks)]
    turn, precision = rotation(seed) if seed % 4 else np.eye(3), np.float32 if seed % 4 == 2 else float
    mesh = mesh_of(scene(**{str(i): turned(one, turn, precision) for i, one in enumerate(blocks)}))
    assert_sound(mesh)
    later = Manifold()
    for i, one in reversed(list(enumerate(blocks))):
        if one.closed:
            left = manifold(one) - later
            assert volume(mesh, str(i)) == pytest.approx(left.volume(), abs=1e-4)
            assert area(mesh, boundary_tag(str(i))) == pytest.approx(left.surface_area(), abs=1e-4)
            later += manifold(one)
    if seed % 4 != 3:
        assert (2 * mesh.areas / mesh.longest_sides).min() > 1e-3


def test_bodies_that_touch_nothing_keep_their_exact_shapes():
    bodies = [("shell", shapes.sphere(10), ORIGIN), ("core", shapes.sphere(6), (1, 0, 0))]
    origin = origin_of(combined(bodies, "scene", "mm"))
    mesh = origin.exact(1)
    assert (mesh.degree, origin.error, origin.warnings) == (4, 0, ())
    assert area(mesh, "shell") == pytest.approx(400 * np.pi, rel=1e-5)
    assert volume(mesh, "shell") == pytest.approx(4 / 3 * np.pi * (1000 - 216), rel=1e-5)


def test_only_the_curved_bodies_that_touch_are_flattened_and_that_is_counted():
    puck = [("puck", shapes.cylinder(2, 4), (0, 0, 1)), ("plate", shapes.plate(9, 9), ORIGIN)]
    surface = combined([*puck, ("ball", shapes.sphere(), (0, 0, 5))], "scene", None)
    mesh, origin = mesh_of(surface), origin_of(surface)
    assert origin.exact is None and mesh.regions["ball"].sum() == len(shapes.sphere().faces)
    assert 1 - volume(mesh, "puck") / (8 * np.pi) == pytest.approx(origin.error, rel=0.3)
    assert area(mesh, "plate") == pytest.approx(81)


def test_a_later_sheet_stays_in_a_solid_and_an_earlier_one_does_not():
    solid, sheet = block(ORIGIN, (2, 2, 2)), block((1, -1, 1), (3, 1, 1))
    later, earlier = mesh_of(scene(solid=solid, sheet=sheet)), mesh_of(scene(sheet=sheet, solid=solid))
    assert (area(later, "sheet"), later.edges.valence.max()) == (pytest.approx(4), 4)
    assert (area(earlier, "sheet"), earlier.edges.valence.max()) == (pytest.approx(3), 3)


def test_a_hollow_is_no_part_of_a_solid_nor_its_wall_of_the_skin():
    outer, inner = block(ORIGIN, (4, 4, 4)), block((1, 1, 1), (3, 3, 3))
    faces = np.vstack([outer.faces, inner.faces + len(outer.nodes)])
    housing = qopt.Surface(np.vstack([outer.nodes, inner.nodes]), faces, {"lining": np.arange(24) >= 12})
    mesh = mesh_of(scene(shelf=block((0.5, 1, 2), (3, 2, 2)), housing=housing))
    assert [area(mesh, tag) for tag in ("housing", "lining", "shelf")] == pytest.approx([96, 24, 2])
    assert volume(mesh, "housing") == pytest.approx(56)


@pytest.mark.parametrize("high", [(1, 1, 1), (2, 2, 2)])
def test_a_body_under_a_later_one_is_reported(high):
    (warning,) = scene(core=block(ORIGIN, (1, 1, 1)), shell=block(ORIGIN, high, (2, 3, 1))).warnings
    assert "'core'" in warning and "Put it after" in warning


@pytest.mark.parametrize(("low", "left"), [(2, 32), (1.5, 31.5), (0, 30)])
def test_an_antenna_volume_leaves_the_solids_of_a_scene_closed(low, left):
    structure = mesh_of(scene(board=block(ORIGIN, (4, 4, 2)), copper=block((0, 0, 2), (2, 4, 2))))
    mesh = joined(structure, mesh_of(block((1.5, 1, low), (2.5, 2, 3))))
    assert_sound(mesh)
    assert set(mesh.regions) == {*structure.regions, VOLUME}
    assert volume(mesh, "board") == pytest.approx(left)
    assert area(mesh, VOLUME) == pytest.approx(2 + 4 * (3 - low))


def meandered_board():
    path = [(2 * (i // 2) + 4, 6 * ((i + 1) // 2 % 2) - 3) for i in range(8)]
    trace = shapes.polygon(shapely.LineString(path).buffer(0.4, cap_style="flat", join_style="mitre").exterior.coords)
    return {"board": block((-12, -5, -1), (12, 5, 0)), "trace": trace}


def housed_board():
    return {
        "housing": block((-9, -6, -3), (9, 6, 5)),
        "hollow": block((-8, -5, -2), (8, 5, 4)),
        "board": block((-8, -4, -1), (7, 4, 0)),
        "battery": block((-6, -2, 0), (0, 2, 2)),
    }


def board_with_a_via():
    via = templates.cylinder(4, 1, 1)
    return {"board": block((-9, -6, -1), (9, 6, 1)), "via": qopt.Surface(via.nodes * [0.5, 0.5, 2], via.faces)}


@pytest.mark.parametrize("bodies", [meandered_board, housed_board, board_with_a_via])
def test_a_turned_scene_in_single_precision_is_remeshed_with_its_solids_closed(bodies):
    given = mesh_of(scene(**{name: turned(one, rotation(1), np.float32) for name, one in bodies().items()}))
    mesh = remesh(given, deviation=0.02, size=10, max_faces=800).mesh
    assert_sound(mesh)
    assert len(mesh.faces) < 250
    for name in solids_of(given):
        assert volume(mesh, name) == pytest.approx(volume(given, name), rel=0.01)


def test_built_in_shapes_of_one_radius_fit_each_other():
    mesh = mesh_of(scene(ball=shapes.sphere(2), half=shapes.hemisphere(2)))
    assert volume(mesh, "ball") == pytest.approx(volume(mesh, "half"))
    assert area(mesh, "ball") == pytest.approx(8 * np.pi, rel=2e-3)


def test_polygons_that_differ_along_one_circle_are_reported():
    rod, lid = templates.cylinder(4, 1, 1), templates.disc(5, 1)
    rod, lid = qopt.Surface(rod.nodes, rod.faces), qopt.Surface(lid.nodes, lid.faces)
    (warning,) = scene(rod=rod, lid=lid).warnings
    assert "slivers" in warning
    assert not scene(rod=rod, lid=lid.with_nodes(1.01 * lid.nodes)).warnings
