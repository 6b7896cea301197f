"""A fed antenna in a few lines, however many frequencies it has."""

import math

import numpy as np

from qopt.inputs.units import format_frequency
from qopt.plotting.matching import bandwidths_text, best_match_text, hertz, match_rows, percent
from qopt.studies.antenna import Antenna
from qopt.studies.matching.reflection import LEVELS, decibels

_ROWS = 11
"""Of the table, besides that of the best match."""

_PLACES = {"metal": "metal", "dielectric": "dielectric", "parts": "lumped parts", "ports": "other ports"}


def antenna_title(antenna: Antenna) -> str:
    return f"{antenna.shape}, fed at {' and '.join(antenna.ports)}"


def antenna_summary(antenna: Antenna) -> list[list[str]]:
    """Names and their texts. Efficiency and Q are given in the middle of each band, or else at the best match."""
    best, several = antenna.best_match, len(antenna.frequency) > 1
    rows = [["resonances", ", ".join(map(hertz, antenna.resonances))]] if len(antenna.resonances) else []
    if several:
        remarks = " (at an end of the sweep)" * best["open"] + ", without the network" * (antenna.match is not None)
        rows.append(["best match", best_match_text(best) + remarks])
        rows += [[f"below {level} dB", bandwidths_text(antenna.bandwidths, level)] for level in LEVELS]
    rows += _of_other_ports(antenna)
    if antenna.measured is not None:
        found = antenna.measured.to_dict()
        shift = found["best_match"]["frequency"] / best["frequency"] - 1
        beside = "" if best["open"] or found["best_match"]["open"] else f", {shift:+.1%} in frequency"
        rows.append(["measured", f"{found['name']}: {best_match_text(found['best_match'])}{beside}"])
        rows.append([f"  below {LEVELS[0]} dB", bandwidths_text(found["bandwidths"], LEVELS[0])])

    bands = antenna.bands
    for frequency in [math.sqrt(math.prod(band["band"])) for band in bands] or [best["frequency"]]:
        rows += _at(antenna, _nearest(antenna, frequency))
    if antenna.bound_of is not None:
        rows.append(["bound of", antenna.bound_of])
    if antenna.error_estimate is not None:
        rows.append(["error", f"{'up to ' * several}{antenna.error_estimate.max():.2%} in frequency, resistance and Q"])
    match = None if antenna.match is None else antenna.match.to_dict()
    return rows + match_rows(match, bands)


def _nearest(antenna: Antenna, frequency: float) -> int:
    return int(np.abs(antenna.frequency - frequency).argmin())


def _of_other_ports(antenna: Antenna) -> list[list[str]]:
    """The best match of each, and the strongest coupling between any two."""
    levels, ports, rows = decibels(antenna.scattering), len(antenna.ports), []
    for port in range(1, ports):
        own = levels[:, port, port]
        rows.append([f"port {port + 1}", f"best match {own.min():.1f} dB at {hertz(antenna.frequency[own.argmin()])}"])
    if ports > 1:
        between = np.where(np.tri(ports, k=-1, dtype=bool), levels, -np.inf)
        at, to, source = np.unravel_index(between.argmax(), between.shape)
        where = f"from port {source + 1} to port {to + 1}, at {hertz(antenna.frequency[at])}"
        rows.append(["coupling", f"at most {between.max():.1f} dB, {where}"])
    return rows


def _at(antenna: Antenna, index: int) -> list[list[str]]:
    efficiency = f"radiation efficiency {percent(antenna.efficiency[index])}"
    efficiency += f", total {percent(antenna.total_efficiency[index])}" + (" with the match" if antenna.match else "")
    rows = [[f"at {hertz(antenna.frequency[index])}", efficiency]]
    lost = [f"{percent(shares[index])} in {_PLACES[name]}" for name, shares in antenna.losses.items() if shares[index]]
    rows += [["  loss", f"{', '.join(lost)}, of the accepted power"]] if lost else []
    q = f"{antenna.q[index]:.4g}, and {antenna.q_z[index]:.4g} from the impedance"
    if antenna.ratio is not None and antenna.q_bound is not None and np.isfinite(antenna.q_bound[index]):
        q += f"; the radiation Q is {antenna.ratio[index]:.3g} times the bound of {antenna.q_bound[index]:.4g}"
    return [*rows, ["  Q", q]]


def _spread(frequency: np.ndarray) -> np.ndarray:
    """The indices of evenly spread frequencies. The gap between two bands counts as one step."""
    if len(frequency) <= _ROWS + 1:
        return np.arange(len(frequency))
    steps = np.diff(frequency)
    along = np.append(0, np.minimum(steps, np.quantile(steps, 0.9)).cumsum())
    return np.abs(along[:, None] - np.linspace(0, along[-1], _ROWS)).argmin(axis=0)


def antenna_rows(antenna: Antenna) -> list[list[str]]:
    """A heading and a dozen rows at most, evenly spread. Columns that say nothing are left out."""
    shown = np.union1d(_spread(antenna.frequency), [_nearest(antenna, antenna.best_match["frequency"])])

    def texts(values: np.ndarray | None, form: str) -> list[str] | None:
        if values is None or np.isnan(values[shown]).all():
            return None
        return ["none" if np.isnan(v) else percent(v) if form == "%" else format(v, form) for v in values[shown]]

    table = {
        "frequency": [format_frequency(frequency) for frequency in antenna.frequency[shown]],
        "ka": texts(antenna.ka, ".3g"),
        "R (ohm)": texts(antenna.resistance, ".4g"),
        "X (ohm)": texts(antenna.reactance, ".4g"),
        "S11 (dB)": texts(antenna.s11_db, ".1f"),
        "coupling (dB)": texts(antenna.coupling_db, ".1f"),
        "efficiency": texts(antenna.efficiency, "%") if (antenna.efficiency < 1).any() else None,
        "total (matched)" if antenna.match else "total": texts(antenna.total_efficiency, "%"),
        "Q": texts(antenna.q, ".4g"),
        "Q_Z": texts(antenna.q_z, ".4g"),
        "error": texts(antenna.error_estimate, ".2%"),
        "bound": texts(antenna.q_bound, ".4g"),
        "ratio": texts(antenna.ratio, ".3g"),
    }
    return [list(row) for row in zip(*([name, *cells] for name, cells in table.items() if cells), strict=True)]


def table_title(antenna: Antenna, rows: list[list[str]]) -> str:
    count, shown = len(antenna.frequency), len(rows) - 1
    return "by frequency" + ("" if shown == count else f" ({shown} of {count}; --json and --out give all)")
