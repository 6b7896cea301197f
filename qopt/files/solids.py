"""The closed solids among the regions of a file, each as it would be if the file held nothing else."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from qopt.files.cells import mesh_of_cells
from qopt.files.content import Content
from qopt.files.regions import Regions
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.solid import solid_of


class NamedSolids(Mapping[str, Mesh]):
    """Each solid whole, with the faces that it loses when it is united with those that it touches.

    A solid is made when it is first asked for, since a file may name thousands and most uses need none.
    """

    def __init__(self, content: Content, names: list[str]) -> None:
        self._content, self._names = content, names
        self._made: dict[str, Mesh | None] = {}

    def __getitem__(self, name: str) -> Mesh:
        if name in self._names and name not in self._made:
            self._made[name] = solid_of(mesh_of_cells(self._content, name, "the file")[0], self._content.seam)
        solid = self._made.get(name)
        if solid is None:
            raise KeyError(name)
        return solid

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._names if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


def solids_in(content: Content, region: str | Sequence[str] | None, file: str) -> Mapping[str, Mesh]:
    """The regions that are closed, of the whole file or of those that lie wholly in the picked `region`."""
    regions = Regions(content)
    picked = {tag for block in regions.pick(region, file) for tag in np.unique(block.tags).tolist()}
    names = [name for name, tags in regions.tags.items() if picked.issuperset(tags)]
    return NamedSolids(content, names) if names else {}
