"""Bounds with bodies of material, against closed forms."""

import json

import exact
import numpy as np
import pytest
from blocks import block, together
from scipy.linalg import eigh

import qopt
from qopt.bounds.shape_bound import bound_of_shape
from qopt.geometry.embedding import with_image
from qopt.geometry.surface import mesh_of
from qopt.model.impedance import invert_z
from qopt.refinement.base import base_of, own_mesh
from qopt.refinement.envelope import working_domain
from qopt.refinement.systems import assemble_model
from qopt.scene.posing import posed
from qopt.studies.tables import options_of

SPHERE = qopt.shapes.sphere(divisions=2, degree=4)
FINE = {"as_meshed": True, "order": 2}
TM, TE = "electric-dipole", "magnetic-dipole"


def test_the_closed_form_gives_the_tabulated_values():
    found = [exact.cored_sphere(0.5, *core, kind)[0] for core in ((4, 1), (1, 10)) for kind in (TM, TE)]
    assert found == pytest.approx([25.7342, 29.5897, 15.7660, 11.5725], rel=1e-5)


@pytest.mark.parametrize(("core", "radiation"), [((4, 1), TM), ((1, 10), TE), ((6, 3), TE)])
def test_cored_spheres_and_their_loss(core, radiation):
    material = {"permittivity": core[0], "permeability": core[1], "loss_tangent": 0.01}
    result = qopt.minimum_q(qopt.shapes.sphere(), 0.5, radiation=radiation, tol=0.03, **material)
    q, inside = exact.cored_sphere(0.5, *core, radiation)
    assert abs(result.q / q - 1) < min(result.error_estimate, 3e-4)
    assert 1 / result.efficiency - 1 == pytest.approx(0.01 * inside, rel=2e-3)
    assert result.gap < 1e-6
    assert result.optimum.power == pytest.approx(1, rel=1e-4)


def test_the_limits_of_a_small_sphere():
    with_ceramic = qopt.minimum_q(SPHERE, 1e-6, radiation=TM, permittivity=100, **FINE)
    with_ferrite = qopt.minimum_q(SPHERE, 1e-6, radiation=TE, permeability=10, **FINE)
    assert [1e-18 * with_ceramic.q, 1e-18 * with_ferrite.q] == pytest.approx([1 + 100 / 2, 1 + 2 / 10], rel=1e-4)


def test_a_resonance_of_the_inside_does_no_harm():
    # ψ'(2.7437) = 0: filled with this, a shell of metal would resonate in TM1.
    permeability = (2.743707 / 0.5) ** 2
    result = qopt.minimum_q(SPHERE, 0.5, radiation=TE, permeability=permeability, **FINE)
    assert result.q == pytest.approx(exact.cored_sphere(0.5, 1, permeability, TE)[0], rel=2e-3)


@pytest.mark.parametrize(("ka", "material"), [(1.0, (4, 2, 0)), (0.5, (30.112, 1, 0)), (0.7, (4.4, 1, 0.02))])
def test_a_bare_sphere_scatters_as_mie_says(ka, material):
    options = dict(zip(("permittivity", "permeability", "loss_tangent"), material, strict=True))
    tagged = qopt.Surface(SPHERE.nodes, SPHERE.faces, {"spot": np.arange(len(SPHERE.faces)) < 1})
    domain = working_domain(*posed(tagged, antenna="spot", metal="none", **options))
    system = assemble_model(domain, own_mesh(domain), 2, 4, ka).system
    # A standing wave is tested by a row of S, so S Z⁻¹ Sᵀ holds the coefficients of the scattered waves.
    inverse_z = invert_z(system, system.induced, with_loss=True)
    scattered = np.diag(inverse_z.modal @ inverse_z.correction)[[0, len(system.air.s) // 2]]
    mie = exact.mie_dipoles(ka, material[0] * (1 - 1j * material[2]), material[1])
    assert scattered == pytest.approx(mie, rel=5e-3)


def test_air_changes_nothing():
    options = {"antenna": "x=0.5:", "as_meshed": True}
    plain, of_air = (qopt.minimum_q(block(), 0.5, **options, **air) for air in ({}, {"permittivity": 1}))
    assert of_air.q == plain.q
    assert of_air.material is None
    # Nearly air goes through all the equations of a body. Table I then gives about 2(ka)³/9 more.
    nearly = [qopt.minimum_q(block(), 0.1, antenna="x=0.5:", metal="z=:-1", permittivity=e, **FINE) for e in (1, 1.001)]
    assert nearly[1].q == pytest.approx(nearly[0].q, rel=0.03)
    assert nearly[1].unknowns > nearly[0].unknowns


@pytest.mark.parametrize(
    ("ka", "options"),
    [
        (0.2, {"permittivity": 100}),
        (0.2, {"permeability": 100, "antenna": "z=0:"}),
        (1.0, {"permittivity": 4.4, "antenna": "x=0.5:", "metal": "z=:-0.05"}),
    ],
)
def test_the_certificate_agrees_with_dense_eigenvalues(ka, options):
    board = block((4, 2, 1), (2, 1, 0.1))
    bound = bound_of_shape(*posed(board, **options, **FINE), ka, None, None).on_mesh
    problem, nu, count = bound.problem, bound.nu, int(bound.problem.free.sum())
    energy = (nu * problem.reduction.w_e + (1 - nu) * problem.reduction.w_m)[:count, :count]
    waves = problem.sources[:count].conj().T
    dense = 1 / np.linalg.eigvalsh(waves @ np.linalg.solve(energy, waves.conj().T))[-1]
    assert bound.lower * (1 - 1e-8) <= dense <= bound.value * (1 + 1e-8)
    preconditioner = np.asarray(nu * problem.floor.xe + (1 - nu) * problem.floor.xm)[:count, :count]
    assert eigh(energy, preconditioner, eigvals_only=True)[0] > 0.5


def test_a_board_of_fr4_is_within_its_error():
    # Grids of 4,000 to 6,200 unknowns extrapolate to between 9.04 and 9.06.
    board = {"frequency": "900MHz", "unit": "mm", "antenna": "x=40:50", "permittivity": 4.4, "metal": "z=:-0.8"}
    result = qopt.minimum_q(qopt.shapes.box(100, 50, 1.6), tol=0.03, **board)
    assert abs(result.q / 9.05 - 1) < result.error_estimate < 0.03


def test_tags_say_what_boxes_say():
    regions = {
        "substrate": lambda x, y, z: x < 9,
        "ground": lambda x, y, z: (z < -0.049) & (x < 0.5),
        "clearance": lambda x, y, z: x > 0.5,
    }
    tagged, plain = block((4, 2, 1), (2, 1, 0.1), **regions), block((4, 2, 1), (2, 1, 0.1))
    by_tags = qopt.minimum_q(tagged, 0.5, permittivity="substrate=4.4", antenna="clearance", as_meshed=True)
    by_boxes = qopt.minimum_q(plain, 0.5, permittivity=4.4, antenna="x=0.5:", metal="z=:-0.05", as_meshed=True)
    assert by_tags.q == pytest.approx(by_boxes.q, rel=1e-7)
    assert by_tags.material == f"εr = 4.4, with {1.9 / 4.6:.1%} of its surface bare"


def test_each_body_gets_its_own_material():
    pair = together(a=block(centre=(-3, 0, 0)), b=block(centre=(3, 0, 0)))
    ask = {"radiation": TE, "axis": "z", "as_meshed": True}
    none, first, second, both = (
        qopt.minimum_q(pair, 0.1, permeability=value, **ask).q for value in (1, {"a": 50}, "a=1,b=50", 50)
    )
    assert first == pytest.approx(second, rel=1e-4)
    # The polarizabilities of bodies that lie far apart add up, and Q is their reciprocal.
    assert 2 / first == pytest.approx(1 / none + 1 / both, rel=0.02)
    assert both < 0.6 * none


def test_a_body_on_a_ground_plane_is_half_of_one_with_its_image():
    ask = {"permittivity": 6, "radiation": TM, "axis": "z", "as_meshed": True}
    half = block((2, 2, 1), (2, 2, 1), (0, 0, 0.5))
    both = with_image(mesh_of(half))
    whole = qopt.minimum_q(qopt.Surface(both.nodes, both.faces), 0.3, **ask)
    assert qopt.minimum_q(half, 0.3, ground=True, **ask).q == pytest.approx(whole.q, rel=1e-4)


@pytest.mark.slow
def test_the_other_questions_follow(tmp_path):
    core = {"permittivity": 4, "loss_tangent": 0.01, "radiation": TM, **FINE}
    (q, inside), low = exact.cored_sphere(0.5, 4, 1, TM), exact.cored_sphere(0.2, 4, 1, TM)[0]
    swept = qopt.sweep(SPHERE, ka=[0.2, 0.5], progress=False, **core)
    assert swept.q.values == pytest.approx([low, q], rel=3e-4)

    gain = qopt.maximum_gain_over_q(SPHERE, 0.5, direction="x", permittivity=4, **FINE)
    assert gain.gain_over_q > 1.5 / q

    for self_resonant in (False, True):
        curve = qopt.efficiency_tradeoff(
            SPHERE, 0.5, points=3, self_resonant=self_resonant, **core | {"radiation": "any", "surface_resistance": 0.1}
        )
        assert (np.diff(curve.q) >= 0).all()
        assert (np.diff(curve.efficiency) >= 0).all()
        assert 1 / (1 + 0.01 * inside) < curve.efficiency[-1] < 1 / (1 + 0.01 * exact.cored_sphere(0.5, 4, 1, TE)[1])

    result = qopt.minimum_q(block(), 0.5, permittivity=4, as_meshed=True)
    qopt.save_result(result, tmp_path)
    again = qopt.load_result(tmp_path)
    assert again.material == result.material
    assert np.array_equal(again.optimum.metal, result.optimum.metal)
    assert again.scene.materials == result.scene.materials
    assert qopt.sensitivity(again).total == pytest.approx(qopt.sensitivity(result).total, rel=1e-9)


@pytest.mark.slow
def test_a_band_counts_the_loss_in_the_body():
    ask = {"unit": "mm", "permittivity": 4, "conductivity": 5.8e7, "as_meshed": True}
    lossless, lossy = (qopt.band(block(sizes=(20, 20, 20)), "900MHz:901MHz", loss_tangent=d, **ask) for d in (0, 0.01))
    assert lossy.q == pytest.approx(lossless.q, rel=1e-6)
    assert lossy.efficiency_self_resonant < lossy.efficiency_tuned < 0.98 * lossless.efficiency_tuned


def test_options_survive_being_stored():
    pair = together(a=block(centre=(-3, 0, 0)), b=block(centre=(3, 0, 0)))
    typed = {"permittivity": ["a=2", "b=3"], "loss_tangent": 0, "antenna": "x=0:", "metal": ["z=:-1", "a"]}
    assert posed(pair, **json.loads(json.dumps(options_of(typed))) | {"tol": None}) == posed(pair, **typed)


@pytest.mark.parametrize(
    ("surface", "options", "words"),
    [
        (SPHERE, {"permittivity": 0.5}, "from 1 to"),
        (SPHERE, {"permittivity": 4 - 1j}, "one real number"),
        (SPHERE, {"permittivity": "4,a=3"}, "one real number"),
        (SPHERE, {"permittivity": float("nan")}, "one real number"),
        (SPHERE, {"loss_tangent": 2}, "from 0 to 0.1"),
        (SPHERE, {"permittivity": "core=4"}, "no region 'core'"),
        (SPHERE, {"permittivity": 4, "currents": "equivalent"}, "electric currents"),
        (SPHERE, {"permittivity": 4, "envelope": "hull"}, "Leave out the envelope"),
        (SPHERE, {"permittivity": 4, "metal": "z=:0"}, "antenna region"),
        (SPHERE, {"permittivity": 4, "antenna": "z=0:", "metal": "z=5:"}, "holds no part"),
        (SPHERE, {"permittivity": 200}, "too large inside"),
        (SPHERE, {"permittivity": 80, "as_meshed": True}, "too coarse for the wavelength"),
        (qopt.shapes.plate(), {"permittivity": 4}, "has none"),
        (block(a=lambda x, y, z: x < 0, b=lambda x, y, z: x > 0), {"permittivity": "a=2,b=3"}, "two materials"),
    ],
)
def test_refusals(surface, options, words):
    with pytest.raises(qopt.QoptError, match=words):
        qopt.minimum_q(surface, 0.5, **options)


def test_the_rim_of_metal_follows_its_box_on_a_curved_body():
    asked = posed(qopt.shapes.sphere(), permittivity=4, antenna="z=0.5:", metal="z=:-0.5")
    mesh = base_of(working_domain(*asked), 0.005).mesh
    assert mesh.areas[mesh.labels.bare].sum() == pytest.approx(2 * np.pi, rel=1e-3)
