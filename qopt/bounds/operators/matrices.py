"""The matrices of Table II in the plain basis, each formed when it is asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any

from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, reference_of
from qopt.model.setting import handedness
from qopt.operators import packed, waves
from qopt.operators.basis import basis_of
from qopt.operators.change import Change, congruent, twist_matrix
from qopt.runtime.arrays import Array, Matrix, Radiation, Real
from qopt.runtime.tracing import require_float64


def in_float64(method: Callable[..., Any]) -> Any:
    @wraps(method)
    def guarded(self: "TableTwo", *args: Any, **kwargs: Any) -> Any:
        require_float64("Operators")
        return method(self, *args, **kwargs)

    return guarded


@dataclass(frozen=True, eq=False, repr=False)
class TableTwo:
    """The part of `Operators` that is the paper's matrices."""

    surface: Surface
    """The surface that carries the basis functions."""
    k: Real
    """The wavenumber, in radians per unit of the mesh."""
    _groups: tuple[Array, ...]
    _radiated: Array
    order: int = field(metadata={"static": True})
    """The order of the basis: 1 (RWG) or 2."""
    unit: str = field(metadata={"static": True})
    """The length unit of the mesh."""

    @property
    def _mesh(self) -> Mesh:
        return reference_of(self.surface)

    @property
    def unknowns(self) -> int:
        """The number of basis functions, N."""
        return basis_of(self._mesh, self.order).size

    @in_float64
    def _plain(self, matrix: Array, both: bool = True) -> Array:
        """From dofs to basis functions, which differ only at junctions."""
        to_dofs, n = basis_of(self._mesh, self.order).to_dofs, self.unknowns
        if to_dofs.shape[0] != n:
            change = Change.of(to_dofs, len(matrix))
            matrix = congruent(change, matrix) if both else change.rows(matrix)
        return matrix[:n, :n] if both else matrix[:n]

    @in_float64
    def _real(self, **weights: float) -> Array:
        """A combination of the real matrices that `packed` names."""
        return self._plain(packed.unpacked(*packed.combination(self._groups, **weights)))

    def _waves(self) -> tuple[Array, Array]:
        """The transverse and the radial rows."""
        rows = self._plain(self._radiated, both=False).T
        return rows[: 2 * (len(rows) // 3)], rows[2 * (len(rows) // 3) :]

    @property
    def S(self) -> Radiation:
        """The radiation matrix: spherical waves about the enclosing sphere's centre, TM and then TE."""
        return self._waves()[0]

    @property
    def R(self) -> Matrix:
        """Re Z."""
        return self.S.T @ self.S

    @property
    def C(self) -> Matrix:
        """The part that Xe and Xm share: k Im Lc."""
        return self._real(c=1)

    @property
    def Xe(self) -> Matrix:
        """4ωW^e of an electric current is η0 Iᴴ Xe I."""
        return self._real(phi_over_k=1, c=1)

    @property
    def Xm(self) -> Matrix:
        """4ωW^m of an electric current is η0 Iᴴ Xm I."""
        return self._real(k_a=1, c=1)

    @property
    def X(self) -> Matrix:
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
    def Kc(self) -> Matrix:
        """k² ∫∫ (f_m × f_n) · r12 Re G."""
        return self._real(kc=1)

    @property
    def N(self) -> Matrix:
        """∫ f_m · (n × f_n), with n outward."""
        to_dofs = basis_of(self._mesh, self.order).to_dofs
        return (
            handedness(self._mesh, self.surface.nodes)
            * (to_dofs.T @ twist_matrix(self._mesh, self.order) @ to_dofs).toarray()
        )
