"""The best match of one resonance, against closed forms and against ladder networks that are optimised here."""

import exact
import numpy as np
import pytest
from circuits import series
from scipy.optimize import minimize, minimize_scalar

import qopt
from qopt.formulas.matching import MATCHINGS, best_return_loss, highest_bq, model_error


def nepers(vswr):
    return np.log((vswr + 1) / (vswr - 1))


@pytest.mark.parametrize(("vswr", "products"), [(2, [0.750, 1.732, 2.860]), (3, [1.333, 2.828, 4.532])])
def test_the_closed_forms(vswr, products):
    assert [highest_bq(nepers(vswr), matching) for matching in ("1", "2", "fano")] == pytest.approx(products, abs=5e-4)


def test_the_gains_that_the_summary_of_a_bound_names():
    gains = [highest_bq(nepers(2), matching) / qopt.fractional_bandwidth(1) for matching in ("2", "fano")]
    assert np.round(gains, 1).tolist() == [2.4, 4.0]


def test_each_resonator_helps_and_the_inverse_is_exact_at_any_q():
    for bq in 10 ** np.random.default_rng(0).uniform(-2, 20, 40):
        losses = [best_return_loss(bq, matching) for matching in MATCHINGS]
        assert losses[0] > 0 and (np.diff(losses) > 0).all()
        assert list(map(highest_bq, losses, MATCHINGS)) == pytest.approx([bq] * 4, rel=1e-9)


def best_ladder(antenna, detuning, resonators):
    """The least worst |Γ| found for an impedance behind a series, a shunt and a series resonator and a transformer.

    Every reactance at the centre is free, so no symmetry is assumed. The antenna is the first resonator.
    """
    resistance = antenna.real.mean()
    slope = np.ptp(antenna.imag) / 2 / resistance

    def reflections(values):
        source, *sizes = np.exp(values[:resonators])
        offsets = values[resonators:]
        z = antenna / resistance + 1j * offsets[0]
        for number, (size, offset) in enumerate(zip(sizes, offsets[1:], strict=True)):
            added = 1j * size * (detuning + offset)
            z = z + added if number % 2 else 1 / (1 / z + added)
        return np.abs((z - source) / (z + source))

    found = []
    for seed in range(4):
        start = np.r_[np.log([1 + slope / 2, 1 / (1 + slope), slope][:resonators]), np.zeros(resonators)]
        start += 0.2 * np.random.default_rng(seed).normal(size=len(start))
        below = {"type": "ineq", "fun": lambda p: p[-1] - reflections(p[:-1])}
        bounds = [(-20, 20)] * (len(start) + 1)
        options = {"maxiter": 200, "ftol": 1e-11}
        end = minimize(lambda p: p[-1], [*start, 1], bounds=bounds, constraints=below, options=options).x
        found.append(reflections(end[:-1]).max())
    return min(found)


def samples(bandwidth):
    """Frequencies over the centre across a band, and their detuning from -1 to 1."""
    detuning = np.linspace(-1, 1, 201)
    return np.exp(np.arcsinh(bandwidth * detuning / 2)), detuning


@pytest.mark.parametrize(("q", "bandwidth"), [(10, 0.1), (20, 0.15), (50, 0.2)])
@pytest.mark.parametrize("resonators", [1, 2, 3])
def test_an_optimised_ladder_reaches_each_figure_and_never_beats_it(q, bandwidth, resonators):
    f, detuning = samples(bandwidth)
    reached = best_ladder(series(1e9 * f, q), detuning, resonators)
    figure = np.exp(-best_return_loss(q * bandwidth, str(resonators)))
    # A peak between two samples lets the ladder seem better by about 1e-5.
    assert figure * (1 - 5e-5) < reached < figure * (1 + 1e-4)
    assert reached > np.exp(-np.pi / (q * bandwidth))


@pytest.mark.parametrize("bq", [0.3, 1, 3.5, 30])
def test_three_resonators_do_a_little_better_than_fanos_chebyshev_response(bq):
    def reflection(b):
        return np.cosh(3 * b) / np.cosh(3 * np.arcsinh(np.sinh(b) + 1 / bq))

    chebyshev = -np.log(minimize_scalar(reflection, bounds=(0, 2), options={"xatol": 1e-9}).fun)
    assert 1 < highest_bq(chebyshev, "3") / bq < 1.011


@pytest.mark.parametrize(("ka", "bandwidth"), [(0.2, 0.02), (0.4, 0.15), (0.6, 0.4), (0.8, 0.7)])
def test_the_model_error_covers_the_circuit_of_a_spherical_wave(ka, bandwidth):
    """Chu's circuit is the exact impedance of the TM1 wave. Here a coil tunes it."""
    q = exact.sphere_q(ka, radiation="electric-dipole")
    f, detuning = samples(bandwidth)
    x = ka * f
    antenna = 1 / (1j * x) + 1j * x / (1 + 1j * x)
    tuned = antenna + 1j * f / (ka * (1 + ka**2))
    reached = highest_bq(-np.log(best_ladder(tuned, detuning, 2)), "2")
    assert abs(reached / (q * bandwidth) - 1) < model_error(bandwidth, q, ka)
