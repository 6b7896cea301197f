"""Stored results, pictures and notebook HTML."""

import json
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

import meshio
import numpy as np
import pytest
from blocks import block
from samples import leaf, potato

import qopt


@cache
def result():
    return qopt.minimum_q(potato(), frequency="15GHz", unit="mm", as_meshed=True)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "new" / "folder"
    qopt.save_result(result(), folder)
    return folder


def test_a_result_opens_whole(saved):
    loaded = qopt.load_result(saved)
    assert loaded.to_dict() == result().to_dict()
    assert np.array_equal(loaded.history, result().history)
    assert np.array_equal(loaded.optimum.far_field([1, 2, 3]), result().optimum.far_field([1, 2, 3]))
    assert json.loads((saved / "result.json").read_text())["format_version"] == 1


def test_a_gain_result_opens_whole(tmp_path):
    gain = qopt.maximum_gain_over_q(leaf(), 0.4, direction="z", antenna="x=0.2:", as_meshed=True)
    qopt.save_result(gain, tmp_path)
    loaded = qopt.load_result(tmp_path / "result.npz")
    assert (type(loaded), loaded.to_dict()) == (qopt.GainResult, gain.to_dict())
    assert np.array_equal(loaded.optimum.surface.regions["passive"], gain.optimum.surface.regions["passive"])


def test_format_1_still_opens_and_its_coefficients_keep_their_meaning():
    stored = qopt.load_result(Path(__file__).parent / "data" / "format-1.npz")
    optimum = stored.optimum
    found = qopt.assemble(optimum.surface, optimum.k, order=stored.order).energies(optimum.electric, optimum.magnetic)
    assert (found.q, found.power.total) == pytest.approx((stored.q_mesh, 1), rel=1e-4)


def test_format_1_with_a_material_still_opens():
    stored = qopt.load_result(Path(__file__).parent / "data" / "format-1-material.npz")
    again = qopt.minimum_q(block(), 0.5, permittivity=4, antenna="x=0:", metal="z=:-1", as_meshed=True)
    assert (stored.material, stored.unknowns, stored.scene) == (again.material, again.unknowns, None)
    assert (stored.q, stored.optimum.power) == pytest.approx((again.q, again.optimum.power), rel=1e-6)
    assert len(stored.optimum.in_metal.electric) == len(again.optimum.metal)
    with pytest.raises(qopt.InputError, match="Solve it again"):
        qopt.sensitivity(stored)


def test_the_vtu_holds_the_currents(saved):
    mesh = meshio.read(saved / "currents.vtu")
    points, j, m = result().optimum.density([0, 0])
    assert mesh.points[::6] == pytest.approx(points)
    assert mesh.point_data["J_real"][::6] == pytest.approx(j.real)
    assert mesh.point_data["M_imag"][::6] == pytest.approx(m.imag)


def test_the_pattern_integrates_to_one(saved):
    theta, _, directivity = np.loadtxt(saved / "pattern.csv", delimiter=",", skiprows=2, unpack=True)
    assert np.average(directivity, weights=np.sin(np.radians(theta))) == pytest.approx(1, rel=1e-2)


def test_a_failed_save_leaves_the_folder_as_it_was(saved, monkeypatch):
    before = {path.name: path.read_bytes() for path in saved.iterdir()}

    def full(self):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(qopt.Result, "plot", full)
    with pytest.raises(qopt.FileError, match="No space left"):
        qopt.save_result(replace(result(), q=1.0), saved)
    assert {path.name: path.read_bytes() for path in saved.iterdir()} == before


def test_foreign_files_are_refused_and_never_unpickled(saved, tmp_path, monkeypatch):
    with np.load(saved / "result.npz") as archive:
        arrays = dict(archive)
    newer = str(arrays["metadata"]).replace('"format_version": 1', '"format_version": 2')
    np.savez(tmp_path / "newer.npz", **arrays | {"metadata": np.array(newer)})
    np.savez(tmp_path / "objects.npz", **arrays | {"history": np.array([{}])})
    (tmp_path / "cut.npz").write_bytes((saved / "result.npz").read_bytes()[:2000])
    monkeypatch.setattr(pickle, "load", lambda *args, **kwargs: pytest.fail("unpickled"))
    for name, words in {"newer": "Upgrade", "objects": "damaged", "cut": "damaged", "missing": "Cannot open"}.items():
        with pytest.raises(qopt.FileError, match=words):
            qopt.load_result(tmp_path / f"{name}.npz")


def test_names_stay_plain_text_in_html_and_pictures():
    name = r"<script>$\bad$ & co"
    named = replace(result(), shape=name)
    surface = qopt.Surface(leaf().nodes, leaf().faces, {name: np.ones(len(leaf().faces), bool)})
    modes = replace(qopt.characteristic_modes(leaf(), 0.3, count=2, as_meshed=True), shape=name)
    for html in (named._repr_html_(), surface._repr_html_(), modes._repr_html_()):
        assert "&lt;script&gt;" in html and "<script>" not in html and "data:image/png" in html
    assert named.plot()._repr_png_().startswith(b"\x89PNG")
