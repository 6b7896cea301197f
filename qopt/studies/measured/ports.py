"""The ports in the name of a network parameter, as S11, S(1,1), St(feed_T1,feed_T1), S1(1),1(1) or S0-0."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_LABEL = r"[^,;()\[\]{}\t\"]+(?:\(\d+\))?"
_PARAMETER = re.compile(
    rf"""(?:(?<![a-z])|(?<=re)|(?<=im)|(?<=db)|(?<=real)|(?<=imag)|(?<=mag)|(?<=ang)|(?<=phase))
    (?P<kind>[szy]) (?P<modes>[dcs]{{2}})? t? _? (?:
        [(\[{{] ({_LABEL}) [,;] ({_LABEL}) [)\]}}]
      | (\d+(?:\(\d+\))?) [,_-] (\d+(?:\(\d+\))?)
      | (z(?:min|max)\(\d+\)) , (z(?:min|max)\(\d+\))
      | [(\[{{ ]? (\d) (\d) (?!\d) [)\]}}]?
    )""",
    re.IGNORECASE | re.VERBOSE,
)
_HELD = {",": "\ue000", ";": "\ue001", " ": "\ue002"}
"""Characters of private use, which stand in for separators while a header is split."""
_HIGHEST_NUMBER = 32
"""A higher number is taken for a name, since the matrix would be mostly empty."""


class Entry(NamedTuple):
    """One entry of a network's matrix."""

    kind: str
    """s, z or y."""
    out: str
    into: str

    @property
    def is_own(self) -> bool:
        """Whether it is that of a port to itself, and no transmission."""
        return self.out == self.into


def held_together(header: str) -> str:
    """The header with no separator left inside a parameter's name. `released` puts them back."""
    return _PARAMETER.sub(lambda found: found[0].translate(str.maketrans(_HELD)), header)


def released(name: str) -> str:
    return name.translate(str.maketrans({held: separator for separator, held in _HELD.items()}))


def entries_in(name: str) -> tuple[list[Entry], str]:
    """The distinct parameters in a name, and the rest of it."""
    entries = []
    for found in _PARAMETER.finditer(name):
        labels = [label.strip() for label in found.groups()[2:] if label is not None]
        if found["modes"]:  # The differential and the common mode of one pair are two ports.
            labels = [mode + label for mode, label in zip(found["modes"].lower(), labels, strict=True)]
        entries.append(Entry(found["kind"].lower(), *labels))
    return list(dict.fromkeys(entries)), _PARAMETER.sub(" ", name)


def indices_of(entries: Iterable[Entry]) -> dict[str, int]:
    """The index of each port: by the number in its name if those tell them apart, or else in the order given."""
    labels = list(dict.fromkeys(label for entry in entries for label in (entry.out, entry.into)))
    numbers = [int(digits[0]) for label in labels if (digits := re.search(r"[0-9]{1,9}", label))]
    if len(set(numbers)) < len(labels) or max(numbers) > _HIGHEST_NUMBER:
        return {label: index for index, label in enumerate(labels)}
    first = min(*numbers, 1)
    return {label: number - first for label, number in zip(labels, numbers, strict=True)}
