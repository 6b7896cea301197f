"""The real matrices of Table II by name, and the element matrices (blocks) that every quadrature rule makes of them.

With the four `kernels.Kernels`, and r = x - y between a point of each face, every rule finds the same integrals:

    a_cosine   = ∫∫ f_m · f_n cos kR / R             a_sine   = ∫∫ f_m · f_n sin kR
    phi_cosine = ∫∫ div f_m div f_n cos kR / R       phi_sine = ∫∫ div f_m div f_n sin kR
    coupling   = ∫∫ (f_m × f_n) · r g,   for the static, the dynamic and the cosine kernel g

`combine` turns them into the matrices, which lie along the last axis of a block.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from qopt.runtime.arrays import Array, Real

Name = Literal["k_a", "phi_over_k", "c", "k_static", "k_dynamic", "kc"]
"""k Re A, Re Φ / k and C; then K at k = 0, the rest of Re K, and Kc, which couple J to M."""

GROUPS: tuple[tuple[Name, ...], ...] = ("k_a", "phi_over_k", "c"), ("k_static", "k_dynamic", "kc")
"""The matrices that every bound needs, and those that only the coupling needs."""

PairNodes: TypeAlias = Float[Array, "pairs 2 face_nodes 3"]
"""The nodes of both faces of each pair."""

Blocks: TypeAlias = Float[Array, "pairs functions functions matrices"]

Coefficients: TypeAlias = Float[Array, "pairs functions matrices terms"]
"""Of the functions on one face of each pair: the vectors on one side of a few bilinear forms in each matrix."""


class Coupling(NamedTuple):
    """The integrals of (f_m × f_n) · r, by kernel."""

    static: Array
    dynamic: Array
    cosine: Array


class Integrals(NamedTuple):
    """The integrals above, between the functions of two faces."""

    a_cosine: Array
    a_sine: Array
    phi_cosine: Array
    phi_sine: Array
    coupling: Coupling | None = None

    def of_currents(self) -> list[Array]:
        """Those between the functions themselves."""
        return [self.a_cosine, self.a_sine, *(self.coupling or ())]

    def of_charges(self) -> list[Array]:
        """Those between their divergences."""
        return [self.phi_cosine, self.phi_sine]

    @classmethod
    def from_lists(cls, of_currents: Sequence[Array], of_charges: Sequence[Array]) -> "Integrals":
        """The reverse of `of_currents` and `of_charges`."""
        (a_cosine, a_sine, *coupling), (phi_cosine, phi_sine) = of_currents, of_charges
        return cls(a_cosine, a_sine, phi_cosine, phi_sine, Coupling(*coupling) if coupling else None)

    def map(self, on_currents: Callable[[Array], Array], on_charges: Callable[[Array], Array]) -> "Integrals":
        """One function of each integral between currents, and another of each between charges."""
        return self.from_lists([*map(on_currents, self.of_currents())], [*map(on_charges, self.of_charges())])


def names(coupled: bool) -> list[Name]:
    """The matrices in a block, in their order."""
    return [name for group in GROUPS[: 1 + coupled] for name in group]


def by_name(stack: Float[Array, "matrices ..."], coupled: bool) -> dict[Name, Array]:
    """The parts of an array whose first axis runs over the matrices."""
    return {name: stack[place] for place, name in enumerate(names(coupled))}


def combine(k: Real, integrals: Integrals, axis: int = -1) -> Float[jax.Array, "..."]:
    """The matrices of Table II along a new axis, for the Green's function exp(-jkR)/(4πR)."""
    matrices: dict[Name, Array] = {
        "k_a": k * integrals.a_cosine,
        "phi_over_k": integrals.phi_cosine / k,
        "c": (integrals.phi_sine - k * k * integrals.a_sine) / 2,
    }
    coupling = integrals.coupling
    if coupling is not None:
        matrices |= {"k_static": coupling.static, "k_dynamic": coupling.dynamic, "kc": k * k * coupling.cosine}
    return jnp.stack([matrices[name] for name in names(coupling is not None)], axis=axis) / (4 * np.pi)


def form_weights(left: Coefficients, right: Coefficients) -> Blocks:
    """The factor of each entry of the blocks in the sum of the forms leftᵀ · block · right."""
    return jnp.einsum("zaij,zbij->zabi", left, right)
