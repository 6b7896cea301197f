"""Matching networks of standard parts, and how well an antenna covers its bands with one or without."""

from qopt.studies.matching.ladder import Ladder, Part
from qopt.studies.matching.search import best_ladder

__all__ = ["Ladder", "Part", "best_ladder"]
