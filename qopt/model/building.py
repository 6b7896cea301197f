"""From a layout, nodes, k and materials to the matrices of a `System`, as pure JAX functions.

They are changed to the loop-tree basis, where they stay accurate at any small ka.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from qopt.errors import InputError, MeshError
from qopt.geometry.enclosing import enclosing_sphere
from qopt.geometry.labels import AIR
from qopt.messages import progress
from qopt.model.layout import Boundary, Layout
from qopt.model.substrate import Dielectrics, substrate_of, substrate_radiation
from qopt.model.system import DENSE, Medium, System
from qopt.operators import packed, waves
from qopt.operators.assembly import packed_sums
from qopt.operators.change import Sparse, changed
from qopt.operators.kernels import LARGEST_KA, Scheme
from qopt.runtime.arrays import Array, Mask, Matrix, Nodes, Radiation, Real
from qopt.runtime.programs import QUICKLY, program
from qopt.runtime.threads import in_threads
from qopt.runtime.tracing import checked, is_traced, pad

_MOST_SIDE_BY_SIDE = 4096

_STEP = 1e-4
"""Of the central difference of S, relative to k. It leaves an error of 1e-8."""


class RegionTooCoarse(MeshError):
    """It has no free current."""


class Materials(NamedTuple):
    """Those of the media, relative to air."""

    refraction: Float[Array, " media"] = np.ones(1)
    """√(εr μr), by which the wavenumber grows."""
    impedance: Float[Array, " media"] = np.ones(1)
    """√(μr/εr)"""
    loss_tangent: Float[Array, " media"] | None = None
    substrates: Dielectrics | None = None
    """Those that act by their bound charge."""


class Setting(NamedTuple):
    """The numbers that a model depends on, any of which JAX may trace."""

    nodes: Nodes
    """About the centre of the enclosing sphere."""
    k: Real
    materials: Materials = Materials()
    handedness: Real = 1.0
    """-1 if the nodes mirror the mesh, which turns its normals inside out."""


class Rule(NamedTuple):
    """How finely it is integrated."""

    quadrature: int
    l_max: int
    """The highest degree of the waves in the air."""


class Frame(NamedTuple):
    """One medium as free space: what its matrices are assembled from."""

    scheme: Scheme
    l_max: int
    nodes: Nodes
    k: Real


def centring(boundary: Boundary) -> np.ndarray:
    """(nodes,) the weights of the point that a body's own waves are centred on. The air has none."""
    weights = np.zeros(len(boundary.mesh.nodes))
    if boundary.medium != AIR:
        weights[boundary.mesh.corners] = 1 / len(np.unique(boundary.mesh.corners))
    return weights


def frame_of(boundary: Boundary, rule: Rule, setting: Setting) -> Frame:
    """The currents in a body radiate nothing, so its waves only serve to rule out spurious resonances.

    Those of degree l begin above ka = l, so the degrees of a small antenna are enough for any body that is allowed.
    """
    scheme = Scheme(boundary.mesh.degree, boundary.order, rule.quadrature, boundary.coupled)
    if boundary.medium == AIR:
        return Frame(scheme, rule.l_max, setting.nodes, setting.k)
    nodes = setting.nodes - centring(boundary) @ setting.nodes
    return Frame(scheme, waves.l_max_for(0.0), nodes, setting.k * setting.materials.refraction[boundary.medium])


def _within_range(boundary: Boundary, frame: Frame) -> Real:
    """The wavenumber, once the kernels are known to hold across the body."""

    def check(nodes: np.ndarray, k: np.ndarray) -> None:
        if (size := float(k * enclosing_sphere(nodes, boundary.mesh.faces)[1])) > LARGEST_KA:
            raise InputError(
                f"A body is too large inside: ka √(εr μr) = {size:.3g}, and qopt stops at {LARGEST_KA:g}. "
                "Choose a lower frequency, a lighter material or a smaller body."
            )

    return frame.k if boundary.medium == AIR else checked(frame.k, check, frame.nodes, frame.k)


@program(donate_argnums=0, compiler_options=QUICKLY)
def _with_charge(matrix: Matrix, charge: Matrix, tree: Mask) -> Matrix:
    """Add the charge term, which is exactly zero on loops."""
    return matrix + charge * tree[:, None] * tree


@program(donate_argnums=0)
def _linked(k_static: Matrix, k_dynamic: Matrix, half_n: Sparse, loop: Mask) -> Matrix:
    """W = N/2 - Re K. Between two loops its static part is their linking number, so rounding makes it exact.

    Eq. 17 would otherwise magnify the quadrature error of those entries by 1/(ka)².
    """
    minus_static = jnp.asarray(k_static).at[half_n.rows, half_n.columns].subtract(half_n.values, **packed.UNCHECKED)
    return -jnp.where(loop[:, None] * loop > 0, jnp.round(minus_static), minus_static) - k_dynamic


def in_loop_tree(boundary: Boundary, radiated: Float[Array, "_dofs _rows"]) -> Radiation:
    """S from the result of `waves.radiation`. It is small, so known values are spared a program for each size."""
    transverse = radiated[:, : 2 * (radiated.shape[1] // 3)]
    if is_traced(radiated):
        return boundary.change.rows(transverse).T
    changed_rows = boundary.dofs.T @ np.asarray(transverse)[: boundary.dofs.shape[0]]
    return np.ascontiguousarray(pad(changed_rows, boundary.size).T)


def _radiation(layout: Layout, boundary: Boundary, rule: Rule, setting: Setting) -> Radiation:
    _, l_max, nodes, k = frame_of(boundary, rule, setting)
    s = in_loop_tree(boundary, waves.radiation(boundary.mesh, boundary.order, l_max, nodes, k))
    if (substrates := setting.materials.substrates) is None:
        return s
    return sum(substrate_radiation(layout, rule.quadrature, substrates, (l_max, nodes, k)), s)


def medium_from(boundary: Boundary, groups: list[Array], s: Radiation, handedness: Real) -> Medium:
    """From the arrays of `assembly.packed_sums`, which are given up as they are used: memory peaks here."""
    used, change = boundary.loop + boundary.tree, boundary.change

    def matrix(padding: float = 0.0, **weights: float) -> Matrix:
        """Named matrices in the loop-tree basis, with a diagonal that keeps the padding regular."""
        return jax.block_until_ready(changed(change, *packed.combination(groups, **weights), padding * (1 - used)))

    def matrices(*recipes: dict[str, Any]) -> Iterator[Matrix]:
        """One after another, or side by side where a matrix more is no burden on memory."""
        side_by_side = len(used) <= _MOST_SIDE_BY_SIDE and not is_traced(groups)
        return (in_threads if side_by_side else map)(lambda recipe: matrix(**recipe), recipes)

    w = kc = None
    if len(groups) == 2:
        half_n = boundary.twist._replace(values=handedness / 2 * boundary.twist.values)
        made = matrices({"k_static": 1}, {"k_dynamic": 1}, {"kc": 1})
        w = jax.block_until_ready(_linked(next(made), next(made), half_n, boundary.loop))
        (kc,) = made
        groups.pop()

    # Xe = C + Re Φ / k   and   Xm = k Re A + C
    made = matrices({"c": 1, "padding": 1}, {"phi_over_k": 1}, {"k_a": 1, "c": 1, "padding": 2})
    xe = jax.block_until_ready(_with_charge(next(made), next(made), boundary.tree))
    (xm,) = made
    groups.pop()
    return Medium(xe, xm, s, w, kc)


def prepare_medium_from(boundary: Boundary) -> None:
    """Load or compile the programs of `medium_from` for this boundary."""
    size = boundary.size
    group, matrix = (jax.ShapeDtypeStruct(shape, float) for shape in (packed.shapes(size, False)[0], (size, size)))
    changed.prepare(boundary.change, group, np.zeros(3), boundary.loop)
    _with_charge.prepare(matrix, matrix, boundary.tree)
    if boundary.coupled:
        _linked.prepare(matrix, matrix, boundary.twist, boundary.loop)


def system_of(layout: Layout, media: Sequence[Medium]) -> System:
    free, induced = (layout.unknowns(masks) for masks in layout.masks)
    if free is None:
        raise RegionTooCoarse(
            "The antenna region is too small for a current to flow inside it on this mesh. Refine or widen it."
        )
    media = [
        medium._replace(functions=own.subset, with_m=own.with_m)
        for medium, own in zip(media, layout.boundaries, strict=True)
    ]
    in_air = len(media) == 1 and media[0].w is not None
    return System(tuple(media), free, induced, layout.functions.long_loops if in_air else None)


class Model(NamedTuple):
    """The matrices of a mesh, and what they were made from."""

    layout: Layout
    rule: Rule
    setting: Setting
    system: System

    def first_order(self) -> "Model":
        """Its matrices are the leading blocks of those of the second order."""
        layout = self.layout.first_order
        media = list(map(_leading, self.system.media, layout.boundaries))
        return self._replace(layout=layout, system=system_of(layout, media))

    def radiation_slopes(self) -> list[Radiation]:
        """k ∂S/∂k of each medium."""
        settings = [self.setting._replace(k=self.setting.k * (1 + step)) for step in (_STEP, -_STEP)]
        pairs = ([_radiation(self.layout, own, self.rule, at) for at in settings] for own in self.layout.boundaries)
        return [(above - below) / (2 * _STEP) for above, below in pairs]


def _leading(medium: Medium, boundary: Boundary) -> Medium:
    def block(matrix: Matrix | None) -> Any:
        if matrix is None or len(matrix) == boundary.size:
            return matrix
        return jax.device_put(np.asarray(matrix)[: boundary.size, : boundary.size])

    s = np.asarray(medium.s)[:, : boundary.size] * (boundary.loop + boundary.tree)
    return medium._replace(s=s, **{name: block(getattr(medium, name)) for name in DENSE})


@program(donate_argnums=(0, 1), compiler_options=QUICKLY)
def _polarised(xe: Matrix, xm: Matrix, electric: Matrix, lost: Matrix, magnetic: Matrix, k: Real) -> list[Matrix]:
    return [xe + electric / k, xm + k * magnetic, lost / k]


def build_model(layout: Layout, rule: Rule, setting: Setting) -> Model:
    frames = [frame_of(boundary, rule, setting) for boundary in layout.boundaries]
    frames = [frame._replace(k=_within_range(own, frame)) for own, frame in zip(layout.boundaries, frames, strict=True)]
    media, (_, impedance, loss_tangent, substrates) = [], setting.materials
    for boundary, frame in zip(layout.boundaries, frames, strict=True):
        groups = packed_sums(boundary.mesh, frame.scheme, frame.nodes, frame.k, boundary.size)
        progress.report("Changing the basis")
        medium = medium_from(boundary, groups, _radiation(layout, boundary, rule, setting), setting.handedness)
        is_lossy = loss_tangent is not None and layout.mesh.labels.fills[boundary.medium] >= 0
        tangent = loss_tangent[boundary.medium] if loss_tangent is not None and is_lossy else None
        media.append(medium._replace(impedance=impedance[boundary.medium], loss_tangent=tangent))
    if substrates is not None:
        added = substrate_of(layout, rule.quadrature, substrates)[:3]
        xe, xm, lost = _polarised(media[0].xe, media[0].xm, *added, setting.k)
        media[0] = media[0]._replace(xe=xe, xm=xm, in_substrate=lost)
    return Model(layout, rule, setting, system_of(layout, media))
