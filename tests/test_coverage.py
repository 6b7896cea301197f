"""`band`: the verdict, the smallest scale and the highest efficiencies, against closed forms and dense algebra."""

import json
import math
import sys

import exact
import numpy as np
import pytest
from samples import leaf
from scipy.linalg import eigh, null_space
from scipy.optimize import brentq, minimize_scalar

import qopt
from qopt import shapes
from qopt.bounds.shape_bound import bound_of_shape
from qopt.cli import main
from qopt.geometry import templates
from qopt.geometry.surface import mesh_of
from qopt.inputs.units import ETA0, SPEED_OF_LIGHT
from qopt.operators.basis import gram
from qopt.runtime.tracing import float64
from qopt.scene.posing import posed
from qopt.studies.band.efficiency import highest_efficiencies
from qopt.studies.band.request import bands_from
from qopt.studies.band.scaling import Scaling
from qopt.studies.band.search import Limit, ScaleSearch, Solve

SPHERE = shapes.sphere(divisions=2, degree=4)
SECOND = {"as_meshed": True, "order": 2}
TUNINGS = "tuned", "with_components", "self_resonant"


def test_a_sphere_against_its_closed_form():
    study = qopt.band(shapes.sphere(20), ("824MHz", 960e6), unit="mm", vswr=2)
    centre = math.sqrt(824e6 * 960e6)
    ka, width = 2 * math.pi * centre / SPEED_OF_LIGHT * 0.02, 136e6 / centre
    bq = width * exact.sphere_q(ka)
    assert study.q == pytest.approx(exact.sphere_q(ka), rel=study.error_estimate)
    reflections = [math.exp(-g) for g in (math.asinh(1 / bq), 2 * math.asinh(1 / bq), math.pi / bq)]
    assert [study.best_reflection[n] for n in ("1", "2", "fano")] == pytest.approx(reflections, rel=2e-4)
    assert study.meets_target == {"1": False, "2": False, "3": True, "fano": True}
    assert study.verdict.startswith("Only just") and study.model_trust == "good"
    for matching, allowed in {"1": 0.75, "2": math.sqrt(3), "fano": math.pi / math.log(3)}.items():
        assert study.efficiency_given_up[matching] == pytest.approx(max(0, 1 - allowed / bq), abs=2e-4)
        scale = brentq(lambda s, allowed=allowed: width * exact.sphere_q(s * ka) - allowed, 0.1, 3)
        assert abs(study.smallest_scale[matching] / scale - 1) < study.smallest_scale_error[matching] < 0.003
    assert len(study.solves) <= 6 and study.efficiency_tuned is None
    assert "Bode-Fano" in repr(study) and "<img" in study._repr_html_()


def test_the_command_with_several_bands(capsys, monkeypatch, tmp_path):
    def run(*more):
        common = "band", "sphere:radius=20,divisions=2", "--unit", "mm", "--as-meshed"
        monkeypatch.setattr(sys, "argv", ["qopt", *common, *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    code, out, err = run("--band", "500MHz:3GHz", "--band", "50GHz:60GHz", "--return-loss", 15, "--out", tmp_path)
    out = " ".join(out.split())
    assert code == 0 and "judged alone" in err and "No verdict" in out and "hint only" in out
    stored = json.loads((tmp_path / "band.json").read_text())
    wide, high = stored["bands"]
    assert stored["format_version"] == 1 and "q" not in stored and (tmp_path / "band.png").exists()
    assert wide.keys() == high.keys() and high["q"] is None
    assert wide["smallest_scale"]["1"] > wide["smallest_scale"]["fano"] > 1 and wide["model_trust"] == "poor"

    data = json.loads(run("--band", "433MHz:435MHz", "--conductivity", 5.8e7, "--currents", "equivalent", "--json")[1])
    assert data["bands"][0]["q"] == data["q"]
    assert data["q"] == pytest.approx(exact.sphere_q(data["ka"]), rel=0.02) and data["return_loss"] == 6
    resistance = math.sqrt(math.pi * 434e6 * 4e-7 * math.pi / 5.8e7) / ETA0
    losses = [1 / data[f"efficiency_{tuning}"] - 1 for tuning in TUNINGS]
    assert losses == pytest.approx(resistance * sphere_losses(data["ka"], 1 / (50 * resistance)), rel=0.03)
    assert run("--band", "50GHz:60GHz")[0] == 1


@pytest.mark.parametrize(
    ("band", "options", "words"),
    [
        ("960MHz:824MHz", {}, "end above"),
        ("824:960MHz", {}, "means hertz"),
        ("824MHz", {}, "LOW:HIGH"),
        (9e8, {}, "LOW:HIGH"),
        ([], {}, "at least one"),
        ("1GHz:2GHz", {"vswr": 2, "return_loss": 6}, "once"),
        ("1GHz:2GHz", {"vswr": 1}, "above 1"),
        ("1GHz:2GHz", {"return_loss": -6}, "S11"),
        ("1GHz:2GHz", {"component_q": 30}, "conductivity"),
        ("1GHz:2GHz", {"unit": None}, "length unit"),
    ],
)
def test_bad_requests(band, options, words):
    with pytest.raises(qopt.InputError, match=words):
        qopt.band(SPHERE, band, **{"unit": "mm"} | options)


def test_two_frequencies_are_one_band_and_two_ranges_are_two():
    assert bands_from(["1GHz", "2GHz"]) == bands_from(np.array([1e9, 2e9])) == [(1e9, 2e9)]
    assert bands_from(["1GHz:2GHz", (3e9, "4GHz")]) == [(1e9, 2e9), (3e9, 4e9)]


def search_on(q_at, greatest=10.0):
    limits = Limit(0.05, "small"), Limit(greatest, "large")
    return ScaleSearch(lambda s: Solve(s, q_at(s), 0.0), Solve(1.0, q_at(1.0), 0.0), limits, -2.0, 0.005)


def test_the_search_is_within_its_error_and_takes_few_solves():
    counts = []
    for power, floor, root in np.random.default_rng(1).uniform([0.5, 0, 0.3], [3, 1, 3], (100, 3)):

        def q_at(s, power=power, floor=floor):
            return s**-power + floor / 3**power

        search, targets = search_on(q_at), q_at(root) * np.array([1, 2.1, 2.6, 3.4])
        for target, found in zip(targets, search.scales_for(list(targets)), strict=True):
            scale = (target - floor / 3**power) ** (-1 / power)
            if found.scale is None:
                assert scale < 0.05 and found.reason == "small"
            else:
                assert abs(found.scale / scale - 1) <= found.error + 1e-12 < 0.02
        counts.append(len(search.solves) - 1)
    assert np.mean(counts) < 6


def test_the_search_ends_at_a_limit_a_failure_or_a_jump():
    def failing(s):
        if s > 2:
            raise qopt.NoBoundError("Too large. Choose another.")
        return 1 / s

    assert search_on(lambda s: 2 + 1 / s).scales_for([1.0, 100.0]) == [(None, None, "large"), (None, None, "small")]
    near, far = search_on(failing).scales_for([0.7, 0.1])
    assert near.scale == pytest.approx(1 / 0.7, rel=0.01) and far.scale is None and "(too large)" in far.reason
    (jump,) = search_on(lambda s: (2 if s < 1.5 else 1) / s).scales_for([1.0])
    assert 1.5 <= jump.scale <= 1.5 / (1 - jump.error)


def test_a_target_between_two_solves_always_gets_a_scale():
    at = 0.85
    targets = np.array([1.2, 2.5, 3.1, 4]) / at**0.6
    found = search_on(lambda s: (1.5 if s < at else 1) / s**0.6).scales_for(list(targets))
    assert found[0].scale == pytest.approx(at, rel=found[0].error + 1e-9)


@pytest.mark.parametrize(
    ("board", "options", "halved"),
    [
        (shapes.plate(100, 50), {"antenna_volume": "x=40:50,y=-25:25,z=0:6"}, [45, 50, 0, 25, 0, 3]),
        (shapes.plate(100, 50), {"antenna_volume": "x=-50:-40,y=-4:8,z=2:6"}, [-50, -45, -1, 5, 2, 4]),
        (shapes.plate(100, 50), {"antenna_volume": "x=50:60,z=-2:2"}, [50, 55, -np.inf, np.inf, -1, 1]),
        (shapes.box(100, 50, 8), {"antenna_volume": "x=30:50,y=-25:-5,z=4:10"}, [40, 50, -25, -15, 4, 7]),
        (shapes.sphere(10), {"antenna": "z=6:"}, [-np.inf, np.inf, -np.inf, np.inf, 8, np.inf]),
    ],
)
def test_a_scaled_antenna_stays_where_it_touches_its_board(board, options, halved):
    assert Scaling.of(*posed(board, **options), "mm").boxes_at(0.5)[0] == pytest.approx(halved, abs=0.05)


def test_the_smallest_volume_on_a_board_has_the_q_that_is_allowed():
    board, options = shapes.plate(60, 30, divisions=1), {"unit": "mm", "as_meshed": True}
    study = qopt.band(board, "850MHz:900MHz", antenna_volume="x=20:30,y=5:15,z=0:5", **options)
    assert (study.scaled, study.currents, study.fixed_point) == ("antenna volume", "equivalent", [30, 15, 0])
    again = qopt.minimum_q(board, frequency=study.frequency, antenna_volume=study.smallest_antenna["2"], **options)
    assert again.q == pytest.approx(study.q_allowed["2"], rel=0.01)
    assert set(study.smallest_scale_error.values()) == {None} and "±" not in repr(study)
    assert study.smallest_efficiencies is None and "unknown without a --conductivity" in repr(study)


@pytest.mark.parametrize("antenna", [None, "x=-0.5:"])
def test_each_size_that_is_offered_has_its_own_efficiency(antenna):
    ask = {"unit": "mm", "conductivity": 1e6, "as_meshed": True}
    study = qopt.band(leaf(), "20GHz:20.001GHz", antenna=antenna, **ask)
    text, page, marked = repr(study), study._repr_html_(), study.plot().axes[2].lines[0].get_xydata()
    for matching, there in study.smallest_efficiencies.items():
        scale, efficiency = there["scale"], there["efficiency_lowest_q"]
        assert scale == (study.smallest_scale[matching] or study.solves[0]["scale"]) < 1
        assert efficiency < study.efficiency_lowest_q and efficiency <= there["efficiency_tuned"]
        assert f"{100 * efficiency:.3g}%" in text and f"{100 * efficiency:.3g}%" in page
        assert [scale, 100 * efficiency] in marked.tolist()

    there = study.smallest_efficiencies["1"]
    assert f"is {100 * there['efficiency_lowest_q']:.3g}% efficient" in study.verdict
    if antenna is None:
        smallest, box = leaf().with_nodes(there["scale"] * leaf().nodes), None
    else:
        smallest, box = leaf(), Scaling.of(*posed(leaf(), antenna=antenna), "mm").boxes_at(there["scale"], 4)
    again = qopt.minimum_q(smallest, frequency=study.frequency, antenna=box, **ask)
    assert (there["q"], there["efficiency_lowest_q"]) == pytest.approx((again.q, again.efficiency), rel=1e-4)


@pytest.mark.parametrize(
    ("band", "options", "reason"),
    [("9GHz:90GHz", {"return_loss": 30}, "ka = 1.4"), ("1GHz:2GHz", {"antenna": "x=0:"}, "too small")],
)
def test_a_scale_that_does_not_exist_is_none_and_has_its_reason(band, options, reason):
    study = qopt.band(leaf(), band, unit="mm", as_meshed=True, **options)
    assert set(study.smallest_scale.values()) == {None} and reason in study.no_scale_reason["fano"]
    assert "taken as one resonance" in study.verdict
    assert study.verdict.startswith("No:") and "no larger" in study.verdict and len(study.solves) <= 4


def test_a_narrow_band_that_any_antenna_meets_says_so():
    study = qopt.band(leaf(), "50GHz:50.000001GHz", unit="mm", antenna="x=-0.5:", as_meshed=True)
    assert study.smallest_scale["1"] is None and "or less" in study.verdict and "none\n" not in repr(study)


def sphere_losses(ka, penalty):
    """δ in units of Rs/η0: of TM1, of TM1 with a lossy coil or else TE1 as that coil, and of the resonant mix."""
    j, _, dj, _ = exact.riccati(ka)
    tm, te = exact.sphere_eigenvalues(ka)
    resonant = (te / dj**2 - tm / j**2) / (te - tm)
    return np.array([1 / dj**2, min(1 / dj**2 - penalty * tm, resonant), resonant])


@float64()
def losses_of(surface, ka, resistance, component_q, **options):
    bound = bound_of_shape(*posed(surface, surface_resistance=resistance, **options), ka, None, None)
    fields, _ = highest_efficiencies(bound, component_q)
    return np.array([1 / fields[f"efficiency_{tuning}"] - 1 for tuning in TUNINGS]) * ETA0 / resistance, fields


@pytest.mark.parametrize("ka", [1e-3, 0.1, 0.5])
def test_the_highest_efficiencies_of_a_sphere(ka):
    losses, fields = losses_of(shapes.sphere(), ka, 1.0, 500)
    truth = sphere_losses(ka, ETA0 / 500)
    assert losses == pytest.approx(truth, rel=3e-4) and truth[0] < truth[1] < truth[2]
    for tuning, loss in zip(TUNINGS, truth, strict=True):
        assert abs(fields[f"efficiency_{tuning}"] - 1 / (1 + loss / ETA0)) < fields["efficiency_errors"][tuning]


def test_over_a_ground_plane_only_currents_with_their_image_can_tune():
    dome = templates.hemisphere(2, 4)
    losses, _ = losses_of(qopt.Surface(dome.nodes, dome.faces), 0.1, 1.0, 500, ground=True, **SECOND)
    assert losses == pytest.approx(sphere_losses(0.1, ETA0 / 500), rel=1e-3)

    # A sheet close above the ground has little inductance. With its image reversed it would have much more.
    sheet = leaf().with_nodes(leaf().nodes * [1, 1, 0.1] + [0, 0, 0.1])
    both = qopt.Surface(
        np.vstack([sheet.nodes, sheet.nodes * [1, 1, -1]]), np.vstack([sheet.faces, sheet.faces + len(sheet.nodes)])
    )
    ops = qopt.assemble(both, 0.3 / both.radius)
    images = np.vstack([np.eye(len(ops.Z) // 2), -np.eye(len(ops.Z) // 2)])
    losses, _ = losses_of(sheet, 0.3, 1.0, 5000, ground=True, as_meshed=True)
    assert losses == pytest.approx(dense_losses(both, ops, images, ETA0 / 5000), rel=1e-3)


def dense_least(cost, x, r, penalty):
    """The maximum over |μ| ≤ penalty of the least eigenvalue of cost + μ x over r."""
    low, high = -1 / eigh(x, cost, eigvals_only=True)[[-1, 0]] * (1 - 1e-9)

    def negated(mu):
        return -1 / eigh(r, cost + mu * x, eigvals_only=True)[-1]

    low, high = max(low, -penalty), min(high, penalty)
    inner = minimize_scalar(negated, bounds=(low, high), options={"xatol": 1e-12 * (high - low)}).fun if penalty else 0
    return -min(inner, negated(low), negated(high))


def dense_losses(surface, ops, currents, penalty):
    matrices = gram(mesh_of(surface), 1).toarray(), ops.X, ops.R
    forms = [currents.conj().T @ np.asarray(matrix) @ currents for matrix in matrices]
    return [dense_least(*forms, limit) for limit in (0, penalty, np.inf)]


@pytest.mark.parametrize("case", ["free", "chassis", "loop"])
def test_efficiencies_and_the_self_resonant_front_match_dense_algebra(case):
    sheet, ka = leaf(), 0.4
    end = sheet.nodes[sheet.faces, 0].mean(axis=1) > 0.2
    surface = qopt.Surface(sheet.nodes, sheet.faces, {"end": end})
    ops = qopt.assemble(surface, ka / surface.radius)
    options, currents = {"as_meshed": True}, np.eye(len(ops.Z))
    if case == "chassis":
        options["antenna"] = "end"
        currents = np.linalg.inv(ops.Z)[:, end[mesh_of(surface).edges.neighbours // 3].all(axis=1)]
    if case == "loop":
        options["radiation"], currents = "magnetic-dipole", null_space(np.asarray(ops.S)[:3])
    losses, fields = losses_of(surface, ka, 0.1, 3000, **options)
    assert losses == pytest.approx(dense_losses(surface, ops, currents, ETA0 / 300), rel=1e-5)

    curve = qopt.efficiency_tradeoff(surface, ka, surface_resistance=0.1, self_resonant=True, points=3, **options)
    energy, x, r = (currents.conj().T @ np.asarray(m) @ currents for m in ((ops.Xe + ops.Xm) / 2, ops.X, ops.R))
    assert curve.q[0] == pytest.approx(dense_least(energy, x, r, np.inf), rel=1e-5)
    assert curve.efficiency[-1] == pytest.approx(fields["efficiency_self_resonant"], rel=1e-4)
    for optimum in curve.optima:
        assert abs(np.vdot(optimum.electric, ops.X @ optimum.electric)) * ETA0 / 2 < 1e-5 * curve.q[0]


def test_free_tuning_understates_the_loss_of_a_small_sphere_130_times():
    tuned, resonant = (
        1
        / qopt.efficiency_tradeoff(
            SPHERE, 0.1, surface_resistance=0.01, self_resonant=flag, points=2, **SECOND
        ).efficiency[-1]
        - 1
        for flag in (False, True)
    )
    assert resonant * ETA0 / 0.01 == pytest.approx(30032.04, rel=1e-3)
    assert resonant / tuned == pytest.approx(30032.04 / 225.902, rel=1e-2)
