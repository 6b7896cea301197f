"""Bounds of envelopes against those of the parts inside them."""

from itertools import pairwise

import numpy as np
import parts
import pytest
from samples import coarse_box

import qopt
from qopt import shapes

AT_868 = {"frequency": "868MHz", "unit": "mm"}


def agree(one, other):
    return abs(one.q / other.q - 1) <= one.error_estimate + other.error_estimate


def words(result):
    return " ".join(result.warnings) + repr(result)


@pytest.mark.parametrize("seed", range(2))
def test_bounds_rise_from_the_bounding_box_to_the_part(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(6, 12, (3, 3)) + np.diag(rng.uniform(20, 30, 3))
    solids = [parts.block(*size, rng.uniform(-2, 2, 3)) for size in sizes[:2]]
    solids += [parts.block(*sizes[2], (0, 0, 3))] * seed
    assembly = parts.surface(*solids)
    box = qopt.minimum_q(shapes.box(*np.ptp(assembly.nodes, axis=0)), **AT_868, tol=0.02)
    hull, wrap, literal = (qopt.minimum_q(assembly, **AT_868, tol=0.02, envelope=e) for e in ("hull", "wrap", "auto"))
    assert [result.envelope for result in (hull, wrap, literal)] == ["hull", "wrap", "none"]
    for outer, inner in pairwise((box, hull, wrap, literal)):
        assert outer.q < inner.q or agree(outer, inner)
    assert 1.1 * box.q < hull.q < wrap.q / 1.1
    assert "cannot beat" in repr(hull) and not hull.envelope_in_error
    assert hull.q * (1 + hull.envelope_effect) > literal.q


@pytest.mark.slow
def test_a_housing_has_the_same_bound_wrapped_and_literal(tmp_path):
    housing = parts.surface(parts.housing(radius=0, wall=2.5, ribs=1, bosses=True))
    wrapped, literal = (qopt.minimum_q(housing, **AT_868, envelope=envelope) for envelope in ("wrap", "none"))
    assert agree(wrapped, literal) and wrapped.envelope_in_error and wrapped.tolerance_met
    assert wrapped.unknowns < literal.unknowns

    assert "envelope.png" in {path.name for path in qopt.save_result(wrapped, tmp_path)}
    again = qopt.load_result(tmp_path)
    assert again.to_dict() == wrapped.to_dict()
    assert np.array_equal(again.part.nodes, housing.nodes)


def test_detail_is_wrapped_unasked_and_the_user_is_told(tmp_path):
    path = parts.write_stl(tmp_path / "housing.stl", parts.triangles(parts.housing(ribs=6, bosses=True, vents=12)))
    result = qopt.minimum_q(qopt.load(path), **AT_868)
    solid = qopt.minimum_q(parts.surface(parts.rounded_block(60, 40, 20, 5)), **AT_868)
    assert (result.envelope, solid.envelope) == ("wrap", "none")
    assert agree(result, solid) and result.error_estimate < 0.02
    assert "--envelope none" in words(result)
    assert qopt.load(path, envelope="hull").volume == pytest.approx((2400 - 25 * (4 - np.pi)) * 20, rel=1e-3)


def test_a_self_intersection_or_a_missing_face_stops_no_bound():
    cube = coarse_box(cells=4)
    whole = qopt.minimum_q(shapes.box(), 0.3)
    holed = qopt.minimum_q(qopt.Surface(cube.nodes, cube.faces[1:]), 0.3)
    assert holed.currents == "equivalent" and agree(holed, whole) and "Closed 1 small hole" in words(holed)

    nodes = np.array(cube.nodes)
    nodes[np.linalg.norm(nodes - [0, 0, 0.5], axis=1).argmin()] = 0.03, 0.02, -0.501
    pierced = qopt.Surface(nodes, cube.faces)
    with pytest.raises(qopt.MeshError, match="through itself"):
        qopt.minimum_q(pierced, 0.3, envelope="none")
    result = qopt.minimum_q(pierced, 0.3)
    assert result.envelope == "wrap" and agree(result, whole)


def test_an_envelope_of_passive_metal_is_never_passed_off_as_the_part():
    board = parts.surface(parts.block(60, 30, 8) - parts.block(1, 20, 20, (10, 10, -1)))
    end = board.nodes[board.faces, 0].min(axis=1) > 10
    named = qopt.Surface(board.nodes, board.faces, {"end": end})
    result = qopt.minimum_q(named, **AT_868, antenna="end", envelope="hull", tol=0.05)
    assert "passive metal" in repr(result) and "cannot beat" not in words(result)
    assert any("box around the region 'end'" in text for text in result.warnings)
    assert agree(result, qopt.minimum_q(shapes.box(60, 30, 8), **AT_868, antenna="x=10.5:", tol=0.05))


@pytest.mark.parametrize("thickness", [0.035, 0.2])
def test_the_thickness_of_copper_is_accounted_for(thickness):
    copper = parts.surface(parts.block(30, 2, thickness))
    literal = qopt.minimum_q(copper, **AT_868, currents="electric", envelope="none")
    reduced = qopt.minimum_q(copper, **AT_868)
    flat = qopt.minimum_q(shapes.plate(30, 2), **AT_868)
    assert reduced.currents == "electric" and f"{thickness} thick" in words(reduced)
    assert agree(reduced, literal) and not agree(flat, literal)
    assert abs(reduced.q - literal.q) < 0.3 * (flat.q - literal.q)
