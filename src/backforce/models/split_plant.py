"""The true structure as a simulation takes it: by its frequency response, but for its slow modes.

A mode that rings for ever, or a free body, has no steady response, so it is stepped in time. What
the loads add to it in each step is exact for loads below half the sample rate. Nothing here uses a
hold, unless the truth itself has one.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import scipy.fft
from scipy.linalg import expm, logm

from backforce.arrays import Array, ComplexArray
from backforce.models.lines import smooth_step
from backforce.models.problem import Problem
from backforce.models.state_bases import split_states
from backforce.models.systems import LinearSystem

# The samples, before and after, over which the anti-alias edge spreads each sample of a load.
EDGE_REACH = 8192
_EDGE_WIDTH = 16 / EDGE_REACH
# A mode that decays faster than this has rung out, to 1e-13, within EDGE_REACH samples.
SLOWEST_CONVOLVED = 30 / EDGE_REACH
_VALUES_A_BATCH = 2**17


def anti_alias_edge(cycles: Array) -> Array:
    """The gain that takes a record's loads smoothly to zero in the top 0.4 % of the band, at
    frequencies over the sample rate. A sharp edge would spread each sample over all time."""
    return smooth_step(np.abs(cycles % 1 - 0.5) / _EDGE_WIDTH)


class SplitPlant:
    """`supplied` takes the plant's inputs to those of `stepped`, which gives the first `outputs`.

    The inputs of `stepped` are what is added to each of its states, then to each output. Its states
    are those of the modes that decay by less than about `slow` nepers a sample.
    """

    def __init__(self, problem: Problem, outputs: int, slow: float) -> None:
        rate, self._continuous = problem.sample_rate, problem.true_hold == "continuous"
        if self._continuous:
            A, B, C, D = problem.continuous_plant
            A, B = A / rate, B / rate
        else:
            plant = problem.untimed_plant
            A, B, C, D = plant.A, plant.B[0], plant.C, plant.D[0]
        C, D = C[:outputs], D[:outputs]
        limit = _gap(self._decay(np.linalg.eigvals(A).astype(complex)), slow)
        slow_part, self._fast = split_states(A, lambda poles: self._decay(poles) < limit)
        self._from_fast = C @ self._fast.right
        # A late sensor's noise is not late.
        is_load = np.arange(B.shape[1]) < B.shape[1] - len(problem.sensors)
        effects = [self._fast.left @ B, slow_part.left @ B, D * is_load, D * ~is_load]
        self._effects, self._ends = np.vstack(effects), np.cumsum([*map(len, effects[:-1])])
        self._lags = np.zeros(outputs)
        self._lags[: len(problem.sensors)] = problem.timing_errors * rate

        n, step = len(slow_part.A), slow_part.A
        self._exponent, read = step, C @ slow_part.right
        if n and self._continuous:
            step = expm(step)
        elif n and self._lags.any():
            self._exponent = logm(step).real
        self._within_step = self._integral(1.0) if n and not problem.plant_is_exact else None
        self._until_read = {}
        for row in np.flatnonzero(self._lags) if n else ():
            times, kernels = self._integral(-self._lags[row])
            self._until_read[row] = times, read[row] @ kernels
            read[row] = read[row] @ expm(-self._lags[row] * self._exponent)
        self.stepped = LinearSystem(
            step, np.eye(n, n + outputs)[None], read, np.eye(outputs, n + outputs, n)[None], rate
        )

    @property
    def poles(self) -> ComplexArray:
        """Those of `supplied`, in discrete time."""
        poles = np.diag(self._fast.A)
        return np.exp(poles) if self._continuous else poles

    def effects(self, mixing: Array) -> ComplexArray:
        """What each column of `mixing`, a set of inputs, does to the modes and the outputs."""
        return (self._effects @ mixing).T

    def supplied(self, cycles: Array, effects: ComplexArray) -> ComplexArray:
        """The amplitudes (frequency, column, input) of the inputs of `stepped`, from those of
        `effects`, whose first axis may have length 1. Frequencies are over the sample rate."""
        s = (2j * np.pi * cycles).astype(complex)
        into_fast, into_slow, direct, noise = np.split(effects, self._ends, axis=2)
        states = self._fast.solve(s if self._continuous else np.exp(s), into_fast)
        outputs = _times(states, self._from_fast) + direct
        if self._lags.any():
            outputs *= np.exp(-np.outer(s, self._lags))[:, None]
        outputs += noise

        shape = len(s), *into_slow.shape[1:]
        forcing = driving = np.ascontiguousarray(np.broadcast_to(into_slow, shape))
        if self._within_step is not None:
            times, kernels = self._within_step
            turns = np.exp(np.outer(s, times))
            if self._continuous:
                forcing = np.zeros(driving.shape, complex)
                for turn, kernel in zip(turns.T, kernels, strict=True):
                    forcing += turn[:, None, None] * _times(driving, kernel)
            else:
                # The smooth load that adds the same in each step.
                held = np.tensordot(turns, kernels, 1)
                driving = np.linalg.solve(held, forcing.mT).mT.astype(complex)
        for row, (times, rows) in self._until_read.items():
            outputs[..., row] += np.einsum("fcn,fn->fc", driving, np.exp(np.outer(s, times)) @ rows)
        return np.concatenate([forcing, outputs], axis=2)

    def supplied_blocks(self, loads: Iterator[Array], mixing: Array) -> Iterator[Array]:
        """The inputs of `stepped`, behind the anti-alias edge, from EDGE_REACH samples before the
        first load on. `loads` gives blocks of 2 EDGE_REACH samples, which `mixing` takes to the
        plant's inputs. `slow` must be at least SLOWEST_CONVOLVED."""
        length, width = 4 * EDGE_REACH, self.stepped.B.shape[2]
        cycles = np.fft.rfftfreq(length)
        gains = anti_alias_edge(cycles) * np.exp(-2j * np.pi * (cycles * EDGE_REACH % 1))
        effects, later = self.effects(mixing), np.zeros((length // 2, width))
        for block in loads:
            if not block.any():
                yield later
                later = np.zeros_like(later)
                continue
            lines = scipy.fft.rfft(block, length, axis=0) * gains[:, None]
            response = np.empty((len(cycles), width), complex)
            for part in self.batches(len(cycles), 1):
                acting = (lines[part] @ effects)[:, None]
                response[part] = self.supplied(cycles[part], acting)[:, 0]
            now, ahead = np.split(scipy.fft.irfft(response, axis=0, overwrite_x=True), 2)
            now, later = now + later, ahead.copy()
            del lines, response, ahead
            yield now

    def switched_on(self, cycles: float, effects: ComplexArray) -> Callable[[int, int], Array]:
        """The inputs of `stepped` from one sample to another, for the continuous load
        Re effects exp(2πi cycles t) that starts at t = 0. It needs no anti-alias edge."""
        steady = self.supplied(np.array([cycles]), effects[None])[0, 0]

        def tone(start: int, stop: int) -> Array:
            return np.outer(np.exp(2j * np.pi * (cycles * np.arange(start, stop) % 1)), steady).real

        # The fast modes start from rest, so they ring by minus their steady state.
        A, n, whole = self._fast.A, len(self.stepped.A), np.ceil(self._lags).astype(int)
        into_fast = effects[None, :, : len(A)]
        states, step = -self._fast.solve(np.array([2j * np.pi * cycles]), into_fast)[0], expm(A)
        while len(states) < EDGE_REACH:
            states, step = np.vstack([states, states @ step.T]), step @ step
        opening = tone(0, EDGE_REACH + max(0, whole.max()))
        slow = np.zeros((max(0, whole.max()) + 1, n))
        for k in range(len(slow) - 1):
            slow[k + 1] = self.stepped.A @ slow[k] + opening[k, :n]
        for row, (late, read) in enumerate(zip(whole, self._from_fast, strict=True)):
            if part := late - self._lags[row]:
                read = read @ expm(part * A)
            ringing, before = (states[max(0, -late) :] @ read).real, max(0, late)
            opening[before : before + len(ringing), n + row] += ringing
            opening[:before, n + row] = -slow[:before] @ self.stepped.C[row]

        def supplied(start: int, stop: int) -> Array:
            return np.vstack([opening[start:stop], tone(max(start, len(opening)), stop)])

        return supplied

    def batches(self, frequencies: int, columns: int) -> list[slice]:
        """Runs of frequencies for which `supplied` needs little memory."""
        slow = len(self._exponent)
        width = len(self._effects) * max(1, columns)
        if self._within_step is not None and not self._continuous:
            width += slow**2
        size = max(1, _VALUES_A_BATCH // width)
        return [slice(start, start + size) for start in range(0, frequencies, size)]

    def _decay(self, poles: ComplexArray) -> Array:
        return -np.real(poles) if self._continuous else -np.log(np.abs(poles) + 1e-300)

    def _integral(self, time: float) -> tuple[Array, Array]:
        """Times τ and matrices M with Σ M exp(s τ) = ∫ exp(A (time − τ)) exp(s τ) dτ from 0 to
        `time`, for the slow modes: what a load exp(s τ) adds to their states."""
        fastest = np.abs(np.linalg.eigvals(self._exponent)).max() + np.pi
        nodes, weights = _gauss(8 + int(0.6 * fastest * abs(time)))
        times = time * (1 + nodes) / 2
        kernels = expm((time - times)[:, None, None] * self._exponent)
        return times, kernels * (time * weights / 2)[:, None, None]


_gauss = lru_cache(np.polynomial.legendre.leggauss)


def _gap(decays: Array, least: float) -> float:
    """A limit from `least` to twice that which parts no close poles."""
    marks = np.sort(np.r_[least, decays[(decays > least) & (decays < 2 * least)], 2 * least])
    widest = np.argmax(np.diff(marks))
    return float(marks[widest] + marks[widest + 1]) / 2


def _times(vectors: ComplexArray, matrix: Array | ComplexArray) -> ComplexArray:
    """The matrix times each vector along the last axis, in one product."""
    flat = vectors.reshape(vectors.shape[0] * vectors.shape[1], vectors.shape[2])
    return (flat @ matrix.T).reshape(*vectors.shape[:2], len(matrix))
