"""Sweeps and bands of scenes, and sweeps over materials and antenna regions."""

import json
from functools import partial

import numpy as np
import pytest
from typer.testing import CliRunner

import qopt
from qopt import shapes
from qopt.cli.app import app
from qopt.errors import InputError
from qopt.parts import AntennaRegion, Conductor, Dielectric, Lumped
from qopt.scene.posing import posed, resistances
from qopt.studies.band.scaling import Scaling
from qopt.studies.sweep import points
from qopt.studies.sweep.grid import grid_of
from qopt.studies.tables import options_of

sweep = partial(qopt.sweep, ka=0.2, as_meshed=True, progress=False)
CUBE, PLATE = shapes.box(1, 1, 1, divisions=1), shapes.plate(4, 2, divisions=2)
BOARD = qopt.Scene(Dielectric(CUBE, permittivity=9, name="board"))


@pytest.fixture
def unsolved(monkeypatch):
    """The jobs of a sweep, which are not solved."""
    jobs = []
    outcome = points.failure("") | {"status": "ok"} | dict.fromkeys(points.NUMBERS, 1.0)
    monkeypatch.setattr(points, "solve", lambda job, size: jobs.append(job) or outcome)
    return jobs


def test_options_are_recorded_as_released_folders_hold_them():
    typed = {"permittivity": ["b=3", "a=1"], "permeability": 1, "loss_tangent": 0, "conductivity": 10**7}
    found = options_of(typed | {"antenna": ["x=0:"], "metal": "none"})
    assert [found[name] for name in typed] == [[["a", 1], ["b", 3]], 1, 0, 1e7]
    assert [found[name] for name in ("antenna", "metal", "antenna_volume", "ground")] == ["x=0:", [], None, False]
    assert options_of(found) == found and len(found) == 24


@pytest.mark.slow
def test_a_sweep_over_a_material_gives_its_bounds():
    data = sweep(CUBE, permittivity=[2, 4.4], loss_tangent="t", parameters={"t": [0, 0.02]})
    single = qopt.minimum_q(CUBE, 0.2, permittivity=4.4, loss_tangent=0.02, as_meshed=True)
    point = data.sel(permittivity=4.4, t=0.02)
    assert (point.q, point.efficiency) == pytest.approx((single.q, single.efficiency))
    assert (data.efficiency.sel(t=0) == 1).all() and data.q.dims == ("t", "permittivity")


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        (CUBE, {"permittivity": "e"}),
        (BOARD, {"permittivity": ["board = e"]}),
        (BOARD, {"permittivity": {"board": "e/2 + e/2"}}),
        (BOARD, {"permittivity": lambda e: {"board": e}}),
        (lambda e: qopt.Scene(Dielectric(CUBE, permittivity=e)), {}),
    ],
)
def test_the_ways_to_vary_a_material(shape, options):
    grid = grid_of(shape, 0.2, None, None, {"e": [2, 0.5, 3]}, options)
    assert [scene.materials[0].permittivity for scene in grid.scenes] == [2, 3]
    assert "from 1 to" in grid.cases[1].reason


def test_a_name_without_values_is_refused():
    with pytest.raises(InputError, match="--vary e="):
        sweep(BOARD, permittivity="board=e")
    with pytest.raises(InputError, match="Give them once"):
        sweep(CUBE, permittivity=[2, 3], parameters={"permittivity": [4]})


def test_the_command_varies_one_of_several_antenna_regions():
    words = "sweep plate:x=4,y=2,divisions=2 --antenna x=:-1 --antenna x=start:2 --vary start=-1,1 --ka 0.2 --unit mm"
    result = CliRunner().invoke(app, [*words.split(), "--as-meshed", "--json"])
    everywhere, ends = (point["q"] for point in json.loads(result.stdout)["points"])
    assert ends == pytest.approx(qopt.minimum_q(PLATE, 0.2, antenna=["x=:-1", "x=1:"], as_meshed=True).q)
    assert everywhere < ends


def test_metal_is_either_nowhere_or_somewhere():
    words = "bound box --ka 0.3 --permittivity 2 --antenna x=0: --metal none --metal z=:0"
    assert "one or the other" in str(CliRunner().invoke(app, words.split()).exception)


def test_a_folder_knows_every_part_of_its_scene(tmp_path, unsolved):
    def scene(permittivity=2, at=3, metal=1e7, where="x=1:", henries=1e-9, size=1, **whole):
        block = Dielectric(shapes.box(size, 1, 1, divisions=1), permittivity=permittivity, at=[0, 0, at])
        coil = Lumped("x=-0.5:0", inductance=henries)
        return qopt.Scene(Conductor(PLATE, conductivity=metal), block, AntennaRegion(where), coil, unit="mm", **whole)

    for at in (3.3, 3 * 1.1):
        sweep(scene(at=at), out=tmp_path)
    changes = {"permittivity": 3, "at": 4, "metal": 2e7, "where": "x=0:", "henries": 2e-9, "size": 2, "conductivity": 1}
    for name, value in changes.items():
        with pytest.raises(InputError, match="another geometry"):
            sweep(scene(**{"at": 3.3, name: value}), out=tmp_path)
    (job,) = unsolved
    cloudpickle = pytest.importorskip("cloudpickle")
    arrived = cloudpickle.loads(cloudpickle.dumps(job)).scene
    assert arrived.materials == job.scene.materials and hash(arrived)
    np.testing.assert_array_equal(arrived.surface.nodes, job.scene.surface.nodes)


def test_a_folder_knows_what_a_function_gave(tmp_path, unsolved):
    run = partial(sweep, CUBE, parameters={"e": [2]}, out=tmp_path)
    run(permittivity=lambda e: e), run(permittivity=lambda e: e)
    with pytest.raises(InputError, match="another geometry"):
        run(permittivity=lambda e: 2 * e)
    assert len(unsolved) == 1


def test_a_scaled_scene_keeps_the_resistance_of_each_metal():
    scene = qopt.Scene(Conductor(PLATE, conductivity=1e6), Conductor(CUBE, at=[0, 0, 3]), conductivity=5e7)
    scaled, _, hertz = Scaling.of(*posed(scene), "mm").asked_at(posed(scene), 1e9, 3)
    assert hertz == 3e9 and resistances(scaled, hertz) == pytest.approx(resistances(scene, 1e9))


def test_each_of_several_regions_is_scaled_about_its_own_end():
    assert Scaling.of(*posed(PLATE, antenna=["x=-2:-1", "x=1:"]), "mm").offered_at(0.5) == "x=-2:-1.5 and x=1.5:"
