"""The variables of a shape study, and the shapes that they give.

Every variable is scaled so that a change of 1 moves the surface by about its enclosing radius.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy.linalg import eigh

from qopt.errors import InputError, MeshError
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, mesh_of

_MOST_MODES = 150


class Design(NamedTuple):
    size: int
    surface: Callable[[np.ndarray], Surface]
    """Zeros give the start."""
    jacobian: Callable[[np.ndarray], np.ndarray]
    """(nodes, 3, count)."""
    parameters: Callable[[np.ndarray], dict[str, Any] | None]
    free: bool = False
    """Whether the nodes are free enough to give way where faces would fold."""


class Parameters:
    """The keyword arguments of a user's function, as one vector."""

    def __init__(self, given: Any) -> None:
        try:
            first, unravel = ravel_pytree({name: np.array(value, float) for name, value in given.items()})
        except (AttributeError, TypeError, ValueError):
            first = jax.numpy.empty(0)
        if not (isinstance(given, Mapping) and first.size and np.isfinite(first).all()):
            raise InputError(
                "A shape function needs `parameters`: the keyword arguments to vary, with finite starting values, "
                f'such as {{"length": 1.0}}; got {given!r}.'
            )
        self.traced: Callable[[Any], dict[str, Any]] = unravel
        self.names, self.first = list(given), np.asarray(first)

    def named(self, values: Any) -> dict[str, Any]:
        """As plain numbers and arrays."""
        return {name: np.array(x) if x.ndim else float(x) for name, x in self.traced(values).items()}


@contextmanager
def tracing_a_function() -> Iterator[None]:
    """Explains the errors of a user's function that has other arguments, or that JAX cannot trace."""
    try:
        yield
    except TypeError as error:
        raise InputError(
            f"The shape function failed: {str(error).partition(chr(10))[0]}. It must take the parameters by name, "
            "and compute with jax.numpy, so that JAX can trace it."
        ) from error


def by_parameters(function: Callable[..., Surface], given: Any) -> Design:
    parameters = Parameters(given)
    first, named = parameters.first, parameters.named

    def derivative(values: Any) -> np.ndarray:
        return np.asarray(jax.jacfwd(lambda x: function(**parameters.traced(x)).nodes)(values))

    with tracing_a_function():
        start = function(**named(first))
        faces = mesh_of(start).faces
        reach = np.linalg.norm(derivative(first)[np.unique(faces)], axis=1).max(axis=0) / start.radius
    if not (np.isfinite(reach).all() and reach.any()):
        raise InputError(
            "The nodes have no finite, nonzero derivative by the parameters. Compute them with jax.numpy, "
            "and pass them to surface.with_nodes."
        )
    scales = 1 / np.where(reach > 1e-9 * reach.max(), reach, reach.max())

    def surface(variables: np.ndarray) -> Surface:
        made = function(**named(first + scales * variables))
        if not np.array_equal(made.faces, faces):
            raise MeshError("The shape function changed the faces. It may move the nodes only.")
        return made

    return Design(
        len(scales), surface, lambda z: derivative(first + scales * z) * scales, lambda z: named(first + scales * z)
    )


def _smooth_fields(mesh: Mesh, length: float) -> np.ndarray:
    """(nodes, n) the lowest modes of the surface's Laplacian, each weighted by 1/(1 + length² λ)."""
    uv, weights = element.triangle_rule(max(4, 2 * mesh.degree))
    used, faces = np.unique(mesh.faces, return_inverse=True)
    faces, tangents = faces.reshape(mesh.faces.shape), mesh.tangents(uv)
    metric = tangents @ tangents.swapaxes(-1, -2)
    areas = np.sqrt(np.linalg.det(metric)) * weights / mesh.areas.sum()
    values, slopes = element.shape_functions(mesh.degree, uv), element.shape_gradients(mesh.degree, uv)
    mass, stiffness = np.zeros((2, len(used), len(used)))
    where = faces[:, :, None], faces[:, None]
    np.add.at(mass, where, np.einsum("fp,pi,pj->fij", areas, values, values))
    np.add.at(stiffness, where, np.einsum("fp,pai,fpaj->fij", areas, slopes, np.linalg.inv(metric) @ slopes))
    # More modes than corners would crease the surface between its faces.
    count = min(_MOST_MODES, len(np.unique(mesh.corners)))
    rates, modes = eigh(stiffness, mass, subset_by_index=(0, min(count, len(used) - 1)))
    # Modes of one eigenvalue come all or none, so that a symmetric shape stays so.
    kept = rates < rates[-1] * (1 - 1e-6)
    fields = np.zeros((len(mesh.nodes), kept.sum()))
    fields[used] = modes[:, kept] / (1 + length**2 * rates[kept])
    return fields


def _linear_fields(mesh: Mesh) -> np.ndarray:
    """(nodes, n) the coordinates along the principal axes, with a mean square of 1; two on a flat sheet."""
    used = mesh.nodes[np.unique(mesh.faces)]
    squares, axes = np.linalg.eigh(np.cov(used.T))
    kept = squares > 1e-10 * squares[-1]
    return np.asarray((mesh.nodes - used.mean(axis=0)) @ axes[:, kept] / np.sqrt(squares[kept]))


def free_form(start: Surface, smoothing: float) -> Design:
    """Smooth displacements of the nodes, and linear maps, which stretch a shape without bending it."""
    mesh, radius = mesh_of(start), float(start.radius)
    fields = radius * np.hstack([_linear_fields(mesh), _smooth_fields(mesh, smoothing * radius)])
    jacobian = np.einsum("nm,cd->ncmd", fields, np.eye(3)).reshape(len(fields), 3, -1)
    return Design(
        jacobian.shape[-1],
        lambda z: start.with_nodes(mesh.nodes + jacobian @ z),
        lambda z: jacobian,
        lambda z: None,
        free=True,
    )
