"""The value and the derivative of a sampled, noisy reflection coefficient.

Around each sample a ratio of two quadratics is fitted. Unlike differences or polynomials, it follows a
resonance that is narrower than the step. The window starts at seven samples, and widens while noise limits
the answer and the wider fit agrees with the narrower ones.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

FEWEST = 7
WIDEST = 501
_WINDOWS = (11, 17, 27, 41, 65, 101, 151, 225, 335, WIDEST)
_UNKNOWNS = 5
_PASSES = 3
_HOLD = 3.0
"""Unless the data ask for more, b stays within about 1/3, which keeps the poles outside the window."""
_ROUNDING = 1e-15
_MOST_WEIGHT = 10.0
"""No neighbor is trusted more than this many times as much as the sample in the middle."""
_GOOD_ENOUGH = 1e-3
_AGREEMENT = 2.5
"""Standard errors by which two windows may differ."""
_EXACT_VALUES, _EXACT_FREQUENCIES = 0.1, 0.25
"""Numbers that scatter by less than this fraction of their rounding only look rounded."""


@dataclass(frozen=True, eq=False)
class Trace:
    """Complex values at distinct, rising frequencies."""

    frequency: np.ndarray
    values: np.ndarray
    rounding: np.ndarray
    """(columns, samples) the standard deviation of a value from the rounding of each printed column."""
    shared: np.ndarray
    """(columns, samples) how many neighbors have the same number in that column, and so a like error."""
    jitter: np.ndarray
    """The standard deviation of each frequency, if the frequencies were rounded."""
    is_rounded: bool
    """Whether they are known to be. Otherwise the scatter must show it."""


def _fit_some(frequency: np.ndarray, values: np.ndarray, at: np.ndarray, window: int, noise: np.ndarray) -> np.ndarray:
    near = np.clip(at - window // 2, 0, len(values) - window)[:, None] + np.arange(window)
    x = frequency[near] - frequency[at, None]
    reach = np.abs(x).max(axis=1)
    x, y = x / reach[:, None], values[near] - values[at, None]
    weight = np.minimum(noise[at, None] / noise[near], _MOST_WEIGHT)
    noise = noise[at]
    # y = (a0 + a1 x + a2 x²) / (1 + b1 x + b2 x²). The first pass is linear in the coefficients, and holds b near
    # zero as far as noise alone would set it. Gauss-Newton steps then remove its bias.
    model, below, hold = y, np.ones_like(y), 2 * np.sqrt(window)
    for _ in range(_PASSES):
        rows = np.stack([np.ones_like(x), x, x * x, -model * x, -model * x * x], axis=-1) * (weight / below)[..., None]
        prior = hold * noise[:, None, None] * np.eye(2, _UNKNOWNS, 3)
        inverse = np.linalg.pinv(np.concatenate([rows, prior], axis=1), rcond=1e-14)
        a0, a1, a2, b1, b2 = np.einsum("nuw,nw->un", inverse[..., :window], weight * (y - model + model / below))[
            ..., None
        ]
        below, hold = 1 + b1 * x + b2 * x * x, _HOLD
        below[np.abs(below) < _ROUNDING] = _ROUNDING
        model = (a0 + a1 * x + a2 * x * x) / below
    scatter = np.linalg.norm(weight * (y - model), axis=1) / np.sqrt(window - _UNKNOWNS)
    uncertainty = np.maximum(noise, scatter)
    held = _HOLD * noise[:, None] * np.hstack([b1, b2])

    def error(response: np.ndarray) -> np.ndarray:
        """From the noise of the samples, and from the pull of the prior on b."""
        bias = np.abs((response[:, window:] * held).sum(axis=1))
        return np.hypot(uncertainty * np.linalg.norm(response[:, :window], axis=1), 2 * bias)

    value_error = error(inverse[:, 0])
    slope_error = error(inverse[:, 1] - b1 * inverse[:, 0] - a0 * inverse[:, 3])
    return np.stack([values[at] + a0[:, 0], (a1 - a0 * b1)[:, 0] / reach, value_error, slope_error / reach, scatter])


def _fit(frequency: np.ndarray, values: np.ndarray, at: np.ndarray, window: int, noise: np.ndarray) -> np.ndarray:
    """Rows of value, slope, the standard error of each, and the scatter of the samples about the fit."""
    parts = np.array_split(at, 1 + len(at) * window // 200_000)
    return np.hstack([_fit_some(frequency, values, part, window, noise) for part in parts])


def _narrowest(frequency: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The narrowest fits, and the standard deviation of each sample from the scatter about those nearby."""
    from scipy.ndimage import median_filter

    noise = np.full(len(values), _ROUNDING)
    for _ in range(2):
        fit = _fit(frequency, values, np.arange(len(values)), FEWEST, noise)
        noise = np.maximum(median_filter(fit[4].real, min(len(values), 101), mode="reflect"), _ROUNDING)
    return fit, noise


def misfit(frequency: np.ndarray, values: np.ndarray) -> float:
    """The root mean square of the scatter about the narrowest fits."""
    scatter = _narrowest(frequency, values)[0][4].real
    return float(np.sqrt(np.mean(scatter**2)))


def _noise_model(samples: Trace) -> Callable[[int], np.ndarray]:
    """The standard deviation of each sample as a fit of some width feels it.

    Scatter alone understates rounding, whose errors lie along one direction and repeat while a column stands still.
    """
    fit, noise = _narrowest(samples.frequency, samples.values)
    slope, scatter = np.abs(fit[1]), fit[4].real
    deviations = np.vstack([samples.rounding, samples.jitter * slope])
    shared = np.vstack([samples.shared, np.ones(len(noise))])
    # The scatter is compared with each deviation where that is largest, since other noise hides it elsewhere.
    least = np.r_[np.full(len(samples.rounding), _EXACT_VALUES), _EXACT_FREQUENCIES]
    is_real = (deviations**2 * scatter**2).sum(axis=1) > least**2 * (deviations**4).sum(axis=1)
    is_real[-1] |= samples.is_rounded
    deviations, shared = deviations[is_real], shared[is_real]

    def for_window(window: int) -> np.ndarray:
        # The sawtooth of a slowly changing column averages out only in a window that spans many of its teeth.
        correlation = np.clip(shared**2 / (4 * window), 1, window)
        along_one_direction = 2 * deviations**2 * correlation
        return np.maximum(noise, np.sqrt(along_one_direction.max(axis=0, initial=0)))

    return for_window


def smoothed(samples: Trace, window: int | None, error_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Rows of value, slope and the standard error of each. `error_of` gives the relative error that they cause."""
    frequency, values = samples.frequency, samples.values
    noise_for, at = _noise_model(samples), np.arange(len(values))
    best = _fit(frequency, values, at, window or FEWEST, noise_for(window or FEWEST))[:4]
    bias = np.zeros((2, len(values)))
    for wider in () if window else _WINDOWS:
        at = at[~(error_of(best)[at] < _GOOD_ENOUGH)]
        if wider > len(values) or not len(at):
            break
        noise = noise_for(wider)
        trial = _fit(frequency, values, at, wider, noise)
        change, narrower_error = np.abs(trial[:2] - best[:2, at]), best[2:, at].real
        agrees = (change <= _AGREEMENT * narrower_error).all(axis=0)
        agrees &= trial[4].real <= noise[at] * (1.2 + 2 / np.sqrt(wider - _UNKNOWNS))
        # A wide fit misses ripple and the turn of a cable. That shows as more change than noise accounts for.
        unexplained = change**2 - np.maximum(narrower_error**2 - trial[2:4].real ** 2, 0) / 2
        at = at[agrees]
        best[:, at] = trial[:4, agrees]
        bias[:, at] = np.sqrt(np.maximum(unexplained[:, agrees], 0))
    best[2:] = np.hypot(best[2:].real, bias)
    return best
