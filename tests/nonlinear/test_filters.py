"""The filters against the linear one, FilterPy, and the papers' equations in plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from hypothesis import given, strategies as st
from nonlinear import frames
from nonlinear.frames import DAMPERS, LOAD, MASSES, NOISE, RATE, SPRINGS, assert_close

import backforce as bf

METHODS = [bf.ExtendedJointInputState, bf.UnscentedJointInputState]
START = np.r_[0.85 * SPRINGS[1:], np.zeros(6)]
START_STD = np.r_[15e3, 15e3, np.zeros(6)]
PROCESS_STD = np.r_[0.0, 0.0, np.full(6, 1e-5)]


def linear_case(priors):
    sensors = [*frames.accelerometers(), bf.Sensor("d1", "displacement", 1, 1e-4)]
    sensors.append(bf.Sensor("d3", "displacement", "3-2", 1e-4))
    forces = [
        bf.Force("p", 3, bf.White(LOAD), priors[0]),
        bf.Force("q", 2, bf.White(900), priors[1]),
    ]
    forces.append(bf.Force("u", 1, bf.White(500), known=True))
    targets = [bf.Target("v", "velocity", 2), bf.Target("a", "acceleration", "2-1")]
    structure = bf.chain(MASSES, SPRINGS, bf.dampers(DAMPERS))
    return (
        structure,
        RATE,
        forces,
        sensors,
        targets,
        [bf.Ambient([1, 2], [40, 60], correlation=0.3)],
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("priors", [(None, None), (bf.White(LOAD), None), (bf.White(LOAD),) * 2])
def test_equals_the_linear_filter_on_a_linear_model(method, priors):
    case = linear_case(priors)
    data = bf.simulate(bf.Problem(*case), 4).data
    data[100:110, 0] = data[200, 3] = np.nan
    linear = bf.estimate(bf.Problem(*case), data, initial_covariance=0.0)
    ours = bf.track(bf.NonlinearProblem(*case), data, method(initial_std=0.0))
    assert_close(ours.values, linear.values, 1e-8)
    assert_close(ours.std, linear.std, 1e-8)
    assert_close(np.nansum(ours.innovations**2, 1), np.nansum(linear.innovations**2, 1), 1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_an_integrated_chain_equals_the_linear_filter(method):
    _, *rest = case = linear_case((None, None))
    data = bf.simulate(bf.Problem(*case), 3).data
    linear = bf.estimate(bf.Problem(*case), data, initial_covariance=0.0)
    chain = bf.NonlinearChain(MASSES, SPRINGS, dampers=DAMPERS)
    ours = bf.track(bf.NonlinearProblem(chain, *rest, substeps=40), data, method(initial_std=0.0))
    assert_close(ours.values[:, :4], linear.values[:, :4], 1e-8)


@pytest.mark.parametrize(
    ("prior", "linear_method"),
    [
        (bf.RandomWalk(500), bf.AugmentedKalman(walk_std=500)),
        (bf.Matern(LOAD, 0.05, 2.5), bf.LatentForce(std=LOAD, length=0.05, smoothness=2.5)),
    ],
)
def test_a_correlated_prior_gives_the_linear_filter_with_that_prior(prior, linear_method):
    case = linear_case((None, None))
    data = bf.simulate(bf.Problem(*case), 30).data
    linear = bf.estimate(bf.Problem(*case), data, linear_method)
    ours = bf.track(bf.NonlinearProblem(*case), data, bf.UnscentedJointInputState(prior=prior))
    # The two start from different covariances, which they forget.
    assert_close(ours.values[-200:, :4], linear.values[-200:, :4], 1e-6)


def filterpy_filter(alpha=1.0, beta=2.0, kappa=0.0):
    points = MerweScaledSigmaPoints(8, alpha, beta, kappa)
    theirs = UnscentedKalmanFilter(
        8, 3, 1 / RATE, frames.accelerations, lambda z, dt, force: frames.step(z, force), points
    )
    # Its Cholesky factor needs the state's variance to be above zero.
    theirs.x, theirs.P = START.copy(), np.diag(START_STD**2 + 1e-40)
    theirs.Q, theirs.R = np.diag(PROCESS_STD**2), np.diag(NOISE**2)
    theirs.sigmas_f = points.sigma_points(theirs.x, theirs.P)
    return theirs


@pytest.mark.parametrize("spread", [(1.0, 2.0, 0.0), (0.3, 2.0, 0.0), (1.0, 1.0, -5.0)])
def test_the_plain_filter_matches_filterpy(spread):
    problem = frames.duffing(known=True, process_std=1e-5)
    data, theirs, rows = bf.simulate_nonlinear(problem, 2).data, filterpy_filter(*spread), []
    for *sensed, force in data:
        theirs.update(np.array(sensed), force=force)
        rows.append([*theirs.x, *np.sqrt(np.diag(theirs.P)), theirs.log_likelihood])
        theirs.predict(force=force)
    settings = dict(zip(("alpha", "beta", "kappa"), spread, strict=True))
    ours = bf.track(problem, data, bf.UnscentedJointInputState(initial_std=0.0, **settings))
    assert_close(np.c_[ours.values, ours.std, ours.log_likelihood], rows, 1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_accelerometers_alone_give_the_linear_filter_too(method):
    problem = frames.duffing(prior=None, parameters=[], structure=bf.chain(MASSES, SPRINGS, 0.02))
    model = bf.Problem(problem.structure, RATE, problem.forces, problem.sensors).model
    data, noise = (
        bf.simulate_nonlinear(problem, 10).data,
        {"Q": 0 * model.A, "R": np.diag(NOISE**2)},
    )
    linear = bf.joint_input_state(
        data, model.A, model.B, model.G, model.J, **noise, initial_covariance=1e-4 * np.eye(6)
    )
    ours = bf.track(problem, data, method(initial_std=1e-2))
    assert_close(ours.values, np.c_[linear.forces, linear.states], 1e-8)


@pytest.mark.parametrize("kind", [bf.RandomWalk, bf.White])
def test_the_dual_filter_follows_azam_with_its_signs_corrected(kind):
    problem, walk = frames.duffing(prior=None, process_std=1e-5), 4000.0
    data, theirs, rows = bf.simulate_nonlinear(problem, 2).data, filterpy_filter(), []
    force, variance, J = 0.0, walk**2, np.array([0, 0, 1 / MASSES[2]])
    for sensed in data:
        gain = np.linalg.solve(variance * np.outer(J, J) + theirs.R, variance * J)
        force += gain @ (sensed - frames.accelerations(theirs.x, force))
        variance -= gain @ J * variance
        theirs.update(sensed, force=force)
        rows.append([force, *theirs.x, np.sqrt(variance), *np.sqrt(np.diag(theirs.P))])
        theirs.predict(force=force)
        force, variance = (0.0, walk**2) if kind is bf.White else (force, variance + walk**2)
    ours = bf.track(problem, data, bf.DualUnscented(prior=kind(walk), initial_std=0.0))
    assert_close(np.c_[ours.values, ours.std], rows, 1e-7)


def jacobian(function, point):
    """By complex steps, which are exact."""
    return np.transpose([function(point + 1e-30j * e).imag * 1e30 for e in np.eye(len(point))])


def test_the_extended_filter_follows_wan_table_2():
    problem = frames.duffing(prior=None, process_std=1e-5)
    data, rows = bf.simulate_nonlinear(problem, 2).data, []
    z, P, D = START, np.diag(START_STD**2), np.array([[0], [0], [1 / MASSES[2]]])
    for y in data:
        H = jacobian(lambda z: frames.accelerations(z, 0.0), z)
        R = H @ P @ H.T + np.diag(NOISE**2)
        Pu = np.linalg.inv(D.T @ np.linalg.solve(R, D))
        surprise = y - frames.accelerations(z, 0.0)
        u, K = Pu @ D.T @ np.linalg.solve(R, surprise), P @ np.linalg.solve(R, H).T
        z, P, Pzu = z + K @ (surprise - D @ u), P - K @ (R - D @ Pu @ D.T) @ K.T, -K @ D @ Pu
        rows.append([*u, *z, *np.sqrt(np.r_[Pu[0], np.diag(P)])])
        F = jacobian(lambda both: frames.step(both[:8], both[8]), np.r_[z, u])
        z = frames.step(z, u[0])
        P = F @ np.block([[P, Pzu], [Pzu.T, Pu]]) @ F.T + np.diag(PROCESS_STD**2)
    ours = bf.track(problem, data, bf.ExtendedJointInputState(initial_std=0.0))
    assert_close(np.c_[ours.values, ours.std], rows, 1e-6)


@given(st.sampled_from(METHODS), st.integers(-9, 9), st.integers(-9, 9))
def test_units_change_nothing(method, length_power, mass_power):
    def estimates(metre, kilogram):
        cubic = frames.CUBIC * kilogram / metre**2
        chain = bf.NonlinearChain(
            MASSES * kilogram, SPRINGS * kilogram, dampers=DAMPERS * kilogram, cubic=cubic
        )
        load = bf.White(LOAD * kilogram * metre)
        problem = bf.NonlinearProblem(
            chain,
            RATE,
            [bf.Force("p", 3, load, load)],
            frames.accelerometers(NOISE * metre),
            parameters=[frames.stiffness(2, start=9e4 * kilogram, std=2e4 * kilogram)],
        )
        found = bf.track(problem, bf.simulate_nonlinear(problem, 2).data, method())
        return np.c_[found.values, found.std] / np.tile(
            [kilogram * metre, kilogram, *[metre] * 6], 2
        )

    assert_close(estimates(10.0**length_power, 10.0**mass_power), estimates(1.0, 1.0), 1e-6)


def test_a_million_steps_without_process_noise_stay_positive_and_honest():
    problem = frames.duffing()
    record, tracker = bf.simulate_nonlinear(problem, 1e4), bf.Tracker(problem, METHODS[1]())
    for block in np.split(record.data, 100):
        last = tracker.advance(block)
    assert tracker.samples == 10**6
    assert (scipy.linalg.svdvals(tracker.parameter_root) > 0).all()
    errors = (last.values - record.quantities[-len(last) :]) / last.std
    assert np.abs(errors[-1, 1:3]).max() < 4
    assert np.mean(errors[:, 0] ** 2) == pytest.approx(1, abs=0.15)
    assert np.mean(last.innovations**2) == pytest.approx(1, abs=0.03)


@given(st.lists(st.integers(1, 199), max_size=4, unique=True))
def test_blocks_of_any_length_give_the_same_bits(cuts):
    problem, method = frames.duffing(prior=None), bf.UnscentedJointInputState(initial_std=1e-3)
    data, tracker = bf.simulate_nonlinear(problem, 2).data, bf.Tracker(problem, method)
    parts = [tracker.advance(block).values for block in np.split(data, sorted(cuts))]
    np.testing.assert_array_equal(np.vstack(parts), bf.track(problem, data, method).values)


@pytest.mark.parametrize("method", METHODS)
def test_a_record_that_starts_in_motion_leaves_the_bands_honest(method):
    problem, errors = frames.duffing(), []
    for realisation in range(12):
        data = bf.simulate_nonlinear(problem, 50, 1, realisation).data[2000:]
        found = bf.track(problem, data, method())
        errors.append((found.values[-1, 1:3] - SPRINGS[1:]) / found.std[-1, 1:3])
    assert np.mean(np.square(errors)) < 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("storey", [2, 3])
def test_a_mass_is_found_even_under_the_unknown_force(method, storey):
    true = MASSES[storey - 1]
    mass = bf.Parameter("m", of="mass", at=storey, start=1.2 * true, std=0.2 * true, positive=True)
    found = bf.verify_nonlinear(
        frames.duffing(parameters=[mass]), method(), duration=40, realisations=8
    )
    assert found.relative_rmse < 0.01
    assert not found.inconsistencies()


def test_a_sensor_in_the_wrong_unit_is_a_divergence_with_its_step():
    problem = frames.duffing(parameters=[], structure=bf.chain(MASSES, SPRINGS, 0.02))
    data = bf.simulate_nonlinear(problem, 5).data
    data[300:, 0] *= 1e6
    with pytest.raises(bf.Diverged, match=r"at sample 300 \(3 s\).*units") as caught:
        bf.track(problem, data)
    assert caught.value.sample == 300


def test_too_few_substeps_are_named():
    stiff = frames.duffing(
        structure=bf.NonlinearChain(MASSES, 1e4 * SPRINGS, cubic=1e9), parameters=[]
    )
    data = bf.simulate_nonlinear(replace(stiff, substeps=None), 2).data
    with pytest.raises(bf.Diverged, match="substeps"):
        bf.track(stiff, data)
    assert np.isfinite(bf.track(replace(stiff, substeps=None), data).values).all()


def test_a_force_that_no_sensor_feels_needs_a_prior():
    problem = frames.duffing(prior=None, sensors=frames.accelerometers()[:2])
    with pytest.raises(bf.InputError, match="put an accelerometer"):
        bf.track(problem, np.ones((5, 2)))


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (np.zeros((5, 3)), "4 columns a1, a2, a3, p"),
        ([[0, 0, 0, np.nan]], "p is nan at sample 0"),
        ([[0, 0, 0, 0], [0, np.inf, 0, 0]], "a2 is inf at sample 1"),
    ],
)
def test_bad_data_is_refused(data, complaint):
    with pytest.raises(bf.InputError, match=complaint):
        bf.track(frames.duffing(known=True), data)
