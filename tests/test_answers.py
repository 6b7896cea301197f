"""What is said of a fed or a measured antenna: ports, efficiencies, bands, the match, and their files."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import skrf
import xarray
from circuits import F, reflection, series, write
from typer.testing import CliRunner

import qopt
from qopt.cli.app import app
from qopt.geometry import templates
from qopt.output.antenna import _touchstones
from qopt.studies.antenna import study
from qopt.studies.matching import Ladder, Part, best_ladder

_MESH = templates.plate(20, 1)
STRIP = qopt.Surface(_MESH.nodes * [50, 0.5, 0], _MESH.faces)
QUICK = {"unit": "mm", "bound": False, "as_meshed": True, "order": 2}
PLATE = qopt.shapes.plate(30, 10, divisions=1)
COMMAND = ["antenna", "plate:x=100,y=1", "--feed", "x=-1:1", "--unit", "mm", "--tol", "0.05"]


@pytest.fixture(scope="module")
def dipole():
    band = "1.2GHz:1.26GHz"
    return qopt.antenna(STRIP, band=band, match=2, feed="x=-5:5", surface_resistance=0.1, **QUICK)


@pytest.fixture(scope="module")
def two_ports():
    return qopt.antenna(STRIP, np.linspace(1.3e9, 1.5e9, 9), feed=["x=-5:5", "x=20:30"], **QUICK)


def column(data, key):
    return np.array([point[key] for point in data["points"]])


def test_a_band_stands_for_the_frequencies_and_gets_its_match(dipole):
    data = json.loads(json.dumps(dipole.to_dict(), allow_nan=False))
    assert dipole.frequency[[0, -1]].tolist() == [1.2e9, 1.26e9]
    bare = dipole.efficiency * (1 - abs(reflection(dipole.impedance)) ** 2)
    assert column(data, "unmatched_total_efficiency") == pytest.approx(bare)
    accepted = 1 - 10 ** (column(data, "matched_s11_db") / 10)
    assert dipole.total_efficiency == pytest.approx(accepted * column(data, "match_efficiency") * dipole.efficiency)
    assert column(data, "loss_metal") == pytest.approx(1 - dipole.efficiency)

    (band,) = data["bands"]
    assert band["total_efficiency"] == data["match"]["total_efficiency"] == column(data, "total_efficiency").min()
    assert bare.min() < 0.5 < 0.8 < band["total_efficiency"] < band["own_limit"]["total_efficiency"]["fano"]
    assert band["limit"] is None and "its own Q" in repr(dipole) and "bound" not in repr(dipole)
    assert len(repr(dipole).splitlines()) < 30


def test_the_limit_is_that_of_the_band_command(dipole):
    asked = qopt.band(PLATE, "1.2GHz:1.26GHz", unit="mm", as_meshed=True)
    limit = replace(dipole, q_bound=asked.q * (asked.frequency / dipole.frequency) ** 3).bands[0]["limit"]
    assert limit["best_reflection"] == pytest.approx(asked.best_reflection)
    assert limit["total_efficiency"] == pytest.approx({key: 1 - s**2 for key, s in asked.best_reflection.items()})


@pytest.mark.slow
def test_the_files_of_a_match(dipole, tmp_path):
    qopt.save_antenna(dipole, tmp_path)
    data, dataset = json.loads((tmp_path / "antenna.json").read_text()), xarray.load_dataset(tmp_path / "antenna.nc")
    assert skrf.Network(tmp_path / "matched.s1p").s_db[:, 0, 0] == pytest.approx(column(data, "matched_s11_db"))
    assert json.loads(dataset.match) == data["match"] and (tmp_path / "antenna.png").exists()
    for name in dataset.variables:
        assert dataset[name].values.tolist() == column(data, name).tolist()


def test_two_ports(two_ports, tmp_path):
    for name, writer in _touchstones(two_ports).items():
        writer(tmp_path / name)
    network, data = skrf.Network(tmp_path / "antenna.s2p"), two_ports.to_dict()
    scene = qopt.Scene(STRIP, qopt.parts.Port("x=-5:5"), qopt.parts.Port("x=20:30"), unit="mm")
    assert network.z[4] == pytest.approx(np.asarray(qopt.response(scene, 1.4e9, order=2).impedance), rel=1e-4)
    assert network.s[:, 0, 0] == pytest.approx(skrf.Network(tmp_path / "antenna.s1p").s[:, 0, 0], rel=1e-4)
    assert network.s_db[:, 1, 0] == pytest.approx(column(data, "coupling_db"))
    assert network.s_deg[:, 1, 1] == pytest.approx(column(data, "s22_deg"))
    # Without loss, all that leaves by neither port is radiated.
    assert two_ports.total_efficiency == pytest.approx(1 - (abs(network.s[:, :, 0]) ** 2).sum(axis=1), rel=1e-3)
    assert qopt.impedance_q(tmp_path / "antenna.s2p", port=1).q.values == pytest.approx(two_ports.q_z, rel=0.01)
    assert "from port 1 to port 2" in repr(two_ports)


@pytest.mark.parametrize("ports", [2, 3, 5])
def test_touchstone_files_of_any_number_of_ports(two_ports, ports, tmp_path):
    s = 0.1 * np.random.default_rng(ports).normal(size=(9, ports, ports, 2)) @ [1, 1j]
    name = f"antenna.s{ports}p"
    _touchstones(replace(two_ports, scattering=s, ports=("é\n# MHz Z",) * ports))[name](tmp_path / name)
    assert skrf.Network(tmp_path / name).s == pytest.approx(s)


def test_a_measurement_is_laid_over(two_ports, tmp_path):
    f = np.linspace(1e9, 2e9, 201)
    gamma = reflection(series(f / 1.4, 10, 50))
    path = write(tmp_path / "$x^$.s2p", f, gamma, 0.1 * gamma, 0.1 * gamma, gamma)
    lines = {line.get_label(): line for line in two_ports.plot(measured=path).axes[0].lines}
    x, y = lines[r"S11 of \$x^\$.s2p"].get_data()
    assert x[y.argmin()] == pytest.approx(1.4) and {"S11", "S21", "S22", r"S21 of \$x^\$.s2p"} < lines.keys()
    with pytest.raises(qopt.InputError, match="at those frequencies"):
        two_ports.plot(measured=(F / 10, series(F)))


def test_an_interrupted_command_writes_what_it_has(monkeypatch, tmp_path):
    over, saved = study.over, []
    monkeypatch.setattr(study, "over", lambda fed, asked: over(fed, asked[-1:])._replace(interrupted=True))
    monkeypatch.setattr(qopt, "save_antenna", lambda result, out: saved.append(result) or [out], raising=False)
    ran = CliRunner().invoke(app, [*COMMAND, "--band", "1.3GHz:1.4GHz", "--match", "2", "--out", str(tmp_path)])
    assert ran.exit_code == 130 and "interrupted with 1 of 41 frequencies" in ran.stderr
    data = saved[0].to_dict()
    assert data["interrupted"] and column(data, "frequency") == [1.4e9] and not data["bands"] and not data["match"]


def test_an_interrupted_bound_leaves_the_antenna(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(study, "bound_for", interrupt)
    found = qopt.antenna(STRIP, 1.4e9, feed="x=-5:5", **QUICK | {"bound": True})
    assert found.interrupted and found.q_bound is None and "There is no bound" in found.warnings[-1]


@pytest.mark.slow
def test_the_command_loads_no_plots_and_no_tables():
    arguments = [*COMMAND, "--band", "1.3GHz:1.4GHz", "--match", "2"]
    script = (
        f"import sys; from qopt.cli.app import app; app({arguments}, standalone_mode=False); "
        "print({'matplotlib', 'xarray', 'pandas'} & sys.modules.keys())"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "any antenna" in printed and "source >" in printed and printed.endswith("set()\n")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "no frequency"),
        ({"frequency": 1e9, "match": 2}, "needs the band"),
        ({"band": "1GHz:1.1GHz", "match": 6}, "from 0 to 5"),
        ({"band": "1GHz:1.1GHz", "match": True}, "from 0 to 5"),
        ({"band": "1GHz:1.1GHz", "component_q": 30}, "belongs to a matching network"),
        ({"band": "1GHz:1.1GHz", "match": 2, "component_q": 0}, "above zero"),
        ({"band": "1.1GHz:1GHz"}, "end above its start"),
        ({"frequency": 1e9, "measured": "absent.s1p"}, "Cannot read"),
    ],
)
def test_bad_questions_are_refused(options, words):
    with pytest.raises(qopt.QoptError, match=words):
        qopt.antenna(STRIP, feed="x=-5:5", **options, **QUICK)


def test_a_measured_antenna_gets_its_match_at_the_stated_efficiency(dipole):
    f, z, asked = dipole.frequency, dipole.impedance, {"unit": "mm", "as_meshed": True, "progress": False}
    data = qopt.compare_antenna((f, z), PLATE, band="1.2GHz:1.26GHz", match=2, efficiency=0.5, **asked)
    (band,), ladder = json.loads(data.bands), best_ladder(f, z, 1.0, 2, 50)
    assert json.loads(data.match)["parts"] == ladder.to_dict()["parts"]
    assert data.total_efficiency.values == pytest.approx(ladder.total_efficiency(f, z, 0.5), rel=1e-4)
    assert band["limit"]["q"] == pytest.approx(data.q_bound.values[20], rel=1e-3)
    assert "taken to be 50%" in data.warnings and len(qopt.plot_comparison(data).axes) == 4


@pytest.mark.slow
def test_the_command_matches_a_measurement_in_two_bands_between_its_samples(tmp_path):
    path = write(tmp_path / "antenna.s1p", F, reflection(series(F, 8)))
    words = ["compare", str(path), "plate:x=30,y=10,divisions=1", "--unit", "mm", "--as-meshed", "--match", "3"]
    words += ["--band", "863MHz:875MHz", "--band", "902MHz:928MHz"]
    data = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)
    ladder = Ladder(tuple(Part(*list(part.values())[:3]) for part in data["match"]["parts"]), 50)
    for band in data["bands"]:
        f = np.linspace(*band["band"], 200)
        assert band["total_efficiency"] == pytest.approx(ladder.total_efficiency(f, series(f, 8)).min(), rel=1e-3)
    assert "source > " in CliRunner().invoke(app, words).stdout
    with pytest.raises(qopt.InputError, match="Measure the whole band"):
        CliRunner().invoke(app, [*words, "--band", "1.1GHz:1.3GHz"], catch_exceptions=False)
