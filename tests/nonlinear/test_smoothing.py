"""The delay and the smoother, against the linear ones and the unscented smoother of FilterPy."""

from dataclasses import replace

import numpy as np
import pytest
from nonlinear import frames
from nonlinear.frames import LOAD, assert_close
from nonlinear.test_filters import METHODS, filterpy_filter, linear_case
from support import backforce

import backforce as bf


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("priors", [(None, None), (bf.White(LOAD), None)])
@pytest.mark.parametrize(("delay", "smooth"), [(3, False), (0, True)])
def test_equals_the_linear_smoothers_on_a_linear_model(method, priors, delay, smooth):
    case = linear_case(priors)
    linear = bf.Problem(*case, "zero-order")
    # Long enough for several blocks.
    data = bf.simulate(linear, 50).data
    data[100:110, 0] = data[200, 3] = np.nan
    theirs = bf.estimate(
        linear, data, bf.JointInputState(delay=delay), initial_covariance=0.0, smooth=smooth
    )
    problem = bf.NonlinearProblem(*case, hold="zero-order")
    ours = bf.track(problem, data, method(initial_std=0.0, delay=delay), smooth=smooth)
    assert_close(ours.values, theirs.values, 1e-7)
    assert_close(ours.std, theirs.std, 1e-7)


def test_the_smoother_is_the_unscented_one_of_rauch_tung_and_striebel():
    problem = frames.duffing(known=True, process_std=1e-5)
    data, theirs, steps = bf.simulate_nonlinear(problem, 1).data, filterpy_filter(), []
    for *sensed, force in data:
        theirs.update(np.array(sensed), force=force)
        mean, covariance = theirs.x.copy(), theirs.P.copy()
        points = theirs.points_fn.sigma_points(mean, covariance)
        moved = np.array([frames.step(point, force) for point in points])
        theirs.predict(force=force)
        gain = ((points - mean).T * theirs.Wc) @ (moved - theirs.x) @ np.linalg.inv(theirs.P)
        steps.append((mean, covariance, theirs.x.copy(), theirs.P.copy(), gain))
    rows = [steps[-1][:2]]
    for mean, covariance, predicted, spread, gain in steps[-2::-1]:
        later, error = rows[-1]
        rows.append(
            (mean + gain @ (later - predicted), covariance + gain @ (error - spread) @ gain.T)
        )
    ours = bf.track(problem, data, bf.UnscentedJointInputState(initial_std=0.0), smooth=True)
    assert_close(ours.values, [mean for mean, _ in rows[::-1]], 1e-6)
    assert_close(ours.std, [np.sqrt(np.diag(error)) for _, error in rows[::-1]], 1e-5)


def test_a_delay_as_long_as_the_record_is_the_smoother():
    problem = frames.duffing(parameters=[frames.stiffness(2, positive=True)], hold="band-limited")
    data, method = (
        bf.simulate_nonlinear(problem, 1).data,
        bf.UnscentedJointInputState(initial_std=0),
    )
    smooth = bf.track(problem, data, method, smooth=True)
    delayed = bf.track(problem, data, replace(method, delay=500))
    assert_close(np.c_[delayed.values, delayed.std], np.c_[smooth.values, smooth.std], 1e-7)


def test_a_campaign_scores_delayed_estimates_against_their_own_samples():
    sensors = [bf.Sensor("d3", "displacement", 3, 2e-5), bf.Sensor("d1", "displacement", 1, 2e-5)]
    problem = frames.duffing(sensors=sensors, parameters=[])
    method = bf.UnscentedJointInputState(delay=6)
    found = bf.verify_nonlinear(problem, method, duration=10, realisations=4)
    assert not found.reasons()
    assert not found.warnings
    assert found.nrmse[0] < 0.5  # A shifted row would give √2.
    with pytest.warns(bf.BackforceWarning, match="no sensor feels p at once"):
        at_once = bf.verify_nonlinear(problem, duration=2, realisations=2)
    assert at_once.nrmse[0] == pytest.approx(1)


def test_the_dual_filter_refuses():
    with pytest.raises(bf.InputError, match="use unscented-jis or egdf"):
        bf.DualUnscented(walk_std=1.0, delay=2)
    with pytest.raises(bf.InputError, match="use unscented-jis or egdf"):
        bf.track(frames.duffing(), np.zeros((9, 3)), bf.DualUnscented(walk_std=1.0), smooth=True)


@pytest.mark.parametrize("setting", ["estimator.delay=5", "estimate.smooth=true"])
def test_the_input_of_the_silverbox_is_found_from_its_output(shared, here, setting):
    settings = ("--set", "hold='band-limited'", "--set", setting, "--set", "record.stop=20")
    study = shared / "studies" / "silverbox.toml"
    run = backforce("estimate", study, "--json", "--no-report", "-o", "r.h5", *settings).succeeded()
    assert run.summary["quantities"]["u"]["nrmse"] < 0.1
