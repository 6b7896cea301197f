"""Hulls, wraps and the sheets of thin copper, as geometry."""

import numpy as np
import parts
import pytest
from manifold3d import CrossSection, Manifold
from samples import coarse_box, leaf, rotation
from scipy.spatial import ConvexHull

import qopt
from qopt.geometry import templates
from qopt.geometry.envelope.copper import as_sheet
from qopt.geometry.envelope.solids import looks_solid, without_small_holes
from qopt.geometry.envelope.soup import Soup
from qopt.geometry.envelope.wrap import convex_hull, wraps
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.nesting import winding_number
from qopt.geometry.surface import mesh_of


def loose(corners):
    """A mesh in which no two triangles share a node."""
    return Mesh(corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3))


def volume(mesh):
    return np.linalg.det(mesh.nodes[mesh.faces]).sum() / 6


def stands_out(part, envelope):
    """How far the part reaches out of a closed envelope, in diagonals, by the winding number of its points."""
    inner, outer = Soup.of(part), Soup.of(envelope)
    points = np.vstack([inner.sampled(300)[0], inner.corners[:: 1 + len(inner.corners) // 300]])
    turns = np.array([winding_number(outer.triangles - point, np.ones(len(outer.triangles))) for point in points])
    return outer.distance(points)[turns < 0.75].max(initial=0) / np.linalg.norm(np.ptp(inner.corners, axis=0))


def helix():
    ring = CrossSection.circle(1, 8).translate((10, 0))
    return ring.extrude(30, 32, 2 * 360)


SOUPS = {
    "tray": lambda: parts.triangles(parts.housing(lid=False, ribs=3, bosses=True, vents=4)),
    "board": lambda: parts.triangles(*parts.populated_board(12)),
    "helix": lambda: parts.triangles(helix()),
    "sheet": lambda: leaf().nodes[leaf().faces],
    "confetti": lambda: np.random.default_rng(0).normal(size=(12, 1, 3)) + np.random.default_rng(1).random((12, 3, 3)),
}


@pytest.mark.parametrize("name", SOUPS)
def test_a_wrap_lies_between_its_part_and_the_hull(name):
    corners = SOUPS[name]() @ rotation(len(name)).T + 7
    rng = np.random.default_rng(0)
    corners = np.where(rng.random((len(corners), 1, 1)) < 0.5, corners, corners[:, ::-1])
    part = loose(corners)
    *tighter, hull = wraps(part)
    peer = ConvexHull(part.nodes)
    assert volume(hull) == pytest.approx(peer.volume, rel=1e-3)
    for envelope in (*tighter[:1], hull):
        assert (envelope.edges.valence % 2 == 0).all()
        assert stands_out(part, envelope) < 2e-4
        assert (envelope.nodes @ peer.equations[:, :3].T + peer.equations[:, 3]).max() < 2e-4 * np.ptp(part.nodes)
    if name != "confetti":
        assert volume(tighter[0]) < 0.75 * volume(hull)


def test_a_wrap_of_a_turned_bracket_is_the_bracket():
    bracket = parts.united(parts.block(40, 10, 8, (20, 5, 0)), parts.block(10, 30, 8, (5, 15, 0)))
    assert volume(wraps(loose(parts.triangles(bracket) @ rotation(3).T))[0]) == pytest.approx(4800, rel=1e-3)


def test_a_wrap_closes_a_hollow_that_opens_by_a_slot():
    assert volume(wraps(loose(parts.triangles(parts.housing(radius=0, ribs=2))))[0]) == pytest.approx(48_000, rel=1e-4)


def test_a_perforated_sheet_is_wrapped_in_its_plane():
    holes = [parts.post(0.4, 3, (x, y, -1), 12) for x in range(2, 30, 2) for y in range(2, 9, 2)]
    plate = parts.united(parts.block(32, 10, 1, (16, 5, 0)), parts.block(4, 20, 1, (2, 10, 0))) - parts.united(*holes)
    corners = parts.triangles(plate)
    sheet = loose(corners[(corners[..., 2] == 0).all(axis=1)] @ rotation(1).T)
    assert wraps(sheet)[0].areas.sum() == pytest.approx(360, rel=2e-3)
    assert convex_hull(sheet).areas.sum() == pytest.approx(500, rel=1e-4)


def test_distances_from_a_box():
    points = np.random.default_rng(0).uniform(-1, 1, (200, 3))
    beyond = np.abs(points) - 0.5
    expected = np.abs(np.linalg.norm(np.maximum(beyond, 0), axis=1) + np.minimum(beyond.max(axis=1), 0))
    assert Soup.of(mesh_of(coarse_box())).distance(points) == pytest.approx(expected, abs=0.02)


def test_copper_becomes_its_middle_sheet_with_wheelers_widening():
    turn = rotation(2)
    sheet = as_sheet(mesh_of(parts.surface(parts.trace(0.035).transform(np.column_stack([turn, np.zeros(3)])))))
    delta = 0.035 / (2 * np.pi) * (1 + np.log(4 * np.pi / 0.035))
    assert (sheet.mesh.nodes @ turn)[:, 2] == pytest.approx(0.0175)
    assert sheet.mesh.areas.sum() == pytest.approx(49 + 100 * delta, rel=1e-3)


def test_bent_metal_becomes_a_bent_sheet():
    bent = parts.united(parts.block(30, 4, 0.05, (15, 0, 0)), parts.block(0.05, 4, 10, (0.025, 0, 0)))
    sheet = as_sheet(mesh_of(parts.surface(bent)))
    grown = 2 * sheet.widening
    assert sheet.mesh.areas.sum() == pytest.approx((39.95 + grown) * (4 + grown), rel=1e-4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: parts.block(100, 50, 0.8),
        lambda: parts.block(100, 0.1, 0.1),
        lambda: parts.united(parts.trace(0.035), parts.block(1, 1, 1, (0.5, 0.5, 0))),
        lambda: Manifold.sphere(1, 16).scale((100, 100, 0.2)),
    ],
)
def test_boards_wires_and_uneven_bodies_are_not_copper(make):
    assert as_sheet(mesh_of(parts.surface(make()))) is None


@pytest.mark.parametrize("degree", [1, 2])
def test_a_missing_face_is_filled_and_an_opening_is_not(degree):
    ball = templates.sphere(3, degree)
    filled, holes = without_small_holes(ball.select(np.arange(180) != 7), meant_closed=False)
    assert holes == 1
    assert qopt.Surface(filled.nodes, filled.faces).volume == pytest.approx(
        qopt.Surface(ball.nodes, ball.faces).volume, 1e-3
    )
    bowl = ball.select(ball.nodes[ball.corners, 2].mean(axis=1) < 0.9)
    assert without_small_holes(bowl, meant_closed=False) == (bowl, 0)
    assert without_small_holes(bowl, meant_closed=True)[1] == 1


def test_a_cracked_solid_is_told_from_a_sheet():
    corners = parts.triangles(parts.housing())
    assert looks_solid(loose(corners + np.random.default_rng(0).normal(0, 1e-3, corners.shape)))
    assert not looks_solid(mesh_of(leaf()))
