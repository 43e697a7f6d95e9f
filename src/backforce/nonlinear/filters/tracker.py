"""A nonlinear filter as it runs through a record, a block at a time."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from backforce import series
from backforce.arrays import Array
from backforce.checks import reals, require_kind
from backforce.errors import InputError
from backforce.estimators.recursion import Estimates
from backforce.kernels.nonlinear.filtering import History
from backforce.limits import require_memory
from backforce.nonlinear import diagnostics
from backforce.nonlinear.filters import smoothing
from backforce.nonlinear.filters.methods import NonlinearMethod, require_nonlinear_method
from backforce.nonlinear.filters.recursion import Recursion, Team
from backforce.nonlinear.models.load_shapes import Interpolation, known_weights
from backforce.nonlinear.models.problem import NonlinearProblem


class Tracker:
    """A nonlinear filter for a long record: give `advance` its consecutive blocks, then `finish`.

    Without an `initial_std`, the start is judged from the first block, so give that 64 samples
    or more. The results are then those of `track`.

    Parameters
    ----------
    problem
        The structure, with its loads, sensors and unknown parameters.
    method
        The filter and its settings.
    team
        Ranks that share the sigma points. Each must get the same blocks.
    """

    def __init__(
        self, problem: NonlinearProblem, method: NonlinearMethod, team: Team | None = None
    ) -> None:
        require_kind("the problem", problem, NonlinearProblem)
        require_nonlinear_method(method)
        self.problem, self.method = problem, method
        # How many samples have come in, and how many have their estimates.
        self._received = self.samples = 0
        self._finished = False
        self._quantities = problem.quantities
        self._recursion = Recursion(problem, method, team, traced=method.delay > 0)
        self.variables, self.blocks = self._recursion.variables, self._recursion.blocks
        need = 96 * self.variables**2 * method.delay
        require_memory(need, "tracking with this delay", "shorten it, or smooth the whole record")
        self._loads = Interpolation(known_weights(problem.hold), len(problem.known_forces))
        self._waiting: History | None = None

    @property
    def work(self) -> float:
        """What a sample costs, in about as many operations on a sigma point's state."""
        n = self.variables
        return n * n * (16 * self.problem.filter_substeps + n / 4)

    @property
    def cautious_samples(self) -> int:
        """How long the sensors' noise stays raised at the opening, in samples."""
        return self._recursion.cautious_samples

    def advance(self, data: ArrayLike) -> Estimates:
        """Filter the next block of the record.

        Parameters
        ----------
        data
            [sample, channel] in SI units, with the columns of `problem.data`. NaN in a sensor's
            column is a gap.

        Returns
        -------
        Estimates
            A column for each of `problem.quantities`, and a row for each sample that this block
            completes. A `delay` holds rows back, and so does a known force that is not held. The
            innovations are NaN in a gap, and while the noise is raised at the opening.
        """
        return self._filtered(self._loads.feed(self._accepted(data)))

    def finish(self) -> Estimates:
        """End the record.

        Returns
        -------
        Estimates
            The rows that were still held back, if any.
        """
        rows = self._loads.feed(self._accepted(np.empty((0, len(self.problem.data)))), last=True)
        self._finished = True
        return self._filtered(rows, last=True)

    def stream(self, blocks: Iterable[ArrayLike], *, smooth: bool = False) -> Iterator[Estimates]:
        """Take the filter through a whole record.

        Parameters
        ----------
        blocks
            The record's consecutive blocks, as for `advance`.
        smooth
            Whether each estimate is to use all of the record, whatever the method's `delay`.

        Returns
        -------
        iterator of Estimates
            Consecutive blocks, none empty, with a row for each sample in all.
        """
        if smooth:
            yield from self._smoothed(blocks)
            return
        yield from filter(len, map(self.advance, blocks))
        yield from filter(len, [self.finish()])

    def _smoothed(self, blocks: Iterable[ArrayLike]) -> Iterator[Estimates]:
        self.method.require_smoother()
        if self._received:
            raise InputError("smoothing needs the whole record: make a new Tracker for it")
        self._recursion = Recursion(self.problem, self.method, traced=True)
        rows = series.Spool(self._recursion.width)
        for block in blocks:
            rows.append(self._loads.feed(self._accepted(block)))
        rows.append(self._loads.feed(np.empty((0, len(self.problem.data))), last=True))
        self._finished = True
        return map(self._estimates, smoothing.smoothed(self._recursion, rows))

    def _filtered(self, rows: Array, last: bool = False) -> Estimates:
        if not (delay := self.method.delay):
            return self._estimates(self._recursion.run(rows))
        length, parts = max(delay, self._recursion.traced_samples), []
        for piece in np.split(rows, range(length, len(rows), length)):
            history = self._recursion.run(piece)
            if self._waiting is not None:
                history = smoothing.joined([self._waiting, history])
            ready = max(len(history.values) - delay, 0)
            parts.append(self._estimates(smoothing.delayed(history, ready, delay)))
            self._waiting = smoothing.rows_of(history, slice(ready, None))
        if last and self._waiting is not None:
            rest = smoothing.delayed(self._waiting, len(self._waiting.values), delay)
            parts.append(self._estimates(rest))
        return Estimates.joined(parts)

    def _estimates(self, history: History) -> Estimates:
        values, std = history.values, np.sqrt(np.maximum(history.variances, 0.0))
        logarithms = self.problem.physical_count + np.flatnonzero(self._recursion.positive)
        values[:, logarithms] = np.exp(values[:, logarithms])
        std[:, logarithms] *= values[:, logarithms]
        self.samples += len(values)
        return Estimates(values, std, *history[2:4], self._quantities, self.problem.sample_rate)

    def memory(self) -> list[Array]:
        """All that one block hands to the next, for `recall` in another process.

        Returns
        -------
        list
            Copies of the filter's arrays.
        """
        loads = self._loads
        counts = np.array([self._received, self.samples, self._finished, loads.begun], float)
        kept = np.empty((0, len(self.problem.data))) if loads.kept is None else loads.kept
        return [counts, self._recursion.memory(), *map(np.copy, (kept, *(self._waiting or ())))]

    def recall(self, memory: list[Array]) -> None:
        """Go on from where another tracker of the same problem and method stopped.

        Parameters
        ----------
        memory
            What its `memory` gave.
        """
        counts, recursion, self._loads.kept, *waiting = memory
        self._received, self.samples = map(int, counts[:2])
        self._finished, self._loads.begun = map(bool, counts[2:])
        self._recursion.recall(recursion)
        self._waiting = History(*waiting) if waiting else None

    @property
    def parameter_root(self) -> Array:
        """L, where L Lᵀ is now the parameters' covariance. It is linearised for logarithms."""
        return self._recursion.parameters()[1]

    @property
    def warnings(self) -> list[str]:
        """What may mislead if the record ends here. Only `track` also judges large motions."""
        values, root = self._recursion.parameters()
        std = np.linalg.norm(root, axis=1)
        return [
            *diagnostics.sign_warnings(self.problem, values, std),
            *[diagnostics.CAUTIOUS_THROUGHOUT] * (self.cautious_samples >= self._received > 0),
            *diagnostics.small_motion_warnings(self.problem, std),
        ]

    def _accepted(self, given: ArrayLike) -> Array:
        if self._finished:
            raise InputError("this record has been finished: make a new Tracker for another")
        data, channels = np.array(reals("the data", given), order="C"), self.problem.data
        if data.ndim != 2 or data.shape[1] != len(channels):
            raise InputError(
                f"the data must have a row a sample and the {len(channels)} columns "
                f"{', '.join(channel.name for channel in channels)}, not the shape {data.shape}"
            )
        wrong = np.isinf(data)
        wrong[:, len(self.problem.sensors) :] |= np.isnan(data[:, len(self.problem.sensors) :])
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(
                f"{channels[column].name} is {data[row, column]} at sample {self._received + row}: "
                "only sensors may have gaps, and nothing may be infinite"
            )
        if not self._received and len(data):
            self._recursion.open(data[:, : len(self.problem.sensors)])
        self._received += len(data)
        return data
