"""Unite closed solids that overlap or touch face to face."""

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.boolean import union_of
from qopt.geometry.repair.common import NEGLIGIBLE, counted, extent, face_areas, face_parts
from qopt.geometry.repair.meeting import MOST_TESTED, meeting_parts, meets_itself
from qopt.geometry.repair.nesting import hosts_of
from qopt.geometry.repair.pieces import flattened, side_by_side
from qopt.geometry.repair.skin import own_skins
from qopt.geometry.repair.slivers import mend_slivers
from qopt.geometry.sides import rim_sides
from qopt.messages import progress
from qopt.messages.text import United

_MOST_FACES, _MOST_SOLIDS = 500_000, 5_000
"""The largest union that takes seconds."""
_FLAT_PIECES = 50_000
"""About the most flat faces that curved ones are cut into."""
_CLEARANCES = (1e-6, 3e-6)
"""How far solids are grown, as fractions of the extent, where rounding errors keep them from touching."""


def unite(mesh: Mesh) -> Mesh:
    """The mesh with its closed solids united where they overlap or touch face to face.

    The same object comes back if none do, or if they cannot be united. Faces keep their regions, and curved
    faces become flat ones. The mesh must be wound as `repair` and `Surface` leave it.
    """
    return unite_and_tell(mesh)[0]


def unite_and_tell(mesh: Mesh) -> tuple[Mesh, list[str]]:
    """The result of `unite`, and what the user should know about it."""
    part = face_parts(mesh)
    has_rim = np.bincount(part, rim_sides(mesh).any(axis=1)) > 0
    if (~has_rim).sum() < 2 and mesh.edges.valence.max() <= 2:
        return mesh, []
    progress.report("Uniting solids")
    closed = np.bincount(part, own_skins(mesh, part).sheet) == 0
    meeting, certain = meeting_parts(mesh, part, closed)
    if not meeting.any():
        return mesh, []
    solids = counted(meeting.sum(), "solid") if certain and meeting.sum() > 1 else "solids"
    if not _is_affordable(meeting, part):
        return mesh, ["Did not unite any solids that overlap, since that would take too long."]

    flat, source = flattened(mesh, int(np.clip(np.sqrt(_FLAT_PIECES / len(mesh.faces)), 2, 8)))
    united = _united(flat, part[source], meeting, 0.0, certain)
    # Growing would push a solid into those that it only grazes, so they take part too.
    grown = closed if _is_affordable(closed, part) else meeting
    for clearance in _CLEARANCES if certain else ():
        if united is not None and not _still_touching(united):
            break
        united = _united(flat, part[source], grown, clearance, certain) or united
    if united is None:
        return mesh, [f"Could not unite {solids} that overlap or touch."] if certain else []
    remark = "" if flat is mesh else " The curved faces were cut into flat ones for that."
    return _with_buried_parts(united, flat, part[source]), [United(f"United {solids} that overlap or touch.{remark}")]


def _is_affordable(chosen: np.ndarray, part: np.ndarray) -> bool:
    return bool(chosen[part].sum() <= _MOST_FACES and chosen.sum() <= _MOST_SOLIDS)


def _united(mesh: Mesh, part: np.ndarray, chosen: np.ndarray, clearance: float, certain: bool) -> Mesh | None:
    """The flat mesh with their union in place of the chosen parts, or None if that fails.

    Unless it is `certain` that they meet, a union that cuts no part is None too.
    """
    size, skins = extent(mesh), own_skins(mesh, part)
    inward = (np.bincount(part, skins.side) < 0) & (np.bincount(part, skins.side == 0) == 0)
    taken = _whole_solids(chosen, hosts_of(mesh, part, skins.side, inward))[part]
    walls = np.flatnonzero(taken & (skins.side != 0))
    shells = mesh.flipped(skins.side < 0).select(walls)
    partitions = mesh.nodes[mesh.faces[taken & (skins.side == 0)]]
    result = union_of(shells, part[walls], inward, clearance * size, partitions)
    if result is None:
        return None
    union, source = result
    if not certain and _only_whole_parts(union, part[walls][source], shells, part[walls]):
        return None
    union = mend_slivers(union, NEGLIGIBLE * size)
    if not own_skins(union, face_parts(union)).closed:  # walls that are folded onto each other
        return None
    return side_by_side([mesh.select(~taken), union]).compacted()


def _whole_solids(chosen: np.ndarray, hosts: np.ndarray) -> np.ndarray:
    """(parts,) the chosen ones, with the solid round each cavity among them and with the cavities of each solid.

    A cavity that came without its solid would pass for one, and swallow what stands in it.
    """
    solid = np.where(hosts >= 0, hosts, np.arange(len(hosts)))
    return np.isin(solid, solid[chosen])


def _with_buried_parts(united: Mesh, given: Mesh, part: np.ndarray) -> Mesh:
    """The union with the tagged parts that it swallowed whole and that touch none of its faces, as nested parts."""
    is_lost = np.zeros(len(part), dtype=bool)
    for name, mask in given.regions.items():
        if not united.regions[name].any():
            is_lost |= mask
    is_buried = (np.bincount(part, ~is_lost) == 0)[part]
    if not is_buried.any() or is_buried.all():
        return united
    whole = side_by_side([united, unite(given.select(is_buried))])
    label = face_parts(whole)
    meeting, certain = meeting_parts(whole, label, np.ones(label.max() + 1, dtype=bool))
    is_kept = ~meeting[label] | (np.arange(len(label)) < len(united.faces))
    return whole.select(is_kept).compacted() if certain else united


def _still_touching(united: Mesh) -> bool:
    """Whether the walls of solids still lie on each other, across a gap that is only a rounding error."""
    solids = united.select(~own_skins(united, face_parts(united)).sheet)
    return len(solids.faces) <= MOST_TESTED and meets_itself(solids)


def _only_whole_parts(union: Mesh, part_in_union: np.ndarray, shells: Mesh, part: np.ndarray) -> bool:
    """Whether each part is in the union either in full or, being nested, not at all."""
    before = np.bincount(part, face_areas(shells))
    after = np.bincount(part_in_union, face_areas(union), len(before))
    return bool(((after == 0) | np.isclose(after, before, rtol=1e-5, atol=0)).all())
