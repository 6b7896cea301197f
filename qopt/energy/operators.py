"""The matrices of Table II for people with a problem of their own, and the energies of any currents."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse.linalg import spsolve

from qopt.checks import one_of, whole
from qopt.energy.currents import Currents
from qopt.energy.reduced import times_ki
from qopt.energy.setting import checked_k, handedness, wave_degree
from qopt.energy.system import in_loop_tree, layout_of, system_from
from qopt.errors import InputError, MeshError
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.surface import Surface, mesh_of, reference_of
from qopt.operators import packed, waves
from qopt.operators.assembly import packed_sums
from qopt.operators.basis import basis_of, gram, reference_values
from qopt.operators.change import Change, congruent, twist_matrix
from qopt.operators.kernels import Scheme
from qopt.operators.memory import require_memory
from qopt.tracing import Array, require_float64
from qopt.units import ETA0, SPEED_OF_LIGHT, metres_per


class Parts(NamedTuple):
    """A quantity as the sum of the parts of J alone, of M alone, and of their coupling."""

    j: Array
    m: Array
    coupled: Array

    @property
    def total(self) -> Array:
        return self.j + self.m + self.coupled


class Energies(NamedTuple):
    """Table I for one pair of currents: stored energies in J, power in W, angular frequency in rad/s."""

    w_e: Parts
    w_m: Parts
    power: Parts
    omega: Array

    @property
    def q_e(self) -> Array:
        return 2 * self.omega * self.w_e.total / self.power.total

    @property
    def q_m(self) -> Array:
        return 2 * self.omega * self.w_m.total / self.power.total

    @property
    def q(self) -> Array:
        """Eq. 1."""
        return (
            2
            * self.omega
            * (self.w_e.total + self.w_m.total + abs(self.w_e.total - self.w_m.total))
            / (2 * self.power.total)
        )


def _in_float64(method: Callable[..., Any]) -> Any:
    def guarded(self: "Operators", *args: Any, **kwargs: Any) -> Any:
        require_float64("Operators")
        return method(self, *args, **kwargs)

    guarded.__doc__, guarded.__wrapped__ = method.__doc__, method  # type: ignore[attr-defined]
    return guarded


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Operators:
    """Galerkin matrices on a surface at one k. Impedances are in units of η0; see docs/theory.md.

    Each matrix is formed when it is asked for, from six real ones and the radiation matrix.
    """

    surface: Surface
    k: Array
    _groups: tuple[Array, ...]
    _radiated: Array
    order: int = field(metadata={"static": True})
    unit: str = field(metadata={"static": True})

    @property
    def _mesh(self) -> Mesh:
        return reference_of(self.surface)

    @property
    def unknowns(self) -> int:
        return basis_of(self._mesh, self.order).size

    @_in_float64
    def _plain(self, matrix: Array, both: bool = True) -> Array:
        """From slots to basis functions, which differ only at junctions."""
        to_slots, n = basis_of(self._mesh, self.order).to_slots, self.unknowns
        if to_slots.shape[0] != n:
            change = Change.of(to_slots, len(matrix))
            matrix = congruent(change, matrix) if both else change.rows(matrix)
        return matrix[:n, :n] if both else matrix[:n]

    @_in_float64
    def _real(self, **weights: float) -> Array:
        """A combination of the real matrices that `packed` names."""
        return self._plain(packed.unpacked(*packed.combination(self._groups, **weights)))

    def _waves(self) -> tuple[Array, Array]:
        """The transverse and the radial rows."""
        rows = self._plain(self._radiated, both=False).T
        return rows[: 2 * (len(rows) // 3)], rows[2 * (len(rows) // 3) :]

    @property
    def S(self) -> Array:
        """The radiation matrix: spherical waves about the enclosing sphere's centre, TM and then TE."""
        return self._waves()[0]

    @property
    def R(self) -> Array:
        """Re Z."""
        return self.S.T @ self.S

    @property
    def C(self) -> Array:
        """The part that Xe and Xm share: k Im Lc."""
        return self._real(c=1)

    @property
    def Xe(self) -> Array:
        """4ωW^e of an electric current is η0 Iᴴ Xe I."""
        return self._real(phi_over_k=1, c=1)

    @property
    def Xm(self) -> Array:
        """4ωW^m of an electric current is η0 Iᴴ Xm I."""
        return self._real(k_a=1, c=1)

    @property
    def X(self) -> Array:
        """Im Z, which is Xm - Xe."""
        return self._real(k_a=1, phi_over_k=-1)

    @property
    def Z(self) -> Array:
        """The impedance matrix jk(A - Φ/k²)."""
        return self.R + 1j * self.X

    @property
    def A(self) -> Array:
        """∫∫ f_m · f_n G, so that La = jA."""
        radial = self._waves()[1]
        return (self._real(k_a=1) - 1j * (self.R + radial.T @ radial)) / self.k

    @property
    def Phi(self) -> Array:
        """∫∫ div f_m div f_n G, so that Lf = jΦ/k²."""
        radial = self._waves()[1]
        return (self._real(phi_over_k=1) - 1j * radial.T @ radial) * self.k

    @property
    def K(self) -> Array:
        """∫∫ (f_m × f_n) · ∇G, as a principal value."""
        return self._real(k_static=1, k_dynamic=1) - 1j * self.S.T @ waves.swapped(self.S)

    @property
    def Kc(self) -> Array:
        """k² ∫∫ (f_m × f_n) · r12 Re G."""
        return self._real(kc=1)

    @property
    def N(self) -> Array:
        """∫ f_m · (n × f_n), with n outward."""
        to_slots = basis_of(self._mesh, self.order).to_slots
        return (
            handedness(self._mesh, self.surface.nodes)
            * (to_slots.T @ twist_matrix(self._mesh, self.order) @ to_slots).toarray()
        )

    def _coefficients(self, name: str, values: Array | None) -> Array:
        values = jnp.zeros(self.unknowns, complex) if values is None else jnp.asarray(values, complex)
        if values.shape != (self.unknowns,):
            raise InputError(
                f"{name} must hold one coefficient for each of the {self.unknowns} unknowns, not {values.shape}."
            )
        return values

    @_in_float64
    def magnetic_current(self, electric: Array) -> Array:
        """Eq. 17: the coefficients of M, in V, that cancel the field of J, in A, inside. Differentiable.

        Z M = η0 (N/2 - K) I is solved in the loop-tree basis, which keeps it accurate at small ka.
        """
        if not (outer_skin(self._mesh).side > 0).all():
            raise MeshError("Eq. 17 needs a closed surface with no sheets or inner walls. Close it, or use J alone.")

        layout, n = layout_of(self._mesh, self.order), self.unknowns
        system = system_from(
            layout,
            list(self._groups),
            in_loop_tree(layout, self._radiated),
            handedness(self._mesh, self.surface.nodes),
        )
        functions = layout.split.functions.toarray()
        current = jnp.pad(
            jnp.linalg.solve(functions, self._coefficients("electric", electric)), (0, len(system.xe) - n)
        )
        assert system.w is not None
        drive = system.w @ current - 1j * times_ki(system, current[:, None])[:, 0]
        scale = (jnp.abs(jnp.diag(system.xe)) + jnp.abs(jnp.diag(system.xm))) ** -0.5
        impedance = (system.s.T @ system.s + 1j * (system.xm - system.xe)) * scale[:, None] * scale
        return ETA0 * functions @ (scale * jnp.linalg.solve(impedance, scale * drive))[:n]

    @_in_float64
    def energies(self, electric: Array | None = None, magnetic: Array | None = None) -> Energies:
        """Stored energies, power and Q of coefficients of J in A and of M in V. Differentiable."""
        i, m = self._coefficients("electric", electric), self._coefficients("magnetic", magnetic) / ETA0
        if not isinstance(i + m, jax.core.Tracer) and not 0 < jnp.abs(i).sum() + jnp.abs(m).sum() < np.inf:
            raise InputError("The currents are zero or not finite, so they have no Q. Pass electric, magnetic or both.")
        omega = self.k * SPEED_OF_LIGHT / metres_per(self.unit)
        xe, xm, s = self.Xe, self.Xm, self.S
        of_i, of_m = s @ i, waves.swapped(s @ m)
        ki, kc = -jnp.vdot(of_i, of_m), jnp.vdot(i, self.Kc @ m).imag

        def parts(scale: Array, *values: Array) -> Parts:
            return Parts(*(ETA0 * scale * value.real for value in values))

        return Energies(
            parts(1 / (4 * omega), jnp.vdot(i, xe @ i), jnp.vdot(m, xm @ m), kc + ki),
            parts(1 / (4 * omega), jnp.vdot(i, xm @ i), jnp.vdot(m, xe @ m), kc - ki),
            parts(0.5, jnp.vdot(of_i, of_i), jnp.vdot(of_m, of_m), 2 * ki.imag),
            omega,
        )

    def project(self, density: Callable[[np.ndarray], Any]) -> np.ndarray:
        """The coefficients nearest to a surface current from elsewhere.

        `density` takes points (n, 3) in the mesh's unit to J in A/m or M in V/m, shape (n, 3).
        """
        mesh, (uv, weights) = mesh_of(self.surface), element.triangle_rule(6)
        basis, points = basis_of(mesh, self.order), mesh.points(uv)
        values = np.asarray(density(points.reshape(-1, 3)), complex)
        if values.shape != (points.size // 3, 3) or not np.isfinite(values).all():
            raise InputError(f"The density must return a finite vector for each point, shape {(points.size // 3, 3)}.")
        tested = np.einsum(
            "p,pba,tpac,tpc->tb",
            weights,
            reference_values(self.order, uv)[0],
            mesh.tangents(uv),
            values.reshape(points.shape),
            optimize=True,
        )
        load = np.zeros(basis.to_slots.shape[0], complex)
        np.add.at(load, basis.slots, tested * basis.signs)
        return np.asarray(spsolve(gram(mesh, self.order).tocsc(), basis.to_slots.T @ load) * metres_per(self.unit))

    def currents(self, electric: Array | None = None, magnetic: Array | None = None) -> Currents:
        """Coefficients as `Currents`, which give near and far fields."""
        with jax.enable_x64(True):
            i, m = (np.asarray(self._coefficients(*item)) for item in (("electric", electric), ("magnetic", magnetic)))
        return Currents(self.surface, self.order, float(self.k), i, m, metres_per(self.unit))

    def __repr__(self) -> str:
        return f"<Operators: {self.unknowns} unknowns of order {self.order} at k = {self.k}>"


def scheme_for(mesh: Mesh, order: int, quadrature: int, coupled: bool) -> Scheme:
    """The scheme for a mesh, once its arguments and the memory that it needs have been checked."""
    one_of("order", order, (1, 2))
    scheme = Scheme(mesh.degree, int(order), whole("quadrature", quadrature, 4, 8), coupled)
    require_memory(mesh, scheme.order, coupled)
    return scheme


def assemble(surface: Surface, k: Array, *, order: int = 1, quadrature: int = 4, unit: str = "m") -> Operators:
    """All operators on the surface as it is meshed: a pure JAX function of the nodes and of k.

    Args:
        k: the wavenumber, in radians per unit of the mesh.
        order: of the basis: 1 (RWG) or 2.
        quadrature: Gauss points along each axis of an integration cell, 4 to 8.
        unit: the mesh's length unit. It matters only to energies and fields in SI units.
    """
    require_float64("qopt.assemble")
    mesh, _ = reference_of(surface), metres_per(unit)
    scheme = scheme_for(mesh, order, quadrature, coupled=True)
    degree = wave_degree(k, surface)
    k, nodes = checked_k(k, surface, degree), surface.nodes - surface.center
    groups = tuple(packed_sums(mesh, scheme, nodes, k))
    radiated = jax.device_put(waves.radiation(mesh, scheme.order, degree, nodes, k))
    return Operators(surface, k, groups, radiated, scheme.order, unit)
