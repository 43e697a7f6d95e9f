"""Run a verb on every case of a sweep, into one result.

A case that is a campaign takes all the ranks and keeps its own checkpoints. Other cases are
shared among the ranks, each written in memory, and the finished ones are the checkpoint.
"""

import dataclasses
import io
import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import h5py
import numpy as np

from backforce.cli.comparison import CaseOutcome, compare
from backforce.cli.fingerprint import Fingerprinter, describe_changes
from backforce.cli.job import Job, Outcome, label_result, run_verb
from backforce.cli.outputs import Outputs, spare_inputs
from backforce.errors import HopelessLayout, InputError, NumericalError
from backforce.io.results import LAYOUT, ResultWriter
from backforce.limits import require_memory
from backforce.parallel.pool import SerialPool
from backforce.parallel.watch import State, Watch
from backforce.study.loading import Study
from backforce.study.sweep import Case, sweep_cases

# Cases with larger inputs run in turn, so that one rank reads them and the results can stream.
_SMALL_INPUT_BYTES = 32 * 2**20


def run_sweep(job: Job) -> Outcome:
    cases = sweep_cases(job.study)
    files = tuple(dict.fromkeys(path for case in cases for path in case.study.files()))
    named_by_cases = tuple(set(files) - set(job.study.files()))
    for path in (job.outputs.result, *job.outputs.siblings):
        spare_inputs(path, named_by_cases)
    outputs = dataclasses.replace(job.outputs, inputs=job.outputs.inputs + named_by_cases)

    job.result.group.create_group("cases", track_order=True)
    run = _shared_out if all(_is_light(job.verb, case.study) for case in cases) else _in_turn
    outcomes = list(run(job, cases, outputs))
    outcome = compare(job.result, cases, outcomes)
    label_result(job, "sweep", outcome)
    return outcome


def _is_light(verb: str, study: Study) -> bool:
    is_campaign = verb in ("verify", "place", "tune") or (
        verb == "analyse" and study.spec.scatter is not None
    )
    sizes = [path.stat().st_size for path in study.files() if path.is_file()]
    return not is_campaign and sum(sizes) < _SMALL_INPUT_BYTES


def _in_turn(job: Job, cases: Sequence[Case], outputs: Outputs) -> Iterator[CaseOutcome]:
    for case in cases:
        job.say(case.name.replace(":", f" of {len(cases)}:", 1))
        result = job.result.part(f"cases/{case.number}")
        part = Job(job.verb, case.study, job.pool, result, _of_case(outputs, case), job.overseer)
        outcome = _attempt(part, case)
        _keep_warnings(job, part.warnings)
        yield outcome


def _shared_out(job: Job, cases: Sequence[Case], outputs: Outputs) -> Iterator[CaseOutcome]:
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
    for image in job.pool.map(work, cases[len(state) :], waiting=watch.poll):
        what = f"a sweep of {len(cases)} cases"
        require_memory(3 * len(cases) * len(image), what, "split it into several", ranks=1)
        state[str(len(state) + 1)] = _bytes(image)
        watch.update(len(state), len(cases), saved)

    for case in cases:
        with h5py.File(io.BytesIO(state[str(case.number)].tobytes())) as file:
            job.result.part(f"cases/{case.number}").copy(file["result"])
            for warning in json.loads(file.attrs["warnings"]):
                job.warn(warning)
            for suffix in json.loads(file.attrs["siblings"]):
                outputs.siblings.append(outputs.result.with_name(suffix))
            yield CaseOutcome(**json.loads(file.attrs["outcome"]))
    watch.finish({})  # The result holds these cases already, and they cannot be extended.


@dataclass(frozen=True)
class _InMemory:
    """Runs one case on any rank, and returns the bytes of an HDF5 file."""

    verb: str
    outputs: Outputs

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
    def watch(self, study: Study, table: str, unit: str, extendable: Collection[str] = ()) -> Watch:
        return Watch()

    def say(self, text: str) -> None:
        """The sweep shows the progress, and repeats the warnings."""


def _attempt(job: Job, case: Case) -> CaseOutcome:
    """A case without a usable filter is a finding, so the sweep goes on."""
    try:
        outcome = run_verb(job)
    except (HopelessLayout, NumericalError) as error:
        job.result.group.clear()
        return CaseOutcome({"error": str(error)}, error_status=error.exit_status)
    except InputError as error:
        raise InputError(f"{error}\n(in the sweep's {case.name})") from None
    return CaseOutcome(outcome.summary, outcome.failed)


def _of_case(outputs: Outputs, case: Case) -> Outputs:
    return dataclasses.replace(outputs, infix=f".case{case.number}")


def _keep_warnings(job: Job, warnings: Sequence[str]) -> None:
    job.warnings.extend(warning for warning in warnings if warning not in job.warnings)


def _bytes(content: bytes) -> np.ndarray:
    return np.frombuffer(content, np.uint8)
