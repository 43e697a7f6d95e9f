"""Natural modes of awkward and of large matrices, against closed forms and SciPy's dense solver."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, strategies as st

import backforce as bf
from backforce.models import eigensolver
from backforce.models.sparse_factors import SparseFactors

pytestmark = pytest.mark.filterwarnings("error::backforce.BackforceWarning")


def free_beam(elements):
    """M and K of a beam of unit length, mass and bending stiffness, with its ends free."""
    h = 1 / elements
    size = np.outer(*[[1, h, 1, h]] * 2)
    m = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    k = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    M, K = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for i in range(0, 2 * elements, 2):
        M[i : i + 4, i : i + 4] += size * m * h / 420
        K[i : i + 4, i : i + 4] += size * k / h**3
    return M, K


def hertz(M, K, count=None):
    return np.sqrt(np.abs(scipy.linalg.eigvalsh(K, M)[:count])) / (2 * np.pi)


def grid(*sides):
    """K of unit masses and springs on a grid with fixed edges, and its frequencies."""
    K, squares = sp.csr_array((1, 1)), np.zeros(1)
    for n in sides:
        K = sp.kronsum(K, sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)), "csr")
        squares = np.add.outer(squares, 4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2)
    return K, np.sqrt(np.sort(squares.ravel())) / (2 * np.pi)


@given(st.integers(14, 200), st.sampled_from([2, 5, 20]), st.sampled_from([3, None]), st.booleans())
def test_a_penalty_of_any_size_is_a_support(exponent, elements, modes, in_mass_too):
    M, K = free_beam(elements)
    wanted = hertz(M[2:, 2:], K[2:, 2:], modes)
    K[[0, 1], [0, 1]] = 10.0**exponent
    if in_mass_too:
        M[[0, 1], [0, 1]] = 1.0
    found = bf.from_matrices(M, K, 0.01, modes=modes).frequencies
    np.testing.assert_allclose(found[: len(wanted)], wanted, rtol=1e-6)
    assert exponent < 24 or len(found) == len(wanted)


@given(st.integers(8, 40), st.sampled_from([2, 5, 20]), st.sampled_from([5, None]))
def test_a_very_large_mass_is_a_base_that_may_move(exponent, elements, modes):
    M, K = free_beam(elements)
    wanted = [0, 0, *hertz(M[2:, 2:], K[2:, 2:])][:modes]
    M[[0, 1], [0, 1]] = 10.0**exponent
    structure = bf.from_matrices(M, K, 0.01, modes=modes)
    np.testing.assert_allclose(structure.frequencies, wanted, rtol=1e-6, atol=1e-9)
    Phi = structure.shapes
    np.testing.assert_allclose(Phi.T @ M @ Phi, np.eye(len(wanted)), atol=1e-7)


def test_a_sparse_model_that_is_mostly_supports():
    K = grid(1500)[0] + sp.diags_array(1e36 * (np.arange(1500) >= 100))
    found = bf.from_matrices(sp.eye_array(1500), K, 0.01, modes=4).frequencies
    np.testing.assert_allclose(found, grid(100)[1][:4], rtol=1e-9)


def test_a_sparse_model_with_a_very_large_mass():
    M = sp.diags_array(np.r_[np.ones(1499), 1e16])
    found = bf.from_matrices(M, grid(1500)[0], 0.01, modes=4).frequencies
    grounded = np.sqrt((1 + 1 / 1500) / 1e16) / (2 * np.pi)
    np.testing.assert_allclose(found, [grounded, *grid(1499)[1][:3]], rtol=1e-7)


def test_the_static_correction_of_a_model_with_penalties():
    M, K = free_beam(5)
    K[[0, 1], [0, 1]] = 1e36
    structure = bf.from_matrices(M, K, 0.01, modes=1, static_correction=True)
    A, B, C, D = structure.matrices([11], [("displacement", 11)])
    assert (D - C @ np.linalg.solve(A, B)).item() == pytest.approx(1 / 3, rel=1e-9)


def test_a_link_that_rounds_the_structure_away_is_noticed():
    M, K = free_beam(5)
    K[np.ix_([4, 6], [4, 6])] += 1e18 * np.array([[1, -1], [-1, 1]])
    with pytest.warns(bf.BackforceWarning, match="penalty links"):
        bf.from_matrices(M[2:, 2:], K[2:, 2:], 0.01, modes=3)


@pytest.mark.parametrize("hub", [False, True])
def test_both_kinds_of_factors_solve_and_count(hub):
    K, _ = grid(9, 10, 15)
    order = np.random.default_rng(0).permutation(K.shape[0])
    K = K[order][:, order].tolil()
    if hub:  # Two freedoms tied to all the others leave no narrow band.
        K[:2, 2:], K[2:, :2] = 1e-3, 1e-3
    K, loads = K.tocsr(), np.arange(K.shape[0], dtype=float)
    factors = SparseFactors(K)
    assert factors._banded != hub
    forward, backward = factors.solvers(K)
    [half] = forward(loads[None])
    [solution] = backward(half[None])
    np.testing.assert_allclose(K @ solution, loads, atol=1e-8)
    assert half @ half == pytest.approx(loads @ solution)
    shifted = K - 1.5 * sp.eye_array(len(loads))
    assert factors.negative_eigenvalues(shifted) == np.sum(np.linalg.eigvalsh(K.toarray()) < 1.5)
    with pytest.raises(np.linalg.LinAlgError):
        factors.solvers(shifted)


def test_a_cube_keeps_every_one_of_its_equal_modes():
    K, wanted = grid(12, 12, 12)
    found = bf.from_matrices(sp.eye_array(12**3), K, 0.01, modes=17).frequencies
    np.testing.assert_allclose(found, wanted[:17], rtol=1e-10)


@pytest.mark.parametrize(("copies", "modes"), [(12, 30), (40, 50), (300, 20), (1500, 9)])
def test_more_equal_parts_than_a_block_has_vectors(copies, modes):
    K, wanted = grid(1500 // copies)
    K = sp.kron(sp.eye_array(copies), K, "csr")
    structure = bf.from_matrices(sp.eye_array(K.shape[0]), K, 0.01, modes=modes)
    np.testing.assert_allclose(structure.frequencies, wanted.repeat(copies)[:modes], rtol=1e-10)
    np.testing.assert_allclose(structure.shapes.T @ structure.shapes, np.eye(modes), atol=1e-10)


def test_a_sparse_model_with_fewer_masses_than_a_block_has_vectors():
    masses = np.isin(np.arange(1499), [374, 749, 1124])
    found = bf.from_matrices(sp.diags_array(1.0 * masses), grid(1499)[0], 0.01, modes=3)
    np.testing.assert_allclose(found.frequencies, grid(3)[1] / np.sqrt(375), rtol=1e-9)


def test_crowded_modes_above_a_rigid_one():
    K, wanted = grid(1500)
    K = sp.block_diag([K + 0.02 * sp.eye_array(1500), [[0.0]]])
    found = bf.from_matrices(sp.eye_array(1501), K, 0.01, modes=6).frequencies
    wanted = np.sqrt(wanted[:5] ** 2 + 0.02 / (2 * np.pi) ** 2)
    np.testing.assert_allclose(found, [0, *wanted], rtol=1e-10, atol=1e-15)


@pytest.mark.parametrize("misses", [1, 2])
def test_a_skipped_mode_is_noticed(monkeypatch, misses):
    (K, wanted), lanczos, calls = grid(30, 50), eigensolver._lanczos, []

    def skipping(*arguments):
        calls.append(lanczos(*arguments))
        return [np.delete(each, [2] * (len(calls) <= misses), -1) for each in calls[-1]]

    monkeypatch.setattr(eigensolver, "_lanczos", skipping)
    if misses == 2:
        with pytest.raises(bf.NumericalError, match="missing"):
            bf.from_matrices(sp.eye_array(1500), K, 0.01, modes=5)
    else:
        found = bf.from_matrices(sp.eye_array(1500), K, 0.01, modes=5).frequencies
        np.testing.assert_allclose(found, wanted[:5], rtol=1e-10)


def test_large_matrices_are_solved_once_until_they_change(here, monkeypatch):
    (K, wanted), solve, calls = grid(20, 600), eigensolver._sparse_modes, []
    monkeypatch.setenv("BACKFORCE_CACHE_DIR", str(here))
    monkeypatch.setattr(eigensolver, "_sparse_modes", lambda *a: calls.append(0) or solve(*a))

    def modes(mass=1.0):
        return bf.from_matrices(mass * sp.eye_array(12_000), K, 0.01, modes=3)

    first, second = modes(), modes()
    assert len(calls) == 1
    np.testing.assert_array_equal(first.shapes, second.shapes)
    np.testing.assert_array_equal(first.frequencies, second.frequencies)
    [file] = here.iterdir()
    file.write_bytes(file.read_bytes()[:-500])
    np.testing.assert_array_equal(modes().shapes, first.shapes)
    np.testing.assert_allclose(modes(4.0).frequencies, wanted[:3] / 2, rtol=1e-10)
    assert len(calls) == 3


def test_fewer_modes_come_from_the_cache_with_the_bits_of_their_own_solve(here, monkeypatch):
    K, M = grid(12, 12, 12)[0], sp.eye_array(12**3)
    monkeypatch.setenv("BACKFORCE_CACHE_DIR", str(here))
    monkeypatch.setattr(eigensolver, "_SLOW_FROM", 0)
    # Each of these cuts through equal modes, and is more than the cache holds by then.
    own = {count: bf.from_matrices(M, K, 0.01, modes=count).shapes for count in (2, 13, 40)}
    monkeypatch.delattr(eigensolver, "_lanczos")
    for count, shapes in own.items():
        np.testing.assert_array_equal(bf.from_matrices(M, K, 0.01, modes=count).shapes, shapes)


def test_a_static_correction_is_solved_once_for_each_load(here, monkeypatch):
    monkeypatch.setenv("BACKFORCE_CACHE_DIR", str(here))
    monkeypatch.setattr(eigensolver, "_SLOW_FROM", 0)
    for _ in range(2):
        for modes, at in [(3, 500), (3, 700), (2, 700)]:
            M, K = sp.eye_array(1499), grid(1499)[0]
            structure = bf.from_matrices(M, K, 0.01, modes=modes, static_correction=True)
            A, B, C, D = structure.matrices([at], [("displacement", at)])
            assert (D - C @ np.linalg.solve(A, B)).item() == pytest.approx(at * (1 - at / 1500))
        monkeypatch.setattr(eigensolver, "SparseFactors", None)


def test_a_sweep_and_a_truth_share_one_solve(here, monkeypatch):
    (K, _), solve, counts = grid(1300), eigensolver._sparse_modes, []
    monkeypatch.setenv("BACKFORCE_CACHE_DIR", str(here))
    monkeypatch.setattr(eigensolver, "_SLOW_FROM", 0)
    monkeypatch.setattr(eigensolver, "_sparse_modes", lambda *a: counts.append(a[3]) or solve(*a))
    sp.save_npz(here / "K.npz", 1e9 * K)
    sp.save_npz(here / "M.npz", sp.eye_array(1300, format="csr"))
    (study := here / "study.toml").write_text("""
        sample_rate = 1000
        force = [{ name = "p", at = 300 }]
        sensor = [{ name = "d", at = 300, measures = "displacement", noise_std = 1e-6 },
                  { name = "a", at = 300, measures = "acceleration", noise_std = 1e-3 }]
        truth.modes = 5
        sweep.values.structure.modes = [2, 3, 4]
        [structure]
        type = "matrices"
        mass_file = "M.npz"
        stiffness_file = "K.npz"
        modes = 2
        damping_ratio = 0.01
    """)
    bf.run_study("check", study, report=False)
    assert counts == [5]
