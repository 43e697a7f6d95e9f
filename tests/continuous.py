"""Records of a structure in continuous time, from its frequency response in plain NumPy."""

import numpy as np


def exact_response(problem, frequencies):
    """From [forces, ambient loads] to [sensors, unknown forces, targets], with perfect sensors."""
    loads = [force.at for force in problem.forces] + [at for g in problem.ambient for at in g.at]
    outputs = [(item.measures, item.at) for item in (*problem.sensors, *problem.targets)]
    A, B, C, D = problem.structure.matrices(loads, outputs)
    s = 2j * np.pi * np.asarray(frequencies)[:, None, None]
    H = C @ np.linalg.solve(s * np.eye(len(A)) - A, B.astype(complex)) + D
    forces = np.tile(np.eye(len(problem.forces), len(loads)), (len(H), 1, 1))
    return np.concatenate([H[:, : len(problem.sensors)], forces, H[:, len(problem.sensors) :]], 1)


def low_pass(samples, rate, std, top, rng):
    lines = np.fft.rfft(rng.standard_normal(samples)) * (np.fft.rfftfreq(samples, 1 / rate) <= top)
    signal = np.fft.irfft(lines, samples)
    return signal * std / signal.std()


def periodic_record(problem, forces, rng):
    """The data and the true quantities under periodic forces (sample, force) and white loads."""
    samples, sensors = len(forces), len(problem.sensors)
    stds = [group.std for group in problem.ambient for _ in group.at]
    loads = np.hstack([forces, rng.standard_normal((samples, len(stds))) * stds])
    H = exact_response(problem, np.fft.rfftfreq(samples, 1 / problem.sample_rate))
    outputs = np.fft.irfft(np.einsum("foi,fi->fo", H, np.fft.rfft(loads, axis=0)), samples, axis=0)
    noise = rng.standard_normal((samples, sensors)) * [s.noise_std for s in problem.sensors]
    return outputs[:, :sensors] + noise, outputs[:, sensors:]


def real_errors(estimator, data, truth):
    """The RMS errors of a steady filter that has run on a periodic record for ever."""
    system = estimator.system.outputs(slice(truth.shape[1]))
    T = system.response(np.fft.rfftfreq(len(data), 1 / system.sample_rate))
    lines = np.einsum("foi,fi->fo", T, np.fft.rfft(data, axis=0))
    return np.sqrt(np.mean((np.fft.irfft(lines, len(data), axis=0) - truth) ** 2, axis=0))
