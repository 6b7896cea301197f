"""The matrices of a mesh, and what they say of given currents: eq. 17, Table I and the fields."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse.linalg import splu, spsolve

from qopt.bounds.operators.by_face import ByFace
from qopt.bounds.operators.matrices import in_float64
from qopt.errors import InputError, MeshError
from qopt.geometry import element
from qopt.geometry.labels import Labels
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.surface import mesh_of
from qopt.inputs.units import ETA0, SPEED_OF_LIGHT, metres_per
from qopt.model import dense
from qopt.model.building import in_loop_tree, medium_from, system_of
from qopt.model.currents import Currents
from qopt.model.energies import Energies, energies_of
from qopt.model.impedance import InverseZ, invert_z
from qopt.model.induced import with_induced
from qopt.model.layout import layout_of
from qopt.model.setting import handedness
from qopt.model.system import InMedium, Medium, System
from qopt.model.table_one import Pair, products_of
from qopt.operators import waves
from qopt.operators.basis import basis_of, gram, reference_values
from qopt.runtime.arrays import Array, Block, Matrix, Vector
from qopt.runtime.tracing import is_traced


class _Factorised(NamedTuple):
    """All that eq. 17 needs, and the changes between plain coefficients and those of the loop-tree basis."""

    system: System
    inverse_z: InverseZ
    from_plain: Matrix
    to_plain: Matrix


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Operators(ByFace):
    """The Galerkin matrices of Table II on a surface at one k, as `assemble` returns them.

    Impedances are in units of η0, and the theory page defines each matrix. A matrix is formed when it is asked for,
    from six real ones and the radiation matrix. Lengths are in the unit of the mesh.

    Example:
        >>> jax.config.update("jax_enable_x64", True)
        >>> ops = qopt.assemble(qopt.shapes.sphere(divisions=3), k=0.5)
        >>> bool(np.allclose(ops.Z, ops.R + 1j * (ops.Xm - ops.Xe)))
        True
    """

    def _coefficients(self, name: str, values: Array | None) -> Array:
        values = jnp.zeros(self.unknowns, complex) if values is None else jnp.asarray(values, complex)
        if values.shape != (self.unknowns,):
            raise InputError(
                f"{name} must hold one coefficient for each of the {self.unknowns} unknowns, not {values.shape}."
            )
        return values

    @cached_property
    def _eq_17(self) -> _Factorised:
        """Made once, so that every later call costs N². Known matrices stay known inside a caller's `jit`."""
        if not (outer_skin(self._mesh).side > 0).all():
            raise MeshError("Eq. 17 needs a closed surface with no sheets or inner walls. Close it, or use J alone.")
        closed = replace(self._mesh, labelled=Labels.in_air(self._mesh.labels.role, "equivalent"))
        layout = layout_of(closed, self.order)
        with nullcontext() if is_traced(self) else jax.ensure_compile_time_eval():
            (air,), hand = layout.boundaries, handedness(self._mesh, self.surface.nodes)
            medium = medium_from(air, list(self._groups), in_loop_tree(air, self._radiated), hand)
            system = system_of(layout, [medium._replace(kc=None)])
            inverse_z = invert_z(jax.lax.stop_gradient(system), system.induced or system.free)
            to_plain = layout.plain_in_air
            from_plain = splu(to_plain.tocsc()).solve(np.eye(self.unknowns))
            padding = (0, layout.size - self.unknowns)
            changes = (jax.device_put(np.pad(matrix, padding)) for matrix in (from_plain, to_plain.toarray()))
            return _Factorised(system, inverse_z, *changes)

    @in_float64
    def magnetic_current(self, electric: Vector) -> Vector:
        """Eq. 17: the magnetic current that cancels the field of an electric one inside the surface.

        The first call factorises Z, in the loop-tree basis, which keeps it accurate at small ka. Later calls
        cost N², also under `jax.grad`, or under `jax.jit` if the operators are not among its arguments.

        Args:
            electric: The coefficients of J, in A.

        Returns:
            The coefficients of M, in V.

        Raises:
            MeshError: The surface is open, or has inner walls.
            InputError: The number of coefficients is not `unknowns`.

        Example:
            M removes the energy that J stores inside the sphere.

            >>> jax.config.update("jax_enable_x64", True)
            >>> ops = qopt.assemble(qopt.shapes.sphere(divisions=3), k=0.5)
            >>> loop = ops.project(lambda points: np.cross([0, 0, 1], points))
            >>> both = ops.energies(loop, ops.magnetic_current(loop))
            >>> round(float(ops.energies(loop).q), 1), round(float(both.q), 1)
            (29.5, 9.5)
        """
        system, inverse_z, from_plain, to_plain = self._eq_17
        column = self._column("electric", electric, len(from_plain))
        in_loops = with_induced(system, inverse_z, dense.times(from_plain, column)).present()["m"]
        return jnp.asarray(ETA0 * dense.times(to_plain, in_loops)[: self.unknowns, 0])

    def _column(self, name: str, values: Vector | None, rows: int) -> Block:
        return jnp.pad(self._coefficients(name, values), (0, rows - self.unknowns))[:, None]

    @cached_property
    def _table_one(self) -> dict[str, Array]:
        with nullcontext() if is_traced(self) else jax.ensure_compile_time_eval():
            s = self.S
            return {"xe": self.Xe, "xm": self.Xm, "kc": self.Kc, "ki": -s.T @ waves.swapped(s), "s": s}

    @in_float64
    def energies(self, electric: Vector | None = None, magnetic: Vector | None = None) -> Energies:
        """Table I: the stored energies, the power and the Q of any currents. Differentiable.

        Args:
            electric: The coefficients of J, in A.
            magnetic: The coefficients of M, in V.

        Returns:
            Each quantity, split into the parts of J, of M and of their coupling.

        Raises:
            InputError: The currents are zero or not finite, or their number is not `unknowns`.

        Example:
            >>> jax.config.update("jax_enable_x64", True)
            >>> ops = qopt.assemble(qopt.shapes.sphere(divisions=3), k=0.5)
            >>> loop = ops.project(lambda points: np.cross([0, 0, 1], points))
            >>> found = ops.energies(electric=loop)
            >>> bool(found.w_m.total > found.w_e.total), round(float(found.q), 1)
            (True, 29.5)
        """
        currents = Pair(
            j=self._column("electric", electric, self.unknowns),
            m=self._column("magnetic", magnetic, self.unknowns) / ETA0,
        )
        if not is_traced(currents) and not 0 < np.abs(np.asarray(currents)).sum() < np.inf:
            raise InputError("The currents are zero or not finite, so they have no Q. Pass electric, magnetic or both.")
        matrices = self._table_one
        products = products_of(lambda name, block: dense.thin_times(matrices[name], block), currents)
        air = InMedium(Medium(matrices["xe"], matrices["xm"], matrices["s"]), currents, products)
        return energies_of([air], self.k * SPEED_OF_LIGHT / metres_per(self.unit))

    def project(self, density: Callable[[np.ndarray], Any]) -> np.ndarray:
        """The coefficients nearest to a surface current from elsewhere.

        Args:
            density: A function from points (n, 3) in the mesh's unit to J in A/m or M in V/m, shape (n, 3).

        Returns:
            One coefficient for each unknown, in A or in V.

        Raises:
            InputError: The function does not return a finite vector for each point.

        Example:
            >>> jax.config.update("jax_enable_x64", True)
            >>> ops = qopt.assemble(qopt.shapes.sphere(divisions=3), k=0.5)
            >>> loop = ops.project(lambda points: np.cross([0, 0, 1], points))
            >>> loop.shape
            (270,)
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
        load = np.zeros(basis.to_dofs.shape[0], complex)
        np.add.at(load, basis.dofs, tested * basis.signs)
        return np.asarray(spsolve(gram(mesh, self.order).tocsc(), basis.to_dofs.T @ load) * metres_per(self.unit))

    def currents(self, electric: Array | None = None, magnetic: Array | None = None) -> Currents:
        """Coefficients as `Currents`, which give near and far fields.

        Args:
            electric: The coefficients of J, in A.
            magnetic: The coefficients of M, in V.

        Returns:
            The currents, with zeros for a kind that was left out.

        Raises:
            InputError: The number of coefficients is not `unknowns`.

        Example:
            >>> jax.config.update("jax_enable_x64", True)
            >>> ops = qopt.assemble(qopt.shapes.sphere(divisions=3), k=0.5)
            >>> loop = ops.project(lambda points: np.cross([0, 0, 1], points))
            >>> round(float(ops.currents(loop).directivity([1, 0, 0])), 2)
            1.5
        """
        with jax.enable_x64(True):
            i, m = (np.asarray(self._coefficients(*item)) for item in (("electric", electric), ("magnetic", magnetic)))
        return Currents(self.surface, self.order, float(self.k), i, m, metres_per(self.unit))

    def __repr__(self) -> str:
        return f"<Operators: {self.unknowns} unknowns of order {self.order} at k = {self.k}>"
