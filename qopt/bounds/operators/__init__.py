"""The matrices of a mesh for people with a problem of their own, and the energies of any currents."""

from qopt.bounds.operators.assembling import assemble
from qopt.bounds.operators.by_face import FaceBasis
from qopt.bounds.operators.with_currents import Operators

__all__ = ["FaceBasis", "Operators", "assemble"]
