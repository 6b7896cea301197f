"""Feeds, parts and clearances of boards."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
import shapely
from layouts import ARM, LINE, MATCH, PLANE, RADIO, SHORT, board, inverted_f, moved, part, track
from shapely import box

from qopt.errors import InputError
from qopt.geometry.artwork import Area, Via
from qopt.messages.text import Note
from qopt.scene.boards.circuit import circuit_of
from qopt.scene.boards.clearance import clearance_of
from qopt.scene.boards.likely import likely_feeds
from qopt.scene.boards.markings import kind_of, value_of

F = inverted_f()
ANTENNA = shapely.union_all([ARM, LINE, SHORT - PLANE])
CLEARANCE = box(30, 0, 40, 20)


def differs(first, second):
    return (first ^ second).area


def complaints(circuit):
    return " ".join(text for text in circuit.warnings if not isinstance(text, Note))


@pytest.mark.parametrize(
    ("reference", "text", "value"),
    [
        *(("L1", text, {"inductance": 2.2e-9}) for text in ("2.2nH", "2n2", "2N2", "2,2 nH", "LQG15HS2N2S02D")),
        *(("C1", text, {"capacitance": 4.7e-12}) for text in ("4p7", "4.7PF/50V", "4.7pF ±0.1pF NP0 0402", "C_4p7")),
        *(("C1", text, {"capacitance": 2.7e-12}) for text in ("0402CG2R7C500NT", "GRM1555C1H2R7CA01D")),
        *(("L1", text, {"resistance": 0.0}) for text in ("0R", "0", "0 ohm", "0R0", "0Ω")),
        *(("C1", text, {}) for text in ("dnp", "NC", "1pF DNP", "N.C.", "NA(100nF/10V)", "Do not fit")),
        *(("C1", text, None) for text in ("", "~", "C", "10", "TBD", "1pF/2pF", "0pF", "0402", "4.7", "104")),
        *(("L1", text, None) for text in ("2R2", "600R/100MHz", "4p7", "1")),
        ("C1", "CL05C101JB5NNNC", {"capacitance": 1e-10}),
        ("C1", "3.3nH", {"inductance": 3.3e-9}),
        ("R1", "4k7", {"resistance": 4700.0}),
        ("R1", "1M", {"resistance": 1e6}),
        ("R1", "49.9 1%", {"resistance": 49.9}),
    ],
)
def test_values_are_read_or_left_unread(reference, text, value):
    assert value_of(text, kind_of(reference)) == value


def test_any_text_gives_a_sound_value_or_none():
    rng = random.Random(1)
    pieces = [*"0123456789.,/ -pnumkMRefHFΩµ(", "ohm", "dnp", "LQG15HS", "0402CG", "²", "٣", "K", "ſ"]
    found = [
        value_of(
            "".join(rng.choices(pieces, k=rng.randint(0, 6))), rng.choice([None, *map(kind_of, ("R1", "L1", "C1"))])
        )
        for _ in range(5000)
    ]
    numbers = [(name, number) for value in found if value for name, number in value.items()]
    assert len(numbers) > 50
    assert all(0 < number < math.inf or (name, number) == ("resistance", 0) for name, number in numbers)


def test_a_pad_is_driven_against_the_nearest_ground_and_the_dead_line_is_left():
    circuit = circuit_of(F, ["L1.1"])
    (port,), (shunt,) = circuit.ports, circuit.parts
    assert (port.layers, port.width) == ((0, 0), 0.5)
    assert np.abs(np.subtract([port.start, port.end], (24, 10))) == pytest.approx(np.array([[0, 0.25], [0, 0.45]]))
    assert shunt[1:] == (None, None, 0.9e-12, "0.9pF/50V", True)
    assert shunt.bridge == ("C1", (26, 10.25), (26, 10.45), (0, 0), 0.5)
    assert differs(circuit.antenna[0], ANTENNA) < 0.1 and circuit.antenna[1].is_empty
    assert "C1 = 0.9 pF" in circuit.warnings[0] and not complaints(circuit)


def test_a_plane_that_is_nearer_gets_an_upright_port():
    (port,) = circuit_of(inverted_f(thickness=0.1), ["L1.1"]).ports
    assert port.layers == (0, 1) and math.dist(port.start, port.end) == port.width == 0.5


def test_series_parts_are_followed_and_what_is_unread_is_named():
    unread = circuit_of(F, ["C1"])
    assert [each.bridge.name for each in unread.parts] == ["L1"]
    assert "C2 (no idea), on the antenna's path, so that is taken as open. Give it as in --part C2=1pF" in complaints(
        unread
    )
    cut = inverted_f((part("L1", "TBD", (24, 10), (23, 10)), part("C2", "1pF", (20, 10), (20, 11))))
    with pytest.raises(InputError, match=r"L1 \(TBD\), between the feed and the antenna.*--part L1=2.2nH"):
        circuit_of(cut, ["C2"])
    circuit = circuit_of(F, ["C1"], {"c2": "dnp", "C9": "1pF"})
    assert circuit.ports[0].start == (26, 10.25)
    assert [(each.bridge.name, each.inductance, each.shunt) for each in circuit.parts] == [("L1", 2.2e-9, False)]
    assert differs(circuit.antenna[0], ANTENNA | RADIO) < 0.1
    assert "open, on the antenna's path: U1" in complaints(circuit) and "C9 has no effect" in complaints(circuit)


def test_a_part_that_is_not_placed_ends_the_path_unless_it_is_given_a_value():
    artwork = inverted_f((MATCH[0]._replace(fitted=False), MATCH[1]))
    assert not circuit_of(artwork, ["C1"]).parts
    assert circuit_of(artwork, ["C1"], {"L1": "0R"}).parts[0].resistance == 0


def test_files_without_values_take_their_parts_as_open_and_say_so():
    circuit = circuit_of(inverted_f(tuple(each._replace(value="") for each in MATCH)), ["L1.1"])
    assert not circuit.parts and "C1 (no value). --part C1=1pF" in complaints(circuit)


def test_a_source_in_series_with_a_dead_line_is_warned_of():
    circuit = circuit_of(inverted_f(MATCH[:2]), ["L1"])
    assert circuit.ports[0].start == (23.75, 10) and "ends open" in complaints(circuit)
    assert "hardly any copper" in complaints(circuit_of(inverted_f(MATCH[:2]), ["L1.2"]))


def test_a_connector_is_driven_at_its_signal_pad():
    artwork = inverted_f((part("J1", "U.FL", (24, 11), (24, 10), (24, 9)),))
    assert circuit_of(artwork, ["J1"]).ports[0][1:] == circuit_of(artwork, ["J1.2"]).ports[0][1:]
    assert likely_feeds(artwork)[0].feed == "J1"


@pytest.mark.parametrize("point", ["24,10", "x=24.02, y=10.1", "24,10.35"])
def test_a_point_on_the_end_of_a_line_or_beside_it_feeds_a_board_without_parts(point):
    circuit = circuit_of(inverted_f(()), [point])
    (port,) = circuit.ports
    assert math.dist(port.start, port.end) == pytest.approx(0.2) and port.width == pytest.approx(0.5, abs=0.05)
    assert LINE.distance(shapely.Point(port.start)) < 1e-6 and math.dist(port.start, (24, 10)) < 0.3
    assert differs(circuit.antenna[0], ANTENNA) < 0.1


@pytest.mark.parametrize(
    ("feeds", "words"),
    [
        (["L2.1"], "no part 'L2'.*inspect"),
        (["L1.3"], "Its pads are: 1, 2"),
        (["C1.2"], r"lies on the ground.*Did you mean C1\.1"),
        (["24,-10"], "Did you mean 24,10"),
        (["240,10"], "spans x=0:40,y=0:20, in mm"),
        (["5,15"], "on the ground"),
        (["L1.1", "24,10"], "in one place"),
    ],
)
def test_a_wrong_feed_is_refused_with_a_remedy(feeds, words):
    with pytest.raises(InputError, match=words):
        circuit_of(F, feeds)


def test_a_chip_antenna_is_refused_and_its_clearance_found():
    chip = part("AE1", "2450AT18B100", (32, 10), (35, 10))
    pads = [track((24, 10), (32, 10)), chip.pads[1].shape]
    artwork = board(pads, components=(MATCH[0], chip))
    with pytest.raises(InputError, match=r"chip antenna.*AE1=dnp"):
        circuit_of(artwork, ["L1.1"])
    assert circuit_of(artwork, ["L1.1"], {"AE1": "dnp"}).ports
    assert clearance_of(artwork, None)[0].area > 0.95 * CLEARANCE.area


def test_wide_elements_are_antenna_and_not_ground():
    wide = [box(34, 1, 39, 17), box(30, 14, 36, 17)]
    circuit = circuit_of(board([LINE], wide, MATCH[:1]), ["L1.1"])
    assert differs(circuit.antenna[0], shapely.union_all([LINE, *wide])) < 0.3


def test_a_line_is_followed_through_vias():
    arm = track((33, 10), (38, 10), (38, 2))
    artwork = board([track((24, 10), (33, 10))], (), MATCH[:1], [Via(33, 10, 0.3, 0, 1)], PLANE | arm)
    assert differs(circuit_of(artwork, ["L1.1"]).antenna[1], arm) < 1e-6


def test_a_short_may_leave_the_line_over_the_ground():
    leg = track((29, 10), (29, 15))
    artwork = board([LINE, ARM, leg], (), MATCH[:1], [Via(29, 15, 0.3, 0, 1)])
    circuit = circuit_of(artwork, ["L1.1"])
    assert differs(circuit.antenna[0], shapely.union_all([LINE, ARM, leg])) < 0.1


def test_both_arms_of_a_dipole_are_antenna():
    arms = track((1, 10), (19.5, 10)) | track((20.5, 10), (39, 10))
    layers = F.layers[0]._replace(copper=arms), F.layers[1]._replace(copper=shapely.Polygon())
    artwork = replace(F, layers=layers, vias=(), components=(part("R1", "dnp", (19.5, 10), (20.5, 10)),))
    assert likely_feeds(artwork)[0].feed == "R1"
    for feed in ("R1", "20,10"):
        circuit = circuit_of(artwork, [feed])
        assert differs(circuit.antenna[0], arms) < 1e-6 and not complaints(circuit)


def test_a_slot_is_fed_across_its_gap():
    layers = tuple(layer._replace(copper=F.outline - box(5, 9, 35, 11)) for layer in F.layers)
    circuit = circuit_of(replace(F, layers=layers, components=()), ["10,10"])
    assert sorted(circuit.ports[0][1:3]) == [(10, 9), (10, 11)]
    assert circuit.antenna[0].bounds == (4, 8, 36, 12) and "slot" in complaints(circuit)


def test_two_antennas_have_a_port_each():
    arms = [track((27, y), (36, y), (36, y + 5)) for y in (3, 12)]
    artwork = board(arms, components=(part("P1", "", (27, 3), (26, 3)), part("P2", "", (26, 12), (27, 12))))
    circuit = circuit_of(artwork, ["P2", "P1"])
    assert [(port.name, port.start) for port in circuit.ports] == [("P2", (26.75, 12)), ("P1", (26.75, 3))]
    assert differs(circuit.antenna[0], shapely.union_all(arms)) < 1e-6
    assert {likely.feed for likely in likely_feeds(artwork)} == {"P1", "P2"}


def test_clearances_by_name_by_box_and_found():
    areas = Area("", box(30, -5, 45, 25), (0, 1), True), Area("rf", box(32, 0, 40, 10), (0,), True)
    artwork = inverted_f(areas=areas)
    assert differs(clearance_of(artwork, "area1")[0], CLEARANCE) == 0
    assert clearance_of(artwork, "rf")[1] == "the rule area 'rf', x=32:40,y=0:10 (80.0 mm²)"
    assert differs(clearance_of(artwork, "x=30:")[0], CLEARANCE) == 0
    for circuit in (None, circuit_of(F, ["L1.1"])):
        assert differs(clearance_of(F, None, circuit)[0], CLEARANCE) < 1e-6
    assert differs(clearance_of(board([RADIO]), None)[0], CLEARANCE) < 1e-6
    with pytest.raises(InputError, match="It has: area1, rf"):
        clearance_of(artwork, "antenna")
    with pytest.raises(InputError, match="Did you mean x=30:40,y=5:20"):
        clearance_of(artwork, "x=30:40,y=-20:-5")
    with pytest.raises(InputError, match="Found no clearance"):
        clearance_of(board([RADIO], bottom=F.outline), None)


@pytest.mark.parametrize("seed", range(6))
def test_what_is_found_turns_with_the_board_and_ignores_its_digital_half(seed):
    rng = np.random.default_rng(seed)
    tracks = [track(*rng.uniform((3, 3), (13, 17), (2, 2)), width=0.2) for _ in range(12)]
    artwork = moved(board([LINE, RADIO, *tracks], [ARM, SHORT], MATCH), rng.uniform(0, 360), rng.uniform(-200, 200, 2))
    circuit = circuit_of(artwork, [likely_feeds(artwork)[0].feed])
    (port,) = circuit.ports
    assert (port.name, port.width, math.dist(port.start, port.end)) == pytest.approx(("L1.1", 0.5, 0.2), abs=1e-4)
    assert [each.bridge.name for each in circuit.parts] == ["C1"]
    assert circuit.antenna[0].area == pytest.approx(ANTENNA.area, abs=0.1)
    assert clearance_of(artwork, None)[0].area == pytest.approx(CLEARANCE.area, rel=0.01)

    unnamed = replace(artwork, components=())
    assert circuit_of(unnamed, [likely_feeds(unnamed)[0].feed]).antenna[0].equals(circuit.antenna[0])
