"""Writes nec2c_wires.json: three wire antennas in nec2c, with their input decks. Lengths are in mm.

A strip acts as a wire whose radius is a quarter of its width. Each is fed on the 2 mm about x = 0 of its first side.
"""

import json
import re
import subprocess
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np

ARM = [(5, 0), (5, 10), (13, 10), (13, -10), (21, -10), (21, 10)]
ANTENNAS = {
    "dipole": (1.0, [(-50, 0), (50, 0)], (1380, 1460)),
    "loop": (0.3, [(-15, -15), (15, -15), (15, 15), (-15, 15), (-15, -15)], (2600, 2800)),
    "meander": (0.2, [(-x, -y) for x, y in ARM[::-1]] + ARM, (1140, 1300)),
}


def deck(width, path, band):
    lines, fed = ["CE"], None
    for start, end in pairwise(np.array(path, float)):
        is_fed = fed is None and start[1] == end[1] and start[0] < 0 < end[0]
        stops = [start, [-1, start[1]], [1, start[1]], end] if is_fed else [start, end]
        fed = len(lines) + 1 if is_fed else fed
        for a, b in pairwise(np.array(stops)):
            count = round(np.linalg.norm(b - a) / 2)
            lines.append(f"GW {len(lines)} {count} {a[0]:g} {a[1]:g} 0 {b[0]:g} {b[1]:g} 0 {width / 4:g}")
    return [
        *lines,
        "GS 0 0 0.001",
        "GE 0",
        f"EX 0 {fed} 1 0 1 0",
        f"FR 0 21 0 0 {band[0]} {np.ptp(band) / 20:g}",
        "XQ",
        "EN",
    ]


def solved(lines):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.nec").write_text("\n".join([*lines, ""]))
        subprocess.run(["nec2c", "-iin.nec", "-oout.txt"], cwd=folder, check=True)
        rows = re.findall(r"ANTENNA INPUT PARAMETERS.*\n.*\n.*\n(.*)", Path(folder, "out.txt").read_text())
    return np.array([row.split()[6:8] for row in rows], float).T


found = {}
for name, (width, path, band) in ANTENNAS.items():
    lines, megahertz = deck(width, path, band), np.linspace(*band, 21)
    resistance, reactance = solved(lines)
    assert reactance[0] < 0 < reactance[-1], (name, reactance)
    found[name] = {
        "width": width,
        "path": path,
        "deck": lines,
        "resonance": round(1e6 * np.interp(0, reactance, megahertz), -4),
        "resistance": round(np.interp(0, reactance, resistance), 3),
    }
rows = [f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in found.items()]
Path(__file__).with_suffix(".json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
