from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from cases import (
    D4,
    STEEL,
    TENTHS,
    accelerometers,
    cantilever,
    coloured_cantilever,
    five_sensors,
    paper_matrices,
    run_system,
    steel_beam,
)
from hypothesis import given, strategies as st

from backforce.estimators.methods import (
    AugmentedKalman,
    DualKalman,
    JointInputState,
    Kalman,
    LatentForce,
)
from backforce.estimators.shaping import prior_shaper
from backforce.models.ambient import Ambient
from backforce.models.chain import chain
from backforce.models.components import Force, Target
from backforce.models.problem import Problem
from backforce.models.sensors import Sensor
from backforce.models.signals import Matern, Pulse, White


def believed(problem, method):
    return np.diag(method.build(problem).covariance)[: problem.physical_count]


@pytest.mark.parametrize("variant", ["optimal", "published"])
def test_the_cantilever(variant):
    method = JointInputState(variant=variant)
    assert believed(cantilever(), method) == pytest.approx([5.181337e-2, 2.692374e-2], abs=5e-9)
    assert believed(coloured_cantilever(), method) == pytest.approx([11.6576, 6.3535], abs=5e-5)


@pytest.mark.parametrize(
    ("variant", "force", "target", "trace"),
    [
        ("published", 3.475749e-2, 2.69954e-3, 5.75938e-9),
        ("optimal", 3.290585e-2, 8.01459e-5, 1.01513e-9),
    ],
)
def test_more_sensors_than_modes(variant, force, target, trace):
    estimator = JointInputState(variant=variant).build(five_sensors())
    assert estimator.covariance[0, 0] == pytest.approx(force, abs=5e-9)
    assert estimator.covariance[1, 1] == pytest.approx(target, rel=2e-6)
    assert np.trace(estimator.gains.P) == pytest.approx(trace, rel=5e-6, abs=0)


@pytest.mark.parametrize(
    ("delay", "variance"), [(1, 5.179657e-2), (5, 5.176829e-2), (20, 5.175797e-2)]
)
def test_smoothing(delay, variance):
    assert believed(cantilever(), JointInputState(delay=delay))[0] == pytest.approx(
        variance, abs=5e-9
    )


@pytest.mark.parametrize("gauge", [0.2, 0.6, 0.95])
def test_the_published_filter_is_the_limit_of_the_papers_recursion(gauge):
    problem = cantilever(sensors=[*accelerometers(0.5, 0.9), replace(D4, at=gauge)])
    (A, B, G, J, Ge, Je), (Q, R, S, Re, Rc) = paper_matrices(problem)
    P = np.zeros_like(A)
    for _ in range(4000):
        Rt = G @ P @ G.T + R
        inverse = np.linalg.inv(Rt)
        Pp = np.linalg.inv(J.T @ inverse @ J)
        M, K = Pp @ J.T @ inverse, P @ G.T @ inverse
        joint = np.block([[P - K @ (Rt - J @ Pp @ J.T) @ K.T, -K @ J @ Pp], [-Pp @ J.T @ K.T, Pp]])
        gains = np.vstack([K @ (np.eye(3) - J @ M), M])
        N = np.hstack([A, B]) @ gains
        P = np.hstack([A, B]) @ joint @ np.hstack([A, B]).T + Q - N @ S.T - S @ N.T
        P = (P + P.T) / 2
    Z = np.hstack([Ge, Je]) @ gains
    target = np.hstack([Ge, Je]) @ joint @ np.hstack([Ge, Je]).T + Re - Z @ Rc.T - Rc @ Z.T
    found = believed(problem, JointInputState(variant="published"))
    assert found == pytest.approx([Pp.item(), target.item()], rel=1e-6)


@pytest.mark.parametrize(
    ("sensors", "delay"),
    [
        ([*accelerometers(0.9), D4], 0),
        ([*accelerometers(0.9), D4], 7),
        ([D4, Sensor("s", "strain", 0.1, 1e-7), Sensor("v", "velocity", 0.6, 1e-4)], 2),
    ],
)
def test_the_noise_free_pulse_is_recovered_to_rounding(sensors, delay):
    problem = cantilever(sensors=sensors, ambient=[])
    force = Pulse(100, 0.2, 0.004)(np.arange(1600) / 4000)
    signals = run_system(problem.plant, np.outer(force, np.eye(1 + len(sensors))[0]))
    data, truth = np.hsplit(signals, [len(sensors)])
    estimates = run_system(JointInputState(delay=delay).build(problem).system, data)
    errors = np.abs(estimates - truth[: len(estimates)]).max(axis=0)
    assert force.max() == pytest.approx(100)
    assert (errors < 1e-11 * np.abs(truth).max(axis=0)).all()


def frame(**changes):
    problem = Problem(
        chain([1.0, 1.5, 0.8], [300, 260, 200], 0.08),
        20,
        [Force("p", 3)],
        [
            Sensor("a1", "acceleration", 1, 0.05),
            Sensor("a3", "acceleration", 3, 0.1),
            Sensor("d2", "displacement", 2, 0.002),
        ],
        [Target("a2", "acceleration", 2)],
        [Ambient([1, 2, 3], std=0.3)],
    )
    return replace(problem, **changes)


def least_squares_variances(problem, at, samples):
    """The best unbiased estimate of sample `at` from a whole record, by one large solve."""
    plant, sensors = problem.plant, len(problem.sensors)
    forces, width = len(problem.forces), plant.B.shape[2]
    markov = [plant.D[0]] + [
        plant.C @ np.linalg.matrix_power(plant.A, k) @ plant.B[0] for k in range(samples)
    ]
    toeplitz = np.block(
        [[markov[k - j] * (j <= k) for j in range(samples)] for k in range(samples)]
    ).reshape(samples, -1, samples * width)
    H, wanted = toeplitz[:, :sensors].reshape(-1, samples * width), toeplitz[at, sensors:]
    noise = np.repeat([sensor.noise_std for sensor in problem.sensors], 1)
    stds = np.tile([*[1e6] * forces, *[0.3] * (width - forces - sensors), *noise], samples)
    unseen = scipy.linalg.null_space(H * stds, rcond=1e-14)
    return np.sum((wanted * stds @ unseen) ** 2, axis=1)[: problem.physical_count]


@pytest.mark.parametrize(
    ("sensors", "delay"),
    [
        (frame().sensors, 0),
        (frame().sensors, 3),
        ([frame().sensors[0], frame().sensors[2]], 1),
        ([frame().sensors[0], frame().sensors[2], Sensor("v3", "velocity", 3, 0.01)], 4),
    ],
)
def test_delayed_estimates_are_the_best_that_the_record_allows(sensors, delay):
    problem = frame(sensors=sensors)
    expected = least_squares_variances(problem, 130, 131 + delay)
    assert believed(problem, JointInputState(delay=delay)) == pytest.approx(expected, rel=1e-4)


def test_one_force_felt_at_once_and_one_later():
    sensors = [
        *frame().sensors,
        Sensor("v2", "velocity", 2, 0.01),
        Sensor("d3", "displacement", 3, 0.002),
    ]
    problem = frame(forces=[Force("p", 3), Force("q", 2)], sensors=sensors)
    expected = least_squares_variances(problem, 100, 103)
    assert believed(problem, JointInputState(delay=2)) == pytest.approx(expected, rel=1e-4)


def test_kalman_with_a_known_force_matches_scipy():
    problem = frame(forces=[Force("p", 3, known=True)])
    (A, B, G, J, _, _), (Q, R, S, _, _) = paper_matrices(problem)
    P = scipy.linalg.solve_discrete_are(A.T, G.T, Q, R, s=S)
    L = (A @ P @ G.T + S) @ np.linalg.inv(G @ P @ G.T + R)
    estimator = Kalman().build(problem)
    np.testing.assert_allclose(estimator.gains.P, P, rtol=1e-7, atol=1e-12 * P.max())
    assert estimator.system.B[0] == pytest.approx(np.hstack([L, B - L @ J]), rel=1e-7)


def test_the_augmented_filter_with_a_dummy_displacement_matches_scipy():
    problem = frame(sensors=frame().sensors[:2])
    (A, B, G, J, _, _), (Q, R, S, _, _) = paper_matrices(problem)
    Aa = np.block([[A, B], [np.zeros((1, 6)), 1]])
    Ga = np.block([[G, J], [problem.structure.shapes[2], np.zeros(4)]])
    Qa, Ra = scipy.linalg.block_diag(Q, 4.0), scipy.linalg.block_diag(R, 0.01)
    P = scipy.linalg.solve_discrete_are(Aa.T, Ga.T, Qa, Ra, s=np.pad(S, (0, 1)))
    after = P - P @ Ga.T @ np.linalg.solve(Ga @ P @ Ga.T + Ra, Ga @ P)
    method = AugmentedKalman(walk_std=2.0, dummy_displacements={3: 0.1})
    assert believed(problem, method)[0] == pytest.approx(after[-1, -1], rel=1e-8)


def test_the_dual_filter_is_the_limit_of_its_two_recursions():
    problem = frame()
    (A, B, G, J, _, _), (Q, R, _, _, _) = paper_matrices(problem)
    data = np.random.default_rng(1).standard_normal((300, 3)) * [1, 1, 0.01]
    data[:200] = 0
    p, x, Pp, P, forces = np.zeros(1), np.zeros(6), np.zeros((1, 1)), np.zeros((6, 6)), []
    for d in data:
        Pp = Pp + 0.5**2
        gain = Pp @ J.T @ np.linalg.inv(J @ Pp @ J.T + R)
        p, Pp = p + gain @ (d - G @ x - J @ p), Pp - gain @ J @ Pp
        gain = P @ G.T @ np.linalg.inv(G @ P @ G.T + R)
        x, P = x + gain @ (d - G @ x - J @ p), P - gain @ G @ P
        x, P = A @ x + B @ p, A @ P @ A.T + Q
        forces.append(p[0])
    estimator = DualKalman(walk_std=0.5).build(problem)
    assert run_system(estimator.system, data)[:, 0] == pytest.approx(forces, abs=1e-8)
    assert estimator.covariance[0, 0] == pytest.approx(Pp.item())


@pytest.mark.parametrize(
    ("smoothness", "polynomial"), [(0.5, [1]), (1.5, [1, 1]), (2.5, [1, 1, 1 / 3])]
)
@pytest.mark.parametrize("length", [0.004, 0.1, 5.0])
def test_latent_forces_have_the_matern_covariance(smoothness, polynomial, length):
    A, B, C, _ = prior_shaper(Matern(3.0, length, smoothness), 100)
    P = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T)
    found = [(C @ np.linalg.matrix_power(A, lag) @ P @ C.T).item() for lag in range(12)]
    r = np.sqrt(2 * smoothness) * np.arange(12) / 100 / length
    assert found == pytest.approx(9 * np.polyval(polynomial[::-1], r) * np.exp(-r), rel=1e-8)


def test_a_very_short_latent_force_is_a_white_prior():
    latent = believed(frame(), LatentForce(std=2.0, length=1e-6, smoothness=0.5))
    assert latent == pytest.approx(believed(frame(), JointInputState(prior=White(2.0))))


def test_a_white_prior_tends_to_the_unbiased_filter():
    unbiased = believed(cantilever(), JointInputState())[0]
    gaps = [
        1 - believed(cantilever(), JointInputState(prior=White(std)))[0] / unbiased
        for std in (1, 1e2, 1e4, 1e12)
    ]
    assert 1e-2 < gaps[0] < 1
    assert gaps[1] == pytest.approx(1e4 * gaps[2], rel=1e-2)
    assert abs(gaps[3]) < 1e-11


@given(st.integers(-6, 6), st.integers(-6, 6), st.sampled_from(["optimal", "published"]))
def test_units_do_not_matter(length_power, mass_power, variant):
    L, M = 10.0**length_power, 10.0**mass_power
    factors = {"length": L, "width": L, "height": L, "youngs_modulus": M / L, "density": M / L**3}
    base = five_sensors()
    problem = Problem(
        steel_beam(elements=20, **{key: STEEL[key] * factor for key, factor in factors.items()}),
        4000,
        [Force("p", 0.9 * L)],
        [replace(s, at=s.at * L, noise_std=s.noise_std * L) for s in base.sensors],
        [Target("a11", "acceleration", 0.55 * L)],
        [Ambient([x * L for x in TENTHS], std=0.1 * M * L)],
    )
    method = JointInputState(variant=variant)
    expected = believed(replace(base, structure=steel_beam(elements=20)), method)
    assert believed(problem, method) / [(M * L) ** 2, L**2] == pytest.approx(expected, rel=1e-7)


@given(st.lists(st.integers(1, 19), min_size=2, max_size=4, unique=True), st.integers(2, 20))
def test_another_sensor_never_hurts_and_the_published_filter_never_wins(places, gauge):
    sensors = [*accelerometers(0.9), replace(D4, at=gauge / 20)]
    extra = [Sensor(f"x{i}", "acceleration", i / 20 + 0.01, 1e-2) for i in places]
    fewer, more = cantilever(sensors=sensors + extra[1:]), cantilever(sensors=sensors + extra)
    best = believed(more, JointInputState())
    assert (best <= believed(fewer, JointInputState()) * (1 + 1e-9)).all()
    assert (best <= believed(more, JointInputState(variant="published")) * (1 + 1e-9)).all()
