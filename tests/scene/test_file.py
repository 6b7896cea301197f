"""Scenes in TOML files, and as plain data."""

import io
import json
import math
import random
import re

import numpy as np
import pytest
from files.solids import cube
from files.test_solids import SCENES, stl

import qopt
from qopt.geometry.surface import origin_of
from qopt.parts import Conductor, Dielectric
from qopt.scene import from_data, scene_of, to_data

LAYERS = """unit = "mm"

[[body]]
name = "shell"
shape = "sphere:radius=10,divisions=1"    # built in
at = [0, 0, 0]
permittivity = 2
loss_tangent = 0.0

[[body]]
name = "core"
shape = "sphere:radius=6,divisions=1"
permittivity = 10
"""

EVERYTHING = """unit = "mm"
ground = true
conductivity = 5.8e7
antenna = ["strip", "x=3:"]
metal = "z=:1"

[[body]]
shape = "box:x=4.000000001,y=2,z=1"
at = [0, 0, 1.5]
permeability = 3

[[body]]
name = "strip"
outline = [[0, 0], [9, 0], [9, 1], [0, 1]]
holes = [[[7, 0.2], [8, 0.2], [8, 0.6]]]
at = [0, 0, 3]
surface_resistance = 0.1

[[port]]
name = "in"
where = "x=1:2,z=3:"
axis = "-x"

[[lumped]]
where = { x = [4, 5] }
inductance = "2.2nH"
capacitance = 1e-12
parallel = true
"""


@pytest.fixture
def load(tmp_path):
    def written(text, name="s.toml"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return qopt.load(tmp_path / name)

    return written


def test_the_fixed_keys(load):
    scene = load(LAYERS)
    assert (scene.name, scene.unit) == ("s.toml", "mm")
    assert scene.materials == (("shell boundary", 2, 1, 0), ("core boundary", 10, 1, 0))
    assert float(scene.surface.radius) == pytest.approx(10, rel=0.02)


def test_the_other_keys(load):
    scene = load(EVERYTHING)
    assert (scene.ground, scene.conductivity, scene.antenna[0], scene.plating[0][5]) == (True, 5.8e7, "strip", 1)
    assert [type(body) for body in scene.bodies] == [Dielectric, Conductor]
    assert float(scene.bodies[1].shape.area) == pytest.approx(8.8)
    assert (scene.ports[0].name, scene.ports[0].axis) == ("in", (-1, 0, 0))
    assert (scene.lumped[0].inductance, scene.lumped[0].axis, scene.lumped[0].parallel) == (2.2e-9, (1, 0, 0), True)


def test_an_antenna_volume_is_a_box_or_a_shape(load):
    assert load('antenna_volume = "z=10:12"\n' + LAYERS).volume[4:] == (10, 12)
    volume = load(LAYERS + '[antenna_volume]\nshape = "box"\nat = [0, 0, 11]').volume
    assert volume.center == pytest.approx([0, 0, 11], abs=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", [r'"parts\board.stl"', r'"parts\\board.stl"', r"'parts\board.stl'"])
def test_files_as_windows_saves_them(load, tmp_path, encoding, path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "board.stl").write_text(stl({"board": cube()}))
    scene = load(f'[[body]]\r\nname = "Gehäuse"\r\nshape = {path}\r\n'.encode(encoding), "S.TOML")
    assert (scene.bodies[0].name, scene.bodies[0].shape.name) == ("Gehäuse", "board.stl")


def test_solids_of_a_file_by_region_or_by_filling(load, tmp_path):
    (tmp_path / "all.stl").write_text(stl(SCENES["floating"]))
    board = load('[[body]]\nshape = "all.stl"\nregion = "board"\npermittivity = 4').bodies[0]
    assert float(board.shape.volume) == pytest.approx(36)
    scene = load('[[body]]\nshape = "all.stl"\n[[filling]]\ntag = "housing"\npermittivity = 3')
    assert [body.name for body in scene.bodies] == ["housing", "board", "battery"]
    assert scene.materials == (("housing boundary", 3, 1, 0),)


def test_a_scene_within_a_scene_is_moved_and_scaled(load):
    load(LAYERS + '[[port]]\nwhere = "z=-1:1"', "inner.toml")
    scene = load('unit = "cm"\n[[body]]\nshape = "inner.toml"\nat = [0, 0, 5]')
    assert scene.ports[0].where[4:] == pytest.approx((4.9, 5.1))
    assert scene.surface.center == pytest.approx([0, 0, 5], abs=1e-6)
    assert float(scene.surface.radius) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LAYERS + "permitivity = 3", "s.toml: body 'core': Unknown key 'permitivity'. Did you mean permittivity?"),
        (LAYERS + "ground = true", "body 'core': ground belongs to the whole scene. Move it"),
        (LAYERS + "conductivity = 1", "body 'core': A body is metal or of a material"),
        (LAYERS + "at = 3", "body 'core': at must be three finite numbers"),
        (LAYERS + "[[ports]]", "Did you mean port?"),
        (LAYERS + "[[port]]", "port 1: It does not say where it is. Add a line such as where ="),
        (LAYERS + '[[port]]\nname = "in"\nwhere = "x=11:12"', "The port 'in' at x=11:12 touches nothing"),
        (LAYERS + '[[port]]\nwhere = "gap"', "no region 'gap' for the port 'port 1'. It has: shell, core"),
        (LAYERS + '[[body]]\nshape = "gone.stl"', "body 3: There is no file 'gone.stl' in"),
        (LAYERS + '[[body]]\nshape = "spere"', "body 3: 'spere' is neither a file nor a built-in shape"),
        (LAYERS + '[[body]]\nshape = "./s.toml"', "body 3: s.toml includes itself"),
        (LAYERS + "[[body]]\nshape = 3", "body 3: shape cannot be 3. Write it as in"),
        (LAYERS + "[[body]]\nshape = sphere", "line 15"),
        (LAYERS + """[[body]]\nshape = "sphere:radius=__import__('os')" """, "plain number"),
        ('ground = "no"\n' + LAYERS, "ground cannot be 'no'"),
        ("", "There is no body"),
    ],
)
def test_errors_name_the_entry_and_the_remedy(load, text, words):
    with pytest.raises(qopt.QoptError, match=re.escape(words)):
        load(text)


ODD = ['""', '"x"', '"\\u0000"', '"z=1"', '"x=nan:"', "-1", "0", "nan", "inf", "1e400", "9" * 400, "true", "2026-01-01"]
ODD += ["[]", "[[]]", "[1, 2]", '["a", 1]', "[[1, 2], [3]]", "[[[1], 2, 3]]", "{}", "{ x = 1 }", "[{}]", "[" * 900]


def test_any_file_gives_a_scene_or_a_clear_error(load):
    rng, lines, outcomes = random.Random(0), EVERYTHING.splitlines(), set()
    keys = [line.partition(" = ")[0] for line in lines if " = " in line] + ["region", "antenna_volume", "filling"]
    for _ in range(400):
        changed, place = list(lines), rng.randrange(len(lines))
        key = lines[place].partition(" = ")[0] if rng.random() < 0.7 else rng.choice(keys)
        changed[place] = rng.choice([f"{key} = {rng.choice(ODD)}"] * 8 + [lines[place][:-2], rng.choice(lines)])
        try:
            outcomes.add(type(load("\n".join(changed))))
        except qopt.QoptError as error:
            assert "s.toml" in str(error)
            outcomes.add(type(error))
    assert outcomes >= {qopt.Scene, qopt.InputError, qopt.FileError}


def through_files(scene):
    data, arrays = to_data(scene)
    np.savez(buffer := io.BytesIO(), **arrays)
    buffer.seek(0)
    return from_data(json.loads(json.dumps(data, allow_nan=False)), dict(np.load(buffer, allow_pickle=False)))


def test_a_scene_comes_back_from_plain_data(load):
    scene = load(EVERYTHING)
    again = through_files(scene)
    assert to_data(again)[0] == to_data(scene)[0]
    assert again.parts[2:] == scene.parts[2:]
    assert again.antenna[1][:2] == (3, math.inf)
    assert np.array_equal(again.surface.nodes, scene.surface.nodes)
    assert origin_of(again.bodies[0].shape).exact(0).nodes.max() == 4.000000001 / 2


def test_stored_solids_need_no_file(tmp_path):
    (tmp_path / "all.stl").write_text(stl(SCENES["floating"]))
    again = through_files(scene_of(qopt.load(tmp_path / "all.stl")))
    (tmp_path / "all.stl").unlink()
    assert len(scene_of(again, permittivity="board=4").bodies) == 3
