"""Characteristic modes (eq. 18 and 19), and the three-step procedure of Section V."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.bounds.base import own_mesh
from qopt.bounds.domain import Domain
from qopt.bounds.dual import diagonalise, maximise
from qopt.bounds.envelope import checked_radius, envelope_warnings, working_domain
from qopt.bounds.question import RADIATION, Question, Size, dipole_rows, goal_of, size_of
from qopt.bounds.refinement import graded_round
from qopt.bounds.solve import assemble_system, currents_of
from qopt.checks import whole
from qopt.energy.currents import Currents
from qopt.energy.pictures import modes_figure
from qopt.energy.reduced import expand, factorise
from qopt.errors import MeshError, NoBoundError
from qopt.geometry import display
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface
from qopt.operators.basis import count_unknowns
from qopt.operators.waves import highest_degree
from qopt.text import remark
from qopt.tracing import float64

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Mode:
    eigenvalue: float
    """λ of eq. 18, which is Q_m - Q_e of the electric current."""
    kind: str
    """"electric" if λ < 0, else "magnetic"."""
    q_electric: float
    """Q of the mode's electric current alone."""
    q_magnetic: float | None
    """Q of the magnetic current of eq. 17 alone; None on an open surface."""
    q_equivalent: float | None
    """Q of both together."""
    dipole_axis: list[float] | None
    """The direction of its dipole moment, if most of its power is in a dipole mode."""
    currents: Currents
    """J, with M on a closed surface, radiating 1 W."""


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """The modes nearest to resonance, in order of |λ|. Index or iterate it to get each `Mode`."""

    modes: tuple[Mode, ...]
    q_two_mode: float | None
    """The lowest Q of any mix of the best electric and the best magnetic mode, if both are among them."""
    shape: str
    ka: float
    radius: float
    unknowns: int
    warnings: list[str]

    def __getitem__(self, index: int) -> Mode:
        return self.modes[index]

    def __len__(self) -> int:
        return len(self.modes)

    @property
    def eigenvalues(self) -> np.ndarray:
        return np.array([mode.eigenvalue for mode in self.modes])

    def to_dict(self) -> dict[str, Any]:
        """The object that `qopt modes --json` prints."""
        return vars(self) | {"modes": [{k: v for k, v in vars(mode).items() if k != "currents"} for mode in self.modes]}

    def table(self) -> list[tuple[str, ...]]:
        """A heading and one row of text for each mode."""
        rows: list[tuple[str, ...]] = [("mode", "kind", "λ", "Q of J", "Q of M", "Q of both", "dipole along")]
        for number, mode in enumerate(self.modes, start=1):
            values = (
                "-" if x is None else f"{x:.6g}"
                for x in (mode.eigenvalue, mode.q_electric, mode.q_magnetic, mode.q_equivalent)
            )
            axis = "-" if mode.dipole_axis is None else ", ".join(f"{round(x, 2) + 0:g}" for x in mode.dipole_axis)
            rows.append((str(number), mode.kind, *values, axis))
        return rows

    def plot(self) -> "Figure":
        """The electric current of each mode."""
        return modes_figure(
            [(f"{n}: {m.kind}, λ = {m.eigenvalue:.4g}", m.currents) for n, m in enumerate(self.modes, start=1)]
        )

    def __repr__(self) -> str:
        return "\n".join("  ".join(f"{text:>12}" for text in row) for row in self.table())

    def _repr_html_(self) -> str:
        return display.html(
            f"{self.shape}, ka = {self.ka:.4g}",
            self.table() + [remark(text) for text in self.warnings],
            self.plot(),
        )


def _aligned(values: np.ndarray, vectors: np.ndarray, degree: int) -> np.ndarray:
    """Within each group of repeated eigenvalues, turn the dipole modes toward x, y and z."""
    weights = np.array([3.0, 2.0, 1.0]) @ np.sum([dipole_rows(kind, degree) for kind in RADIATION[1:]], axis=0)
    for group in np.split(
        np.arange(len(values)), 1 + np.flatnonzero(np.abs(np.diff(values)) > 1e-5 * np.abs(values[1:]))
    ):
        block = vectors[:, group]
        vectors[:, group] = block @ np.linalg.eigh(-block.T @ (weights[:, None] * block))[1]
    return vectors


def _q(stored: np.ndarray, power: np.ndarray, size: Size) -> list[float]:
    q = stored.max(axis=0) / power
    if not (q > 0).all():
        raise NoBoundError(
            f"At ka = {size.ka:.4g} a mode has negative stored energy, so its Q has no meaning. Choose a smaller ka."
        )
    return list(q.tolist())


def _forms(block: np.ndarray, images: np.ndarray) -> np.ndarray:
    """(2, n, n) from a block and the electric and magnetic forms times it, side by side."""
    return np.stack(np.split(block.conj().T @ images, 2, axis=1))


def _dipole_axis(radiated: np.ndarray, degree: int) -> list[float] | None:
    for kind in RADIATION[1:]:
        moment = dipole_rows(kind, degree) @ radiated
        if moment @ moment > 0.5:
            return list((moment / np.linalg.norm(moment) * np.sign(moment[np.abs(moment).argmax()])).tolist())
    return None


def _working_mesh(domain: Domain, question: Question) -> tuple[Mesh, int, tuple[str, ...]]:
    if question.as_meshed:
        return own_mesh(domain), question.order or 1, ()
    graded = graded_round(domain)
    return graded.mesh, 2, graded.base.notes


@float64()
def characteristic_modes(
    surface: Surface,
    ka: float | None = None,
    *,
    frequency: float | str | None = None,
    unit: str | None = None,
    count: int = 6,
    as_meshed: bool = False,
    order: int | None = None,
    quadrature: int = 4,
    envelope: str = "auto",
) -> Modes:
    """Solve X I = λ R I, and give the Q of each of the `count` modes nearest to resonance.

    The values are those of one mesh: the surface's own with `as_meshed`, otherwise one with layers along
    its edges. R is never inverted: with R = SᵀS, 1/λ are the eigenvalues of S X⁻¹ Sᵀ.
    """
    question, count = (
        Question(as_meshed=as_meshed, order=order, quadrature=quadrature, envelope=envelope),
        whole("count", count, 1, 30),
    )
    size = size_of(surface, checked_radius(surface, question), ka, frequency, unit)
    domain = working_domain(surface, question)
    mesh, order, notes = _working_mesh(domain, question)
    system, degree = assemble_system(domain, mesh, order, quadrature, size.k), highest_degree(size.ka)
    impedance = factorise(system.xe, system.xm, system.s, system.free)
    modal = np.asarray(impedance.modal)
    values, vectors = np.linalg.eigh((modal + modal.T) / 2)
    ranked = np.argsort(-np.abs(values))
    ranked = ranked[np.abs(values[ranked]) > 1e-10 * np.abs(values).max()]
    vectors = _aligned(values[ranked], vectors[:, ranked], degree)[:, :count]
    values, warnings = values[ranked][:count], [*envelope_warnings(domain, "modes"), *size.warnings, *notes]
    if len(values) < count:
        warnings.append(f"Only {len(values)} modes radiate enough at this ka to be told from rounding.")

    block = (np.asarray(impedance.response) @ vectors / values).astype(complex)
    state = alone = expand(system._replace(w=None), None, block)
    forms = _forms(block, np.asarray(alone.by_electric))
    q_electric = _q(forms.diagonal(axis1=1, axis2=2).real, np.linalg.norm(alone.waves, axis=0) ** 2, size)
    q_magnetic: Sequence[float | None] = [None] * len(values)
    q_both = q_magnetic
    if domain.coupled:
        state = expand(system, impedance, block)
        magnetic = expand(system._replace(w=None), None, state.magnetic)
        stored = _forms(np.asarray(state.magnetic), np.asarray(magnetic.by_electric)).diagonal(axis1=1, axis2=2).real
        q_magnetic = _q(stored, np.linalg.norm(magnetic.waves, axis=0) ** 2, size)
        forms = _forms(block, np.asarray(state.by_electric)) + _forms(
            np.asarray(state.magnetic), np.asarray(state.by_magnetic)
        )
        q_both = _q(forms.diagonal(axis1=1, axis2=2).real, np.linalg.norm(state.waves, axis=0) ** 2, size)

    modes = tuple(
        Mode(
            float(1 / value),
            "electric" if value < 0 else "magnetic",
            q_electric[i],
            q_magnetic[i],
            q_both[i],
            _dipole_axis(vectors[:, i], degree),
            currents_of(domain, mesh, order, size.k, size.metres_per_unit, state, i),
        )
        for i, value in enumerate(values)
    )
    two_mode = None
    if (values < 0).any() and (values > 0).any():
        pair = [int(np.argmin(np.where(side, q_electric, np.inf))) for side in (values < 0, values > 0)]
        small = diagonalise(
            forms[0][np.ix_(pair, pair)], forms[1][np.ix_(pair, pair)], np.asarray(state.waves)[:, pair]
        )
        value = float(maximise(small, goal_of(question, degree), np.float64(1e-9), np.float64(1e-10)).value)
        two_mode = value if 0 < value < np.inf and not small.negative else None
    return Modes(modes, two_mode, surface.name, size.ka, size.radius, count_unknowns(mesh, order), warnings)


@dataclass(frozen=True, eq=False)
class ThreeStep:
    """The outcome of the paper's simplified procedure. It is no bound: `minimum_q` may find lower."""

    q: float
    """Q of the mode with the lowest Q_J, together with its magnetic current."""
    q_two_mode: float | None
    """The lowest Q of a mix of the best electric and the best magnetic mode."""
    mode: Mode
    """That mode, with Q_J and Q_M as `q_electric` and `q_magnetic`."""


def three_step(surface: Surface, ka: float | None = None, **options: Any) -> ThreeStep:
    """Section V: take the characteristic mode of lowest Q_J, add M from eq. 17, and evaluate their Q.

    The surface must be closed. The options are those of `characteristic_modes`.
    """
    shape = {name: options[name] for name in ("as_meshed", "envelope") if name in options}
    if not working_domain(surface, Question(**shape)).coupled:
        raise MeshError("The three steps need a closed surface around a volume. For a sheet, use characteristic_modes.")
    options.setdefault("count", 16)
    modes = characteristic_modes(surface, ka, **options)
    best = min(modes.modes, key=lambda mode: mode.q_electric)
    assert best.q_equivalent is not None
    return ThreeStep(best.q_equivalent, modes.q_two_mode, best)
