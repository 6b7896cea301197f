"""Where Abaqus puts nodes: local coordinate systems, and the positions of instances."""

import numpy as np

from qopt.files.content import ReadError, tidied
from qopt.files.formats.abaqus_cards import Card
from qopt.files.scan import floats


def numbers(rows: list[list[str]], width: int) -> np.ndarray:
    """(rows, width) the first fields of each row, where an empty or missing one is 0."""
    words = [word or "0" for row in rows for word in [*row, *[""] * width][:width]]
    return floats(words).reshape(len(rows), width)


def cartesian(points: np.ndarray, system: str) -> np.ndarray:
    """Points from the coordinates of a *NODE with this SYSTEM."""
    if system.upper() == "R":
        return points
    if system.upper() != "C":
        raise ReadError(
            f"its nodes have spherical or other coordinates (SYSTEM={tidied(system, 20)}), which qopt does not read. "
            "Write the input file again from Abaqus/CAE, which gives Cartesian ones"
        )
    radius, angle, height = points[:, 0], np.radians(points[:, 1]), points[:, 2]
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])


def _unit(vector: np.ndarray, keyword: str) -> np.ndarray:
    length = np.linalg.norm(vector)
    if not 0 < length < np.inf:
        raise ReadError(f"the points of a *{keyword} give no axis. Correct them")
    return vector / length


def local_system(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """The origin, and the axes as rows, of a *SYSTEM. Without data it is the global system."""
    origin, on_x = numbers(card.rows[:1] or [[]], 6).reshape(2, 3)
    if not card.rows or len(card.rows[0]) <= 3:
        return origin, np.eye(3)
    if len(card.rows) == 1:
        z = np.array([0.0, 0.0, 1.0])
        x = _unit((on_x - origin) * [1, 1, 0], "SYSTEM")
    else:
        in_plane = numbers(card.rows[1:2], 3)[0]
        x = _unit(on_x - origin, "SYSTEM")
        z = _unit(np.cross(x, in_plane - origin), "SYSTEM")
    return origin, np.array([x, np.cross(z, x), z])


def positioned(points: np.ndarray, instance: Card) -> np.ndarray:
    """The points of a part, translated and then rotated as the data lines of an *INSTANCE say."""
    from scipy.spatial.transform import Rotation

    rows = instance.rows
    if rows and len(rows[0]) <= 3:
        points, rows = points + numbers(rows[:1], 3), rows[1:]
    if not rows:
        return points
    if len(rows) > 1 or len(rows[0]) != 7:
        raise ReadError("the lines under an *INSTANCE are not a translation and a rotation. Export it again")
    start, end, (degrees,) = np.split(numbers(rows, 7)[0], [3, 6])
    if degrees == 0:
        return points
    turn = Rotation.from_rotvec(np.radians(degrees) * _unit(end - start, "INSTANCE")).as_matrix()
    return start + (points - start) @ turn.T
