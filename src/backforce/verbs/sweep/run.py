"""Run a verb on every case of a sweep, into one result.

A case that is a campaign takes all the ranks and keeps its own checkpoints, and a long record
streams to the disk. Other cases are shared among the ranks, each written in memory, and the
finished ones are the checkpoint.
"""

import dataclasses
import io
import itertools
import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import h5py
import numpy as np

from backforce.errors import HopelessLayout, InputError, NumericalError
from backforce.limits import require_memory
from backforce.parallel.monitor import Monitor, State
from backforce.parallel.pool import Pool, SerialPool
from backforce.results.hdf5 import LAYOUT, ResultWriter
from backforce.study.building import build_problem
from backforce.study.loading import Study
from backforce.study.structures import solve_for_most_modes
from backforce.study.sweep import Case, sweep_cases
from backforce.verb_table import VERBS
from backforce.verbs.job import Job, Outcome, is_campaign, labelled, run_verb
from backforce.verbs.outputs import Outputs, spare_inputs
from backforce.verbs.resume.fingerprint import Fingerprinter, describe_changes
from backforce.verbs.sweep.comparison import CaseOutcome, compare

# Larger inputs are read by one rank only, and larger records are not held in memory.
_SMALL_BYTES = 32 * 2**20
_MOST_CASES_NAMED = 8
_MOST_WARNINGS = 12

_Finished = tuple[CaseOutcome, Sequence[str]]  # With the case's warnings.


def run_sweep(job: Job) -> Outcome:
    cases = sweep_cases(job.study)
    files = tuple(dict.fromkeys(path for case in cases for path in case.study.files()))
    named_by_cases = tuple(set(files) - set(job.study.files()))
    for path in (job.outputs.result, *job.outputs.siblings):
        spare_inputs(path, named_by_cases)
    outputs = dataclasses.replace(job.outputs, inputs=job.outputs.inputs + named_by_cases)

    specs = [case.study.spec for case in cases]
    solve_for_most_modes(table for spec in specs for table in (spec.structure, spec.truth))
    job.result.group.create_group("cases", track_order=True)
    if any(_needs_the_job(job.verb, case.study) for case in cases):
        job.overseer.expect(sum(is_campaign(job.verb, case.study) for case in cases))
        _look_for_mistakes(job.verb, cases)
        finished = list(_in_turn(job, cases, outputs))
    else:
        job.overseer.expect(1)
        small = all(_input_bytes(case.study) < _SMALL_BYTES for case in cases)
        finished = list(_shared_out(job, cases, outputs, job.pool if small else SerialPool()))
        for text in _by_case([warnings for _, warnings in finished]):
            job.say(f"warning: {text}")
    outcomes, warnings = zip(*finished, strict=True)
    job.warnings.extend(_by_case(warnings))
    return labelled(job, "sweep", compare(job.result, cases, outcomes))


def _needs_the_job(verb: str, study: Study) -> bool:
    """Whether a case is a campaign, or has a record too long for memory."""
    spec = study.spec
    if verb == "simulate":
        channels = len(spec.sensor) + len(spec.force) + len(spec.target) + 1
        return 8 * channels * spec.simulate.duration * spec.sample_rate >= _SMALL_BYTES
    long_record = VERBS[verb].reads_records and _input_bytes(study) >= _SMALL_BYTES
    return long_record or is_campaign(verb, study)


def _input_bytes(study: Study) -> int:
    return sum(path.stat().st_size for path in study.files() if path.is_file())


def _look_for_mistakes(verb: str, cases: Sequence[Case]) -> None:
    """A wrong location in the last case should not come to light after hours of the others."""
    for case in cases[1:] if verb in ("analyse", "verify") else ():
        if not case.study.is_nonlinear and _input_bytes(case.study) < _SMALL_BYTES:
            try:
                build_problem(case.study)
            except InputError as error:
                raise case.blamed(error) from None


def _in_turn(job: Job, cases: Sequence[Case], outputs: Outputs) -> Iterator[_Finished]:
    for case in cases:
        job.say(case.name.replace(":", f" of {len(cases)}:", 1))
        result = job.result.part(f"cases/{case.number}")
        part = Job(job.verb, case.study, job.pool, result, _of_case(outputs, case), job.overseer)
        outcome = _attempt(part, case)
        yield outcome, part.warnings


def _shared_out(
    job: Job, cases: Sequence[Case], outputs: Outputs, pool: Pool
) -> Iterator[_Finished]:
    watch = job.watch("sweep", "cases")
    # The sweep's own fingerprint knows the names of swept files, but not their contents.
    swept = [path for path in outputs.inputs[len(job.outputs.inputs) :] if path.is_file()]
    files = Fingerprinter().of(job.verb, {"swept file": swept}, ())
    state = watch.restore() or {"files": _bytes(json.dumps(files).encode())}
    if changes := describe_changes(json.loads(state.pop("files").tobytes()), files):
        raise InputError(f"cannot resume: {changes}. Undo that, or start afresh with --force")

    def saved() -> State:
        return {**state, "files": _bytes(json.dumps(files).encode())}

    watch.update(len(state), len(cases), saved)
    work = _InMemory(job.verb, outputs)
    for image in pool.map(work, cases[len(state) :], waiting=watch.poll):
        what = f"a sweep of {len(cases)} cases"
        require_memory(3 * len(cases) * len(image), what, "split it into several", ranks=1)
        state[str(len(state) + 1)] = _bytes(image)
        watch.update(len(state), len(cases), saved)
    watch.finish(saved())

    for case in cases:
        with h5py.File(io.BytesIO(state[str(case.number)].tobytes())) as file:
            job.result.part(f"cases/{case.number}").copy(file["result"])
            names, warnings = (json.loads(file.attrs[key]) for key in ("siblings", "warnings"))
            outputs.siblings.extend(map(outputs.result.with_name, names))
            yield CaseOutcome(**json.loads(file.attrs["outcome"])), warnings


@dataclass(frozen=True)
class _InMemory:
    """Runs one case on any rank, and returns the bytes of an HDF5 file."""

    verb: str
    outputs: Outputs

    @property
    def repeatable(self) -> bool:
        return not VERBS[self.verb].writes_csv

    def __call__(self, case: Case) -> bytes:
        image = io.BytesIO()
        outputs = dataclasses.replace(_of_case(self.outputs, case), siblings=[])
        with h5py.File(image, "w", libver=LAYOUT) as file:
            result = ResultWriter(file).part("result")
            job = Job(self.verb, case.study, SerialPool(), result, outputs, _Unwatched())
            file.attrs["outcome"] = _attempt(job, case).as_json()
            file.attrs["warnings"] = json.dumps(job.warnings)
            file.attrs["siblings"] = json.dumps([path.name for path in outputs.siblings])
        return image.getvalue()


class _Unwatched:
    def expect(self, campaigns: int) -> None:
        """Nothing was saved."""

    def watch(
        self, study: Study, table: str, unit: str, extendable: Collection[str] = ()
    ) -> Monitor:
        return Monitor()

    def say(self, text: str) -> None:
        """The sweep shows the progress, and repeats the warnings."""


def _attempt(job: Job, case: Case) -> CaseOutcome:
    """A case without a usable filter is a finding, so the sweep goes on."""
    earlier = len(job.outputs.siblings)
    try:
        outcome = run_verb(job)
    except (HopelessLayout, NumericalError) as error:
        job.result.group.clear()
        del job.outputs.siblings[earlier:]
        return CaseOutcome({"error": str(error)}, error_status=error.exit_status)
    except InputError as error:
        raise case.blamed(error) from None
    return CaseOutcome(outcome.summary, outcome.failed)


def _of_case(outputs: Outputs, case: Case) -> Outputs:
    return dataclasses.replace(outputs, infix=f".case{case.number}")


def _by_case(warnings: Sequence[Sequence[str]]) -> Iterator[str]:
    """Each warning once, with the cases that gave it unless all did."""
    numbers: dict[str, list[str]] = {}
    for number, texts in enumerate(warnings, 1):
        for text in texts:
            numbers.setdefault(text, []).append(str(number))
    for text, cases in itertools.islice(numbers.items(), _MOST_WARNINGS):
        named = ", ".join(cases[:_MOST_CASES_NAMED]) + ", …" * (len(cases) > _MOST_CASES_NAMED)
        plural = "s" * (len(cases) > 1)
        yield text if len(cases) == len(warnings) else f"case{plural} {named}: {text}"
    if len(numbers) > _MOST_WARNINGS:
        yield f"{len(numbers) - _MOST_WARNINGS} more warnings are kept with their cases"


def _bytes(content: bytes) -> np.ndarray:
    return np.frombuffer(content, np.uint8)
