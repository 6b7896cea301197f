"""A script that meshes a CAD file coarsely with six-node triangles: cad_mesher.py SOURCE TARGET.

On failure its last line on stderr gives the reason. It imports nothing of qopt, so that it starts quickly.
"""

import math
import sys
from typing import Any

_FACES = 400
"""Roughly the number of faces where neither curvature nor small features ask for more."""
_MOST_FACES = 1500
_PER_TURN = (12, 9, 7)
"""Faces around a full circle: the first of these that keeps the mesh small."""


def mesh_file(gmsh: Any, source: str, target: str) -> None:
    gmsh.initialize(readConfigFiles=False)
    option, model = gmsh.option.setNumber, gmsh.model
    option("General.Terminal", 0)
    option("General.NumThreads", 1)
    _load(gmsh, source)
    surfaces = model.getEntities(2)
    if not surfaces:
        raise ValueError("it has no surfaces")
    area = sum(abs(model.occ.getMass(*surface)) for surface in surfaces)
    size = math.sqrt(4 * area / (math.sqrt(3) * _FACES))
    option("Mesh.MeshSizeMax", size)
    option("Mesh.MeshSizeMin", size / 200)
    option("Mesh.MeshSizeFromPoints", 0)
    for per_turn in _PER_TURN:
        option("Mesh.MeshSizeFromCurvature", per_turn)
        option("Mesh.MeshSizeExtendFromBoundary", per_turn == _PER_TURN[0])
        model.mesh.clear()
        model.mesh.generate(2)
        if len(model.mesh.getElementsByType(2)[0]) <= _MOST_FACES:
            break
    model.mesh.setOrder(2)
    for _ in range(3):  # a curved edge can fold the thin face beside it
        if min(model.mesh.getElementQualities(model.mesh.getElementsByType(9)[0], "minSJ"), default=1) > 0.1:
            break
        option("Mesh.MeshSizeExtendFromBoundary", 1)
        option("Mesh.MeshSizeFactor", 0.7 * gmsh.option.getNumber("Mesh.MeshSizeFactor"))
        model.mesh.clear()
        model.mesh.generate(2)
        model.mesh.setOrder(2)
    bare = [
        s
        for s in surfaces
        if not len(model.mesh.getElementTypes(*s)) and abs(model.occ.getMass(*s)) > 1e-9 * area
    ]
    if bare:
        raise ValueError(f"{len(bare)} of its faces are left without triangles")
    _name_parts(model)
    option("Mesh.Binary", 1)
    gmsh.write(target)


def _load(gmsh: Any, source: str) -> None:
    """Import the shape so that faces and solids that touch share their mesh."""
    occ = gmsh.model.occ
    occ.importShapes(source, highestDimOnly=False)
    occ.synchronize()
    if not gmsh.model.getEntities(3) and len(gmsh.model.getEntities(2)) > 1:
        gmsh.clear()
        gmsh.option.setNumber("Geometry.OCCSewFaces", 1)
        occ.importShapes(source, highestDimOnly=False)
        occ.synchronize()
    loose = [s for s in gmsh.model.getEntities(2) if not len(gmsh.model.getAdjacencies(*s)[0])]
    parts = gmsh.model.getEntities(3) + loose
    if len(parts) > 1:
        names = [gmsh.model.getEntityName(*part) for part in parts]
        pieces = occ.fragment(parts[:1], parts[1:])[1]
        occ.synchronize()
        for name, own in zip(names, pieces, strict=True):
            for piece in own if name else []:
                gmsh.model.setEntityName(*piece, name)


def _name_parts(model: Any) -> None:
    """A physical group for each solid, and for each face that belongs to none."""
    parts = [(solid, [abs(tag) for _, tag in model.getBoundary([solid])]) for solid in model.getEntities(3)]
    parts += [(face, [face[1]]) for face in model.getEntities(2) if not len(model.getAdjacencies(*face)[0])]
    groups: dict[object, list[int]] = {}
    for part, faces in parts:
        label = model.getEntityName(*part).rpartition("/")[2].strip()
        groups.setdefault(part if not label or label.startswith("Open CASCADE") else label, []).extend(faces)
    for number, (label, faces) in enumerate(groups.items(), 1):
        model.addPhysicalGroup(2, sorted(set(faces)), number, label if isinstance(label, str) else "")


def main(source: str, target: str) -> str | None:
    """The reason for failing, if any."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        return f"Gmsh does not start ({error}). Install the missing system library, such as libglu1-mesa"
    try:
        mesh_file(gmsh, source, target)
    except Exception as error:  # Gmsh raises nothing more specific
        return f"Gmsh cannot mesh it ({' '.join(str(error).split())}). Heal the CAD model, or export a mesh"
    return None


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
