"""Interpolating a matrix F(k) from its values and slopes at a few wavenumbers, the anchors.

For each entry some power p makes kᵖF a series in k². Its values and slopes at n anchors fix a polynomial of degree
2n - 1. Throughout, k is relative to the highest anchor, and a slope is k ∂/∂k.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np


class Weights(NamedTuple):
    """(frequencies, 2n) those of the value and the slope at each anchor in turn, in the polynomial and its slope."""

    k: np.ndarray
    value: np.ndarray
    slope: np.ndarray


def weights_at(anchors: Sequence[float], k: np.ndarray) -> tuple[Weights, Weights]:
    """Those of the polynomial, and those of its highest coefficient times Π (k² - kᵢ²)².

    The error of the polynomial is that product times the next coefficient of the series.
    """
    width, degrees = 1 - min(anchors) ** 2 or 1.0, np.arange(2 * len(anchors) + 1)

    def powers(k: np.ndarray) -> np.ndarray:
        """(points, 2, degrees) tᵐ and its slope, where t = (k² - 1) / width."""
        t = (k[:, None] ** 2 - 1) / width
        return np.stack([t**degrees, 2 * k[:, None] ** 2 / width * degrees * t ** np.maximum(degrees - 1, 0)], axis=1)

    at_anchors, wanted = powers(np.array(anchors)).reshape(-1, len(degrees)), powers(k)
    coefficients = np.linalg.inv(at_anchors[:, :-1])
    weights = wanted[..., :-1] @ coefficients
    product = wanted[..., -1] - weights @ at_anchors[:, -1]
    beyond = width * product[..., None] * coefficients[-1]
    return Weights(k, *weights.swapaxes(0, 1)), Weights(k, *beyond.swapaxes(0, 1))


def terms_of(k: float, value: np.ndarray, slope: np.ndarray, power: np.ndarray) -> np.ndarray:
    """(2, rows, columns) kᵖF and its slope at one anchor."""
    return np.asarray(k**power * np.stack([value, slope + power * value]))


def matrices_at(weights: Weights, terms: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(frequencies, rows, columns) F and its slope, from the terms of all anchors."""
    lowest = power.min()
    factor = (weights.k[:, None] ** -np.arange(lowest, power.max() + 1.0))[:, power - lowest]
    value, slope = (np.tensordot(own, terms, 1) for own in weights[1:])
    slope -= power * value
    return np.multiply(value, factor, out=value), np.multiply(slope, factor, out=slope)


def products_at(weights: np.ndarray, terms: Iterable[np.ndarray], vectors: np.ndarray) -> np.ndarray:
    """(rows, vectors) Σ weight · term · vector, where each complex vector has its own row of weights."""
    weighted = np.ascontiguousarray(weights.T[:, None] * vectors).view(float)
    return np.asarray(sum(term @ part for term, part in zip(terms, weighted, strict=True))).view(complex)
