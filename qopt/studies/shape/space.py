"""The shapes that a design can take within a limit, and steps that stay among them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from scipy.optimize import nnls

from qopt.errors import MeshError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Origin, Surface, mesh_of, origin_of, reference_of, wrap
from qopt.runtime.arrays import Real
from qopt.studies.shape.design import Design
from qopt.studies.shape.limits import Limit
from qopt.studies.shape.quality import guards, require_in_shape

_CORRECTIONS = 3


def _placed(surface: Surface, scale: float, shift: np.ndarray) -> Surface:
    """scale · x + shift. A built-in shape keeps its exact form, for refinement."""
    origin = origin_of(surface)

    def exact(level: int) -> Mesh:
        assert origin.exact is not None
        mesh = origin.exact(level)
        return Mesh(scale * mesh.nodes + shift, mesh.faces)

    name = origin.name if origin.exact is None or abs(scale - 1) < 1e-9 else f"{origin.name} × {scale:.6g}"
    return wrap(
        reference_of(surface),
        Origin(name, exact=origin.exact and exact),
        nodes=scale * np.asarray(surface.nodes) + shift,
        sphere=(scale * surface.center + shift, scale * surface.radius),
    )


def nearest(rows: np.ndarray, room: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The point nearest to a target with rows @ point ≤ room: Lawson and Hanson's least distance problem."""
    excess, point = rows @ target - room, target
    size = max(excess.max(), 1e-300)
    held = np.zeros(len(rows), bool)
    while (broken := np.where(held, 0, rows @ point - room)).max() > 1e-9:
        worst = np.argsort(-broken)[: len(target)]
        held[worst[broken[worst] > 1e-9]] = True
        system, last = np.vstack([-rows[held].T, excess[held] / size]), np.eye(len(target) + 1)[-1]
        residual = system @ nnls(system, last, maxiter=30 * held.sum() + 100)[0] - last
        if residual[-1] > -1e-12:
            raise MeshError("The faces cannot be kept in shape within the limit.")
        point = target - size * residual[:-1] / residual[-1]
    return point


@dataclass(frozen=True, eq=False)
class Candidate:
    """One shape. Its variables are the design's, then the logarithm of its scale, then its shift."""

    space: "DesignSpace"
    variables: np.ndarray
    surface: Surface
    noise = 0.0

    @property
    def scale(self) -> float:
        return float(np.exp(self.variables[-4]))

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(3 nodes, variables)."""
        space, nodes = self.space, self.surface.nodes
        arms = nodes - space.centre - space.size * self.variables[-3:]
        placing = np.dstack([arms, np.tile(space.size * np.eye(3), (len(nodes), 1, 1))]) * (space.limit is not None)
        shaping = self.scale * space.design.jacobian(self.variables[:-4])
        return np.dstack([shaping, placing]).reshape(nodes.size, -1)

    @cached_property
    def gauges(self) -> tuple[np.ndarray, np.ndarray]:
        """The limit's gauges, and their derivatives by the variables."""
        if self.space.limit is None:
            return np.zeros(1), np.zeros((1, len(self.variables)))
        values, rows = self.space.limit.gauges(self.surface, self.space.centre)
        return values, rows @ self.jacobian

    def slope_of(self, cost: Callable[[Surface], Real]) -> tuple[float, np.ndarray]:
        """The logarithm of a cost, and its gradient by the variables."""
        value, by_nodes = jax.value_and_grad(lambda x: cost(self.surface.with_nodes(x)))(self.surface.nodes)
        return float(np.log(value)), np.ravel(by_nodes / value) @ self.jacobian

    def movement(self, step: np.ndarray) -> float:
        """How far a step moves any node, to first order, in enclosing radii."""
        moves = (self.jacobian @ step).reshape(-1, 3)[self.surface.faces]
        return float(np.linalg.norm(moves, axis=-1).max() / self.surface.radius)

    @cached_property
    def _guards(self) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.variables)
        if not self.space.design.free:
            return np.zeros((0, count)), np.zeros(0)
        return guards(mesh_of(self.space.start), mesh_of(self.surface), self.jacobian.reshape(-1, 3, count))

    def allowed(self, step: np.ndarray, guarded: bool = True) -> np.ndarray:
        """The nearest step that, to first order, stays within the limit and keeps the faces in shape."""
        (values, rows), (more, room) = self.gauges, self._guards
        room = np.maximum(room, 0 if guarded else np.inf)
        return nearest(np.vstack([rows, more]), np.r_[values.max() - values, room], step)

    def _correction(self, level: float) -> np.ndarray:
        """The shortest step that brings the gauges down to a level, and the faces back into shape."""
        (values, rows), (more, room) = self.gauges, self._guards
        return nearest(np.vstack([rows, more]), np.r_[level - values, room], 0 * self.variables)

    def moved(self, step: np.ndarray) -> "Candidate":
        """The valid shape a step away. The limit is curved, so the step is first bent back onto it."""
        variables = self.variables + step
        for _ in range(0 if self.space.limit is None else _CORRECTIONS):
            variables = variables + self.space.unfitted(variables)._correction(self.gauges[0].max())
        point = self.space.fitted(variables)
        require_in_shape(mesh_of(self.space.start), mesh_of(point.surface))
        if self.space.start.closed and _signed_volume(point.surface) * _signed_volume(self.surface) <= 0:
            raise MeshError("The surface would turn inside out.")
        return point


def _signed_volume(surface: Surface) -> float:
    return float(np.linalg.det(surface.nodes[surface.faces[:, :3]] - surface.center).sum())


class DesignSpace:
    centre: np.ndarray
    """Of the limit."""

    def __init__(self, design: Design, limit: Limit | None) -> None:
        self.design, self.limit = design, limit
        self.start = design.surface(np.zeros(design.size))
        scale, self.centre = (1.0, np.zeros(3)) if limit is None else limit.fit(self.start)
        self.size = scale * float(self.start.radius)

    def unfitted(self, variables: np.ndarray) -> Candidate:
        surface, scale = self.design.surface(variables[:-4]), float(np.exp(variables[-4]))
        mesh_of(surface)
        return Candidate(
            self, variables, _placed(surface, scale, (1 - scale) * self.centre + self.size * variables[-3:])
        )

    def fitted(self, variables: np.ndarray) -> Candidate:
        """The shape, scaled and shifted so that it just meets the limit."""
        if self.limit is None:
            return self.unfitted(np.r_[variables[:-4], np.zeros(4)])
        scale, centre = self.limit.fit(self.design.surface(variables[:-4]))
        return self.unfitted(np.r_[variables[:-4], np.log(scale), scale * (self.centre - centre) / self.size])
