"""One measurement a process, printed as JSON. `run.py` calls these."""

import json
import resource
import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import qopt
from qopt.geometry import templates
from qopt.messages import progress

KA = 0.5


def exact(ka: Any) -> Any:
    return np.cos(2 * ka) / (2 * ka**3) + np.sin(2 * ka) / ka**2


def fresh(divisions: int, degree: int) -> qopt.Surface:
    """A sphere that no cache has seen, so that its topology and quadrature plan are timed too."""
    sphere = qopt.shapes.sphere(divisions=divisions, degree=degree)
    return qopt.Surface(sphere.nodes, sphere.faces)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def warm(work: Callable[[], Any], runs: int = 3) -> tuple[float, Any]:
    """The best of a few runs, after one that compiles."""
    result = jax.block_until_ready(work())
    return min(timed(work)[0] for _ in range(runs)), result


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def phases(work: Callable[[], Any]) -> tuple[dict[str, float], Any]:
    """Seconds by the task that qopt reports."""
    marks = [("Checking", time.perf_counter())]
    with progress.listening(lambda task, _: marks.append((task, time.perf_counter()))):
        result = work()
    spent: Counter[str] = Counter()
    for (task, start), (_, end) in zip(marks, [*marks[1:], ("", time.perf_counter())], strict=True):
        spent[task] += end - start
    return dict(spent), result


def peer() -> dict[str, Any]:
    import bempp_cl.api as bempp

    sphere = fresh(10, 1)
    grid = bempp.Grid(sphere.nodes.T.copy(), sphere.faces.T.copy())
    rwg, snc = bempp.function_space(grid, "RWG", 0), bempp.function_space(grid, "SNC", 0)
    fields = bempp.operators.boundary.maxwell.electric_field, bempp.operators.boundary.maxwell.magnetic_field
    seconds, _ = warm(lambda: [op(rwg, rwg, snc, KA, device_interface="opencl").weak_form().shape for op in fields], 2)
    return {"seconds": seconds}


def bound() -> dict[str, Any]:
    operators, _ = warm(lambda: jax.block_until_ready(qopt.assemble(fresh(10, 1), KA)).unknowns, 2)
    whole, result = warm(lambda: qopt.minimum_q(fresh(10, 1), KA, as_meshed=True), 2)
    spent, _ = phases(lambda: qopt.minimum_q(fresh(10, 1), KA, as_meshed=True))
    finer = float(qopt.q_bound(fresh(10, 1), KA, quadrature=6))
    errors = {"error": result.q / exact(KA) - 1, "quadrature": result.q / finer - 1}
    return {"operators": operators, "whole": whole, "phases": spent, **errors}


def sweep() -> dict[str, Any]:
    """Each call makes its own cylinder, so that no mesh or plan is reused."""
    kas = np.linspace(0.1, KA, 50)
    one, _ = warm(lambda: qopt.minimum_q(qopt.shapes.cylinder(), KA))
    many, found = warm(lambda: qopt.sweep(qopt.shapes.cylinder(), ka=kas, progress=False), 1)
    single = np.array([qopt.minimum_q(qopt.shapes.cylinder(), ka).q for ka in kas[5::12]])
    return {"one": one, "many": many, "error": float(np.abs(found.q.values[5::12] / single - 1).max())}


def full() -> dict[str, Any]:
    """The two methods on the shapes' own meshes, each made afresh."""

    def lump() -> qopt.Surface:
        ball = qopt.shapes.sphere()
        x, y, z = ball.nodes.T
        nodes = np.stack([0.7 * x + 0.15 * y * y, 0.9 * y + 0.1 * x * z, 1.2 * z + 0.2 * x * y + 0.1 * x * x], axis=1)
        return qopt.Surface(nodes, ball.faces)

    shapes = qopt.shapes
    makers = {"sphere": shapes.sphere, "box": partial(shapes.box, 1, 0.7, 0.4), "torus": shapes.torus}
    rows = {}
    for name, make in (makers | {"plate": shapes.plate, "no symmetry": lump}).items():
        (default, _), (seconds, result) = (
            warm(lambda make=make, method=method: qopt.minimum_q(make(), KA, as_meshed=True, method=method), 1)
            for method in ("subspace", "full")
        )
        rows[name] = default, seconds, result.unknowns, len(result.history) - 1, result.gap
    return rows


def slab() -> dict[str, Any]:
    def made(thickness: float) -> qopt.Surface:
        mesh = templates.box(8, 4, 1)
        return qopt.Surface(mesh.nodes * [50, 25, thickness / 2], mesh.faces)

    thick, thin = (warm(lambda t=t: qopt.assemble(made(t), 0.01, order=2))[0] for t in (5, 0.035))
    usual, finer = (float(qopt.q_bound(made(0.035), 0.01, order=2, quadrature=points)) for points in (4, 6))
    return {"thick": thick, "thin": thin, "error": usual / finer - 1}


def value(with_gradient: bool = False) -> dict[str, Any]:
    surface = fresh(10, 1)

    def q(scale: Any) -> Any:
        return qopt.q_bound(surface.with_nodes(surface.nodes * scale), KA)

    seconds, result = warm(lambda: (jax.value_and_grad(q) if with_gradient else q)(np.ones_like(surface.nodes)), 2)
    slope = KA * (exact(KA + 1e-6) - exact(KA - 1e-6)) / 2e-6
    return {"seconds": seconds, "gb": peak_gb(), "error": float(result[1].sum() / slope - 1) if with_gradient else None}


def gradient() -> dict[str, Any]:
    return value(with_gradient=True)


def with_materials() -> dict[str, Any]:
    """A bound and an impedance, alone and with their gradients by all nodes and by the permittivity."""
    board, fr4 = qopt.shapes.box(70, 40, 1.6), {"metal": "x=:23", "loss_tangent": 0.02}
    at = {"frequency": "868MHz", "unit": "mm", "permittivity": 4.4}
    bounded, fed = {"antenna": "x=23:", **fr4}, {"feed": "x=-2:2", "metal": "z=:-0.8", "loss_tangent": 0.02}
    bound = qopt.minimum_q(board, tol=0.05, **at, **bounded)
    antenna = qopt.antenna(board, tol=0.3, bound=False, substrate="exact", **at, **fed)

    def q(nodes: Any, permittivity: Any) -> Any:
        return qopt.q_bound(board.with_nodes(nodes), bound.optimum.k, permittivity=permittivity, like=bound, **bounded)

    def reactance(nodes: Any, permittivity: Any) -> Any:
        found = qopt.response(board.with_nodes(nodes), "868MHz", permittivity=permittivity, like=antenna, **fed)
        return found.impedance[0, 0].imag

    rows = {}
    for name, function, result in (("a bound on FR4", q, bound), ("an impedance on FR4", reactance, antenna)):
        both = jax.value_and_grad(function, argnums=(0, 1))
        (alone, _), (seconds, (_, (_, slope))) = (warm(partial(f, board.nodes, 4.4), 2) for f in (function, both))
        difference = (function(board.nodes, 4.4004) - function(board.nodes, 4.3996)) / 8e-4
        rows[f"{name}, {result.unknowns:,} unknowns"] = alone, seconds, float(slope / difference - 1)
    return rows


def large(divisions: str) -> dict[str, Any]:
    qopt.minimum_q(fresh(2, 4), KA, as_meshed=True, order=2)  # compiles the kernels
    spent, result = phases(lambda: qopt.minimum_q(fresh(int(divisions), 4), KA, as_meshed=True, order=2))
    return {"unknowns": result.unknowns, "phases": spent, "gb": peak_gb(), "error": result.q / exact(KA) - 1}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
