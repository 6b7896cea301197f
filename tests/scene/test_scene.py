"""Parts, scenes, and options as a short way to write them. Nothing is solved here."""

import math

import jax
import numpy as np
import pytest
from files.solids import cube, plate
from files.test_solids import SCENES, stl

import qopt
from qopt import InputError, Scene, shapes
from qopt.geometry.surface import Origin, mesh_of, origin_of, wrap
from qopt.parts import (
    AntennaRegion,
    AntennaVolume,
    Conductor,
    Dielectric,
    Filling,
    GroundPlane,
    Lumped,
    Plating,
    Port,
)
from qopt.scene import scene_of

BALL, CORE, SHEET = shapes.sphere(10, divisions=2), shapes.sphere(6, divisions=2), shapes.plate(divisions=1)
TAGGED = wrap(mesh_of(qopt.Surface(cube().nodes, cube().faces, {"a": np.arange(12) < 2, "b": np.arange(12) >= 2})))
LAYERED = Scene(Dielectric(BALL, permittivity=2, name="shell"), Conductor(CORE, name="core"), AntennaRegion("shell"))
UPPER = (-math.inf, math.inf, -math.inf, math.inf, 0, math.inf)
UNIT_BOX = (0, 1, 0, 1, 0, 1)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("inductance", "2.2nH", 2.2e-9),
        ("inductance", "1 µH", 1e-6),
        ("inductance", "3e-9", 3e-9),
        ("capacitance", "4.7pF", 4.7e-12),
        ("capacitance", "4.7p", 4.7e-12),
        ("capacitance", "50fF", 5e-14),
        ("resistance", "50 Ω", 50),
        ("resistance", "1Mohm", 1e6),
        ("resistance", "1mOhm", 1e-3),
        ("resistance", "0R", 0),
    ],
)
def test_lumped_values_as_typed(name, text, value):
    assert getattr(Lumped("x=0:1", **{name: text}), name) == value


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Lumped("x=0:1"), "needs a value"),
        (lambda: Lumped("x=0:1", inductance="2.2pF"), "henries"),
        (lambda: Lumped("x=0:1", capacitance="4,7pF"), "farads"),
        (lambda: Lumped("x=0:1", capacitance="5f"), "farads"),
        (lambda: Lumped("x=0:1", capacitance=0), "positive"),
        (lambda: Lumped("x=0:1", resistance=0, inductance=1e-9, parallel=True), "shorts"),
        (lambda: Conductor("sphere"), "qopt.load"),
        (lambda: Conductor(BALL, at=(0, 1)), "three finite"),
        (lambda: Conductor(BALL, name="x=1"), "serve as a tag"),
        (lambda: Conductor(BALL, conductivity=1, surface_resistance=1), "not both"),
        (lambda: Dielectric(SHEET, permittivity=2), "is open"),
        (lambda: Dielectric(BALL, permittivity=0.5), "from 1 to"),
        (lambda: Dielectric(BALL, permittivity=4 - 1j), "real number"),
        (lambda: Filling(4.4), "permittivity=4.4"),
        (lambda: Port("x=1:0"), "low end first"),
        (lambda: Scene(), "needs a body"),
        (lambda: Scene([BALL]), "Unpack"),
        (lambda: Scene(BALL, unit="furlong"), "length unit"),
        (lambda: Scene(Conductor(BALL, name="a"), Conductor(CORE, name="a")), "Two bodies"),
        (lambda: Scene(BALL, Port("z=0:1", name="a"), Port("x=0:1", name="a")), "Two ports"),
        (lambda: Scene(BALL, AntennaRegion("z=0:"), AntennaVolume("z=10:12")), "not both"),
        (lambda: Scene(TAGGED, Port("c", name="in")), "no region 'c' for the port 'in'. It has: a, b"),
        (lambda: Scene(*LAYERED.parts, Filling("shell")), "once"),
        (lambda: scene_of(LAYERED, permittivity="cor=3"), "It has: shell, core"),
        (lambda: scene_of(TAGGED, permittivity="a=2,a=3"), "one for each tag"),
        (lambda: scene_of(TAGGED, permittivity="4,4"), "one real number"),
        (lambda: scene_of(TAGGED, permittivity=True), "one real number"),
        (lambda: scene_of(TAGGED, metal="a", antenna="b"), "Add a permittivity"),
        (lambda: scene_of(TAGGED, metal="a", permittivity=2), "currents are free"),
        (lambda: scene_of(TAGGED, antenna=[]), "empty"),
        (lambda: scene_of(TAGGED, feed_axis="x"), "one feed"),
        (lambda: scene_of("sphere"), "Expected a Surface"),
    ],
)
def test_refusals_name_the_cause(make, words):
    with pytest.raises(qopt.QoptError, match=words):
        make()


@pytest.mark.parametrize(
    ("antenna", "regions"),
    [
        ("z=0:", [UPPER]),
        ({"z": (0, None)}, [UPPER]),
        (UNIT_BOX, [UNIT_BOX]),
        ([(0, 1)] * 3, [UNIT_BOX]),
        (np.array([[0, 1]] * 3), [UNIT_BOX]),
        ([[(0, 1)] * 3], [UNIT_BOX]),
        (["a", "z=0:", UNIT_BOX], ["a", UPPER, UNIT_BOX]),
        (("a", "b"), ["a", "b"]),
    ],
)
def test_one_antenna_region_or_several(antenna, regions):
    assert list(scene_of(TAGGED, antenna=antenna).antenna) == regions


def test_options_on_a_surface_keep_that_surface():
    options = {"antenna": "a", "metal": "none", "ground": True, "conductivity": 5.8e7}
    scene = scene_of(TAGGED, permittivity=4, loss_tangent=["a=0.02"], **options)
    assert scene.surface is TAGGED
    assert scene.materials == ((None, 4, 1, 0), ("a", 4, 1, 0.02))
    assert (scene.plating, scene.ground, scene.conductivity) == ((), True, 5.8e7)
    assert len({scene, scene_of(TAGGED, permittivity="4", loss_tangent={"a": 0.02}, **options), scene_of(scene)}) == 1
    assert scene_of(TAGGED).plating is None


def test_a_plain_loss_tangent_turns_no_metal_into_lossy_air():
    assert scene_of(TAGGED, permittivity="a=4", loss_tangent=0.02).materials == (("a", 4, 1, 0.02),)


def test_options_override_a_scene():
    assert scene_of(LAYERED, permittivity=3).materials == (("shell boundary", 3, 1, 0),)
    cored = scene_of(LAYERED, permittivity="core=12", loss_tangent=0.01)
    assert cored.materials == (("shell boundary", 2, 1, 0.01), ("core boundary", 12, 1, 0.01))
    assert cored.surface is LAYERED.surface
    assert scene_of(LAYERED, antenna="z=0:").antenna == (UPPER,)
    assert scene_of(LAYERED, antenna_volume=UNIT_BOX).antenna == ()
    copper = Scene(BALL, GroundPlane(), conductivity=5.8e7)
    assert scene_of(copper, ground=False) == copper
    assert scene_of(copper, surface_resistance=0.1).conductivity is None


def test_a_feed_names_a_port_or_places_one():
    scene = Scene(SHEET, Port("x=0:0.1"), Port("x=0.5:0.6", name="b"))
    assert [port.name for port in scene_of(scene, feed="b").ports] == ["b", "port 1"]
    placed = scene_of(scene, feed="x=-0.5:-0.4", feed_axis="-x").ports
    assert [(port.where[0], port.axis[0]) for port in placed] == [(-0.5, -1), (0, 1), (0.5, 1)]
    assert len({port.name for port in placed}) == 3


def test_values_may_be_traced():
    def total(value):
        scene = Scene(*LAYERED.parts, Lumped("z=0:1", inductance=value * 1e-9))
        scene = scene_of(scene, permittivity={"core": value}, permeability=2 * value)
        statics.add(scene.static())
        return scene.materials[1].permittivity + scene.materials[0].permeability + 1e9 * scene.lumped[0].inductance

    statics = set()
    assert jax.grad(total)(3.0) == pytest.approx(4)
    assert jax.jit(total)(5.0) == pytest.approx(20)
    assert len(statics) == 1
    with pytest.raises(InputError, match="from 1 to"):
        jax.grad(total)(0.5)


def test_a_lone_body_may_have_traced_sizes():
    def volume(thickness):
        surface = Scene(Dielectric(shapes.box(2, 3, thickness), name="board", at=(0, 0, thickness))).surface
        assert surface.regions["board boundary"].all()
        return surface.volume + surface.center[2]

    assert jax.grad(volume)(1.0) == pytest.approx(7, rel=1e-5)


def test_bodies_are_scaled_to_the_unit_of_the_scene():
    in_inches = wrap(cube(1), Origin("part.step", unit="in"))
    assert Scene(in_inches).unit == "in"
    surface = Scene(Conductor(in_inches, at=(1, 0, 0)), unit="mm").surface
    assert (surface.nodes.max(), origin_of(surface).unit) == (pytest.approx(26.4), "mm")
    assert "scaled by 25.4" in surface.warnings[0]


def test_named_solids_that_touch_become_bodies(tmp_path):
    (tmp_path / "a.stl").write_text(stl({**SCENES["floating"], "tab": plate()}))
    surface = qopt.load(tmp_path / "a.stl")
    scene = scene_of(surface, permittivity="board=4.4,housing=2.8", loss_tangent=0.02)
    kinds = [(type(body), body.name) for body in scene.bodies]
    assert kinds[:3] == [(Dielectric, "housing"), (Dielectric, "board"), (Conductor, "battery")]
    assert list(scene.bodies[3].shape.regions) == ["tab"]
    assert "metal: battery" in scene.bodies[0].shape.warnings[-1]
    assert scene == scene_of(surface, permittivity={"housing": 2.8, "board": 4.4}, loss_tangent=0.02)


def test_named_solids_that_are_apart_stay_one_shape(tmp_path):
    (tmp_path / "a.stl").write_text(stl({"a": cube(1), "b": cube(1, 3)}))
    surface = qopt.load(tmp_path / "a.stl")
    assert scene_of(surface, permittivity="a=4").surface is surface


def test_platings_add_up():
    assert Scene(TAGGED, Filling(permittivity=2), Plating("a"), Plating(["z=0:"])).plating == ("a", UPPER)


def test_a_unit_leaves_a_lone_shape_exact_and_free_to_be_wrapped():
    origin = origin_of(Scene(BALL, unit="mm").surface)
    assert (origin.unit, origin.exact, origin.envelope) == ("mm", origin_of(BALL).exact, "auto")


def test_a_surface_that_is_first_made_under_jit_is_concrete():
    scene = Scene(Dielectric(shapes.box(3, 3, 3)), Conductor(shapes.box()))
    jax.jit(lambda value: scene_of(scene, permittivity=value).surface.radius * value)(2.0)
    assert float(scene.surface.radius) == pytest.approx(1.5 * 3**0.5)
