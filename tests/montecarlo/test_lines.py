import tracemalloc

import numpy as np
import pytest
import scipy.signal
import scipy.stats
from hypothesis import given, settings, strategies as st

from backforce.models.coherence import Coherence
from backforce.models.coloured import block_reader, coloured_blocks
from backforce.models.lines import LineGrid, spectral_lines
from backforce.models.spectra import Spectrum

RATE = 50


def record(psd, samples, seed=0, count=1, coherence=None):
    rng = np.random.default_rng(seed)
    blocks = coloured_blocks(Spectrum(psd), count, samples, RATE, rng, coherence)
    return block_reader(blocks)(0, samples)


@pytest.fixture
def short_stretches(monkeypatch):
    monkeypatch.setattr("backforce.models.coloured._LONGEST_STRETCH", 2048)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(0, 0.5), min_size=1, max_size=80), st.integers(1, 224))
def test_the_transform_equals_the_sum_of_the_lines(cycles, samples):
    cycles = np.array([3 / 256, *cycles])
    amplitudes = np.random.default_rng(0).standard_normal((len(cycles), 4)).view(complex)
    grid = LineGrid(cycles, samples, 256)
    direct = (np.exp(2j * np.pi * np.outer(grid.times, cycles)) @ amplitudes).real
    assert grid.sum(amplitudes) == pytest.approx(direct, abs=3e-12)


@pytest.mark.parametrize(
    ("psd", "low", "high"),
    [
        ("1.0 * (3 < f < 3.002)", 3, 3.002),
        ("1.0 * (f < 12.5)", 0, 12.5),
        ([[6.25, 1], [20.1, 1]], 6.25, 20.1),
        ("1.0 + 0 * f", 0, 25),
    ],
)
def test_the_lines_have_the_autocovariance_of_a_flat_band(psd, low, high):
    spectrum, lags = Spectrum(psd), np.arange(0, 512, 7)
    cycles, widths = spectral_lines([spectrum], 1024, RATE)
    found = np.cos(2 * np.pi * np.outer(lags, cycles)) @ (RATE * widths * spectrum(RATE * cycles))
    exact = high * np.sinc(2 * high * lags / RATE) - low * np.sinc(2 * low * lags / RATE)
    assert found == pytest.approx(exact, abs=1e-9 * (high - low))


@pytest.mark.parametrize("radius", [0.5, 0.97, 1 - 1e-7, -0.999])
def test_the_lines_have_the_autocovariance_of_an_autoregression(radius):
    cycles, widths = spectral_lines([], 1024, RATE, np.array([radius], complex))
    powers = 2 * widths / np.abs(np.exp(2j * np.pi * cycles) - radius) ** 2
    lags = np.arange(0, 512, 7)
    found = np.cos(2 * np.pi * np.outer(lags, cycles)) @ powers
    assert found * (1 - radius**2) == pytest.approx(radius**lags, abs=1e-8)


@pytest.mark.parametrize(("psd", "variance"), [("2e3*(3<f<3.002)", 4), ("1.0 * (f < 0.3)", 0.3)])
def test_every_short_record_holds_a_narrow_band_as_a_gaussian_process_would(psd, variance):
    values = record(psd, 16, count=4000)
    assert values.std(axis=0).min() > 0
    assert scipy.stats.kstest(values[5], "norm", (0, variance**0.5)).pvalue > 1e-3


def test_a_record_of_many_stretches_has_its_psd_and_a_steady_variance(short_stretches):
    psd = "1 / (1 + f**2) + 1 / (1 + ((f - 9) / 0.2)**2)"
    values = record(psd, 2**15, count=64)
    hertz, found = scipy.signal.welch(values, RATE, nperseg=2048, detrend=False, axis=0)
    ratios = (found / Spectrum(psd)(hertz)[:, None])[1:-16].reshape(-1, 16, 64).mean(axis=1)
    errors = scipy.stats.sem(ratios, axis=1)
    assert errors.max() < 0.025
    assert (np.abs(ratios.mean(axis=1) - 1) < 4.2 * errors).all()
    assert ratios.mean() == pytest.approx(1, abs=0.005)
    through_a_fade = np.mean(values.reshape(-1, 8, 128, 64) ** 2, axis=(0, 2, 3))
    assert through_a_fade == pytest.approx(through_a_fade.mean(), rel=0.04)


def test_a_drift_stays_correlated_over_many_stretches(short_stretches):
    seconds = 400
    values = record(f"4 * {seconds} / (1 + (w * {seconds})**2)", 20_001, count=200)
    for lag in (2000, 20_000):
        change = np.mean((values[lag] - values[0]) ** 2)
        assert change == pytest.approx(2 * (1 - np.exp(-lag / RATE / seconds)), rel=0.3)


@pytest.mark.parametrize("samples", [2048, 2**15])
def test_loads_have_their_coherence(samples, short_stretches):
    law = Coherence("exp(-f * d / 10)", ((0.0,), (1.0,), (1.0,), (4.0,)))
    seeds = range(max(1, 2**15 // samples))
    values = np.vstack([record("1 / (1 + f)", samples, seed, 4, law) for seed in seeds])
    assert values[:, 1] == pytest.approx(values[:, 2], abs=1e-5)
    hertz, cross = scipy.signal.csd(values[:, :1], values, RATE, nperseg=64, detrend=False, axis=0)
    exact = np.exp(-np.outer(hertz, [0, 1, 1, 4]) / 10)
    assert (cross / cross[:, :1])[2:] == pytest.approx(exact[2:], abs=0.09)


def test_a_longer_record_takes_no_more_memory(short_stretches):
    def peak(samples):
        tracemalloc.start()
        for _ in coloured_blocks(Spectrum("1/(1+f)"), 2, samples, RATE, np.random.default_rng(0)):
            pass
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(2**12)
    assert peak(2**17) < 1.2 * peak(2**14)
