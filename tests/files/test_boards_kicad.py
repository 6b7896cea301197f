"""KiCad boards, against areas and places worked out from their dimensions."""

from math import pi

import pytest
import shapely
from files.board_writers import EDGE, FOUR, TRACK, footprint, kicad, pts, read, square
from pytest import approx

from qopt.errors import FileError
from qopt.geometry.artwork import Via

TOP = '(layer "F.Cu")'
ZONE = f'(zone (net 1) (net_name "GND") {TOP} (min_thickness 0.4) (polygon {square(2, 2, 10)})'
FILL = f"(filled_polygon {square(2, 2, 10)})"
KEYHOLE = pts((2, 2), (12, 2), (12, 12), (2, 12), (2, 5), (5, 5), (5, 8), (8, 8), (8, 5), (5, 5), (2, 5))
PRIMITIVES = f"(primitives (gr_poly {square(0, 0, 3)} (width 0)) (gr_circle (center -3 0) (end -2 0) (width 0)))"


def pad(shape, more="", at="0 0", size="4 2", kind="smd", layers='"F.Cu" "F.Mask"', number="1"):
    return f'(pad "{number}" {kind} {shape} (at {at}) (size {size}) (layers {layers}) {more})'


def lines(*corners):
    ends = zip(corners[::2], corners[1::2], strict=True)
    return "".join(f"(gr_line (start {a}) (end {b}) (layer Edge.Cuts))" for a, b in ends)


@pytest.mark.parametrize(
    "item, area, bounds",
    [
        (TRACK.replace("15 5", "5 5"), pi / 16, (4.75, -5.25, 5.25, -4.75)),
        (TRACK, 5 + pi / 16, (4.75, -5.25, 15.25, -4.75)),
        (f"(arc (start 5 10) (mid 10 5) (end 15 10) (width 1) {TOP})", 5.25 * pi, (4.5, -10.5, 15.5, -4.5)),
        (f"(gr_arc (start 10 10) (end 5 10) (angle 180) (width 1) {TOP})", 5.25 * pi, (4.5, -10.5, 15.5, -4.5)),
        (f"(gr_circle (center 9 9) (end 9 5) (stroke (width 1)) (fill no) {TOP})", 8 * pi, (4.5, -13.5, 13.5, -4.5)),
        (f"(gr_circle (center 9 9) (end 9 5) (width 1) (fill yes) {TOP})", 20.25 * pi, (4.5, -13.5, 13.5, -4.5)),
        (f"(gr_rect (start 6 4) (end 2 2) (width 0) (fill solid) {TOP})", 8, (2, -4, 6, -2)),
        (f"(gr_poly {square(2, 2, 4)} {TOP})".replace("(xy 6 ", "( xy\t6 "), 16, (2, -6, 6, -2)),
        (f"(gr_poly {square(2, 2, 4)} (width 1) {TOP})", 24 + pi / 4, (1.5, -6.5, 6.5, -1.5)),
        (f"(gr_poly (pts (xy 9 9) (arc (start 5 9) (mid 9 5) (end 13 9))) {TOP})", 8 * pi, (5, -9, 13, -5)),
        (f"(gr_curve {pts((2, 5), (4, 5), (9, 5), (12, 5))} (width 1) {TOP})", 10 + pi / 4, (1.5, -5.5, 12.5, -4.5)),
        (f"{ZONE} {FILL})", 100 + 8 + 0.04 * pi, (1.8, -12.2, 12.2, -1.8)),
        (f"{ZONE} (filled_areas_thickness no) (filled_polygon {TOP} {KEYHOLE}))", 91, (2, -12, 12, -2)),
        (footprint(f"(fp_poly {square(1, 0, 2)} {TOP})", "10 10 90"), 4, (10, -9, 12, -7)),
        (footprint(pad("rect", at="3 0 90"), "10 10 90"), 8, (9, -9, 11, -5)),
        (footprint(pad("rect", at="3 0"), "10 10 90"), 8, (8, -8, 12, -6)),
        (footprint(pad("rect", "(drill (offset 1 0))", at="0 0 90")), 8, (9, -11, 11, -7)),
        (footprint(pad("circle", size="2 2")), pi, (9, -11, 11, -9)),
        (footprint(pad("oval")), 4 + pi, (8, -11, 12, -9)),
        (footprint(pad("roundrect", "(roundrect_rratio 0.25)")), 7 + pi / 4, (8, -11, 12, -9)),
        (footprint(pad("trapezoid", "(rect_delta 1 0)")), 8, (8, -11.5, 12, -8.5)),
        (footprint(pad("custom", f"(options (anchor rect)) {PRIMITIVES}", size="2 2")), 12 + pi, (6, -13, 13, -9)),
    ],
)
def test_copper_has_the_area_and_the_place_of_its_drawing(tmp_path, item, area, bounds):
    top, bottom = read(tmp_path, kicad(item)).layers
    assert top.copper.area == approx(area, rel=3e-3)
    assert top.copper.bounds == approx(bounds, abs=0.01)
    assert top.copper.is_valid and bottom.copper.is_empty


def test_chamfers_and_trapezoids_face_the_way_that_kicad_draws_them(tmp_path):
    chamfered = pad("roundrect", "(roundrect_rratio 0) (chamfer_ratio 0.5) (chamfer top_left)")
    pads = chamfered + pad("trapezoid", "(rect_delta 0 1)", at="10 0")
    first, second = read(tmp_path, kicad(footprint(pads))).components[0].pads
    assert first.shape.equals(shapely.Polygon([(8, -11), (12, -11), (12, -9), (9, -9), (8, -10)]))
    assert second.shape.equals(shapely.Polygon([(17.5, -11), (22.5, -11), (21.5, -9), (18.5, -9)]))


@pytest.mark.parametrize("version, net", [(20241229, '(net 3 "/a b")'), (20260206, '(net "/a b")')])
def test_a_flipped_part_keeps_its_words_pads_and_rule_area(tmp_path, version, net):
    area = f'(zone (layers "F&B.Cu") (name "ant") (keepout (copperpour not_allowed)) (polygon {square(20, 2, 5)}))'
    items = "(attr smd dnp)" + pad("rect", net, "3 1", layers='"B.Cu"') + pad("rect", layers='"B.Paste"') + area
    board = read(tmp_path, kicad(footprint(items, "10 10 180", r"L\"1", "B.Cu"), version, layers=FOUR))
    (part,) = board.components
    assert part._replace(pads=()) == ('L"1', "2.2nH (5%)", "lib:part", (), False)
    assert [(p.number, p.layers, p.net, p.shape.bounds) for p in part.pads] == [("1", (3,), "/a b", (5, -10, 9, -8))]
    assert [a._replace(shape=a.shape.bounds) for a in board.areas] == [("ant", (20, -7, 25, -2), (0, 3), True)]
    assert not board.warnings


def test_a_later_format_is_read_with_a_warning(tmp_path):
    place = "(transform (translate 10 10) (rotate 90) (scale 1 1))"
    text = kicad(footprint(f"{ZONE} (filled_polygon {square(1, 0, 2)}))").replace("(at 10 10)", place), 20260901)
    board = read(tmp_path, text)
    assert board.layers[0].copper.bounds == (10, -9, 12, -7)
    assert "newer" in board.warnings[0]
    with pytest.raises(FileError, match="scaled footprint"):
        read(tmp_path, text.replace("scale 1 1", "scale 2 2"))


def test_kicad_4_with_its_own_names_for_layers(tmp_path):
    module = "(module R (layer Up) (at 9 9) (fp_text reference R1) (fp_text value 0R) (fp_text user hi (layer Up)))"
    items = f"{module} (via (at 3 4) (size 1) (layers Up Down)) (segment (start 5 5) (end 9 5) (width 1) (layer GND))"
    layers = "(0 Up signal) (1 GND power) (2 VCC power) (31 Down signal)"
    board = read(tmp_path, kicad(items, 4, layers=layers, setup="(via_drill 0.3) (trace_min 0.15)"))
    assert (board.format, board.least_feature, board.components[0][:2]) == ("KiCad 4", 0.15, ("R1", "0R"))
    assert [layer[:2] for layer in board.layers] == [("F.Cu", 1.6), ("In1.Cu", 1.4), ("In2.Cu", 0.2), ("B.Cu", 0)]
    assert [layer.copper.area > 4 for layer in board.layers] == [False, True, False, False]
    assert board.vias == (Via(3, -4, 0.3, 0, 3),)
    assert board.assumed == {"permittivity", "loss_tangent", "copper", "mask", "spacing"}
    assert "Text in copper is left out (1" in board.warnings[0]


def test_holes(tmp_path):
    every = {"layers": '"*.Cu"', "kind": "thru_hole"}
    slot = pad("oval", "(drill oval 3.2 1)", at="0 0 90", **every)
    bare = pad("circle", "(drill 2)", at="10 0", size="2 2", layers='"*.Cu"', kind="np_thru_hole")
    blind = '(via blind (at 3 3) (size 1) (drill 0.2) (layers "In2.Cu" "B.Cu"))'
    board = read(tmp_path, kicad(footprint(slot + bare) + blind, layers=FOUR))
    assert sorted(board.vias) == [(3, -3, 0.2, 2, 3), *[(10, y, 1, 0, 3) for y in (-11.1, -10, -8.9)]]
    assert board.outline.area == approx(800 - pi)
    assert [layer.copper.area for layer in board.layers] == approx([4 + pi] * 2 + [4 + 1.25 * pi] * 2, rel=4e-3)


def test_rings_differ_from_layer_to_layer(tmp_path):
    stack = '(padstack (mode front_inner_back) (layer "Inner" (size 2)) (layer "B.Cu" (size 3)))'
    via = f"(via (at 5 5) (size 1) (drill 0.3) (remove_unused_layers yes) (keep_end_layers yes) {stack})"
    layers = '(0 "F.Cu" signal) (2 "B.Cu" signal) (4 "In1.Cu" signal) (6 "In2.Cu" signal) (39 "User.1" signal)'
    board = read(tmp_path, kicad(via + TRACK.replace("F.Cu", "In2.Cu"), 20241229, layers=layers))
    ring = shapely.Point(5, -5).buffer(1.6)
    assert [layer.copper.area for layer in board.layers[:2]] == approx([pi / 4, 0])
    assert (board.layers[2].copper & ring).area == approx(pi + 0.3, rel=0.01)
    assert board.layers[3].copper.area == approx(2.25 * pi)


def test_the_substrate_lies_between_the_outer_foils(tmp_path):
    def sheet(name, thickness, more=""):
        return f'(layer "{name}" (thickness {thickness}) {more})'

    core = "(epsilon_r 3) (loss_tangent 0.01) addsublayer (thickness 0.4) (epsilon_r 5) (loss_tangent 0.01)"
    prepreg = sheet("dielectric 1", "0.1 locked", "(epsilon_r 4) (loss_tangent 0.02)")
    sheets = [sheet("F.Mask", 0.02, "(epsilon_r 3.8)"), sheet("F.Cu", 0.07), prepreg, sheet("In1.Cu", 0.02)]
    sheets += [sheet("dielectric 2", 0.4, core), sheet("In2.Cu", 0.02), prepreg, sheet("B.Cu", 0.07)]
    (tmp_path / "board.kicad_pro").write_text(
        '{"board": {"design_settings": {"rules": {"min_track_width": 0.2, "min_clearance": 0}}}}'
    )
    board = read(tmp_path, kicad(layers=FOUR, setup=f"(stackup {''.join(sheets)})"))
    assert [layer[1:3] for layer in board.layers] == [(1.04, 0.07), (0.93, 0.02), (0.11, 0.02), (0, 0.07)]
    assert (board.permittivity, board.loss_tangent) == approx((4, 0.012))
    assert (board.mask_thickness, board.mask_permittivity, board.least_feature) == (0.02, 3.8, 0.2)
    assert not board.assumed and "from 3 to 5" in board.warnings[0]


@pytest.mark.parametrize(
    "edge, area, warning",
    [
        (lines("0 0", "40 0", "40 20", "40 0.03", "40 20", "0 20", "0 20.02", "0 -0.02"), 800, ""),
        (EDGE + footprint("(fp_circle (center 0 0) (end 2 0) (layer Edge.Cuts))"), 800 - 4 * pi, ""),
        (EDGE + EDGE, 800, ""),
        (EDGE + lines("20 10", "25 10"), 800, "ends loose at (20.00, -10.00)"),
        (EDGE + lines("20 0", "20 20"), 800, "divide the board"),
        (EDGE + "(gr_rect (start 50 0) (end 99 99) (layer Edge.Cuts))", 800, "beside the board"),
        (EDGE.replace("40 20", "10 20"), 200, "50% of the copper lies outside"),
        (f"{EDGE} {ZONE.replace(square(2, 2, 10), square(2, 9, 1))})", 800, "never filled"),
        (f"{EDGE} (gr_novelty {TOP})", 800, "gr_novelty"),
    ],
)
def test_outlines_and_warnings(tmp_path, edge, area, warning):
    board = read(tmp_path, kicad(edge=edge))
    assert board.outline.area == approx(area, rel=1e-4)
    assert [warning in text for text in board.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    "text, message",
    [
        (kicad(edge=""), "no outline"),
        (kicad(""), "no copper"),
        (kicad(edge=lines("0 0", "40 0", "40 0", "40 20", "40 20", "0 20")), r"open at \(0.00, -20.00\)"),
        (kicad(f"{TRACK} {ZONE})"), "zone of GND on F.Cu was never filled.*press B"),
        (kicad(f"{TRACK} {ZONE} (fill yes))"), "never filled"),
        (kicad(footprint(pad("rect"), "70 9") + TRACK + EDGE.replace("0 0", "90 0").replace("40", "50")), "panel"),
        (kicad("".join(footprint(pad("rect"), f"{3 + 5 * i} 9", f"R{i % 3}") for i in range(6))), "panel.*2 times"),
        (kicad(TRACK.replace("15 5", "nan 5")), "fits no board"),
        (kicad(general="(thickness 1e-9)"), "less than 1 µm apart"),
        (kicad(footprint(pad("star"))), "shape 'star'"),
        (kicad()[:-9], "truncated"),
        (kicad(f"{TRACK}) {TRACK}"), "goes on after its last bracket"),
        (kicad(f"<<<<<<< HEAD\n{TRACK}"), "merge conflict"),
        (kicad("(a " * 60 + ")" * 60), "nested deeper"),
        ("(kicad_sch (version 1))", "not a KiCad board"),
        ("", "not a KiCad board"),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, text)
