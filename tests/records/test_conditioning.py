"""Decimation, integration, band filters, spectra and scores."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from cases import five_sensors

from backforce.errors import InputError
from backforce.estimators.methods import JointInputState
from backforce.estimators.recursion import Estimates
from backforce.models.components import Force
from backforce.models.signals import White
from backforce.models.simulation import simulate
from backforce.records import conditioning
from backforce.records.conditioning import BandFilter, band_filter, decimate, integrate
from backforce.records.estimate import Estimator
from backforce.records.filtered_bands import filtered_estimates
from backforce.records.scores import ScoreAccumulator, Whiteness
from backforce.records.welch import Spectra

TIMES = np.arange(20_000)[:, None] / 100
NOISE = np.random.default_rng(0).normal(size=(20_000, 2))
MIDDLE = slice(5000, 15_000)


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(conditioning, "_BLOCK", 1000)


def sine(hertz):
    return np.sin(2 * np.pi * hertz * TIMES)


@pytest.mark.parametrize("zero_phase", [True, False])
@pytest.mark.parametrize(
    ("band", "sections"),
    [
        (BandFilter(highpass=2.6), scipy.signal.butter(4, 2.6, "high", fs=100, output="sos")),
        (
            BandFilter("chebyshev", 5, 3, 20, 0.5),
            scipy.signal.cheby1(5, 0.5, [3, 20], "band", fs=100, output="sos"),
        ),
    ],
)
def test_filters_in_blocks_equal_scipy_on_the_whole(band, sections, zero_phase):
    whole = scipy.signal.sosfiltfilt if zero_phase else scipy.signal.sosfilt
    found = band_filter(NOISE, 100, replace(band, zero_phase=zero_phase))
    np.testing.assert_allclose(found[MIDDLE], whole(sections, NOISE, 0)[MIDDLE], atol=1e-11)


def test_decimation_keeps_the_band_and_stops_aliases():
    found = decimate(sine(9.5) + sine(16), 4)[:]
    np.testing.assert_allclose(found[50:-50], sine(9.5)[::4][50:-50], atol=2e-4)


@pytest.mark.parametrize("times", [1, 2])
def test_integration_gives_the_closed_form_whatever_the_offset(times):
    omega = 2 * np.pi * 6
    expected = np.sin(omega * TIMES - times * np.pi / 2) / omega**times
    found = integrate(sine(6) + 0.3, 100, times, BandFilter(highpass=0.5))
    # 1/iω jumps at the Nyquist frequency, so a block's edges are felt a little in its middle.
    np.testing.assert_allclose(found[MIDDLE], expected[MIDDLE], atol=1e-5 / omega**times)


def test_gaps_stay_gaps_and_do_not_spread():
    values = sine(3)
    values[8000:8010] = np.nan
    for found in (band_filter(values, 100, BandFilter(highpass=1)), integrate(values, 100)):
        np.testing.assert_array_equal(np.isnan(found[:]), np.isnan(values))
    lost = np.flatnonzero(np.isnan(decimate(values, 4)[:]))
    assert {2000, 2001, 2002} <= set(lost) <= set(range(1986, 2017))


def test_a_corner_beyond_nyquist_is_refused():
    with pytest.raises(InputError, match="50 Hz"):
        band_filter(NOISE, 100, BandFilter(lowpass=60))


@pytest.mark.parametrize("delay", [0, 3])
def test_filtered_bands_are_those_of_the_filtered_error(delay):
    problem, band = five_sensors(forces=[Force("p", 0.9, White(5.0))]), BandFilter(lowpass=400)
    truth = simulate(problem, 20.0, seed=3)
    estimator = Estimator(problem, JointInputState(delay=delay), states=False)
    found = Estimates.joined(list(filtered_estimates(estimator, truth.data, band)))
    errors = found.values - band_filter(truth.quantities[:, :2], 4000, band)[:]
    np.testing.assert_allclose(errors.std(axis=0), found.std[5000], rtol=0.03)


def test_a_filter_spreads_the_doubt_of_a_gap_with_its_error():
    problem, band = five_sensors(forces=[Force("p", 0.9, White(5.0))]), BandFilter(lowpass=400)
    truth = simulate(problem, 1.0, seed=3)
    truth.data[2000, :4] = np.nan
    estimator = Estimator(problem, JointInputState(prior=White(5.0)), states=False)
    found = Estimates.joined(list(filtered_estimates(estimator, truth.data, band)))
    errors = found.values - band_filter(truth.quantities[:, :2], 4000, band)[:]
    assert np.abs(errors / found.std)[1990:2010].max() < 4
    assert found.std[1998, 0] > 3 * found.std[1000, 0]


def test_spectra_in_blocks_equal_scipys_welch():
    spectra = Spectra(256, 2, 100)
    for block in np.array_split(NOISE, 37):
        spectra.add(block)
    np.testing.assert_allclose(spectra.psd, scipy.signal.welch(NOISE, 100, nperseg=256, axis=0)[1])


def test_scores_in_blocks_follow_their_definitions():
    references, scorer = 1e6 + 10 * NOISE[:, :1], ScoreAccumulator(1)
    values = references + 0.5 + NOISE[:, 1:]
    references[100:200] = np.nan
    for rows in np.array_split(np.arange(len(values)), 7):
        scorer.add(values[rows], np.ones((len(rows), 1)), references[rows])
    errors = np.delete(values - references, slice(100, 200))
    assert scorer.scores.nrmse[0] == pytest.approx(errors.std() / np.nanstd(references))
    np.testing.assert_allclose(
        scorer.scores.coverage[0], [np.mean(abs(errors) <= k) for k in (1, 2, 3)]
    )


def test_innovations_are_judged_by_size_and_by_colour():
    white, test = NOISE[:, 0], Whiteness(3)
    coloured = (white + 0.15 * np.roll(white, 4)) / np.hypot(1, 0.15)
    for block in np.array_split(np.c_[white, 1.2 * white, coloured], 9):
        test.add(block)
    assert test.wrong_size.tolist() == [False, True, False]
    assert test.coloured.tolist() == [False, False, True]
    assert test.autocorrelation[3, 2] == pytest.approx(
        coloured[4:] @ coloured[:-4] / (coloured @ coloured)
    )


def test_the_smoothers_filtered_bands_are_its_own():
    problem, band = five_sensors(forces=[Force("p", 0.9, White(5.0))]), BandFilter(lowpass=800)
    truth = simulate(problem, 5.0, seed=3)
    parts = filtered_estimates(Estimator(problem), truth.data, band, smooth=True)
    found = Estimates.joined(list(parts))
    errors = found.values - band_filter(truth.quantities, 4000, band)[:]
    np.testing.assert_allclose((errors / found.std)[:, :2].std(axis=0), 1, atol=0.05)


def test_a_blackout_leaves_distant_filtered_bands_alone():
    problem, band = five_sensors(forces=[Force("p", 0.9, White(5.0))]), BandFilter(highpass=30)
    truth = simulate(problem, 1.0, seed=3)
    truth.data[2000:2020] = np.nan
    estimator = Estimator(problem, states=False)
    found = Estimates.joined(list(filtered_estimates(estimator, truth.data, band)))
    errors = found.values - band_filter(truth.quantities[:, :2], 4000, band)[:]
    assert np.abs(errors / found.std)[1800:2200, 0].max() < 4
    assert found.std[1500, 0] == pytest.approx(errors[500:1500, 0].std(), rel=0.15)


@pytest.mark.parametrize(
    "index", [3, -1, np.s_[:, 0], np.s_[5:9, 1], np.s_[::-3], [1, 4], np.s_[2, 1], np.s_[..., 1]]
)
def test_a_conditioned_record_is_indexed_as_an_array(index):
    slow = decimate(np.random.default_rng(0).normal(size=(400, 2)), 2)
    whole = np.asarray(slow)
    assert whole.shape == (len(slow), 2) == (200, 2)
    np.testing.assert_allclose(slow[index], whole[index], atol=1e-12)
    np.testing.assert_array_equal(list(slow), whole)
