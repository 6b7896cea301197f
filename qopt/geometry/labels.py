"""What each face of a mesh is: its role, and the media on its two sides."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal

import numpy as np

Kind = Literal["electric", "magnetic", "equivalent"]

AIR = 0
"""The number of the medium outside all bodies. The others count from 1."""

NO_FIELD = -1
"""In place of a medium: the inside of solid metal, or of an antenna volume."""


class Role(IntEnum):
    ANTENNA = 0
    """Its currents are free."""
    METAL = 1
    """Passive metal, whose current is induced."""
    BARE = 2
    """Where two media meet with no metal between them."""
    GAP = 3
    """A port or a lumped part: metal's current crosses it, driven by a voltage."""


@dataclass(frozen=True, eq=False)
class Interfaces:
    """The closed surfaces of dielectrics that act by their bound charge alone. They need not match the metal's mesh."""

    corners: np.ndarray
    """(faces, 3, 3), wound outward."""
    body: np.ndarray
    """(faces,) which of the scene's substrates each bounds."""


@dataclass(frozen=True, eq=False)
class Labels:
    """The arrays have a row for each face, and pass to the faces that it is cut into."""

    role: np.ndarray
    sides: np.ndarray
    """(faces, 2) the medium that the face's winding looks into, and the one behind it."""
    part: np.ndarray
    """Which of the scene's gaps or conductors it belongs to, by its role; -1 for none."""
    fills: tuple[int, ...] = (-1,)
    """For each medium, which of the scene's materials fills it; -1 for air."""
    currents: Kind = "electric"
    """The kind that is free on the antenna."""
    driven_border: bool = False
    """Whether the electric current from the antenna into passive metal is free too.

    Otherwise it is induced, which makes the row of faces inside the border act as passive metal.
    """
    interfaces: Interfaces | None = None

    @classmethod
    def in_air(cls, role: np.ndarray, currents: Kind = "electric") -> "Labels":
        return cls(role, np.full((len(role), 2), AIR), np.full(len(role), -1), currents=currents)

    def of_faces(self, faces: np.ndarray) -> "Labels":
        """Those of the faces picked by a mask or by indices."""
        return replace(self, role=self.role[faces], sides=self.sides[faces], part=self.part[faces])

    def flipped(self, flip: np.ndarray) -> "Labels":
        return replace(self, sides=np.where(flip[:, None], self.sides[:, ::-1], self.sides))

    @property
    def metal(self) -> np.ndarray:
        """Mask of the passive metal."""
        return np.asarray(self.role == Role.METAL)

    @property
    def bare(self) -> np.ndarray:
        return np.asarray(self.role == Role.BARE)

    @property
    def driven(self) -> np.ndarray:
        """Mask of the faces of the antenna and of the gaps."""
        return ~(self.metal | self.bare)

    @property
    def has_bodies(self) -> bool:
        """Whether there is any medium but the air outside."""
        return len(self.fills) > 1

    @property
    def has_passive(self) -> bool:
        return not self.driven.all()

    @property
    def free_m(self) -> bool:
        """Whether M is free on the antenna and zero on the metal, so that eq. 15a gives J everywhere."""
        return self.currents == "equivalent" and (self.has_passive or self.has_bodies)
