import numpy as np
import pytest
from scipy import integrate

from backforce.errors import InputError
from backforce.models.signals import Pulse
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


def test_the_wind_spectra_are_the_textbook_ones():
    f, x = np.array([0.0, 0.01, 1.0]), np.array([0.0, 0.075, 7.5])
    kaimal = Spectrum("kaimal(std=3, speed=20, length=150)")
    assert kaimal(f) == pytest.approx(4 * 9 * 7.5 / (1 + 6 * x) ** (5 / 3))
    karman = Spectrum("9 * von_karman(speed=20, length=3 * 50)")
    assert karman(f) == pytest.approx(4 * 9 * 7.5 / (1 + 70.8 * x**2) ** (5 / 6), rel=3e-4)
    assert [psd.variance(1e8) for psd in (kaimal, karman)] == pytest.approx([9, 9], rel=1e-5)


def test_jonswap_has_its_height_and_peak_and_becomes_pierson_moskowitz():
    sea, f = Spectrum("jonswap(height=3, period=8)"), np.linspace(0, 1, 801)
    assert 4 * sea.variance(1000) ** 0.5 == pytest.approx(3, rel=1e-8)
    assert f[np.argmax(sea(f))] == 1 / 8
    developed = 5 / 16 * 9 / 8**4 / f[1:] ** 5 * np.exp(-1.25 / (8 * f[1:]) ** 4)
    assert Spectrum("jonswap(std=0.75, period=8, gamma=1)")(f[1:]) == pytest.approx(developed)
    # The usual approximation of the factor that keeps the height.
    assert sea(f)[100] / developed[99] == pytest.approx(3.3 * (1 - 0.287 * np.log(3.3)), rel=0.005)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("kaimal(20, 150)", r"write kaimal\(speed=..., length=...\)"),
        ("kaimal(speed=20, lenght=150)", "write kaimal"),
        ("kaimal(**f)", "write kaimal"),
        ("kaimal(speed=f, length=1)", "one positive number"),
        ("jonswap(period=0)", "one positive number"),
        ("jonswap(period=8, std=1, height=4)", "not both"),
    ],
)
def test_a_named_spectrum_is_refused_with_its_arguments(formula, words):
    with pytest.raises(InputError, match=words):
        Spectrum(formula)(np.array([1.0, 2.0]))
