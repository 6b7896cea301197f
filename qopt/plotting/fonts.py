"""Loading Matplotlib whatever backend is named, and finding fonts for names in any script."""

import os
import sys
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_fallbacks: list[str] = []
"""The font families that labels have needed besides the default."""


def load_matplotlib() -> None:
    """Import Matplotlib, which would fail if MPLBACKEND names an absent package, as a notebook's shell has it."""
    if "matplotlib" in sys.modules or not os.environ.get("MPLBACKEND"):
        return
    backend = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


@cache
def _characters(file: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())


@cache
def _family_with(character: str) -> str | None:
    """An installed font family that has a character. The Last Resort font has only placeholders."""
    from matplotlib.font_manager import FontProperties, findfont, fontManager

    upright = {font.name for font in fontManager.ttflist if font.style == "normal" and font.weight == 400}
    for family in [*_fallbacks, *sorted(upright, key=lambda name: ("Sans" not in name, name))]:
        if "lastresort" not in family.lower().replace(" ", ""):
            file = findfont(FontProperties(family=[family]))
            if ord(character) in _characters(file):
                return family
    return None


def drawable(text: str) -> str:
    """The text with an escape, such as \\u5929, for each character that no installed font has."""
    if text.isascii():
        return text
    load_matplotlib()
    from matplotlib.font_manager import FontProperties, findfont

    usual = _characters(findfont(FontProperties()))
    for character in dict.fromkeys(text):
        if ord(character) in usual:
            continue
        family = _family_with(character)
        if family is None:
            text = text.replace(character, character.encode("unicode_escape").decode())
        elif family not in _fallbacks:
            _fallbacks.append(family)
    return text


def add_fallbacks(figure: "Figure") -> None:
    """Let each text of a figure fall back on the fonts that `drawable` has found."""
    from matplotlib.text import Text

    for text in figure.findobj(Text) if _fallbacks else ():
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *_fallbacks])))
