"""The error of a simulated antenna, or its absence, on the way through a Touchstone file and a comparison."""

import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from circuits import F, series

import qopt
from qopt.cli import main
from qopt.output.antenna import _touchstones


def written(path, count, error):
    f = F[:count]
    slope = (series(f * (1 + 1e-6)) - series(f * (1 - 1e-6))) / 2e-6
    errors = None if error is None else np.full(count, error)
    antenna = SimpleNamespace(frequency=f, impedance=series(f), slope=slope, error_estimate=errors)
    _touchstones(SimpleNamespace(**vars(antenna), ports=["x=0:1"], match=None))["antenna.s1p"](path)
    return path


@pytest.mark.parametrize("count", [2, 41])
@pytest.mark.parametrize("error", [None, 0.0], ids=["as meshed", "as older files have it"])
def test_an_unknown_error_is_read_as_unknown(tmp_path, count, error):
    data = qopt.impedance_q(written(tmp_path / "a.s1p", count, error))
    assert len(data.q) == count and np.isnan(data.error_estimate).all() and "unknown" in data.warnings


@pytest.mark.parametrize("count", [2, 41])
def test_the_error_of_the_mesh_is_kept(tmp_path, count):
    data = qopt.impedance_q(written(tmp_path / "a.s1p", count, 0.02))
    assert data.error_estimate.values == pytest.approx(0.02, abs=1e-4) and not data.warnings


def test_a_comparison_passes_unknown_errors_on(tmp_path, capsys, monkeypatch):
    path = written(tmp_path / "a.s1p", 2, None)

    def run(*more):
        shape = "sphere:radius=5,divisions=2", "--unit", "mm", "--as-meshed"
        monkeypatch.setattr(sys, "argv", ["qopt", "compare", str(path), *shape, *more])
        with pytest.raises(SystemExit):
            main()
        return capsys.readouterr()

    out, err = run()
    assert out.count("unknown") == 2 and "%" not in out and "may also explain" in " ".join(err.split())
    assert "bound as meshed" in out
    for point in json.loads(run("--json").out)["points"]:
        assert point["error_estimate"] is None and point["bound_error"] is None and point["below_bound"]
    data = qopt.compare_antenna(path, qopt.shapes.sphere(5, divisions=2), unit="mm", as_meshed=True, progress=False)
    labels = {text.get_text() for text in qopt.plot_comparison(data).legends[0].texts}
    assert {"antenna (error unknown)", "bound on this mesh"} <= labels
