"""Sweeps within a band: interpolated matrices, anchors, and starts from the neighbouring frequencies."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from samples import potato

import qopt
from qopt import shapes
from qopt.bounds.shape_bound import bound_of_shape
from qopt.bounds.size import Size
from qopt.inputs.options import Question
from qopt.refinement.base import own_mesh
from qopt.refinement.domain import domain_of
from qopt.studies.sweep import anchors, points, series


def spy(monkeypatch, module, name, keep=lambda result: None):
    """A list that grows with each call."""
    calls, function = [], getattr(module, name)

    def recorded(*arguments, **options):
        calls.append(keep(result := function(*arguments, **options)))
        return result

    monkeypatch.setattr(module, name, recorded)
    return calls


@pytest.mark.parametrize(
    ("currents", "low", "high"), [("equivalent", 0.01, 0.9), ("magnetic", 0.2, 0.6), ("equivalent", 1e-6, 5e-5)]
)
def test_interpolated_matrices_give_the_directly_assembled_bound(currents, low, high, monkeypatch):
    kas, options = (
        np.geomspace(low, high, 12),
        {"currents": currents, "radiation": "electric-dipole", "as_meshed": True},
    )
    assembled, alone = spy(monkeypatch, series, "assemble_model"), spy(monkeypatch, points, "answer")
    data = qopt.sweep(potato(), ka=kas, progress=False, **options)
    for index in (1, 5, 10):
        assert data.q[index] == pytest.approx(qopt.minimum_q(potato(), kas[index], **options).q, rel=1e-7)
    assert 1 <= len(assembled) <= 5
    assert not alone


@pytest.mark.parametrize("currents", ["equivalent", "magnetic"])
def test_the_interpolated_radiation_matrix_is_the_assembled_one(currents):
    domain = domain_of(qopt.Scene(potato()), currents)
    case = domain, own_mesh(domain), 1, 4
    found, direct = series.Series(*case, 0.1, 0.9, {}).at(0.3), series.assemble_model(*case, 0.3)
    found, direct = found.system.air, direct.system.air
    assert np.abs(found.s - np.asarray(direct.s)).max() < 1e-10 * np.abs(found.s).max()


def test_a_refined_band_agrees_with_single_bounds_and_frees_its_matrices(monkeypatch):
    surface, kas = shapes.plate(2, 1), np.linspace(0.3, 0.5, 12)
    refinements, made = spy(monkeypatch, points, "bound_of_shape"), spy(monkeypatch, anchors, "Series", weakref.ref)
    steps = spy(monkeypatch, anchors, "certify", lambda certified: certified.search.iterate.steps)
    data = qopt.sweep(surface, ka=kas, tol=0.02, progress=False)
    gc.collect()
    assert [held() for held in made] == [None]
    assert len(refinements) == 3
    assert np.median(steps) <= 3
    assert (data.q_mesh / data.q_lower).max() < 1 + 1e-7
    for index in (2, 9):
        single = qopt.minimum_q(surface, kas[index], tol=0.02)
        assert data.q[index] == pytest.approx(single.q, rel=single.error_estimate / 20)
        assert single.error_estimate * 0.99 <= data.error_estimate[index] <= min(1.3 * single.error_estimate, 0.02)


def test_anchors_close_in_on_a_bend_in_the_correction():
    kas, refined = np.linspace(0.2, 0.4, 17).tolist(), []

    def factor(ka):
        return 1 - 0.2 * max(ka - 0.33, 0)

    def bent(ka, **how):
        refined.append(ka)
        bound = bound_of_shape(qopt.Scene(potato()), Question(as_meshed=True), ka, None, None, **how)
        return replace(bound, estimate=factor(ka) * bound.on_mesh.value, error=1e-3)

    swept = anchors.Band(Question(), kas, bent)
    for ka in kas:
        bound = swept.bound_at(ka, Size(ka, swept.radius, None, None))
        assert abs(bound.estimate / bound.on_mesh.value - factor(ka)) <= bound.error - 1e-3 + 1e-8
        assert bound.error <= 1.25e-3
    assert 3 < len(refined) < 10


def test_points_without_a_bound_leave_the_rest_of_their_band(monkeypatch):
    surface, kas = shapes.sphere(divisions=2), [*np.linspace(0.3, 0.6, 14), 1.55]
    alone = spy(monkeypatch, points, "answer")
    data = qopt.sweep(surface, ka=kas, as_meshed=True, progress=False)
    assert "no positive bound" in data.reason.values[-1]
    assert data.q[7] == pytest.approx(qopt.minimum_q(surface, kas[7], as_meshed=True).q, rel=1e-7)
    assert not alone
