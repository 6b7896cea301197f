"""Derivatives by the nodes, by k and by the materials, without differentiating a solver or forming a matrix.

A solved quantity is written as a Lagrangian that is stationary in its currents. With those held fixed, it depends on
each large matrix only through that matrix times the currents. JAX gives its slopes by these thin products, and a
slope times the currents is a bilinear form, whose gradient by the nodes the quadrature rules sum face by face.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt.model.building import Materials, Rule, Setting, centring, frame_of
from qopt.model.induced import of_conditions
from qopt.model.layout import Layout
from qopt.model.statics import Statics, charges_of, statics_of
from qopt.model.substrate import Dielectrics, depolarised, polarised, substrate_forms
from qopt.model.substrate_waves import Elements, elements_of, moments_of, of_sheets, of_volume
from qopt.model.system import DENSE, OF_SUBSTRATE, InMedium, Medium, System
from qopt.model.table_one import Current, MatrixName, Pair, Products, of_energies, products_of
from qopt.model.unknowns import Unknowns
from qopt.operators import waves
from qopt.operators.assembly import form_gradient
from qopt.operators.blocks import Name, names
from qopt.operators.change import Change
from qopt.runtime.arrays import Array, Real, Rows
from qopt.runtime.programs import QUICKLY, program
from qopt.runtime.sparse import sparse_times
from qopt.runtime.tracing import namespace

_OF_WAVES: tuple[MatrixName, ...] = "r", "ki"

Lagrangian = Callable[[list[InMedium], Any, Any], Any]
"""A function of the currents in the media, of arrays that are held fixed, and of further ones that vary."""


def frozen(system: System, currents: Pair, tests: Unknowns | None) -> list[InMedium]:
    """All that a derivative needs of the large matrices: their products in Table I and in the conditions."""
    wanted = of_energies(currents) + ([] if tests is None else of_conditions(tests))
    wanted += [] if system.air.in_substrate is None else [OF_SUBSTRATE]
    unscaled = system._replace(media=tuple(medium._replace(impedance=1.0) for medium in system.media))
    found = unscaled.applied_to(currents, [(name, kind) for name, kind in wanted if name not in _OF_WAVES])
    nothing: dict[str, Any] = dict.fromkeys(DENSE)
    return [each._replace(medium=medium._replace(**nothing)) for medium, each in zip(system.media, found, strict=True)]


def _thawed(each: InMedium, medium: Medium, products: Products) -> InMedium:
    """The currents and all their products, as a function of the medium's numbers and of the frozen products."""
    currents = medium.scaled(each.currents)
    scaled = {(name, kind): medium.scaled(Pair(**{kind: x})).present()[kind] for (name, kind), x in products.items()}
    of_waves = [(name, kind) for name in _OF_WAVES for kind in currents.present()]
    return InMedium(medium, currents, scaled | products_of(medium.times, currents, of_waves))


def _kernel_forms(matrix: MatrixName, left: Rows, tree: Rows) -> Iterator[tuple[Name, bool, Rows]]:
    """A form as forms of the kernel matrices: the matrix, whether it takes only the current's tree, and the left side.

    Xe = Φ/k + C,   Xm = kA + C,   W = N/2 - K_static - K_dynamic
    """
    if matrix == "xe":  # Loops carry no charge.
        yield "phi_over_k", True, tree * left
        yield "c", False, left
    elif matrix == "xm":
        yield "k_a", False, left
        yield "c", False, left
    elif matrix == "kc":
        yield "kc", False, left
    elif matrix in ("w", "w_t"):
        # Between loops the static K is a whole number, which no small change of shape alters.
        yield "k_static", False, -tree * left
        yield "k_static", True, -(1 - tree) * left
        yield "k_dynamic", False, -left


def _by_kernel(slopes: Products, currents: Pair, tree: Rows, change: Change) -> tuple[Array, Array]:
    """u and v (dofs, kernels, terms) such that the forms are Σ uᵀ (kernel matrix) v. Like right sides are merged."""
    blocks = currents.present()
    lefts: dict[Name, dict[tuple[Current, bool], Rows]] = {name: {} for name in names(len(blocks) > 1)}
    for (matrix, kind), slope in slopes.items():
        for kernel, only_tree, left in _kernel_forms(matrix, slope.conj(), tree):
            lefts[kernel][kind, only_tree] = lefts[kernel].get((kind, only_tree), 0) + left

    u, v, most = [], [], max(map(len, lefts.values()))
    for sums in lefts.values():
        spare = [0 * next(iter(blocks.values()))] * (most - len(sums))
        u += [*sums.values(), *spare]
        v += [*(blocks[kind] * (tree if only_tree else 1) for kind, only_tree in sums), *spare]

    def between_dofs(vectors: list[Rows]) -> Array:
        parts = jnp.hstack([part for vector in vectors for part in (vector.real, vector.imag)])
        return change.spread(parts).reshape(len(tree), len(lefts), -1)

    return between_dofs(u), between_dofs(v)


class _Slopes(NamedTuple):
    """Of one medium."""

    u: Array
    v: Array
    by_radiation: Array
    """By Sᵀ, between dofs."""
    by_impedance: Array
    by_loss_tangent: Array
    by_products: Products
    by_s: Array


@program(static_argnums=0, compiler_options=QUICKLY)
def _slopes(
    lagrangian: Lagrangian,
    media: list[InMedium],
    held: Any,
    varied: Any,
    weights: Any,
    bases: list[tuple[Change, Array]],
) -> tuple[list[_Slopes], Any]:
    def value(numbers: list[Any], varied: Any) -> Any:
        thawed = [
            _thawed(each, each.medium._replace(s=s, impedance=impedance, loss_tangent=loss_tangent), products)
            for each, (s, impedance, loss_tangent, products) in zip(media, numbers, strict=True)
        ]
        return lagrangian(thawed, held, varied)

    numbers = [(each.medium.s, each.medium.impedance, each.medium.loss_tangent, each.products) for each in media]
    by_numbers, by_varied = jax.vjp(value, numbers, varied)[1](weights)
    slopes = [
        _Slopes(
            *_by_kernel(by_products, each.currents, tree[:, None], change),
            change.spread(by_s.T),
            by_impedance,
            jnp.zeros(()) if by_tangent is None else by_tangent,
            by_products,
            by_s,
        )
        for each, (by_s, by_impedance, by_tangent, by_products), (change, tree) in zip(
            media, by_numbers, bases, strict=True
        )
    ]
    return slopes, by_varied


@program(static_argnums=0, compiler_options=QUICKLY)
def _substrate_slopes(l_max: int, statics: Statics, elements: Elements, numbers: Any, lefts: Any, right: Any) -> Any:
    def value(k: Real, dielectrics: Dielectrics) -> Real:
        of_xe, of_loss, of_xm, (of_s, its_charges), its_moments = lefts
        stored, lost, magnetic = (
            substrate_forms(statics, dielectrics, left, right) for left in (of_xe, of_loss, of_xm)
        )
        back = depolarised(statics, dielectrics, statics.a_mb.T @ of_s)
        radiated = (
            of_sheets(elements, l_max, k).T * (polarised(statics, dielectrics, its_charges).w - k**2 * back)
        ).sum()
        radiated += (of_volume(elements, l_max, k, dielectrics[:, 0] - 1) * its_moments).sum()
        return (stored[0].real + lost[0].imag) / k + k * magnetic[1] + radiated

    return jax.grad(value, (0, 1))(*numbers)


def _through_substrates(layout: Layout, rule: Rule, setting: Setting, currents: Pair, slopes: _Slopes) -> Any:
    """The gradient by k and by the materials of what the substrates add. Their shape is fixed."""

    def with_charges(block: Rows) -> tuple[Rows, Array]:
        real = namespace(block).hstack([block.real, block.imag]) if np.iscomplexobj(block) else block
        return real, sparse_times(charges_of(layout), real)

    blocks = [slopes.by_products[product].conj() for product in (("xe", "j"), OF_SUBSTRATE, ("xm", "j"))]
    lefts = [*map(with_charges, [*blocks, slopes.by_s.T]), sparse_times(moments_of(layout).T, slopes.by_s.T)]
    right = with_charges(currents.electric)
    fixed = statics_of(layout, rule.quadrature), elements_of(layout, setting.nodes)
    return _substrate_slopes(rule.l_max, *fixed, (setting.k, setting.materials.substrates), lefts, right)


def pulled_back(
    lagrangian: Lagrangian, layout: Layout, rule: Rule, setting: Setting, media: list[InMedium], *arguments: Any
) -> tuple[Setting, Any]:
    """The gradient of a Lagrangian by the setting, and by its further arrays.

    The `arguments` are the arrays that it holds fixed, those that it varies, and the weights of its outputs.
    """
    bases = [(boundary.change, boundary.tree) for boundary in layout.boundaries]
    slopes, by_varied = _slopes(lagrangian, media, *arguments, bases)  # type: ignore[call-arg]
    xp, by_nodes, by_log_k = namespace(setting, slopes), 0 * setting.nodes, []
    for boundary, own in zip(layout.boundaries, slopes, strict=True):
        mesh, (scheme, l_max, nodes, k) = boundary.mesh, frame_of(boundary, rule, setting)
        gradient = form_gradient(mesh, scheme, nodes, k, own.u, own.v)
        gradient = gradient + waves.radiation_gradient(mesh, scheme.order, l_max, nodes, k, own.by_radiation)
        by_log_k.append((gradient * nodes).sum())  # A medium's matrices depend on its k times the nodes alone.
        by_nodes = by_nodes + gradient - centring(boundary)[:, None] * gradient.sum(axis=0)
    refraction, _, loss_tangent, substrates = setting.materials
    by_k, by_substrates = sum(by_log_k) / setting.k, None
    if substrates is not None:
        of_k, by_substrates = _through_substrates(layout, rule, setting, media[0].currents, slopes[0])
        by_k = by_k + of_k
    by_materials = Materials(
        refraction=xp.stack(by_log_k) / refraction,
        impedance=xp.array([own.by_impedance for own in slopes]),
        loss_tangent=None if loss_tangent is None else xp.array([own.by_loss_tangent for own in slopes]),
        substrates=by_substrates,
    )
    return Setting(by_nodes, by_k, by_materials, np.float64(0)), by_varied
