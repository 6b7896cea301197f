"""What is asked of a circuit board besides its impedance: a band, a trade-off, pictures, and what is refused."""

import math
from dataclasses import replace

import numpy as np
import pytest
from layouts import ARM, LINE, SHORT, board, inverted_f
from shapely import box

import qopt
from qopt.parts import AntennaRegion, Board
from qopt.scene.boards.resizing import Clearance
from qopt.studies.band.search import Limit, ScaleSearch, Solve
from qopt.studies.metal import _without_gain

F = Board(inverted_f())


def clearance(where, at=(0, 0, 0), artwork=F.artwork):
    return Clearance.of(qopt.Scene(Board(artwork, at=at), AntennaRegion(where)))


@pytest.mark.parametrize(
    ("where", "half", "twice"),
    [
        ("x=30:40", "x=35:40,y=0:20", "x=20:40,y=0:20"),
        ("x=32:40,y=14:20", "x=36:40,y=17:20", "x=24:40,y=8:20"),
        ("x=16:24,y=0:4", "x=18:22,y=0:2", "x=12:28,y=0:8"),
        ("x=16:24,y=8:12", "x=18:22,y=9:11", "x=12:28,y=6:14"),
        ("x=0:40", "x=20:40,y=0:20", "x=0:40,y=0:20"),
    ],
)
def test_a_clearance_stays_where_it_meets_the_edge(where, half, twice):
    assert [clearance(where).text_at(scale) for scale in (0.5, 2)] == [half, twice]


def test_ground_fills_what_a_clearance_gives_up():
    found = clearance("x=130:140", at=(100, 5, 2))
    smaller = found.scene_at(found.scene, 0.4).board
    assert smaller.at[2] == 2 and smaller.placed.areas[0].shape.equals(box(136, 5, 140, 25))
    assert (smaller.placed.layers[1].copper ^ box(100, 5, 136, 25)).area < 1e-6
    assert smaller.placed.layers[0].copper.bounds[2] == 136


def test_a_layer_without_a_plane_stays_bare():
    found = clearance("x=30:40", artwork=board([LINE], [ARM, SHORT], bottom=box(1, 1, 3, 3)))
    assert found.scene_at(found.scene, 0.4).board.placed.layers[1].copper.area == 4


@pytest.mark.parametrize("seed", range(20))
def test_a_search_with_a_long_reach_stays_within_its_errors(seed):
    rng = np.random.default_rng(seed)
    floor, power = rng.uniform(0, 0.5), rng.uniform(0.7, 2)

    def solve(scale):
        return Solve(scale, floor + (1 - floor) * scale**-power, 0.01)

    targets = list(rng.uniform(0.7, 2) * np.array([1, 2, 2.4, 3]))
    search = ScaleSearch(solve, solve(1.0), (Limit(0.05, ""), Limit(8, "")), -1, 0.01, reach=0.45)
    for target, found in zip(targets, search.scales_for(targets), strict=True):
        assert found.scale == pytest.approx(((target - floor) / (1 - floor)) ** (-1 / power), rel=found.error)
    assert len(search.solves) <= 5


def test_a_gain_in_the_substrate_becomes_a_loss():
    mix = np.random.default_rng(0).normal(size=(5, 5, 2)) @ [1, 1j]

    def form(*values):
        return mix * values @ mix.conj().T

    energy = form(1, 1, 1, 1, 1)
    assert _without_gain(form(3, 2, 1, 0, 0), energy, energy) == pytest.approx(form(3, 2, 1, 0, 0), abs=1e-6)
    assert _without_gain(form(3, 2, 1, 0, -0.1), energy, energy) == pytest.approx(form(3, 2, 1, 0, 0.1), abs=1e-4)
    assert np.linalg.eigvalsh(_without_gain(form(3, 2, 1, 0, -0.1), form(1, -1, 1, 1, 1), energy))[0] > 0


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda scene: qopt.optimize_shape(scene, frequency="868MHz", antenna="x=30:40"), "by shape.*qopt band"),
        (lambda scene: qopt.characteristic_modes(scene, 0.4), "is a circuit board"),
        (lambda scene: qopt.three_step(scene, 0.4), "is a circuit board"),
        (lambda scene: qopt.polarizability(scene), "is a circuit board"),
        (lambda scene: qopt.minimum_q(scene, 0.4, envelope="hull"), "solved as it is"),
        (lambda scene: qopt.minimum_q(scene, 0.4, currents="equivalent"), "solved as it is"),
        (lambda scene: qopt.minimum_q(scene, 0.4, metal="x=0:5", antenna="x=30:40"), "copper in its files"),
    ],
    ids=range(7),
)
def test_what_a_board_cannot_answer_is_refused(ask, words):
    with pytest.raises(qopt.InputError, match=words):
        ask(qopt.Scene(F))


@pytest.mark.slow
def test_the_clearance_that_is_offered_meets_the_band(tmp_path):
    plain = Board(board([], [ARM, SHORT]), conductivity=math.inf)
    study = qopt.band(qopt.Scene(plain), "863MHz:870MHz", antenna="x=30:40")
    assert (study.scaled, study.scaled_axes, study.fixed_point) == ("clearance", "x", [40, 10, 1])
    assert 0 < study.efficiency_lowest_q < study.efficiency_tuned <= 1

    edge = 40 - 10 * study.smallest_scale["2"]
    layers = tuple(layer._replace(copper=box(0, 0, edge, 20)) for layer in plain.artwork.layers)
    drawn = qopt.Scene(replace(plain, artwork=replace(plain.artwork, layers=layers)))
    result = qopt.minimum_q(drawn, frequency=study.frequency, antenna=study.smallest_antenna["2"])
    assert result.q == pytest.approx(study.q_allowed["2"], rel=study.smallest_scale_error["2"])

    assert "board.png" in [file.name for file in qopt.save_result(result, tmp_path)]
    with pytest.raises(qopt.InputError, match="by shape"):
        qopt.sensitivity(qopt.load_result(tmp_path))
