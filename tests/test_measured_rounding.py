"""The stated error of Q must cover what the rounding of each printed column does to it."""

import numpy as np
import pytest
import skrf
from circuits import reflection

import qopt

CENTER = 7.03e6


def resonance(f, q, r=30):
    return r * (1 + 1j * q * (f / CENTER - CENTER / f))


def deviation(data, q):
    f = data.frequency.values
    return data.q.values / (q * np.maximum(f / CENTER, CENTER / f)) - 1


def printed(path, f, z, form="S MA", formats=("%.3f", "%.5f", "%.2f")):
    s = reflection(z)
    columns = {
        "S MA": (abs(s), np.angle(s, deg=True)),
        "S DB": (20 * np.log10(abs(s)), np.angle(s, deg=True)),
        "S RI": (s.real, s.imag),
        "Z RI": (z.real / 50, z.imag / 50),
    }[form]
    np.savetxt(path, np.column_stack([f / 1e6, *columns]), fmt=formats, header=f"MHz {form} R 50")
    return path


@pytest.mark.parametrize("step", [250, 1040, 1200])
def test_an_even_sweep_is_restored_from_few_digits(tmp_path, step):
    f = CENTER + step * np.arange(-25, 26)
    data = qopt.impedance_q(printed(tmp_path / "a.s1p", f, resonance(f, 600)))
    assert len(data.q) == 51 and "evenly stepped" in data.warnings
    assert abs(deviation(data, 600)).max() < 0.01
    assert (abs(deviation(data, 600)) < 3 * data.error_estimate).all()


def test_rounding_is_also_seen_behind_padding_and_in_a_network(tmp_path):
    f = 7e6 + 1200 * np.arange(51)
    z, rounded = resonance(f, 600), f.round(-3)
    padded = printed(tmp_path / "a.s1p", rounded, z, formats=("%.6f", "%.5f", "%.2f"))
    for measurement in (padded, (rounded, z), skrf.Network(f=rounded, f_unit="Hz", s=reflection(z))):
        data = qopt.impedance_q(measurement)
        np.testing.assert_array_equal(data.frequency, f)
        assert abs(deviation(data, 600)).max() < 0.003


def test_round_frequencies_that_are_exact_stay_as_they_are(tmp_path):
    f = 7e6 + 1000 * np.cumsum(np.resize([2, 3, 2, 2, 3], 25))
    data = qopt.impedance_q(printed(tmp_path / "a.s1p", f, resonance(f, 600), formats=("%.3f", "%.14f", "%.14f")))
    np.testing.assert_array_equal(data.frequency, f)
    assert abs(deviation(data, 600)).max() < 1e-6


def test_round_frequencies_do_not_inflate_the_error_of_noisy_data():
    f, random = 7e6 + 1000 * np.cumsum(np.resize([1, 3, 1, 2, 4], 30)), np.random.default_rng(0)
    s = reflection(resonance(f, 600)) + 1e-4 * (random.normal(size=30) + 1j * random.normal(size=30))
    assert qopt.impedance_q((f, 50 * (1 + s) / (1 - s))).error_estimate.median() < 0.002


STEPS = {
    "even": lambda random: np.full(45, random.uniform(300, 2500)),
    "nearly the last digit": lambda random: np.full(45, random.uniform(960, 1040)),
    "logarithmic": lambda random: np.diff(np.geomspace(1, random.uniform(1.01, 1.04), 46) * 6.94e6),
    "segments": lambda random: np.repeat(random.uniform(1000, 3000, 2), 23),
    "irregular": lambda random: random.uniform(1100, 4000, 45),
}


@pytest.mark.parametrize(
    ("steps", "form", "formats"),
    [
        *((steps, "S MA", ("%.3f", "%.5f", "%.2f")) for steps in STEPS),
        ("even", "S DB", ("%.9f", "%.1f", "%.0f")),
        ("even", "S MA", ("%.9f", "%.2f", "%.3f")),
        ("even", "S RI", ("%.4g", "%.2f", "%.2f")),
        ("even", "Z RI", ("%.9f", "%.3g", "%.3g")),
    ],
)
def test_stated_errors_are_honest(tmp_path, steps, form, formats):
    deviations, errors = [], []
    for seed in range(5):
        random = np.random.default_rng(seed)
        q, offsets = random.uniform(100, 700), np.cumsum(STEPS[steps](random))
        f = CENTER + offsets - offsets.mean() + random.uniform(-3e3, 3e3)
        data = qopt.impedance_q(printed(tmp_path / "a.s1p", f, resonance(f, q, random.uniform(20, 90)), form, formats))
        deviations.extend(deviation(data, q))
        errors.extend(data.error_estimate.values)
    scores = np.abs(deviations) / errors
    assert len(scores) > 200 and (scores > 3).mean() < 0.02
    assert np.sqrt(np.mean(scores**2)) > 0.2 and np.median(np.abs(deviations)) < 0.015


def test_the_error_covers_what_a_wide_window_misses_behind_a_cable(tmp_path):
    def impedance(f):
        s = 0.93 * reflection(resonance(f, 570, 40)) * np.exp(-4j * np.pi * f * 160e-9)
        return 50 * (1 + s) / (1 - s)

    f, random = CENTER + 1710 * np.arange(-100, 101), np.random.default_rng(4)
    noisy = reflection(impedance(f)) + 3e-4 * (random.normal(size=201) + 1j * random.normal(size=201))
    data = qopt.impedance_q(printed(tmp_path / "a.s1p", f, 50 * (1 + noisy) / (1 - noisy)))
    f = data.frequency.values
    z, slope = impedance(f), (impedance(f + 1) - impedance(f - 1)) / 2
    q = abs(f * slope + 1j * abs(z.imag)) / (2 * z.real)
    assert (abs(data.q / q - 1) > 3 * data.error_estimate).mean() < 0.02
