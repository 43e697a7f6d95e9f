"""The unscented filter's speed: against FilterPy, with size, and on two ranks.

python scripts/benchmarks/nonlinear.py          # one core, about 20 s
python scripts/benchmarks/nonlinear.py ranks    # needs two idle cores, about 90 s
"""

from timing import least_seconds, processor  # isort: skip

import subprocess
import sys
import tracemalloc
from functools import partial
from pathlib import Path
from timeit import timeit

import numba
import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

import backforce as bf

EXAMPLE = Path(bf.__file__).with_name("examples") / "five-storey-unscented.toml"
FRAME = Path(__file__).resolve().parents[2] / "jobs" / "sigma-points.toml"
MASSES = np.array([10e3, 8e3, 8e3, 8e3, 8e3])


@numba.njit
def rates(z, rayleigh):
    """Of z = [stiffnesses, displacements, velocities, force]."""
    change, above = np.zeros(16), z[15]
    for i in range(4, -1, -1):
        drift = z[5 + i] - (z[4 + i] if i else 0.0)
        speed = z[10 + i] - (z[9 + i] if i else 0.0)
        shear = z[i] * (drift + rayleigh[1] * speed)
        change[5 + i] = z[10 + i]
        change[10 + i] = (above - shear) / MASSES[i] - rayleigh[0] * z[10 + i]
        above = shear
    return change


def with_filterpy(problem, data):
    """The same filter on the same model, compiled by Numba. Returns the final stiffnesses."""
    rayleigh = tuple(problem.structure.coefficients[-2:])

    @numba.njit
    def step(z, dt):
        a = rates(z, rayleigh)
        b = rates(z + dt / 2 * a, rayleigh)
        c = rates(z + dt / 2 * b, rayleigh)
        after = z + dt / 6 * (a + 2 * b + 2 * c + rates(z + dt * c, rayleigh))
        after[15] = 0.0
        return after

    @numba.njit
    def sense(z):
        change = rates(z, rayleigh)
        return np.array([change[10], change[13], change[14]])

    def run():
        points, load = MerweScaledSigmaPoints(16, 1.0, 2.0, 0.0), problem.forces[0].prior.std
        ukf = UnscentedKalmanFilter(16, 3, 1 / problem.sample_rate, sense, step, points)
        ukf.x[:5], ukf.P = 6e6, np.diag(np.r_[[2e6] * 5, [1e-20] * 10, load] ** 2)
        ukf.Q = np.diag(np.r_[[0] * 5, [1e-6] * 10, load] ** 2)
        ukf.R = np.diag([sensor.noise_std**2 for sensor in problem.sensors])
        ukf.sigmas_f = points.sigma_points(ukf.x, ukf.P)
        for sample in data:
            ukf.update(sample)
            ukf.predict()
        return ukf.x[:5]

    return run


def against_filterpy():
    problem = bf.build_nonlinear_problem(bf.load_study(EXAMPLE))
    data, method = (
        bf.simulate_nonlinear(problem, 100).data,
        bf.UnscentedJointInputState(initial_std=0),
    )
    short = data[:1000]
    theirs = with_filterpy(problem, short)
    difference = np.abs(bf.track(problem, short, method).values[-1, 1:6] / theirs() - 1).max()
    seconds = least_seconds({"ours": lambda: bf.track(problem, data, method), "theirs": theirs}, 5)
    ours, filterpy = 1e6 * seconds["ours"] / len(data), 1e6 * seconds["theirs"] / len(short)
    print(f"five storeys: {ours:.2f} µs a step, FilterPy {filterpy:.0f} µs: {filterpy / ours:.0f}×")
    print(f"  their stiffnesses differ by {difference:.1g} after {len(short)} steps")


def with_size():
    for storeys, samples in ((5, 20_000), (5, 200_000), (50, 400)):
        load = bf.White(3e3)
        problem = bf.NonlinearProblem(
            bf.NonlinearChain([8e3] * storeys, 8e6, dampers=5e3),
            400,
            [bf.Force("p", storeys, load, load)],
            [bf.Sensor(f"a{i}", "acceleration", i, 0.01) for i in (1, storeys - 1, storeys)],
            parameters=[
                bf.Parameter(f"k{i}", of="stiffness", at=i, std=4e5) for i in range(1, storeys + 1)
            ],
            hold="zero-order",
        )

        def campaign(problem=problem, duration=samples / 400):
            return bf.verify_nonlinear(problem, duration=duration, realisations=1)

        seconds = least_seconds({"verify": campaign}, 1)["verify"]
        tracemalloc.start()
        campaign()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"verify, {storeys} storeys, {samples} samples: {1e6 * seconds / samples:.1f} µs a "
            f"sample, {peak / 1e6:.1f} MB"
        )


def time_the_frame(pool):
    """Medians of side-by-side rounds. Two whole filters at once show the machine's own ceiling."""
    study = bf.load_study(FRAME)
    problem, method = bf.build_nonlinear_problem(study), bf.build_nonlinear_method(study)
    data = bf.simulate_nonlinear(problem, 2).data
    track = partial(bf.track, problem, method=method)
    ways = [
        lambda: track(data, pool=pool, ranks=1),
        lambda: track(data, pool=pool, ranks=2),
        lambda: list(pool.map(track, [data, data])),
    ]
    alone, shared, _ = (way() for way in ways)
    one, two, pair = np.array([[timeit(way, number=1) for way in ways] for _ in range(9)]).T
    print(
        f"fifty hysteretic storeys: {1e3 * np.median(one) / len(data):.1f} ms a step on one rank; "
        f"two ranks {np.median(one / two):.2f}×; two filters {np.median(2 * one / pair):.2f}×; "
        f"same bits: {np.array_equal(alone.values, shared.values)}"
    )


if __name__ == "__main__":
    if sys.argv[1:] == ["launched"]:
        bf.run_on_ranks(time_the_frame)
    elif sys.argv[1:] == ["ranks"]:
        beside = Path(sys.executable).with_name("mpirun")
        launcher = str(beside) if beside.exists() else "mpirun"
        subprocess.run([launcher, "-n", "2", sys.executable, __file__, "launched"], check=True)
    else:
        print(processor())
        against_filterpy()
        with_size()
