import json

import numpy as np
import pytest
import xarray
from circuits import F, reflection, series, series_q, write
from typer.testing import CliRunner

import qopt
from qopt import shapes
from qopt.cli.app import app
from qopt.errors import InputError
from qopt.studies.measured.between import bound_over

RADIUS = 15.0
KA_PER_HERTZ = 2 * np.pi * RADIUS / 299_792_458e3


def chu(ka):
    """The impedance of the TM₁ mode: a capacitor in series with an inductor across a resistor."""
    return 376.73 * (1 / (1j * ka) + 1j * ka / (1 + 1j * ka))


@pytest.mark.parametrize("seed", range(6))
def test_resonance_and_antiresonance_on_coarse_uneven_grids(seed):
    random = np.random.default_rng(seed)
    q, r = 10 ** random.uniform(0.5, 3), 10 ** random.uniform(0, 3)
    f = random.permutation(np.r_[1e9, random.uniform(0.7e9, 1.4e9, 14)])
    data = qopt.impedance_q((f, series(f, q, r)))
    np.testing.assert_allclose(data.q, series_q(np.sort(f), q), rtol=1e-6)
    parallel = qopt.impedance_q((f, r * r / series(f, q, r)))
    assert parallel.q.sel(frequency=1e9) == pytest.approx(q, rel=1e-6)


def test_chus_circuit():
    ka = np.geomspace(0.05, 1, 30)
    data = qopt.impedance_q((ka * 1e9, chu(ka)))
    # Differentiating the circuit's impedance by hand gives this, which tends to Chu's Q as ka falls.
    np.testing.assert_allclose(data.q, np.sqrt(1 + 4 * ka**2 + 4 * ka**4 + ka**6) / (ka**3 * (1 + ka**2)), rtol=1e-6)
    np.testing.assert_allclose(data.q[:10], qopt.chu_q(ka[:10]), rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_smoothed_and_its_error_is_stated(seed):
    f, random = np.linspace(0.9e9, 1.1e9, 401), np.random.default_rng(seed)
    noisy = reflection(series(f)) + 3e-3 * (random.normal(size=401) + 1j * random.normal(size=401))
    z = 50 * (1 + noisy) / (1 - noisy)
    data, narrow = qopt.impedance_q((f, z)), qopt.impedance_q((f, z), window=7)
    error = abs(data.q / series_q(data.frequency) - 1)
    assert len(data.q) == 401 and error.median() < 0.01
    assert abs(narrow.q / series_q(narrow.frequency) - 1).median() > 3 * error.median()
    assert (error < 3 * data.error_estimate).mean() > 0.9


def test_frequencies_without_a_q_are_left_out_with_a_warning():
    z = series(F) - 20 + (F - 0.895e9) / 1e7
    z[-1] = np.nan
    data = qopt.impedance_q((np.r_[0, F], np.r_[np.inf, z]))
    np.testing.assert_array_equal(data.frequency, F[10:-1])
    assert (data.q > 0).all() and "10 of 40" in data.warnings and "not finite" in data.warnings
    with pytest.raises(InputError, match="no Q at any frequency"):
        qopt.impedance_q((F, 1j * series(F).imag))


@pytest.mark.parametrize(
    "bound",
    [
        qopt.chu_q,
        lambda ka: 1 / ka**5 + 3 / ka,
        lambda ka: qopt.chu_q(ka) / (1 + 3 * np.exp(-((ka - 0.7) ** 2) / 0.05)),
    ],
)
def test_the_bound_is_interpolated_from_few_points(bound):
    ka = np.linspace(0.02, 1, 500)
    curve, solved, _ = bound_over(ka, lambda indices: bound(ka[indices]))
    np.testing.assert_allclose(curve, bound(ka), rtol=0.01)
    assert len(solved) <= 20


def test_the_bound_is_not_extrapolated_past_a_failure():
    ka = np.linspace(0.5, 2, 100)
    curve, _, _ = bound_over(ka, lambda indices: np.where(ka < 1.4, qopt.chu_q(ka), np.nan)[indices])
    assert np.isnan(curve[ka > 1.4]).all()
    np.testing.assert_allclose(curve[ka < 1.3], qopt.chu_q(ka[ka < 1.3]), rtol=0.01)


def test_the_end_of_the_bound_is_found_in_a_wide_sweep():
    ka = np.linspace(0.1, 5, 500)
    curve, solved, miss = bound_over(ka, lambda indices: np.where(ka < 1.4, qopt.chu_q(ka), np.nan)[indices])
    np.testing.assert_allclose(curve[ka < 1.36], qopt.chu_q(ka[ka < 1.36]), rtol=0.01)
    assert np.isnan(curve[ka > 1.4]).all() and len(solved) <= 15 and miss < 0.02


@pytest.mark.parametrize("delay", [1.6e-9, "1.6ns", "1600 ps", "0.0016µs", "1.6e-9"])
def test_a_line_is_removed_by_its_one_way_delay(tmp_path, delay):
    angle = 2 * np.pi * F * 1.6e-9
    seen = 75 * (series(F) + 75j * np.tan(angle)) / (75 + 1j * series(F) * np.tan(angle))
    path = write(tmp_path / "cable.s1p", F, reflection(seen, 75), header="# Hz S RI R 75")
    data = qopt.impedance_q(path, delay=delay)
    np.testing.assert_allclose(data.q, series_q(F), rtol=1e-6)
    assert data.delay == 1.6e-9


def compare(z, f=F, **options):
    options = {"unit": "mm", "as_meshed": True, "radiation": "electric-dipole"} | options
    return qopt.compare_antenna((f, z), shapes.sphere(RADIUS, divisions=2), **options)


def test_chus_antenna_lies_on_the_bound_of_its_sphere(tmp_path):
    f = np.linspace(0.1e9, 0.3e9, 41)
    data = compare(chu(f * KA_PER_HERTZ), f, out=tmp_path)
    np.testing.assert_allclose(data.ka, f * KA_PER_HERTZ)
    np.testing.assert_allclose(data.ratio, 1, rtol=0.02)  # a mesh of 80 faces
    assert data.solved.sum() == 5
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "comparison.nc"), data)
    np.testing.assert_array_equal(qopt.plot_comparison(data).axes[1].lines[0].get_ydata(), data.ratio)


def test_loss_puts_an_antenna_below_the_bound_until_it_is_declared():
    z = chu(F * KA_PER_HERTZ)
    lossy = compare(z + 2 * z.real, band=F[20:22])
    declared = compare(z + 2 * z.real, band=F[20:22], efficiency=0.3)
    assert lossy.below_bound.all() and "Loss does that" in lossy.warnings
    assert not declared.below_bound.any() and not declared.warnings
    np.testing.assert_allclose(declared.ratio, lossy.ratio / 0.3)


def test_the_default_band_goes_beyond_a_ka_of_one():
    f = np.r_[np.linspace(1.02, 1.1, 7), 6] / KA_PER_HERTZ
    data = compare(chu(f * KA_PER_HERTZ), f)
    np.testing.assert_array_equal(data.frequency, f[:-1])
    assert "no bound exists" in data.warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": None}, "length unit"),
        ({"unit": "m"}, "is the unit mm"),
        ({"efficiency": 80}, "fraction"),
        ({"band": ("2GHz", "3GHz")}, "nowhere in the band"),
        ({"band": "1GHz"}, "two frequencies"),
        ({"window": 3}, "from 7 to 41"),
        ({"delay": 1.6}, "Add its unit"),
        ({"delay": "1,6ns"}, "decimal point"),
        ({"delay": "30cm"}, "one-way delay"),
        ({"f": F[1:]}, "equally long"),
    ],
)
def test_bad_comparisons_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        compare(series(F), **options)


def test_the_command(tmp_path):
    path = write(tmp_path / "antenna.s1p", F, reflection(series(F, 400)))
    words = ["compare", str(path), "plate:x=30,y=10,divisions=1", "--unit", "mm", "--as-meshed"]
    found = json.loads(CliRunner().invoke(app, [*words, "--band", "900MHz:1.1GHz", "--json"]).stdout)["points"]
    assert [point["frequency"] for point in found] == F[10:31].tolist()
    bound = qopt.minimum_q(shapes.plate(30, 10, divisions=1), frequency=F[13], unit="mm", as_meshed=True).q
    assert not found[3]["solved"] and found[3]["ratio"] == pytest.approx(series_q(F[13], 400) / bound, rel=1e-3)
    printed = CliRunner().invoke(app, [*words, "--band", "1GHz:1.01GHz", "--delay", "2ps"]).stdout
    assert "best match" in printed and "less 0.002 ns of line" in printed
