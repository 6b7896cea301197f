"""Whether an antenna inside a shape can cover a band, and what it would take if not."""

from qopt.studies.band.results import BandStudy, Coverage
from qopt.studies.band.study import band

__all__ = ["BandStudy", "Coverage", "band"]
