"""A driven structure over a band, in the span of a few real vectors V.

    x = V y,     (VᵀZV) y = Vᵀv,     Y = vᵀx,     k dY/dk = -xᵀ (k ∂Z/∂k) x

VᵀZV is symmetric like Z, so Y errs only as the square of x, and the powers balance as they do in the whole model. Z is
interpolated between anchors: kX is a series in k², and so is X itself between I and u. Each vector holds only I or
only u, so that the energies of Table I follow from the blocks of X and of its slope.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qopt.model.anchor import Anchor, Images, powers_of_waves
from qopt.model.dense import thin_times
from qopt.model.driven import GapForms
from qopt.model.hermite import Weights, matrices_at, products_at, terms_of, weights_at
from qopt.model.table_one import Pair
from qopt.operators.change import Sparse

_ENTRIES = 2**20
"""Of the small matrices of all the frequencies that are worked on at a time."""


class Projected(NamedTuple):
    """For one volt at each gap while the others are shorted. The first axis of each array is that of frequency."""

    forms: GapForms
    in_metal: np.ndarray
    in_dielectric: np.ndarray
    """The two parts of the form `lost`."""
    slope: np.ndarray
    """k dY/dk."""
    coordinates: np.ndarray
    """y."""

    def at(self, some: np.ndarray) -> "Projected":
        return Projected(GapForms(*(form[some] for form in self.forms)), *(part[some] for part in self[1:]))


class _Small(NamedTuple):
    """Matrices between the vectors, which do not depend on frequency."""

    reactance: np.ndarray
    in_bodies: np.ndarray | None
    static_loss: np.ndarray
    ohmic: np.ndarray
    waves: np.ndarray


def _electric(reactance: np.ndarray, slope: np.ndarray, sign: np.ndarray) -> np.ndarray:
    """4ωW^e but for Ki. X is Xm - Xe, so `sign` is 1 between two I, -1 between two u, and otherwise 0."""
    return np.asarray((slope - sign * reactance) / 2)


class Projection:
    """It grows by anchors below the first, and by vectors. `ohmic` gives the loss in metal at a wavenumber."""

    def __init__(self, top: Anchor, gap_vectors: np.ndarray, ohmic: Callable[[float], Sparse | None]) -> None:
        self.top, self.unknowns, self.ohmic = top, top.unknowns, ohmic
        self.sources = np.asarray(self.unknowns.tested(Pair(gap_vectors, 0 * gap_vectors)).real)
        kinds = self.unknowns.present()
        self.is_u = np.concatenate([np.full(len(own.mask), kind == "m") for kind, own in kinds.items()])
        self.vectors, self.holds_u = np.zeros((len(self.is_u), 0)), np.zeros(0, bool)
        self.anchors: list[Anchor] = []
        self._images: list[list[Images]] = []
        """For each anchor, those of each batch of vectors."""
        self._waves: list[np.ndarray] = []
        self._in_air, self._wave_powers = len(top.model.system.air.s), powers_of_waves(top.model.system)
        # The surface resistance is a constant plus a multiple of √k.
        self._ohmic_at = [own.in_scipy(len(gap_vectors)) for own in map(ohmic, (top.k, top.k / 4)) if own is not None]
        self.add_anchor(top)

    def add_anchor(self, anchor: Anchor) -> None:
        value, slope = anchor.waves(self._in_air)
        images = [anchor.images(self.vectors)] if self.vectors.size else []
        self._waves.append(terms_of(anchor.k / self.top.k, value, slope, self._wave_powers[1 * self.is_u]))
        self.anchors.append(anchor)
        self._images.append(images)
        self._update()

    def drop_lowest_anchor(self) -> None:
        lowest = int(np.argmin([anchor.k for anchor in self.anchors]))
        del self.anchors[lowest], self._images[lowest], self._waves[lowest]
        self._update()

    def add_vectors(self, vectors: np.ndarray) -> None:
        for anchor, images in zip(self.anchors, self._images, strict=True):
            images.append(anchor.images(vectors))
        self.vectors = np.hstack([self.vectors, vectors])
        self.holds_u = self.vectors[self.is_u].any(axis=0)
        self._update()

    def _update(self) -> None:
        """Gather the terms of the polynomials, as whole columns and between the vectors."""
        if not self.vectors.size:
            return
        self._k = [anchor.k / self.top.k for anchor in self.anchors]
        same_kind = 1 * (self.is_u[:, None] == self.holds_u)

        def terms(name: str) -> np.ndarray | None:
            if getattr(self._images[0][0], name) is None:
                return None
            whole = [np.concatenate([getattr(own, name) for own in images], axis=-1) for images in self._images]
            return np.concatenate(
                [terms_of(k, own[0], own[1], same_kind) for k, own in zip(self._k, whole, strict=True)]
            )

        self._reactance, self._in_bodies = np.asarray(terms("reactance")), terms("in_bodies")
        statics = [own.static_loss for own in self._images[0] if own.static_loss is not None]
        self._static_loss = np.hstack(statics) if statics else 0 * self.vectors
        self._ohmic = np.zeros((2, *self.vectors.shape))
        if self._ohmic_at:
            electric = self.unknowns.currents(self.vectors).electric
            here, lower = (self.unknowns.tested(Pair(own @ electric, 0 * electric)).real for own in self._ohmic_at)
            self._ohmic = np.stack([2 * lower - here, 2 * (here - lower)])
        left = self.vectors.T
        self._small = _Small(
            left @ self._reactance,
            None if self._in_bodies is None else left @ self._in_bodies,
            left @ self._static_loss,
            left @ self._ohmic,
            np.concatenate([left @ own for own in self._waves]),
        )

    def _chunks(self, count: int) -> Iterator[slice]:
        size = len(self.holds_u)
        step = max(1, _ENTRIES // (size * max(size, self._wave_powers.shape[1])))
        return (slice(start, start + step) for start in range(0, count, step))

    def solve(self, k: np.ndarray, reach: float = 0.0) -> Projected:
        """With a `reach`, the longest distance times its medium's refraction, the polynomials gain their next term."""
        parts = [self._solve(k[chunk] / self.top.k, reach * self.top.k) for chunk in self._chunks(len(k))]
        forms, *rest = zip(*parts, strict=True)
        return Projected(GapForms(*map(np.concatenate, zip(*forms, strict=True))), *map(np.concatenate, rest))

    def _next_terms(self, beyond: Weights, reach: float) -> list[np.ndarray]:
        """Of X, of C and of their slopes, from the highest coefficients, whose degree is m = 2n - 1.

        The kernel of kX is cos kR / R, whose derivative by k² is -R/2 times that of CCᵀ. So its next coefficient is
        at most -R/2m times the highest of CCᵀ. That of a wave follows from its own, as in the series of cos(kR/2).
        """
        m, powers = 2 * len(self._k) - 1, self._wave_powers[1 * self.holds_u]
        same_kind, radiation = 1 * (self.holds_u[:, None] == self.holds_u), []
        at_anchors = matrices_at(weights_at(self._k, np.array(self._k))[0], self._small.waves, powers)
        for k, c, c_slope in zip(self._k, *at_anchors, strict=True):
            radiation.append(terms_of(k, c @ c.T, c @ c_slope.T + c_slope @ c.T, same_kind - 1))
        return [
            *matrices_at(beyond, -reach / (2 * m) * np.concatenate(radiation), same_kind),
            *matrices_at(beyond, -((reach / 2) ** 2) / (2 * m * (2 * m - 1)) * self._small.waves, powers),
        ]

    def _solve(self, k: np.ndarray, reach: float) -> Projected:
        small, holds_u, (weights, beyond) = self._small, self.holds_u, weights_at(self._k, k)
        same_kind = 1 * (holds_u[:, None] == holds_u)
        sign = same_kind * (1 - 2 * holds_u)
        x, x_slope = matrices_at(weights, small.reactance, same_kind)
        c, c_slope = matrices_at(weights, small.waves, self._wave_powers[1 * holds_u])
        if reach:
            x, x_slope, c, c_slope = map(np.add, (x, x_slope, c, c_slope), self._next_terms(beyond, reach))
        static, skin = small.static_loss / k[:, None, None], small.ohmic[1] * np.sqrt(k)[:, None, None]
        in_metal, in_dielectric = small.ohmic[0] + skin, static
        if small.in_bodies is not None:
            in_dielectric = static + _electric(*matrices_at(weights, small.in_bodies, same_kind), sign)

        sources = self.vectors.T @ self.sources
        y = np.linalg.solve(c @ c.mT + in_metal + in_dielectric + 1j * x, sources[None])

        def times(matrix: np.ndarray, block: np.ndarray = y) -> np.ndarray:
            return np.asarray(matrix @ np.ascontiguousarray(block).view(float)).view(complex)

        def form(matrix: np.ndarray) -> np.ndarray:
            return np.asarray(y.conj().mT @ times(matrix))

        of_i, of_u = (times(c.mT, y * (holds_u == kind)[:, None]) for kind in (False, True))
        waves, coupled = of_i + of_u, 1j * of_i.conj().mT @ of_u
        of_ki = (coupled + coupled.conj().mT) / 2  # Re(IᴴKi m)
        radiated = waves[:, : self._in_air].conj().mT @ waves[:, : self._in_air]
        w_e, w_m = form(_electric(x, x_slope, sign)) + of_ki, form(_electric(x, x_slope, -sign)) - of_ki
        losses = form(in_metal), form(in_dielectric)
        half = waves.mT @ times(c_slope.mT)
        slope = -(y.mT @ (1j * times(x_slope) + times(skin / 2 - static)) + half + half.mT)
        return Projected(GapForms(sources.T @ y, radiated, np.add(*losses), w_e, w_m), *losses, slope, y)

    def powers(self, k: np.ndarray, currents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Twice what each column radiates and loses in metal at its own k, roughly: from the highest anchor."""
        radiated = np.linalg.norm(thin_times(self._waves[0][0][:, : self._in_air].T, currents), axis=0) ** 2
        electric = self.unknowns.currents(currents).electric
        lost = (electric.conj() * (self._ohmic_at[0] @ electric)).real.sum(axis=0) if self._ohmic_at else 0 * k
        return radiated * (k / self.top.k) ** 2, lost

    def residuals(self, k: np.ndarray, y: np.ndarray, volts: np.ndarray) -> np.ndarray:
        """v - Z V y in the whole model, where each column of y and of the volts has its own k."""
        k = k / self.top.k
        weights, waves = weights_at(self._k, k)[0], np.zeros((self._wave_powers.shape[1], len(k)), complex)
        fields = products_at(np.c_[np.ones_like(k), np.sqrt(k)], self._ohmic, y)
        fields += products_at(1 / k[:, None], self._static_loss[None], y)
        for kind in np.unique(self.holds_u):
            own, same_kind = y * (self.holds_u == kind)[:, None], 1 * (self.is_u == kind)[:, None]
            factor = np.where(same_kind, 1 / k, 1.0)
            fields += 1j * factor * products_at(weights.value, self._reactance, own)
            if self._in_bodies is not None:
                x, x_slope = (factor * products_at(of_one, self._in_bodies, own) for of_one in weights[1:])
                fields += _electric(x, x_slope - same_kind * x, same_kind * (1 - 2 * kind))
            of_kind = products_at(weights.value, self._small.waves.mT, own)
            waves += of_kind * k ** -self._wave_powers[1 * kind][:, None]
        for kind in np.unique(self.is_u):
            rows = slice(*np.flatnonzero(self.is_u == kind)[[0, -1]] + [0, 1])
            terms = [term[rows] for own in self._waves for term in own]
            fields[rows] += products_at(weights.value, terms, waves * k ** -self._wave_powers[1 * kind][:, None])
        return np.asarray(self.sources @ volts - fields)
