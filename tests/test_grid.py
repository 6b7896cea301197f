"""Grids on rectilinear shapes, by their geometry alone."""

from dataclasses import replace

import numpy as np
import pytest
from rectilinear import block, housed_board, mesh_of_rectangles, sheet

from qopt.geometry import templates
from qopt.geometry.features import sharp_edges
from qopt.geometry.grid import GRID, finer_grids, gridded, ground_plane, with_cells_of, with_layers
from qopt.geometry.labels import Labels
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas, edge_lengths

NO_PLANES = ground_plane(False)


def measures(mesh):
    """What any mesh of the same shape has: each tag's area and vector area, and the lengths of rims and junctions."""
    normals, lengths = doubled_areas(mesh.nodes[mesh.faces]), edge_lengths(mesh)
    tags = [mask for name, mask in sorted(mesh.regions.items()) if name != GRID]
    by_tags = [[mesh.areas[mask].sum(), *normals[mask].sum(axis=0)] for mask in tags]
    return np.r_[np.ravel(by_tags), [lengths[mesh.edges.valence == count].sum() for count in (1, 3, 4)]]


def coordinates(mesh, tag, axis):
    return np.unique(mesh.nodes[mesh.faces[mesh.regions[tag]], axis])


def triangles(corners):
    return {frozenset(map(tuple, face)) for face in corners.round(9) + 0.0}


def test_a_block_is_meshed_like_the_built_in_box():
    cube = templates.box(1, 1, 1)
    grid, expected = gridded(Mesh(cube.nodes * [10, 7, 1], cube.faces), NO_PLANES), templates.box(3, 2, 1)
    np.testing.assert_array_equal(grid.faces, expected.faces)
    np.testing.assert_allclose(grid.nodes, expected.nodes * [10, 7, 1], atol=1e-12)


def test_other_shapes_are_gridded_only_on_request():
    plate = Mesh(templates.plate(1, 1).nodes, templates.plate(1, 1).faces)
    for mesh in (plate, housed_board()):
        assert gridded(mesh, NO_PLANES) is None
        assert GRID in gridded(mesh, NO_PLANES, any_shape=True).regions


def test_slanted_faces_rims_and_borders_and_slits_have_no_grid():
    square = templates.plate(1, 1)
    half = replace(square, regions={"half": np.array([True, False])})
    slit = Mesh(
        np.vstack([square.nodes, square.nodes + np.array([2, 0, 0])]), np.vstack([square.faces, square.faces + 4])
    )
    for mesh in (templates.sphere(1, 1), templates.disc(1, 2), square.select([0]), half, slit):
        assert gridded(mesh, NO_PLANES, any_shape=True) is None


@pytest.mark.parametrize("tagged", [True, False])
def test_the_walls_of_a_housing_match_and_keep_clear_of_the_lines_of_the_board(tagged):
    mesh = housed_board()
    if not tagged:
        mesh = replace(mesh, regions={name: mask for name, mask in mesh.regions.items() if "boundary" not in name})
    port = np.array([[27.0, 28.0], [-3.0, 3.0], [-0.5, 0.5]])
    grid = gridded(mesh, NO_PLANES, boxes=[port], any_shape=True)
    assert len(grid.faces) < 700
    assert {27, 28} <= set(coordinates(grid, "board", 0))
    assert not {27, 28} & set(coordinates(grid, "outside", 0))
    assert {-12, 12} <= set(coordinates(grid, "outside", 0)), "the edges of the battery are close under the lid"

    lined = with_layers(grid, sharp_edges(grid), grid.regions["board"], 0.05)
    assert lined.regions["board"].sum() > grid.regions["board"].sum()
    assert lined.regions["outside"].sum() == grid.regions["outside"].sum()
    finer = next(finer_grids(grid, grid.regions["hollow"] * grid.areas, sharp_edges(grid), 0.5, False))
    assert finer.regions["board"].sum() == grid.regions["board"].sum()
    assert finer.regions["hollow"].sum() > grid.regions["hollow"].sum()
    for each in (grid, lined, finer):
        np.testing.assert_allclose(measures(each), measures(mesh), atol=1e-8)
        for axis in range(3):
            inner, outer = coordinates(each, "hollow", axis), coordinates(each, "outside", axis)
            np.testing.assert_array_equal(inner[1:-1], outer[(inner[0] < outer) & (outer < inner[-1])])


def test_an_image_below_the_ground_plane_has_the_image_of_the_grid():
    above = housed_board()
    nodes = above.nodes + np.array([0, 0, 7.3])
    both = Mesh(np.vstack([nodes, nodes * [1, 1, -1]]), np.vstack([above.faces, above.faces[:, ::-1] + len(nodes)]))
    grid = with_cells_of(gridded(both, ground_plane(True), any_shape=True), 11)
    assert triangles(grid.nodes[grid.faces]) == triangles(grid.nodes[grid.faces] * [1, 1, -1])


@pytest.mark.parametrize("seed", range(8))
def test_grids_of_random_blocks_and_sheets_keep_the_shape_the_tags_and_the_labels(seed):
    rng = np.random.default_rng(seed)
    stops = np.cumsum(rng.uniform(0.1, 3, (3, 5)), axis=1)
    limits = [np.sort([rng.choice(line, 2, replace=False) for line in stops]) for _ in range(3)]
    limits[2][seed % 3] = limits[2][seed % 3, 0]
    mesh = mesh_of_rectangles({"a": block(*limits[0]), "b": block(*limits[1]), "c": sheet(*limits[2])})
    mesh = replace(mesh, labelled=Labels.in_air(mesh.regions["c"].astype(int)))
    rounded = replace(mesh, nodes=mesh.nodes + rng.uniform(-1e-7, 1e-7, mesh.nodes.shape))

    grid = gridded(rounded, NO_PLANES, any_shape=True)
    short = with_cells_of(grid, 1.5)
    assert np.ptp(short.nodes[short.faces], axis=1).max() < 1.5 + 1e-5
    finer = list(finer_grids(grid, rng.uniform(size=len(grid.faces)), sharp_edges(grid), 0.9, False))
    assert len(finer[0].faces) >= len(finer[-1].faces) > len(grid.faces)
    for each in (grid, short, with_layers(grid, grid.edges.valence != 2, grid.regions["c"], 0.01), *finer):
        np.testing.assert_allclose(measures(each), measures(mesh), atol=1e-4)
        np.testing.assert_array_equal(each.labels.metal, each.regions["c"])
