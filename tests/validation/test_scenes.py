"""Bodies that nest and touch, against closed forms and against the same structure said in another way."""

import exact
import numpy as np
import pytest
from blocks import block
from scipy.linalg import null_space

import qopt
from qopt.model.layout import layout_of
from qopt.parts import AntennaRegion, AntennaVolume, Conductor, Dielectric, Plating
from qopt.refinement.base import own_mesh
from qopt.refinement.envelope import working_domain
from qopt.scene.posing import posed

TM = "electric-dipole"
FINE = {"as_meshed": True, "order": 2}


def ball(radius):
    return qopt.shapes.sphere(radius, divisions=2, degree=4)


@pytest.mark.parametrize(("core", "shell"), [((0.6, 10), 2), ((0.9, 1), 2.8)])
def test_layered_spheres(core, shell):
    bodies = Dielectric(ball(1), permittivity=shell, name="shell"), Dielectric(ball(core[0]), permittivity=core[1])
    result = qopt.minimum_q(qopt.Scene(*bodies), 0.5, antenna="shell", radiation=TM, **FINE)
    assert result.q == pytest.approx(exact.layered_sphere(0.5, [core, (1, shell)]), rel=1e-4)


def test_the_closed_form_of_layers_gives_the_tabulated_values():
    found = [exact.layered_sphere(0.5, layers) for layers in ([(0.6, 10), (1, 2)], [(0.9, 1), (1, 2.8)], [(1, 4)])]
    assert found == pytest.approx([21.1653, 14.3250, 25.7342], rel=1e-5)


def test_a_body_that_is_nearly_air_is_within_its_error_of_air():
    result = qopt.minimum_q(qopt.shapes.sphere(), 1.0, permittivity=1.0001, tol=0.05)
    difference = result.q / exact.sphere_q(1.0, "electric") - 1
    assert 0.1 < difference < result.error_estimate < 1.4 * difference
    assert any("definition of stored energy" in warning for warning in result.warnings)


def halves(left, right):
    """A block of two dielectrics that touch."""
    shapes = [block((2, 2, 1), (2, 2, 1), (x, 0, 0)) for x in (-1, 1)]
    return [Dielectric(shape, permittivity=value) for shape, value in zip(shapes, (left, right), strict=True)]


@pytest.mark.parametrize("ka", [0.4, 1e-6])
def test_dielectrics_that_touch_and_are_alike_act_as_one(ka):
    ask = {"antenna": "x=1:", "metal": "z=:-0.5", "tol": 0.1}
    one = qopt.minimum_q(qopt.Scene(Dielectric(block((4, 2, 1), (4, 2, 1)), permittivity=6)), ka, **ask)
    two = qopt.minimum_q(qopt.Scene(*halves(6, 6)), ka, **ask)
    assert len(two.optimum.surface.faces) > len(one.optimum.surface.faces)
    assert two.q == pytest.approx(one.q, rel=one.error_estimate)  # Their meshes differ.


def junctions(seed):
    """Dielectrics that touch, with a solid on them, a sheet between them and one through them."""
    generator = np.random.default_rng(seed)
    upright = qopt.Surface([[-1, 0, -1], [0, 0, -1], [0, 0, 0.5], [-1, 0, 0.5]], [[0, 1, 2], [0, 2, 3]])
    extras = [Conductor(block((1, 1, 1), (2, 1, 1), (0, 0.5, 1))), Conductor(upright), Plating("x=0:0")]
    chosen = [part for part in extras if generator.random() < 0.7]
    return qopt.Scene(*halves(2, 5), *chosen, AntennaRegion(f"x={generator.choice([-1, 0.5, 1])}:,z=:0.5"))


@pytest.mark.parametrize("seed", range(6))
def test_functions_conserve_charge_in_each_medium_and_the_loops_are_complete(seed):
    layout = layout_of(own_mesh(working_domain(*posed(junctions(seed)))), 1)
    functions, mesh = layout.functions, layout.mesh
    local = functions.local.toarray()
    assert np.linalg.matrix_rank(local) == len(functions)
    # The functions are all the fluxes that pile up no charge on any edge in any medium.
    on_edge = np.eye(len(mesh.edges.ends))[mesh.edges.of_face[functions.sheets.face].ravel()].T
    balance = np.vstack([on_edge * functions.signs_in(medium).repeat(3) for medium in range(len(mesh.labels.fills))])
    assert not (balance @ local).any()
    assert null_space(balance).shape[1] == len(functions)
    charges = local.reshape(-1, 3, len(functions)).sum(axis=1)
    assert not charges[:, functions.loop].any()
    assert np.linalg.matrix_rank(charges) == (~functions.loop).sum()


def test_metal_and_a_volume_beside_bodies_that_are_nearly_air_act_as_in_air():
    chassis = Conductor(block((3, 2, 1), (3, 2, 0.5), (-0.5, 0, 0.5)))
    volume = AntennaVolume(block((1, 2, 1), (1, 2, 0.5), (1.5, 0, 0.5)))
    board = Dielectric(block((4, 2, 1), (4, 2, 0.5)), permittivity=1.0001)
    in_air, on_board = (
        qopt.minimum_q(qopt.Scene(*parts, chassis, volume, unit="m"), frequency=4e6, tol=0.03)
        for parts in ([], [board])
    )
    assert on_board.material is not None
    assert on_board.q == pytest.approx(in_air.q, rel=on_board.error_estimate + in_air.error_estimate)


def test_a_bound_with_metal_inside_a_body():
    # A conducting core leaves the energy between the two spheres, where the field is that of a capacitor.
    scene = qopt.Scene(Dielectric(ball(1), permittivity=3, name="shell"), Conductor(ball(0.5)))
    result = qopt.minimum_q(scene, 1e-3, antenna="shell", radiation=TM, **FINE)
    assert 1e-9 * result.q == pytest.approx(1 + 3 / 2 * (1 + 2 * 0.5**3) / (1 - 0.5**3), rel=1e-4)


def test_a_box_that_takes_in_the_housing_gets_a_warning():
    shell = Dielectric(block(sizes=(6, 6, 6)), permittivity=2), Dielectric(block(sizes=(4, 4, 4)))
    scene = qopt.Scene(*shell, qopt.shapes.plate(divisions=1))
    wide, closed = (qopt.minimum_q(scene, 0.3, antenna=box, as_meshed=True) for box in ("x=0:", "x=0:1,y=-1:1,z=0:0"))
    assert wide.q < closed.q / 10
    assert [any("outer body" in text for text in result.warnings) for result in (wide, closed)] == [True, False]


@pytest.mark.slow
def test_the_map_of_a_cored_sphere_adds_up_to_its_growth():
    result = qopt.minimum_q(ball(1), 0.5, permittivity=4, radiation=TM, **FINE)
    above, below = (exact.cored_sphere(0.5 * (1 + step), 4, 1, TM)[0] for step in (1e-4, -1e-4))
    assert qopt.sensitivity(result).total == pytest.approx((above - below) / 2e-4 / result.q, rel=1e-3)


def test_several_antenna_regions_add_up():
    board, ask = block((4, 2, 1), (4, 2, 1)), {"as_meshed": True, "ka": 0.4}
    both = qopt.minimum_q(board, antenna=["x=0:1", "x=1:2"], **ask)
    assert both.q == pytest.approx(qopt.minimum_q(board, antenna="x=0:2", **ask).q, rel=1e-7)


def test_a_first_mesh_with_no_current_that_radiates_as_asked_is_refined():
    ask = {"antenna": "x=-1:1,z=0.5:", "metal": "none", "radiation": "magnetic-dipole", "tol": 0.1}
    result = qopt.minimum_q(qopt.shapes.box(10, 1, 1), 0.05, permittivity=1.0001, **ask)
    in_air = qopt.minimum_q(qopt.shapes.plate(2, 1), 0.05 * (5 / 102) ** 0.5, radiation="magnetic-dipole")
    assert result.q == pytest.approx(in_air.q, rel=result.error_estimate)


def test_a_first_mesh_that_is_too_large_gets_a_remedy_that_works(monkeypatch):
    monkeypatch.setenv("QOPT_MEMORY_GB", "0.81")
    with pytest.raises(qopt.TooLargeError, match="coarsest mesh of this shape") as refusal:
        qopt.minimum_q(qopt.shapes.sphere(), 0.5, permittivity=4)
    assert "--tol" not in str(refusal.value) and "as-meshed" not in str(refusal.value)


def test_an_antenna_that_metal_shuts_in_is_refused():
    shield = Conductor(block(sizes=(6, 6, 6)))
    with pytest.raises(qopt.MeshError, match="shut in"):
        qopt.minimum_q(
            qopt.Scene(shield, Dielectric(block(sizes=(4, 4, 4))), Conductor(qopt.shapes.plate(), name="a")),
            0.3,
            antenna="a",
        )
