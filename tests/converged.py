"""Bounds at 868 MHz, with lengths in mm, from meshes far finer than the default tolerance needs.

No closed form exists for these. Each is qopt's own value at a tolerance of 8e-4 or less, except for the boards with
an antenna, which are from graded rectangular grids. docs/validation.md says how they were checked.
"""

UNCERTAINTY = 5e-4
"""Relative."""

Q = {
    "box": 5.34615,
    "rounded box": 5.5065,
    "board": 3.4175,
    "tray": 5.6162,
    "plate with an antenna": 10.769,
    "board with an antenna": 9.689,
    "board with an antenna at one side": 28.736,
}
