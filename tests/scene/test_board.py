"""A circuit board as a part of a scene, its options, and its inspection."""

import json
import math
import sys
from dataclasses import replace

import jax
import pytest
from layouts import inverted_f

import qopt
from qopt.cli import main
from qopt.errors import FileError, InputError
from qopt.geometry.artwork import Layer
from qopt.parts import Board, Port
from qopt.scene import from_data, scene_of, to_data
from qopt.scene.boards.resolved import circuit_in, clearance_in, metal_of_board
from qopt.scene.boards.stored import digest_of
from qopt.studies.tables import options_of

ARTWORK = inverted_f(assumed=frozenset({"thickness", "permittivity"}))
SCENE = qopt.Scene(Board(ARTWORK))

KICAD = """(kicad_pcb (version 20211014) (general (thickness 1)) (layers (0 "F.Cu" signal) (31 "B.Cu" signal))
  (gr_rect (start 0 0) (end 40 20) (layer "Edge.Cuts") (width 0.05))
  (gr_poly (pts (xy 0 0) (xy 30 0) (xy 30 20) (xy 0 20)) (layer "F.Cu") (width 0) (fill solid))
  (gr_poly (pts (xy 30.5 2) (xy 38 2) (xy 38 18) (xy 37 18) (xy 37 3) (xy 30.5 3))
    (layer "F.Cu") (width 0) (fill solid))
  (footprint "port" (layer "F.Cu") (at 30.25 2.5) (fp_text reference "P1" (at 0 0) (layer "F.SilkS"))
    (pad "1" smd rect (at -0.75 0) (size 1 1) (layers "F.Cu"))
    (pad "2" smd rect (at 0.75 0) (size 1 1) (layers "F.Cu"))))
"""

HOUSED = """antenna = "x=30:"
[[body]]
name = "housing"
shape = "box:x=44,y=24,z=1"
permittivity = 2.8
at = [20, 10, 8]
[[body]]
shape = "l.kicad_pcb"
at = [0, 20, -0.8]
thickness = 0.8
layers = ["top"]
[[port]]
where = "x=30.25,y=17.5"
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "l.kicad_pcb").write_text(KICAD)
    (tmp_path / "housed.toml").write_text(HOUSED)
    return tmp_path


@pytest.fixture
def run(capsys, monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["qopt", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_options_set_the_board_and_end_its_assumptions():
    assert "(--thickness), εr = 4.4 (--permittivity)" in SCENE.board.warnings[0]
    options = {"thickness": "0.8", "permittivity": "board=3.5", "part": ["C1=1,5pF"], "layers": "2,top"}
    scene = scene_of(SCENE, feed=["L1.1"], antenna="x=30:", **options)
    placed = scene.board.placed
    assert ([layer.z for layer in placed.layers], placed.permittivity, scene.board.warnings) == ([0.8, 0], 3.5, [])
    assert scene.board.usable_layers == (0, 1) and float(scene.surface.volume) == pytest.approx(640)
    assert circuit_in(scene).parts[0].capacitance == 1.5e-12 and clearance_in(scene)[0].area == 200
    assert scene_of(scene, part={"c1": "dnp", "L1": "0R"}).board.values == (("L1", "0R"), ("c1", "dnp"))

    recorded = json.loads(json.dumps(options_of(options | {"conductivity": math.inf}), allow_nan=False))
    again = scene_of(SCENE, **{name: recorded[name] for name in (*options, "conductivity")})
    assert again.board == replace(scene.board, conductivity=math.inf)


def test_the_spaces_between_layers_are_scaled_or_set():
    layers = tuple(Layer(f"L{n}", z, 0.035, ARTWORK.outline) for n, z in enumerate([1.0, 0.9, 0.1, 0.0]))
    for thickness, heights in ((2, [2, 1.8, 0.2, 0]), ("0.2,1,0.3", [1.5, 1.3, 0.3, 0])):
        assert [
            layer.z for layer in Board(replace(ARTWORK, layers=layers), thickness=thickness).placed.layers
        ] == heights


def test_the_metal_is_copper_unless_told():
    assert metal_of_board(SCENE) == {"conductivity": 5.8e7}
    assert metal_of_board(scene_of(SCENE, surface_resistance=0.1)) == {"surface_resistance": 0.1}
    perfect = scene_of(scene_of(SCENE, conductivity=1e6), conductivity=math.inf)
    assert metal_of_board(perfect) == {}
    assert metal_of_board(scene_of(perfect, conductivity=1e6)) == {"conductivity": 1e6}


def test_a_material_may_be_traced():
    def permittivity(value):
        scene = scene_of(SCENE, permittivity=value)
        assert hash(scene.static()) and scene.board.placed.thickness == 1
        return scene.materials[0].permittivity ** 2

    assert jax.grad(permittivity)(3.0) == 6
    assert jax.eval_shape(permittivity, 3.0).shape == ()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"thickness": "1,6"}, "decimal mark is a point"),
        ({"thickness": "1.6mm"}, "plain number in mm"),
        ({"thickness": 0.0016}, "plain number in mm"),
        ({"part": "C1"}, "a reference and a value"),
        ({"part": "C1=4.7"}, "C1=1.5pF"),
        ({"part": ["C1=1pF", "c1=2pF"]}, "two values"),
        ({"layers": "In1.Cu"}, "some of F.Cu, B.Cu"),
        ({"permeability": 2}, "no permeability"),
        ({"feed": "L1.1", "feed_axis": "x"}, "Leave out the feed axis"),
    ],
)
def test_wrong_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        scene_of(SCENE, **options)


def test_what_needs_a_board_or_is_at_odds_with_one_is_refused():
    with pytest.raises(InputError, match="is of a circuit board"):
        scene_of(qopt.shapes.plate(), part="C1=1pF")
    with pytest.raises(InputError, match="Only a circuit board is fed at a point"):
        qopt.Scene(qopt.shapes.plate(), Port("x=0,y=0"))
    with pytest.raises(InputError, match="is in mm"):
        qopt.Scene(Board(ARTWORK), unit="cm")
    with pytest.raises(InputError, match="one circuit board"):
        qopt.Scene(Board(ARTWORK), Board(ARTWORK, name="other"))


def test_a_board_is_stored_whole():
    scene = scene_of(SCENE, feed=(24, 10), part="C1=2pF", thickness=0.5, conductivity=math.inf)
    data, arrays = to_data(scene)
    again = from_data(json.loads(json.dumps(data, allow_nan=False)), arrays)
    assert replace(again.board, artwork=ARTWORK) == scene.board and again.ports == scene.ports
    assert again.board.artwork.components == ARTWORK.components and circuit_in(again) == circuit_in(scene)
    assert digest_of(again.board.artwork) == digest_of(ARTWORK) != digest_of(inverted_f(()))


def test_a_board_in_a_scene_file_is_fed_in_the_coordinates_of_the_scene(folder):
    scene = qopt.load(folder / "housed.toml")
    assert scene.unit == "mm" and scene.board.usable_layers == (0,)
    assert circuit_in(scene).ports[0][1:] == ((30.5, 17.5), (30, 17.5), (0, 0), 1)
    assert [material.permittivity for material in scene_of(scene, permittivity=3).materials] == [3, 2.8]

    (folder / "outer.toml").write_text('unit = "mm"\n[[body]]\nshape = "housed.toml"\nat = [100, 0, 0]')
    outer = qopt.load(folder / "outer.toml")
    assert circuit_in(outer).ports[0].start == (130.5, 17.5) and clearance_in(outer)[0].bounds == (130, 0, 140, 20)

    (folder / "l.kicad_pcb").unlink()
    with pytest.raises(FileError, match="There is no file"):
        qopt.load(folder / "housed.toml")


def test_inspect_lists_what_to_type(folder, run):
    code, out, err = run("inspect", folder / "l.kicad_pcb")
    assert code == 0 and "--feed P1" in out and "x=30:40,y=-20:0" in out and "εr = 4.4 (assumed)" in out
    assert "--permittivity" in err

    code, out, _ = run("inspect", folder / "housed.toml", "--json", "--out", folder / "look")
    facts = json.loads(out)
    assert code == 0 and facts["copper_area"] == pytest.approx([600 + 7.5 + 15, 0])
    assert (facts["thickness"], facts["ports"][0]["start"], facts["clearance"]["area"]) == (0.8, [30.5, 17.5], 200)
    assert (folder / "look" / "scene.png").stat().st_size > 10_000


def test_the_picture_has_each_layer_and_names_the_parts():
    axes = scene_of(SCENE, feed="L1.1").plot().axes
    assert [panel.get_title().split(",")[0] for panel in axes] == ["F.Cu", "B.Cu", "the feed on F.Cu"]
    assert {text.get_text() for text in axes[2].texts} == {"L1.1", "C1"}
