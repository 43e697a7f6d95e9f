from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from cases import cantilever, dense_response
from continuous import periodic_record, real_errors

import backforce as bf
from backforce.estimators.processes import sampled_noise
from backforce.estimators.shaping import prior_shaper
from backforce.models.priors import Coloured, Periodic, Resonant
from backforce.study.loads import prior_table

RATE = 100
LAGS = np.arange(60) / RATE


def autocovariance(prior):
    A, B, C, _ = prior_shaper(prior, RATE)
    P = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T)
    return np.array([C @ np.linalg.matrix_power(A, k) @ P @ C.T for k in range(len(LAGS))]).ravel()


def ringing(frequency, decay):
    damped = np.sqrt((2 * np.pi * frequency) ** 2 - decay**2)
    return np.exp(-decay * LAGS) * (np.cos(damped * LAGS) + decay / damped * np.sin(damped * LAGS))


@pytest.mark.parametrize("length", [1e-5, 0.05, 5.0])
@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_matern_covariances(smoothness, length):
    a = np.sqrt(2 * smoothness) * LAGS / length
    expected = 9 * np.exp(-a) * {0.5: 1, 1.5: 1 + a, 2.5: 1 + a + a**2 / 3}[smoothness]
    assert autocovariance(bf.Matern(3, length, smoothness)) == pytest.approx(expected, abs=1e-8)


def test_resonant_and_periodic_covariances():
    assert autocovariance(Resonant(3, 7, 0.1)) == pytest.approx(9 * ringing(7, 1.4 * np.pi))
    expected = 9 * ringing(2, 0.25) + 16 * ringing(6, 0.25)
    assert autocovariance(Periodic(5, 2, [3, 0, 4], length=4)) == pytest.approx(expected)
    assert autocovariance(Periodic(2, 2, 1)) == pytest.approx(4 * ringing(2, 0.1))


def test_the_noise_of_a_stiff_system_where_van_loan_overflows():
    poles, gains = np.array([0.0, 1.0, 3e5]), np.array([1e-9, 1.0, 1e6])
    step, root = sampled_noise(np.diag(-poles), gains[:, None], RATE)
    sums = np.add.outer(poles, poles) + 1e-30
    expected = np.outer(gains, gains) * -np.expm1(-sums / RATE) / sums
    assert root @ root.T == pytest.approx(expected, rel=1e-10, abs=0)
    assert step == pytest.approx(np.diag(np.exp(-poles / RATE)))


@pytest.mark.parametrize(
    ("formula", "band", "order"),
    [
        ("kaimal(std=50, speed=20, length=150)", (0.01, 40), 12),
        ("jonswap(std=50, period=1) + 1e-2", (0.75, 3), 32),
    ],
)
def test_a_psd_prior_has_that_psd(formula, band, order):
    psd, hertz = bf.Spectrum(formula), np.geomspace(*band, 100)
    shaper = prior_shaper(Coloured(psd, order=order), RATE)
    gain = np.abs(dense_response(*shaper, np.exp(2j * np.pi * hertz / RATE))[:, 0, 0]) ** 2
    assert np.abs(np.log(gain * 2 / RATE / psd(hertz))).mean() < 0.3
    doubled = prior_shaper(Coloured(psd, std=2 * psd.variance(RATE) ** 0.5, order=order), RATE)
    assert pytest.approx(2 * shaper.D) == doubled.D


NARROW = "1 / ((900 - f**2)**2 + (0.6 * f)**2)"


@pytest.mark.parametrize(
    "prior", [Resonant(1, 30, 0.01), Periodic(1, 30, 1, 0.53), Coloured(bf.Spectrum(NARROW), 1)]
)
def test_a_fitting_prior_lowers_the_error_and_knows_it(prior):
    problem, rng = cantilever(hold="band-limited"), np.random.default_rng(0)
    shape = bf.Spectrum(NARROW)(np.fft.rfftfreq(2**15, 1 / 4000)) ** 0.5
    force = np.fft.irfft(shape * np.exp(2j * np.pi * rng.random(len(shape))))
    record = periodic_record(problem, force[:, None] / force.std(), rng)
    estimator = bf.Kalman(prior=prior).build(problem)
    real = real_errors(estimator, *record)[0]
    assert real == pytest.approx(estimator.variances[0] ** 0.5, rel=0.1)
    assert real < 0.4 * real_errors(bf.JointInputState().build(problem), *record)[0]


def test_a_spectrum_serves_as_a_prior():
    psd = bf.Spectrum("1 / (1 + f**2)")
    problem = cantilever(forces=[bf.Force("p", 0.9, prior=psd)])
    assert problem.forces[0].prior.std == pytest.approx(np.arctan(2000) ** 0.5)
    assert bf.Kalman(prior=psd).priors(cantilever()) == bf.Kalman().priors(problem)


def test_every_noise_of_the_design_has_an_owner():
    forces = [bf.Force("p", 0.9, prior=bf.White(1)), bf.Force("q", 0.5, prior=Resonant(1, 30))]
    method = bf.Kalman(dummy_displacements={0.5: 1e-3})
    problem = cantilever(forces=forces, hold="band-limited")
    design = method.design(problem)
    louder = method.design(replace(problem, ambient=[replace(problem.ambient[0], scale=2)]))
    changed = (design.E != louder.E).any(axis=0)
    assert [kind == "ambient" for kind, _ in design.noises] == changed.tolist()
    assert design.noises[0] == ("force", "q")
    assert design.noises[-3:] == (("sensor", "d4"), ("dummy", "0.5"), ("force", "p"))


@pytest.mark.parametrize(
    "table",
    [
        {"type": "resonant", "std": 2.0, "frequency": 3.0, "damping": 0.1},
        {"type": "periodic", "std": 2.0, "frequency": 3.0, "harmonics": [1.0, 0.5]},
        {"type": "psd", "psd": "1 / (1 + f)", "std": 2.0, "order": 4},
        {"type": "psd", "psd": [[0.0, 1.0], [9.0, 0.0]], "std": 2.0, "order": 4},
    ],
)
def test_a_prior_is_written_as_it_was_read(table, tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        'sample_rate = 100\nforce = [{ name = "p", at = 1 }]\n'
        'structure = { type = "chain", masses = [1], stiffnesses = [9], damping_ratio = 0.1 }'
    )
    study = bf.load_study(path).changed({"force.p.prior": table})
    assert prior_table(bf.build_problem(study).forces[0].prior) == table


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Periodic(1, 900), "2700 Hz must lie below"),
        (lambda: Periodic(1, 9, 0), "at least 1"),
        (lambda: Periodic(1, 9, [0, 0]), "amplitudes"),
        (lambda: Resonant(1, 9, 0), "positive"),
        (lambda: Coloured("1 / f"), "Spectrum"),
        (lambda: bf.Spectrum("f > 3000"), "PSD is zero"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(bf.InputError, match=words):
        bf.Kalman(prior=make()).build(cantilever())
