"""What a slicer's project says of the volumes of its objects, which the 3MF model itself shows as solid parts.

PrusaSlicer gives each volume a range of its object's triangles. Bambu Studio and Orca give it a component.
"""

from dataclasses import dataclass, field
from typing import Literal
from xml.etree.ElementTree import Element

from qopt.files.formats.threemf_package import Package, valid

Role = Literal["part", "helper", "negative", "spent"]
"""A negative volume is spent once it is taken out of the parts of its object. It cuts no other object."""

_PRUSA, _BAMBU = "/metadata/slic3r_pe_model.config", "/metadata/model_settings.config"
_ROLES: dict[str, Role] = {
    **dict.fromkeys(("NegativeVolume", "negative_part"), "negative"),
    **dict.fromkeys(("ParameterModifier", "SupportBlocker", "SupportEnforcer"), "helper"),
    **dict.fromkeys(("modifier_part", "support_blocker", "support_enforcer"), "helper"),
}


@dataclass(frozen=True)
class Volume:
    name: str = ""
    role: Role = "part"


@dataclass(eq=False)
class Settings:
    """Those of one object of the main model file."""

    name: str = ""
    ranges: list[tuple[range, Volume]] = field(default_factory=list)
    """The volumes that are some of its triangles."""
    parts: list[tuple[int, Volume]] = field(default_factory=list)
    """The volumes that are components, each with the number of the object that it places."""

    def part(self, position: int, number: int) -> Volume:
        """The volume of a component. Its position decides first, since volumes of one shape share an object."""
        candidates = self.parts[position : position + 1] + self.parts
        return next((volume for own, volume in candidates if own == number), Volume())


def settings_of(package: Package) -> dict[int, Settings]:
    """The settings of the objects, by their numbers."""
    found: dict[int, Settings] = {}
    for path in (_PRUSA, _BAMBU):
        with valid(path):
            found |= {int(entry.attrib["id"]): _settings(entry) for entry in package.tree(path).findall("object")}
    return found


def filled_plates(package: Package) -> int:
    """The number of print beds with objects on them."""
    return sum(plate.find("model_instance") is not None for plate in package.tree(_BAMBU).findall("plate"))


def _settings(entry: Element) -> Settings:
    settings = Settings(_metadata(entry).get("name", ""))
    for volume in entry.findall("volume"):
        triangles = range(int(volume.attrib["firstid"]), int(volume.attrib["lastid"]) + 1)
        settings.ranges.append((triangles, _volume(volume)))
    settings.parts = [(int(part.attrib["id"]), _volume(part)) for part in entry.findall("part")]
    return settings


def _volume(entry: Element) -> Volume:
    values = _metadata(entry)
    kind = entry.get("subtype") or values.get("volume_type") or values.get("part_type")
    if kind is None and values.get("modifier") == "1":  # Older projects have only this flag.
        kind = "ParameterModifier"
    return Volume(values.get("name", ""), _ROLES.get(kind or "", "part"))


def _metadata(entry: Element) -> dict[str, str]:
    return {item.get("key", ""): item.get("value", "") for item in entry.findall("metadata")}
