"""Circuit boards, from the files of KiCad or from Gerber files."""

from qopt.files.boards.reading import is_board, read_board

__all__ = ["is_board", "read_board"]
