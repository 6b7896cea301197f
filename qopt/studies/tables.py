"""What the datasets of studies share: their labels, their record of how they were made, and their files."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qopt.disk.folder import Writer, as_png, write_all
from qopt.geometry.surface import Surface
from qopt.inputs import checks
from qopt.inputs.options import ALL, OF_SCENE, Question
from qopt.messages import display
from qopt.messages.text import restored
from qopt.scene import values
from qopt.scene.boards import stack
from qopt.scene.parts import MATERIAL, METAL, AntennaVolume, Plating
from qopt.version import __version__

if TYPE_CHECKING:
    from xarray import Dataset

FORMAT_VERSION = 1

SIZE_LABELS = {
    "ka": ("electrical size ka", "1"),
    "frequency": ("frequency", "Hz"),
    "q_chu": ("Chu's bound for one mode", "1"),
    "q_eq20": ("Chu's bound for two modes", "1"),
}


def options_of(typed: Mapping[str, Any]) -> dict[str, Any]:
    """The options as plain JSON that `minimum_q` takes, the same whether or not a default was spelled out.

    They are those that were typed, since a scene cannot tell which of its parts an option has made.
    """
    question = Question(**{name: value for name, value in typed.items() if name not in OF_SCENE})
    options = {name: _recorded(name, typed.get(name)) if name in OF_SCENE else getattr(question, name) for name in ALL}
    options |= {"order": question.order or 1} if question.as_meshed else {"tol": question.tolerance}
    return json.loads(json.dumps(options, default=lambda value: value.item() if hasattr(value, "item") else str(value)))


def _recorded(name: str, value: Any) -> Any:
    """An option of a scene in one form."""
    if name == "ground":
        return bool(value)
    if value is None:
        return None
    if name == "conductivity" and stack.is_perfect(value):
        return "inf"
    if name == "thickness":
        return stack.thickness_from(name, value)
    if name == "part":
        return dict(stack.values_from(name, value))
    if name == "layers":
        return stack.listed_layers(value)
    if name in METAL:
        return checks.positive(name, value)
    if name in MATERIAL:
        by_tag = values.by_tag(name, value)
        return by_tag[None] if None in by_tag else sorted(by_tag.items())
    if name == "antenna_volume":
        return value.name if isinstance(value, Surface) else values.selection_text(AntennaVolume(value).shape)
    if name == "metal":
        return list(map(values.selection_text, Plating(value).where))
    regions = list(map(values.selection_text, values.selections(name, value)))
    return regions[0] if len(regions) == 1 else regions


def labelled(dataset: "Dataset", labels: dict[str, tuple[str, str | None]], **attributes: Any) -> "Dataset":
    """Give the variables their long names and units, and the dataset its version and the attributes that are set."""
    for name in labels.keys() & dataset.variables.keys():
        long_name, units = labels[name]
        dataset[name].attrs = {"long_name": long_name} | ({"units": units} if units else {})
    dataset.attrs = {name: value for name, value in attributes.items() if value is not None}
    return dataset.assign_attrs(qopt_version=__version__, format_version=FORMAT_VERSION)


def frame_of(dataset: "Dataset") -> Any:
    """A pandas table with one row for each point, the coordinates first."""
    full = dataset if dataset.dims else dataset.expand_dims("ka")
    frame = full.to_dataframe(dim_order=list(full["q"].dims)).reset_index()
    return frame[list(dict.fromkeys([*full["q"].dims, *full.coords, *full.data_vars]))]


def to_dict(dataset: "Dataset") -> dict[str, Any]:
    """The attributes and a list of points, as plain JSON: null for NaN, and lists of warnings."""

    def simple(name: str, value: Any) -> Any:
        if name in ("settings", "fixed_parameters", "match", "bands"):
            return json.loads(value)
        if name == "warnings":
            return [*map(restored, value.splitlines())]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    points = [
        {name: simple(name, value) for name, value in row.items()} for row in frame_of(dataset).to_dict("records")
    ]
    return {name: simple(name, value) for name, value in dataset.attrs.items()} | {"points": points}


def distinct(messages: Iterable[str]) -> list[str]:
    """The first of each kind of message, since those of neighboring points differ only in their numbers."""
    kinds: dict[str, str] = {}
    for message in messages:
        kinds.setdefault(re.sub(r"\d[\d.,e+-]*", "#", message), message)
    return list(kinds.values())


def paths_of(folder: str | os.PathLike[str], stem: str) -> list[Path]:
    """The files that `save` has written, which lack the picture if that failed."""
    paths = [Path(folder, f"{stem}.{suffix}") for suffix in ("nc", "csv", "png")]
    return [path for path in paths if path.is_file()]


def _as_text(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula. Numbers stay as they are."""
    if not isinstance(cell, str):
        return cell
    text = cell.replace("\r", "\n")  # A lone carriage return would go unquoted, and start a new row.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _write_csv(dataset: "Dataset", path: Path) -> None:
    frame = frame_of(dataset)
    texts = {name: frame[name].map(_as_text) for name in frame if frame[name].dtype.kind not in "biuf"}
    frame.assign(**texts).rename(columns=_as_text).to_csv(path, index=False)


def table_writers(dataset: "Dataset", stem: str) -> dict[str, Writer]:
    """For a dataset as NetCDF and as CSV."""
    return {
        f"{stem}.nc": lambda path: dataset.to_netcdf(path, engine="h5netcdf"),
        f"{stem}.csv": lambda path: _write_csv(dataset, path),
    }


def save(dataset: "Dataset", folder: str | os.PathLike[str], stem: str) -> None:
    """Write a dataset as NetCDF and CSV, and its plot if that can be drawn."""
    write_all(
        folder, table_writers(dataset, stem) | {f"{stem}.png": as_png(lambda: display.figure(dataset, stem), dpi=150)}
    )
