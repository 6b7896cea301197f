"""Rectilinear shapes, such as boards and their housings, on grids of lines that run right round them.

Across a thin board the charges and the fields of the two sides mirror each other. Meshes that match can follow that,
and are far more accurate than others of their size. And where two sets of layers cross, a grid needs few faces.

A piece is what hangs together by edges. A group is a piece with the walls of its hollows, and has lines of its own.
"""

from qopt.geometry.grid.finer import finer_grids, with_cells_of, with_layers
from qopt.geometry.grid.first import gridded, ground_plane
from qopt.geometry.grid.lines import GRID

__all__ = ["GRID", "finer_grids", "gridded", "ground_plane", "with_cells_of", "with_layers"]
