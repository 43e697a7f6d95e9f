"""Random structures, their records as SciPy simulates them, and faults planted in those."""

from dataclasses import replace

import numpy as np
import scipy.signal

import backforce as bf

FAULTS = ("exchanged", "reversed", "late", "gain", "dead", "clipped", "frequencies")
SAMPLES = 4000


def record_of(problem, rng, structure=None, samples=SAMPLES):
    """[sample, (data, unknown forces)] under white loads that are held, with the sensors' noise."""
    places = [*(force.at for force in problem.forces), *problem.ambient[0].at]
    outputs = [(sensor.measures, sensor.at) for sensor in problem.sensors]
    system = tuple((structure or problem.structure).matrices(places, outputs))
    stds = [force.signal.std for force in problem.forces]
    stds += [problem.ambient[0].std] * len(problem.ambient[0].at)
    loads = rng.standard_normal((samples + 500, len(places))) * stds
    readings = scipy.signal.dlsim(
        scipy.signal.cont2discrete(system, 1 / problem.sample_rate), loads
    )[1]
    readings += rng.standard_normal(readings.shape) * [s.noise_std for s in problem.sensors]
    return np.c_[readings, loads[:, : len(problem.forces)]][500:]


def random_case(seed):
    """A chain of 3 to 7 storeys with 3 to 5 sensors of any kind, and a force that is free, has a
    prior or is measured. The noise is from 0.5 to 10 % of each reading."""
    rng = np.random.default_rng(seed)
    storeys = int(rng.integers(3, 8))
    masses, stiffnesses = rng.uniform(50, 200, storeys), rng.uniform(5e4, 3e5, storeys)
    structure = bf.chain(masses, stiffnesses, rng.uniform(0.005, 0.05))
    places = (rng.permutation(storeys) + 1).tolist()
    kinds = ["acceleration", "displacement", *rng.choice(["acceleration"] * 3 + ["velocity"], 3)]
    sensors = [
        bf.Sensor(f"s{i}", str(kind), at, 1e-12)
        for i, (kind, at) in enumerate(zip(kinds, places[: rng.integers(3, 6)], strict=False))
    ]
    belief = [{}, {"prior": bf.White(20)}, {"known": True}][seed % 3]
    problem = bf.Problem(
        structure,
        float(structure.frequencies[-1] * rng.uniform(3, 10)),
        [bf.Force("p", places[0], bf.White(20), **belief)],
        sensors,
        [bf.Target("top", "displacement", storeys)],
        [bf.Ambient(list(range(1, storeys + 1)), std=float(10 ** rng.uniform(-0.7, 0.6)))],
        hold="zero-order",
    )
    sizes = record_of(problem, rng, samples=500).std(axis=0)
    noisy = [
        replace(sensor, noise_std=float(size * 10 ** rng.uniform(-2.3, -1)))
        for sensor, size in zip(sensors, sizes, strict=False)
    ]
    return replace(problem, sensors=noisy), (masses, stiffnesses), rng


def planted(seed, fault=None):
    """A problem, its data with one fault or none, and the names of the sensors that have it."""
    problem, (masses, stiffnesses), rng = random_case(seed)
    structure, way = problem.structure, rng.choice([-1, 1])
    if fault == "frequencies":
        stiffer = stiffnesses * (1 + rng.uniform(0.02, 0.1)) ** (2 * way)
        structure = bf.chain(masses, stiffer, structure.damping_ratios)
    data = record_of(problem, rng, structure)[:, : len(problem.data)]
    i, j = rng.permutation(len(problem.sensors))[:2]
    if fault == "exchanged":
        data[:, [i, j]] = data[:, [j, i]]
    elif fault == "reversed":
        data[:, i] *= -1
    elif fault == "late":
        data[:, i] = np.roll(data[:, i], rng.integers(1, 9))
    elif fault == "gain":
        data[:, i] *= rng.uniform(1.2, 3) ** way
    elif fault == "dead":
        data[:, i] = (way > 0) * problem.sensors[i].noise_std * rng.standard_normal(len(data))
    elif fault == "clipped":
        level = rng.uniform(1, 2) * data[:, i].std()
        data[:, i] = data[:, i].clip(-level, level)
    blamed = {"exchanged": [i, j], "frequencies": [], None: []}.get(fault, [i])
    return problem, data[20:], [f"s{number}" for number in sorted(blamed)]


def coloured_case(seed):
    """A sound record whose loads are not the white ones that its filter assumes."""
    problem = random_case(seed)[0]
    sine = bf.Sine(30, 1.5 * problem.structure.frequencies[0])
    problem = replace(
        problem,
        forces=[replace(problem.forces[0], signal=sine)],
        ambient=[bf.Ambient(problem.ambient[0].at, psd=bf.Spectrum("5/(1+f**2)"))],
    )
    return problem, bf.simulate(problem, SAMPLES / problem.sample_rate).data
