"""A script that cuts a CAD file into flat triangles: cad_tessellator.py SOURCE TARGET MILLIMETRES RADIANS.

The target is binary glTF with one primitive for each face of the model. On failure the last line on stderr
gives the reason. It imports nothing of qopt, so that it starts quickly.
"""

import sys
from pathlib import Path
from typing import Any

_RELATIVE = 0.05
"""For a distance of 0, the distance as a fraction of the size of each edge or face."""


def main(source: str, target: str, distance: str, angle: str) -> str | None:
    """The reason for failing, if any."""
    modules: dict[str, Any] = sys.modules
    modules["trimesh"] = None  # cascadio would spend a second on registering itself with it
    try:
        import cascadio
    except (ImportError, OSError) as error:
        return f"OpenCASCADE does not start ({error}). Run pip install cascadio, or export a mesh"
    scene = cascadio.load(
        Path(source).read_bytes(),
        file_type="iges" if source.endswith(".iges") else "step",
        tol_linear=float(distance) or _RELATIVE,
        tol_relative=not float(distance),
        tol_angular=float(angle),
        merge_primitives=False,
        use_parallel=False,
    )
    if not scene:
        return "OpenCASCADE finds no surfaces in it. Export the solids or faces again, or export a mesh"
    Path(target).write_bytes(scene)
    return None


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
