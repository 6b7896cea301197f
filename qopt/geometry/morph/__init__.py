"""A mesh that follows the bodies that it was made from, as a linear function of their nodes."""

from qopt.geometry.morph.motion import misfit_of, motion_of, nodes_on

__all__ = ["misfit_of", "motion_of", "nodes_on"]
