"""Shapes with outside answers. `python tests/accuracy.py [TOL]` prints the table of docs/validation.md."""

import sys
from typing import NamedTuple

import converged
import exact
import numpy as np
import parts

import qopt
from qopt import shapes

TINY = 1e-6
E, M = "electric-dipole", "magnetic-dipole"


class Case(NamedTuple):
    name: str
    surface: qopt.Surface
    ka: float
    options: dict
    answer: float
    uncertainty: float = 0.0
    """Relative uncertainty of the answer itself."""


def _small(name, surface, electric, magnetic, currents, radiation="any", uncertainty=0.0, **more):
    answer = exact.small_q(TINY / surface.radius, electric, magnetic, currents, radiation)
    return Case(name, surface, TINY, {"currents": currents, "radiation": radiation, **more}, answer, uncertainty)


def two_spheres(distance):
    ball = shapes.sphere(divisions=2, degree=4)
    nodes = np.concatenate([ball.nodes, ball.nodes + np.array([0, 0, distance])])
    return qopt.Surface(nodes, np.concatenate([ball.faces, ball.faces + len(ball.nodes)]))


def cases():
    for ka, currents, radiation in [
        (0.5, "equivalent", "any"),
        (0.1, "equivalent", E),
        (0.3, "electric", "any"),
        (1.0, "magnetic", E),
    ]:
        options = {"currents": currents, "radiation": radiation}
        yield Case("sphere", shapes.sphere(), ka, options, exact.sphere_q(ka, currents, radiation))
    yield Case(
        "hemisphere on ground",
        shapes.hemisphere(),
        0.5,
        {"currents": "equivalent", "ground": True},
        exact.sphere_q(0.5),
    )
    for sizes, currents, radiation in [
        ((10, 10, 1), "equivalent", "any"),
        ((10, 10, 1), "electric", M),
        ((3, 3, 1), "magnetic", "any"),
        ((1, 2, 3), "equivalent", M),
        ((1, 1, 3), "electric", "any"),
        ((1, 1, 10), "equivalent", "any"),
        ((1, 1, 10), "electric", M),
    ]:
        name = "ellipsoid " + ":".join(map(str, sizes))
        yield _small(name, shapes.ellipsoid(*sizes), *exact.ellipsoid_polarizability(*sizes), currents, radiation)
    for currents, radiation in [("electric", "any"), ("electric", E), ("magnetic", E)]:
        yield _small("disc", shapes.disc(), 16 / 3, 8 / 3, currents, radiation)
    for currents, radiation in [("equivalent", "any"), ("electric", E), ("magnetic", E)]:
        yield _small("cube", shapes.box(), *exact.CUBE, currents, radiation)
    yield _small("two spheres, gap 1%", two_spheres(2.02), exact.two_spheres_polarizability(2.02), 0, "electric", E)
    plate = shapes.plate(2, 1)
    yield Case("plate 2:1", plate, 0.5, {"currents": "electric"}, 36.04, 0.05 / 36.04)
    yield _small("plate 2:1", plate, exact.PLATE[0] * plate.radius**3, 0, "electric", E, 0.01)
    for ratio, fits in exact.CYLINDER.items():
        cylinder = shapes.cylinder(ratio, 1)
        yield _small(f"cylinder l/D = {ratio}", cylinder, max(fits) * cylinder.radius**3, 0, "electric", E, 0.01)
    end = {"antenna": "x=40:50"}
    for name, surface, options in [
        ("box", shapes.box(60, 40, 20), {}),
        ("rounded box", parts.surface(parts.rounded_block(60, 40, 20, 5, segments=256)), {}),
        ("board", shapes.box(100, 50, 1.6), {}),
        ("tray", parts.surface(parts.block(60, 40, 20) - parts.block(57, 37, 20, (0, 0, 1.5))), {}),
        ("plate with an antenna", shapes.plate(100, 50), end),
        ("board with an antenna", shapes.box(100, 50, 1.6), end),
        ("board with an antenna at one side", shapes.box(100, 50, 1.6), {"antenna": "x=-10:10,y=15:25"}),
    ]:
        ka = 2 * np.pi * 868e6 / 299_792_458e3 * surface.radius
        yield Case(name, surface, ka, options, converged.Q[name], converged.UNCERTAINTY)


def measure(case, tol=None):
    """The result, and its relative error."""
    result = qopt.minimum_q(case.surface, case.ka, tol=tol, **case.options)
    return result, result.q / case.answer - 1


def main(tol=None):
    print("| shape | ka | currents | radiation | unknowns | error on the mesh | error of `q` | estimate |")
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    ratios = []
    for case in cases():
        result, error = measure(case, tol)
        ratios += [] if case.uncertainty else [result.error_estimate / abs(error)]
        found = f"{error:+.1e}" + (f" (answer ± {case.uncertainty:.1e})" if case.uncertainty else "")
        cells = case.name, f"{case.ka:.3g}", result.currents, result.radiation, result.unknowns
        numbers = f"{result.q_mesh / case.answer - 1:+.1e}", found, f"{result.error_estimate:.1e}"
        print("| " + " | ".join(map(str, cells + numbers)) + " |", flush=True)
    print(
        f"\nEstimate over error, on the {len(ratios)} exact answers: "
        f"least {min(ratios):.1f}, median {np.median(ratios):.1f}."
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
