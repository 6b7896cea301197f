"""What the machine and the libraries beneath qopt must not do to its results."""

import csv
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray

from qopt.disk.folder import as_json, as_png, write_all
from qopt.operators import memory
from qopt.plotting import figures, fonts
from qopt.studies import tables

V1, V2 = "memory.limit_in_bytes", "memory.max"


@pytest.mark.parametrize(
    ("membership", "files", "free"),
    [
        (
            "0::/job/step/task",
            {f"job/{V2}": "4000", f"job/step/{V2}": "max", "job/memory.stat": "anon 500\nfile 9"},
            3500,
        ),
        ("0::/job/step", {f"job/{V2}": "4000", f"job/step/{V2}": "1000"}, 1000),
        ("3:cpu:/\n4:memory:/uid/job", {f"memory/uid/{V1}": "3000", "memory/uid/memory.stat": "total_rss 100"}, 2900),
        ("4:memory:/not/mounted/here", {"memory/memory.stat": "hierarchical_memory_limit 700"}, 700),
        ("not a membership", {V2: "2000"}, 2000),
        ("0::/", {}, np.inf),
    ],
)
def test_the_tightest_of_nested_cgroups_holds(tmp_path, membership, files, free):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory.free_in_cgroups(tmp_path / "membership", tmp_path) == free


def test_memory_is_planned_within_every_limit(monkeypatch):
    monkeypatch.delenv("QOPT_MEMORY_GB", raising=False)
    with memory.held_to(1000):
        assert memory.memory_available() == 1000
    monkeypatch.setattr(memory, "free_in_cgroups", lambda: 0)
    assert 1000 < memory.memory_available() < 1e9


def broken(*_):
    raise ImportError("no Matplotlib")


def test_a_failed_picture_costs_only_itself(tmp_path, caplog):
    (tmp_path / "a.png").write_text("a picture of an earlier result")
    (tmp_path / "b.png").mkdir()
    blank = as_png(lambda: figures.new_figure(1, 1))
    written = write_all(tmp_path, {"a.png": as_png(broken), "a.json": as_json("a", {}), "b.png": blank, "c.png": blank})
    assert [path.name for path in written] == ["a.json", "c.png"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.json", "b.png", "c.png"]
    assert "a.png (ImportError: no Matplotlib)" in caplog.text


def test_a_study_is_saved_without_its_picture_and_without_formulas(tmp_path, monkeypatch):
    names = ["=1+1.stl", "+a", "-z", " @b", "a\r=b", "plain"]
    data = xarray.Dataset({"q": ("=file", -np.arange(1.0, 7))}, {"=file": names})
    monkeypatch.setattr("qopt.messages.display.figure", broken)
    tables.save(data, tmp_path, "sweep")
    assert [path.suffix for path in tables.paths_of(tmp_path, "sweep")] == [".nc", ".csv"]
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "sweep.nc"), data)
    with open(tmp_path / "sweep.csv", newline="") as file:
        cells, numbers = zip(*csv.reader(file), strict=True)
    assert cells == ("'=file", "'=1+1.stl", "'+a", "'-z", "' @b", "a\n=b", "plain")
    assert numbers[1] == "-1.0"


def test_pictures_are_drawn_whatever_backend_is_named():
    script = "import os; from qopt.plotting import fonts; fonts.load_matplotlib(); from matplotlib.figure import Figure"
    script += "; Figure().savefig(os.devnull, format='png'); assert os.environ['MPLBACKEND'] == 'absent'"
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"MPLBACKEND": "absent"}, check=True)


def test_names_in_any_script_raise_no_warning():
    # Matplotlib's own STIX fonts have the Japanese letter, which its default font lacks.
    name = "天线 の é \U000f1234.stl"
    figure = figures.new_figure(3, 2)
    axes = figure.subplots()
    axes.plot([figures.label(name), "b"], [1, 2], label=figures.label(name))
    figure.legend(title=figures.label(name))
    assert figures.png(figure, 40).startswith(b"\x89PNG")
    assert fonts.drawable(name).endswith(r"の é \U000f1234.stl")
