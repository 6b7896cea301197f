"""The names of tagged parts, and which cells carry them."""

import re
from collections.abc import Sequence

import numpy as np

from qopt.errors import InputError
from qopt.files.content import Block, Content, tidied
from qopt.geometry.repair.common import row_labels

_LISTED = 30
_MASK_BYTES = 200_000_000


class Regions:
    """The regions of a file. A number on both surfaces and volumes becomes 'surface:N' and 'volume:N'."""

    def __init__(self, content: Content) -> None:
        sets = list(content.tag_sets)
        found: dict[str, dict[int, list[int]]] = {}
        for dimension in (2, 3):
            tags = [block.tags for block in content.blocks if block.kind.dimension == dimension]
            for tag in np.unique(np.concatenate(tags)).tolist() if tags else []:
                for name in sets[tag]:
                    found.setdefault(name, {}).setdefault(dimension, []).append(tag)
        self.tags: dict[str, list[int]] = {}
        """For each name, its tags: those of surface cells as they are, those of volume cells as ~tag."""
        for name in sorted(found, key=_natural):
            surfaces, volumes = found[name].get(2, []), [~tag for tag in found[name].get(3, [])]
            if surfaces and volumes and name.isdigit():
                self.tags[f"surface:{name}"], self.tags[f"volume:{name}"] = surfaces, volumes
            else:
                self.tags[name] = surfaces + volumes
        self.blocks = [
            Block(block.kind, block.cells, ~block.tags if block.kind.dimension == 3 else block.tags)
            for block in content.blocks
            if block.kind.dimension >= 2
        ]
        """The surface and volume cells, tagged in the same way."""

    def pick(self, wanted: str | Sequence[str] | None, file: str) -> list[Block]:
        """The cells of the named regions, or all if none is named."""
        names = _names(wanted)
        if not names:
            return self.blocks
        tags = [tag for name in names for match in self._matches(str(name), file) for tag in self.tags[match]]
        blocks = [block.select(np.isin(block.tags, tags)) for block in self.blocks]
        return [block for block in blocks if len(block.cells)]

    def masks(self, tags: np.ndarray) -> dict[str, np.ndarray]:
        """Masks over faces with these tags (faces, n), for the regions that have any and fit in memory."""
        if not self.tags:
            return {}
        label, first = row_labels(tags)
        present = set(np.unique(tags[first]).tolist())
        names = [name for name, own in self.tags.items() if present.intersection(own)][: _MASK_BYTES // len(tags)]
        return {name: np.isin(tags[first], self.tags[name]).max(axis=1)[label] for name in names}

    def _matches(self, name: str, file: str) -> list[str]:
        if name in self.tags:
            return [name]
        alike = [known for known in self.tags if known.casefold() == tidied(name).casefold()]
        if len(alike) == 1:
            return alike
        if "," in name and not alike:
            return [match for part in name.split(",") for match in self._matches(part, file)]
        if not self.tags:
            raise InputError(f"{file} has no tagged parts, so there is no region {name!r}. Leave the region out.")
        if f"volume:{name}" in self.tags:
            raise InputError(f"In {file}, {name} tags a surface and a volume. Ask for surface:{name} or volume:{name}.")
        raise InputError(f"{file} has no region {name!r}. Its regions are {listing(list(self.tags))}.")


def is_whole(wanted: str | Sequence[str] | None) -> bool:
    """Whether no region is picked."""
    return not _names(wanted)


def _names(wanted: str | Sequence[str] | None) -> list[str]:
    return [] if wanted is None else [wanted] if isinstance(wanted, str | int) else list(wanted)


def listing(names: list[str]) -> str:
    """Names for a message."""
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + more


def _natural(name: str) -> tuple[bool, list[str]]:
    """Names before bare numbers, and 2 before 10."""
    return name.isdigit(), [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
