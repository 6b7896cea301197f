import numpy as np
import pytest
import shapely

import qopt
from qopt.errors import InputError
from qopt.geometry.planar import triangulated
from qopt.geometry.repair.common import doubled_areas

SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]
HOLE = [(1, 1), (2, 1), (2, 3), (1, 3)]


@pytest.mark.parametrize("outline", [SQUARE, SQUARE[::-1], SQUARE + SQUARE[:1], np.pad(SQUARE, ((0, 0), (0, 1)))])
def test_a_sheet_with_a_hole(outline):
    sheet = qopt.shapes.polygon(outline, [HOLE])
    assert (sheet.name, sheet.closed, sheet.area) == ("polygon of 4 corners with 1 hole", False, pytest.approx(14))
    assert sheet.center == pytest.approx([2, 2, 0])
    assert not sheet.nodes[:, 2].any()


@pytest.mark.parametrize("seed", range(5))
def test_a_jagged_outline_keeps_its_area(seed):
    radii = np.random.default_rng(seed).uniform(0.1, 1, 60)
    corners = radii * np.exp(2j * np.pi * np.arange(60) / 60)
    sheet = qopt.shapes.polygon(np.stack([corners.real, corners.imag], axis=1))
    assert sheet.area == pytest.approx((radii * np.roll(radii, 1)).sum() * np.sin(2 * np.pi / 60) / 2)


def test_corners_in_a_line_leave_no_face_without_area():
    side = np.linspace(0, 1, 30)[:, None] * [0.3, 0.7]
    sheet = qopt.shapes.polygon([*side, (-1, 1)])
    assert qopt.Surface(sheet.nodes, sheet.faces).area == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("outline", "holes", "cause"),
    [
        (SQUARE[:2], (), "at least three"),
        ("square", (), "at least three"),
        ([(0, 0), (1, 1), (2, 2)], (), "no area"),
        ([(0, 0), (1, np.nan), (2, 0)], (), "NaN"),
        ([(0, 0), (2, 2), (2, 0), (0, 2)], (), r"crosses or touches itself near \(1, 1\)"),
        (SQUARE, HOLE, r"holes\[0\] must be a list"),
        (SQUARE, 3, "list of outlines"),
        (SQUARE, [HOLE, np.add(HOLE, 2.5)], r"holes\[1\] is not within"),
        (SQUARE, [HOLE, np.add(HOLE, 0.5)], "overlap"),
    ],
)
def test_errors_name_the_cause(outline, holes, cause):
    with pytest.raises(InputError, match=cause):
        qopt.shapes.polygon(outline, holes)


def test_several_polygons_face_up_and_share_their_corners():
    mesh = triangulated([shapely.box(0, 0, 1, 1), shapely.box(1, 0, 3, 1, ccw=False)])
    assert (len(mesh.nodes), doubled_areas(mesh.nodes[mesh.faces])[:, 2].sum()) == (6, pytest.approx(6))
