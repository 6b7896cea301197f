import ezdxf
import numpy as np
import pytest
from ezdxf.render import forms
from files.solids import volume

from qopt.errors import FileError
from qopt.files.read import read_mesh
from qopt.geometry.repair import find_intersections


@pytest.fixture
def drawing():
    return ezdxf.new(units=4)


@pytest.fixture
def saved(drawing, tmp_path):
    def save_and_read(fmt="asc", **options):
        drawing.saveas(tmp_path / "a.dxf", fmt=fmt)
        return read_mesh(tmp_path / "a.dxf", **options)

    return save_and_read


def corners(x, y, width, height):
    return [(x, y), (x + width, y), (x + width, y + height), (x, y + height)]


def rectangle(space, *place, layer="0"):
    return space.add_lwpolyline(corners(*place), close=True, dxfattribs={"layer": layer})


def areas(mesh):
    return {name: mesh.areas[mask].sum() for name, mask in mesh.regions.items()}


@pytest.mark.parametrize("fmt", ["asc", "bin"])
def test_outlines_nest_and_annotations_are_ignored(fmt, drawing, saved):
    space = drawing.modelspace()
    for place in [(0, 0, 10, 10), (1, 1, 8, 8), (1, 1, 8, 8), (2, 2, 3, 3), (9.5, 4, 3, 1)]:
        rectangle(space, *place)
    space.add_text("antenna")
    space.add_linear_dim((0, -3), (0, 0), (10, 0)).render()
    space.add_line((5, -2), (5, 12), dxfattribs={"linetype": "CENTER"})
    mesh, reading = saved(fmt)
    assert mesh.areas.sum() == pytest.approx(100 - 64 + 9 + 2.5)
    assert (reading.format, reading.unit, reading.warnings, reading.deviation) == ("DXF", "mm", (), 0)


CURVES = {
    "circle": (lambda space: space.add_circle((0, 0), 2), 4 * np.pi),
    "ellipse": (lambda space: space.add_ellipse((0, 0), (3, 0), 0.5), 4.5 * np.pi),
    "bulges": (lambda space: space.add_lwpolyline([(0, 0, 1), (2, 0, 1)], "xyb", close=True), np.pi),
    "old polyline": (lambda space: space.add_polyline2d([(0, 0, 1), (2, 0, 0)], "xyb", close=True), np.pi / 2),
    "arc": (lambda space: (space.add_arc((0, 0), 1, 0, 180), space.add_line((1, 0), (-1, 0))), np.pi / 2),
    "spline": (
        lambda space: (space.add_open_spline([(0, 0), (1, 2), (2, 0)], 2), space.add_line((0, 0), (2, 0))),
        4 / 3,
    ),
    "trace": (lambda space: space.add_lwpolyline([(0, 0), (9, 0), (9, 5)], dxfattribs={"const_width": 0.5}), 7),
    "solid": (lambda space: space.add_solid([(0, 0), (2, 0), (0, 1), (2, 1)]), 2),
}


@pytest.mark.parametrize("name", CURVES)
def test_each_curve_encloses_its_area(name, drawing, saved):
    draw, area = CURVES[name]
    draw(drawing.modelspace())
    mesh, _ = saved()
    assert mesh.areas.sum() == pytest.approx(area, rel=1e-3)
    assert find_intersections(mesh) == []


def test_the_deviation_is_that_of_the_chords(drawing, saved):
    drawing.modelspace().add_circle((0, 0), 1)
    mesh, reading = saved()
    assert reading.deviation == pytest.approx((np.pi - mesh.areas.sum()) / (2 * np.pi), rel=0.05)


def test_a_hatch_with_an_island_and_its_drawn_boundary(drawing, saved):
    hatch = drawing.modelspace().add_hatch()
    for place in [(0, 0, 4, 4), (1, 1, 1, 2)]:
        hatch.paths.add_polyline_path(corners(*place))
        rectangle(drawing.modelspace(), *place)
    assert saved()[0].areas.sum() == pytest.approx(14)


@pytest.mark.parametrize("layers", ["0000", "abab"])
def test_loose_lines_are_chained(layers, drawing, saved):
    rng, points = np.random.default_rng(0), np.array(corners(0, 0, 4, 3), dtype=float)
    for side, layer in zip(rng.permutation(4), layers, strict=True):
        ends = rng.permutation(points[[side, side - 1]]) + rng.normal(size=(2, 2)) * 1e-6
        drawing.modelspace().add_line(*ends, dxfattribs={"layer": layer})
    assert saved()[0].areas.sum() == pytest.approx(12, rel=1e-5)


def test_blocks_are_placed_on_the_layer_of_their_insert(drawing, saved):
    rectangle(drawing.blocks.new("pad"), 0, 0, 1, 2)
    drawing.blocks.new("row").add_blockref("pad", (0, 0)).grid((1, 3), (0, 2))
    placing = {"layer": "top", "xscale": -2, "rotation": 90}
    drawing.modelspace().add_blockref("row", (10, 0), dxfattribs=placing)
    mesh, _ = saved()
    assert areas(mesh) == pytest.approx({"top": 12})
    assert [*mesh.nodes.min(axis=0), *mesh.nodes.max(axis=0)] == pytest.approx([8, -10, 0, 10, 0, 0])


def test_layers_add_up_and_are_regions(drawing, saved):
    space = drawing.modelspace()
    rectangle(space, 0, 0, 10, 5, layer="Edge")
    rectangle(space, 0, 1, 3, 3, layer="Copper")
    rectangle(space, 1, 2, 1, 1, layer="Drill holes")
    rectangle(space, -9, -9, 30, 30, layer="Frame")
    drawing.layers.add("Frame").off()
    mesh, reading = saved()
    assert areas(mesh) == pytest.approx({"Copper": 8, "Edge": 49})
    assert find_intersections(mesh) == []
    assert [note.split("'")[1] for note in reading.warnings] == ["Frame", "Drill holes", "Copper"]
    space.add_line((20, 0), (30, 0), dxfattribs={"layer": "Notes"})
    assert saved(region="copper")[0].areas.sum() == pytest.approx(8)


def test_an_outline_that_does_not_close_is_located(drawing, saved):
    drawing.modelspace().add_lwpolyline([(4, 0), (9, 0), (9, 5), (0, 5), (0, 0), (3.9, 0)])
    drawing.modelspace().add_circle((2, 2), 1)
    with pytest.raises(FileError, match=r"does not close on layer '0' near \((4|3.9), 0, 0\).* 0.1 away"):
        saved()


def test_a_loose_line_within_the_sheet_is_a_warning(drawing, saved):
    rectangle(drawing.modelspace(), 0, 0, 4, 4)
    drawing.modelspace().add_line((1, 1), (2, 2))
    assert "enclose nothing" in saved()[1].warnings[0]


@pytest.mark.parametrize("render", ["render_3dfaces", "render_mesh", "render_polyface"])
def test_faces_in_space(render, drawing, saved):
    getattr(forms.cube().scale(1, 2, 3), render)(drawing.modelspace())
    assert volume(saved()[0]) == pytest.approx(6)


BARE = "0|SECTION|2|ENTITIES|0|LWPOLYLINE|8|top|90|3|70|1|10|0|20|0|10|2.5|20|0|10|0|20|2|0|ENDSEC|0|EOF|"


@pytest.mark.parametrize("text", [BARE, BARE.replace("2.5", "2,5"), "999|a note|" + BARE], ids=range(3))
def test_a_drawing_from_a_script_has_no_unit(text, read):
    mesh, reading = read("a.txt", text.replace("|", "\r\n"))
    assert (areas(mesh), reading.unit) == ({"top": pytest.approx(2.5)}, None)


@pytest.mark.parametrize("flag", ["60|1", "67|1", "6|DASHED"])
@pytest.mark.parametrize("entity", ["CIRCLE|10|9|20|0|40|1", "LWPOLYLINE|90|3|70|1|10|5|20|0|10|7|20|0|10|5|20|2"])
def test_a_script_can_hide_an_entity(entity, flag, read):
    text = BARE.replace("0|ENDSEC", f"0|{entity}|{flag}|0|ENDSEC")
    assert read("a.dxf", text.replace("|", "\n"))[0].areas.sum() == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda space: space.add_text("empty"), "no outlines"),
        (lambda space: space.add_blockref("lost", (0, 0)), "'lost' is missing"),
        (lambda space: [space.add_circle((0, 0, z), 1) for z in (0, 1)], "one plane"),
    ],
)
def test_errors_name_the_cause(draw, cause, drawing, saved):
    draw(drawing.modelspace())
    with pytest.raises(FileError, match=cause):
        saved()


def test_a_drawing_of_solids_and_a_truncated_one(read):
    with pytest.raises(FileError, match=r"ACIS.*STEP"):
        read(
            "a.dxf",
            "0\nSECTION\n2\nENTITIES\n0\n3DSOLID\n100\nAcDbEntity\n8\n0\n100\nAcDbModelerGeometry\n70\n1\n0\nENDSEC\n0\nEOF\n",
        )
    with pytest.raises(FileError, match="truncated"):
        read("a.dxf", BARE.replace("|", "\n")[:-20])
