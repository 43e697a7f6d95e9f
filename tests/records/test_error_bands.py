"""Bands that allow for a wrong model, on records that SciPy simulated from another structure."""

from dataclasses import replace

import numpy as np
import pytest
from planted import random_case, record_of

import backforce as bf
from backforce.records.calibration import Calibration
from backforce.records.error_bands import ErrorBands
from backforce.records.error_envelope import Envelope
from backforce.tuning.record_objectives import Reference

EXPECTED = [0.683, 0.954, 0.997]


def case(seed, stiffer=1.0, louder=1.0):
    problem, (masses, stiffnesses), rng = random_case(seed)
    truth = bf.chain(masses, stiffnesses * stiffer, problem.structure.damping_ratios)
    loud = replace(problem, forces=[replace(problem.forces[0], signal=bf.White(20 * louder))])
    record = record_of(loud, rng, truth)
    return problem, record[:, :-1], record[:, -1]


def judged(problem, data, force, bands, **settings):
    """The force's errors and their stated std, after the filter has settled."""
    found = bf.estimate(problem, data, error_bands=bands, **settings)
    return (found.values[:, 0] - force)[200:], found.std[200:, 0]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def coverage(errors, std):
    return [np.mean(np.abs(errors) <= sigma * std) for sigma in (1, 2, 3)]


@pytest.mark.parametrize("smooth", [False, True])
def test_the_scatter_gives_the_mean_square_error_of_its_members(smooth):
    problem, _, rng = random_case(0)
    scatter, squares = bf.Scatter(frequencies=0.03, gain=0.03), []
    method = bf.JointInputState(delay=60 * smooth)  # So long a delay is as good as the smoother.
    estimator = method.build(problem)
    for number in range(48):
        squares.append(bf.analyse(scatter.member(problem, 0, number), estimator).error_variance[0])
    record = record_of(problem, rng)
    _, std = judged(problem, record[:, :-1], record[:, -1], ErrorBands(scatter), smooth=smooth)
    assert np.mean(squares) > 2 * estimator.covariance[0, 0]
    assert rms(std) == pytest.approx(np.sqrt(np.mean(squares)), rel=0.1)


def test_an_uncertain_offset_adds_its_static_force():
    problem, data, force = case(0)
    own = judged(problem, data, force, None)[1]
    scatter = bf.Scatter(offset={"displacement": 1e-4})
    shifted = data + 1e-4 * (np.arange(data.shape[1]) == 1)
    bias = judged(problem, shifted, force, None)[0].mean()
    added = np.sqrt(np.median(judged(problem, data, force, ErrorBands(scatter))[1] ** 2 - own**2))
    assert added == pytest.approx(abs(bias), rel=0.25)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_right_model_keeps_the_filter_s_bands(seed):
    arguments = case(seed)
    np.testing.assert_allclose(
        judged(*arguments, ErrorBands(misfit=True))[1], judged(*arguments, None)[1], rtol=1e-9
    )


def test_the_misfit_shows_a_wrong_model_s_error():
    arguments = case(3, stiffer=1.1)
    errors, own = judged(*arguments, None)
    assert rms(own) < 0.5 * rms(errors)
    assert 0.5 < rms(judged(*arguments, ErrorBands(misfit=True))[1]) / rms(errors) < 2


def test_a_calibration_covers_at_another_load_and_widens_in_a_gap():
    problem, data, force = case(3, stiffer=1.2)
    calibration = Reference([data], 200, references=[{"p": force}]).calibrate(
        problem, bf.JointInputState()
    )
    assert list(calibration) == ["p"]
    _, data, force = case(3, stiffer=1.2, louder=5)
    errors, std = judged(problem, data, force, bands := ErrorBands(calibration=calibration))
    np.testing.assert_allclose(coverage(errors, std), EXPECTED, atol=0.1)
    assert coverage(*judged(problem, data, force, None))[1] < 0.3
    data[2000:2020, 0] = np.nan
    assert judged(problem, data, force, bands)[1][1810] > 2 * std[1810]
    noisier = [replace(sensor, assumed_std=9 * sensor.noise_std) for sensor in problem.sensors]
    with pytest.warns(bf.BackforceWarning, match="calibrated for another filter"):
        judged(replace(problem, sensors=noisier), data, force, bands)


def test_the_envelope_follows_the_power_across_blocks(monkeypatch):
    sizes = np.repeat([1.0, 10.0], 6000)[:, None]
    signals = sizes * np.random.default_rng(0).standard_normal((12000, 3))
    envelope = Envelope(signals, np.array([0.1, 0.5]), np.full((2, 1), 4.0), None, 1.0)
    whole = envelope.variances(range(12000))[:]
    assert [whole[:5900].mean(), whole[6100:].mean()] == pytest.approx([4, 400], rel=0.03)
    monkeypatch.setattr("backforce.records.error_envelope._BLOCK", 1000)
    np.testing.assert_allclose(envelope.variances(range(12000))[:], whole, rtol=1e-9)


def test_mistakes_are_explained():
    problem, data, _ = case(0)
    with pytest.raises(bf.InputError, match="'q' is calibrated"):
        bf.estimate(problem, data, error_bands=ErrorBands(calibration={"q": Calibration(1, 1)}))
    with pytest.raises(bf.InputError, match="must rise"):
        Calibration([2, 1], [1, 1])
    with pytest.raises(bf.InputError, match="at each of its 2"):
        Calibration([1, 2], [1])
