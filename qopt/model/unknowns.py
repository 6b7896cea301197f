"""Which functions carry an unknown, and where those stand in the arrays that JAX is given."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from qopt.model.table_one import PHASE, Current, Pair
from qopt.runtime.arrays import Array, Mask, Rows
from qopt.runtime.tracing import is_traced, namespace, pad, padded_size

_STEP = 128


def _rows_of(block: Rows, numbers: Array, mask: Array) -> Rows:
    """Some rows, with zeros where the mask has them. Known blocks can be large, so no other row is read."""
    if is_traced(block, numbers, mask):
        return jnp.asarray(block)[numbers] * mask[:, None]
    block, kept = np.asarray(block), np.asarray(mask) > 0
    if kept.mean() > 0.5:
        rows = block.take(numbers, axis=0)
        rows[~kept] = 0
        return rows
    rows = np.zeros((len(kept), *block.shape[1:]), block.dtype)
    rows[kept] = block.take(np.asarray(numbers)[kept], axis=0)
    return rows


class Subset(NamedTuple):
    """Some of the functions, as the rows of a padded array."""

    mask: Float[Array, " rows"]
    """1 for the rows that hold one."""
    numbers: Int[Array, " rows"] | None = None
    """The function in each row. Without them, each function keeps its own row."""
    rows: Int[Array, " functions"] | None = None
    member: Float[Array, " functions"] | None = None
    """The row of each function, and 1 if it has any."""

    @classmethod
    def gathered(cls, chosen: np.ndarray, size: int = 0) -> "Subset":
        """The functions of a mask, in the first of at least `size` rows."""
        numbers, rows = np.flatnonzero(chosen), np.maximum(np.cumsum(chosen > 0) - 1, 0)
        # Programs that gather depend on several sizes and are seldom shared, so large ones get little padding.
        size = max(size, padded_size(len(numbers)) if len(numbers) <= 4 * _STEP else -(-len(numbers) // _STEP) * _STEP)
        return cls(pad(np.ones(len(numbers)), size), pad(numbers, size), rows, 1.0 * (chosen > 0))

    def take(self, block: Rows) -> Rows:
        if self.numbers is None:
            return namespace(self, block).asarray(block) * self.mask[:, None]
        return _rows_of(block, self.numbers, self.mask)

    def spread(self, block: Rows) -> Rows:
        """The reverse, with zeros for the other functions."""
        if self.rows is None or self.member is None:
            return block * self.mask[:, None]
        return _rows_of(block, self.rows, self.member)


class Unknowns(NamedTuple):
    """Coefficients I of J, and below them those of u = j M/η0, with which the impedance matrix is symmetric."""

    j: Subset | None = None
    m: Subset | None = None

    def present(self) -> dict[Current, Subset]:
        kinds: dict[Current, Subset | None] = {"j": self.j, "m": self.m}
        return {kind: subset for kind, subset in kinds.items() if subset is not None}

    @property
    def mask(self) -> Mask:
        return namespace(self).concatenate([subset.mask for subset in self.present().values()])

    def parts(self, block: Rows) -> Pair:
        """I and u, for all functions."""
        found, start = {}, 0
        for kind, subset in self.present().items():
            found[kind] = subset.spread(block[start : start + len(subset.mask)])
            start += len(subset.mask)
        return Pair(**found)

    def currents(self, block: Rows) -> Pair:
        """I and m = -j u."""
        j, u = self.parts(block)
        return Pair(j, None if u is None else PHASE["m"] * u)

    def tested(self, fields: Pair) -> Rows:
        """The adjoint of `currents`: what slopes by I and by m, or tested fields, are for these unknowns."""
        blocks = fields.present()
        rows = [subset.take(blocks[kind]) * PHASE[kind].conjugate() for kind, subset in self.present().items()]
        return rows[0] if len(rows) == 1 else namespace(rows).vstack(rows)
