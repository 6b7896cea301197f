"""The splines of a DXF drawing as points.

ezdxf leaves a closed spline through fit points open, and follows a periodic one beyond its valid knots.
"""

from typing import Any

import numpy as np

_FIRST_CHORDS = 4
"""Between two knots."""
_MOST_HALVINGS = 12


def spline_points(entity: Any, distance: float) -> np.ndarray:
    """(n, 3) points along a SPLINE, whose chords lie within `distance` of it."""
    from ezdxf.math import fit_points_to_cad_cv
    from scipy.interpolate import make_interp_spline

    if entity.control_point_count() or not entity.closed:
        return curve_points(entity.construction_tool(), distance)
    points = np.array([*entity.fit_points, entity.fit_points[0]])
    chords = np.linalg.norm(np.diff(points, axis=0), axis=1)
    is_new = chords > 1e-9 * chords.sum()  # some writers repeat the first point
    points = np.vstack([points[:-1][is_new], points[:-1][is_new][:1]])
    if entity.dxf.hasattr("start_tangent") and entity.dxf.hasattr("end_tangent"):
        tangents = [entity.dxf.start_tangent, entity.dxf.end_tangent]
        return curve_points(fit_points_to_cad_cv(points, tangents), distance)
    # As for an open spline, the curve is cubic and its parameter is the length along the chords.
    parameters = np.append(0, np.cumsum(chords[is_new]))
    homogeneous = np.column_stack([points, np.ones(len(points))])
    return _flattened(make_interp_spline(parameters, homogeneous, k=3, bc_type="periodic"), distance)


def curve_points(curve: Any, distance: float) -> np.ndarray:
    """The same for a B-spline of ezdxf, which may be rational."""
    from scipy.interpolate import BSpline

    weights = np.array(curve.weights() or np.ones(curve.count))
    homogeneous = np.array([(*point.xyz, 1) for point in curve.control_points]) * weights[:, None]
    return _flattened(BSpline(np.array(curve.knots()), homogeneous, curve.degree), distance)


def _flattened(spline: Any, distance: float) -> np.ndarray:
    def at(parameters: np.ndarray) -> np.ndarray:
        homogeneous = spline(parameters)
        return homogeneous[:, :3] / homogeneous[:, 3:]

    knots = np.unique(spline.t[spline.k : len(spline.t) - spline.k])
    parameters = np.unique(np.linspace(knots[:-1], knots[1:], _FIRST_CHORDS + 1))
    for _ in range(_MOST_HALVINGS):
        points, middles = at(parameters), (parameters[:-1] + parameters[1:]) / 2
        chords = np.diff(points, axis=0)
        doubled_areas = np.linalg.norm(np.cross(at(middles) - points[:-1], chords), axis=1)
        too_far = doubled_areas > distance * np.linalg.norm(chords, axis=1)
        if not too_far.any():
            break
        parameters = np.union1d(parameters, middles[too_far])
    return at(parameters)
