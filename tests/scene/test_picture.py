"""Pictures of scenes, and `qopt inspect` on them."""

import json
from pathlib import Path

import numpy as np
import pytest
from files.solids import cube
from files.test_solids import hollow
from markdown_it import MarkdownIt
from typer.testing import CliRunner

from qopt import Scene, minimum_q, shapes
from qopt.cli.app import app
from qopt.geometry.surface import wrap
from qopt.parts import AntennaRegion, AntennaVolume, Conductor, Dielectric, GroundPlane, Lumped, Plating, Port
from qopt.plotting import raster, scene_paint


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def hue_at(figure, x, y):
    """The colour there, without the shading."""
    image = figure.axes[0].images[0]
    (left, right, bottom, top), pixels = image.get_extent(), image.get_array()
    colour = pixels[int((y - bottom) / (top - bottom) * len(pixels)), int((x - left) / (right - left) * len(pixels))]
    return np.asarray(colour / colour.max())


def test_triangles_that_tile_a_square_cover_each_pixel_once():
    rng = np.random.default_rng(0)
    for middle in [(10, 10, 0), *rng.uniform(1, 19, (20, 3))]:
        corners = np.array([[0, 0, 0], [20, 0, 0], [20, 20, 0], [0, 20, 0]])
        fan = np.array([[corners[i - 1], corners[i], middle] for i in range(4)], float)
        assert sorted(raster.pixel_of(raster.of_triangles(fan).points, 20)) == list(range(400))


def test_a_flat_scene_is_seen_from_above_in_its_coordinates():
    parts = AntennaRegion("x=3:"), Port("x=-1:0", name="$in"), Lumped("x=1:2", inductance="1nH")
    figure = Scene(shapes.plate(10, 2), *parts, unit="mm").plot()
    assert [(axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes] == [("x (mm)", "y (mm)")]
    assert legend(figure) == ["metal", "antenna region", "port", "lumped part"]
    inks = scene_paint.METAL, scene_paint.PORT, scene_paint.LUMPED, scene_paint.ANTENNA
    for x, ink in zip((-3, -0.5, 1.5, 4), inks, strict=True):
        assert hue_at(figure, x, 0.3) == pytest.approx(np.array(ink.colour) / max(ink.colour), abs=0.01)


def test_what_lies_in_a_metal_housing_shows():
    housing, inside = Conductor(wrap(hollow()), at=(-5, -5, -5)), Conductor(wrap(cube(2, -1)), name="inside")
    plain, marked = (Scene(housing, inside, *more).plot() for more in ([], [AntennaRegion("inside")]))
    assert hue_at(marked, 0.1, 0.1)[2] > hue_at(plain, 0.1, 0.1)[2] + 0.3


def test_a_bridged_gap_is_drawn_as_it_is_solved():
    arms = (Conductor(shapes.plate(4, 1), at=(x, 0, 0), name=f"at {x}") for x in (-2.2, 2.2))
    figure = Scene(*arms, Port("x=-0.4:0.4")).plot()
    for x, ink in ((0.1, scene_paint.PORT), (0.3, scene_paint.METAL)):
        assert hue_at(figure, x, 0.3) == pytest.approx(np.array(ink.colour) / max(ink.colour), abs=0.01)


def test_a_scene_with_a_box_out_of_place_is_drawn_and_says_so():
    figure = Scene(shapes.plate(4, 2), AntennaRegion("x=5:6")).plot()
    assert "The antenna region holds no part of the surface" in figure.get_suptitle()
    assert legend(figure) == ["surface"]


def test_bare_faces_do_not_hide_the_current_in_the_metal():
    housing = Dielectric(wrap(hollow()), permittivity=3, at=(-5, -5, -5))
    scene = Scene(housing, Conductor(shapes.plate(4, 2, divisions=1), name="plate"), AntennaRegion("plate"))
    axes = minimum_q(scene, ka=0.2, as_meshed=True).plot().axes[0]
    solid = [drawn for drawn in axes.collections if (drawn.get_facecolor()[:, 3] > 0.5).any()]
    assert 1 < max(np.abs(path.vertices).max() for drawn in solid for path in drawn.get_paths()) < 2.5


def test_a_notebook_lists_and_draws_the_parts():
    board = Dielectric(shapes.box(4, 2, 1), permittivity=4.4, name="<b>", at=(0, 0, 1))
    scene = Scene(board, Plating("z=:0.5"), AntennaVolume("x=1:2,z=1.5:2"), GroundPlane())
    assert legend(scene.plot()) == ["metal", "antenna volume", "ground plane", "bare <b>: εr = 4.4"]
    page = scene._repr_html_()
    assert "&lt;b&gt;: box:x=4,y=2,z=1 at (0, 0, 1); εr = 4.4" in page and "<img" in page


def test_inspect_takes_the_scene_of_the_manual(tmp_path):
    tokens = MarkdownIt().parse((Path(__file__).parents[2] / "docs" / "scenes.md").read_text(encoding="utf-8"))
    text = next(token.content for token in tokens if token.info == "toml")
    (tmp_path / "s.toml").write_text(text)
    command = ["inspect", str(tmp_path / "s.toml"), "--permittivity", "board=3"]
    assert "board: box:x=70,y=40,z=1.6; εr = 3, tanδ = 0.02" in CliRunner().invoke(app, command).stdout
    facts = json.loads(CliRunner().invoke(app, [*command, "--json", "--out", str(tmp_path)]).stdout)
    assert [body["kind"] for body in facts["scene"]["bodies"]] == ["dielectric", "conductor"]
    assert (facts["format"], facts["unit"], facts["scene"]["antenna"]) == ("scene", "mm", ["x=25:35"])
    assert (tmp_path / "scene.png").stat().st_size > 5000
