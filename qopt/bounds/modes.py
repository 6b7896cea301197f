"""Characteristic modes (eq. 18 and 19), and the three-step procedure of Section V."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from qopt.bounds.goals import dipole_rows, goal_of
from qopt.bounds.size import size_of
from qopt.errors import MeshError, NoBoundError
from qopt.geometry.surface import Surface
from qopt.inputs.checks import whole
from qopt.inputs.options import DIPOLES, MESH
from qopt.inputs.signatures import accepts
from qopt.messages import display
from qopt.model.currents import Currents
from qopt.model.impedance import invert_z
from qopt.model.induced import with_induced
from qopt.model.reduced import SourceCurrents, source_currents
from qopt.model.system import System, energy_slope, waves_in
from qopt.model.table_one import W_E, W_M, Pair
from qopt.operators.waves import l_max_for
from qopt.refinement.envelope import checked_radius, envelope_warnings, working_domain
from qopt.refinement.rounds import single_mesh
from qopt.refinement.systems import assemble_model, currents_of
from qopt.runtime.tracing import float64
from qopt.scene.posing import posed, require_plain_metal
from qopt.scene.scene import Scene
from qopt.solver.characteristic import Spectrum, spectrum_of
from qopt.solver.dual import maximise_dual
from qopt.solver.problem import Goal
from qopt.solver.ritz import ritz_basis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Mode:
    """One characteristic mode, and the Q of its currents."""

    eigenvalue: float
    """λ of eq. 18, which is Q_m - Q_e of the electric current."""
    kind: Literal["electric", "magnetic"]
    """It is "electric" if λ < 0, else "magnetic"."""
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
class Modes(display.Displayed):
    """The modes nearest to resonance, in order of |λ|. Index or iterate it to get each `Mode`."""

    modes: tuple[Mode, ...]
    """Each mode."""
    q_two_mode: float | None
    """The lowest Q of any mix of the best electric and the best magnetic mode, if both are among them."""
    shape: str
    """The name of the surface."""
    ka: float
    """The wavenumber times `radius`."""
    radius: float
    """That of the smallest enclosing sphere, in the unit of the mesh."""
    unknowns: int
    """The number of basis functions on the mesh that was solved."""
    warnings: list[str]
    """What a user should know."""

    def __getitem__(self, index: int) -> Mode:
        return self.modes[index]

    def __len__(self) -> int:
        return len(self.modes)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The characteristic numbers λ."""
        return np.array([mode.eigenvalue for mode in self.modes])

    def to_dict(self) -> dict[str, Any]:
        """The object that `qopt modes --json` prints."""
        return vars(self) | {"modes": [{k: v for k, v in vars(mode).items() if k != "currents"} for mode in self.modes]}

    def table(self) -> list[tuple[str, ...]]:
        """A heading and one row of text for each mode."""
        return display.rows(self)

    def plot(self) -> "Figure":
        """The electric current of each mode."""
        return display.figure(self)


def _lowest_aligned(spectrum: Spectrum, count: int, l_max: int) -> Spectrum:
    """The first modes. Within each group of repeated eigenvalues, the dipoles are turned toward x, y and z."""
    numbers, waves = spectrum.numbers, spectrum.waves.copy()
    preference = np.array([3.0, 2.0, 1.0]) @ np.sum([dipole_rows(kind, l_max) for kind in DIPOLES], axis=0)
    starts = 1 + np.flatnonzero(np.abs(np.diff(numbers)) > 1e-5 * np.abs(numbers[:-1]))
    for group in np.split(np.arange(len(numbers)), starts):
        block = waves[:, group]
        waves[:, group] = block @ np.linalg.eigh(-block.T @ (preference[:, None] * block)).eigenvectors
    return Spectrum(numbers[:count], waves[:, :count])


def _q_of_each(source: SourceCurrents, ka: float) -> list[float]:
    """Eq. 1."""
    q = np.asarray(source.energies).max(axis=0) / np.linalg.norm(source.waves, axis=0) ** 2
    if not (q > 0).all():
        raise NoBoundError(
            f"At ka = {ka:.4g} a mode has negative stored energy, so its Q has no meaning. Choose a smaller ka."
        )
    return list(q.tolist())


def _dipole_axis(radiated: np.ndarray, l_max: int) -> list[float] | None:
    for kind in DIPOLES:
        moment = dipole_rows(kind, l_max) @ radiated
        if moment @ moment > 0.5:
            return list((moment / np.linalg.norm(moment) * np.sign(moment[np.abs(moment).argmax()])).tolist())
    return None


def _q_of_two_modes(system: System, goal: Goal, currents: Pair, modes: tuple[Mode, ...]) -> float | None:
    """The lowest Q of any mix of the best electric and the best magnetic mode."""
    best = []
    for kind in ("electric", "magnetic"):
        candidates = [number for number, mode in enumerate(modes) if mode.kind == kind]
        if not candidates:
            return None
        best.append(min(candidates, key=lambda number: modes[number].q_electric))
    two = currents.map(lambda block: block[:, best])
    media = system.applied_to(two)
    w_e, w_m = (np.asarray(two.inner(energy_slope(energy, media))) for energy in (W_E, W_M))
    ritz = ritz_basis(w_e, w_m, np.asarray(waves_in(media)))
    value = float(maximise_dual(ritz, goal, 1e-9, 1e-10).value)
    return value if 0 < value < np.inf and not ritz.negative else None


@accepts(*MESH)
@float64()
def characteristic_modes(
    surface: Surface | Scene,
    ka: float | None = None,
    *,
    frequency: float | str | None = None,
    unit: str | None = None,
    count: int = 6,
    **options: Any,
) -> Modes:
    """Solve eq. 18, X I = λ R I, and give the Q of each of the modes nearest to resonance.

    The values are those of one mesh: the surface's own with `as_meshed`, otherwise one with layers along its edges.

    Args:
        surface, ka, frequency, unit: As for `minimum_q`.
        count: How many modes, from 1 to 30.

    Returns:
        The modes, in order of rising magnitude of λ.

    Raises:
        NoBoundError: A mode has negative stored energy at this size.
        QoptError: As for `minimum_q`.

    Example:
        >>> modes = qopt.characteristic_modes(qopt.shapes.sphere(), ka=0.5)
        >>> modes.eigenvalues.round(1).tolist()
        [-11.3, -11.3, -11.3, 27.5, 27.5, 27.5]
    """
    (scene, question), count = posed(surface, **options), whole("count", count, 1, 30)
    require_plain_metal(scene, "A characteristic mode")
    size = size_of(scene.surface, checked_radius(scene, question), ka, frequency, unit)
    domain, l_max = working_domain(scene, question), l_max_for(size.ka)
    mesh, order, notes = single_mesh(domain, question)
    layout, _, _, system = assemble_model(domain, mesh, order, question.quadrature, size.k)
    inverse_z = invert_z(system, system.free)
    spectrum = _lowest_aligned(spectrum_of(inverse_z), count, l_max)
    warnings = [*envelope_warnings(domain, "modes"), *size.warnings, *notes]
    if len(spectrum.numbers) < count:
        warnings.append(f"Only {len(spectrum.numbers)} modes radiate enough at this ka to be told from rounding.")

    currents = with_induced(system, inverse_z, spectrum.currents(inverse_z) + 0j)
    together = source_currents(system, currents)
    q_of_j = _q_of_each(source_currents(system, Pair(currents.j)), size.ka)
    q_of_m = q_of_both = None
    if currents.m is not None:
        q_of_m = _q_of_each(source_currents(system, Pair(m=currents.m)), size.ka)
        q_of_both = _q_of_each(together, size.ka)

    modes = tuple(
        Mode(
            eigenvalue=float(number),
            kind="electric" if number < 0 else "magnetic",
            q_electric=q_of_j[i],
            q_magnetic=q_of_m[i] if q_of_m else None,
            q_equivalent=q_of_both[i] if q_of_both else None,
            dipole_axis=_dipole_axis(spectrum.waves[:, i], l_max),
            currents=currents_of(domain, layout, size.k, size.metres_per_unit, together, i),
        )
        for i, number in enumerate(spectrum.numbers)
    )
    two_modes = _q_of_two_modes(system, goal_of(question, False, l_max), currents, modes)
    return Modes(modes, two_modes, scene.name, size.ka, size.radius, layout.count, warnings)


@dataclass(frozen=True, eq=False)
class ThreeStep:
    """The outcome of the paper's simplified procedure. It is no bound: `minimum_q` may find lower."""

    q: float
    """Q of the mode with the lowest Q_J, together with its magnetic current."""
    q_two_mode: float | None
    """The lowest Q of a mix of the best electric and the best magnetic mode."""
    mode: Mode
    """That mode, with Q_J and Q_M as `q_electric` and `q_magnetic`."""


@accepts(*MESH)
def three_step(
    surface: Surface | Scene,
    ka: float | None = None,
    *,
    frequency: float | str | None = None,
    unit: str | None = None,
    count: int = 16,
    **options: Any,
) -> ThreeStep:
    """Section V: take the characteristic mode of lowest Q_J, add M from eq. 17, and evaluate their Q.

    Args:
        surface: A closed one.
        ka, frequency, unit: As for `minimum_q`.
        count: How many modes to choose from.

    Returns:
        The Q of that mode, and of the best mix of two modes.

    Raises:
        MeshError: The surface is open.
        QoptError: As for `characteristic_modes`.

    Example:
        >>> found = qopt.three_step(qopt.shapes.sphere(), ka=0.5)
        >>> round(found.q, 2), round(found.q_two_mode, 2)
        (9.53, 5.53)
    """
    scene, question = posed(surface, **options)
    require_plain_metal(scene, "A characteristic mode")
    if not working_domain(scene, question).coupled:
        raise MeshError("The three steps need a closed surface around a volume. For a sheet, use characteristic_modes.")
    modes = characteristic_modes(surface, ka, frequency=frequency, unit=unit, count=count, **options)
    best = min(modes.modes, key=lambda mode: mode.q_electric)
    assert best.q_equivalent is not None
    return ThreeStep(best.q_equivalent, modes.q_two_mode, best)
