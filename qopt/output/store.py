"""Saving a result, and opening it again."""

import json
import os
import zipfile
import zlib
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.bounds.results import Answer, GainResult, Result
from qopt.disk.folder import FORMAT_VERSION, Writer, as_csv, as_json, as_png, stamped, write_all
from qopt.errors import FileError, InputError
from qopt.geometry.labels import Interfaces, Labels
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Origin, mesh_of, wrap
from qopt.messages.text import restored
from qopt.model.currents import Currents
from qopt.operators.basis import count_unknowns
from qopt.output.board import board_picture
from qopt.output.vtu import SAMPLES, write_currents
from qopt.plotting.currents import pattern
from qopt.refinement.moving import Meshed
from qopt.scene.data import from_data, to_data

if TYPE_CHECKING:
    from qopt.studies.sensitivity import Sensitivity

_KINDS: dict[str, type[Result] | type[GainResult]] = {"result": Result, "gain": GainResult}


def _archive(kind: str, result: Answer) -> Writer:
    optimum, mesh = result.optimum, mesh_of(result.optimum.surface)
    described: dict[str, Any] = {
        "values": result.to_dict(),
        "k": optimum.k,
        "metres_per_unit": optimum.metres_per_unit,
        "regions": list(mesh.regions),
    }
    part: dict[str, Any] = (
        {} if result.part is None else {"part_nodes": result.part.nodes, "part_faces": result.part.faces}
    )
    part |= {} if optimum.metal is None else {"metal": optimum.metal}
    if result._meshed is not None:
        described["scene"], of_scene = to_data(result._meshed.scene)
        labels = vars(result._meshed.mesh.labels).copy()
        if (interfaces := labels.pop("interfaces")) is not None:
            part |= {"interface_corners": interfaces.corners, "interface_body": interfaces.body}
        described["labels"] = {name: value for name, value in labels.items() if not isinstance(value, np.ndarray)}
        part |= of_scene | {f"labels_{name}": labels[name] for name in labels.keys() - described["labels"].keys()}
    return lambda path: np.savez_compressed(
        path,
        metadata=np.array(stamped(kind, described)),
        nodes=mesh.nodes,
        faces=mesh.faces,
        regions=np.array(list(mesh.regions.values()), bool),
        center=optimum.surface.center,
        electric=optimum.electric,
        magnetic=optimum.magnetic,
        history=result.history,
        **part,
    )


def pattern_table(currents: Currents) -> Writer:
    theta, phi, directivity = pattern(currents)
    theta, phi = np.meshgrid(theta, phi, indexing="ij")
    return as_csv({"theta_deg": theta.ravel(), "phi_deg": phi.ravel(), "directivity": directivity.ravel()})


def save_result(
    result: Answer, folder: str | os.PathLike[str], *, sensitivity: "Sensitivity | None" = None
) -> list[Path]:
    """Write a result, its currents for ParaView, its pattern and their pictures, as `--out` does.

    No file takes its place until all have been written. `result.npz` holds everything that `load_result` needs.

    Args:
        result: Of `minimum_q` or `maximum_gain_over_q`.
        folder: It is made if need be. Files of the same names in it are replaced.
        sensitivity: A sensitivity map of the result, to add as a picture and to the VTU file.

    Returns:
        The paths of the files.

    Raises:
        InputError: `result` is of another type.
        FileError: The folder cannot be written.

    Example:
        >>> result = qopt.minimum_q(qopt.shapes.sphere(), ka=0.5)
        >>> files = qopt.save_result(result, "sphere")
        >>> [file.name for file in files[:4]]
        ['result.npz', 'result.json', 'currents.vtu', 'currents.png']
    """
    if not isinstance(result, Answer):
        raise InputError(f"save_result takes a Result or a GainResult and then a folder, not {type(result).__name__}.")
    kind = "result" if isinstance(result, Result) else "gain"
    more = (
        {}
        if sensitivity is None
        else {"sensitivity": sensitivity.at(SAMPLES), "rim_sensitivity": sensitivity.rim_at(SAMPLES)}
    )
    writers = {
        "result.npz": _archive(kind, result),
        "result.json": as_json(kind, result.to_dict()),
        "currents.vtu": lambda path: write_currents(path, result.optimum, more),
        "currents.png": as_png(result.plot),
        "pattern.csv": pattern_table(result.optimum),
        "pattern.png": as_png(result.plot_pattern),
        **board_picture(result.scene),
    }
    if result.part is not None:
        writers["envelope.png"] = as_png(result.plot_envelope)
    return write_all(folder, writers | ({} if sensitivity is None else {"sensitivity.png": as_png(sensitivity.plot)}))


def _rebuilt(path: Path, arrays: dict[str, np.ndarray]) -> Result | GainResult:
    metadata = json.loads(str(arrays["metadata"]))
    if metadata["format_version"] > FORMAT_VERSION:
        raise FileError(
            f"{path} has format version {metadata['format_version']}, and this qopt reads up to {FORMAT_VERSION}. "
            "Upgrade qopt."
        )
    kind, values = _KINDS[metadata["format"].removeprefix("qopt-")], metadata["values"]
    mesh = Mesh(arrays["nodes"], arrays["faces"], dict(zip(metadata["regions"], arrays["regions"], strict=True)))
    if not len(arrays["electric"]) == len(arrays["magnetic"]) == count_unknowns(mesh, values["order"]):
        raise ValueError("the currents do not match the mesh")
    surface = wrap(mesh, Origin(values["shape"]), sphere=(arrays["center"], values["radius"]))
    optimum = Currents(
        surface,
        values["order"],
        metadata["k"],
        arrays["electric"],
        arrays["magnetic"],
        metadata["metres_per_unit"],
        values["ground"],
        arrays.get("metal"),
    )
    values |= {"history": arrays["history"], "optimum": optimum, "warnings": [*map(restored, values["warnings"])]}
    if "scene" in metadata:
        of_faces: dict[str, Any] = {name: arrays[f"labels_{name}"] for name in ("role", "sides", "part")}
        if "interface_body" in arrays:
            of_faces["interfaces"] = Interfaces(arrays["interface_corners"], arrays["interface_body"])
        labels = Labels(**metadata["labels"] | of_faces | {"fills": tuple(metadata["labels"]["fills"])})
        scene = from_data(metadata["scene"], arrays)
        values |= {"scene": scene, "_meshed": Meshed(scene, replace(mesh, labelled=labels), values["order"])}
    if "part_faces" in arrays:
        values["part"] = wrap(Mesh(arrays["part_nodes"], arrays["part_faces"]))
    return kind(**{field.name: values[field.name] for field in fields(kind) if field.name in values})


def load_result(path: str | os.PathLike[str]) -> Result | GainResult:
    """Open what `save_result` or `--out` wrote, in this release or an earlier one. Nothing is unpickled.

    Args:
        path: The folder, or its `result.npz`.

    Returns:
        The `Result` or `GainResult`, with its currents.

    Raises:
        FileError: The file is missing or damaged, or a later release wrote it in a newer format.

    Example:
        >>> result = qopt.minimum_q(qopt.shapes.sphere(), ka=0.5)
        >>> files = qopt.save_result(result, "sphere")
        >>> qopt.load_result("sphere").q == result.q
        True
    """
    path = Path(path, "result.npz") if Path(path).is_dir() or Path(path).suffix == "" else Path(path)
    path = path.with_suffix(".npz") if path.suffix == ".json" else path
    try:
        with zipfile.ZipFile(path) as archive:
            arrays = {}
            for name in archive.namelist():
                with archive.open(name) as member:
                    arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
        return _rebuilt(path, arrays)
    except OSError as error:
        raise FileError(
            f"Cannot open {path}: {error.strerror or error}. Give the folder that --out or save_result wrote."
        ) from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        ValueError,
        TypeError,
        IndexError,
        AttributeError,
    ) as error:
        raise FileError(
            f"{path} is damaged or is not a qopt result ({type(error).__name__}: {error}). Compute it again."
        ) from None
