"""The derivative of a bound by the matrices of Table II.

At the optimum, scaled so that 2P = 1, the derivative of the bound is that of its Lagrangian

    ν 4ωW^e + (1-ν) 4ωW^m  -  Q |a|²  +  2 Re μᴴ (forbidden a)  +  2 Re λᴴ (eq. 17, or Z I on passive metal)

with the currents and the multipliers ν, Q, μ and λ held fixed. That is a handful of bilinear forms.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from qopt.arrays import Array, Block, Mask, Radiation, Real, Waves
from qopt.energy.dense import forward_solve, thin_times
from qopt.energy.induced import condition_of, multiplier, with_induced
from qopt.energy.reduced import times_energy_forms
from qopt.energy.table_one import W_E, W_M, Current, MatrixName, Pair, products_of, radiated_waves, slope, terms_of
from qopt.operators.blocks import Name, names
from qopt.operators.change import Change
from qopt.operators.waves import swapped
from qopt.programs import QUICKLY, program
from qopt.solver.problem import Problem
from qopt.solver.search import Search


class _Form(NamedTuple):
    """Re(leftᴴ · matrix · current)."""

    left: Block
    matrix: MatrixName
    current: Current


class Weights(NamedTuple):
    """The Lagrangian as Σ uᵀ (kernel matrix) v + Σ of_radiation ∘ Sᵀ, between slots."""

    u: Float[Array, "slots kernels 4"]
    v: Float[Array, "slots kernels 4"]
    of_radiation: Float[Array, "slots waves"]


@program(static_argnums=0, compiler_options=QUICKLY)
def weights_at_optimum(is_dual: bool, problem: Problem, found: Search, q: Real, change: Change, tree: Mask) -> Weights:
    """`change` and `tree` describe the loop-tree basis, and `is_dual` says whether S has its halves exchanged."""
    system, inverse_z, nu = problem.system, problem.inverse_z, found.iterate.nu
    free = found.iterate.minimiser[:, None]
    free = free / jnp.linalg.norm(problem.sources.conj().T @ free)
    currents = with_induced(system, inverse_z, free)
    by_waves = _slope_by_waves(problem, found, q, free)

    blocks = currents.present()
    energy = [
        term._replace(factor=jnp.multiply(weight, term.factor))
        for weight, terms in ((nu, W_E), (1 - nu, W_M))
        for term in terms_of(terms, currents)
    ]
    forms = [_Form(jnp.conj(term.factor) * blocks[term.left], term.matrix, term.right) for term in energy]
    if inverse_z is not None:
        slopes = slope(energy, currents, products_of(system.times, currents))
        slopes = Pair(
            j=slopes.j + thin_times(system.s.T, by_waves),
            m=None if slopes.m is None else slopes.m - 1j * thin_times(system.s.T, swapped(by_waves)),
        )
        multipliers = multiplier(system, inverse_z, slopes)
        for sign, matrices, current in condition_of(system):
            forms += [_Form(2 * sign * factor.conjugate() * multipliers, name, current) for factor, name in matrices]

    def radiative_part(s: Radiation) -> Real:
        """The terms that hold S, which are the waves, R and Ki."""
        with_s = system._replace(s=s)
        total = 2 * jnp.vdot(by_waves, radiated_waves(s, currents))
        for left, matrix, current in forms:
            if matrix in ("r", "ki"):
                total += jnp.vdot(left, with_s.times(matrix, blocks[current]))
        return total.real

    by_s = jax.grad(radiative_part)(system.s)
    u, v = _by_kernel(forms, blocks, tree[:, None], change, system.coupled)
    return Weights(u, v, change.spread((swapped(by_s) if is_dual else by_s).T))


def _slope_by_waves(problem: Problem, found: Search, q: Real, free: Block) -> Waves:
    """forbiddenᴴ μ - Q a, with the μ that cancels what is left of the slope along the forbidden waves."""
    cholesky, preconditioner, iterate = found
    waves = problem.sources.conj().T @ free
    by_waves = -q * problem.goal.counted.conj().T @ (problem.goal.counted @ waves)
    of_w_e, of_w_m = jnp.hsplit(times_energy_forms(problem.system, problem.inverse_z, free), 2)
    residual = iterate.nu * of_w_e + (1 - iterate.nu) * of_w_m + problem.sources @ by_waves
    mu = -preconditioner.multipliers @ (preconditioner.normals.conj().T @ forward_solve(cholesky, residual))
    return by_waves + problem.goal.forbidden.conj().T @ mu


def _kernel_forms(form: _Form, tree: Block) -> Iterator[tuple[Name, str, Block]]:
    """A form as forms of the kernel matrices: the matrix, which part of the current it takes, and the left vector.

    Xe = Φ/k + C,   Xm = kA + C,   W = N/2 - K_static - K_dynamic
    """
    left = form.left
    if form.matrix == "xe":  # Loops carry no charge.
        yield "phi_over_k", "tree", tree * left
        yield "c", "all", left
    elif form.matrix == "xm":
        yield "k_a", "all", left
        yield "c", "all", left
    elif form.matrix == "kc":
        yield "kc", "all", left
    elif form.matrix == "w":  # Between loops the static K is a whole number, which no small change of shape alters.
        yield "k_static", "all", -tree * left
        yield "k_static", "tree", -(1 - tree) * left
        yield "k_dynamic", "all", -left


def _by_kernel(
    forms: list[_Form], currents: dict[Current, Block], tree: Block, change: Change, coupled: bool
) -> tuple[Array, Array]:
    """u and v. Forms that share their right vector are added, which leaves at most two for each kernel matrix."""
    lefts: dict[Name, dict[tuple[Current, str], Block]] = {name: {} for name in names(coupled)}
    for form in forms:
        for kernel, part, left in _kernel_forms(form, tree):
            right = form.current, part
            lefts[kernel][right] = lefts[kernel].get(right, 0) + left

    u, v = [], []
    for sums in lefts.values():
        spare = [0 * currents["j"]] * (2 - len(sums))
        u += [*sums.values(), *spare]
        v += [*(currents[current] * (tree if part == "tree" else 1) for current, part in sums), *spare]

    def between_slots(vectors: list[Block]) -> Array:
        parts = jnp.hstack([part for vector in vectors for part in (vector.real, vector.imag)])
        return change.spread(parts).reshape(len(tree), len(lefts), 4)

    return between_slots(u), between_slots(v)
