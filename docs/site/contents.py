"""The order of the site. Whatever is not listed here goes under "More"; what is listed but absent is passed by."""

PAGES = {
    "Getting a bound": [
        "usage",
        "scenes",
        "boards",
        "files",
        "board-files",
        "drawings",
        "solver-meshes",
        "envelopes",
        "sweeps",
    ],
    "Designing": ["design", "bandwidth", "materials", "measured", "antennas", "matching", "shapes", "optimisation"],
    "Method": ["theory", "error-estimate", "solver", "board-solver", "quadrature", "remeshing"],
    "Project": ["validation", "performance", "development"],
}
"""The pages of docs/ under each heading of the sidebar."""

API = {
    "Surfaces": ["load", "Surface"],
    "Scenes": ["Scene"],
    "Bounds": ["minimum_q", "Result", "maximum_gain_over_q", "GainResult", "save_result", "load_result"],
    "Currents and matrices": ["Currents", "assemble", "Operators", "FaceBasis", "Energies"],
    "Your own objective": ["optimize_currents", "TrialCurrents", "OptimizedCurrents"],
    "Modes": ["characteristic_modes", "Modes", "Mode", "three_step", "ThreeStep"],
    "Limits and closed forms": [
        "polarizability",
        "Polarizability",
        "quasi_static_q",
        "chu_q",
        "dual_mode_q",
        "fractional_bandwidth",
    ],
    "Sweeps": ["sweep", "plot_sweep"],
    "Bands": ["band", "BandStudy", "Coverage"],
    "Loss": ["efficiency_tradeoff", "TradeOff"],
    "Real antennas": ["antenna", "Antenna", "save_antenna", "impedance_q", "compare_antenna", "plot_comparison"],
    "Tuning an antenna": ["response", "Response"],
    "Changing the shape": ["q_bound", "sensitivity", "Sensitivity", "optimize_shape", "ShapeStudy"],
    "Errors": [
        "QoptError",
        "InputError",
        "FileError",
        "MeshError",
        "TooLargeError",
        "NoBoundError",
        "ConvergenceError",
    ],
}
"""The public names on each page of the API reference. The built-in shapes join the first, and the parts the second."""


def arranged(listed: dict[str, list[str]], present: list[str]) -> dict[str, list[str]]:
    """The names that are present, under their headings."""
    groups = {heading: [name for name in names if name in present] for heading, names in listed.items()}
    groups["More"] = [name for name in present if not any(name in names for names in listed.values())]
    return {heading: names for heading, names in groups.items() if names}
