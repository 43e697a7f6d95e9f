"""All that the ranks need to judge layouts of candidates under every load case."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.estimators.methods import Method
from backforce.placement.candidates import CandidateSet
from backforce.placement.constraints import EMPTY, Constraints
from backforce.placement.load_cases import LoadCase
from backforce.placement.scoring.cases import CaseScorers, case_scorers
from backforce.placement.scoring.large_models import ROUGH
from backforce.placement.scoring.likeness import Likeness
from backforce.placement.scoring.white_noise import WhiteScorer
from backforce.search.objective import Criterion, Objective
from backforce.search.task_cache import TaskCache

# The fewest and the most sensors to add, and the budget.
Limits = tuple[float, float, float]
NO_START: Array = np.empty(0)
# About so many layouts share the set-up of a task.
_USUAL_TASK = 100


@dataclass(frozen=True, eq=False)
class Scoring:
    """The ranks receive it once. Its layouts hold the installed sensors too.

    A score has one column for each load case, or with a percentile for each case and draw.
    `kept` holds what a rank has worked out and may need again.
    """

    candidate_set: CandidateSet
    method: Method
    cases: tuple[CaseScorers, ...]
    weights: Array
    worst: bool
    likeness: Likeness
    kept: dict[object, object] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        candidate_set: CandidateSet,
        method: Method,
        objective: Objective,
        seed: int = 0,
        cases: Sequence[LoadCase] = (),
        worst: bool = False,
        cache: TaskCache | None = None,
    ) -> "Scoring":
        scorers, cache = [], cache or TaskCache()
        for case in cases or [LoadCase("the only", candidate_set.problem)]:
            try:
                criterion = objective.criterion(case.problem, seed)
                own = replace(candidate_set, problem=case.problem) if cases else candidate_set
                scorers.append(case_scorers(own, method, criterion, cache))
            except InputError as error:
                if not cases:
                    raise
                raise type(error)(f"in load case {case.name}: {error}") from None
        weights = np.array([case.weight for case in cases] or [1.0])
        weights /= 1.0 if worst else weights.sum()
        return cls(
            candidate_set,
            method,
            tuple(scorers),
            weights,
            worst,
            Likeness.of(candidate_set, scorers[0].basis),
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__} | {"kept": {}}

    @property
    def constraints(self) -> Constraints:
        return self.candidate_set.constraints

    @property
    def limits(self) -> Limits:
        return self.constraints.fewest, self.constraints.most, self.constraints.budget

    def within(self, limits: Limits) -> Constraints:
        """The same rules with other limits."""
        if limits == self.limits:
            return self.constraints
        fewest, most, budget = limits
        if limits not in self.kept:
            changes = {"fewest": int(fewest), "most": int(most), "budget": budget}
            self.kept[limits] = replace(self.constraints, **changes)  # type: ignore[arg-type]
        return self.kept[limits]  # type: ignore[return-value]

    @property
    def criterion(self) -> Criterion:
        """The first case's; all share the draws and how they are pooled."""
        return self.cases[0].criterion

    @property
    def model(self) -> WhiteScorer:
        return self.cases[0].model

    @property
    def columns(self) -> int:
        return len(self.cases) * self.cases[0].columns

    @cached_property
    def seconds(self) -> float:
        """A nominal time for one layout with no sensor lost."""
        return sum(case.fast.seconds(case.columns) for case in self.cases)

    @cached_property
    def warm_seconds(self) -> float:
        """The same for a layout that differs in one sensor from one that has been scored."""
        setup, each = self.seconds_for(np.arange(self.columns), True)
        return each + setup / _USUAL_TASK

    def seconds_for(self, columns: IndexArray, warm: bool) -> tuple[float, float]:
        """Nominal times for a call, and for each layout in it, with or without a `warm` start."""
        if self.columns == 1 and not self.is_large:
            return 0.0, self.seconds
        counts = np.bincount(columns // self.cases[0].columns, minlength=len(self.cases))
        used = [(case, count) for case, count in zip(self.cases, counts, strict=True) if count]
        setup = sum(case.spectral.setup_seconds(count) for case, count in used if case.spectral)
        each = sum(case.fast.seconds(count) for case, count in used)
        for case, _ in used if warm and self.is_large else ():
            cold, axes = case.model.seconds, self.candidate_set.channels.shape[1]
            setup, each = setup + cold / 4, each - cold + min(axes * case.model.warm_seconds, cold)
        return setup, each

    def intact(self, layouts: IndexArray, columns: IndexArray | None = None) -> Array:
        """[layout, column], with no sensor lost."""
        columns = np.arange(self.columns) if columns is None else columns
        channels = self.candidate_set.channels_of(layouts)
        table = np.empty((len(layouts), len(columns)))
        cases, draws = np.divmod(columns, self.cases[0].columns)
        for number, case in enumerate(self.cases):
            if (own := cases == number).any() and len(layouts):
                table[:, own] = case.fast(channels, draws[own])
        return table

    @contextmanager
    def near(
        self, layout: IndexArray, start: Array = NO_START, bar: float = np.inf
    ) -> Iterator[None]:
        """A block within which large filters start from those of this layout, if it is not empty.

        Its `start_of` saves solving that one. A score above the `bar` may be only a lower bound.
        """
        bar, starts = bar / self.weights[0] if self.columns == 1 or bar == ROUGH else np.inf, start
        with ExitStack() as stack:
            for case in self.cases if len(layout) and self.is_large else ():
                states = len(case.model.dynamics)
                own, starts = np.split(starts, [1 + states * (states + 1) // 2])
                stack.enter_context(
                    case.model.near(self.candidate_set.channels_of(layout), own, bar)
                )
            yield

    def start_of(self, layout: IndexArray) -> Array:
        channels = self.candidate_set.channels_of(layout)
        return np.concatenate([case.model.start_of(channels) for case in self.cases])

    @property
    def is_large(self) -> bool:
        """Whether layouts are solved one at a time, and can start from each other."""
        return all(case.model.is_large for case in self.cases)

    @property
    def goes_in_turn(self) -> bool:
        """Whether a chain of warm starts in one task beats sharing the layouts among ranks."""
        return self.is_large and self.criterion.percentile is None

    def by_case(self, table: Array) -> Array:
        """From [..., column] to [..., case]."""
        table = table.reshape(*table.shape[:-1], len(self.cases), self.cases[0].columns)
        return self.criterion.pooled(table)

    def over_cases(self, by_case: Array) -> Array:
        weighted = by_case * self.weights
        return weighted.max(axis=-1) if self.worst else weighted.sum(axis=-1)

    def combined(self, table: Array) -> Array:
        return (
            table[..., 0] * self.weights[0]
            if self.columns == 1
            else self.over_cases(self.by_case(table))
        )

    def changes(self, layout: IndexArray) -> Array:
        """[slot, candidate]: a cheap guess at a swap's effect, from what the filter believes.

        Sensors with several channels exchange them one for one, and the effects are added.
        """
        table, count = self.candidate_set.channels, len(self.constraints.kind_of)
        channels = self.candidate_set.channels_of(layout)
        changes = self.cases[0].model.changes(channels)
        changes *= self.weights[0]
        for case, weight in zip(self.cases[1:], self.weights[1:], strict=True):
            changes += weight * case.model.changes(channels)
        if table.shape[1] == 1:
            return changes[:, :count]
        # The last column of the model's changes is for a channel that is taken away.
        changes = changes.reshape(len(layout), table.shape[1], -1)
        return np.sum([changes[:, a, own] for a, own in enumerate(table[:count].T)], axis=0)

    @property
    def has_screen(self) -> bool:
        return all(case.screen for case in self.cases)

    @cached_property
    def screen_seconds(self) -> tuple[float, float]:
        """Nominal times for `changes` and for `additions`."""
        forms = sum(block.size * block.shape[1] for block in self.model.weights.blocks)
        changes = len(self.cases) * (2 * self.model.seconds + 5e-11 * forms)
        if not self.has_screen:
            return changes, changes
        return changes, sum(case.screen.seconds for case in self.cases if case.screen)

    def additions(self, layout: IndexArray) -> Array:
        """A guess at each candidate's effect if it were added, under the true spectra."""
        if not self.has_screen:
            return self.changes(np.append(layout[layout != EMPTY], EMPTY))[-1]
        channels = self.candidate_set.channels_of(layout)
        changes = sum(
            weight * np.append(case.screen.additions(channels)[: self._channels], 0.0)
            for case, weight in zip(self.cases, self.weights, strict=True)
            if case.screen
        )
        assert isinstance(changes, np.ndarray)
        return changes[self.candidate_set.channels[: len(self.constraints.kind_of)]].sum(axis=1)

    @property
    def _channels(self) -> int:
        return len(self.cases[0].basis.weights)

    def shapes(self, kind: int) -> Array:
        """[candidate of that kind, axis, mode], over the modes that any kind reads."""
        basis = self.cases[0].basis
        shapes = basis.weights.blocks[kind] @ basis.mode_shapes[basis.weights.columns(kind)]
        axes = max(len(self.candidate_set.kinds[kind].directions), 1)
        return shapes.reshape(len(self.constraints.members[kind]), axes, shapes.shape[1])
