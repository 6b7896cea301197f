"""The real kernels of the Green's function, and what the quadrature rules share in integrating them.

The rules work on arrays of fixed shapes, so each is compiled once for meshes of any size.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Bool, Float

from qopt.geometry import element
from qopt.operators.blocks import PairNodes
from qopt.runtime.arrays import Array, Real

LARGEST_KA = 5.0
"""The series below are good to 1e-12 for kR up to twice this."""

ONE_THREAD = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_prefer_vector_width": 512}
"""Options for XLA on the CPU: the widest vectors, and no second thread, which costs more than a whole short loop."""


Polynomials: TypeAlias = Float[Array, "pairs 2 9 monomials"]
"""Both faces of each pair, as polynomials in u and v. The nine rows are the components of three vectors:"""

POSITION, ALONG_U, ALONG_V = slice(0, 3), slice(3, 6), slice(6, 9)


class Kernels(NamedTuple):
    """The four functions of the distance R that Table II integrates."""

    cosine: Array
    """cos kR / R"""
    sine: Array
    """sin kR"""
    static: Array
    """-1/R³"""
    dynamic: Array
    """(1 - cos kR - kR sin kR)/R³"""


class Scheme(NamedTuple):
    """What a quadrature rule is compiled for."""

    degree: int
    """Of the faces."""
    order: int
    """Of the basis."""
    quadrature: int
    """Gauss points along each axis of a cell."""
    coupled: bool
    """Whether K and Kc are wanted."""

    @property
    def far_rule(self) -> tuple[np.ndarray, np.ndarray]:
        return element.triangle_rule(2 * (self.order + self.quadrature - 3))

    @property
    def tile(self) -> int:
        """Faces along each side of a tile."""
        return 64 if len(self.far_rule[1]) <= 6 else 32


def computed_once(k: Real, array: Float[Array, "*shape"], like: Array | None = None) -> Float[Array, "*shape"]:
    """The array itself, computed once.

    XLA inlines cheap arithmetic into every broadcast that reads it, which repeats the work up to tenfold, and
    on the CPU it ignores optimisation barriers. It never inlines a division, so divide by an opaque 1.
    A tangent must stay linear, so it takes that 1 from another array `like` it.
    """
    return array / (jnp.sign(k) + 0 * jax.lax.stop_gradient(array if like is None else like))


def add_up(terms: Iterable[Array]) -> Array:
    """A sum of arrays written out term by term. XLA vectorises that, but not a sum over a short axis."""
    return cast(Array, sum(terms))


def in_steps(function: Callable[..., Any], step: int, used: Bool[Array, " rows"], *arrays: Any) -> Any:
    """A function of rows, on few enough at a time to stay in the processor's cache. Steps of padding give zeros."""
    jitted = jax.jit(function)

    def one(rows: tuple[Any, ...]) -> Any:
        used, *arguments = rows
        zeros = partial(jax.tree.map, lambda a: jnp.zeros(a.shape, a.dtype), jitted.eval_shape(*arguments))
        return jax.lax.cond(used[0], partial(jitted, *arguments), zeros)

    steps = jax.tree.map(lambda array: array.reshape(-1, step, *array.shape[1:]), (used, *arrays))
    results = jax.lax.map(jax.checkpoint(one, prevent_cse=False), steps)
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), results)


@cache
def _jet(degree: int) -> np.ndarray:
    """(3, monomials, nodes): from nodal values to the polynomials of position and of its two tangents."""
    points, inverse = element.lattice(degree), element.to_monomials(degree)
    return inverse @ np.stack([np.eye(len(points)), *element.shape_gradients(degree, points).swapaxes(0, 1)])


def polynomials_of(control: PairNodes, degree: int) -> Polynomials:
    """Position and tangents, about a node of the pair so that short distances keep their digits."""
    return jnp.einsum("kmn,zfnc->zfkcm", _jet(degree), control - control[:, :1, :1]).reshape(len(control), 2, 9, -1)


def monomials(degree: int, uv: Float[Array, "*cells 2 points"]) -> Float[Array, "*cells monomials points"]:
    """The monomials u^i v^j up to a degree, at reference coordinates."""
    powers = np.array(element.exponents(degree)).T[..., None]
    factors = (jnp.where(powers[a] > i, uv[..., a, None, :], 1.0) for a in range(2) for i in range(degree))
    return jnp.asarray(math.prod(factors))


def horner(coefficients: Iterable[float], z: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The sum of c_n z^n."""
    total: Any = 0.0
    for coefficient in reversed(list(coefficients)):
        total = total * z + coefficient
    return total


def _series(z: Float[Array, "*shape"], first: int) -> Float[Array, "*shape"]:
    """The sum of (-z)^n / (2n + first)!, which costs a tenth of a sine."""
    return horner(((-1) ** n / math.factorial(2 * n + first) for n in range(11)), z)


@jax.custom_jvp
def green(r2: Float[Array, "*points"], k: Real, weight: Float[Array, "*#points"] | Real) -> Kernels:
    """The kernels at the squared distances r2, each times `weight`. They are free of cancellation at small kR."""
    # With sinc x = sin x / x, the series at kR/4 give the functions of kR by doubling the angle twice.
    z = r2 * (k * k / 16)
    quarter_sinc = _series(z, 1)
    half_sinc = computed_once(k, quarter_sinc * _series(z, 0))
    sinc = computed_once(k, half_sinc * (1 - 2 * z * quarter_sinc**2))
    versine = half_sinc**2 / 2  # (1 - cos kR) / (kR)²

    scaled = weight * jnp.sqrt(r2) / r2  # weight / R, in a form that XLA vectorises and computes once
    return Kernels(
        cosine=scaled * (1 - 16 * z * versine),
        sine=scaled * k * r2 * sinc,
        static=-scaled / r2,
        dynamic=scaled * k * k * (versine - sinc),
    )


@partial(green.defjvp, symbolic_zeros=True)
def _green_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Kernels, Kernels]:
    """The kernels' derivatives are sums of one another. The weights belong to the rule and have none."""
    (r2, k, _), (by_r2, by_k, _) = primals, tangents
    g = green(*primals)
    terms = []
    if not isinstance(by_r2, SymbolicZero):
        slopes = Kernels(
            cosine=(g.static + g.dynamic) / 2,
            sine=k * g.cosine / 2,
            static=-1.5 * g.static / r2,
            dynamic=-(k * k * g.cosine + 3 * g.dynamic) / (2 * r2),
        )
        terms.append([slope * by_r2 for slope in slopes])
    if not isinstance(by_k, SymbolicZero):
        slopes = Kernels(cosine=-g.sine, sine=r2 * g.cosine, static=0 * g.static, dynamic=-k * g.cosine)
        terms.append([slope * by_k for slope in slopes])
    return g, Kernels(*map(add_up, zip(*terms, strict=True)))


def green_and_slopes(r2: Float[Array, "*points"], k: Real, weight: Float[Array, "*points"]) -> tuple[Kernels, Kernels]:
    """The kernels, and their derivatives by R²."""
    return jax.jvp(lambda r2: green(r2, k, weight), (r2,), (jnp.ones_like(r2),))
