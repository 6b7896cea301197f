"""The search for a matching network, against brute force, closed forms, scikit-rf and the limit of Bode and Fano."""

import math
from itertools import product

import numpy as np
import pytest
import skrf
from circuits import F, reflection, series

from qopt import InputError
from qopt.studies.matching import Ladder, Part, best_ladder, search
from qopt.studies.matching.reflection import Reflection
from qopt.studies.matching.request import Request
from qopt.studies.matching.stock import PARTS, largest_coil

BAND = np.linspace(0.96e9, 1.04e9, 21)


def random_antenna(seed, count):
    """A series or a parallel resonance near one band, or near the first of two."""
    generator = np.random.default_rng(seed)
    f = 10 ** generator.uniform(8.3, 9.5) * np.linspace(1, 1 + 10 ** generator.uniform(-2, -0.7), count)
    f[count // 2 :] *= 2.3 if seed % 3 == 0 else 1
    resonance, r, q = f[0] * generator.uniform(0.9, 1.3), *10 ** generator.uniform([0.5, 0.8], [2, 1.7])
    z = r * (1 + 1j * q * (f / resonance - resonance / f))
    return f, z if seed % 2 else 2500 / z, generator.uniform(0.5, 0.9, count), generator.choice([30, 50, 200])


def after_each(parts, f, z, share, q):
    """The impedance and the radiated share of the power, with each part in front of each ladder."""
    omega = 2 * np.pi * f
    x = np.array([omega * p.value if p.kind == "inductor" else -1 / (omega * p.value) for p in parts])[:, None]
    own, in_series = abs(x) / q + 1j * x, np.array([p.connection == "series" for p in parts])[:, None, None]
    seen = np.where(in_series, z + own, 1 / (1 / z + 1 / own))
    share = share * np.where(in_series, z.real / seen.real, (1 / z).real / (1 / seen).real)
    return seen.reshape(-1, len(f)), share.reshape(-1, len(f))


def usable(f):
    return [p for p in PARTS if p[:2] != ("shunt", "inductor") or p.value <= largest_coil(f[-1])]


def best_of(z, share):
    return (share * (1 - abs(reflection(z)) ** 2)).min(axis=1).max()


def worst(f, z, efficiency, most, q):
    return best_ladder(f, z, efficiency, most, q).total_efficiency(f, z, efficiency).min()


@pytest.mark.parametrize("seed", range(6))
def test_two_parts_are_those_of_brute_force(seed, monkeypatch):
    monkeypatch.setattr(search, "WORTH_A_PART", 0)
    f, z, efficiency, q = random_antenna(seed, 4)
    ladders = z[None], efficiency[None]
    best = best_of(*ladders)
    for most in (1, 2):
        ladders = after_each(usable(f), f, *ladders, q)
        best = max(best, best_of(*ladders))
        assert worst(f, z, efficiency, most, q) == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_no_three_parts_of_a_coarser_series_are_better(seed):
    f, z, efficiency, q = random_antenna(seed, 4)
    found = best_ladder(f, z, efficiency, 3, q)
    ladders, parts = (z[None], efficiency[None]), [*usable(f)[seed::12], *found.parts]
    for _ in range(3):
        ladders = after_each(parts, f, *ladders, q)
    assert found.total_efficiency(f, z, efficiency).min() * (1 + search.WORTH_A_PART) >= best_of(*ladders)


@pytest.mark.slow
def test_three_parts_are_those_of_brute_force(monkeypatch):
    monkeypatch.setattr(search, "WORTH_A_PART", 0)
    f, z, efficiency, q = random_antenna(1, 2)
    inner = after_each(usable(f), f, *after_each(usable(f), f, z[None], efficiency[None], q), q)
    best = max(best_of(*after_each([part], f, *inner, q)) for part in usable(f))
    assert worst(f, z, efficiency, 3, q) == pytest.approx(best, rel=1e-7)


def test_one_frequency_gives_the_l_match_of_the_textbook():
    # 10 Ω is raised to 50 Ω with Q = 2: 20 Ω in series, and 25 Ω in shunt. These are 10 nH and 20 pF at 2e9 rad/s.
    f, z = np.array([1e9 / np.pi]), np.array([10 + 0j])
    found = best_ladder(f, z, 1.0, 3, 1e9)
    assert found.parts == (Part("shunt", "capacitor", 20e-12), Part("series", "inductor", 10e-9))
    assert str(found) == "shunt 20 pF, series 10 nH"
    assert found.impedance(f, z) == pytest.approx(50)


def test_a_matched_antenna_gets_no_parts():
    assert best_ladder(BAND, series(BAND, 0.1, 50), 0.7, 3, 50).parts == ()


def test_a_ladder_does_what_a_cascade_of_scikit_rf_does():
    types = product(("series", "shunt"), (("inductor", 6.8e-9), ("capacitor", 3.3e-12)))
    ladder = Ladder(tuple(Part(connection, *part) for connection, part in types)[::-1], 30)
    line, omega, z = skrf.media.DefinedGammaZ0(skrf.Frequency.from_f(F, unit="Hz"), z0=50), 2 * np.pi * F, series(F, 8)
    network = line.thru()
    for connection, kind, value in ladder.parts:
        part, x = (
            (line.inductor(value), omega * value) if kind == "inductor" else (line.capacitor(value), 1 / omega / value)
        )
        part = part ** line.resistor(x / 30)
        network = network ** (part if connection == "series" else line.shunt(part ** line.short()))
    gamma, s = reflection(z), network.s
    gain = abs(s[:, 1, 0]) ** 2 * (1 - abs(gamma) ** 2) / abs(1 - s[:, 1, 1] * gamma) ** 2
    at_source = (network ** line.load(gamma)).s[:, 0, 0]
    assert reflection(ladder.impedance(F, z)) == pytest.approx(at_source)
    assert ladder.total_efficiency(F, z, 0.6) == pytest.approx(0.6 * gain)
    assert ladder.efficiency(F, z) == pytest.approx(gain / (1 - abs(at_source) ** 2))


def test_more_parts_come_nearer_to_bode_and_fano_and_stay_below():
    f = np.linspace(0.9e9, 1e9 / 0.9, 41)
    z, bq = series(f, 12, 10), 12 * (f[-1] - f[0]) / 1e9
    reached = [worst(f, z, 1.0, most, 1e6) for most in range(5)]
    assert reached == sorted(reached) and reached[-1] < 1 - math.exp(-2 * math.pi / bq)
    # Four parts beat all that the antenna's resonance can do alone, and nearly make the best second resonator.
    assert reached[4] > 0.95 * (1 - math.exp(-4 * math.asinh(1 / bq))) > 1 - math.exp(-2 * math.asinh(1 / bq))


def test_the_evolution_repeats_itself_and_finds_what_the_exhaustive_search_does(monkeypatch):
    antenna = random_antenna(3, 30)
    best = worst(*antenna[:3], 3, antenna[3])
    monkeypatch.setattr(search, "EXHAUSTIVE", 2)
    one, other = (best_ladder(*antenna[:3], 3, antenna[3]) for _ in range(2))
    assert one == other and len(one.parts) == 3
    assert one.total_efficiency(*antenna[:3]).min() == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("z", [-1 + 5j, 7j, np.nan])
def test_what_does_not_radiate_is_refused(z):
    with pytest.raises(InputError, match="only where it radiates"):
        best_ladder(BAND[:1], np.array([z]), 1.0, 2, 50)


def test_a_coil_that_is_too_large_for_its_frequency_is_named():
    ladder, warnings = Request.of("0.96GHz:1.04GHz", 1, None).ladder_for(BAND, 50 - 4000j + 0 * BAND, 1 + 0 * BAND)
    assert f"A coil of {ladder.parts[0].value_text} may be" in warnings[0]


def test_bands_get_their_edges_and_enough_frequencies():
    request = Request.of(["2.4GHz:2.48GHz", (863e6, 870e6)], None, None)
    filled = request.filled(np.linspace(2e9, 3e9, 201))
    assert len(filled) == 201 + 41 and filled[[0, 40]].tolist() == [863e6, 870e6]
    assert len(Request.of("2.401GHz:2.499GHz", None, None).filled(np.linspace(2e9, 3e9, 201))) == 203


def curve(f, q=20):
    return Reflection.of(f, series(f, q, 50), 50j * q * (f / 1e9 + 1e9 / f))


def test_the_edges_of_a_band_are_those_of_the_resonance():
    found = curve(np.linspace(0.803e9, 1.2e9, 21))
    for band, level in zip(found.bandwidths(), (-10, -6), strict=True):
        # |Γ|² = y²/(4 + y²), with y = Q (f/f0 - f0/f)
        half = 1 / math.sqrt(10 ** (-level / 10) - 1) / 20
        assert band["level_db"] == level and not band["low_open"] and not band["high_open"]
        assert [band["low"], band["high"]] == pytest.approx(1e9 * (math.hypot(1, half) + np.array([-half, half])), 1e-4)
    assert found.best_match()["frequency"] == pytest.approx(1e9, rel=2e-4) and not found.best_match()["open"]


def test_no_band_is_carried_past_the_sweep_or_across_a_gap_in_it():
    (band, _) = curve(np.linspace(1.005e9, 1.1e9, 21)).bandwidths()
    assert (band["low"], band["low_open"], band["high_open"]) == (1.005e9, True, False)
    f = np.array([0.9e9, 0.91e9, 2.4e9, 2.48e9])
    bands = Reflection.of(f, 50 + 0j * f, 0j * f).bandwidths()[:2]
    assert [(band["low"], band["high"]) for band in bands] == [(0.9e9, 0.91e9), (2.4e9, 2.48e9)]
    assert all(band["low_open"] and band["high_open"] for band in bands)
    coarse = curve(np.array([0.95e9, 1.05e9]), 100)
    assert not coarse.bandwidths() and coarse.best_match()["open"]
