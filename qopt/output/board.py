"""The picture that is written beside any result on a circuit board."""

from functools import partial

from qopt.disk.folder import Writer, as_png
from qopt.plotting.board_solved import simplified_figure
from qopt.scene.scene import Scene


def board_picture(scene: Scene | None, is_fed: bool = False) -> dict[str, Writer]:
    """Of the board as it was simplified. Any other scene has none."""
    if scene is None or scene.board is None:
        return {}
    return {"board.png": as_png(partial(simplified_figure, scene, is_fed))}
