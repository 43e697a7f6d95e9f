"""Forces that move, against the closed form of a constant load on a simply supported beam."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import backforce as bf
from backforce import Constant, Route

LENGTH, WIDTH, HEIGHT, MODULUS, DENSITY = 20.0, 2.0, 0.8, 3e10, 2500.0
LOAD, SPEED, START, RATE, MODES, RATIO = -5e4, 16.0, 0.25, 400, 3, 0.02
EI, MASS = MODULUS * WIDTH * HEIGHT**3 / 12, DENSITY * WIDTH * HEIGHT


def span(**options):
    sizes = {"length": LENGTH, "width": WIDTH, "height": HEIGHT}
    return bf.beam(
        **sizes,
        youngs_modulus=MODULUS,
        density=DENSITY,
        damping=RATIO,
        modes=MODES,
        supports="simply-supported",
        **options,
    )


def closed_form(time, x, derivative=0, modes=MODES):
    """Each mode is an oscillator under a sine that starts from rest, less one that starts later."""
    total = np.zeros_like(time)
    for n in range(1, modes + 1):
        omega, drive = (n * np.pi / LENGTH) ** 2 * np.sqrt(EI / MASS), n * np.pi * SPEED / LENGTH
        root = omega * (-RATIO + 1j * np.sqrt(1 - RATIO**2))
        poles = np.array([root, root.conjugate(), 1j * drive, -1j * drive])
        residues = [drive / np.prod(p - np.delete(poles, i)) for i, p in enumerate(poles)]
        for delay, sign in ((START, 1), (START + LENGTH / SPEED, -((-1) ** n))):
            since = np.maximum(time - delay, 0)
            wave = (np.exp(np.outer(since, poles)) @ (residues * poles**derivative)).real
            total += sign * 2 * LOAD / (MASS * LENGTH) * wave * np.sin(n * np.pi * x / LENGTH)
    return total


def crossing(hold="band-limited", prior=None, known=False, structure=None, route=None):
    route = route or Route([0, LENGTH], speed=SPEED, start=START)
    return bf.Problem(
        structure or span(),
        RATE,
        [bf.Force("axle", route, Constant(LOAD), prior, known)],
        [bf.Sensor("d", "displacement", 7.0, 2e-5), bf.Sensor("a", "acceleration", 12.3, 5e-3)],
        [bf.Target("middle", "displacement", 10.0)],
        hold=hold,
    )


@pytest.fixture(scope="module")
def record():
    time = np.arange(2 * RATE) / RATE
    exact = np.c_[closed_form(time, 7.0), closed_form(time, 12.3, 2)]
    noise = np.random.default_rng(1).standard_normal(exact.shape) * [2e-5, 5e-3]
    return time, exact + noise, (time >= START) & (time <= START + LENGTH / SPEED)


@pytest.mark.parametrize(("hold", "error"), [("band-limited", 1e-4), ("first-order", 1e-4)])
def test_a_constant_load_crosses_a_beam_as_in_the_closed_form(hold, error, record):
    time, _, on = record
    simulated = bf.simulate(crossing(hold), 2.0, noise=False)
    exact = closed_form(time, 10.0)
    assert np.abs(simulated.quantities[:, 1] - exact).max() < error * np.abs(exact).max()
    np.testing.assert_array_equal(simulated.quantities[:, 0], LOAD * on)


def test_a_slow_load_with_the_static_correction_draws_the_influence_line():
    route = Route([LENGTH, 0], times=[0, 400])
    problem = crossing("first-order", structure=span(static_correction=True), route=route)
    problem = replace(problem, sample_rate=0.5, targets=[bf.Target("M", "moment", 10.0)])
    moment = bf.simulate(problem, 400, noise=False).quantities[:, 1]
    x = np.arange(200) / 10
    np.testing.assert_allclose(moment, -LOAD * np.minimum(x, LENGTH - x) / 2, atol=-2e-2 * LOAD)


def test_between_labelled_points_a_load_is_shared_in_proportion(record):
    x, n = np.linspace(0, LENGTH, 201), np.arange(1, MODES + 1)
    structure = bf.modal(
        (n * np.pi / LENGTH) ** 2 * np.sqrt(EI / MASS) / (2 * np.pi),
        np.sqrt(2 / (MASS * LENGTH)) * np.sin(np.outer(x, n) * np.pi / LENGTH),
        RATIO,
        labels=[f"{i}Z" for i in range(201)],
        coordinates=np.outer(x, [0.6, 0.8, 0]),
    )
    route = Route([f"{i}Z" for i in range(201)], speed=SPEED, start=START)
    force, target = bf.Force("axle", route, Constant(LOAD)), bf.Target("w", "displacement", "100Z")
    problem = bf.Problem(structure, RATE, [force], [], [target], hold="first-order")
    exact = closed_form(record[0], 10.0)
    found = bf.simulate(problem, 2.0).quantities[:, 1]
    assert np.abs(found - exact).max() < 2e-4 * np.abs(exact).max()


@pytest.mark.parametrize("hold", ["band-limited", "first-order"])
def test_its_weight_is_recovered_from_noisy_sensors(hold, record):
    time, data, on = record
    found = bf.estimate(crossing(hold, bf.RandomWalk(1.0)), data, bf.Kalman(), smooth=True)
    assert np.abs(found.values[on, 0] / LOAD - 1).max() < 2e-3
    assert not found.values[~on, 0].any()
    errors = found.values[:, 1] - closed_form(time, 10.0)
    assert np.abs(errors).max() < 5e-6
    assert np.mean(found.innovations**2) == pytest.approx(1, abs=0.15)


def test_without_a_prior_the_bands_are_honest(record):
    _, data, on = record
    found = bf.estimate(crossing(), data)
    errors = (found.values[on, 0] - LOAD) / found.std[on, 0]
    assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.5


def test_a_known_load_gives_the_response(record):
    time, data, _ = record
    found = bf.estimate(crossing(known=True), np.c_[data, np.full(len(time), LOAD)], bf.Kalman())
    exact = closed_form(time, 10.0)
    assert np.abs(found.values[:, 0] - exact).max() < 2e-4 * np.abs(exact).max()


def test_the_filter_is_the_textbook_one_whatever_the_blocks(record):
    time, data, on = record
    prior = bf.Matern(5e4, 2.0, 0.5)
    problem, n = crossing("zero-order", prior), 2 * MODES
    decay = np.exp(-1 / (prior.length * RATE))
    state, P = np.zeros(n + 1), np.diag([0.0] * n + [prior.std**2])
    expected = []
    for t, y, is_on in zip(time, data, on, strict=True):
        at = np.clip((t - START) * SPEED, 0, LENGTH)
        A, B, C, D = problem.structure.matrices([at], [(s.measures, s.at) for s in problem.sensors])
        H = np.c_[C, D * is_on]
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.diag([2e-5, 5e-3]) ** 2)
        state, P = state + gain @ (y - H @ state), P - gain @ H @ P
        expected.append(state[-1] * is_on)
        step = scipy.linalg.expm(np.pad(np.c_[A, B * is_on], ((0, 1), (0, 0))) / RATE)
        step[-1, -1] = decay
        state, P = step @ state, step @ P @ step.T
        P[-1, -1] += prior.std**2 * (1 - decay**2)
    whole = bf.estimate(problem, data, bf.Kalman(), initial_covariance=0.0)
    np.testing.assert_allclose(whole.values[:, 0], expected, atol=1e-6 * -LOAD)
    estimator = bf.Estimator(problem, bf.Kalman(), initial_covariance=0.0)
    parts = [*map(estimator.feed, np.split(data, [1, 130, 131])), estimator.finish()]
    np.testing.assert_allclose(np.vstack([p.values for p in parts]), whole.values, rtol=1e-9)


def test_two_axles_are_weighed_apart(record):
    time, data, _ = record
    later = 0.6 * np.c_[closed_form(time - 0.4, 7.0), closed_form(time - 0.4, 12.3, 2)]
    problem = crossing(prior=bf.RandomWalk(1e-3))
    route = Route([0, LENGTH], speed=SPEED, start=START + 0.4)
    rear = bf.Force("rear", route, prior=bf.RandomWalk(1e-3))
    problem = replace(problem, forces=[*problem.forces, rear])
    found = bf.estimate(problem, data + later, bf.Kalman(delay=5))
    np.testing.assert_allclose(found.values[580, :2], [LOAD, 0.6 * LOAD], rtol=3e-3)


def test_a_state_space_model_is_crossed_input_by_input_through_a_gap(record):
    time, data, on = record
    places = np.linspace(0, LENGTH, 101)
    outputs = [("displacement", 7.0), ("acceleration", 12.3)]
    structure = bf.state_space(*span().matrices(places.tolist(), outputs))
    route = Route(range(1, 102), times=START + places / SPEED)
    sensors = [bf.Sensor("d", "displacement", 1, 2e-5), bf.Sensor("a", "acceleration", 2, 5e-3)]
    force = bf.Force("axle", route, prior=bf.RandomWalk(1.0))
    problem = bf.Problem(structure, RATE, [force], sensors, hold="band-limited")
    gapped = np.where((abs(time - 0.8) < 0.1)[:, None], np.nan, data)
    found = bf.estimate(problem, gapped, bf.Kalman(), smooth=True)
    np.testing.assert_allclose(found.values[on, 0], LOAD, rtol=3e-3)


def test_a_route_outside_the_record_draws_a_warning():
    with pytest.warns(bf.BackforceWarning, match="never on the structure"):
        bf.simulate(crossing(), 0.2)


@pytest.mark.parametrize(
    ("attempt", "mend"),
    [
        (lambda: bf.analyse(crossing()), "only be simulated and estimated"),
        (lambda: bf.estimate(crossing(), np.zeros((9, 2)), bf.DualKalman()), "gains must vary"),
        (lambda: Route([0, 1]), "either its speed, or its times"),
        (lambda: Route([0, 1], times=[1, 1]), "2 rising times"),
        (lambda: bf.simulate(crossing(route=Route([0, 25], speed=1)), 1), "not on the beam"),
        (lambda: bf.simulate(crossing(route=Route([5, 5], speed=1)), 1), "times for a stop"),
    ],
)
def test_what_cannot_move_is_refused(attempt, mend):
    with pytest.raises(bf.InputError, match=mend):
        attempt()
