"""One measurement a process, printed as JSON. `run.py` calls these."""

import json
import resource
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import qopt
from qopt import progress
from qopt.geometry.surface import mesh_of
from qopt.operators.kernels import green
from qopt.operators.plan import plan_for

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
    operators, _ = warm(lambda: jax.block_until_ready(qopt.assemble(fresh(10, 1), KA)).unknowns)
    ops = qopt.assemble(fresh(10, 1), KA)
    forming, _ = warm(lambda: [getattr(ops, name).block_until_ready().shape for name in ("Z", "Xe", "Xm", "K", "Kc")])
    whole, result = warm(lambda: qopt.minimum_q(fresh(10, 1), KA, as_meshed=True))
    spent, _ = phases(lambda: qopt.minimum_q(fresh(10, 1), KA, as_meshed=True))
    finer = float(qopt.q_bound(fresh(10, 1), KA, quadrature=6))

    mesh, n = mesh_of(fresh(10, 1)), result.unknowns
    plan = plan_for(mesh, 1, mesh.nodes)
    points = 36 * int(plan.far.sum()) + 256 * int((plan.cells.size[..., 0] > 0).sum())
    block, square = jnp.linspace(0.1, 4, 384**2), jnp.ones((n, n))
    kernels = jax.jit(lambda x, k: jax.lax.fori_loop(0, 100, lambda i, s: green(x + i, k, 1.0), green(x, k, 1.0)))
    per_point = warm(lambda: kernels(block, 0.1))[0] / (101 * len(block))
    rate = 2 * n**3 / warm(lambda: square @ square)[0]
    floors = {"Assembling": points * per_point, "Factorising": 2 / 3 * n**3 / rate, "Solving": n**3 / 3 / rate}
    errors = {"error": result.q / exact(KA) - 1, "quadrature": result.q / finer - 1}
    return {
        "operators": operators,
        "forming": forming,
        "whole": whole,
        "phases": spent,
        "floors": floors,
        "gflops": rate / 1e9,
        **errors,
    }


def sweep() -> dict[str, Any]:
    kas = np.linspace(0.1, KA, 50)
    one, _ = warm(lambda: qopt.minimum_q(fresh(6, 2), KA, as_meshed=True))
    many, found = warm(lambda: qopt.sweep(fresh(6, 2), ka=kas, as_meshed=True, progress=False), 1)
    return {"one": one, "many": many, "error": float(np.abs(found.q.values / exact(kas) - 1).max())}


def new_size() -> dict[str, Any]:
    """Run without a compilation cache."""
    first, second, again = (timed(lambda n=n: qopt.minimum_q(fresh(n, 2), KA, as_meshed=True))[0] for n in (5, 6, 6))
    return {"first": first, "second": second, "again": again}


def value(with_gradient: bool = False) -> dict[str, Any]:
    surface = fresh(10, 1)

    def q(scale: Any) -> Any:
        return qopt.q_bound(surface.with_nodes(surface.nodes * scale), KA)

    seconds, result = warm(lambda: (jax.value_and_grad(q) if with_gradient else q)(np.ones_like(surface.nodes)), 2)
    slope = KA * (exact(KA + 1e-6) - exact(KA - 1e-6)) / 2e-6
    return {"seconds": seconds, "gb": peak_gb(), "error": float(result[1].sum() / slope - 1) if with_gradient else None}


def gradient() -> dict[str, Any]:
    return value(with_gradient=True)


def large(divisions: str) -> dict[str, Any]:
    qopt.minimum_q(fresh(2, 4), KA, as_meshed=True, order=2)  # compiles the kernels
    spent, result = phases(lambda: qopt.minimum_q(fresh(int(divisions), 4), KA, as_meshed=True, order=2))
    return {"unknowns": result.unknowns, "phases": spent, "gb": peak_gb(), "error": result.q / exact(KA) - 1}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
