"""The scenes that a function gives within an antenna's room, each on the refined mesh of a scene nearby."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qopt.bounds.results import Result
from qopt.errors import InputError, MeshError
from qopt.geometry.surface import Surface
from qopt.refinement.following import area_ratios, followed, require_followed
from qopt.refinement.moving import Meshed
from qopt.runtime.arrays import Array, Real
from qopt.scene.placing import placed_nodes
from qopt.scene.scene import Scene
from qopt.studies.shape.design import Parameters, tracing_a_function
from qopt.studies.shape.room import Room, pieces_of
from qopt.studies.shape.space import nearest

_STRAIN = 3.0
"""The factor by which a face may grow or shrink before the scene gets a new mesh."""

_PARTING = 0.02
"""A step that parts what touches by less than this share of its length only slides it along a curved face."""

_MET = 1e-7
"""In enclosing radii: by how much a limit may be missed."""

_CORRECTIONS = 12


def _joined(arrays: Sequence[Array]) -> Array:
    return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, arrays)])


class Placements:
    """A change of 1 in a variable moves something by about the enclosing radius, or else doubles a material's value."""

    def __init__(
        self, function: Callable[..., Scene], parameters: Parameters, room: Room, solve: Callable[[Scene], Result]
    ) -> None:
        self.function, self.parameters, self.room, self.solve = function, parameters, room, solve

        def numbers(values: Array) -> tuple[Array, Array]:
            scene = function(**parameters.traced(values))
            nodes = [placed_nodes(body.shape, body.at, scene.unit) for body in scene.bodies]
            materials = [jnp.log(jnp.array(material[1:3])) for material in scene.materials]
            return _joined([*nodes, *(piece.nodes for piece in pieces_of(scene))]), _joined(materials)

        with tracing_a_function():
            moves, changes = (np.abs(rows).max(axis=0, initial=0) for rows in jax.jacfwd(numbers)(parameters.first))
        if not (np.isfinite([moves, changes]).all() and (moves + changes).any()):
            raise InputError("The scene has no finite, nonzero derivative by the parameters. Compute with jax.numpy.")
        self.first = solve(function(**parameters.named(parameters.first)))
        reach = np.maximum(moves / self.first.radius, changes)
        self.scales = 1 / np.where(reach > 1e-9 * reach.max(), reach, reach.max())

    def values(self, variables: Array) -> Array:
        return self.parameters.first + self.scales * variables

    def start(self) -> "Placement":
        try:
            return Placement(self, np.zeros(len(self.scales)), self.first).within_limits()
        except MeshError as error:
            raise InputError(f"{error} Change the limits, or start nearer to them.") from None


@dataclass(frozen=True, eq=False)
class Placement:
    """One scene."""

    space: Placements
    variables: np.ndarray
    like: Result
    """Whose mesh it is on."""
    noise: float = 0.0

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """Rounded far below what matters, so that a side which has come to a rim reads as that."""
        digits = 9 - np.ceil(np.log10(self.space.scales)).astype(int)
        named = self.space.parameters.named(np.array(list(map(round, self.space.values(self.variables), digits))) + 0.0)
        return {name: named[name] for name in self.space.parameters.names}

    @cached_property
    def scene(self) -> Scene:
        return self.space.function(**self.parameters)

    def _traced(self, variables: Array) -> Scene:
        return self.space.function(**self.space.parameters.traced(self.space.values(variables)))

    @property
    def _meshed(self) -> Meshed:
        return vars(self.like)["_meshed"]

    @property
    def surface(self) -> Surface:
        return self.like.optimum.surface.with_nodes(followed(self._meshed.mesh, self._meshed.scene, self.scene).nodes)

    def slope_of(self, bound: Callable[..., Real]) -> tuple[float, np.ndarray]:
        """log Q and its gradient. Q is corrected as that of `like` was, so that it changes little with the mesh."""
        q, gradient = jax.value_and_grad(lambda z: bound(self._traced(z), like=self.like))(self.variables)
        return float(np.log(q * self.like.q / self.like.q_mesh)), np.asarray(gradient / q)

    @cached_property
    def _gauges(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """In radii: what must be zero, what must not be positive, and the misfit. Then their derivatives."""
        before, mesh, _ = self._meshed

        def gauges(variables: Array) -> tuple[list[Array], list[Array]]:
            scene = self._traced(variables)
            nodes, misfit, _ = followed(mesh, before, scene)
            lists = *self.space.room.gauges(scene, before, mesh, nodes), [misfit]
            found = [_joined(own) / self.space.first.radius for own in lists]
            return found, found

        rows, values = jax.jacfwd(gauges, has_aux=True)(self.variables)
        return list(map(np.asarray, values)), list(map(np.asarray, rows))

    @cached_property
    def _parting(self) -> np.ndarray:
        """Rows whose product with a step is how far it parts what touches."""
        rows = self._gauges[1][2]
        return np.asarray(rows[np.linalg.norm(rows, axis=1) > _PARTING])

    @property
    def held(self) -> list[str]:
        """The parameters that cannot change alone, since that would part what touches."""
        is_held = self.space.parameters.named(1.0 * (np.abs(self._parting) > _PARTING).any(axis=0))
        return [name for name in self.parameters if np.any(is_held[name])]

    def _step(self, target: np.ndarray, correcting: bool) -> np.ndarray:
        """The step nearest to a target that keeps to the limits, or returns to them, to first order."""
        (zero, below, _), (of_zero, of_below, _) = self._gauges
        rows, wanted = np.vstack([of_zero, self._parting]), np.r_[-zero * correcting, np.zeros(len(self._parting))]
        sizes, directions = np.linalg.eigh(rows.T @ rows)
        is_free = sizes < _PARTING**2
        tied, free = directions[:, ~is_free], directions[:, is_free]
        step = tied @ (tied.T @ rows.T @ wanted / sizes[~is_free])
        slopes, room = of_below @ free, (-below if correcting else np.maximum(-below, 0)) - of_below @ step
        if not (binding := np.linalg.norm(slopes, axis=1) > _MET).any():
            return np.asarray(step + free @ free.T @ target)
        return np.asarray(step + free @ nearest(slopes[binding], room[binding], free.T @ target))

    def allowed(self, step: np.ndarray, guarded: bool = True) -> np.ndarray:
        return self._step(step, correcting=False)

    def movement(self, step: np.ndarray) -> float:
        return float(np.abs(step).max())

    def _at(self, variables: np.ndarray, noise: float) -> "Placement":
        """On the same mesh if that can follow in good shape, and else on a new one."""
        there, (before, mesh, _) = Placement(self.space, variables, self.like, noise), self._meshed
        found = followed(mesh, before, there.scene)
        ratios = area_ratios(mesh, found.nodes)
        with suppress(MeshError):
            require_followed(mesh, found)
            if ratios.min() > 1 / _STRAIN and ratios.max() < _STRAIN:
                return there
        like = self.space.solve(there.scene)
        return Placement(self.space, variables, like, max(own.error_estimate or 0 for own in (like, self.like)))

    def within_limits(self) -> "Placement":
        """The nearest placement that meets the limits, by Newton's method."""
        point = self
        for _ in range(_CORRECTIONS):
            zero, below, _ = point._gauges[0]
            if np.r_[np.abs(zero), below].max(initial=0) < _MET:
                return point
            step = 0 * point.variables
            with suppress(MeshError):  # The limits are at odds with each other.
                step = point._step(step, correcting=True)
            if not step.any():
                break
            point = point._at(point.variables + step, point.noise)
        raise MeshError("The antenna cannot meet its limits while what touches stays in touch.")

    def moved(self, step: np.ndarray) -> "Placement":
        return self._at(self.variables + step, 0.0).within_limits()
