"""Meshes that follow their bodies, by their geometry alone."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
import shapely
from rectilinear import block, mesh_of_rectangles, sheet

import qopt
from qopt.geometry.embedding import cut_along, with_image
from qopt.geometry.features import sharp_edges
from qopt.geometry.grading import toward_edges
from qopt.geometry.grid import gridded, ground_plane, with_layers
from qopt.geometry.mesh import Mesh
from qopt.geometry.morph import misfit_of, motion_of
from qopt.geometry.repair.common import doubled_areas
from qopt.geometry.sides import edges_between
from qopt.geometry.split import refine, with_degree
from qopt.geometry.surface import mesh_of, origin_of
from qopt.runtime.sparse import sparse_times


def placed(shape, at=(0, 0, 0)):
    return replace(mesh_of(shape), nodes=shape.nodes + np.array(at))


def displacements(before, after):
    return np.concatenate([(new.nodes - old.nodes).ravel() for old, new in zip(before, after, strict=True)])


def morphed(mesh, before, after, fixed=()):
    moved = motion_of(mesh, before, fixed) @ displacements(before, after)
    return replace(mesh, nodes=mesh.nodes + moved.reshape(-1, 3))


def least_area_kept(mesh, moved):
    old, new = (doubled_areas(each.nodes[each.corners]) for each in (mesh, moved))
    return ((old * new).sum(axis=1) / (old * old).sum(axis=1)).min()


def outline(mesh, faces=slice(None)):
    return shapely.union_all(shapely.polygons(mesh.nodes[mesh.corners[faces], :2]), grid_size=1e-9)


def meander(leg=10.0, height=1.5, width=1.0, lift=0.0):
    path = [(0, 0), (0, leg), (2, leg), (2, 2), (4, 2), (4, leg)]
    board, strip = qopt.shapes.box(30, 30, height), qopt.shapes.trace(path, width)
    return [placed(board, (0, 0, height / 2)), placed(strip, (0, 0, height + lift))]


@cache
def mesh_of_meander(kind):
    pads = [(-0.5, 0.5, 0, 10), (-0.5, 2.5, 9.5, 10.5), (1.5, 2.5, 2, 10), (1.5, 4.5, 1.5, 2.5), (3.5, 4.5, 2, 10)]
    strip = [each for pad in pads for each in sheet(pad[:2], pad[2:], (1.5, 1.5))]
    mesh = mesh_of_rectangles({"board": block((-15, 15), (-15, 15), (0, 1.5)), "strip": strip})

    def lines(mesh):
        return edges_between(mesh, mesh.regions["strip"]) | sharp_edges(mesh)

    if kind == "layered":
        return toward_edges(refine(mesh, mesh.areas > 3), 0.05, lines)
    grid = gridded(mesh, ground_plane(False), any_shape=True)
    return with_degree(grid, 2) if kind == "curved" else with_layers(grid, lines(grid), grid.regions["strip"], 0.05)


KINDS = ["grid", "layered", "curved"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_stretch_and_a_shift_of_the_whole_scene_are_exact(kind):
    mesh, bodies = mesh_of_meander(kind), meander()

    def stretched(each):
        return replace(each, nodes=each.nodes * [1.7, 0.6, 3] + [5, -2, 1])

    np.testing.assert_allclose(morphed(mesh, bodies, map(stretched, bodies)).nodes, stretched(mesh).nodes, atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("change", [{"leg": 12.0}, {"leg": 7.5}, {"height": 3.0}, {"width": 1.3, "leg": 11.0}])
def test_a_meander_changes_on_its_board_without_folds(kind, change):
    mesh, (board, strip) = mesh_of_meander(kind), meander(**change)
    moved = morphed(mesh, meander(), [board, strip])
    assert outline(moved, mesh.regions["strip"]).symmetric_difference(outline(strip)).area < 1e-6
    np.testing.assert_allclose(moved.nodes[mesh.faces[mesh.regions["strip"]], 2], strip.nodes[0, 2])
    assert moved.areas.sum() == pytest.approx(board.areas.sum(), rel=1e-9)
    assert least_area_kept(mesh, moved) > 0.2
    np.testing.assert_allclose(misfit_of(mesh, meander()) @ displacements(meander(), [board, strip]), 0, atol=1e-9)


def test_fixed_nodes_keep_their_coordinate_and_follow_in_the_others():
    mesh = cut_along(mesh_of_meander("grid"), np.array([[-0.5, 0.5], [3, 4], [1.5, 1.5]]))
    port = np.flatnonzero((np.abs(mesh.nodes - [0, 3.5, 1.5]) < 0.501).all(axis=1))
    moved = morphed(mesh, meander(), meander(leg=12.0, width=1.2), [(port, 1), ([], 0)])
    np.testing.assert_allclose(moved.nodes[port, 1], mesh.nodes[port, 1], atol=1e-9)
    assert np.ptp(moved.nodes[port, 0]) == pytest.approx(1.2)
    assert least_area_kept(mesh, moved) > 0.2


def test_bodies_that_part_leave_a_misfit():
    misfit = misfit_of(mesh_of_meander("grid"), meander()) @ displacements(meander(), meander(lift=0.25))
    assert np.abs(misfit).max() == pytest.approx(0.25)


def test_a_battery_slides_on_its_board_with_their_images_in_the_ground():
    def bodies(x, tall):
        board, battery = qopt.shapes.box(20, 10, 1), qopt.shapes.box(4, 4, tall)
        return [placed(board, (0, 0, 0.5)), placed(battery, (x, 0, 1 + tall / 2))]

    parts = {"board": block((-10, 10), (-5, 5), (0, 1)), "battery": block((-2, 2), (-2, 2), (1, 3))}
    mesh = gridded(with_image(mesh_of_rectangles(parts)), ground_plane(True), any_shape=True)
    moved = morphed(mesh, bodies(0, 2), bodies(3, 5))
    battery = moved.nodes[mesh.faces[mesh.regions["battery"]].ravel()]
    np.testing.assert_allclose([battery.min(axis=0), battery.max(axis=0)], [[1, -2, -6], [5, 2, 6]], atol=1e-9)
    assert {tuple(node) for node in moved.nodes.round(6)} == {tuple(node) for node in moved.nodes.round(6) * [1, 1, -1]}
    assert least_area_kept(mesh, moved) > 0.3


def test_a_bridge_is_drawn_along_and_a_loose_part_stays():
    def arms(gap):
        return [placed(qopt.shapes.plate(4, 1), (side * (2 + gap / 2), 0, 0)) for side in (-1, 1)]

    parts = {"arms": sheet((-4.5, 4.5), (-0.5, 0.5), (0, 0)), "bridge": sheet((-0.5, 0.5), (-0.5, 0.5), (0, 0))}
    mesh = mesh_of_rectangles({**parts, "loose": block((-1, 1), (2, 3), (1, 2))})
    mesh, unseen = refine(mesh, mesh.regions["bridge"]), placed(qopt.shapes.disc(divisions=1), (0, 0, 9))
    moved = morphed(mesh, [*arms(1), unseen], [*arms(0.5), unseen])
    assert moved.areas[mesh.regions["bridge"]].sum() == pytest.approx(0.5)
    assert least_area_kept(mesh, moved) > 0.3
    loose = mesh.faces[mesh.regions["loose"]]
    np.testing.assert_allclose(moved.nodes[loose], mesh.nodes[loose], atol=1e-9)


def test_the_border_of_a_tag_goes_with_its_body():
    def plate(border):
        return mesh_of_rectangles({"all": sheet((0, 4), (0, 2), (0, 0)), "end": sheet((border, 4), (0, 2), (0, 0))})

    mesh = toward_edges(refine(plate(3), np.ones(4, bool)), 0.05)
    assert morphed(mesh, [plate(3)], [plate(2.2)]).areas[mesh.regions["end"]].sum() == pytest.approx(3.6)


@pytest.mark.parametrize("shape", [qopt.shapes.sphere, qopt.shapes.disc, qopt.shapes.hemisphere])
def test_the_exact_mesh_of_a_curved_shape_follows_its_radius(shape):
    mesh = origin_of(shape(2)).exact(0)
    moved = morphed(mesh, [placed(shape(2))], [placed(shape(3), (1, 2, 3))])
    np.testing.assert_allclose(moved.nodes, 1.5 * mesh.nodes + [1, 2, 3], atol=2e-3)


def test_a_core_moves_within_a_close_shell():
    shell, core = qopt.shapes.sphere(1), qopt.shapes.sphere(0.98)
    outer, inner = origin_of(shell).exact(0), origin_of(core).exact(0)
    mesh = Mesh(np.vstack([outer.nodes, inner.nodes]), np.vstack([outer.faces, inner.faces + len(outer.nodes)]))
    moved = morphed(mesh, [placed(shell), placed(core)], [placed(shell), placed(core, (0.01, 0, 0))])
    np.testing.assert_allclose(moved.nodes, np.vstack([outer.nodes, inner.nodes + np.array([0.01, 0, 0])]), atol=1e-9)


def test_the_motion_serves_under_jit_and_grad():
    mesh, bodies = mesh_of_meander("grid"), meander()
    motion, faces = motion_of(mesh, bodies), mesh.faces[mesh.regions["strip"]]

    def area(leg):
        strip = qopt.shapes.trace([(0, 0), (0, leg), (2, leg), (2, 2), (4, 2), (4, leg)], 1.0)
        moves = jax.numpy.vstack([0 * bodies[0].nodes, strip.nodes + np.array([0, 0, 1.5]) - bodies[1].nodes])
        nodes = mesh.nodes + sparse_times(motion, moves.ravel()).reshape(-1, 3)
        return qopt.Surface(mesh.nodes, faces).with_nodes(nodes).area

    assert jax.jit(jax.value_and_grad(area))(11.0) == pytest.approx((33, 3))
