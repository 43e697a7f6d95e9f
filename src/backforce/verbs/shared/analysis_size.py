"""How much of an analysis is stored, and whether that fits in memory."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from backforce.analysis.fields import field_members
from backforce.analysis.states import corresponding_states
from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.limits import format_bytes, memory_left
from backforce.models.problem import Problem
from backforce.study.methods import build_methods
from backforce.verbs.job import Job

MOST_SELECTED = 16
_MOST_OF_A_FIELD = 3
_MOST_BYTES_BY_DEFAULT = 128 * 2**20
# The spectra of all states cost the cube of their number at every frequency.
_MOST_STATES_BY_DEFAULT = 100
# The batches in which spectra are computed, and the libraries that are yet to be loaded.
_WORKING_BYTES = 150 * 2**20


@dataclass(frozen=True)
class AnalysisSize:
    """`full` stores every quantity's spectra by source and transfer functions."""

    problem: Problem
    estimators: int
    taps: int
    members: int
    quantities: int
    frequencies: int
    lags: int
    states: bool
    full: bool

    @property
    def stored_detail(self) -> int:
        """The bytes of those spectra and transfer functions, for all the quantities."""
        p = self.problem
        gains = 2 * (len(p.data) + len(p.forces)) * (1 if p.truth is None else 2)
        return 8 * self.estimators * self._grid * self.quantities * (len(p.sources) + 3 + gains)

    @property
    def memory(self) -> int:
        """The bytes at the peak: the models, and the largest datasets that are held at once."""
        p, states = self.problem, len((self.problem.truth or self.problem.structure).states)
        copies = self.estimators + (self.estimators > 1)
        sources = len(p.forces) + len(p.ambient) + 3 * len(p.sensors)
        detailed = self.quantities if self.full else min(self.quantities, MOST_SELECTED)
        detailed, rows = (max(n, states * self.states) for n in (detailed, self.quantities))
        gains = (copies + 2 * (p.truth is not None)) * 2 * (len(p.data) + len(p.forces))
        totals = (copies + 3 * self.members * self.full) * self.quantities
        spectra = self._grid * max(totals, detailed * max(gains, (copies + 1) * (sources + 3)))
        correlations = self.lags * (copies * rows + 40 * min(rows, max(256, 2 * states)))
        return _WORKING_BYTES + self._models + 8 * max(spectra, correlations)

    @property
    def _grid(self) -> int:
        structures = filter(None, (self.problem.structure, self.problem.truth))
        return self.frequencies + sum(len(structure.frequencies) for structure in structures)

    @property
    def _models(self) -> int:
        p = self.problem
        states = sum(len(structure.states) for structure in (p.structure, p.truth) if structure)
        inputs = len(p.load_places(p.structure)) + len(p.sensors)
        width = 16 * states + (8 + 6 * self.taps) * inputs + 100
        return 8 * (self.estimators + 1) // 2 * (self.quantities + 2 * states) * width


def analysis_size(job: Job, problem: Problem) -> AnalysisSize:
    """What the study's analysis will store. If that cannot fit, the error says what would."""
    spec, methods = job.study.spec, build_methods(job.study)
    settings, analysing = spec.analyse, job.verb == "analyse"
    size = AnalysisSize(
        problem,
        len(methods),
        1 + max(method.delay for method in methods.values()),
        spec.scatter.members if spec.scatter and analysing else 0,
        problem.physical_count,
        settings.frequencies,
        settings.lags,
        analysing and _wants_states(job, problem),
        settings.detail == "full"
        or (not settings.detail and problem.physical_count <= MOST_SELECTED),
    )
    left = memory_left()
    if size.memory > left:
        raise InputError(
            f"the analysis of {size.quantities:,} quantities at {size.frequencies:,} frequencies "
            f"and {size.lags:,} lags needs about {format_bytes(size.memory)} of memory, but only "
            f"{format_bytes(left)} is left: {_mend(size, 0.9 * left)}"
        )
    whole = replace(size, full=True)
    small = not settings.detail and size.stored_detail <= _MOST_BYTES_BY_DEFAULT
    return whole if small and whole.memory <= left else size


def _wants_states(job: Job, problem: Problem) -> bool:
    wanted = job.study.spec.analyse.states
    if wanted is None and len(problem.structure.states) > _MOST_STATES_BY_DEFAULT:
        return False
    if wanted is not False and isinstance(reason := corresponding_states(problem), str):
        if wanted:
            raise job.study.error(
                "analyse.states",
                f"the states of two models are not comparable, since {reason}; add a [[target]] "
                "instead",
            )
        return False
    return wanted is not False


def _mend(size: AnalysisSize, room: float) -> str:
    """The fewest changes after which the analysis fits."""
    changes: list[str] = []
    for change, smaller in (
        ("analyse.states = false", {"states": False}),
        ('analyse.detail = "totals"', {"full": False}),
    ):
        after = replace(size, **smaller)  # type: ignore[arg-type]
        if size.memory > room and after.memory < 0.9 * size.memory:
            size, changes = after, [*changes, change]
    least = replace(size, frequencies=16, lags=2)
    if least.memory > room:
        most = _largest(lambda n: replace(size, quantities=n).memory <= room, size.quantities)
        if not most:
            return "keep fewer modes, or use a machine with more memory"
        return (
            "".join(f"set {change}, and " for change in changes)
            + f"analyse {most:,} targets at a time"
        )
    for key in ("frequencies", "lags"):
        given = getattr(size, key)
        most = _largest(lambda n, key=key: replace(least, **{key: n}).memory <= room, given)  # type: ignore[misc]
        changes += [f"analyse.{key} = {most}"] * (most < given)
    return f"set {' and '.join(changes)}"


def _largest(fits: Callable[[int], bool], most: int) -> int:
    """The largest count up to `most` that fits, or 0."""
    low = 0
    while low < most:
        middle = (low + most + 1) // 2
        low, most = (middle, most) if fits(middle) else (low, middle - 1)
    return low


def selected_quantities(problem: Problem, variances: Array) -> IndexArray:
    """The few quantities to show in detail: in turn, the worst that is left of the forces, of
    each field, and of the other targets of each unit."""
    quantities = problem.quantities[: problem.physical_count]
    field_of = {
        i: field for field, rows in field_members(problem, quantities).items() for i in rows
    }
    if len(quantities) <= MOST_SELECTED:
        return np.arange(len(quantities))
    groups: dict[tuple[str, str], list[int]] = {}
    for i, quantity in enumerate(quantities):
        groups.setdefault((field_of.get(i, quantity.kind), quantity.unit), []).append(i)
    ranked = [
        sorted(rows, key=lambda i: -variances[i])[
            : _MOST_OF_A_FIELD if rows[0] in field_of else None
        ]
        for rows in groups.values()
    ]
    in_turn = [i for rank in zip_longest(*ranked) for i in rank if i is not None]
    return np.array(in_turn[:MOST_SELECTED], np.int64)
