"""What a Gerber job file says of a board."""

import json
import re
from typing import Any, NamedTuple

from qopt.files.boards.limits import length
from qopt.files.boards.stack import Sheet


class Job(NamedTuple):
    functions: dict[str, str]
    """By the name of a file in lower case, its function and its polarity."""
    sheets: tuple[Sheet, ...] = ()
    thickness: float | None = None
    layers: int | None = None
    least_feature: float | None = None


def job_of(text: str) -> Job:
    if not text.lstrip().startswith("{"):  # the first draft of the format, which Eagle 9 writes
        stated = dict(re.findall(r"%TJ\.B_(\w+),([\d.]+)\*", text))
        thickness = length(stated.get("Thickness", 0)) * (25.4 if "%MOIN" in text else 1)
        return Job({}, thickness=thickness, layers=int(stated.get("LayerNum", 0)))
    job = json.loads(text)
    general = job.get("GeneralSpecs") or job.get("Overall") or {}
    functions = {
        re.split(r"[/\\]", file["Path"])[-1].lower(): f"{file['FileFunction']},{file.get('FilePolarity', '')}"
        for file in job.get("FilesAttributes", [])
    }
    kinds: dict[str, Any] = {"Copper": "copper", "Dielectric": "dielectric", "SolderMask": "mask"}
    sheets = tuple(
        Sheet(
            kinds[sheet["Type"]], *(_number(sheet, key) for key in ("Thickness", "DielectricConstant", "LossTangent"))
        )
        for sheet in job.get("MaterialStackup", [])
        if sheet.get("Type") in kinds
    )
    rules = [_number(rule, key) for rule in job.get("DesignRules", []) for key in ("MinLineWidth", "TrackToTrack")]
    least = min((rule for rule in rules if rule and rule > 0), default=None)
    return Job(functions, sheets, _number(general, "BoardThickness"), int(general.get("LayerNumber", 0)), least)


def _number(table: dict[str, Any], key: str) -> float | None:
    return length(str(table[key]).replace(",", ".")) if key in table else None
