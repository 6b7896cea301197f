"""A sheet across the gap that a feed's box spans."""

from qopt.geometry.bridge.driver import bridged

__all__ = ["bridged"]
