"""The files that the `modes`, `tradeoff` and `band` commands write."""

from functools import partial
from pathlib import Path

from qopt.bounds.modes import Modes
from qopt.disk.folder import as_csv, as_json, as_png, write_all
from qopt.output.board import board_picture
from qopt.output.vtu import write_currents
from qopt.studies.band import BandStudy
from qopt.studies.loss import TradeOff


def save_modes(modes: Modes, folder: Path) -> list[Path]:
    currents = {
        f"mode-{n}.vtu": partial(write_currents, currents=mode.currents) for n, mode in enumerate(modes.modes, start=1)
    }
    return write_all(
        folder, {"modes.json": as_json("modes", modes.to_dict()), "modes.png": as_png(modes.plot), **currents}
    )


def save_tradeoff(curve: TradeOff, folder: Path) -> list[Path]:
    table = as_csv({"q": curve.q, "efficiency": curve.efficiency})
    return write_all(
        folder,
        {
            "tradeoff.json": as_json("tradeoff", curve.to_dict()),
            "tradeoff.csv": table,
            "tradeoff.png": as_png(curve.plot),
        },
    )


def save_band(study: BandStudy, folder: Path) -> list[Path]:
    scene = next(answer.bound.scene for answer in study.bands if answer.bound)
    writers = {"band.json": as_json("band", study.to_dict()), "band.png": as_png(study.plot)}
    return write_all(folder, writers | board_picture(scene))
