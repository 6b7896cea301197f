"""What the topology and the labels of a mesh fix of its model. It is worked out once, in NumPy."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from qopt.geometry.labels import AIR, NO_FIELD
from qopt.geometry.mesh import Mesh
from qopt.model.functions import Functions, Rank, functions_of
from qopt.model.table_one import Current
from qopt.model.unknowns import Subset, Unknowns
from qopt.operators.assembly import dof_count
from qopt.operators.basis import basis_of
from qopt.operators.change import Change, Sparse, twist_matrix
from qopt.runtime.tracing import pad, padded_size


@dataclass(frozen=True, eq=False)
class Boundary:
    """The faces beside one medium, and the functions that it sees."""

    mesh: Mesh
    order: int
    medium: int
    dofs: sparse.csr_array
    """(dofs of that mesh, those functions)"""
    is_loop: np.ndarray
    rank: np.ndarray
    size: int
    """Of its matrices, with their padding."""
    subset: Subset | None
    """Which of all the functions they are, unless the medium is the only one."""

    @property
    def coupled(self) -> bool:
        """Whether it sees both J and M."""
        return self.mesh.labels.currents != "magnetic" and bool((self.rank <= Rank.FREE_M).any())

    @cached_property
    def loop(self) -> np.ndarray:
        return pad(1.0 * self.is_loop, self.size)

    @cached_property
    def tree(self) -> np.ndarray:
        return pad(1.0 * ~self.is_loop, self.size)

    @cached_property
    def with_m(self) -> Subset | None:
        return Subset.gathered(pad(self.rank <= Rank.FREE_M, self.size)) if self.subset and self.coupled else None

    @cached_property
    def change(self) -> Change:
        return Change.of(self.dofs, self.size)

    @cached_property
    def twist(self) -> Sparse:
        """N between the functions, with n pointing into the medium.

        Eq. 15a needs N/2 - K where a symmetric matrix has its transpose. So N is reversed in the rows of a free M,
        which test no equation.
        """
        outward = np.where(self.mesh.labels.sides[:, 0] == self.medium, 1.0, -1.0)
        rows = sparse.diags_array(np.where(self.rank == Rank.FREE_M, -1.0, 1.0)) @ self.dofs.T
        return Sparse.of(rows @ twist_matrix(self.mesh, self.order, outward) @ self.dofs, 16 * self.size)


@dataclass(frozen=True, eq=False)
class Layout:
    mesh: Mesh
    order: int
    functions: Functions
    size: int
    """The number of functions, with the padding."""

    @cached_property
    def first_order(self) -> "Layout":
        """The basis is hierarchical, so the matrices of this are the leading blocks of those of the whole."""
        return Layout(self.mesh, self.order, self.functions.leading(), padded_size(self.functions.first_order))

    @cached_property
    def boundaries(self) -> tuple[Boundary, ...]:
        """One for each medium. The air comes first."""
        return tuple(self._boundary(medium) for medium in range(len(self.mesh.labels.fills)))

    def _boundary(self, medium: int) -> Boundary:
        faces, functions = (self.mesh.labels.sides == medium).any(axis=1), self.functions
        part = self.mesh if faces.all() else self.mesh.select(faces)
        local = self._on_faces(functions.signs_in(medium))
        dofs = basis_of(part, self.order).in_dofs(local[faces.repeat(local.shape[0] // len(faces))])
        if not self.mesh.labels.has_bodies:
            return Boundary(part, self.order, medium, dofs, functions.loop, functions.rank, self.size, None)
        seen = abs(dofs).sum(axis=0) > 0
        is_whole = self.order == 1 or functions.first_order < len(functions)
        subset = Subset.gathered(pad(seen, self.size), dof_count(part, self.order) if is_whole else 0)
        kept = dofs[:, seen], functions.loop[seen], functions.rank[seen]
        return Boundary(part, self.order, medium, *kept, len(subset.mask), subset)

    def _on_faces(self, weights: np.ndarray) -> sparse.csr_array:
        return self.functions.on_faces(weights, len(self.mesh.faces))

    @cached_property
    def masks(self) -> tuple[dict[Current, np.ndarray], dict[Current, np.ndarray]]:
        """Which functions carry a free J or M, and which an induced one."""
        rank, labels = self.functions.rank, self.mesh.labels
        if labels.currents == "magnetic":
            return {"m": rank >= 0}, {}
        if labels.currents == "equivalent" and not labels.free_m:
            return {"j": rank >= 0}, {"m": rank >= 0}
        free: dict[Current, np.ndarray] = {"j": rank == Rank.FREE_J, "m": rank == Rank.FREE_M}
        return free, {"j": rank < Rank.FREE_J, "m": rank == Rank.INDUCED_M}

    def unknowns(self, *choices: dict[Current, np.ndarray], gathered: bool = False) -> Unknowns | None:
        """Those of any of the masks. In air they keep their rows, unless they are to be `gathered`."""
        make = Subset.gathered if gathered or self.mesh.labels.has_bodies else lambda mask: Subset(1.0 * mask)
        masks = {kind: np.any([masks[kind] for masks in choices if kind in masks], axis=0) for kind in ("j", "m")}
        subsets = {kind: make(pad(mask, self.size)) for kind, mask in masks.items() if mask.any()}
        return Unknowns(**subsets) if subsets else None

    @cached_property
    def all_unknowns(self) -> Unknowns:
        """Those of a fed structure, none of which is free."""
        unknowns = self.unknowns(*self.masks)
        assert unknowns is not None
        return unknowns

    @cached_property
    def count(self) -> int:
        """The unknowns, as results count them: M is left out in air, where it shares the matrices of J."""
        of_m = (self.functions.rank <= Rank.FREE_M).sum() if self.mesh.labels.has_bodies else 0
        return len(self.functions) + int(of_m)

    @cached_property
    def in_metal(self) -> sparse.csr_array:
        """(local functions of all faces, functions) the current in the metal, which is the sum over the media."""
        return self._on_faces(self.functions.sheets.media[:, 1] == NO_FIELD)

    @cached_property
    def plain_in_metal(self) -> sparse.csr_array:
        """The same in terms of the plain functions of the mesh."""
        return basis_of(self.mesh, self.order).in_plain(self.in_metal)

    @cached_property
    def plain_in_air(self) -> sparse.csr_array:
        """Likewise, the currents that radiate."""
        return basis_of(self.mesh, self.order).in_plain(self._on_faces(self.functions.signs_in(AIR)))

    @cached_property
    def support(self) -> sparse.csr_array:
        """(faces, functions) the share of each face in each function."""
        sheets, local = self.functions.sheets, abs(self.functions.local)
        face = sheets.face.repeat(local.shape[0] // len(sheets.face))
        summed = sparse.csr_array((np.ones(len(face)), (face, np.arange(len(face)))), (len(self.mesh.faces), len(face)))
        touched = (summed @ local).sign()  # A face counts once, however many of its sheets a function passes through.
        return sparse.csr_array(touched @ sparse.diags_array(1 / touched.sum(axis=0)))


@lru_cache(maxsize=8)
def layout_of(mesh: Mesh, order: int) -> Layout:
    functions = functions_of(mesh, order)
    size = padded_size(len(functions)) if mesh.labels.has_bodies else dof_count(mesh, order)
    return Layout(mesh, order, functions, size)
