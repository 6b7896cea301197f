"""Finding the vectors of a projection. One factorisation turns its residuals r into corrections, until they vanish:

    δ = Z(k₀)⁻¹ r

A loop's reactance grows as k, and that of a function with charge falls as 1/k. So the two parts of δ become vectors
of their own, and the projection weighs them for each frequency. δ is about the error of the currents: δᴴr is its
energy, and the relative error of an energy or a power is the root of δ's share in that.
"""

from typing import NamedTuple

import numpy as np

from qopt.errors import ConvergenceError
from qopt.messages import progress
from qopt.model.impedance import InverseZ
from qopt.model.projection import Projected, Projection
from qopt.model.table_one import Pair
from qopt.runtime.tracing import pad

_SAMPLES = 8
"""Frequencies at which corrections are found."""
_MOST_NEW = 16
"""Vectors of each part in one step. The large matrices take those of both parts at the cost of one."""
_WEAKEST = 1e-3
"""A direction is left for a later step if it is this much weaker than the strongest."""
_PATIENCE = 12
"""Steps after which Z is factorised again, with its loss and near the worst frequency."""
_MOST_STEPS = 4 * _PATIENCE
_USELESS = 1e-3
"""An error that is not accepted even where rounding prevents a lower one."""


class _Trial(NamedTuple):
    """The projection's currents, in a column for each port at each frequency. Each stores a unit energy."""

    k: np.ndarray
    residuals: np.ndarray
    radiated: np.ndarray
    lost: np.ndarray


class Enrichment:
    def __init__(self, projection: Projection) -> None:
        self.projection, layout = projection, projection.top.model.layout
        inverse = projection.top.factorised()
        self._inverse: InverseZ | None = inverse
        self._k, self._scale = projection.top.k, np.asarray(inverse.inverse_x.scale)[:, None]
        loop = pad(1.0 * layout.functions.loop[:, None], layout.size)
        part = 2 * projection.is_u + (np.abs(projection.unknowns.tested(Pair(loop, loop)))[:, 0] > 0)
        parts = (np.flatnonzero((part == own) & (self._scale[:, 0] > 0)) for own in range(4))
        self._parts = [rows for rows in parts if len(rows)]
        """The rows of the loops and of the other functions, for I and for u."""
        currents = np.asarray(inverse.times(projection.sources + 0j))
        for some in np.array_split(currents, -(-2 * currents.shape[1] // _MOST_NEW), axis=1):
            self._add(some, weakest=0)

    def _add(self, currents: np.ndarray, weakest: float = _WEAKEST) -> bool:
        """Their strongest new directions, if they have any. Vectors are orthonormal once scaled by their energy."""
        columns, found = np.hstack([currents.real, currents.imag]), []
        for rows in self._parts:
            new, known = columns[rows] / self._scale[rows], self.projection.vectors[rows] / self._scale[rows]
            new /= np.linalg.norm(new, axis=0) + 1e-300
            directions, strengths, _ = np.linalg.svd(new - known @ (known.T @ new), full_matrices=False)
            new = directions[:, strengths > max(weakest * strengths[0], 1e-10)][:, :_MOST_NEW]
            found.append(np.zeros((len(columns), new.shape[1])))
            found[-1][rows] = np.linalg.qr(new - known @ (known.T @ new))[0] * self._scale[rows]
        if (vectors := np.hstack(found)).size:
            self.projection.add_vectors(vectors)
        return bool(vectors.size)

    def _trial(self, found: Projected, k: np.ndarray, loads: np.ndarray, ports: int) -> _Trial:
        """Each port in turn has a source behind its load."""
        volts = np.linalg.inv(np.eye(loads.shape[1]) + loads[:, :, None] * found.forms.admittance)[..., :ports]
        values = np.array([np.abs((volts.conj() * (form @ volts)).sum(axis=1)) for form in found.forms[1:]])
        volts, (radiated, lost, *_) = volts / np.sqrt(values.sum(axis=0))[:, None], values / values.sum(axis=0)
        residuals = self.projection.residuals(k.repeat(ports), np.hstack(found.coordinates @ volts), np.hstack(volts))
        return _Trial(k.repeat(ports), residuals, radiated.ravel(), lost.ravel())

    def _corrections(self, trial: _Trial) -> tuple[np.ndarray, np.ndarray]:
        """δ, and the relative error that each column stands for."""
        assert self._inverse is not None
        corrections = np.asarray(self._inverse.times(trial.residuals))
        # The energies of the parts have different signs in Z.
        energy = sum(np.abs((corrections[rows].conj() * trial.residuals[rows]).sum(axis=0)) for rows in self._parts)
        radiated, in_metal = self.projection.powers(trial.k, corrections)
        shares = [energy, radiated / trial.radiated, in_metal / (trial.radiated + trial.lost)]
        detuning = np.maximum(trial.k / self._k, self._k / trial.k)  # By this factor Z(k₀)⁻¹ may fall short.
        return corrections, np.sqrt(detuning * np.max(shares, axis=0))

    def _worst(self, found: Projected, k: np.ndarray, loads: np.ndarray, ports: int) -> np.ndarray:
        """The frequency of the largest residual in each of a few groups of neighbours."""
        everyone = np.arange(len(k))
        chunks = np.array_split(everyone, min(len(k), 1 + len(k) * ports // 256))
        trials = (self._trial(found.at(some), k[some], loads[some], ports) for some in chunks)
        sizes = np.concatenate([np.linalg.norm(self._scale * trial.residuals, axis=0) for trial in trials])
        size = sizes.reshape(-1, ports).max(axis=1)
        return np.array([group[size[group].argmax()] for group in np.array_split(everyone, _SAMPLES)])

    def _factorise_near(self, k: float) -> None:
        anchor = min(self.projection.anchors, key=lambda anchor: abs(np.log(anchor.k / k)))
        self._inverse = None  # Its memory serves the next.
        self._inverse, self._k = anchor.factorised(True, self.projection.ohmic(anchor.k)), anchor.k

    def converge(self, k: np.ndarray, loads: np.ndarray, ports: int, precision: float) -> tuple[Projected, float]:
        """Add vectors until the currents are this precise at every k. Also returns their largest relative error.

        `loads` (frequencies, gaps) close all the gaps, in units of η0. The first gaps are the ports.
        """
        chosen, steps = np.unique(np.linspace(0, len(k) - 1, _SAMPLES).round().astype(int)), 0

        def errors_at(some: np.ndarray, found: Projected) -> tuple[np.ndarray, np.ndarray]:
            return self._corrections(self._trial(found, k[some], loads[some], ports))

        while True:
            corrections, errors = errors_at(chosen, found := self.projection.solve(k[chosen]))
            if errors.max() <= precision and len(chosen) < len(k):
                found = self.projection.solve(k)
                chosen = self._worst(found, k, loads, ports)
                corrections, errors = errors_at(chosen, found.at(chosen))
            if (error := float(errors.max())) <= precision:
                return found, error
            steps += 1
            progress.report("Solving", float(np.clip(np.log(error) / np.log(precision), 0, 1)))
            if steps % _PATIENCE == 0:
                self._factorise_near(k[chosen[errors.argmax() // ports]])
            elif steps > _MOST_STEPS or not np.isfinite(error) or not self._add(corrections[:, errors > precision / 2]):
                break
        if not error < _USELESS:
            raise ConvergenceError(
                "The currents of this antenna did not converge. Look for faces that overlap or nearly touch, or solve "
                "a narrower band."
            )
        return self.projection.solve(k), error
