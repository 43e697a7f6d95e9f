"""The gains from each source to an estimator's errors, also where no discrete system has them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backforce.analysis.error_system import Separated, error_system, separate
from backforce.analysis.spanning import Span, spanned
from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.models.problem import Problem
from backforce.models.systems import MARGINAL, LinearSystem

# Within this angle of a pole that never decays, two responses are too large to subtract.
_NEAR_POLE = 1e-2
FEW_ROWS = 128


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The errors of `estimator`, whose outputs should equal the `true_rows` of a problem's plant.

    Its inputs are those of all the problem's sources, in their order.
    """

    problem: Problem
    estimator: LinearSystem
    true_rows: IndexArray
    same_states: bool

    @cached_property
    def columns(self) -> list[slice]:
        """Each source's inputs."""
        ends = np.cumsum([0, *(source.mixing.shape[1] for source in self.problem.sources)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def system(self) -> Separated:
        """The errors with `problem.plant`, which decides what drifts even where it is not exact."""
        plant = self.problem.plant.outputs(self._with_data(self.true_rows))
        whole = error_system(plant, self.estimator, self.same_states)
        return separate(whole.driven_by(self._mixing))

    @cached_property
    def drift_by_source(self) -> IndexArray:
        orders = [self.system.drift_orders(columns) for columns in self.columns]
        return np.reshape(orders, (len(orders), len(self.true_rows))).astype(np.int64)

    @cached_property
    def drift_orders(self) -> IndexArray:
        return self.drift_by_source.max(axis=0, initial=0)

    @cached_property
    def poles(self) -> ComplexArray:
        """Those of the gains that decay."""
        if self.problem.plant_is_exact:
            return self.system.poles
        own = self.problem.plant.poles  # The structure's motion may cancel from `system` alone.
        return np.append(self.system.poles, own[np.abs(own) < 1 - MARGINAL])

    def spans(self, rows: IndexArray) -> tuple[list[Span], IndexArray]:
        """Those of some errors that far fewer others span, and the rest."""
        spans = [span.within(rows) for span in self._spans] if len(rows) > FEW_ROWS else []
        spans = [span for span in spans if span.pays]
        return spans, np.setdiff1d(rows, np.concatenate([rows[:0], *(s.rows for s in spans)]))

    @cached_property
    def _spans(self) -> list[Span]:
        """Errors that drift differently get their gains differently, and are kept apart."""
        plant, spans = self.problem.untimed_plant, []
        kinds = np.unique(self.drift_by_source, axis=1, return_inverse=True)[1].ravel()
        for kind in np.flatnonzero(np.bincount(kinds) > FEW_ROWS):
            true = self.true_rows[rows := np.flatnonzero(kinds == kind)]
            parts = [self.estimator.C[rows], *self.estimator.D[:, rows]]
            if self.problem.true_hold == "continuous":
                parts += [matrix[true] for matrix in self.problem.continuous_plant[2:]]
            else:
                parts += [plant.C[true], plant.D[0, true]]
            spans.append(spanned(rows, np.hstack(parts)))
        return spans

    def narrowed(self, rows: IndexArray) -> "ErrorModel":
        """The model of some of the errors, which shares the work done for all."""
        fewer = replace(
            self, estimator=self.estimator.outputs(rows), true_rows=self.true_rows[rows]
        )
        vars(fewer)["system"] = self.system.outputs(rows)
        return fewer

    def faded(self, fading: float) -> "ErrorModel":
        """A model whose `discrete_response` and `less_estimate` fade by a factor a sample."""
        faded = replace(self)
        vars(faded).update(system=self.system.faded(fading), drift_by_source=self.drift_by_source)
        if not self.problem.plant_is_exact:
            vars(faded)["_filter"] = self._filter.faded(fading)
        return faded

    @property
    def reach(self) -> int:
        """Over how many samples look-ahead and timing errors spread an impulse."""
        late = np.abs(self.problem.timing_errors).max(initial=0.0) * self.problem.sample_rate
        return self.estimator.delay + int(np.ceil(2 * late))

    def response(self, hertz: Array, columns: IndexArray, rows: IndexArray) -> ComplexArray:
        """From some inputs to some errors, as (frequency, error, input)."""
        if self.problem.plant_is_exact:
            return self.discrete_response(hertz, columns, rows)
        if len(self.system.lasting.A) or self._lasting_angles.size:
            rest = self.less_estimate(self.remainder(hertz, columns, rows), hertz, rows)
            return self.discrete_response(hertz, columns, rows) + rest
        true = self.problem.response(hertz, self._mixing[:, columns], self._outputs(rows))
        return self.less_estimate(true, hertz, rows)

    def discrete_response(
        self, hertz: Array, columns: IndexArray, rows: IndexArray
    ) -> ComplexArray:
        """That of `system`. An error gets its lasting part only from sources that make it drift."""
        response = self.system.stable.response(hertz, columns, rows)
        if self.drift_orders[rows].any():
            widths = [span.stop - span.start for span in self.columns]
            drifts = np.repeat(self.drift_by_source[:, rows] > 0, widths, axis=0)[columns].T
            response += np.where(drifts, self.system.lasting.response(hertz, columns, rows), 0)
        return response

    def less_estimate(self, plant: ComplexArray, hertz: Array, rows: IndexArray) -> ComplexArray:
        """Errors, from the spectra of the data and the true values: (frequency, output, input)."""
        filter_, data = self._filter.stable.response(hertz, outputs=rows), self.estimator.D.shape[2]
        if (drifting := self.drift_orders[rows] > 0).any():
            filter_[:, drifting] += self._filter.lasting.response(hertz, outputs=rows[drifting])
        return plant[:, data:] - filter_ @ plant[:, :data]

    @cached_property
    def _mixing(self) -> Array:
        nothing = np.zeros((self.problem.plant.B.shape[2], 0))
        return np.hstack([nothing, *(source.mixing for source in self.problem.sources)])

    @cached_property
    def _filter(self) -> Separated:
        return separate(self.estimator)

    @cached_property
    def _lasting_angles(self) -> Array:
        """Where the structure has a rigid or an undamped mode, in radians a sample."""
        poles = self.problem.plant.poles
        return np.unique(np.abs(np.angle(poles[np.abs(poles) >= 1 - MARGINAL])).round(6))

    def _with_data(self, rows: IndexArray) -> IndexArray:
        return np.append(np.arange(self.estimator.D.shape[2]), rows)

    def _outputs(self, rows: IndexArray) -> IndexArray:
        return self._with_data(self.true_rows[rows])

    def remainder(self, hertz: Array, columns: IndexArray, rows: IndexArray) -> ComplexArray:
        """The exact response less that of `plant`. Their resonances cancel, so it is smooth, and
        it is interpolated across those that are infinite."""
        mixing, outputs = self._mixing[:, columns], self._outputs(rows)
        per_radian = self.problem.sample_rate / (2 * np.pi)

        def difference(angles: Array) -> ComplexArray:
            at = np.abs(angles) * per_radian
            values = self.problem.response(at, mixing, outputs)
            values -= self.problem.plant.response(at, mixing, outputs)
            return np.where((angles < 0)[:, None, None], values.conj(), values)

        angles = hertz / per_radian
        with np.errstate(invalid="ignore"):
            remainder = difference(angles)
        for pole in self._lasting_angles:
            if (near := np.abs(angles - pole) < _NEAR_POLE).any():
                nodes = self._nodes_around(pole)
                fit = np.linalg.solve(
                    np.vander((nodes - pole) / _NEAR_POLE).T,
                    np.vander((angles[near] - pole) / _NEAR_POLE, len(nodes)).T,
                )
                remainder[near] = np.tensordot(fit.T, difference(nodes), 1)
        return remainder

    def _nodes_around(self, pole: float) -> Array:
        """The six nearest angles of an even grid that keep clear of every such pole."""
        steps = np.arange(1, 7 + 4 * len(self._lasting_angles))
        nodes = pole + _NEAR_POLE * np.column_stack([-steps, steps]).ravel()
        clearance = np.abs(np.abs(nodes)[:, None] - self._lasting_angles).min(axis=1)
        return nodes[(clearance > _NEAR_POLE / 2) & (np.abs(nodes) <= np.pi)][:6]
