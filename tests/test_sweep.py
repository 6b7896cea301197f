import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray
from samples import leaf
from typer.testing import CliRunner

import qopt
from qopt import shapes
from qopt.cli.app import app
from qopt.cli.sweep import frequencies_from, values_from
from qopt.errors import FileError, InputError, MeshError, QoptError
from qopt.messages import progress
from qopt.studies.sweep import points

plate = partial(shapes.plate, divisions=1)
sweep = partial(qopt.sweep, as_meshed=True, progress=False)


def direct(surface, ka=None, **options):
    return qopt.minimum_q(surface, ka, as_meshed=True, **options).q


@pytest.fixture
def solved(monkeypatch):
    """The sizes that are solved in this process."""
    sizes, solve = [], points.solve
    monkeypatch.setattr(points, "solve", lambda job, size: sizes.append(size) or solve(job, size))
    return sizes


def test_every_point_is_the_bound_of_its_labels(tmp_path):
    data = sweep(plate, parameters={"x": [60, 30], "y": 20}, frequency=["900MHz", 7e8], unit="mm", out=tmp_path)
    assert data.q.dims == ("x", "frequency")
    for x in (30, 60):
        for hertz in (7e8, 9e8):
            point, ka = data.sel(x=x, frequency=hertz), np.pi * hertz * np.hypot(x, 20) / 299_792_458e3
            assert point.ka == pytest.approx(ka)
            assert point.q == pytest.approx(direct(plate(x, 20), ka), rel=1e-6)
            assert point.q_chu == pytest.approx(1 / ka**3 + 1 / ka)
    assert (data.x.units, data.frequency.units, data.qopt_version) == ("mm", "Hz", qopt.__version__)
    assert all("long_name" in data[name].attrs for name in data.variables)
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "sweep.nc"), data)
    table = pandas.read_csv(tmp_path / "sweep.csv").set_index(["x", "frequency"])
    assert table.q[30, 9e8] == pytest.approx(data.q.sel(x=30, frequency=9e8).item())
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_band_is_interpolated_from_few_assemblies(monkeypatch):
    from qopt.studies.sweep import series as band

    calls, assemble = [], band.assemble_model
    monkeypatch.setattr(band, "assemble_model", lambda *given: calls.append(1) or assemble(*given))
    data = sweep(plate(), ka=np.linspace(0.2, 0.4, 12))
    assert 0 < len(calls) <= 6
    assert data.q[5] == pytest.approx(direct(plate(), data.ka[5].item()), rel=1e-6)


def test_one_size_with_options_that_can_be_read_back(tmp_path):
    options = {"conductivity": 5.8e7, "direction": "z", "polarization": (1, 1j, 0), "antenna": "x=0:"}
    data = sweep(plate(), ka=0.3, unit="cm", out=tmp_path, **options)
    again = qopt.minimum_q(plate(), 0.3, unit="cm", **json.loads(data.settings))
    assert data.q.dims == ()
    assert (data.q, data.efficiency, data.frequency) == pytest.approx((again.q, again.efficiency, again.frequency))


def test_failed_points_are_recorded_and_tried_again(tmp_path, solved):
    run = partial(sweep, plate, parameters={"x": [-1, 2]}, ka=[9, 0.3], out=tmp_path)
    data = run()
    assert data.status.values.tolist() == [["failed", "failed"], ["failed", "ok"]]
    assert "above zero" in data.reason.values[0, 1] and "too large" in data.reason.values[1, 0]
    assert np.isfinite(data.q).sum() == 1
    xarray.testing.assert_identical(run(), data)
    assert solved == [9, 0.3, 9]


def test_a_killed_sweep_resumes(tmp_path, solved):
    script = f"""
import os, qopt
from qopt.messages import progress
with progress.listening(lambda text, _: text.startswith("2/4") and os._exit(9)):
    qopt.sweep(qopt.shapes.plate(divisions=1), ka=[0.1, 0.2, 0.3, 0.4], as_meshed=True, out={str(tmp_path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=300).returncode == 9
    data = sweep(plate(), ka=[0.1, 0.2, 0.3, 0.4], out=tmp_path)
    assert solved == [0.3, 0.4]
    for name in (".point-0123abcd.json", ".point-0123abcd.json.qopt-lock"):  # as a kill during a write leaves them
        (tmp_path / "points" / name).touch()
    sweep(plate(), ka=[0.1], out=tmp_path)
    assert not list(tmp_path.rglob(".*"))
    np.testing.assert_allclose(data.q, [direct(plate(), ka) for ka in data.ka.values], rtol=1e-6)


def test_a_sweep_of_format_1_resumes(tmp_path, solved):
    shutil.copytree(Path(__file__).parent / "data" / "sweep-format-1", tmp_path, dirs_exist_ok=True)
    for _ in range(2):
        data = sweep(leaf(), ka=[0.3, 0.4], out=tmp_path)
        assert solved == [0.4]
    assert data.q.values == pytest.approx([186.90082681, direct(leaf(), 0.4)], rel=1e-9)
    with pytest.raises(InputError, match="envelope was none"):
        sweep(leaf(), ka=[0.3, 0.4], out=tmp_path, envelope="hull")


def test_only_new_and_damaged_points_are_solved(tmp_path, solved):
    sweep(plate, parameters={"x": [3.3]}, ka=[0.3], out=tmp_path)
    (first,) = (tmp_path / "points").iterdir()
    data = sweep(plate, parameters={"x": [3 * 1.1, 2]}, ka=[3 * 0.1, 0.4], order=1, out=tmp_path)
    assert solved == [0.3, 0.4, 3 * 0.1, 0.4]
    first.write_bytes(first.read_bytes()[:200])
    again = sweep(plate, parameters={"x": [3.3]}, ka=[0.3, 0.4], out=tmp_path)
    assert solved[4:] == [0.3]
    np.testing.assert_allclose(again.q[0], data.q[0], rtol=1e-6)


def test_other_settings_geometry_and_formats_are_refused(tmp_path):
    surface = qopt.Surface(plate().nodes, plate().faces)
    nudged = surface.nodes.copy()
    nudged[3, 2] += 1e-6
    sweep(surface, ka=0.3, out=tmp_path / "one")
    sweep(plate, parameters={"x": [2]}, ka=0.3, out=tmp_path / "many")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for folder, shape, changes, message in [
        ("one", surface, {"radiation": "electric-dipole"}, "radiation was any"),
        ("one", surface, {"unit": "mm"}, "other settings"),
        ("one", surface.with_nodes(nudged), {}, "another geometry"),
        ("one", surface.with_nodes(surface.nodes[:, [1, 0, 2]]), {}, "another geometry"),
        ("many", plate, {"parameters": {"y": [2]}}, "other settings"),
        ("many", plate, {"parameters": {"x": [2], "y": 3}}, "another geometry"),
        ("many", plate, {"parameters": {"x": [5], "y": 3}}, "another geometry"),
    ]:
        with pytest.raises(InputError, match=message):
            sweep(shape, ka=0.4, out=tmp_path / folder, **changes)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert sweep(plate, parameters={"x": [5]}, ka=0.3, out=tmp_path / "many").status == "ok"
    (tmp_path / "one" / "points" / "later.json").write_text('{"format_version": 2}')
    with pytest.raises(FileError, match="newer qopt"):
        sweep(surface, ka=0.3, out=tmp_path / "one")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ka": None}, "either ka"),
        ({"ka": []}, "no values"),
        ({"ka": [0.3, np.nan]}, "finite"),
        ({"ka": [0.3, 3 * 0.1]}, "twice"),
        ({"ka": None, "frequency": [1e9]}, "length unit"),
        ({"unit": "furlong"}, "Unknown length unit"),
        ({"conductivity": 1e7}, "needs a frequency"),
        ({"curents": "electric"}, "Unknown option"),
        ({"currents": "equivalent"}, "closed surface"),
        ({"parameters": {"length": [1]}}, "It takes: x, y"),
        ({"parameters": {"x": [1, "a"]}}, "mix"),
        ({"parameters": {"x": [[1, 2]]}}, "numbers or text"),
        ({"shape": plate(), "parameters": {"x": [1]}}, "no parameters"),
        ({"shape": lambda q: plate(q), "parameters": {"q": [1]}}, "name of a result"),
        ({"shape": "sphere"}, "Surface or a function"),
        ({"client": 4}, "Dask"),
    ],
)
def test_bad_input_fails_before_any_work(tmp_path, solved, changes, message):
    with pytest.raises((InputError, MeshError), match=message):
        sweep(**{"shape": plate, "ka": [0.3], "out": tmp_path / "out"} | changes)
    assert not solved and not (tmp_path / "out").exists()


def test_the_plot_shows_the_data_beside_chu():
    data = sweep(lambda kind: plate(len(kind)), parameters={"kind": ["$a", "long"]}, ka=[0.4, 0.2, 0.3])
    left, right = qopt.plot_sweep(data).axes
    q = data.q.sel(kind="long").sortby("ka").values
    np.testing.assert_allclose(left.lines[1].get_xydata(), np.c_[[0.2, 0.3, 0.4], q])
    np.testing.assert_allclose(right.lines[1].get_ydata(), 100 / (2**0.5 * q))
    assert left.lines[2].get_ydata()[0] == pytest.approx(130)
    assert qopt.plot_sweep(data.sel(ka=0.3), x="kind")._repr_png_()
    with pytest.raises(InputError, match="x must be one of kind, ka"):
        qopt.plot_sweep(data, x="length")


@contextmanager
def cluster(workers, failures, memory="auto"):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": workers, "threads_per_worker": 2, "host": "127.0.0.1", "silence_logs": 100}
    options["memory_limit"] = memory
    options["scheduler_kwargs"] = {"dashboard": False, "allowed_failures": failures}
    with (
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **options) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_though_a_worker_dies(tmp_path, solved):
    import psutil

    run = partial(sweep, plate, parameters={"x": [2, 3]}, ka=[0.1, 0.2, 0.3, 0.4, 9])
    with cluster(workers=2, failures=3) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill(text, _):
            if text.startswith("1/10") and victims:
                psutil.Process(victims.pop()).kill()

        with progress.listening(kill):
            remote = run(client=client.scheduler.address, out=tmp_path)
    assert not victims and not solved
    assert len(list((tmp_path / "points").iterdir())) == 10
    xarray.testing.assert_allclose(remote, run(), rtol=1e-6, atol=0)


@pytest.mark.slow
def test_a_point_that_kills_its_workers_fails_alone_and_each_plans_with_its_own_memory(monkeypatch):
    monkeypatch.delenv("QOPT_MEMORY_GB", raising=False)
    with cluster(workers=1, failures=0, memory="2GB") as client:
        from distributed import WorkerPlugin

        class Fatal(WorkerPlugin):
            def setup(self, worker):
                from qopt.operators.memory import memory_available
                from qopt.studies.sweep import cluster

                def solve(job, size):
                    if size == 0.2:
                        os._exit(1)
                    return cluster.failure("") | {"status": "ok", "q": memory_available()}

                cluster.solve = solve

        client.register_plugin(Fatal())
        data = sweep(plate(), ka=[0.2, 0.3], client=client)
        assert client.status == "running"
    assert data.status.values.tolist() == ["failed", "ok"]
    assert "died" in data.reason.values[0]
    assert data.q.values[1] == pytest.approx(0.95 * 2e9)


def test_the_recipe_for_a_cluster_listens_on_loopback_only():
    """Dask's commands serve HTTP on every interface unless they are given an address for it."""
    page = (Path(__file__).parents[1] / "docs" / "sweeps.md").read_text(encoding="utf-8").replace("\\\n", "")
    commands = [line for line in page.splitlines() if "dask scheduler" in line or "dask worker" in line]
    assert len(commands) == 2
    assert all("--host 127.0.0.1 " in line and "--dashboard-address 127.0.0.1:" in line for line in commands)


def test_a_built_in_shape_keeps_its_exact_form_on_the_way_to_a_worker():
    cloudpickle = pytest.importorskip("cloudpickle")
    from qopt.geometry.surface import origin_of

    arrived = cloudpickle.loads(cloudpickle.dumps(shapes.sphere(3, divisions=1)))
    np.testing.assert_allclose(np.linalg.norm(origin_of(arrived).exact(0).nodes, axis=1), 3)


def test_a_missing_scheduler_or_extra_is_explained(monkeypatch):
    dask = pytest.importorskip("dask")
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Cannot reach"):
            sweep(plate(), ka=0.3, client=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"\.\[dask\]"):
            sweep(plate(), ka=0.3, client=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_ranges_as_they_are_typed():
    assert values_from("0.1:0.4:4,2") == [0.1, 0.2, 0.3, 0.4, 2]
    assert values_from("0.01:1:3:log") == [0.01, 0.1, 1]
    assert frequencies_from("700MHz:0.9GHz:3,2.4e9") == [7e8, 8e8, 9e8, 2.4e9]
    for text in ("", "1:2", "1:2:1", "1:2:0.5", "1:2:3:4", "a", "0:1:3:log", "1,,2"):
        with pytest.raises(InputError):
            values_from(text)
    for text in ("700:960MHz:5", "2,4GHz"):
        with pytest.raises(InputError, match="plain number means hertz"):
            frequencies_from(text)


def test_the_command_fails_only_if_every_point_does(tmp_path):
    def run(*words):
        return CliRunner().invoke(app, ["sweep", "plate:divisions=1", "--as-meshed", *words])

    result = run("--vary", "x=2:3:2", "--ka", "0.3,9", "--json", "--out", str(tmp_path))
    found = json.loads(result.stdout)["points"]
    assert result.exit_code == 0 and "2 of 4 points failed" in result.stderr
    assert [(point["x"], point["ka"], point["q"]) for point in found[2:]] == [
        (3, 0.3, pytest.approx(direct(plate(3), 0.3))),
        (3, 9, None),
    ]
    assert f"{found[0]['q']:.5g}" in run("--ka", "0.3").stdout
    error = run("--ka", "8,9", "--out", str(tmp_path / "none")).exception
    assert isinstance(error, QoptError) and "Every point failed" in str(error)
