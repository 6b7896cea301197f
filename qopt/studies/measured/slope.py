"""The value and the derivative of a sampled, noisy reflection coefficient.

Around each sample a ratio of two quadratics is fitted. Unlike differences or polynomials, it follows a
resonance that is narrower than the step. The window starts at seven samples, and widens while noise limits
the answer and the wider fit agrees with the narrower ones.
"""

from collections.abc import Callable

import numpy as np

FEWEST = 7
WIDEST = 501
_WINDOWS = (11, 17, 27, 41, 65, 101, 151, 225, 335, WIDEST)
_UNKNOWNS = 5
_PASSES = 3
_HOLD = 3.0
"""Unless the data ask for more, b stays within about 1/3, which keeps the poles outside the window."""
_ROUNDING = 1e-15
_GOOD_ENOUGH = 1e-3
_AGREEMENT = 2.5
"""Standard errors by which two windows may differ."""


def _fit_some(frequency: np.ndarray, values: np.ndarray, at: np.ndarray, window: int, noise: np.ndarray) -> np.ndarray:
    near = np.clip(at - window // 2, 0, len(values) - window)[:, None] + np.arange(window)
    x = frequency[near] - frequency[at, None]
    reach = np.abs(x).max(axis=1)
    x, y = x / reach[:, None], values[near] - values[at, None]
    # y = (a0 + a1 x + a2 x²) / (1 + b1 x + b2 x²). The first pass is linear in the coefficients, and holds b near
    # zero as far as noise alone would set it. Gauss-Newton steps then remove its bias.
    model, below, hold = y, np.ones_like(y), 2 * np.sqrt(window)
    for _ in range(_PASSES):
        rows = np.stack([np.ones_like(x), x, x * x, -model * x, -model * x * x], axis=-1) / below[..., None]
        prior = hold * noise[:, None, None] * np.eye(2, _UNKNOWNS, 3)
        inverse = np.linalg.pinv(np.concatenate([rows, prior], axis=1), rcond=1e-14)[..., :window]
        a0, a1, a2, b1, b2 = np.einsum("nuw,nw->un", inverse, y - model + model / below)[..., None]
        below, hold = 1 + b1 * x + b2 * x * x, _HOLD
        below[np.abs(below) < _ROUNDING] = _ROUNDING
        model = (a0 + a1 * x + a2 * x * x) / below
    misfit = np.linalg.norm(y - model, axis=1)
    gains = [
        np.linalg.norm(row, axis=1) for row in (inverse[:, 0], inverse[:, 1] - b1 * inverse[:, 0] - a0 * inverse[:, 3])
    ]
    scatter = misfit / np.sqrt(window - _UNKNOWNS)
    doubt = np.maximum(noise, scatter)
    return np.stack(
        [values[at] + a0[:, 0], (a1 - a0 * b1)[:, 0] / reach, doubt * gains[0], doubt * gains[1] / reach, scatter]
    )


def _fit(frequency: np.ndarray, values: np.ndarray, at: np.ndarray, window: int, noise: np.ndarray) -> np.ndarray:
    """Rows of value, slope, the standard error of each, and the scatter of the samples about the fit."""
    parts = np.array_split(at, 1 + len(at) * window // 200_000)
    return np.hstack([_fit_some(frequency, values, part, window, noise[part]) for part in parts])


def _noise(frequency: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The standard deviation of each sample, from the scatter about the narrowest fits nearby."""
    from scipy.ndimage import median_filter

    noise = np.full(len(values), _ROUNDING)
    for _ in range(2):
        scatter = _fit(frequency, values, np.arange(len(values)), FEWEST, noise)[4].real
        noise = np.maximum(median_filter(scatter, min(len(values), 101), mode="reflect"), _ROUNDING)
    return noise


def smoothed(
    frequency: np.ndarray, values: np.ndarray, window: int | None, error_of: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Rows of value, slope and the standard error of each. `error_of` gives the relative error that they cause."""
    noise, at = _noise(frequency, values), np.arange(len(values))
    best = _fit(frequency, values, at, window or FEWEST, noise)[:4]
    for wider in () if window else _WINDOWS:
        at = at[~(error_of(best)[at] < _GOOD_ENOUGH)]
        if wider > len(values) or not len(at):
            break
        trial = _fit(frequency, values, at, wider, noise)
        agrees = (np.abs(trial[:2] - best[:2, at]) <= _AGREEMENT * best[2:, at].real).all(axis=0)
        agrees &= trial[4].real <= noise[at] * (1.2 + 2 / np.sqrt(wider - _UNKNOWNS))
        at = at[agrees]
        best[:, at] = trial[:4, agrees]
    return best
