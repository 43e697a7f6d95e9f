"""Continuous time, imperfect sensors and coherent loads, against plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from cases import D4, TENTHS, accelerometers, cantilever, dense_response, steel_beam
from scipy import integrate

import backforce as bf

HOLDS = ["zero-order", "first-order", "band-limited"]
UP_TO_800 = bf.Spectrum([[0, 2500 / 800], [800, 2500 / 800]])


def structure_response(problem, hertz):
    """From the forces and ambient loads to the readings and to the quantities."""
    outputs = [(item.measures, item.at) for item in (*problem.sensors, *problem.targets)]
    loads = [*(force.at for force in problem.forces), *(at for g in problem.ambient for at in g.at)]
    H = dense_response(*problem.structure.matrices(loads, outputs), 2j * np.pi * hertz)
    read, targets = np.split(H, [len(problem.sensors)], axis=1)
    for i, sensor in enumerate(problem.sensors):
        late = np.exp(-2j * np.pi * hertz * sensor.timing_error)
        read[:, i] *= (1 + sensor.gain_error) * late[:, None]
    forces = np.eye(len(problem.forces), len(loads)) + np.zeros((len(hertz), 1, 1))
    return read, np.concatenate([forces, targets], axis=1)


def continuous_gains(problem, estimator, hertz):
    """To the errors, from the loads and from the sensors' noises."""
    read, true = structure_response(problem, hertz)
    z, system = np.exp(2j * np.pi * hertz / problem.sample_rate), estimator.system
    T = sum(
        z[:, None, None] ** j * dense_response(system.A, system.B[j], system.C, system.D[j], z)
        for j in range(system.delay + 1)
    )[:, : problem.physical_count]
    return true - T @ read, -T


def record(problem, samples, seed):
    """A periodic record of a 50 N force up to 800 Hz, made in the frequency domain."""
    rng, rate = np.random.default_rng(seed), problem.sample_rate
    hertz = np.fft.rfftfreq(samples, 1 / rate)
    loads = np.fft.rfft(rng.standard_normal((samples, 11)), axis=0)
    loads[:, 0] *= np.sqrt(UP_TO_800(hertz) * rate / 2)
    loads[:, 1:] *= 0.1
    read, true = (
        np.fft.irfft(np.einsum("foi,fi->fo", H, loads), axis=0)
        for H in structure_response(problem, hertz)
    )
    for i, sensor in enumerate(problem.sensors):
        read[:, i] += sensor.offset + sensor.noise_std * rng.standard_normal(samples)
    return read, true


def real_errors(problem, estimator, seed=0):
    read, true = record(problem, 2**15, seed)
    s = estimator.system
    estimates = scipy.signal.dlsim((s.A, s.B[0], s.C[:2], s.D[0, :2], 1), read)[1]
    return (estimates - true)[2000:]


def loaded(**changes):
    return cantilever(**{"forces": [bf.Force("p", 0.9, signal=UP_TO_800)], **changes})


def flawed(accelerometer=None, gauge=None, **changes):
    sensors = [replace(*accelerometers(0.9), **accelerometer or {}), replace(D4, **gauge or {})]
    return loaded(**{"sensors": sensors, "hold": "band-limited", **changes})


@pytest.mark.parametrize("hold", HOLDS)
def test_the_continuous_prediction_is_the_error_on_a_record(hold):
    problem = loaded(sample_rate=2926, hold=hold, truth_hold="continuous")
    estimator = bf.build_estimator(problem)
    real = np.sqrt(np.mean(real_errors(problem, estimator) ** 2, axis=0))
    assert np.sqrt(bf.analyse(problem, estimator).error_variance) == pytest.approx(real, rel=0.05)


def test_imperfect_sensors_give_the_predicted_error_and_bias_on_a_record():
    problem = flawed(
        {"gain_error": 0.02, "offset": 1.0},
        {"timing_error": 1.3e-4, "offset": 2e-5},
        truth_hold="continuous",
    )
    estimator = bf.build_estimator(problem)
    errors, real = bf.analyse(problem, estimator), real_errors(problem, estimator)
    assert errors.error_variance == pytest.approx(np.mean(real**2, axis=0), rel=0.05)
    assert errors.bias[0] == pytest.approx(real[:, 0].mean(), rel=0.03)
    assert errors.variance_by_source.sum(axis=0) == pytest.approx(errors.error_variance)
    assert errors.autocovariance(8)[0] == pytest.approx(errors.error_variance)


def test_an_offset_of_the_gauge_is_a_force_of_the_static_stiffness():
    problem = flawed(gauge={"offset": 2e-5})
    errors, bias = bf.analyse(problem), 5.5337e4 * 2e-5
    assert errors.bias[0] == pytest.approx(bias, rel=1e-4)
    added = errors.by_sensor_error()
    assert list(added) == ["none", "offset"]
    assert added["offset"][0] == pytest.approx(bias**2, rel=2e-4)
    assert added["none"] == pytest.approx(errors.filter_variance)
    assert errors.band_variance((1, 2000)) == pytest.approx(
        bf.analyse(flawed()).band_variance((1, 2000))
    )


def test_offsets_add_before_they_are_squared():
    twins = [replace(D4, offset=2e-5), replace(D4, name="twin", offset=-2e-5)]
    errors = bf.analyse(loaded(sensors=[*accelerometers(0.9), *twins], hold="band-limited"))
    assert errors.error_variance == pytest.approx(errors.filter_variance)
    assert errors.by_sensor_error(sensor="twin")["offset"][0] == pytest.approx(0.5534**2, rel=1e-3)
    with pytest.raises(bf.InputError, match="no sensor 'x'"):
        errors.by_sensor_error(sensor="x")


def test_a_common_gain_error_adds_that_part_of_the_force():
    gain = {"gain_error": 0.02}
    added = bf.analyse(flawed(gain, gain, ambient=[])).by_sensor_error()
    assert added["gain"][0] == pytest.approx((0.02 * 50) ** 2, rel=1e-6)


def test_a_slow_drift_acts_as_an_offset_of_its_size():
    added = bf.analyse(flawed(gauge={"drift": 2e-5, "drift_time": 100.0})).by_sensor_error()
    assert added["drift"][0] == pytest.approx((5.5337e4 * 2e-5) ** 2, rel=2e-3)


def test_an_offset_that_is_integrated_is_a_ramp():
    problem = bf.Problem(
        bf.chain([2.0], [0.0], 0.0),
        100,
        [bf.Force("p", 1, prior=bf.White(1e4))],
        [bf.Sensor("a", "acceleration", 1, 1e-3, offset=0.5)],
        [bf.Target("v", "velocity", 1)],
        hold="zero-order",
    )
    errors = bf.analyse(problem, bf.Kalman().build(problem))
    assert errors.drift_orders.tolist() == [0, 1]
    assert errors.bias == pytest.approx([1.0, np.nan], nan_ok=True)
    assert errors.differenced_autocovariance(4)[3] == pytest.approx([1.0, (0.5 / 100) ** 2])


FREE = bf.Problem(
    steel_beam(supports="free", modes=4),
    4000,
    [bf.Force("p", 0.9, signal=bf.White(20.0))],
    [*accelerometers(0.9), D4, replace(D4, name="d1", at=0.2)],
    [bf.Target("a", "acceleration", 0.5), bf.Target("u", "displacement", 0.5)],
    [bf.Ambient([0.1, 0.4], std=0.1)],
    hold="band-limited",
)
LATE = [replace(FREE.sensors[0], timing_error=-4e-4), *FREE.sensors[1:]]
UNDAMPED = replace(FREE, structure=steel_beam(damping=0.0))
BLIND = replace(FREE, structure=steel_beam(), sensors=accelerometers(0.5, 0.9))


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (FREE, bf.JointInputState()),
        (replace(FREE, hold="zero-order"), bf.JointInputState(delay=2)),
        (replace(FREE, sensors=LATE), bf.LatentForce()),
        (UNDAMPED, bf.JointInputState()),
        (replace(BLIND, hold="zero-order"), bf.AugmentedKalman()),
    ],
)
def test_modes_that_never_decay_have_the_continuous_spectrum(problem, method):
    problem = replace(problem, truth_hold="continuous")
    estimator, hertz = method.build(problem), np.array([0.7, 5.0, 21.0, 133.0, 900.0, 2000.0])
    from_loads, from_noise = continuous_gains(problem, estimator, hertz)
    noise = np.square([sensor.noise_std for sensor in problem.sensors])
    expected = np.abs(from_loads) ** 2 @ [400, 0.01, 0.01] + np.abs(from_noise) ** 2 @ noise
    assert bf.analyse(problem, estimator).psd(hertz) == pytest.approx(expected / 2000, 1e-5, 0)


def test_a_free_body_has_a_finite_continuous_error_unless_its_gauge_is_late():
    problem = replace(FREE, truth_hold="continuous")
    estimator, hertz = bf.build_estimator(problem), np.linspace(0.2, 2000, 20001)
    from_loads, from_noise = continuous_gains(problem, estimator, hertz)
    psd = np.abs(from_loads) ** 2 @ [400, 0.01, 0.01] + np.abs(from_noise) ** 2 @ [
        1e-4,
        1e-12,
        1e-12,
    ]
    expected = (integrate.simpson(psd, x=hertz, axis=0) + 0.2 * psd[0]) / 2000
    assert bf.analyse(problem, estimator).error_variance == pytest.approx(expected, 1e-4, 0)
    late = replace(problem, sensors=[replace(s, timing_error=1e-4) for s in problem.sensors])
    assert bf.analyse(late, estimator).drift_orders.tolist() == [0, 0, 1]


@pytest.mark.parametrize("truth_hold", ["continuous", None])
@pytest.mark.parametrize("noise", [1e-6, 10.0], ids=["quick", "slow"])
def test_a_pulse_leaves_the_error_that_the_filter_makes_on_its_record(truth_hold, noise):
    pulse, samples = bf.Pulse(100, 0.3, 0.004, "half-sine"), 2**15
    problem = cantilever(
        forces=[bf.Force("p", 0.9, signal=pulse, prior=bf.RandomWalk(1.0))],
        sensors=[*accelerometers(0.9), replace(D4, noise_std=noise)],
        hold="first-order",
        truth_hold=truth_hold,
    )
    estimator, hertz = bf.Kalman().build(problem), np.fft.rfftfreq(samples, 1 / 4000)
    force = np.fft.rfft(pulse(np.arange(samples) / 4000))
    signals = np.fft.irfft(problem.response(hertz, [0], slice(4))[:, :, 0] * force[:, None], axis=0)
    s, errors = estimator.system, bf.analyse(problem, estimator)
    estimates = scipy.signal.dlsim((s.A, s.B[0], s.C[:2], s.D[0, :2], 1), signals[:2000, :2])[1]
    expected = (signals[:2000, 2:] - estimates)[1000:]
    first, history = errors.pulse_errors(2000)
    assert (errors.settling_samples > 10**5) == (noise > 1)
    assert len(history) < 2**17
    found = np.pad(history, ((max(first, 0), 2000), (0, 0)))[max(-first, 0) :][1000:2000]
    assert found == pytest.approx(expected, abs=2e-3 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        ("exp(-10*f*d/20)", lambda f, d: np.exp(-10 * f * d / 20)),
        ("exp(-f*d/900)*cos(f*d/7)", lambda f, d: np.exp(-f * d / 900) * np.cos(f * d / 7)),
    ],
)
def test_coherent_loads_agree_with_a_plain_integral(formula, law):
    wind = bf.Ambient(TENTHS, psd=bf.Spectrum("1 / (1 + f / 5)**(5/3)"), coherence=formula)
    problem = cantilever(ambient=[wind], hold="band-limited", truth_hold="continuous")
    estimator, hertz = bf.build_estimator(problem), np.linspace(0, 2000**0.5, 8001) ** 2
    gains = continuous_gains(problem, estimator, hertz)[0][:, :, 1:]
    coherence = law(hertz[:, None, None], np.abs(np.subtract.outer(TENTHS, TENTHS)))
    psd = np.einsum("fqi,fij,fqj->fq", gains, coherence, gains.conj()).real
    psd /= (1 + hertz[:, None] / 5) ** (5 / 3)
    errors = bf.analyse(problem, estimator)
    assert errors.psd_by_source(hertz[::500])[0] == pytest.approx(psd[::500], rel=1e-6)
    assert errors.variance_by_source[0] == pytest.approx(
        integrate.simpson(psd, x=hertz, axis=0), rel=1e-6
    )
