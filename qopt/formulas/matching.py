"""How well one resonance can be matched over a band.

The antenna is a series RLC circuit that resonates at the band's geometric centre f0. With B = (f_high - f_low)/f0,
only the product BQ counts. A ladder of n resonators, of which the antenna is the first, can hold the reflection
below exp(-g) over the whole band, where

    one resonator:        sinh g     = 1/BQ
    two:                  sinh (g/2) = 1/BQ
    three:                see `_three_resonators`
    any lossless network: g          = π/BQ       (Bode and Fano)
"""

import math
from typing import Literal, get_args

from scipy.optimize import brentq, minimize_scalar

Matching = Literal["1", "2", "3", "fano"]
MATCHINGS: tuple[Matching, ...] = get_args(Matching)
MATCHING_NAMES: dict[Matching, str] = {
    "1": "one resonator",
    "2": "two resonators",
    "3": "three resonators",
    "fano": "any network",
}


def best_return_loss(bq: float, matching: Matching) -> float:
    """g = ln(1/|Γ|), in nepers, at the worst frequency in the band of the best match."""
    if matching == "fano":
        return math.pi / bq
    if matching == "3":
        return _three_resonators(1 / bq)
    return int(matching) * math.asinh(1 / bq)


def highest_bq(g: float, matching: Matching) -> float:
    """The highest product of bandwidth and Q at which a return loss of g nepers can be held."""
    if matching == "fano":
        return math.pi / g
    if matching == "3":
        between = highest_bq(g, "2"), highest_bq(g, "fano")
        return math.exp(brentq(lambda x: _three_resonators(math.exp(-x)) - g, *map(math.log, between), xtol=1e-13))
    return 1 / math.sinh(g / int(matching))


def _three_resonators(decrement: float) -> float:
    """The best g for the decrement δ = 1/BQ.

    With the band at |ω| ≤ 1, a ladder whose reflection peaks equally at the band's edges and at ±√c has

        |Γ|² = (p + t(y)) / (p + t(x)),     p(ω) = (ω² - 1)(ω² - c)²,     8 √t(x) = (x² + 1) |x + (4c - 1)/x + 2j|

    where x and y are the sums of the real parts of the poles and of the zeros of Γ. The antenna fixes x - y = 2δ.
    Fano's Chebyshev response has c = 1/4, so that its dips are equal too. That is not quite the best: the least
    t(y)/t(x) over c has the closed form below, and leaves only y to be found.
    """

    def g(y: float) -> float:
        x = y + 2 * decrement
        of_the_poles = math.log1p(2 * decrement * (x + y) / (y * y + 1)) - math.log1p(2 * decrement / y) / 2
        return of_the_poles + math.asinh(decrement * math.sqrt(((x + y) ** 2 + 4) / (4 * x * y)))

    # The best y falls from 1.17 for a narrow match to 0.75/δ for a deep one.
    guess = math.log(1 / (1 + decrement))
    best = minimize_scalar(lambda log_y: -g(math.exp(log_y)), bounds=(guess - 1, guess + 1), options={"xatol": 1e-8})
    return float(-best.fun)


def model_error(bandwidth: float, q: float, ka: float) -> float:
    """Roughly the relative error in BQ from taking a small antenna for one resonance of constant resistance.

    The radiation resistance of a dipole rises as f², which weighs the Bode-Fano integral with 1/f⁴ and turns B into
    B (1 + B²/3). And stored energy is only defined to within about ka times the radiated power.
    """
    return bandwidth**2 / 3 + ka / q
