"""Simulated records, and the ambient loads identified from them."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from cases import cantilever, steel_beam

from backforce.errors import InputError
from backforce.models.ambient import Ambient
from backforce.models.chain import chain
from backforce.models.components import Force
from backforce.models.problem import Problem
from backforce.models.sensors import Sensor
from backforce.models.signals import White
from backforce.models.simulation import simulate
from backforce.models.systems import LinearSystem
from backforce.records.ambient import identify_ambient
from backforce.records.leakage import smeared_spectra

COVARIANCE = np.array([[4.0, 1.5, -0.6], [1.5, 2.0, 0.3], [-0.6, 0.3, 1.0]])


def storeys(measures="acceleration", noise=1e-4, at=(1, 2, 3, 4, 5)):
    sensors = [Sensor(f"s{storey}", measures, storey, noise) for storey in at]
    loads = [Ambient([1, 3, 5], covariance=COVARIANCE)]
    return Problem(chain([100] * 5, [1e5] * 5, 0.01), 50, [], sensors, [], loads)


MIXED = Problem(
    steel_beam(),
    4000,
    sensors=[Sensor("a", "acceleration", 0.4, 1e-2), Sensor("d", "displacement", 0.95, 1e-6)],
    ambient=[Ambient([0.4, 0.9], covariance=COVARIANCE[:2, :2])],
)


def test_a_simulation_is_scipys_response_to_its_own_force():
    problem = cantilever(forces=[Force("p", 0.9, White(2.0))])
    A, B, C, D = problem.structure.matrices([0.9], [(s.measures, s.at) for s in problem.sensors])
    found = simulate(problem, 0.25, seed=1, noise=False)
    system = scipy.signal.cont2discrete((A, B, C, D), 1 / 4000)
    expected = scipy.signal.dlsim(system, found.quantities[:, 0])[1]
    np.testing.assert_allclose(found.data / expected.std(0), expected / expected.std(0), atol=1e-8)
    assert found.quantities[:, 0].std() == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    ("problem", "duration"),
    [
        (storeys(), 600),
        (storeys(noise=5e-3), 600),
        (storeys("displacement", 1e-8), 600),
        (MIXED, 30),
    ],
    ids=["accelerations", "noisy", "displacements", "one sensor drowned at high frequencies"],
)
def test_a_full_covariance_is_recovered(problem, duration):
    true = problem.ambient[0].covariance
    found = identify_ambient(problem, simulate(problem, duration, seed=1).data)
    assert np.linalg.norm(found.covariance - true) < 0.1 * np.linalg.norm(true)
    assert 0 < found.counted.mean() < 1


def test_the_standard_errors_are_the_scatter_between_records():
    problem = storeys(noise=2e-3)
    runs = [identify_ambient(problem, simulate(problem, 100, seed).data) for seed in range(40)]
    scores = [np.diag(run.covariance - COVARIANCE) / run.standard_errors for run in runs]
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.3)


def test_the_result_is_positive_semidefinite_where_loads_are_absent():
    problem = storeys(noise=5e-3)
    runs = [
        identify_ambient(problem, simulate(problem, 60, seed).data, [1, 2, 3, 4, 5])
        for seed in range(4)
    ]
    assert any(run.clipped > 0 for run in runs)
    assert min(np.linalg.eigvalsh(run.covariance)[0] for run in runs) > -1e-12


def test_segments_with_gaps_are_left_out():
    data = simulate(storeys(), 600, seed=2).data
    data[9000:9100, 2] = np.nan
    found = identify_ambient(storeys(), data)
    assert found.skipped_segments > 0
    assert np.linalg.norm(found.covariance - COVARIANCE) < 0.1 * np.linalg.norm(COVARIANCE)


def test_without_stated_loads_there_is_one_at_each_sensor():
    problem = storeys(at=(5, 1, 3))
    found = identify_ambient(replace(problem, ambient=[]), simulate(problem, 100).data)
    assert found.at == [5, 1, 3]


@pytest.mark.parametrize(
    ("options", "scale", "phrase"),
    [
        ({"at": [1, 2, 3, 4]}, 1, "3 sensors cannot identify 4 loads"),
        ({"at": [1, 1]}, 1, "cannot tell these 2 loads apart"),
        ({"band": (3.0, 3.0001)}, 1, "no spectral line"),
        ({"segment": 4096}, 1, "shorter than one segment"),
        ({"max_condition": 1.0}, 1, "raise `max_condition`"),
        ({}, 0, "no more than the sensors' noise"),
    ],
)
def test_what_cannot_work_is_explained(options, scale, phrase):
    problem = storeys(at=(1, 3, 5))
    with pytest.raises(InputError, match=phrase):
        identify_ambient(problem, scale * simulate(problem, 40).data, **options)


@pytest.mark.parametrize("duration", [10, 30])
def test_sharp_resonances_do_not_leak_unnoticed_into_a_short_record(duration):
    problem = replace(storeys(), structure=chain([100] * 5, [1e5] * 5, 0.002))
    found = identify_ambient(problem, simulate(problem, 100 + duration, seed=1).data[5000:])
    errors = np.diag(found.covariance - COVARIANCE)
    assert (np.abs(errors) < 2.5 * found.standard_errors).all()
    assert duration < 30 or (np.abs(errors) < 0.3 * np.diag(COVARIANCE)).all()


def test_smeared_spectra_are_the_mean_of_scipys():
    system = LinearSystem(*(np.array(M) for M in ([[0.9]], [[[1.0]]], [[1.0]], [[[0.5]]])), 2)
    noise = np.random.default_rng(0).normal(size=400_000)
    response = scipy.signal.lfilter([0.5, 1 - 0.45], [1, -0.9], noise)
    expected = scipy.signal.welch(response, 2, nperseg=16, detrend=False)[1]
    np.testing.assert_allclose(smeared_spectra(system, 16)[1:-1, 0, 0], expected[1:-1], rtol=0.02)
