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
_TRIANGLE6 = 9

Parts = list[tuple[str, list[tuple[int, int]]]]
"""The name of each solid or loose face of the file, and the entities that it consists of."""


def mesh_file(gmsh: Any, source: str, target: str) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    model = gmsh.model
    area = _load(gmsh, source, sew=False)
    # Sewing loose faces closes gaps and joining makes parts share their mesh, but either can ruin a face.
    sewn = [(True, True), (True, False)] if len(_loose_faces(model)) > 1 and not model.getEntities(3) else []
    for sew, join in [*sewn, (False, True), (False, False)]:
        try:
            if not math.isclose(_load(gmsh, source, sew), area, rel_tol=1e-4):
                raise ValueError("sewing lost a face")
            parts = _joined(model) if join else _parts(model)
            _mesh(gmsh)
            break
        except Exception:
            if not sew and not join:
                raise
    _name_parts(model, parts)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write(target)


def _load(gmsh: Any, source: str, sew: bool) -> float:
    """Import the shape afresh, and return its area."""
    gmsh.clear()
    gmsh.option.setNumber("Geometry.OCCSewFaces", sew)
    gmsh.model.occ.importShapes(source, highestDimOnly=False)
    gmsh.model.occ.synchronize()
    if not gmsh.model.getEntities(2):
        raise ValueError("it has no surfaces")
    return _measure(gmsh.model, gmsh.model.getEntities(2))


def _parts(model: Any) -> Parts:
    return [(model.getEntityName(*part), [part]) for part in model.getEntities(3) + _loose_faces(model)]


def _joined(model: Any) -> Parts:
    """Cut the solids and loose faces along each other. Where two overlap, the piece belongs to both."""
    parts = _parts(model)
    if len(parts) < 2:
        return parts
    entities = [own[0] for _, own in parts]
    before = [_measure(model, own) for _, own in parts]
    pieces = model.occ.fragment(entities[:1], entities[1:])[1]
    model.occ.synchronize()
    for measure, own in zip(before, pieces, strict=True):
        if not math.isclose(_measure(model, own), measure, rel_tol=1e-3):
            raise ValueError("joining lost a part")
    return [(name, own) for (name, _), own in zip(parts, pieces, strict=True)]


def _measure(model: Any, entities: list[tuple[int, int]]) -> float:
    return sum(abs(model.occ.getMass(*entity)) for entity in entities)


def _loose_faces(model: Any) -> list[tuple[int, int]]:
    return [face for face in model.getEntities(2) if not len(model.getAdjacencies(*face)[0])]


def _mesh(gmsh: Any) -> None:
    option, mesh = gmsh.option.setNumber, gmsh.model.mesh
    areas = {face: abs(gmsh.model.occ.getMass(*face)) for face in gmsh.model.getEntities(2)}
    area = sum(areas.values())
    size = math.sqrt(4 * area / (math.sqrt(3) * _FACES))
    option("Mesh.MeshSizeMax", size)
    option("Mesh.MeshSizeMin", size / 20)
    option("Mesh.MeshSizeFromPoints", 0)

    def generate(per_turn: float, graded: bool) -> None:
        option("Mesh.MeshSizeFromCurvature", per_turn)
        option("Mesh.MinimumCirclePoints", per_turn)
        option("Mesh.MeshSizeExtendFromBoundary", graded)
        mesh.clear()
        mesh.generate(2)
        mesh.setOrder(2)

    for per_turn in _PER_TURN:
        generate(per_turn, graded=per_turn == _PER_TURN[0])
        if len(mesh.getElementsByType(_TRIANGLE6)[0]) <= _MOST_FACES:
            break
    # A curved edge can fold the thin face beside it. Large ones need shorter edges, small ones can be flat.
    for finer in (18, 27, 40, 60, 90):
        if max(mesh.getElementQualities(_folded(mesh), "maxEdge"), default=0) < size / 5:
            break
        generate(finer, graded=False)
    for _ in range(5):
        for face in _folded(mesh):
            nodes = mesh.getElement(face)[1]
            corners = [mesh.getNode(node)[0] for node in nodes[:3]]
            for side in range(3):
                mesh.setNode(nodes[3 + side], (corners[side] + corners[(side + 1) % 3]) / 2, [])
    bare = [face for face in areas if not len(mesh.getElementTypes(*face)) and areas[face] > 1e-9 * area]
    if bare:
        raise ValueError(f"{len(bare)} of its faces are left without triangles")


def _folded(mesh: Any) -> Any:
    faces = mesh.getElementsByType(_TRIANGLE6)[0]
    return faces[mesh.getElementQualities(faces, "minSJ") < 0.1]


def _name_parts(model: Any, parts: Parts) -> None:
    """A physical group for each solid, and for each face that belongs to none."""
    groups: dict[object, list[int]] = {}
    for position, (name, pieces) in enumerate(parts):
        is_solid = any(dimension == 3 for dimension, _ in pieces)
        faces = [abs(tag) for _, tag in (model.getBoundary(pieces) if is_solid else pieces)]
        label = name.rpartition("/")[2].strip()
        unnamed = label in ("", "FACE", "SOLID") or label.startswith("Open CASCADE")
        groups.setdefault(position if unnamed else label, []).extend(faces)
    for number, (key, faces) in enumerate(groups.items(), 1):
        model.addPhysicalGroup(2, sorted(set(faces)), number, key if isinstance(key, str) else "")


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
