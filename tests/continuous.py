"""Records of a structure in continuous time, from its frequency response in plain NumPy."""

from dataclasses import replace

import numpy as np

import backforce as bf

SMOOTH = "band-limited"
SAMPLES = 2**14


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


def real_and_stated(problem, method, forces, seed=0):
    estimator = method.build(problem)
    data, truth = periodic_record(problem, forces, np.random.default_rng(seed))
    return real_errors(estimator, data, truth), estimator.variances[: truth.shape[1]] ** 0.5


def floor(shared):
    problem = bf.build_problem(bf.load_study(shared / "studies/floor.toml"))
    return problem, problem.forces[0].signal(np.arange(SAMPLES) / 400)[:, None]


def random_problem(seed, least=6, most=12):
    """A chain or a beam with every kind of sensor, 0.2 to 1 % of noise, and its force's history."""
    rng = np.random.default_rng(seed)
    count, kinds = rng.integers(3, 6), ["acceleration", "velocity", "displacement"]
    if seed % 2:
        places = list(range(1, count + 1))
        structure = bf.chain(rng.uniform(1, 3, count), rng.uniform(800, 2500, count), 0.02)
    else:
        places, kinds = rng.uniform(0.2, 0.95, 5).tolist(), [*kinds, "strain"]
        sizes = {"length": 1.0, "width": 0.05, "height": rng.uniform(0.005, 0.03)}
        structure = bf.beam(**sizes, youngs_modulus=7e10, density=2700, modes=count, damping=0.02)
    top = structure.frequencies.max()
    at, *others = rng.choice(places, 9).tolist()
    sensors = [bf.Sensor("own", "acceleration", at, 1.0)]
    sensors += [bf.Sensor(kind, kind, others.pop(), 1.0) for kind in kinds]
    problem = bf.Problem(
        structure,
        top * rng.uniform(least, most),
        [bf.Force("p", at)],
        sensors,
        [bf.Target(f"{kind} wanted", kind, others.pop()) for kind in kinds],
        [bf.Ambient(places, std=0.02)],
        SMOOTH,
    )
    force = low_pass(SAMPLES // 2, problem.sample_rate, 1.0, 1.1 * top, rng)[:, None]
    quiet = replace(problem, sensors=[replace(s, noise_std=0.0, assumed_std=1.0) for s in sensors])
    noises = periodic_record(quiet, force, rng)[0].std(axis=0) * rng.uniform(0.002, 0.01)
    sensors = [replace(s, noise_std=noise) for s, noise in zip(sensors, noises, strict=True)]
    return replace(problem, sensors=sensors), force
