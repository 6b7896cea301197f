"""Circuit boards as whole commands, each set against openEMS, a measurement or a finer run.

Three boards are the project's own. The others lie in the folder that QOPT_BOARDS names: `ifa.kicad_pcb`, and
`esp_eth`, `esp8266` and `tile`, whose sources docs/board-solver.md gives. Without it they are left out.
"""

import json
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

PEERS = Path(__file__).parents[1] / "tests" / "data" / "peers"
PERFECT = "--conductivity", "inf"

Answer = dict[str, Any]
Solve = Callable[..., Answer]

_HOUSED = """
[[body]]
shape = "box:x=46,y=26,z=12"
at = [120, -70, 3]
permittivity = 2.8

[[body]]
shape = "box:x=44,y=24,z=10"
at = [120, -70, 3]
permittivity = 1

[[body]]
shape = '{board}'

[[body]]
shape = "box:x=22,y=14,z=4"
at = [117, -70, 4]
"""


class Case(NamedTuple):
    name: str
    target: float
    """In units of the peer's time."""
    arguments: tuple[str, ...]
    verdict: Callable[[Answer, Solve], str]


def column(found: Answer, key: str) -> np.ndarray:
    return np.array([point[key] for point in found["points"]])


def at_series_resonance(found: Answer) -> dict[str, float]:
    hertz, reactance = column(found, "frequency"), column(found, "reactance")
    resonance = next(f for f in found["resonances"] if np.interp(f, hertz, np.gradient(reactance)) > 0)
    keys = "resistance", "q_z", "error_estimate"
    return {"resonance": resonance} | {key: np.interp(resonance, hertz, column(found, key)) for key in keys}


def against(reference: dict[str, float], found: Answer, _: Solve) -> str:
    ours = at_series_resonance(found)
    off = [ours[key] / reference[key] - 1 for key in ("resonance", "resistance", "q_z")]
    return "resonance {:+.1%}, R {:+.1%}, Q_Z {:+.1%}; stated {:.1%}".format(*off, ours["error_estimate"])


def shift_from(bare: tuple[str, ...], found: Answer, solve: Solve) -> str:
    housed, alone = at_series_resonance(found), at_series_resonance(solve(*bare))
    moved = [housed[key] / alone[key] - 1 for key in ("resonance", "resistance")]
    return "resonance moves by {:+.2%} (openEMS -1.6%), R by {:+.1%} (-4%)".format(*moved)


def against_measurement(found: Answer, _: Solve) -> str:
    hertz, s11 = column(found, "frequency"), column(found, "s11_db")
    best, width = hertz[s11.argmin()] / 1e6, (s11 < -10).sum() * np.diff(hertz).mean() / 1e6
    return f"best match {best:.0f} MHz (measured 2450), -10 dB over {width:.0f} MHz (200)"


def against_finer(arguments: tuple[str, ...], found: Answer, solve: Solve) -> str:
    """The largest change of Q, and the stated error there."""
    finer = solve(*arguments, "--tol", "0.02")
    ours, theirs = (own.get("points") or own["bands"] for own in (found, finer))
    changes = [(abs(a["q"] / b["q"] - 1), a["error_estimate"]) for a, b in zip(ours, theirs, strict=True)]
    return "Q within {:.1%} of a run at `--tol 0.02`; stated {:.1%}".format(*max(changes))


def _swept(board: Path, feed: str, frequencies: str, *more: str) -> tuple[str, ...]:
    return "antenna", str(board), "--feed", feed, "--frequency", f"{frequencies}:201", "--no-bound", *more


def cases(folder: Path) -> Iterator[Case]:
    for name, frequencies, more in (
        ("meander", "750MHz:1GHz", ()),
        ("loaded", "1.8GHz:2.5GHz", ()),
        ("pair", "2.1GHz:2.8GHz", ("--feed", "P2")),
    ):
        reference = json.loads((PEERS / f"{name}.json").read_text())["reference"]
        arguments = _swept(PEERS / f"{name}.kicad_pcb", "P1", frequencies, *PERFECT, *more)
        yield Case(f"`{name}`", 2, arguments, partial(against, {key: own["value"] for key, own in reference.items()}))
    if "QOPT_BOARDS" not in os.environ:
        return
    boards = Path(os.environ["QOPT_BOARDS"]).resolve()
    bare = _swept(boards / "ifa.kicad_pcb", "P1", "2GHz:3GHz", *PERFECT)
    yield Case("`ifa`", 1.5, bare, partial(against, {"resonance": 2260e6, "resistance": 38.4, "q_z": 10.8}))
    (folder / "housed.toml").write_text(_HOUSED.format(board=boards / "ifa.kicad_pcb"))
    housed = _swept(folder / "housed.toml", "P1", "2GHz:3GHz", *PERFECT)
    yield Case("`ifa` with battery and housing", 3, housed, partial(shift_from, bare))
    for name, file in (("KiCad", "iot-esp-eth-com.kicad_pcb"), ("Gerber", "gerbers.zip")):
        arguments = _swept(boards / "esp_eth" / file, "L1.1", "2GHz:3GHz", "--part", "C1=dnp", "--part", "D1=dnp")
        yield Case(f"`esp_eth` from {name}", 4, arguments, against_measurement)
    for name, file, feed in (("esp8266", "ESP8266", "L2.2"), ("tile", "Wireless", "C10.2")):
        board = boards / name / f"{file}.kicad_pcb"
        for arguments in (_swept(board, feed, "2.2GHz:2.7GHz"), ("band", str(board), "--band", "2.4GHz:2.48GHz")):
            yield Case(f"`{name}`, `{arguments[0]}`", 4, arguments, partial(against_finer, arguments))
