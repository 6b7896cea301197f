import math

import numpy as np
import pytest
from scipy import constants

from qopt.errors import InputError
from qopt.inputs import units


@pytest.mark.parametrize(
    "text",
    ["2.4GHz", "2.4 ghz", "2400MHz", "2400 mhz", "2.4e9", " 2.4E+9 Hz ", "2.4G", "2.4\u00a0gigahertz", 2.4e9],
)
def test_frequency_spellings(text):
    assert units.parse_frequency(text) == 2.4e9


def test_comma_is_named():
    with pytest.raises(InputError, match="comma"):
        units.parse_frequency("2,4GHz")


@pytest.mark.parametrize("bad", ["", "GHz", "2.4mm", "2m", "-1GHz", "0", "nan", "1e999", math.inf, -3, None, True])
def test_bad_frequencies(bad):
    with pytest.raises(InputError, match="frequency"):
        units.parse_frequency(bad)


def test_formatted_frequencies_read_back():
    for hz in 10 ** np.random.default_rng(0).uniform(-1, 14, 200):
        assert units.parse_frequency(units.format_frequency(hz)) == pytest.approx(hz, rel=1e-5)
    assert units.format_frequency(999_999_999.9) == "1 GHz"


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        ("mm", 1e-3),
        ("CM", 1e-2),
        ("metres", 1),
        ("µm", 1e-6),
        ("in", constants.inch),
        ("mils", constants.mil),
    ],
)
def test_lengths(unit, metres):
    assert units.metres_per(unit) == pytest.approx(metres, rel=1e-15, abs=0)


def test_unknown_unit_lists_the_known():
    with pytest.raises(InputError, match=r"furlong.*mm"):
        units.metres_per("furlong")


def test_constants():
    assert pytest.approx(math.sqrt(constants.mu_0 / constants.epsilon_0), rel=1e-9) == units.ETA0


def test_suggestions():
    assert units.suggest_unit(10, 2.4e9, "mm") is None
    assert "is the unit mm (ka = 0.503)" in units.suggest_unit(10, 2.4e9, "m")
    assert "is the unit m (ka = 0.503)" in units.suggest_unit(0.01, 2.4e9, "mm")
    assert "in Hz" in units.suggest_unit(10, 2.4, "mm")
    with pytest.raises(InputError, match="radius"):
        units.suggest_unit(0, 1e9, "mm")
