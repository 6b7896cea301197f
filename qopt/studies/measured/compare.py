"""An antenna's Q over the bound of its shape."""

import json
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.disk.atomic import require_writable
from qopt.errors import InputError, NoBoundError
from qopt.formulas.closed_forms import chu_q, dual_mode_q
from qopt.geometry.surface import Surface
from qopt.inputs import checks
from qopt.inputs.options import ALL
from qopt.inputs.signatures import accepts
from qopt.inputs.units import ka_per_hertz, parse_frequency, suggest_unit
from qopt.operators.kernels import LARGEST_KA
from qopt.refinement.envelope import checked_radius
from qopt.runtime.tracing import float64
from qopt.scene.posing import posed
from qopt.scene.scene import Scene
from qopt.studies.matching import coverage
from qopt.studies.matching.request import Band, Request, in_bands
from qopt.studies.measured.between import MISS, bound_over
from qopt.studies.measured.impedance import LABELS, impedance_q, span
from qopt.studies.measured.matched import match_record, matched, with_efficiencies
from qopt.studies.sweep import sweep
from qopt.studies.sweep.grid import is_many
from qopt.studies.tables import distinct, labelled, options_of, save

if TYPE_CHECKING:
    from xarray import Dataset

_LABELS = {
    **LABELS,
    **coverage.LABELS,
    "q_bound": ("minimum Q of the shape", "1"),
    "bound_error": ("relative error of q_bound", "1"),
    "ratio": ("q over efficiency times q_bound", "1"),
    "solved": ("whether q_bound was solved here, and not interpolated", None),
    "below_bound": ("whether the ratio is below 1 by more than the known errors", None),
}


def _bands(band: Any) -> tuple[Band, ...]:
    """Unlike the band of a match, that of a comparison may be a single frequency, given twice."""
    items = [] if band is None else list(band) if is_many(band) else [band]
    if any(is_many(item) or ":" in str(item) for item in items):
        return Request.of(items, None, None).bands
    ends = [parse_frequency(end) for end in items]
    if band is not None and (len(ends) != 2 or ends[0] > ends[1]):
        raise InputError("The band must be two frequencies, the lower first, such as 700MHz and 960MHz.")
    return ((ends[0], ends[1]),) if ends else ()


def _in_band(data: "Dataset", bands: tuple[Band, ...], radius: float, unit: str) -> tuple["Dataset", list[str]]:
    frequency = data["frequency"].values
    for band in bands:
        if not in_bands(frequency, band).any():
            raise InputError(
                f"The antenna's Q is known {span(frequency)}, and nowhere in the band {span(np.array(band))}. Move or "
                "widen the band."
            )
    if bands:
        return data.isel(frequency=in_bands(frequency, *bands)), []
    ka = frequency * ka_per_hertz(radius, unit)
    kept = ka <= LARGEST_KA
    if not kept.any():
        advice = suggest_unit(radius, frequency[0], unit) or "Check the unit."
        raise InputError(f"The antenna is not electrically small: ka is {ka[0]:.3g} or more. {advice}")
    if kept.all():
        return data, []
    note = f"Left out the frequencies {span(frequency[~kept])}, where ka is above {LARGEST_KA:g} and no bound exists."
    return data.isel(frequency=kept), [note]


def _below(data: "Dataset", efficiency: float) -> str:
    below = data.isel(frequency=data["below_bound"].values)
    is_unsure = (below["error_estimate"] + below["bound_error"]).isnull().any()
    return (
        f"The antenna's Q is below the bound {span(below['frequency'].values)}, down to "
        f"{below['ratio'].min().item():.2g} times it. "
        f"Loss does that (an efficiency under {efficiency * below['ratio'].min().item():.2g} would explain it), "
        "and so do currents "
        "outside the shape, as on a cable or a ground plane; a wrong unit; and two close resonances, at which "
        "the impedance understates the stored energy."
    ) + (" The unknown error of a mesh that was solved as it is may also explain it." if is_unsure else "")


@accepts(*ALL)
def compare_antenna(
    measurement: Any,
    surface: Surface | Scene,
    *,
    unit: str | None = None,
    efficiency: float = 1.0,
    band: Any = None,
    match: int | None = None,
    component_q: float | None = None,
    port: int | None = None,
    window: int | None = None,
    delay: float | str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> "Dataset":
    """How far the Q of a measured or simulated antenna lies above the bound of its shape.

    Args:
        measurement, port, window, delay: As for `impedance_q`.
        surface: The shape or the scene, which must hold all that carries current.
        unit: Its length unit, such as "mm", unless its file states one.
        efficiency: The antenna's radiation efficiency. Loss lowers Q, so `ratio` is q / (efficiency q_bound).
        band: The lowest and highest frequency to compare, or a list of such bands. By default, all frequencies at
            which the shape has a bound.
        match, component_q: As for `antenna`. The radiation efficiency is taken to be `efficiency` in all bands.
        out: A folder for comparison.nc, comparison.csv and comparison.png.
        progress: Whether to show a bar in a terminal or notebook.

    Returns:
        The dataset of `impedance_q`, with the bound in `q_bound` and the antenna's Q over it in `ratio`.
        `below_bound` marks the frequencies at which that is below 1 by more than the known errors. An unknown
        `error_estimate` or `bound_error` is NaN. With `match`, the attributes `match` and `bands` hold the network and
        its limits, as JSON.

    Raises:
        InputError: The unit is missing, the efficiency is above 1, or the band holds no data.
        NoBoundError: The shape has a bound at none of the frequencies.
        QoptError: As for `impedance_q`.

    Example:
        >>> f = np.linspace(0.95e9, 1.05e9, 41)
        >>> z = 10 + 400j * (f / 1e9 - 1e9 / f)  # a series resonance with Q = 40
        >>> data = qopt.compare_antenna((f, z), qopt.shapes.sphere(20), unit="mm", progress=False)
        >>> round(data.ratio.sel(frequency=1e9).item(), 1)
        4.6
    """
    scene, question = posed(surface, **options)
    efficiency = checks.positive("efficiency", efficiency)
    if efficiency > 1:
        raise InputError(f"efficiency is a fraction, such as 0.8 for 80%, so it is 1 at most, not {efficiency:g}.")
    bands = _bands(band)
    request = Request.of(bands if bands and match is not None else None, match, component_q)
    if out is not None:
        require_writable(out)
    measured = impedance_q(measurement, port=port, window=window, delay=delay)
    with float64():
        radius = checked_radius(scene, question)
    unit = unit or scene.unit
    ka_per_hertz(radius, unit)
    assert unit is not None
    data, notes = _in_band(measured, bands, radius, unit)
    driven, about_match = (None, []) if match is None else matched(measured, request, efficiency)
    frequency = data["frequency"].values
    ka = frequency * ka_per_hertz(radius, unit)

    reasons: list[str] = []
    remarks: list[str] = []
    errors: list[float] = []

    def solve(indices: list[int]) -> np.ndarray:
        points = sweep(surface, frequency=frequency[indices], unit=unit, progress=progress, **options)
        reasons.extend(filter(None, points["reason"].values))
        errors.extend(points["error_estimate"].values[np.isfinite(points["q"].values)])
        remarks.extend(line for text in points["warnings"].values for line in text.splitlines())
        return points["q"].values

    bound, solved, miss = bound_over(ka, solve)
    if not solved:
        raise NoBoundError(reasons[0])
    if reasons:
        lost = (
            f"Left out the frequencies {span(frequency[np.isnan(bound)])}, which have no bound."
            if np.isnan(bound).any()
            else "The bound is interpolated across a frequency at which it failed."
        )
        notes.append(f"{lost} {reasons[-1]}")
    if miss >= MISS:
        notes.append(
            f"The bound varies so fast that between the solved points it may be off by {miss:.0%}. Give a "
            "narrower band."
        )

    ratio = data["q"].values / (efficiency * bound)
    bound_error = np.max(errors) + miss  # NaN as meshed
    # An unknown error excuses nothing. The warning names it as a possible cause.
    margin = 3 * np.nan_to_num(data["error_estimate"].values) + (miss if np.isnan(bound_error) else bound_error)
    columns = {
        "q_bound": bound,
        "bound_error": np.full(len(ka), bound_error),
        "ratio": ratio,
        "below_bound": ratio * (1 + margin) < 1,
        "solved": np.isin(np.arange(len(ka)), solved),
        "q_chu": chu_q(ka),
        "q_eq20": dual_mode_q(ka),
    }
    data = data.assign({name: ("frequency", column) for name, column in columns.items()}).assign_coords(
        ka=("frequency", ka)
    )
    of_match = {} if driven is None else match_record(driven, request, data, bound)
    data = with_efficiencies(data.isel(frequency=np.isfinite(bound)), efficiency, driven.ladder if driven else None)
    notes = [
        *([_below(data, efficiency)] if data["below_bound"].any() else []),
        *measured.attrs["warnings"].splitlines(),
        *notes,
        *about_match,
        *distinct(remarks),
    ]
    record = {
        "shape": scene.name,
        "unit": unit,
        "enclosing_radius": radius,
        "efficiency": efficiency,
        "settings": json.dumps(options_of(options)),
    }
    data = labelled(data, _LABELS, **(measured.attrs | record | of_match | {"warnings": "\n".join(notes)}))
    if out is not None:
        save(data, out, "comparison")
    return data
