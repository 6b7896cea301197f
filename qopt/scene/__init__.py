"""What the user has: conductors, materials, antenna regions, ports and lumped parts."""

from qopt.scene.data import from_data, to_data
from qopt.scene.options import scene_of
from qopt.scene.scene import Material, Scene

__all__ = ["Material", "Scene", "from_data", "scene_of", "to_data"]
