"""`tune` as a Python function, and the minimiser under it."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from cases import accelerometers, cantilever, coloured_cantilever, five_sensors

import backforce as bf
from backforce.search.minimise import Variable, minimise

QUICK = bf.Search(trials=2)


def assuming_ambient(problem, std):
    return replace(problem, ambient=[replace(problem.ambient[0], assumed_std=std)])


@pytest.mark.parametrize(("name", "level", "least"), [("p", 1.57, 12.8055), ("a11", 1.30, 2.6067)])
def test_the_minima_under_the_coloured_load(name, level, least):
    problem, objective = coloured_cantilever(assumed_std=0.1), bf.Objective([name])
    tuning = bf.tune(problem, objective=objective, vary=["ambient"], search=QUICK)
    assert tuning.values == {"ambient.1": pytest.approx(level, abs=0.01)}
    assert tuning.objective == pytest.approx(least, abs=1e-4)
    if name == "p":
        assert tuning.objective_before == pytest.approx(16.500, abs=1e-3)


def test_white_loads_give_back_the_true_levels():
    problem = assuming_ambient(cantilever(), 3.0)
    a9, d4 = problem.sensors
    tuning = bf.tune(replace(problem, sensors=[replace(a9, assumed_std=1e-4), d4]), search=QUICK)
    truth = {"ambient.1": 0.1, "sensor.a0.9": 1e-2, "sensor.d4": 1e-6}
    assert tuning.values == pytest.approx(truth, rel=1e-3)
    assert tuning.objective == pytest.approx(5.181337e-2, rel=1e-6)


def test_the_best_white_prior_is_the_force_s_own_level():
    problem = cantilever(forces=[bf.Force("p", 0.9, bf.White(0.5))])
    tuning = bf.tune(problem, bf.Kalman(prior=bf.White(20)), vary=["force"], search=QUICK)
    assert tuning.values == {"force.p.std": pytest.approx(0.5, rel=1e-3)}


def test_a_random_walk_and_a_prior_s_length_reach_scipy_s_minimum():
    problem = cantilever(forces=[bf.Force("p", 0.9, bf.Sine(5, 30))])
    for make, key in ((bf.AugmentedKalman, "walk_std"), (bf.LatentForce, "length")):

        def variance(power, make=make, key=key):
            method = make(**{key: 10.0**power})
            return bf.analyse(problem, method.build(problem)).error_variance[0]

        expected = scipy.optimize.minimize_scalar(variance, bounds=(-3, 1)).fun
        tuning = bf.tune(problem, make(**{key: 0.1}), vary=[f"force.p.{key}"], search=QUICK)
        assert tuning.objective == pytest.approx(expected, rel=1e-6)
        assert getattr(tuning.method, key) == {"p": tuning.values[f"force.p.{key}"]}


def test_against_continuous_loads_it_minimises_their_true_error():
    force = bf.Force("p", 0.9, bf.Sine(5, 100))
    problem = replace(cantilever(forces=[force]), hold="zero-order", truth_hold="continuous")

    def variance(power):
        assumed = assuming_ambient(problem, 10.0**power)
        return bf.analyse(assumed, bf.JointInputState().build(assumed)).error_variance[0]

    tuning = bf.tune(problem, vary=["ambient"], search=QUICK)
    assert tuning.objective == pytest.approx(variance(np.log10(tuning.values["ambient.1"])))
    assert tuning.objective <= min(map(variance, np.linspace(-3, 2, 11))) * (1 + 1e-6)
    assert tuning.objective > 1.5 * 5.181337e-2  # Its error under held loads.


def test_a_start_that_cannot_be_bettered_is_kept():
    tuning = bf.tune(cantilever(), vary=["ambient"], search=QUICK)
    assert tuning.values["ambient.1"] == tuning.assumptions[0].start
    assert tuning.objective == tuning.objective_before


def test_bounds_hold_and_are_reported():
    problem = coloured_cantilever(assumed_std=0.1)
    tuning = bf.tune(problem, vary=["ambient"], bounds={"ambient": (0.2, 0.5)}, search=QUICK)
    assert tuning.values["ambient.1"] == pytest.approx(0.5)
    assert tuning.minimum.at_bounds == ["ambient.1"]


@pytest.mark.parametrize(("judge", "tolerance"), [(bf.Likelihood, 0.05), (bf.CrossValidation, 0.5)])
def test_a_record_reveals_its_ambient_level(judge, tolerance):
    problem = five_sensors(forces=[bf.Force("p", 0.9, bf.White(10))])
    data = bf.simulate(problem, 0.5, seed=1).data
    tuning = bf.tune(
        assuming_ambient(problem, 0.003),
        objective=judge([data], skip=100),
        vary=["ambient"],
        search=bf.Search(trials=1),
    )
    assert tuning.values["ambient.1"] == pytest.approx(0.1, rel=tolerance)


def test_what_cannot_be_tuned_says_why():
    with pytest.raises(bf.InputError, match=r"'sensor\.a8'.*sensor\.d4"):
        bf.tune(cantilever(), vary=["sensor.a8"])
    with pytest.raises(bf.InputError, match="drifts"):
        bf.tune(cantilever(sensors=accelerometers(0.5, 0.9)), bf.AugmentedKalman(walk_std=1))
    with pytest.raises(bf.InputError, match="vary leaves out"):
        bf.tune(cantilever(), vary=["sensor"], bounds={"ambient": (1, 2)})
    data = bf.simulate(cantilever(), 0.1).data
    with pytest.raises(bf.InputError, match="leaves no sample"):
        bf.tune(cantilever(), objective=bf.Likelihood([data], skip=400))
    with pytest.raises(bf.InputError, match="a column for each of"):
        bf.tune(cantilever(), objective=bf.Likelihood([data[:, :1]]))
    with pytest.raises(bf.InputError, match="a sensor to spare"):
        bf.tune(cantilever(), objective=bf.CrossValidation([data]))


def two_valleys(values):
    x, y = np.log10(values)
    if y > 2.5:
        raise bf.NumericalError("infeasible")
    return min((x + 2) ** 2 + (y + 2) ** 2 + 2, ((x - 1.5) ** 2 + (y - 2) ** 2) / 4 + 1)


def test_the_sampler_finds_the_valley_that_descent_alone_misses():
    free = [Variable(name, 0.01, 1e-3, 1e3) for name in "xy"]
    assert minimise(two_valleys, free, bf.Search(trials=1)).objective == pytest.approx(2)
    minimum = minimise(two_valleys, free, bf.Search(trials=24))
    np.testing.assert_allclose(minimum.values, [10**1.5, 100], rtol=1e-4)
    assert minimum.objective_before == pytest.approx(2)


def test_values_of_very_different_weight_take_few_steps():
    weights, best = np.geomspace(1e-3, 1, 12), np.geomspace(0.3, 5, 12)

    def objective(values):
        return 1 + weights @ (values / best + best / values - 2)

    free = [Variable(f"x{i}", 1.0, 1e-3, 1e3) for i in range(12)]
    found = minimise(objective, free, bf.Search(trials=1))
    np.testing.assert_allclose(found.values, best, rtol=2e-3)
    assert found.evaluations < 25 * 25
