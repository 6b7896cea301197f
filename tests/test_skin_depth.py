"""Metal that is too thin for its surface resistance to hold."""

import numpy as np
from samples import leaf

import qopt
from qopt import shapes
from qopt.bounds.skin_depth import thin_metal_warnings
from qopt.parts import AntennaRegion, Conductor, Dielectric
from qopt.refinement.base import own_mesh
from qopt.refinement.domain import domain_of
from qopt.runtime.tracing import float64

COPPER = 5.8e7


def block(x, y, z):
    return shapes.box(x, y, z, divisions=1)


@float64()
def warned(*parts, hertz=1e7, conductivity=1e4):
    """The skin depth is 1.6 mm unless other values are given."""
    scene = qopt.Scene(*parts, conductivity=conductivity)
    return " ".join(thin_metal_warnings(scene, own_mesh(domain_of(scene, "electric")), hertz, 1e-3))


def test_a_wire_is_told_its_thickness_and_the_skin_depth():
    ring = shapes.torus(20, 1)
    assert "skin depth is 1.6 mm, and the metal is only 2 mm thick" in warned(ring)
    assert not warned(ring, conductivity=COPPER) and not warned(ring, conductivity=None)
    assert warned(block(50, 50, 7.9)) and not warned(block(50, 50, 8))


def test_thickness_is_local():
    body, wire = block(40, 40, 40), Conductor(block(0.5, 0.5, 10), at=[3, 4, 25])
    assert not warned(body)
    assert "only 0.5 mm thick" in warned(body, wire)
    assert not warned(body, Conductor(block(20, 20, 1), at=[0, 0, 20.5]))  # a boss is as thick as what it lies on
    assert "only 1 mm thick" in warned(body, Dielectric(block(38, 38, 38), permittivity=2))
    inner = block(37, 37, 37)
    faces = np.vstack([body.faces, inner.faces[:, ::-1] + len(body.nodes)])
    assert "only 1.5 mm thick" in warned(qopt.Surface(np.vstack([body.nodes, inner.nodes]), faces))


def test_each_conductor_has_its_own_skin_depth():
    wire = {"shape": block(1, 1, 10), "at": [30, 0, 0]}
    assert not warned(block(40, 40, 40), Conductor(**wire, conductivity=COPPER))
    assert not warned(block(40, 40, 40), Conductor(**wire, surface_resistance=1.0))
    assert "1.6 mm" in warned(block(40, 40, 40), Conductor(**wire, conductivity=1e4), conductivity=None)


def test_a_sheet_is_told_how_thick_it_must_be():
    board = Dielectric(block(20, 10, 1), permittivity=4), AntennaRegion("z=0.5:")
    for parts in ([shapes.plate(20, 10)], board):
        assert "21 µm. The loss in a sheet holds only if it is at least 0.1 mm" in warned(*parts, conductivity=COPPER)
        assert not warned(*parts, hertz=4e8, conductivity=COPPER)
    assert "only 10 µm wide" in warned(shapes.plate(20, 0.01), hertz=4e8, conductivity=COPPER)


def test_copper_that_is_solved_as_a_sheet_keeps_its_thickness():
    result = qopt.minimum_q(
        block(40, 20, 0.035), frequency=1e7, unit="mm", conductivity=COPPER, envelope="auto", tol=0.1
    )
    assert [text for text in result.warnings if "skin" in text and "only 35 µm thick" in text]


def test_every_answer_with_a_conductivity_warns():
    options = {"unit": "cm", "conductivity": 1e5, "as_meshed": True}
    answers = [
        qopt.efficiency_tradeoff(leaf(), frequency=1e9, points=2, **options),
        qopt.optimize_currents(leaf(), frequency=1e9, objective=lambda currents: currents.q, steps=1, **options),
        qopt.antenna(shapes.plate(10, 1), [1e9, 1.1e9], feed="x=-0.5:0.5", bound=False, **options),
        qopt.band(leaf(), (0.999e9, 1.001e9), **options),
    ]
    for answer in answers:
        assert sum("the skin depth is 50 µm" in text for text in answer.warnings) == 1


def test_metal_that_gets_too_thin_at_an_offered_size():
    study = qopt.band(block(40, 40, 4), (999e6, 1001e6), unit="mm", conductivity=1e3, as_meshed=True)
    (text,) = (text for text in study.warnings if "skin" in text)
    scale = min(offer["scale"] for offer in study.smallest_efficiencies.values())
    assert f"0.5 mm, and the metal is only {4 * scale:.2g} mm" in text and f"at the scale {scale:.3g}" in text


def test_each_point_of_a_band_has_its_own_warning():
    hertz = np.linspace(5e7, 1.5e8, 11)
    data = qopt.sweep(leaf(), frequency=hertz, unit="cm", conductivity=COPPER, as_meshed=True, progress=False)
    assert [text.count("the skin depth is") for text in data.warnings.values] == [1] * 4 + [0] * 7
