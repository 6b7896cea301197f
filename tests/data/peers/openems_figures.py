"""From the signals at openEMS's ports to the JSON file of a board. Units are Hz and Ω, and mm for a cell.

`reference` holds the value and the uncertainty of each figure at a cell of no size, in open space. Each of `runs` has
its setting, its number of lines in x, y and z, its processor seconds, its own figures, and S11 (and S21) against 50 Ω
at each `frequency`, as real and imaginary parts. The board `pair` is symmetric, so S22 = S11 and S12 = S21.
"""

import json
import re
from pathlib import Path

import numpy as np
from boards import BOARDS
from scipy.interpolate import CubicSpline

REFERENCE = 50.0


def spectrum(times, values, frequency, quiet):
    """The Fourier transform of a signal that was cut short. After the time `quiet` it is a sum of decaying modes.

    Their poles z are those of a matrix pencil (Hua and Sarkar), and each mode goes on as a geometric series.
    """
    step, ringing = times[1] - times[0], values[times > quiet]
    hankel = np.lib.stride_tricks.sliding_window_view(ringing, len(ringing) // 2)
    _, weights, rows = np.linalg.svd(hankel, full_matrices=False)
    basis = rows[weights > 1e-5 * weights[0]][: len(ringing) // 3].T
    poles = np.linalg.eigvals(np.linalg.pinv(basis[:-1]) @ basis[1:]).astype(complex)
    poles = poles[abs(poles) < 1]
    residues = np.linalg.lstsq(poles ** np.arange(len(ringing))[:, None], ringing, rcond=None)[0]
    delay = np.exp(-2j * np.pi * frequency * step)[:, None]
    tail = (residues * poles ** len(ringing) * delay / (1 - poles * delay)).sum(axis=1)
    phases = np.exp(-2j * np.pi * np.outer(frequency, times))
    return phases @ values + phases[:, -1] * tail


def scattering(probes, frequency, quiet):
    """S11, S21, ... as rows. Each port's probes give its voltage and the current into the antenna."""
    voltage, current = np.array([[spectrum(*p, frequency, quiet) for p in port] for port in probes]).swapaxes(0, 1)
    return (voltage - REFERENCE * current) / (voltage[0] + REFERENCE * current[0])


def figures(frequency, s):
    """At the lowest frequency where the reactance at P1 rises through zero. Any other port ends in 50 Ω."""
    impedance = REFERENCE * (1 + s[0]) / (1 - s[0])
    reactance, z = CubicSpline(frequency, impedance.imag), CubicSpline(frequency, impedance)
    resonance = next(f for f in reactance.roots(extrapolate=False) if reactance(f, 1) > 0)
    resistance = z(resonance).real
    # Q_Z = ω |Z'| / 2R
    found = {"resonance": resonance, "resistance": resistance, "q_z": resonance * abs(z(resonance, 1)) / resistance / 2}
    if len(s) > 1:
        found["s21_db"] = 20 * np.log10(abs(CubicSpline(frequency, s[1])(resonance)))
    return {key: float(f"{value:.5g}") for key, value in found.items()}


def extrapolated(runs):
    """The figures of the runs by the thirds rule, on the line through the two finest, at a cell of no size.

    Those runs end in Mur's boundary, which is three times quicker than a perfectly matched layer, but reflects. The
    finest mesh that was run with both gives the factor that removes the reflection. The uncertainty is the sum of the
    step from the finest run to the limit, the change of the limit with the next coarser pair of runs, a quarter of the
    boundary's correction, and what the end of the signals and the matched layer leave.
    """
    plain = [run for run in runs if run["rule"] == "thirds" and not run["shorted"]]
    mur, pml = ({r["cell"]: r["figures"] for r in plain if r["boundary"] == kind} for kind in ("mur", "pml"))
    cells, both = sorted(mur)[:3], min(mur.keys() & pml.keys(), default=None)
    if len(cells) < 3 or both is None:
        return None
    found = {}
    for key in mur[both]:
        values = [mur[cell][key] for cell in cells]
        limit, coarser = (np.polyfit(cells[i : i + 2], values[i : i + 2], 1)[1] for i in (0, 1))
        value = limit * pml[both][key] / mur[both][key]
        rest = abs(value) * (0.001 if key == "resonance" else 0.01)
        uncertainty = abs(limit - values[0]) + abs(limit - coarser) + abs(value - limit) / 4 + rest
        found[key] = {"value": float(f"{value:.4g}"), "uncertainty": float(f"{uncertainty:.2g}")}
    return found


def store(name, setting, probes, lines, seconds):
    """Adds a run to the file of a board, in the place of any with the same setting, and extrapolates again."""
    target, centre = Path(__file__).with_name(f"{name}.json"), BOARDS[name].frequency
    frequency = np.round(centre * np.linspace(0.7, 1.3, 61))
    s = scattering(probes, frequency, quiet=1.2 / centre)  # The pulse lasts 1.15 periods.
    run = setting | {"lines": lines, "processor_seconds": round(seconds), "figures": figures(frequency, s)}
    for port, row in enumerate(np.round(s, 5), start=1):
        run |= {f"s{port}1_real": row.real.tolist(), f"s{port}1_imag": row.imag.tolist()}
    runs = json.loads(target.read_text())["runs"] if target.exists() else []
    runs = [*(old for old in runs if not setting.items() <= old.items()), run]
    runs.sort(key=lambda r: (r["shorted"], r["rule"] != "thirds", r["boundary"], -r["cell"]))
    content = {"solver": "openEMS 0.0.35", "reference": extrapolated(runs), "frequency": frequency.tolist()}
    text = json.dumps(content | {"runs": runs}, indent=1)
    target.write_text(re.sub(r"\[[^\[\]{}]*\]", lambda numbers: "".join(numbers[0].split()), text) + "\n")
