"""Simplified boards and their meshes, checked by what any sound mesh of them must keep."""

from dataclasses import replace

import jax
import layouts
import numpy as np
import pytest
import shapely
from layouts import track

import qopt
from qopt.geometry.artwork import Layer, Via
from qopt.geometry.boards.outlines import Drawing
from qopt.geometry.repair.common import doubled_areas, face_parts
from qopt.parts import AntennaRegion, Board, Conductor, Dielectric, GroundPlane, Lumped, Port
from qopt.refinement.domain import domain_of
from qopt.refinement.singular import heights
from qopt.studies.antenna.circuit import gaps_on


def fed(artwork, *others, feed="L1.1"):
    return domain_of(qopt.Scene(Board(artwork), Port(feed), *others), None)


def traced(shape, tolerance):
    return Drawing(lambda points: np.full(len(points), tolerance), np.zeros((0, 2))).traced(shape)


def test_rounded_corners_become_corners_and_straight_sides_stay():
    rounded = shapely.box(0, 0, 30, 20).buffer(0.5)
    drawn = traced(rounded, 0.6)
    assert shapely.get_num_coordinates(drawn) == 5
    assert drawn.bounds == pytest.approx(rounded.bounds, abs=0.02)


def test_a_circle_keeps_its_area_with_few_corners():
    circle = shapely.Point(3, 4).buffer(10, quad_segs=64)
    drawn = traced(circle, 0.3)
    assert shapely.get_num_coordinates(drawn) < 20
    assert drawn.area == pytest.approx(circle.area, rel=0.003)  # The inscribed polygon lacks 2.5%.


def cluttered(seed):
    """The inverted-F with random tracks cut into both planes, turned by any angle."""
    random, artwork = np.random.default_rng(seed), layouts.inverted_f()
    layers = []
    for layer in artwork.layers:
        starts = random.uniform([2, 2], [17, 18], (60, 1, 2))
        lines = shapely.union_all(shapely.linestrings(starts + random.uniform(-1.5, 1.5, (60, 2, 2))))
        layers.append(layer._replace(copper=(layer.copper - lines.buffer(0.3)) | lines.buffer(0.1)))
    return layouts.moved(replace(artwork, layers=tuple(layers)), random.uniform(0, 360), random.uniform(-99, 99, 2))


@pytest.mark.parametrize("seed", range(2))
def test_clutter_far_from_the_antenna_costs_nothing_and_the_meshes_are_sound(seed):
    artwork = cluttered(seed)
    domain, clean = fed(artwork), fed(layouts.inverted_f())
    mesh, board = domain.board.at(0), domain.board.simplified(0)
    assert len(mesh.faces) < 1.25 * len(clean.board.at(0).faces)
    assert face_parts(mesh).max() == 0
    assert heights(mesh).min() > 2e-3
    assert [gap.places for gap in gaps_on(mesh, domain.scene)] == [1, 1]

    on_top = (mesh.nodes[mesh.faces][..., 2] == 1).all(axis=1)
    assert mesh.areas[on_top].sum() == pytest.approx(layouts.inverted_f().layers[0].copper.area, rel=0.02)
    corners = mesh.labels.interfaces.corners
    assert np.abs(doubled_areas(corners).sum(axis=0) / 2).max() < 1e-9
    assert (doubled_areas(corners) / 2 * corners[:, 0]).sum() / 3 == pytest.approx(board.substrate.area, rel=1e-3)
    assert board.substrate.area + board.slab.area == pytest.approx(800, rel=0.02)


def test_a_via_that_no_wall_stands_for_is_kept():
    """The line runs along the edge of the planes, and leaves a finger of ground on top."""
    line = track((24, 4), (28.5, 4), (28.5, 12), (36, 12))
    parts = (layouts.part("L1", "2n2", (24, 4), (23, 4)),)
    plain = layouts.board([line, track((15, 4), (23, 4))], components=parts)
    stitched = replace(plain, vias=(*plain.vias, Via(29.5, 11, 0.3, 0, 1)))
    assert [len(fed(artwork).board.simplified(0).ribbons) for artwork in (plain, stitched)] == [0, 1]


def test_of_two_inner_planes_only_that_under_the_line_is_solved():
    artwork = layouts.inverted_f()
    inner = [Layer(f"In{n}.Cu", z, 0.035, layouts.PLANE) for n, z in ((1, 0.8), (2, 0.2))]
    vias = tuple(via._replace(last=3) for via in artwork.vias)
    mesh = fed(replace(artwork, layers=(artwork.layers[0], *inner, artwork.layers[1]), vias=vias)).board.at(0)
    under, below = (mesh.areas[(mesh.nodes[mesh.faces][..., 2] == z).all(axis=1)].sum() for z in (0.8, 0.2))
    assert 6 * 0.5 < under < 20
    assert below == 0
    assert face_parts(mesh).max() == 0


@pytest.mark.parametrize(("layers", "area"), [("top", 200), (None, 2 * 200 + 40)])
def test_a_bound_has_its_room_on_the_usable_layers_and_none_of_the_copper_in_it(layers, area):
    scene = qopt.Scene(Board(layouts.inverted_f(), layers=layers), AntennaRegion("x=30:40"))
    mesh = domain_of(scene, "auto").board.at(0)
    assert mesh.areas[mesh.labels.driven].sum() == pytest.approx(area, rel=0.01)
    assert mesh.nodes[mesh.faces[mesh.labels.metal]][..., 0].max() < 30.01


def test_planes_without_vias_bring_a_warning_from_their_first_resonance():
    loose = fed(replace(layouts.inverted_f(), vias=())).board
    assert not loose.cavity_warnings(9e8)
    assert "Add stitching vias" in loose.cavity_warnings(2.4e9)[0]
    assert not fed(layouts.inverted_f()).board.cavity_warnings(2.4e9)


def test_a_shield_is_joined_to_the_ground_that_it_stands_on():
    def parts(height):
        shield = Conductor(qopt.shapes.box(10, 8, 2), at=(8, 10, height))
        return face_parts(fed(layouts.inverted_f(), shield).board.at(0)).max() + 1

    assert (parts(2), parts(3)) == (1, 2)
    cell = fed(layouts.inverted_f(), Conductor(qopt.shapes.cylinder(3, 12), at=(8, 10, 2.5))).board.at(0)
    assert (face_parts(cell).max(), len(cell.faces) < 1000) == (0, True)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (Dielectric(qopt.shapes.box(50, 30, 6), permittivity=3, at=(20, 10, 0)), "Make it hollow"),
        (Dielectric(qopt.shapes.box(5, 5, 5), permeability=3, at=(20, 10, 9)), "magnetic body"),
        (GroundPlane(), "infinite ground plane"),
        (Lumped("x=31:32", capacitance="1pF"), "Name that part"),
        (Lumped("C9", capacitance="1pF"), "C9 is no part"),
    ],
)
def test_what_cannot_go_with_a_board_is_refused(other, message):
    with pytest.raises(qopt.InputError, match=message):
        fed(layouts.inverted_f(), other)


def test_a_traced_shape_beside_a_board_is_refused():
    def resistance(height):
        battery = Conductor(qopt.shapes.box(10, 8, 2), at=(8, 10, height))
        return qopt.response(qopt.Scene(Board(layouts.inverted_f()), battery), 2.4e9, feed="L1.1").impedance[0, 0].real

    with pytest.raises(qopt.InputError, match="no shape in its scene can be traced"):
        jax.grad(resistance)(4.0)
