"""Records of a continuous truth against a plain frequency response, which uses none of its code."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import backforce, datasets

from backforce.models.ambient import Ambient
from backforce.models.chain import chain
from backforce.models.components import Force, Target
from backforce.models.damping import Rayleigh
from backforce.models.problem import Problem
from backforce.models.sensors import Sensor
from backforce.models.signals import Constant, Pulse, Sine, White
from backforce.models.simulation import simulate
from backforce.models.spectra import Spectrum

RATE, MASSES = 40, np.array([2.0, 1.0, 1.5])
KINDS = ("displacement", "velocity", "acceleration")


def shaken(signal, first_spring=900, damping=0.002, **errors):
    sensors = [Sensor(kind, kind, 2, 0.0, 1.0, **errors) for kind in KINDS]
    return Problem(
        chain(MASSES, [first_spring, 2500, 4000], Rayleigh(0.0, damping)),
        RATE,
        [Force("p", 3, signal)],
        sensors,
        [Target("u1", "displacement", 1)],
        truth_hold="continuous",
    )


def stiffness(first_spring):
    return np.array([[first_spring + 2500, -2500, 0], [-2500, 6500, -4000], [0, -4000, 4000]])


def receptance(hertz, first_spring, damping):
    """From a force on the third mass to each displacement."""
    K = stiffness(first_spring)
    s = 2j * np.pi * np.atleast_1d(hertz)[:, None, None]
    return np.linalg.inv(s**2 * np.diag(MASSES) + (1 + s * damping) * K)[:, :, 2]


@pytest.mark.parametrize("errors", [{}, {"gain_error": 0.02, "timing_error": 0.031}])
@pytest.mark.parametrize(
    ("first_spring", "damping"),
    [(900, 0.004), (900, 1e-5), (0, 0.004)],
    ids=["damped", "ringing", "free"],
)
@pytest.mark.parametrize("signal", [White(3.0), Pulse(50, 300, 0.1)], ids=["white", "pulse"])
def test_the_record_is_the_continuous_response_to_its_own_force(
    signal, first_spring, damping, errors
):
    """Both sides are multiplied by the denominator of the response, as a recursion on the samples,
    so that neither a ringing mode nor a free body remembers the record's start."""
    problem = shaken(signal, first_spring, damping, **errors)
    record = simulate(problem, 900, seed=2)
    poles = np.exp(np.linalg.eigvals(problem.structure.matrices([3], [])[0]) / RATE)
    recursion = np.poly(poles).real
    steps = np.arange(len(record.data))
    outputs = np.c_[record.data, record.quantities[:, 1]]
    outputs = np.column_stack([np.convolve(y, recursion)[: len(steps)] for y in outputs.T])

    hertz = (np.arange(len(steps) // 2) + 0.5) * RATE / len(steps)
    s, response = 2j * np.pi * hertz, receptance(hertz, first_spring, damping)
    read = (1 + errors.get("gain_error", 0)) * np.exp(-s * errors.get("timing_error", 0))
    response = np.c_[(response[:, 1] * read)[:, None] * s[:, None] ** [0, 1, 2], response[:, 0]]
    response *= np.polyval(recursion[::-1], np.exp(-s / RATE))[:, None]

    # Both sides are compared below half the sample rate and away from the record's ends.
    def low_passed(values, gain=1.0):
        turn = np.exp(-1j * np.pi * steps / len(steps))[:, None]
        lines = np.fft.fft(values * turn, axis=0)[: len(hertz)] * gain
        lines *= np.exp(-((hertz[:, None] / 18.5) ** 100))
        return 2 * (np.fft.ifft(lines, len(steps), axis=0) / turn).real[4000:-4000]

    wanted = low_passed(record.quantities[:, :1], response)
    misfit = np.abs(low_passed(outputs) - wanted).max(axis=0) / np.abs(wanted).max(axis=0)
    assert misfit.max() < (1e-6 if first_spring == 0 else 1e-9)


@pytest.mark.parametrize("late", [0, 0.061, -0.04])
@pytest.mark.parametrize("signal", [Sine(5, 19.99, 0.3), Constant(10)], ids=repr)
@pytest.mark.parametrize("first_spring", [900, 0])
def test_a_sine_or_a_constant_from_rest_solves_the_equation_of_motion(first_spring, signal, late):
    record = simulate(shaken(signal, first_spring, timing_error=late), 1)
    K, times = stiffness(first_spring), np.arange(RATE) / RATE

    def rates(t, x):
        load = np.array([0, 0, signal(np.array(t))])
        return np.r_[x[3:], (load - K @ (x[:3] + 0.002 * x[3:])) / MASSES]

    motion = solve_ivp(
        rates, (0, 1.1), np.zeros(6), "DOP853", dense_output=True, rtol=1e-11, atol=1e-14
    ).sol
    exact = np.array(
        [[*motion(t)[[1, 4]], rates(t, motion(t))[4]] if t > 0 else [0] * 3 for t in times - late]
    )
    assert (np.abs(record.data - exact).max(axis=0) < 1e-8 * np.abs(exact).max(axis=0)).all()
    assert record.quantities[:, 0] == pytest.approx(signal(times), abs=1e-12)


def test_a_held_truth_is_read_late_by_whole_samples():
    problem = replace(shaken(Spectrum("exp(-f)"), damping=1e-4), truth_hold="zero-order")
    sensors = [problem.sensors[0], replace(problem.sensors[0], name="b", timing_error=3 / RATE)]
    early, late = simulate(replace(problem, sensors=sensors), 100).data.T
    assert late[3:] == pytest.approx(early[:-3], abs=1e-10 * early.std())


@pytest.mark.parametrize("truth_hold", [None, "continuous"])
def test_noise_and_offsets_are_added_to_the_readings(truth_hold):
    sensors = [Sensor("a", "acceleration", 1, 0.5, offset=2.0)]
    problem = replace(shaken(White(1.0)), sensors=sensors, truth_hold=truth_hold)
    added = simulate(problem, 250).data - simulate(problem, 250, noise=False).data
    assert (added.mean(), added.std()) == pytest.approx((2.0, 0.5), abs=0.02)


def test_every_record_holds_a_load_far_narrower_than_it_can_resolve():
    narrow = Spectrum("2e3 * (3 < f < 3.002)")
    problem = replace(shaken(narrow), truth_hold=None, ambient=[Ambient([1], psd=narrow)])
    squares = [np.mean(simulate(problem, 20, seed).quantities[:, 0] ** 2) for seed in range(60)]
    assert min(squares) > 1e-3
    assert np.mean(squares) == pytest.approx(4, abs=3 * 4 / 60**0.5)


def test_the_verb_records_the_errors_and_the_lag_of_a_studys_sensors(here):
    (here / "s.toml").write_text("""
sample_rate = 50
structure = { type = "chain", storeys = 2, masses = 1, stiffnesses = 400, damping_ratio = 0.05 }
force = [{ name = "p", at = 2, signal = { type = "psd", psd = "exp(-f)" } }]
sensor = [
  { name = "a", measures = "displacement", at = 2, noise_std = 1e-12 },
  { name = "b", measures = "displacement", at = 2, noise_std = 1e-12, gain_error = 0.5 },
  { name = "c", measures = "displacement", at = 2, noise_std = 1e-12, offset = 3, lag = 0.04 },
]
""")
    backforce("simulate", "s.toml", "--no-report").succeeded()
    a, b, c, _ = datasets("s.simulate.h5")["record"].T
    assert b == pytest.approx(1.5 * a, abs=1e-10)
    assert c[2:] == pytest.approx(a[:-2] + 3, abs=1e-10)
