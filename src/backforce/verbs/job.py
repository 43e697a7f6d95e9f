"""What a study verb is given, and what it hands back."""

import functools
import importlib
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from backforce.errors import BackforceError, BackforceWarning
from backforce.parallel.monitor import Monitor
from backforce.parallel.pool import Pool
from backforce.results.hdf5 import ResultWriter
from backforce.verb_table import VERBS
from backforce.verbs.outputs import Outputs

if TYPE_CHECKING:
    from backforce.study.loading import Study


@dataclass(frozen=True)
class Outcome:
    """`summary` is what --json prints, `lines` what people read, and `failed` the verdict.

    An `error` spoilt only part of the work: it is reported after the result has been written.
    """

    summary: Mapping[str, Any]
    lines: Sequence[str]
    failed: bool = False
    error: BackforceError | None = None


class Overseer(Protocol):
    """What a verb needs of the command's Supervisor."""

    def expect(self, campaigns: int) -> None: ...

    def watch(
        self, study: "Study", table: str, unit: str, extendable: Collection[str] = ()
    ) -> Monitor: ...

    def say(self, text: str) -> None: ...


@dataclass(frozen=True)
class Job:
    verb: str
    study: "Study"
    pool: Pool
    result: ResultWriter
    outputs: Outputs
    overseer: Overseer
    warnings: list[str] = field(default_factory=list, init=False)

    @property
    def replaces(self) -> bool:
        """Whether a file from `sibling` may replace an existing one."""
        return self.outputs.replaces

    def watch(self, table: str, unit: str, extendable: Collection[str] = ()) -> Monitor:
        """The Monitor of the verb's next campaign; see `Supervisor.watch`."""
        return self.overseer.watch(self.study, table, unit, extendable)

    def say(self, text: str) -> None:
        """A line of progress on standard error."""
        self.overseer.say(text)

    def warn(self, text: str) -> None:
        """A warning on standard error, which the result and its report keep too."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.say(f"warning: {text}")

    def sibling(self, suffix: str) -> Path:
        """The path of a further output, such as ".csv". Ask before the work: it may be refused."""
        return self.outputs.sibling(suffix)


def is_campaign(verb: str, study: "Study") -> bool:
    ensemble = verb == "analyse" and study.spec.scatter is not None
    return ensemble or VERBS[verb].campaign


def run_verb(job: Job) -> Outcome:
    """Run the job's verb on its study, and label the result."""
    nonlinear = job.study.is_nonlinear
    if nonlinear and VERBS[job.verb].linear_only:
        raise job.study.error(
            "estimator.method",
            f"{job.verb} works from a linear filter's equations, and this filter is nonlinear; "
            'use check, verify or tune, or a linear study with method = "jis"',
        )
    implementation = _implementation(job.verb, nonlinear)
    with warnings.catch_warnings():
        warnings.simplefilter("always", BackforceWarning)
        warnings.showwarning = functools.partial(_relay, job)
        outcome = implementation(job)
    return labelled(job, "nonlinear" if nonlinear else "linear", outcome)


def _relay(job: Job, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    """Python's warnings, without their source lines. Those meant for programmers are dropped."""
    if issubclass(category, UserWarning):
        job.warn(str(message))
    elif issubclass(category, RuntimeWarning):
        job.warn(f"{message}; look for extreme values or wrong units in the study")


def labelled(job: Job, kind: str, outcome: Outcome) -> Outcome:
    """Label the result, and add the job's warnings to any that the summary has as findings."""
    texts = dict.fromkeys([*outcome.summary.get("warnings", ()), *job.warnings])
    outcome = replace(outcome, summary={**outcome.summary, "warnings": list(texts)})
    job.result.label(
        verb=job.verb,
        kind=kind,
        title=job.study.title,
        seed=job.study.spec.seed,
        study=job.study.resolved_toml(),
        summary=outcome.summary,
        warnings=job.warnings,
    )
    return outcome


def _implementation(verb: str, nonlinear: bool) -> Callable[[Job], Outcome]:
    package = "backforce.verbs.nonlinear" if nonlinear else "backforce.verbs"
    return importlib.import_module(f"{package}.{verb}").run
