"""Samples a second of `verify` on one core, against the ways that people write it by hand.

backforce's time is all of `verify()`: the analysis, random numbers, simulation, Welch's method and
the verdict. The baselines get the structure and the filter ready joined into one dense system.
JAX takes part if it is installed.
"""

import timing  # isort: skip

import importlib.util
import os
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numba
import numpy as np
import scipy.fft
import scipy.signal
from problems import cantilever, coloured_cantilever, many_modes

import backforce as bf

SEGMENT, OVERLAP = 2048, 0.66


@dataclass
class Case:
    problem: bf.Problem
    samples: int
    realisations: int

    @cached_property
    def estimator(self):
        return bf.build_estimator(self.problem)

    @cached_property
    def joined(self):
        """A, B, C and D from the ambient loads and sensor noise, in their units, to the errors."""
        problem, plant, filter_ = self.problem, self.problem.plant, self.estimator.system
        data, wanted, noise = (
            len(problem.data),
            problem.physical_count,
            slice(len(problem.forces), None),
        )
        B, (C, Cq), (D, Dq) = (
            plant.B[0, :, noise],
            np.split(plant.C, [data]),
            np.split(plant.D[0, :, noise], [data]),
        )
        K, H, L = filter_.B[0], filter_.C[:wanted], filter_.D[0, :wanted]
        (ambient,) = problem.ambient
        loads = np.full(B.shape[1] - data, ambient.std or 1.0)
        stds = np.append(loads, [sensor.noise_std for sensor in problem.sensors])
        return (
            np.block([[plant.A, np.zeros((len(plant.A), len(K)))], [K @ C, filter_.A]]),
            np.vstack([B, K @ D]) * stds,
            np.hstack([Cq[:wanted] - L @ C, -H]),
            (Dq[:wanted] - L @ D) * stds,
        )

    @cached_property
    def step(self):
        A, B, C, D = self.joined
        return np.block([[A, B], [C, D]])

    @cached_property
    def response(self):
        """The continuous structure's, as (output, load, frequency), for four equivalent loads."""
        problem, (ambient,) = self.problem, self.problem.sources[:1]
        hertz = scipy.fft.rfftfreq(self.samples, 1 / problem.sample_rate)
        outputs = slice(len(problem.data) + problem.physical_count)
        return problem.response(hertz, ambient.mixing, outputs).transpose(1, 2, 0).copy()

    def welch(self, errors):
        """The PSD of errors (…, sample), and their mean square."""
        options = {"nperseg": SEGMENT, "noverlap": int(OVERLAP * SEGMENT), "detrend": False}
        return scipy.signal.welch(errors, self.problem.sample_rate, **options)[1], np.mean(
            errors**2, -1
        )


def ours(case: Case):
    duration = case.samples / case.problem.sample_rate
    settings = {"duration": duration, "segment": SEGMENT, "overlap": OVERLAP}
    result = bf.verify(case.problem, case.estimator, realisations=case.realisations, **settings)
    assert result.verdict.passed
    return result.variance.mean


@numba.njit(fastmath=True)
def plain_loop(step, inputs, states):
    errors = np.empty((len(step) - states, len(inputs)))
    now, after = np.zeros(step.shape[1]), np.empty(len(step))
    for k in range(len(inputs)):
        for j in range(inputs.shape[1]):
            now[states + j] = inputs[k, j]
        for i in range(len(step)):
            total = 0.0
            for j in range(len(now)):
                total += step[i, j] * now[j]
            after[i] = total
        for i in range(states):
            now[i] = after[i]
        for i in range(len(errors)):
            errors[i, k] = after[states + i]
    return errors


@numba.njit
def normals(rng, rows, columns):
    """Twice as fast as the same call outside Numba."""
    return rng.standard_normal((rows, columns))


def white_inputs(case: Case, rng):
    return normals(rng, case.samples, case.joined[1].shape[1])


def coloured_inputs(case: Case, rng):
    """Spectral representation: a real inverse FFT of Gaussian lines for each load."""
    sensors, rate = len(case.problem.sensors), case.problem.sample_rate
    inputs = np.empty((case.samples, case.joined[1].shape[1]))
    length = scipy.fft.next_fast_len(case.samples, real=True)
    hertz = scipy.fft.rfftfreq(length, 1 / rate)
    lines = normals(rng, inputs.shape[1] - sensors, 2 * len(hertz)).view(complex)
    lines *= np.sqrt(case.problem.ambient[0].psd(hertz) * rate * length / 4)
    inputs[:, :-sensors] = scipy.fft.irfft(lines, length)[:, : case.samples].T
    inputs[:, -sensors:] = normals(rng, case.samples, sensors)
    return inputs


def plain_numba(case: Case):
    rng, draw = (
        np.random.default_rng(0),
        coloured_inputs if case.problem.ambient[0].psd else white_inputs,
    )
    runs = (
        plain_loop(case.step, draw(case, rng), len(case.joined[0]))
        for _ in range(case.realisations)
    )
    return np.mean([case.welch(errors)[1] for errors in runs], axis=0)


def continuous_numba(case: Case):
    """Gaussian lines through the frequency response, and the plain loop for the filter alone."""
    rng, system, wanted = (
        np.random.default_rng(0),
        case.estimator.system,
        case.problem.physical_count,
    )
    step = np.block([[system.A, system.B[0]], [system.C[:wanted], system.D[0, :wanted]]])
    stds = np.array([sensor.noise_std for sensor in case.problem.sensors])

    def errors():
        loads, count = case.response.shape[1:]
        lines = normals(rng, loads, 2 * count).view(complex) * np.sqrt(case.samples / 2)
        outputs = scipy.fft.irfft(np.einsum("olf,lf->of", case.response, lines), case.samples)
        data = outputs[: len(stds)].T + stds * normals(rng, case.samples, len(stds))
        return (outputs[len(stds) :] - plain_loop(step, data, len(system.A)))[:, SEGMENT:]

    return np.mean([case.welch(errors())[1] for _ in range(case.realisations)], axis=0)


def batched_numpy(case: Case):
    rng, step, states = np.random.default_rng(0), case.step, len(case.joined[0])
    now, after = (
        np.zeros((step.shape[1], case.realisations)),
        np.empty((len(step), case.realisations)),
    )
    errors = np.empty((case.samples, len(step) - states, case.realisations))
    for k in range(case.samples):
        rng.standard_normal(out=now[states:])
        np.matmul(step, now, out=after)
        now[:states], errors[k] = after[:states], after[states:]
    return np.mean([case.welch(run)[1] for run in errors.T.copy()], axis=0)


def dlsim(case: Case):
    rng, system = np.random.default_rng(0), (*case.joined, 1.0)
    runs = (
        scipy.signal.dlsim(system, white_inputs(case, rng))[1] for _ in range(case.realisations)
    )
    return np.mean([case.welch(errors.T)[1] for errors in runs], axis=0)


def jax_scan() -> Callable[[Case], np.ndarray]:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def simulate(step, start, keys):
        def advance(state, key):
            noise = jax.random.normal(key, (step.shape[1] - len(state), state.shape[1]))
            after = step @ jnp.vstack([state, noise])
            return after[: len(state)], after[len(state) :]

        return jax.lax.scan(advance, start, keys)[1].T

    def run(case: Case):
        start = jnp.zeros((len(case.joined[0]), case.realisations))
        errors = simulate(case.step, start, jax.random.split(jax.random.key(0), case.samples))
        return np.mean([case.welch(run)[1] for run in np.asarray(errors)], axis=0)

    return run


def compare(title: str, case: Case, baselines: dict[str, tuple[Callable, int, int]]) -> None:
    """Each baseline comes with its samples and realisations. All must find the same variances."""
    runs = {"backforce": (ours, case)}
    runs |= {name: (work, Case(case.problem, *size)) for name, (work, *size) in baselines.items()}
    variances = {}
    seconds = timing.least_seconds(
        {
            name: lambda name=name, work=work, each=each: variances.update({name: work(each)})
            for name, (work, each) in runs.items()
        }
    )
    costs = {
        name: 1e9 * seconds[name] / (c.samples * c.realisations) for name, (_, c) in runs.items()
    }
    print(f"\n{title}")
    for name, cost in costs.items():
        np.testing.assert_allclose(variances[name], variances["backforce"], rtol=0.3, err_msg=name)
        print(f"  {name:44} {cost:8.1f} ns a sample {cost / costs['backforce']:8.1f} ×", flush=True)


def main() -> None:
    if hasattr(os, "sched_setaffinity"):  # JAX would spread over every core.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore", bf.BackforceWarning)
    print(timing.processor())
    wanted = sys.argv[1:] or ["white", "band-limited", "continuous", "coloured", "modes"]
    if "white" in wanted:
        baselines = {
            "plain Numba loop, scipy.signal.welch": (plain_numba, 400_000, 4),
            "NumPy batched over realisations": (batched_numpy, 16_384, 128),
            "scipy.signal.dlsim": (dlsim, 50_000, 1),
        }
        if importlib.util.find_spec("jax"):
            baselines["JAX lax.scan batched over realisations"] = (jax_scan(), 16_384, 128)
        compare("White cantilever", Case(cantilever(), 400_000, 64), baselines)
    smooth = replace(cantilever(), hold="band-limited")
    if "band-limited" in wanted:
        baselines = {"plain Numba loop, scipy.signal.welch": (plain_numba, 400_000, 4)}
        compare("White cantilever, band-limited hold", Case(smooth, 400_000, 64), baselines)
    if "continuous" in wanted:
        baselines = {"NumPy response, plain Numba loop, Welch": (continuous_numba, 65_536, 24)}
        real = replace(smooth, truth_hold="continuous")
        compare("White cantilever, continuous truth", Case(real, 400_000, 64), baselines)
    if "coloured" in wanted:
        baselines = {"NumPy synthesis, plain Numba loop, Welch": (plain_numba, 400_000, 4)}
        compare("Coloured cantilever", Case(coloured_cantilever(), 400_000, 32), baselines)
    if "modes" in wanted:
        baselines = {"NumPy batched over realisations": (batched_numpy, 8192, 64)}
        compare("50 modes, 12 sensors", Case(many_modes(50), 100_000, 64), baselines)


if __name__ == "__main__":
    main()
