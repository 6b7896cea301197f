"""Tell which layer a Gerber file is: by its attributes, by the job file, or by the names that layout programs give."""

import re
from typing import NamedTuple

from qopt.files.boards.bundle import HEAD, File
from qopt.files.boards.gerber_job import Job
from qopt.files.boards.limits import MOST_LAYERS, require_at_most
from qopt.files.boards.panels import PANEL_REMEDY
from qopt.files.content import ReadError

_SUFFIXES = {
    "top": r"gtl|cmp|top",
    "bottom": r"gbl|sol|bot",
    "inner": r"g(\d\d?)l?|g[lp](\d\d?)|(?:ly|in|l)(\d\d?)",
    "other": r"g[tb][osap]|gp[tb]|g[dg]\d+|pl[cs]|st[cs]|cr[cs]|s[smp][tb]|as[tb]|fab|(paste|posi|stop)(top|bot)",
    "outline": r"gko|gml|gm\d*|out|oln|dim|mil|outline",
}
_WORDS = {
    "other": r"(solder ?)?(mask|paste|resist|stop)\w*|silk\w*|legend|overlay|adhes\w*|fab|assy|assembly|drawings?|map|"
    r"courtyard|crtyd|user|margin|comments?|document|s[sm][tb]|glue|stencil|\w+(mask|silk|paste)",
    "outline": r"edge cuts|(board)?outline|profile|contour|border|dimension|board ?(edge|shape)",
    "drill": r"drl|drills?|n?pth",
    "inner": r"(?:in|inner|internal|mid|signal|plane) (?:layer |l )?(\d\d?)",
    "top": r"top(layer)?|front|primary",
    "bottom": r"bot(tom)?(layer)?|back|secondary",
    "numbered": r"(?:l|lyr|layer) (\d\d?)",
}
_COMMENT = re.compile(r"(?m)^(G04|%T[FAOD]).*\n")
_NAMING = "F_Cu.gbr, In1_Cu.gbr, In2_Cu.gbr, ..., B_Cu.gbr from the top down, and Edge_Cuts.gbr for the outline"


class Role(NamedTuple):
    kind: str
    """One of "top", "inner", "bottom", "outline", "drill", "other" and "unknown"."""
    number: int = 0
    """The place of an inner layer, or how little an outline is to be trusted."""
    is_negative: bool = False
    is_stated: bool = False
    """Whether `number` is that of an attribute, which counts the copper layers from 1."""


_BARE_SIDE = (File("", "gerber", "M02*"), Role("other"))


def function_of(file: File, job: Job) -> str:
    """Such as "copper,l2,inr", or empty."""
    found = re.search(r"TF\.FileFunction,([^*\n]*)", file.text[:HEAD])
    return (found[1] if found else job.functions.get(file.name.lower(), "")).lower()


def role_of(file: File, job: Job) -> Role:
    head, function = file.text[:HEAD], function_of(file, job)
    if re.search(r"TF\.Part,(Array|FabricationPanel|CustomerPanel|ProductionPanel)", head):
        raise ReadError(f"it is a panel, as {file.name} says. {PANEL_REMEDY}")
    if found := re.match(r"copper,l(\d\d?),(top|in|bot)", function):
        is_negative = "TF.FilePolarity,Negative" in head or function.endswith(",negative")
        return Role({"top": "top", "in": "inner", "bot": "bottom"}[found[2]], int(found[1]), is_negative, True)
    if function.startswith(("plated", "nonplated", "mixedplating")):
        return Role("drill")
    if function.startswith("profile"):
        return Role("outline")
    named = _role_by_name(file.name, head)
    if not function or function.startswith("copper") or named.kind == "outline":
        return named
    return Role("other")


def _role_by_name(name: str, head: str) -> Role:
    stem, _, suffix = name.rpartition(".")
    suffix = suffix.lower()
    by_suffix = next(((k, found) for k, form in _SUFFIXES.items() if (found := re.fullmatch(form, suffix))), None)
    by_words = _last_words(stem if stem and (by_suffix or len(suffix) <= 3) else name)
    if by_suffix and by_suffix[0] == "outline":
        rank = 1 if by_words and by_words[0] == "outline" else 2 if suffix == "gko" else 3
        return Role("outline", rank + int(re.sub(r"\D", "", suffix)[:3] or 0))
    if not (best := by_suffix or by_words):
        return Role("unknown")
    kind, found = best
    if kind == "outline":
        return Role(kind, 1)
    if kind not in ("inner", "numbered"):
        return Role(kind)
    number = int(next(group for group in found.groups() if group))
    if kind == "numbered" and number == 1:
        return Role("top")
    # Altium numbers signal layers and planes apart, and plots its planes in negative.
    order = re.search(r"Layer_Physical_Order=(\d\d?)", head)
    return Role("inner", int(order[1]) if order else number, bool(re.fullmatch(r"gp\d+", suffix)))


def _last_words(stem: str) -> tuple[str, re.Match[str]] | None:
    """A name begins with the project's, in which any word may occur, so only its last words count."""
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", stem)]
    if found := re.search(r"\b(?:([fb])|in (\d\d?)) cu$", " ".join(words)):
        return {"f": "top", "b": "bottom"}.get(found[1], "inner"), found
    for count in (3, 4):
        text = " ".join(words[-count:])
        for kind, form in _WORDS.items():
            if (found := re.search(rf"\b(?:{form})\b", text)) and (kind != "numbered" or count == 4):
                return kind, found
    return None


def copper_files(roles: list[tuple[File, Role]], job: Job, warnings: list[str]) -> list[tuple[File, Role]]:
    """From the top down."""
    places: dict[tuple[int, int], tuple[File, Role]] = {}
    for file, role in roles:
        if role.kind in ("top", "inner", "bottom"):
            place = (("top", "inner", "bottom").index(role.kind), role.number * (role.kind == "inner"))
            other = places.setdefault(place, (file, role))[0]
            if _COMMENT.sub("", other.text) != _COMMENT.sub("", file.text):
                raise ReadError(
                    f"{other.name} and {file.name} seem to be the same layer. Keep the files of one board only, "
                    f"and if these are different layers, end their names in {_NAMING}"
                )
    require_at_most(len(places), MOST_LAYERS, "copper layers")
    unknown = ", ".join([file.name for file, role in roles if role.kind == "unknown"][:8])
    top, bottom = places.pop((0, 0), None), places.pop((2, 0), None)
    layers = [top, *(places[place] for place in sorted(places)), bottom]
    expected = max(job.layers or 0, *(layer[1].number if layer and layer[1].is_stated else 0 for layer in layers))
    count = sum(layer is not None for layer in layers)
    is_one_sided = count == 1 and not places
    if unknown and (count < expected or not (top and bottom)):
        raise ReadError(f"the layer of {unknown} cannot be told. End the names of the files in {_NAMING}")
    if not (top and bottom) and (not is_one_sided or expected > 1):
        raise ReadError(f"it has no file for the {'bottom' if top else 'top'} copper. End the names in {_NAMING}")
    if count < expected:
        warnings.append(
            f"The board has {expected} copper layers, but there are files for only {count}. "
            "The others are left out: if they hold copper, plot them too."
        )
    if is_one_sided:
        warnings.append(f"There is no file for the {'bottom' if top else 'top'} copper, so that side is taken as bare.")
    if unknown:
        warnings.append(f"Left out {unknown}, whose layer cannot be told. If it is copper, end the names in {_NAMING}.")
    return [layer or _BARE_SIDE for layer in layers]
