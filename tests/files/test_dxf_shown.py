"""A drawing is read as a CAD program shows it, with a warning where it can be meant otherwise."""

import io

import ezdxf
import numpy as np
import pytest
import shapely
from ezdxf.math import Matrix44
from ezdxf.xclip import XClip
from scipy.interpolate import CubicSpline

from qopt.errors import FileError

PLATE, ASIDE = (0, 0, 10, 6), (20, 0, 3, 3)
REPAIRS = ("Welded", "Dropped")


@pytest.fixture
def drawing():
    return ezdxf.new(units=4)


@pytest.fixture
def space(drawing):
    return drawing.modelspace()


def text_of(drawing):
    drawing.write(stream := io.StringIO())
    return stream.getvalue()


@pytest.fixture
def check(drawing, read):
    """Assert the area, and a phrase of each warning."""

    def read_and_compare(area, *phrases, rel=1e-6, **options):
        mesh, reading = read("a.dxf", text_of(drawing), **options)
        assert mesh.areas.sum() == pytest.approx(area, rel=rel)
        warnings = [warning for warning in reading.warnings if not warning.startswith(REPAIRS)]
        assert len(warnings) == len(phrases), warnings
        assert all(phrase in warning for phrase, warning in zip(phrases, warnings, strict=True))
        return mesh

    return read_and_compare


def corners(x, y, width, height):
    return [(x, y), (x + width, y), (x + width, y + height), (x, y + height)]


def rectangle(space, place, **attributes):
    return space.add_lwpolyline(corners(*place), close=True, dxfattribs=attributes)


def sides(place):
    points = corners(*place)
    return list(zip(points, points[1:] + points[:1], strict=True))


def add_lines(space, lines):
    for ends in lines:
        space.add_line(*ends)


def shuffled(lines, seed):
    rng = np.random.default_rng(seed)
    return [rng.permutation(lines[i]) for i in rng.permutation(len(lines))]


def nested_insert(drawing, inner=None, outer=None, **attributes):
    rectangle(drawing.blocks.new("inner"), ASIDE, **attributes)
    drawing.blocks.new("outer").add_blockref("inner", (0, 0), dxfattribs=inner)
    return drawing.modelspace().add_blockref("outer", (0, 0), dxfattribs=outer)


# What does not show


@pytest.mark.parametrize("where", ["entity", "inner", "outer"])
@pytest.mark.parametrize(("hiding", "phrase"), [({"invisible": 1}, "invisible"), ({"layer": "OLD"}, "frozen: 'old'")])
def test_hidden_at_any_depth(where, hiding, phrase, drawing, space, check):
    drawing.layers.add("old").freeze()
    rectangle(space, PLATE)
    nested_insert(drawing, **({"layer": "top"} | (hiding if where == "entity" else {where: hiding})))
    check(60, phrase)


@pytest.mark.parametrize(("layer", "area", "phrase"), [("0", 60, "switched off"), ("top", 69, "freeze it")])
def test_a_layer_that_is_off_hides_only_what_inherits_it(layer, area, phrase, drawing, space, check):
    drawing.layers.add("old").off()
    rectangle(space, PLATE)
    nested_insert(drawing, outer={"layer": "old"}, layer=layer)
    check(area, phrase)


@pytest.mark.parametrize("layer", ["helper", "Defpoints"])
def test_a_layer_that_is_not_plotted(layer, drawing, space, check):
    drawing.layers.add("helper", plot=False)
    rectangle(space, PLATE)
    rectangle(space, ASIDE, layer=layer)
    check(60, "not plotted")
    check(9, region=layer)


def test_a_drawing_of_which_nothing_is_plotted(drawing, space, check):
    drawing.layers.add("top", plot=False)
    rectangle(space, PLATE, layer="top")
    check(60)


def test_paper_space_and_a_frozen_missing_block(drawing, space, check):
    rectangle(space, PLATE)
    rectangle(drawing.paperspace(), ASIDE)
    drawing.layers.add("old").freeze()
    space.add_blockref("lost", (0, 0), dxfattribs={"layer": "old"})
    check(60, "frozen")


@pytest.mark.parametrize(("attributes", "cause"), [({"invisible": 1}, "invisible"), ({"linetype": "DOT"}, "dashed")])
def test_a_drawing_that_shows_nothing_says_why(attributes, cause, space, check):
    rectangle(space, PLATE, **attributes)
    with pytest.raises(FileError, match=cause):
        check(0)


@pytest.mark.parametrize(
    "styles",
    [
        {"linetype": "MINE"},
        {"linetype": "ACAD_ISO04W100"},
        {"layer": "guides"},
        {"outer": {"layer": "guides"}},
        {"linetype": "BYBLOCK", "inner": {"linetype": "ByBlock"}, "outer": {"linetype": "mine"}},
        {"linetype": "BYBLOCK", "layer": "top", "inner": {"layer": "guides"}},
    ],
)
def test_a_dashed_outline_is_left_out(styles, drawing, space, check):
    drawing.linetypes.add("mine", [3, 2, -1])
    drawing.layers.add("guides", linetype="mine")
    rectangle(space, PLATE)
    nested_insert(drawing, **styles)
    check(60, "dashed outline")


def test_a_line_type_without_gaps_is_continuous_whatever_its_name(drawing, space, check):
    drawing.linetypes.add("Centre_conductor", [0.0])
    drawing.layers.add("guides", linetype="DASHED")
    rectangle(space, PLATE, linetype="Centre_conductor", layer="guides")
    rectangle(space, ASIDE, linetype="BYBLOCK")
    space.add_line((0, 0, 5), (1e7, 0, 5), dxfattribs={"layer": "guides"})
    check(69)


CLIPS = {
    "whole": ([(-1, -1), (11, 7)], 56),
    "through the hole": ([(-1, -1), (5, 7)], 28),
    "triangle": ([(-1, -1), (4, -1), (-1, 4)], 4.5),
}


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("name", CLIPS)
def test_a_clip_keeps_what_is_in_view(name, inverted, drawing, space, check):
    block = drawing.blocks.new("part")
    add_lines(block, sides(PLATE))
    rectangle(block, (4, 2, 2, 2))
    block.add_solid([(20, 0), (23, 0), (20, 3), (23, 3)])
    boundary, area = CLIPS[name]
    clip = XClip(drawing.blocks.new("outer").add_blockref("part", (3, 1), dxfattribs={"rotation": 30}))
    clip.set_block_clipping_path(boundary)
    if inverted:
        clip.invert_clipping_path(ignore_acad_compatibility=True)
    space.add_blockref("outer", (0, 0), dxfattribs={"xscale": -2}).grid((2, 1), (100, 0))
    check(4 * (65 - area if inverted else area), "clipped")
    clip.disable_clipping()
    check(4 * 65)


def test_a_frame_round_the_clip_and_a_far_part_do_not_count(drawing, space, check):
    block = drawing.blocks.new("sheet")
    for place in [PLATE, (-9, -9, 50, 50), (1e7, 0, 5, 5)]:
        rectangle(block, place)
    XClip(space.add_blockref("sheet", (0, 0))).set_block_clipping_path([(-1, -1), (11, 7)])
    check(60, "clipped")


def test_a_rectangular_clip_on_a_turned_insert(drawing, space, check):
    drawing.blocks.new("disc").add_circle((0, 0), 1)
    clip = XClip(space.add_blockref("disc", (0, 0), dxfattribs={"rotation": 30}))
    clip.set_block_clipping_path([(0, 0), (2, 2)])
    clip.get_spatial_filter().set_inverse_insert_matrix(Matrix44.z_rotate(np.radians(-30)))
    assert check(np.pi / 4, "clipped", rel=1e-3).nodes.min() == pytest.approx(0, abs=1e-9)


def test_clipped_faces(drawing, space, check):
    block = drawing.blocks.new("faces")
    for place in [PLATE, ASIDE]:
        block.add_3dface(corners(*place))
    clip = XClip(space.add_blockref("faces", (0, 0)))
    clip.set_block_clipping_path([(-1, -1), (11, 7)])
    check(60, "clipped")
    clip.set_block_clipping_path([(-1, -1), (5, 7)])
    with pytest.raises(FileError, match="cuts through"):
        check(0)


# What shows


@pytest.mark.parametrize("outlined", [0, 1, 3])
@pytest.mark.parametrize(("style", "area"), [(0, 40), (1, 36), (2, 100)])
def test_hatch_styles(style, area, outlined, space, check):
    hatch = space.add_hatch()
    hatch.dxf.hatch_style = style
    places = [(0, 0, 10, 10), (1, 1, 8, 8), (4, 4, 2, 2)]
    for place in places:
        hatch.paths.add_polyline_path(corners(*place))
    for place in places[:outlined]:
        rectangle(space, place)
    check(area)


@pytest.mark.parametrize("add", ["add_hatch", "add_mpolygon"])
def test_boundaries_that_cross_are_filled_by_parity(add, space, check):
    filled = getattr(space, add)()
    for place in [PLATE, (8, 0, 4, 6)]:
        filled.paths.add_polyline_path(corners(*place))
    check(60)


@pytest.mark.parametrize("repeats", [0, 1])
def test_a_closed_spline_through_fit_points(repeats, space, check):
    points = np.array([(0, 0), (9, -1), (12, 4), (5, 8), (0, 0)])
    space.add_spline(points[: 4 + repeats].tolist()).closed = True
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    curve = CubicSpline(lengths, points, bc_type="periodic")(np.linspace(0, lengths[-1], 2000))
    check(shapely.Polygon(curve).area, rel=1e-3)


@pytest.mark.parametrize("hatched", [False, True])
def test_a_periodic_spline(hatched, space, check):
    """Each corner of a quadratic one loses a third of the triangle between the middles of its sides."""
    spline = space.add_spline()
    spline.set_closed([(x, y, 0) for x, y in corners(*PLATE)], degree=2)
    if hatched:
        edges = space.add_hatch().paths.add_edge_path()
        edges.add_spline(control_points=spline.control_points, knot_values=spline.knots, degree=2, periodic=1)
        space.delete_entity(spline)
    check(60 * 5 / 6, rel=1e-3)


def test_a_rational_spline(space, check):
    space.add_spline().apply_construction_tool(ezdxf.math.rational_bspline_from_arc(radius=2))
    check(4 * np.pi, rel=1e-3)


@pytest.mark.parametrize("add", ["add_polyline2d", "add_polyline3d"])
def test_a_spline_fit_polyline_leaves_out_its_frame(add, space, check):
    polyline = getattr(space, add)([], close=True)
    polyline.dxf.flags |= 4
    polyline.append_vertices(corners(-2, -2, 14, 10), dxfattribs={"flags": 16})
    polyline.append_vertices(corners(*PLATE), dxfattribs={"flags": 8})
    check(60)


def test_a_curve_fit_trace_keeps_its_added_vertices(space, check):
    bulge = np.tan(np.pi / 8)
    widths = {"flags": 2, "default_start_width": 1, "default_end_width": 1}
    polyline = space.add_polyline2d([(5, 0, bulge), (0, 5, bulge), (-5, 0, 0)], "xyb", dxfattribs=widths)
    polyline.vertices[1].dxf.flags = 1
    check(5 * np.pi, rel=3e-3)


def test_mirrored_entities(space, check):
    mirrored = {"extrusion": (0, 0, -1)}
    rectangle(space, PLATE, **mirrored)
    space.add_circle((2, 2), 1, dxfattribs=mirrored)
    space.add_arc((6, 2), 1, 0, 180, dxfattribs=mirrored)
    space.add_line((-5, 2), (-7, 2))
    space.add_hatch(dxfattribs=mirrored).paths.add_polyline_path(corners(*ASIDE))
    space.add_lwpolyline([(12, 1), (16, 1)], dxfattribs=mirrored | {"const_width": 1})
    assert check(73 - 1.5 * np.pi, rel=1e-3).nodes[:, 0].max() == pytest.approx(0)


def test_the_gap_that_a_hatch_leaves_for_text(space, check):
    hatch = space.add_hatch()
    hatch.paths.add_polyline_path(corners(*PLATE))
    hatch.paths.add_polyline_path(corners(1, 1, 2, 1), flags=24)
    check(58, "round text")


def test_layers_have_no_letter_case(space, check):
    rectangle(space, PLATE, layer="Top")
    rectangle(space, (1, 1, 2, 2), layer="TOP")
    assert list(check(56).regions) == ["Top"]


def test_a_closed_polygon_mesh(space, check):
    tube = space.add_polymesh((4, 2))
    for m, corner in enumerate(corners(0, 0, 1, 1)):
        for n in range(2):
            tube.set_mesh_vertex((m, n), (*corner, 3 * n))
    tube.close(m_close=True)
    check(12)


@pytest.mark.parametrize("line_end", [" \n", "\t\r\n", "\n  "])
def test_padded_lines(line_end, drawing, space, read):
    rectangle(space, PLATE, layer="top")
    mesh, reading = read("a.dxf", text_of(drawing).replace("\n", line_end))
    assert (mesh.areas.sum(), list(mesh.regions), reading.unit) == (pytest.approx(60), ["top"], "mm")


# Outlines of single lines

FRAMES = {
    "shared corners": [(0, 0, 9, 1), (0, 6, 9, 1), (0, 0, 1, 7), (8, 0, 1, 7)],
    "crossing": [(0, 1, 9, 1), (0, 5, 9, 1), (1, 0, 1, 7), (7, 0, 1, 7)],
    "abutting": [(0, 0, 9, 1), (0, 6, 9, 1), (0, 1, 1, 5), (8, 1, 1, 5)],
    "tiles": [(x, y, 1, 1) for x in range(3) for y in range(3) if (x, y) != (1, 1)],
}


@pytest.mark.parametrize("seed", [None, 0, 1])
@pytest.mark.parametrize("name", FRAMES)
def test_a_window_between_outlines_of_lines(name, seed, drawing, space, read):
    lines = [side for place in FRAMES[name] for side in sides(place)]
    add_lines(space, lines if seed is None else shuffled(lines, seed))
    area = shapely.union_all([shapely.Polygon(corners(*place)) for place in FRAMES[name]]).area
    assert read("a.dxf", text_of(drawing))[0].areas.sum() == pytest.approx(area)


@pytest.mark.parametrize("seed", range(8))
def test_exploding_polylines_changes_nothing(seed, drawing, space, read):
    rng = np.random.default_rng(seed)
    for place in rng.uniform([0, 0, 1, 1], [8, 8, 9, 9], (6, 4)):
        space.add_lwpolyline([(x, y, rng.choice([0, 0.2])) for x, y in corners(*place)], "xyb", close=True)
    area = read("a.dxf", text_of(drawing))[0].areas.sum()
    pieces = [piece for polyline in space for piece in polyline.virtual_entities()]
    space.delete_all_entities()
    for i in rng.permutation(len(pieces)):
        space.add_entity(pieces[i])
    assert read("a.dxf", text_of(drawing))[0].areas.sum() == pytest.approx(area, rel=2e-3)


@pytest.mark.parametrize(
    "order", [[0, 0, 1, 1, 2, 2, 3, 3], [0, 1, 2, 3, 0], [0, 1, 2, 3, 0, 1, 2, 3], [2, 0, 2, 1, 3]]
)
def test_repeated_lines_count_once(order, space, check):
    add_lines(space, [sides(PLATE)[i] for i in order])
    check(60)


def test_lines_that_overshoot_their_corners(space, check):
    add_lines(space, [((-0.005, y), (10.005, y)) for y in (0, 6)] + [((x, 0), (x, 6)) for x in (0, 10)])
    check(60, "enclose nothing")


# Two readings

TAB = [((10, 1), (12, 1)), ((12, 1), (12, 3)), ((12, 3), (10, 3))]
AMBIGUITIES = {
    "copper at the board's edge": (lambda space: rectangle(space, (4, 0, 2, 3)), 54, "runs along the edge"),
    "the same of lines": (lambda space: add_lines(space, sides((0, 0, 10, 2))), 40, "runs along the edge"),
    "copper just over the edge": (lambda space: rectangle(space, (4, -0.5, 2, 3)), 61, "lies mostly on others"),
    "hatched copper": (
        lambda space: space.add_hatch().paths.add_polyline_path(corners(0, 1, 2, 2)),
        60,
        "within an outline",
    ),
    "a trace": (
        lambda space: space.add_lwpolyline([(1, 1), (5, 1)], dxfattribs={"const_width": 1}),
        60,
        "within an outline",
    ),
    "a fill over all": (lambda space: space.add_solid([(-1, -1), (11, -1), (-1, 7), (11, 7)]), 96, "If it is a hole"),
    "a tab": (lambda space: add_lines(space, TAB), 64, "branch"),
    "a divider": (lambda space: space.add_line((5, 0), (5, 6)), 60, "branch"),
    "a grid": (
        lambda space: add_lines(space, [((x, 0), (x, 6)) for x in (3, 7)] + [((0, y), (10, y)) for y in (2, 4)]),
        60,
        "branch",
    ),
    "a wipeout": (lambda space: space.add_wipeout([(1, 1), (2, 2)]), 60, "WIPEOUT"),
    "a thickness": (lambda space: rectangle(space, ASIDE, thickness=2), 69, "thickness"),
    "a dashed trace": (
        lambda space: space.add_lwpolyline([(20, 1), (25, 1)], dxfattribs={"const_width": 1, "linetype": "DASHED"}),
        60,
        "dashed polylines",
    ),
}


@pytest.mark.parametrize("name", AMBIGUITIES)
def test_the_other_reading_is_named(name, space, check):
    draw, area, phrase = AMBIGUITIES[name]
    add_lines(space, sides(PLATE))
    draw(space)
    check(area, phrase)


@pytest.mark.parametrize("pieces", [1, 4])
def test_an_outline_with_the_width_of_a_pen(pieces, space, check):
    for points in [corners(*PLATE)] if pieces == 1 else sides(PLATE):
        space.add_lwpolyline(points, close=pieces == 1, dxfattribs={"const_width": 0.1})
    rectangle(space, (1, 1, 8, 4))
    check(3.2 + 32, "set their width to 0", rel=1e-3)
