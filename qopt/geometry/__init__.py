"""Surfaces: their elements, topology, repair and refinement."""
