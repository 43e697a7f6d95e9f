"""The time-varying filter of a design model, run over data from an initial covariance."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from backforce.arrays import Array
from backforce.checks import items
from backforce.display import Displayed, Overview, panels
from backforce.errors import InputError, NumericalError
from backforce.estimators.filter_model import DesignModel
from backforce.kernels.filtering import Output, Settings, Sizes, State, Work, filter_block
from backforce.kernels.gram_schmidt import work_rows
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.kernels.sparse_rows import sparse_rows
from backforce.models.problem import Channel
from backforce.models.systems import covariance_root
from backforce.notation import unit_text
from backforce.series import Series, Spool, block_length, stretch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An input that no sensor determines gets a prior this many times wider than the least that they
# could feel: it then biases the result by 1e-16, and rounding costs 1e-8.
_WIDE = 1e8
_TRACED_VALUES = 2**21


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Displayed):
    """What a filter made of a record, a row a sample. A slice selects rows.

    Attributes
    ----------
    values, std
        The estimates and their believed standard deviations, a column a quantity, in SI units.
    innovations
        For each sensor, what it showed beyond the prediction and the sensors before it, which is
        unit white noise if the filter's assumptions hold. It is NaN in a gap, and where the sensor
        was used up in determining a force.
    log_likelihood
        Each sample's term.
    quantities
        The name, kind and unit of each column of `values`, if they are known.
    sample_rate
        In hertz, if it is known.
    """

    values: Array
    std: Array
    innovations: Array
    log_likelihood: Array
    quantities: Sequence[Channel] = ()
    sample_rate: float | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> "Estimates":
        return self._with(lambda name: getattr(self, name)[rows])

    @staticmethod
    def joined(parts: Iterable["Estimates"]) -> "Estimates":
        """Consecutive blocks as one.

        Parameters
        ----------
        parts
            The blocks, in order.

        Returns
        -------
        Estimates
            All their rows.
        """
        parts = items("parts", parts, Estimates)
        if not parts:
            raise InputError("there are no estimates to join")
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return (filled or parts)[0]
        return filled[0]._with(lambda name: np.concatenate([getattr(p, name) for p in filled]))

    def plot(self) -> "Figure":
        """Draw each force and target, or else each state, with two standard deviations.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each, against the time since the first row.
        """
        shown, time = self._shown(), np.arange(len(self)) / (self.sample_rate or 1)
        figure, all_axes = panels(len(shown))
        for axes, (i, name, unit) in zip(all_axes, shown, strict=True):
            values, spread = self.values[:, i], 2 * self.std[:, i]
            axes.plot(time, values, linewidth=0.8, label="estimate")
            # The band of the first samples can be far wider than all that follows.
            axes.set_ylim(
                axes.get_ylim() + np.median(spread) * np.array([-1, 1]) if len(self) else None
            )
            axes.fill_between(time, values - spread, values + spread, alpha=0.3, label="±2 std")
            axes.set_ylabel(f"{name} ({unit})" if unit else name)
        all_axes[0].legend(loc="upper right")
        all_axes[-1].set_xlabel("time (s)" if self.sample_rate else "sample")
        return figure

    def _with(self, rows: Callable[[str], Array]) -> "Estimates":
        values, std, innovations, terms = map(
            rows, ("values", "std", "innovations", "log_likelihood")
        )
        return Estimates(values, std, innovations, terms, self.quantities, self.sample_rate)

    def _shown(self) -> list[tuple[int, str, str]]:
        if not self.quantities:
            return [(i, f"column {i}", "") for i in range(self.values.shape[1])]
        named = [(i, q.name, unit_text(q.unit)) for i, q in enumerate(self.quantities)]
        return [each for each in named if self.quantities[each[0]].kind != "state"] or named

    def _overview(self) -> Overview:
        rows = [
            (
                name,
                unit,
                float(np.sqrt(np.mean(self.values[:, i] ** 2))),
                float(np.median(self.std[:, i])),
            )
            for i, name, unit in (self._shown() if len(self) else [])
        ]
        caption = f"Estimates of {self.values.shape[1]} quantities at {len(self)} samples"
        return Overview(caption, ["quantity", "unit", "RMS", "median std"], rows)


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def system_table(model: DesignModel) -> Array:
    """The kernel's [step, column, row] form of a model; its matrices may have steps."""
    rows = [
        [model.G, -model.Um[0], model.J, model.N],
        [model.A, model.Ux[0], model.B, model.E],
        [model.C, model.Uq[0], model.D, model.Ne],
    ]
    steps = model.A.shape[:-2] or (1,)
    table = np.block([[np.broadcast_to(M, (*steps, *M.shape[-2:])) for M in row] for row in rows])
    return np.ascontiguousarray(table.mT)


def _settings(model: DesignModel, rows: int, gains: Array | None) -> Settings:
    precision = 1 / np.linalg.norm(model.N, axis=1)
    now, later = np.hstack([-model.Um[0], model.J]), np.hstack([model.Ux[0], model.B])
    felt = np.abs(now * precision[:, None]).max(axis=0)
    for _ in range(min(len(model.A), 16)):
        felt = np.maximum(felt, np.abs(model.G @ later * precision[:, None]).max(axis=0))
        later = model.A @ later
    # Reading a force from its prior leaves an innovation for every real sensor.
    preference = np.where(model.Um[0].any(axis=1), 1.0, 1e6)
    fixed = np.zeros((len(model.G), rows))
    if gains is not None:
        fixed[:, len(model.G) : len(model.G) + len(gains)] = gains.T
    return Settings(precision, preference, _WIDE / np.where(felt > 0, felt, 1.0), fixed)


class Recursion:
    """Keeps the filter's state between blocks; how data are cut into blocks changes no bit.

    `rule` is one of the kernel's; FIXED_GAINS takes `gains`, from innovations to [next states,
    quantities]. The first `sensors` measurements give innovations. A `traced` recursion keeps
    what the smoother needs.
    """

    def __init__(
        self,
        model: DesignModel,
        state: Array,
        covariance: Array,
        *,
        rule: int,
        sensors: int,
        delay: int = 0,
        gains: Array | None = None,
        traced: bool = False,
    ) -> None:
        m, n, q = len(model.G), len(model.A), len(model.C)
        data, forces, noises = model.Um.shape[2], model.J.shape[1], model.N.shape[1]
        self.sizes = Sizes(m, n, q, delay, n * traced, data, forces, noises, rule)
        rows = padded(m + n + (delay + 1) * q + n * traced)
        self._sensors = sensors
        self._system = system_table(model)
        self._settings = _settings(model, rows, gains)
        self._model = sparse_rows(self._system[:, : n + data])
        table = aligned_zeros((2 * (data + forces) + m + n + noises, rows))
        known = np.pad(state, (LANES, data + LANES)).astype(float)
        shapes = [len(table), rows, len(known), (m, rows), (work_rows(len(table)), LANES)]
        self._work = Work(*map(aligned_zeros, shapes))  # type: ignore[arg-type]
        root = aligned_zeros((n, rows))
        root[:, m : m + n] = covariance_root(covariance).T
        remainder, variance, watched, std, pending = np.zeros((5, rows))
        self._state = State(
            known,
            np.zeros(data),
            table,
            root,
            remainder,
            variance,
            watched,
            std,
            pending,
            np.zeros(m),
            np.zeros(4),
        )

    def advance(self, data: Array, systems: Array | None = None) -> tuple[Output, int]:
        """The kernel's output, and how many rows it took; `systems` replaces the model's table."""
        sizes, count = self.sizes, len(data)
        n, q = sizes.states, sizes.quantities
        shape = (2 * n + sizes.noises + sizes.data + sizes.forces, padded(q + n))
        traced = count if sizes.traced else 0
        output = Output(
            np.empty((count, q)),
            np.empty((count, q)),
            np.empty((count, self._sensors)),
            np.empty(count),
            np.empty((traced, n)),
            np.zeros((min(traced + 1, self.tables_at_once) if traced else 0, *shape)),
            np.empty(traced),
        )
        data = np.require(data, float, ["C", "W"])
        model = self._model if systems is None else sparse_rows(systems[:, : n + sizes.data])
        systems = self._system if systems is None else systems
        fixed = (sizes, self._settings, self._state, self._work)
        done = filter_block(systems, model, *fixed, data, output)
        if not (np.isfinite(self._state.known).all() and np.isfinite(self._state.std).all()):
            raise NumericalError(
                "the filter diverged; look for absurd values in the record, and for long gaps in "
                "sensors that it cannot do without"
            )
        return output, done

    @property
    def tables_at_once(self) -> int:
        return max(16, _TRACED_VALUES // self._state.table.size)

    def run(self, data: Array) -> Estimates:
        """A row for each row of data; its values and std are for `delay` samples earlier."""
        return Estimates(*self.advance(data)[0][:4])

    def unfinished(self) -> tuple[Array, Array]:
        """The values and std of the last `delay` samples, from the data so far."""
        q, first = self.sizes.quantities, self.sizes.measurements + self.sizes.states
        values, std = (
            by_row[first : first + self.sizes.delay * q].reshape(self.sizes.delay, q)[::-1].copy()
            for by_row in (self._state.pending, self._state.std)
        )
        return values, std

    def smooth(self, data: Series) -> Iterator[Estimates]:
        """Blocks of estimates given the whole record, in memory that does not grow with it.

        The forward pass keeps only the filter's state at the start of each block. The backward
        pass filters each block again from there.
        """
        from backforce.kernels.smoothing import smooth_block

        n, q, total = self.sizes.states, self.sizes.quantities, data.shape[0]
        length = block_length(2 * q + n)
        saved, edges = Spool(sum(part.size for part in self._state)), [0]
        while edges[-1] < total:
            saved.append(np.concatenate([part.ravel() for part in self._state])[None])
            edges.append(edges[-1] + self.advance(data[edges[-1] : edges[-1] + length])[1])

        backwards = Spool(2 * q + self._sensors + 1)
        mean, covariance = np.zeros(n), np.eye(n)
        ends = np.cumsum([part.size for part in self._state])
        for i in reversed(range(len(edges) - 1)):
            for part, kept in zip(self._state, np.split(saved[i : i + 1][0], ends), strict=False):
                part[...] = kept.reshape(part.shape)
            output, done = self.advance(data[edges[i] : edges[i + 1]])
            smooth_block(output, done, mean, covariance)
            backwards.append(np.column_stack(output[:4])[::-1])
        for start in range(0, total, length):
            rows = stretch(backwards, max(total - start - length, 0), total - start)[:][::-1]
            yield Estimates(rows[:, :q], rows[:, q : 2 * q], rows[:, 2 * q : -1], rows[:, -1])
