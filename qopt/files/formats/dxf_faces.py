"""The 3D faces and meshes of a DXF drawing."""

from typing import Any

import numpy as np

from qopt.files.content import Content, ReadError
from qopt.files.formats.dxf_curves import SPLINE_FRAME
from qopt.files.formats.dxf_scene import Clip, Drawn, in_view


def is_faces(entity: Any) -> bool:
    """Whether the entity is made of faces in space."""
    if entity.dxftype() == "POLYLINE":
        return bool(entity.is_poly_face_mesh or entity.is_polygon_mesh)
    return entity.dxftype() in ("3DFACE", "MESH")


def add_faces(content: Content, drawn: list[Drawn]) -> None:
    """Fill the content with the faces that are in view."""
    faces: list[np.ndarray] = []
    tags: list[int] = []
    for item in drawn:
        own = [face for face in map(item.placed, _faces(item.entity)) if _is_in_view(face, item.clips)]
        faces += own
        tags += [content.tag(item.layer)] * len(own)
    if any(item.entity.dxftype() == "MESH" and item.entity.dxf.subdivision_levels for item in drawn):
        content.warnings.append("Read a smoothed MESH without its smoothing. For the smooth shape, export it as STL.")
    points = [corner for face in faces for corner in face]
    sizes = np.array([len(face) for face in faces], dtype=int)
    content.add_polygons(np.arange(len(points)), sizes, np.array(tags, dtype=int))
    content.set_points(points)


def _faces(entity: Any) -> list[Any]:
    from ezdxf.render import MeshBuilder

    if entity.dxftype() == "3DFACE":
        return [entity.wcs_vertices()]
    if entity.dxftype() == "MESH":
        return list(MeshBuilder.from_mesh(entity).faces_as_vertices())
    if entity.is_poly_face_mesh:
        return list(MeshBuilder.from_polyface(entity).faces_as_vertices())
    return _grid_faces(entity)


def _grid_faces(mesh: Any) -> list[Any]:
    """The faces of a polygon mesh, which may be smoothed, and closed in either direction. ezdxf heeds neither."""
    points = [vertex.dxf.location for vertex in mesh.vertices if not vertex.dxf.flags & SPLINE_FRAME]
    is_smoothed = len(points) < len(mesh.vertices)
    rows = mesh.dxf.m_smooth_density if is_smoothed else mesh.dxf.m_count
    columns = mesh.dxf.n_smooth_density if is_smoothed else mesh.dxf.n_count
    if rows * columns != len(points):
        raise ReadError(f"a mesh of {rows} by {columns} vertices holds {len(points)}. Explode it and export it again")
    return [
        [points[(m + i) % rows * columns + (n + j) % columns] for i, j in [(0, 0), (0, 1), (1, 1), (1, 0)]]
        for m in range(rows if mesh.is_m_closed else rows - 1)
        for n in range(columns if mesh.is_n_closed else columns - 1)
    ]


def _is_in_view(face: np.ndarray, clips: tuple[Clip, ...]) -> bool:
    if not clips:
        return True
    import shapely

    shadow = shapely.MultiPoint(face[:, :2]).convex_hull
    left = in_view(shadow, clips)
    if left.is_empty or shapely.get_dimensions(left) < shapely.get_dimensions(shadow):
        return False
    if not left.equals(shadow):
        raise ReadError("the clip of a block cuts through its 3D faces. Remove the clip, or trim the faces")
    return True
