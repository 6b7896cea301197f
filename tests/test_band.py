import numpy as np
import pytest
from samples import potato

from qopt.bounds import band
from qopt.bounds.minimum import answer
from qopt.bounds.question import Question


@pytest.mark.parametrize(
    ("currents", "low", "high"), [("equivalent", 0.01, 0.9), ("magnetic", 0.2, 0.6), ("equivalent", 1e-6, 5e-5)]
)
def test_interpolated_matrices_give_the_directly_assembled_bound(currents, low, high, monkeypatch):
    kas, question = np.geomspace(low, high, 20), Question(currents, "electric-dipole", as_meshed=True)
    assembler, calls, direct = band.assembler_for(kas), [], band.assemble_system
    monkeypatch.setattr(band, "assemble_system", lambda *arguments: calls.append(1) or direct(*arguments))
    for ka in kas[[1, 9, 18]]:
        expected = answer(potato(), question, ka).q
        assert answer(potato(), question, ka, assembler=assembler).q == pytest.approx(expected, rel=1e-7)
    assert 3 <= len(calls) <= 7
