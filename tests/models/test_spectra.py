import numpy as np
import pytest
from scipy import integrate

from backforce.errors import InputError
from backforce.models.signals import Pulse, draw
from backforce.models.spectra import Spectrum


@pytest.mark.parametrize(
    ("psd", "variance"),
    [
        ("2 * w / (1 + w)**2", (np.log(1 + 4000 * np.pi) + 1 / (1 + 4000 * np.pi) - 1) / np.pi),
        ("2*w./(1+w).^2", 2.68619761),
        ("exp(-((f - 777.7) / 0.01)**2)", 0.01 * np.sqrt(np.pi)),
        ("3 * (100.03 < f < 100.11)", 0.24),
        ("where(f < 250.0001, 1, 0)", 250.0001),
        ("1 / sqrt(f)", 2 * np.sqrt(2000)),
        ("100 / w**5 * exp(-1.25 * (w / pi)**-4)", 20 / np.pi**4 / (2 * np.pi)),
        ([[10, 0], [20, 2], [5000, 2]], 10 + 2 * 1980),
    ],
)
def test_variances_match_closed_forms(psd, variance):
    assert Spectrum(psd).variance(4000) == pytest.approx(variance, rel=1e-8)


def test_autocovariance_matches_scipy_quadrature():
    spectrum = Spectrum("2 * w / (1 + w)**2")
    found = spectrum.autocovariance(100, 300)
    for lag in (0, 1, 17, 299):
        expected, _ = integrate.quad(
            lambda f: 4 * np.pi * f / (1 + 2 * np.pi * f) ** 2,
            0,
            50,
            weight="cos",
            wvar=2 * np.pi * lag / 100,
            epsabs=1e-12,
            limit=500,
        )
        assert found[lag] == pytest.approx(expected, abs=1e-10)


def test_a_record_far_shorter_than_its_slowest_wave_still_has_the_right_variance():
    spectrum, rng = Spectrum("1.0 * (f < 0.3)"), np.random.default_rng(1)
    squares = [np.mean(draw(spectrum, 16, 32, rng) ** 2) for _ in range(4000)]
    assert np.mean(squares) == pytest.approx(0.3, abs=4 * np.std(squares) / np.sqrt(4000))


def test_pulses_have_their_impulse():
    times = np.arange(4000) / 4000
    for shape, area in (("triangle", 0.5), ("rectangle", 1), ("half-sine", 2 / np.pi)):
        assert Pulse(100, 0.2, 0.1, shape)(times).mean() == pytest.approx(10 * area, rel=1e-5)


@pytest.mark.parametrize(
    ("psd", "words"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("f.real", "not allowed"),
        ("omega**2", "'omega' is not allowed"),
        ("2 *", "cannot read"),
        ("(" * 300 + "f" + ")" * 300, "cannot read"),
        ("9**9**9**9", "finite"),
        ("100 - f", "not negative"),
        ("1 / f", "no finite variance"),
        ([[2, 1], [1, 1]], "must rise"),
        ([[1, -30], [2, -40]], "decibels"),
    ],
)
def test_bad_spectra_are_refused(psd, words):
    with pytest.raises(InputError, match=words):
        Spectrum(psd).variance(4000)
