import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.signal
import scipy.sparse
from cases import STEEL, dense_response, four_masses, steel_beam
from hypothesis import given, strategies as st

from backforce.errors import InputError
from backforce.models.chain import between_storeys, chain, dampers
from backforce.models.damping import DampingMatrix, RayleighRatio
from backforce.models.discretise import discretise
from backforce.models.modes import from_matrices, modal
from backforce.models.scatter import Scatter
from backforce.models.statespace import state_space

RIGIDITY = STEEL["youngs_modulus"] * STEEL["width"] * STEEL["height"] ** 3 / 12
LINE_MASS = STEEL["density"] * STEEL["width"] * STEEL["height"]


def static_response(structure, load, measures, at):
    A, B, C, D = structure.matrices([load], [(measures, at)])
    return (D - C @ np.linalg.solve(A, B)).item()


def test_the_cantilever_of_the_paper():
    assert steel_beam().frequencies == pytest.approx([21.356, 133.736, 374.013, 731.633], abs=5e-4)
    assert steel_beam(rotary_inertia=False).frequencies[3] == pytest.approx(734.44, abs=5e-3)
    stiffness = 1 / static_response(steel_beam(), 0.9, "displacement", 0.95)
    assert stiffness == pytest.approx(5.5337e4, abs=0.5)


@pytest.mark.parametrize(
    ("supports", "roots"),
    [
        ("cantilever", [1.875104069, 4.694091133, 7.854757438]),
        ("simply-supported", [np.pi, 2 * np.pi, 3 * np.pi]),
        ("clamped", [4.730040745, 7.853204624, 10.99560784]),
        ("free", [0, 0, 4.730040745]),
    ],
)
@pytest.mark.parametrize("elements", [100, 500])
def test_beam_frequencies_follow_the_closed_forms(supports, roots, elements):
    structure = steel_beam(supports=supports, modes=3, rotary_inertia=False, elements=elements)
    expected = np.square(roots) * np.sqrt(RIGIDITY / LINE_MASS) / (2 * np.pi)
    assert structure.frequencies == pytest.approx(expected, rel=2e-7 if elements == 100 else 1e-5)


@given(st.floats(0.01, 0.99))
def test_shapes_and_strains_between_the_nodes(x):
    structure = steel_beam(supports="simply-supported", modes=1, rotary_inertia=False)
    C = structure.matrices([], [("displacement", x), ("strain", x)]).C
    shape = np.sqrt(2 / LINE_MASS) * np.sin(np.pi * x)
    assert C[0, 0] == pytest.approx(shape, rel=1e-6)
    assert C[1, 0] == pytest.approx(STEEL["height"] / 2 * np.pi**2 * shape, rel=2e-4)


def test_the_static_correction_restores_the_exact_deflection_and_strain():
    corrected = steel_beam(modes=1, static_correction=True)
    deflection = 0.3**2 * (3 * 0.5 - 0.3) / (6 * RIGIDITY)
    strain = -STEEL["height"] / 2 * (0.5 - 0.123) / RIGIDITY
    assert static_response(corrected, 0.5, "displacement", 0.3) == pytest.approx(deflection, 1e-6)
    assert static_response(corrected, 0.5, "strain", 0.123) == pytest.approx(strain, 1e-6)
    assert static_response(steel_beam(modes=1), 0.5, "displacement", 0.3) < 0.9 * deflection


def test_the_static_correction_of_a_free_chain_is_its_dropped_modes():
    m, k = [1.0, 2, 3, 1], [0.0, 50, 80, 60]
    squares, shapes = scipy.linalg.eigh(between_storeys(np.array(k)).toarray(), np.diag(m))
    expected = np.sum(shapes[0, 2:] * shapes[3, 2:] / squares[2:])
    hertz = np.sqrt(np.abs(squares)) / (2 * np.pi)
    for structure in (
        chain(m, k, 0.01, modes=2, static_correction=True),
        modal(hertz, shapes, 0.01, modes=2, static_correction=True),
    ):
        assert structure.matrices([4], [("displacement", 1)]).D.item() == pytest.approx(expected)


def test_the_four_masses():
    problem = four_masses()
    for structure, omega, percent in (
        (problem.truth, [1.00372, 2.86828, 4.01150, 6.49410], [0.649, 0.605, 0.726, 1.051]),
        (problem.structure, [0.95859, 2.80571, 3.90499, 6.64193], [1.235, 0.918, 1.037, 1.479]),
    ):
        assert 2 * np.pi * structure.frequencies == pytest.approx(omega, abs=5e-6)
        assert 100 * structure.damping_ratios == pytest.approx(percent, abs=5e-4)


def test_rayleigh_damping_set_at_a_mode_that_is_not_kept():
    m, k = 1e3 * np.array([10, 8, 8, 8, 8]), 1e6 * np.array([10, 10, 9, 9, 9])
    structure = chain(m, k, RayleighRatio(0.01, (1, 5)), modes=4)
    assert structure.frequencies == pytest.approx([1.5665, 4.3997, 6.8290, 8.9221], abs=5e-5)
    assert 100 * structure.damping_ratios == pytest.approx([1, 0.681, 0.776, 0.907], abs=5e-4)


@given(st.integers(0, 10**6), st.booleans())
def test_a_chain_with_dashpots_has_the_response_of_its_matrices(seed, free):
    m, k, c = np.random.default_rng(seed).uniform(0.5, 2, (3, 4)) * [[1], [100], [0.5]]
    k[0] *= not free
    K, C = between_storeys(k).toarray(), between_storeys(c).toarray()
    s = 1j * np.array([0.7, 9.0, 31.0])
    exact = np.array([np.linalg.inv(K + point * C + point**2 * np.diag(m))[:, 2] for point in s])
    outputs = [("displacement", 1), ("velocity", "4-3"), ("acceleration", 3)]
    found = dense_response(*chain(m, k, dampers(c)).matrices([3], outputs), s)[:, :, 0]
    expected = [exact[:, 0], s * (exact[:, 3] - exact[:, 2]), s**2 * exact[:, 2]]
    assert pytest.approx(np.array(expected), rel=1e-9) == found.T


@pytest.mark.parametrize("size", [40, 3000])
def test_massless_freedoms_condense_away(size):
    """Every other mass of a uniform chain is zero, so the springs act in series in pairs."""
    mass = scipy.sparse.diags_array(np.tile([0.0, 2.0], size // 2))
    structure = from_matrices(mass, between_storeys(np.full(size, 1e4)), 0.0, modes=5)
    angles = (2 * np.arange(1, 6) - 1) * np.pi / (2 * (size + 1))
    assert 2 * np.pi * structure.frequencies == pytest.approx(100 * np.sin(angles), rel=1e-9)


def test_a_large_free_structure_has_an_exactly_rigid_mode():
    springs = np.append(0.0, np.full(1999, 1e4))
    structure = from_matrices(scipy.sparse.eye_array(2000), between_storeys(springs), 0.0, modes=3)
    assert structure.frequencies[0] == 0
    expected = 200 * np.sin(np.array([1, 2]) * np.pi / 4000)
    assert 2 * np.pi * structure.frequencies[1:] == pytest.approx(expected, rel=1e-8)


def test_the_finite_element_footbridge(shared):
    M, K = (scipy.io.mmread(shared / f"data/footbridge-fe/{n}.mtx") for n in ("mass", "stiffness"))
    expected = [4.65964, 4.87498, 6.65398, 9.90088, 11.38058, 14.04383]
    assert from_matrices(M, K, 0.01, modes=6).frequencies == pytest.approx(expected, abs=6e-6)


@pytest.mark.parametrize(("hold", "method"), [("zero-order", "zoh"), ("first-order", "foh")])
@pytest.mark.parametrize("first_spring", [0.0, 300.0])
def test_discretisation_matches_scipy(hold, method, first_spring):
    structure = chain([1, 2], [first_spring, 500], 0.02)
    A, B, C, D = structure.matrices([2], [("acceleration", 1), ("displacement", 2)])
    Ad, Bd, X = discretise(A, B, 40, hold)
    z = np.exp(1j * np.array([0.1, 0.9, 3.0]))
    expected = dense_response(*scipy.signal.cont2discrete((A, B, C, D), 1 / 40, method)[:4], z)
    assert dense_response(Ad, Bd, C, D + C @ X, z) == pytest.approx(expected, rel=1e-10)


def test_scatter_has_the_stated_size_and_keeps_its_draws_when_alone():
    nominal, scatter = steel_beam(), Scatter(frequencies=0.03, damping=0.2)
    members = [scatter.draw(nominal, 1, member) for member in range(500)]
    for name, spread in (("frequencies", 0.03), ("damping_ratios", 0.2)):
        ratios = np.array([getattr(member, name) for member in members]) / getattr(nominal, name)
        assert ratios.mean() == pytest.approx(1, abs=4 * spread / np.sqrt(ratios.size))
        assert ratios.std() == pytest.approx(spread, rel=0.08)
    alone = scatter.only("frequencies").draw(nominal, 1, 3)
    assert np.array_equal(alone.frequencies, members[3].frequencies)
    assert alone.damping_ratios == pytest.approx(0.025)


def test_scatter_of_masses_leaves_the_static_stiffness_alone():
    for nominal, at in ((chain([1, 2, 3], [9, 8, 7], 0.01), 3), (steel_beam(), 0.9)):
        member = Scatter(masses=0.2).draw(nominal, 1, 0)
        expected = static_response(nominal, at, "displacement", at)
        assert static_response(member, at, "displacement", at) == pytest.approx(expected)
        assert not np.allclose(member.frequencies, nominal.frequencies, rtol=1e-3)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: from_matrices(np.eye(2), [[2, -1], [0, 1]], 0.0), "one triangle"),
        (lambda: from_matrices(np.eye(2), [[1, -2], [-2, 1]], 0.0), "positive semidefinite"),
        (lambda: from_matrices(np.diag([1, 0]), np.diag([1, 0]), 0.0), "freedom 2 has neither"),
        (lambda: from_matrices(np.eye(2), np.eye(2), DampingMatrix(-np.eye(2))), "feeds energy"),
        (lambda: chain([1, 1], [1, 1], 0.0, modes=3), "there are 1 to 2"),
        (lambda: chain([1, 1], [1, 1], [0.1] * 3), "3 damping ratios for 2 modes"),
        (lambda: chain([1], [1], 0.0).matrices([0], []), "from 1 to 1"),
        (lambda: chain([1], [1], 0.0).matrices([], [("strain", 1)]), '"2-1"'),
        (lambda: steel_beam().matrices([1.1], []), "not on the beam"),
        (lambda: modal([1], [[1]], 0.0, labels=["21Z"]).matrices(["21Y"], []), "'21Z'"),
        (lambda: state_space([[0.9]], [[1]], [[1]]), "unstable when read as continuous"),
        (lambda: state_space([[-1]], [[1], [1]], [[1]]), r"B has shape \(2, 1\)"),
    ],
)
def test_bad_structures_are_refused(build, words):
    with pytest.raises(InputError, match=words):
        build()
