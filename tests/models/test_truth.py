"""What really happens and the filter does not know: the true hold, sensor errors and coherence."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from cases import TENTHS, cantilever, dense_response, steel_beam
from continuous import exact_response

import backforce as bf
from backforce.models.signals import Constant

HERTZ = np.array([0.0, 3.0, 21.4, 500.0, 1999.0])
WIND = "exp(-10 * f * d / 20)"


def with_errors(problem, **errors):
    return replace(problem, sensors=[replace(problem.sensors[0], **errors), *problem.sensors[1:]])


def test_an_unstated_hold_stays_unstated_in_copies():
    problem = pickle.loads(pickle.dumps(replace(cantilever(), sample_rate=5000)))
    assert problem.hold == "zero-order" and not problem.hold_is_stated
    assert cantilever(hold="zero-order").hold_is_stated


@pytest.mark.parametrize("hold", ["zero-order", "first-order", "band-limited"])
def test_the_true_hold_changes_the_plant_and_not_the_model(hold):
    problem = cantilever(hold="first-order", truth_hold=hold)
    assert np.array_equal(problem.model.J, cantilever(hold="first-order").model.J)
    assert np.array_equal(problem.plant.D, cantilever(hold=hold).plant.D)
    assert problem.plant_is_exact and problem.is_ideal == (hold == "first-order")


def test_the_continuous_response_with_errors_of_gain_and_timing():
    problem = with_errors(cantilever(truth_hold="continuous"), gain_error=0.02, timing_error=1e-4)
    expected = exact_response(problem, HERTZ)
    expected[:, 0] *= 1.02 * np.exp(-2j * np.pi * HERTZ * 1e-4)[:, None]
    found = problem.response(HERTZ)
    size = np.abs(expected).max(axis=(0, 2))[:, None]
    assert found[:, :4, :11] / size == pytest.approx(expected / size, abs=1e-11)
    assert (found[:, :, 11:] == np.eye(12, 2)).all()
    mixing = np.random.default_rng(0).normal(size=(13, 3))
    assert problem.response(HERTZ, mixing, [3, 0]) == pytest.approx(found[:, [3, 0]] @ mixing)
    assert problem.response(HERTZ, [11, 0], slice(2)) == pytest.approx(found[:, :2, [11, 0]])
    untimed = dense_response(*problem.continuous_plant, 2j * np.pi * HERTZ)
    assert np.abs(untimed) == pytest.approx(np.abs(found), rel=1e-9, abs=1e-12)


def test_the_plant_of_a_late_sensor_has_its_resonances():
    problem = with_errors(
        cantilever(hold="band-limited", structure=steel_beam(damping=1e-5)), timing_error=2e-4
    )
    peaks = problem.structure.frequencies[:2]
    exact, near, untimed = (
        system.response(peaks)[:, 0, 0]
        for system in (problem, problem.plant, problem.untimed_plant)
    )
    assert not problem.plant_is_exact
    assert (np.abs(near - exact) < 1e-3 * np.abs(untimed - exact)).all()


def test_offset_and_drift_are_sources_that_the_filter_does_not_know():
    problem = with_errors(cantilever(), offset=-0.3, drift=0.05, drift_time=7, gain_error=0.1)
    offset, drift = (source for source in problem.sources if source.fault)
    assert (offset.name, offset.signal) == ("a0.9 offset", Constant(-0.3))
    assert offset.mixing.nonzero()[0].tolist() == drift.mixing.nonzero()[0].tolist() == [11]
    covariance = drift.signal.autocovariance(10, 71)
    assert covariance[[0, 70]] == pytest.approx(0.05**2 * np.array([1, 1 / np.e]), rel=5e-3)
    built, ideal = (bf.JointInputState().build(each) for each in (problem, cantilever()))
    assert np.array_equal(built.system.D, ideal.system.D)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cantilever(hold="continuous"), "truth_hold"),
        (lambda: cantilever(truth_hold="smooth"), "true hold"),
        (lambda: with_errors(cantilever(), drift=-1), "zero or more"),
        (lambda: with_errors(cantilever(), timing_error=np.nan), "finite"),
        (lambda: with_errors(cantilever(), timing_error=2), "in seconds"),
        (lambda: bf.Scatter(offset=1e-5), "by sensor or by measure"),
        (lambda: bf.Scatter(gain=2), "fraction"),
        (lambda: bf.Scatter(drift={"d5": 1}).require_known(["d4"]), "no sensor"),
        (lambda: bf.Ambient(TENTHS, std=1, coherence=0.5), "formula"),
        (lambda: bf.Ambient(TENTHS, std=1, coherence=WIND, correlation=0.5), "keep one"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(bf.InputError, match=words):
        make()


def test_a_discrete_structure_has_no_other_hold():
    structure = bf.state_space([[0.5]], [[1]], [[1]], sample_rate=10)
    problem = bf.Problem(structure, 10, [bf.Force("p", 1)], truth_hold="continuous")
    with pytest.raises(bf.InputError, match="hold built in"):
        problem.response([1.0])


SCATTER = bf.Scatter(gain=0.02, timing=1e-4, offset={"displacement": 2e-5, "odd": 3.0})


def test_scattered_sensor_errors_are_independent_and_gaussian():
    sensors = [bf.Sensor(f"d{n}", "displacement", n // 2, 1.0) for n in range(40)]
    draws = np.array([SCATTER.sensor_errors(sensors, 5, n)[:3] for n in range(500)])
    normals = (draws / np.array([0.02, 1e-4, 2e-5])[:, None]).reshape(500, -1)
    assert scipy.stats.kstest(normals.ravel(), "norm").pvalue > 1e-3
    correlations = np.corrcoef(normals.T)[np.triu_indices(120, 1)]
    assert correlations.std() == pytest.approx(500**-0.5, rel=0.05)


def test_a_sensors_draw_follows_its_place_and_adds_to_its_known_error():
    one, other = bf.Sensor("a", "acceleration", 1, 1.0), bf.Sensor("b", "displacement", 0.3, 1.0)
    both = SCATTER.sensor_errors([one, other], 1, 2)
    moved = replace(other, name="c", at=0.1 + 0.2, gain_error=0.5)
    alone = SCATTER.only("gain").sensor_errors([moved], 1, 2)
    assert alone.gain_error[0] == 0.5 + both.gain_error[1]
    assert both.offset[0] == 0 and 0 < abs(both.offset[1]) < 1e-4
    assert abs(SCATTER.sensor_errors([replace(other, name="odd")], 1, 2).offset[0]) > 1e-2


def test_a_member_keeps_the_structure_if_only_sensors_scatter():
    problem = with_errors(cantilever(), drift=3.0, drift_time=5)
    member = bf.Scatter(gain=0.02, drift={"acceleration": 4.0}).member(problem, 0, 3)
    assert member.truth is None and not member.is_ideal
    assert (member.sensors[0].drift, member.sensors[0].drift_time) == (5, 5)
    both = bf.Scatter(gain=0.02, frequencies=0.01).member(problem, 0, 3)
    assert both.sensors[1] == member.sensors[1]
    assert both.truth.frequencies == pytest.approx(problem.structure.frequencies, rel=0.05)


def test_a_member_may_lack_a_sensor_that_the_scatter_names():
    scatter, problem = bf.Scatter(gain=0.02, offset={"a0.9": 1.0}), cantilever()
    reduced = scatter.member(replace(problem, sensors=problem.sensors[1:]), 0, 1)
    assert reduced.sensors == scatter.member(problem, 0, 1).sensors[1:]


def test_scattered_mass_leaves_the_response_to_the_ground_that_of_a_softer_structure():
    problem = cantilever(forces=[bf.Force("g", "ground")], truth_hold="continuous", ambient=[])
    heavier = bf.Scatter(masses=0.3).member(problem, 0, 0)
    ratio = heavier.truth.frequencies[0] / problem.structure.frequencies[0]
    softer = replace(problem, truth=steel_beam(youngs_modulus=210e9 * ratio**2))
    assert abs(ratio - 1) > 0.01
    found, expected = (each.response(HERTZ, [0], [0, 1]) for each in (heavier, softer))
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("law", [WIND, lambda f, d: np.exp(-f * d / 2)])
def test_coherent_loads_and_the_correlation_that_the_filter_assumes(law):
    psd = bf.Spectrum("1 / (1 + f**2)")
    group = bf.Ambient({"from": 0.2, "to": 1.0, "step": 0.4}, psd=psd, coherence=law, scale=2)
    problem = cantilever(ambient=[group])
    source = problem.sources[0]
    apart = 0.4 * np.abs(np.subtract.outer(range(3), range(3)))
    assert source.coherence([0.0, 3.0]) == pytest.approx(np.exp([0 * apart, -1.5 * apart]))
    assert np.array_equal(source.mixing[1:4], 2 * np.eye(3))
    mixing = group.assumed_mixing(3, 4000, problem.structure)
    expected = scipy.integrate.quad_vec(lambda f: 4 * np.exp(-f * apart / 2) / (1 + f**2), 0, 2000)
    assert mixing @ mixing.T == pytest.approx(expected[0], rel=1e-7)


@pytest.mark.parametrize(
    ("at", "law", "words"),
    [
        (TENTHS, "exp(f * d)", "from -1 to 1"),
        (TENTHS, "0.5 * exp(-d)", "must be 1 where d is 0"),
        (TENTHS, "d < 0.25", "positive semidefinite"),
        (TENTHS, lambda f: f, "hertz and of metres"),
        ("modes", WIND, "position of 'mode 1'"),
    ],
)
def test_an_impossible_coherence_is_refused(at, law, words):
    with pytest.raises(bf.InputError, match=words):
        bf.build_estimator(cantilever(ambient=[bf.Ambient(at, std=1, coherence=law)]))


def test_one_weighted_sum_is_one_ambient_load():
    group = bf.Ambient({0.2: 0.5, 0.4: 0.5}, std=1)
    assert len(group.places(steel_beam())) == 1
