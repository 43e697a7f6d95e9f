"""What Python callers pass gives the right numbers, or an InputError that names the slip."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.signal

import backforce as bf

SENSORS = [
    bf.Sensor("a2", "acceleration", 2, 1e-3),
    bf.Sensor("a1", "acceleration", 1, 1e-3),
    bf.Sensor("u1", "displacement", 1, 1e-5),
]
TARGETS = [bf.Target("v1", "velocity", 1), bf.Target("v2", "velocity", 2)]
PROBLEM = bf.Problem(
    bf.chain([100, 100], [1e5, 1e5], 0.02),
    50,
    [bf.Force("p", 2, bf.White(20))],
    SENSORS,
    TARGETS,
    [bf.Ambient([1], std=2)],
)
ESTIMATOR = bf.build_estimator(PROBLEM)
NOISE = np.random.default_rng(0).standard_normal((400, 3))
LOWPASS = bf.BandFilter(lowpass=5)
# Two equal storeys: ω² = (3 ∓ √5) k / 2m.
HERTZ = np.sqrt((3 + np.array([-1, 1]) * 5**0.5) * 500) / (2 * np.pi)


def test_what_loadmat_returns_works_as_it_is(tmp_path):
    saved = {"m": np.uint8([100, 100]), "k": [[1e5], [1e5]], "n": 2.0, "fs": np.uint8(200), "at": 2}
    scipy.io.savemat(tmp_path / "model.mat", saved)
    mat = scipy.io.loadmat(tmp_path / "model.mat")
    structure = bf.chain(mat["m"], mat["k"], 0.02, modes=mat["n"])
    np.testing.assert_allclose(structure.frequencies, HERTZ)
    force = bf.Force("p", mat["at"], bf.Sine(mat["n"], mat["n"]))
    record = bf.simulate(bf.Problem(structure, mat["fs"], force, iter(SENSORS)), 3)
    expected = 2 * np.sin(4 * np.pi * np.arange(600) / 200)
    np.testing.assert_allclose(record.quantities[:, 0], expected, atol=1e-12)


def test_later_changes_to_the_callers_arrays_change_nothing():
    hertz, shapes, std, table = (
        np.array([2.0]),
        np.ones((1, 1)),
        np.ones(1),
        np.array([[0.0, 1], [9, 1]]),
    )
    sensors = list(SENSORS)
    structure, load, spectrum = (
        bf.modal(hertz, shapes, 0.02),
        bf.Ambient([1], std),
        bf.Spectrum(table),
    )
    system, problem = bf.state_space(-shapes, shapes, shapes), replace(PROBLEM, sensors=sensors)
    for array in (hertz, shapes, std, table):
        array *= 3
    sensors.pop()
    assert (structure.frequencies, structure.shapes, system.system.B, load.std) == (2, 1, 1, 1)
    assert spectrum.variance(50) == pytest.approx(9)
    assert len(problem.sensors) == 3


def test_node_numbers_serve_as_labels():
    structure = bf.modal([2.0], [[0.5], [0.25]], 0.02, labels=np.array([101.0, 102.0]))
    assert structure.matrices([102.0], [("acceleration", 101)]).D == 0.125


def test_a_masked_sample_is_a_gap():
    spiked, gapped = NOISE.copy(), NOISE.copy()
    spiked[300, 2], gapped[300, 2] = 1e9, np.nan
    found = bf.estimate(PROBLEM, np.ma.masked_greater(spiked, 1e6))
    np.testing.assert_array_equal(found.values, bf.estimate(PROBLEM, gapped).values)


def test_a_vector_is_conditioned_as_one_column():
    expected = scipy.signal.sosfiltfilt(scipy.signal.butter(4, 5, fs=50, output="sos"), NOISE[:, 0])
    found = bf.band_filter(NOISE[:, 0].tolist(), 50, LOWPASS)[:]
    np.testing.assert_allclose(found[150:250, 0], expected[150:250], atol=1e-9)


def test_a_record_is_conditioned_as_it_was_when_it_was_given():
    buffer = np.full((100, 1), 3.0)
    smooth = bf.band_filter(buffer, 50, LOWPASS)
    buffer[:] = 0
    np.testing.assert_allclose(smooth[:], 3)


def test_a_psd_function_may_change_its_argument():
    def ramp(f):
        f *= 2
        return f

    assert bf.Spectrum(ramp).variance(50) == pytest.approx(25**2)


def test_a_conditioned_record_needs_no_slicing():
    lazy = bf.decimate(NOISE, 2.0)
    np.testing.assert_array_equal(
        bf.estimate(PROBLEM, lazy).values, bf.estimate(PROBLEM, lazy[:]).values
    )


def test_ambient_loads_at_an_array_of_places_are_identified_beside_a_known_force():
    shaker = bf.Force("shaker", 2, bf.White(20), known=True)
    problem = replace(PROBLEM, forces=[shaker], ambient=[bf.Ambient(np.arange(1, 3), std=[2, 3])])
    loads = bf.identify_ambient(problem, bf.simulate(problem, 300, forces=False).data)
    np.testing.assert_allclose(np.diag(loads.covariance), [4, 9], rtol=0.1)
    with pytest.raises(bf.InputError, match="a known force acts"):
        bf.identify_ambient(problem, bf.simulate(problem, 30).data)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sample_rate": 100}, "built for 50 Hz"),
        ({"sensors": [SENSORS[1], SENSORS[0], SENSORS[2]]}, "a2 where the problem has a1"),
        ({"targets": TARGETS[1:]}, "v1 where the problem has v2"),
        ({"targets": [*TARGETS, bf.Target("u2", "displacement", 2)]}, "the problem has u2"),
    ],
)
def test_an_estimator_of_other_channels_is_refused(change, words):
    with pytest.raises(bf.InputError, match=words):
        bf.analyse(replace(PROBLEM, **change), ESTIMATOR)


def test_a_renamed_sensor_keeps_its_estimator():
    renamed = replace(PROBLEM, sensors=[replace(SENSORS[0], name="roof"), *SENSORS[1:]])
    errors = bf.analyse(renamed, ESTIMATOR)
    np.testing.assert_allclose(errors.error_variance, errors.filter_variance)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bf.modal([2.0], [[1 + 1j]], 0.02), "shapes must be real"),
        (lambda: bf.modal([2.0], [[1.0]], 0.02, coordinates=[[0], [1], [2]]), "x, y and z"),
        (lambda: bf.chain([[1, 2], [3]], [1, 1], 0.02), "rows of equal length"),
        (lambda: bf.chain([1], [1], 0.02, modes=(1,)), "a pair"),
        (lambda: bf.chain([1], [1], 0.02, static_correction="false"), "True or False"),
        (lambda: bf.chain([1], [1], 2), "0.02 for 2 %"),
        (lambda: bf.RayleighRatio(2, (1, 2)), "0.02 for 2 %"),
        (lambda: bf.Spectrum(lambda f: 1 if f < 5 else 0)(np.ones(3)), "np.where"),
        (lambda: bf.verify(PROBLEM, ESTIMATOR, simulated=replace(PROBLEM, targets=[])), "the same"),
        (lambda: bf.dampers([1, np.nan]), "NaN"),
        (lambda: bf.state_space(0.5, 1, 1, sample_rate=0), "must be positive"),
        (lambda: bf.Force("p", [1, 2]), "one place"),
        (lambda: bf.Force("p", 1, known="no"), "True or False"),
        (lambda: bf.Sensor("a", "accel", 1, 0.1), "cannot measure"),
        (lambda: bf.Sine(np.nan, 1), "finite"),
        (lambda: bf.Pulse(1, -1, 0.1), "0 s or later"),
        (lambda: bf.Ambient([], std=1), "empty"),
        (lambda: bf.Ambient([1], psd=bf.Spectrum("1"), shaping_order=1.5), "whole"),
        (lambda: bf.Spectrum(lambda f: [1, 2])(np.ones(3)), "one value for each"),
        (lambda: bf.AugmentedKalman(walk_std=[1, 2]), "one real number"),
        (lambda: bf.UnscentedJointInputState(prior=100), "must be a White"),
        (lambda: replace(PROBLEM, targets=SENSORS), "must be a Target"),
        (lambda: replace(PROBLEM, structure=bf.NonlinearChain([1], 1)), "NonlinearProblem"),
        (lambda: bf.simulate(PROBLEM, 1, seed=None), "the seed"),
        (lambda: bf.estimate(NOISE, PROBLEM), "must be a Problem"),
        (lambda: bf.estimate(PROBLEM, NOISE * 1j), "real numbers"),
        (lambda: bf.track(PROBLEM, NOISE), "must be a NonlinearProblem"),
        (lambda: bf.analyse(PROBLEM, ESTIMATOR).psd([10, 26]), "half the sample rate"),
        (lambda: bf.analyse(PROBLEM, ESTIMATOR).band_variance(5), "a pair"),
        (lambda: bf.transfer_functions(PROBLEM, bf.JointInputState, [1]), "parentheses"),
        (lambda: bf.verify(PROBLEM, ESTIMATOR, realisations=2.5), "whole"),
        (lambda: bf.verify(PROBLEM, ESTIMATOR, pool=4), "run_on_ranks"),
        (lambda: bf.cross_validate(PROBLEM, NOISE, "jis"), "give a method"),
        (lambda: bf.cross_validate(PROBLEM, NOISE, skip=-5), "at least 0"),
        (lambda: bf.BandFilter("butter", lowpass=5), "butterworth"),
        (lambda: bf.BandFilter(order=0, lowpass=5), "from 1 to 20"),
        (lambda: bf.band_filter(NOISE.T, 50, LOWPASS), "transpose"),
        (lambda: bf.band_filter(NOISE, 50, replace(LOWPASS, highpass=5)), "ascend"),
        (lambda: bf.decimate(NOISE, 2.5), "whole"),
        (lambda: bf.decimate(NOISE + np.inf, 2)[:], "infinite"),
        (lambda: bf.integrate(NOISE, 50, times=-1), "at least 1"),
        (
            lambda: bf.joint_input_state(
                NOISE,
                None,
                [[1]],
                NOISE[:3, :1],
                NOISE[:3, 1:2],
                Q=[[1]],
                R=np.eye(3),
                initial_covariance=1,
            ),
            "A must be real",
        ),
        (lambda: bf.build_problem("study.toml"), "load_study"),
        (lambda: bf.load_study("study.toml", {"seed": 3}), "list of texts"),
    ],
)
def test_a_slip_is_named(call, words):
    with pytest.raises(bf.InputError, match=words):
        call()


def test_every_public_name_has_a_docstring_of_its_own():
    docs = {name: getattr(bf, name).__doc__ or f"{name}(" for name in bf.__all__}
    assert [name for name, doc in docs.items() if doc.startswith(f"{name}(")] == []
