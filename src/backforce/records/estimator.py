"""Estimates from measured data, for any linear method, block by block."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from backforce.analysis.error_system import require_fit
from backforce.analysis.invertibility import diagnose
from backforce.arrays import Array
from backforce.checks import readings, reals, table, vector
from backforce.errors import InputError
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.joint_input_state import checked_root
from backforce.estimators.methods import JointInputState, Method
from backforce.estimators.moving import MovingFilter, MovingRecursion
from backforce.estimators.recursion import Estimates, Recursion
from backforce.estimators.steady import LinearEstimator, steady_estimator
from backforce.kernels.filtering import FIXED_GAINS, OPTIMAL, PUBLISHED
from backforce.limits import require_memory
from backforce.models.moving import moves
from backforce.models.problem import Problem, require_linear_problem
from backforce.models.systems import covariance_root, doubling_sum
from backforce.series import Lazy, Series, block_length, blocks

OPENING_SAMPLES = 256
_DECISIVE = 10.0  # In the natural logarithm of a likelihood ratio.
_RULES = {"fixed": FIXED_GAINS, "optimal": OPTIMAL, "published": PUBLISHED}


def checked_data(problem: Problem, data: ArrayLike) -> Array:
    rows, names = readings(data), [c.name for c in problem.data]
    if rows.ndim == 1 and len(names) in (1, len(rows)):
        rows = rows.reshape(-1, len(names))
    if rows.ndim != 2 or rows.shape[1] != len(names):
        raise InputError(
            f"the data need a row a sample and a column for each of {', '.join(names)}; "
            f"found the shape {rows.shape}"
        )
    return rows


def _running_model(steady: LinearEstimator) -> DesignModel:
    """The model on which the recursion is this estimator."""
    model, gains, system = steady.design, steady.gains, steady.system
    if steady.rule != "fixed":
        return steady._unshifted or model
    plain = steady_estimator(model, gains).system
    if not all(np.array_equal(getattr(plain, key), getattr(system, key)) for key in "ABCD"):
        raise InputError(
            "this estimator's system is not the filter of its gains, so it cannot be run on a "
            "record: override `gains` rather than `build`"
        )
    # The recursion cancels free forces exactly; it must leave in what these gains leave in.
    return replace(model, B=gains.L @ model.J, D=gains.Z @ model.J)


def _steady_filter(problem: Problem, method: Method | LinearEstimator) -> LinearEstimator:
    if not isinstance(method, LinearEstimator):
        return diagnose(problem, method).usable_estimator()
    require_fit(problem, method, len(problem.quantities))
    if len(method.system.C) != len(problem.quantities):
        raise InputError("the estimator was built for other states: build it again")
    return method


class Estimator:
    """Estimates `problem.quantities` from rows of `problem.data`, fed in blocks of any length.

    The filter is time-varying until its gains have settled, and again after a gap (NaN) opens or
    closes. It starts from `initial_state` (zero) with `initial_covariance`, a matrix or a variance
    for every state of the structure. Without one it holds back the first 256 samples, and starts
    from its steady covariance, widened as far as those show the structure to be moving already.
    A method whose rule is "fixed" keeps its steady gains throughout.

    Parameters
    ----------
    problem
        The structure, its loads and its sensors.
    method
        A method, by default `JointInputState()`, or an estimator from `build_estimator`.
    initial_state
        The structure's state at the first sample, in its own coordinates; zero by default.
    initial_covariance
        The covariance of that state's error: a matrix, or one variance for every state.
    states
        Whether to give the states as well as the forces and targets.
    """

    _recursion: Recursion | None
    _opening: Array
    _waiting: Estimates

    def __init__(
        self,
        problem: Problem,
        method: Method | LinearEstimator | None = None,
        *,
        initial_state: ArrayLike | None = None,
        initial_covariance: ArrayLike | None = None,
        states: bool = True,
    ) -> None:
        require_linear_problem(problem, twin="Tracker")
        self.problem, self.method = problem, method or JointInputState()
        self.quantities = problem.quantities[: None if states else problem.physical_count]
        q = len(self.quantities)
        self._moving = MovingFilter(problem, self.method, q) if moves(problem) else None
        if self._moving:
            model, self._rest = self._moving.model, self._moving.start
            self._delay, rule = self._moving.method.delay, self._moving.method.rule
        else:
            self.steady = _steady_filter(problem, self.method)
            model, self._rest = _running_model(self.steady), self.steady.gains.P
            self._delay, rule = self.steady.system.delay, self.steady.rule
        self._model = replace(
            model, C=model.C[:q], D=model.D[:q], Ne=model.Ne[:q], Uq=model.Uq[:, :q]
        )
        require_memory(
            8 * (3 * len(model.A) + model.N.shape[1]) * q * (self._delay + 4),
            "estimating with this delay",
            "shorten the delay, or leave out the states",
        )
        self._rule = _RULES[rule]
        self._state = self._given_state(initial_state)
        self._covariance = self._given_covariance(initial_covariance)
        self._restart()

    def feed(self, data: ArrayLike) -> Estimates:
        """The estimates that these rows complete, following on from those given before.

        Parameters
        ----------
        data
            Rows of `problem.data` in SI units; NaN is a gap.

        Returns
        -------
        Estimates
            As many rows as are ready, which may be none.
        """
        rows = checked_data(self.problem, data)
        if self._recursion is None:
            self._opening = np.concatenate([self._opening, rows]) if len(self._opening) else rows
            if self._covariance is None and len(self._opening) < OPENING_SAMPLES:
                self._opening = self._opening.copy()
                return self._waiting
            rows, self._opening = self._opening, rows[:0]
            self._recursion = self._start(rows, delay=self._delay)
        return self._aligned(self._recursion.run(rows))

    def finish(self) -> Estimates:
        """The estimates still held back. The next `feed` begins a new record."""
        first = self._waiting[:0]
        if self._recursion is None:
            self._recursion = self._start(self._opening, delay=self._delay)
            first = self._aligned(self._recursion.run(self._opening))
        values, std = (
            rows[len(rows) - len(self._waiting) :] for rows in self._recursion.unfinished()
        )
        last = replace(self._waiting, values=values, std=std)
        self._restart()
        return self._named(Estimates.joined([first, last]))

    def stream(self, data: Series, *, smooth: bool = False) -> Iterator[Estimates]:
        """Blocks of estimates for a whole record, such as an HDF5 dataset, of any length.

        With `smooth`, each estimate uses all of the record (Rauch-Tung-Striebel).

        Parameters
        ----------
        data
            The record, as (sample, channel) in SI units; NaN is a gap.
        smooth
            Whether to smooth. It needs a method with optimal gains.

        Returns
        -------
        iterator of Estimates
            Consecutive blocks, with a row for each sample in all.
        """
        data = table("a record", data)
        if not smooth:
            return self._filtered(data)
        if self._rule != OPTIMAL:
            raise InputError(
                "the smoother needs optimal gains: use akf instead of dkf, or jis in its variant "
                '"optimal", or a method whose rule is "optimal"'
            )
        checked = Lazy(data.shape, lambda a, b: checked_data(self.problem, data[a:b]))
        return map(self._named, self._start(checked[:OPENING_SAMPLES], traced=True).smooth(checked))

    def _filtered(self, data: Series) -> Iterator[Estimates]:
        self._restart()
        yield from map(self.feed, blocks(data, block_length(len(self.quantities) + 4)))
        yield self.finish()

    def _restart(self) -> None:
        self._recursion = None
        self._opening = np.empty((0, len(self.problem.data)))
        q, sensors = len(self.quantities), len(self.problem.sensors)
        self._waiting = Estimates(
            np.empty((0, q)), np.empty((0, q)), np.empty((0, sensors)), np.empty(0)
        )

    def _aligned(self, new: Estimates) -> Estimates:
        """Innovations wait for the estimates of their samples, which come `delay` rows later."""
        both = Estimates.joined([self._waiting, new])
        ready = max(len(both) - self._delay, 0)
        self._waiting, late = both[ready:], new[len(new) - ready :]
        return self._named(replace(both[:ready], values=late.values, std=late.std))

    def _named(self, block: Estimates) -> Estimates:
        return replace(block, quantities=self.quantities, sample_rate=self.problem.sample_rate)

    def _given_state(self, given: ArrayLike | None) -> Array:
        n, total = len(self.problem.structure.states), len(self._model.A)
        state = np.zeros(n) if given is None else vector("initial_state", given)
        if state.shape not in ((n,), (total,)) or not np.isfinite(state).all():
            raise InputError(f"initial_state must be {n} finite numbers; found {state.shape}")
        return np.pad(state, (0, total - len(state)))

    def _given_covariance(self, given: ArrayLike | None) -> Array | None:
        if given is None:
            return None
        n, total = len(self.problem.structure.states), len(self._model.A)
        part = reals("initial_covariance", given)
        part = part * np.eye(n) if part.ndim == 0 else part
        if part.shape not in ((n, n), (total, total)) or not np.isfinite(part).all():
            raise InputError(f"initial_covariance must be a variance or a finite {n} × {n} matrix")
        checked_root("initial_covariance", part)
        covariance, count = self._rest.copy(), len(part)
        covariance[:count], covariance[:, :count] = 0.0, 0.0
        covariance[:count, :count] = part
        return covariance

    def _from(self, covariance: Array, delay: int = 0, traced: bool = False) -> Recursion:
        if self._moving:
            settings = {"sensors": len(self.problem.sensors), "delay": delay, "traced": traced}
            return MovingRecursion(
                self._moving, self._state, covariance, rule=self._rule, **settings
            )
        gains = np.vstack([self.steady.gains.L, self.steady.gains.Z[: len(self.quantities)]])
        return Recursion(
            self._model,
            self._state,
            covariance,
            rule=self._rule,
            sensors=len(self.problem.sensors),
            delay=delay,
            gains=gains if self._rule == FIXED_GAINS else None,
            traced=traced,
        )

    def _start(self, opening: Array, delay: int = 0, traced: bool = False) -> Recursion:
        if self._covariance is not None:
            return self._from(self._covariance, delay, traced)
        return self._from(self._likeliest_covariance(opening[:OPENING_SAMPLES]), delay, traced)

    def _likeliest_covariance(self, opening: Array) -> Array:
        """The steady covariance, plus the likeliest multiple of that of a shaken structure."""
        problem, steady = self._moving.fixed if self._moving else self.problem, self._rest
        A, B, n = problem.model.A, problem.model.B, len(problem.model.A)
        shaken = np.pad(doubling_sum(A, B @ B.T, 8), (0, len(steady) - n))
        # In units of the least motion that the sensors would notice.
        seen = np.linalg.norm(self._model.G @ covariance_root(shaken), axis=1)
        noticed = (seen / np.linalg.norm(self._model.N, axis=1)).max() ** 2
        if not 0 < noticed < np.inf:
            return steady
        candidates = [steady] + [
            steady + 10.0**power / noticed * shaken for power in range(0, 15, 2)
        ]
        scores = [self._from(P).run(opening).log_likelihood.sum() for P in candidates]
        best = int(np.argmax(scores))
        return candidates[best] if scores[best] > scores[0] + _DECISIVE else steady
