"""Surfaces and the fields on them as VTU files for ParaView."""

import os
from collections.abc import Mapping

import numpy as np

from qopt.disk.atomic import replacing
from qopt.disk.folder import STAMP
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import mesh_of
from qopt.model.currents import Currents

SAMPLES = element.lattice(2)
"""Where on each face the fields are given."""


def write_vtu(path: str | os.PathLike[str], mesh: Mesh, fields: Mapping[str, np.ndarray]) -> None:
    """Write fields (faces, SAMPLES, ...) on quadratic triangles. Faces share no points, as fields jump between them."""
    import meshio

    points = mesh.points(SAMPLES).reshape(-1, 3)
    data = {name: values.reshape(len(points), *values.shape[2:]) for name, values in fields.items()}
    with replacing(path) as temporary:
        meshio.Mesh(points, [("triangle6", np.arange(len(points)).reshape(-1, 6))], point_data=data).write(
            temporary, "vtu"
        )
        with temporary.open("a") as text:
            text.write(f"<!-- {STAMP} -->\n")


def current_fields(currents: Currents) -> dict[str, np.ndarray]:
    """J in A/m and M in V/m, each as real part, imaginary part and magnitude."""
    fields: dict[str, np.ndarray] = {}
    densities = dict(zip("JM", currents.density(SAMPLES)[1:], strict=True))
    if currents.metal is not None:
        densities["J_metal"] = currents.in_metal.density(SAMPLES)[1]
    for name, density in densities.items():
        fields |= {
            f"{name}_real": density.real,
            f"{name}_imag": density.imag,
            f"{name}_magnitude": np.linalg.norm(density, axis=-1),
        }
    return fields


def write_currents(
    path: str | os.PathLike[str], currents: Currents, more: Mapping[str, np.ndarray] | None = None
) -> None:
    write_vtu(path, mesh_of(currents.surface), current_fields(currents) | dict(more or {}))
