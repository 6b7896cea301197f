"""What the user has: conductors, materials, antenna regions, ports and lumped parts."""

from qopt.scene.options import scene_of
from qopt.scene.scene import Material, Scene

__all__ = ["Material", "Scene", "scene_of"]
