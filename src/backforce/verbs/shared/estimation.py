"""What `estimate` does with each record, whether the filter is linear or not."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from backforce.estimators.recursion import Estimates
from backforce.models.base_problem import Channel
from backforce.parallel.pool import Pool, SerialPool
from backforce.records.conditioning import band_filter
from backforce.results.hdf5 import ResultWriter
from backforce.results.records import csv_writer
from backforce.study.loading import Study
from backforce.study.records import Measured, load_record, result_band
from backforce.verbs.job import Job
from backforce.verbs.runs import in_parts
from backforce.verbs.shared.estimate_summary import RunSummary, write_total_fatigue
from backforce.verbs.shared.histories import write_histories

_MOST_STATE_VALUES = 2**24
_SILENT_SECONDS = 10.0

# A record, and the label of an estimator.
Run = tuple[Path, str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimation(ABC):
    """Stores and scores one run on any rank. A subclass supplies the filter."""

    study: Study
    problem: Any
    replaces: bool = False
    pool: Pool = field(default_factory=SerialPool)
    say: Callable[[str], None] | None = None

    @property
    @abstractmethod
    def optional_states(self) -> int:
        """How many states a long record may leave out."""

    @abstractmethod
    def estimates(
        self, run: Run, measured: Measured, states: bool, result: ResultWriter, notes: list[str]
    ) -> tuple[Sequence[Channel], Iterator[Estimates]]:
        """The quantities to store, and blocks that start with them, after any record.filter."""

    @abstractmethod
    def completed(self, run: RunSummary, measured: Measured, result: ResultWriter) -> RunSummary:
        """Add what only this family of filters finds, once the histories are stored."""

    def __call__(self, run: Run, result: ResultWriter, csv_path: Path | None) -> RunSummary:
        study, rate = self.study, self.problem.sample_rate
        measured = load_record(study, run[0])
        notes, states = list(measured.notes), study.spec.estimate.states
        if states is None:
            states = measured.data.shape[0] * self.optional_states <= _MOST_STATE_VALUES
            if not states:
                notes.append(
                    "states are left out of so long a record; set estimate.states to choose"
                )
        if band := result_band(study):
            with study.blame("record.filter"):
                references = band_filter(measured.references, rate, band)
            measured = replace(measured, references=references)
        quantities, blocks = self.estimates(run, measured, states, result, notes)
        titles = ["time", *(q.name + part for q in quantities for part in ("", " std"))]
        units = ["s", *(q.unit for q in quantities for _ in range(2))]
        kept = [i for i, q in enumerate(quantities) if q.kind != "parameter"]
        with csv_writer(csv_path, titles, units, replace=self.replaces) as append:
            if csv_path:
                blocks = _copied_to_csv(blocks, append, len(quantities), measured.start, rate)
            blocks = (_columns(block, kept) for block in blocks)
            stored = [quantities[i] for i in kept]
            histories = write_histories(result, measured, self.problem, stored, blocks)
        return self.completed(RunSummary(*run, histories, notes), measured, result)

    def with_progress(self, blocks: Iterator[Estimates], samples: int) -> Iterator[Estimates]:
        done, spoken = 0, time.monotonic()
        for block in blocks:
            yield block
            done += len(block)
            if self.say and time.monotonic() > spoken + _SILENT_SECONDS:
                self.say(f"estimate: {done:,} of {samples:,} samples")
                spoken = time.monotonic()


def _columns(block: Estimates, kept: list[int]) -> Estimates:
    if len(kept) == block.values.shape[1]:
        return block
    return replace(block, values=block.values[:, kept], std=block.std[:, kept])


def _copied_to_csv(
    blocks: Iterator[Estimates], append: Callable[..., None], count: int, start: float, rate: float
) -> Iterator[Estimates]:
    done = 0
    for block in filter(len, blocks):
        pairs = np.dstack([block.values[:, :count], block.std[:, :count]]).reshape(len(block), -1)
        append(np.c_[start + np.arange(done, done + len(block)) / rate, pairs])
        done += len(block)
        yield block


def with_identified_noise(study: Study) -> Study:
    """The study with the ambient loads of estimate.noise, if it names any."""
    noise = study.spec.estimate.noise
    return study if noise is None else study.changed({"ambient": [{"noise": str(noise)}]})


def run_all(
    job: Job, estimation: Estimation, runs: Sequence[Run], described: Sequence[str]
) -> list[RunSummary]:
    """One run has the whole pool and result. Several are spread over the ranks, as runs/1 and on.

    `described` names the leading entries of a run that the result lists.
    """
    csv = job.study.spec.estimate.csv
    if len(runs) == 1:
        alone = replace(estimation, replaces=job.replaces, pool=job.pool, say=job.say)
        return [alone(runs[0], job.result, job.sibling(".csv") if csv else None)]
    job.result.axis("run", np.arange(1, len(runs) + 1), "1", "The groups runs/1 and on")
    for i, name in enumerate(described):
        job.result.add(f"run_{name}", [str(run[i]) for run in runs], ("run",), "", f"Its {name}")
    done = list(in_parts(job, estimation, runs, csv=csv))
    write_total_fatigue(job.result, [run for run in done if run.label == done[0].label])
    return done
