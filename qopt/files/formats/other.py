"""Further formats, through meshio. Its readers do not notice every truncation, so qopt has its own for the rest."""

import io
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path

import numpy as np

from qopt.files.content import Content, ReadError
from qopt.files.formats import vtk_cells

SUFFIXES = {
    ".inp": ("Abaqus", "abaqus"),
    ".mesh": ("Medit", "medit"),
    ".meshb": ("Medit", "medit"),
    ".vol": ("Netgen", "netgen"),
    ".su2": ("SU2", "su2"),
    ".xdmf": ("XDMF", "xdmf"),
    ".xmf": ("XDMF", "xdmf"),
}

_VTK_TYPES = {
    "vertex": 1,
    "line": 3,
    "triangle": 5,
    "quad": 9,
    "tetra": 10,
    "hexahedron": 12,
    "wedge": 13,
    "pyramid": 14,
    "line3": 21,
    "triangle6": 22,
    "quad8": 23,
    "tetra10": 24,
    "hexahedron20": 25,
    "quad9": 28,
}
"""meshio numbers the nodes of these cells as VTK does."""


def read(data: bytes, suffix: str, path: Path) -> Content:
    name, module = SUFFIXES[suffix]
    try:
        # The format's own reader raises where meshio.read would print and exit.
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            mesh = import_module(f"meshio.{module}").read(str(path))
    except Exception as error:
        raise ReadError(f"it is not valid {name}; it may be damaged or truncated. Export it again") from error
    content = Content(name, doubt="this format does not show whether a file is complete")
    for index, block in enumerate(mesh.cells):
        if block.type not in _VTK_TYPES:
            raise ReadError(f"it holds {block.type} cells, which qopt reads only from Gmsh or VTK files. Convert it")
        count, width = block.data.shape
        arrays = {key.rpartition(":")[2]: blocks[index] for key, blocks in mesh.cell_data.items()}
        types, sizes = np.full(count, _VTK_TYPES[block.type]), np.full(count, width)
        vtk_cells.add_cells(content, types, block.data.ravel(), sizes, arrays)
    content.set_points(mesh.points)
    return content
