"""The warnings about a filter that exists: its hold, estimates of zero, and drifts."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import D4, accelerometers, cantilever, steel_beam

import backforce as bf

UP_TO_800 = bf.Spectrum([[0, 2500 / 800], [800, 2500 / 800]])


def said(problem, code, method=None):
    return [f.text for f in bf.check(problem, method).findings if f.code == code]


def unstated(**changes):
    given = cantilever(**changes)
    parts = given.forces, given.sensors, given.targets, given.ambient
    return bf.Problem(given.structure, given.sample_rate, *parts)


def test_an_unstated_hold_is_given_its_cost_and_its_mend():
    problem = unstated(forces=[bf.Force("p", 0.9, signal=UP_TO_800)], sample_rate=2926)
    with pytest.warns(bf.BackforceWarning, match='Set hold = "band-limited"') as caught:
        bf.analyse(problem)
    found = re.search(r"error of p is (\S+) N, not the (\S+) N", str(caught[0].message))
    # What a record from the exact frequency response gives, at four samples a period of mode 4.
    assert [float(figure) for figure in found.groups()] == pytest.approx([4.58, 0.24], rel=0.03)


@pytest.mark.parametrize("signal", [None, bf.Pulse(100, 0.1, 0.004)])
def test_a_force_of_no_steady_size_is_given_its_distortion(signal):
    (text,) = said(unstated(forces=[bf.Force("p", 0.9, signal=signal)]), "hold")
    assert re.search(r"errs by \d+ % of its size, not the 0 %", text)


def test_a_drifting_error_is_given_its_cost_within_a_band():
    problem = unstated(forces=[bf.Force("p", 0.9, signal=UP_TO_800)], sensors=accelerometers(0.9))
    assert "above 2.14 Hz" in said(problem, "hold", bf.AugmentedKalman())[0]


@pytest.mark.parametrize(
    "changes",
    [
        {"hold": "zero-order"},
        {"hold": "band-limited"},
        {"truth_hold": "zero-order"},
        {"sample_rate": 4e5},
    ],
    ids=str,
)
def test_a_hold_that_is_stated_or_harmless_is_not_warned_of(changes):
    problem = unstated(forces=[bf.Force("p", 0.9, signal=bf.Sine(5, 30.0))])
    assert not said(replace(problem, **changes), "hold")


@pytest.mark.parametrize("hold", ["zero-order", "first-order", "band-limited"])
def test_a_gauge_and_a_white_prior_estimate_nothing_without_a_delay(hold):
    problem = cantilever(sensors=[replace(D4, noise_std=1e-5)], hold=hold)
    (text,) = said(problem, "zero-estimate", bf.Kalman(prior=bf.White(10.0)))
    assert ("identically zero" if hold == "zero-order" else "next to zero") in text
    assert "estimator.delay" in text
    assert "a11" not in text
    assert not said(problem, "zero-estimate", bf.Kalman(prior=bf.White(100.0), delay=20))


def test_a_target_is_zero_if_the_filter_assumes_no_load_that_drives_it():
    problem = cantilever(
        structure=steel_beam(supports="simply-supported", modes=2),
        forces=[],
        sensors=[replace(D4, at=0.5)],
        targets=[
            bf.Target("twist", "displacement", {0.25: 1, 0.75: -1}),
            bf.Target("u", "velocity", 0.3),
        ],
        ambient=[bf.Ambient("modes", std=1.0)],
    )
    assert "of twist is identically zero" in said(problem, "zero-estimate", bf.Kalman())[0]


@pytest.mark.parametrize("hold", ["first-order", "band-limited"])
@pytest.mark.parametrize("places", [(0.9,), (0.5, 0.9)])
@pytest.mark.parametrize("walk", [0.01, 1.0, 100.0])
def test_a_random_walk_behind_accelerometers_is_never_corrected_and_so_bounded(hold, places, walk):
    problem = cantilever(
        forces=[bf.Force("p", 0.9, signal=bf.White(3.0))],
        sensors=accelerometers(*places),
        targets=[bf.Target("u", "displacement", 0.5)],
        hold=hold,
    )
    diagnosis = bf.check(problem, bf.AugmentedKalman(walk_std=walk))
    codes = [finding.code for finding in diagnosis.findings]
    assert "drift" not in codes
    assert "zero-estimate" in codes
    errors = bf.analyse(problem, diagnosis.estimator)
    assert errors.error_variance[0] == pytest.approx(9.0)
    assert np.isfinite(errors.error_variance[1])
    assert np.isinf(errors.filter_variance).all()


def test_the_textbook_recursion_lets_that_gain_die_out():
    problem = cantilever(sensors=accelerometers(0.9), hold="first-order")
    model, gains = bf.AugmentedKalman(walk_std=0.01).design(problem), []
    A, G, P = model.A, model.G, 0 * model.A
    for _ in range(4000):
        L = np.linalg.solve(G @ P @ G.T + model.N @ model.N.T, G @ P @ A.T + model.N @ model.E.T).T
        closed, noise = A - L @ G, model.E - L @ model.N
        P = closed @ P @ closed.T + noise @ noise.T
        gains.append(abs(L[-1, 0]))
    assert gains[-1] < 1e-5 * max(gains)
