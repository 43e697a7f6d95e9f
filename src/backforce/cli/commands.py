"""What each verb does on rank 0, from the parsed arguments to the files and the summary."""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from backforce.cli.arguments import STUDY_VERBS
from backforce.errors import InputError, Interrupted
from backforce.parallel.pool import Pool
from backforce.results.atomic import write_atomically
from backforce.results.hdf5 import create_result, open_result
from backforce.verbs.job import Job, Outcome, is_campaign, run_verb
from backforce.verbs.outputs import Outputs, beside, check_result_name, spare_inputs
from backforce.verbs.resume.stopping import StopRequests, parse_time_limit
from backforce.verbs.resume.supervisor import Supervisor

if TYPE_CHECKING:
    from backforce.study.loading import Study

# A study may name what these write, as the input of its later verbs.
_FEEDING_VERBS = ("simulate", "noise")


def carry_out(arguments: argparse.Namespace, pool: Pool) -> Outcome:
    if arguments.verb in STUDY_VERBS:
        return _study_verb(arguments, pool)
    with StopRequests(None, lambda reason: Interrupted(f"stopped by {reason}")):
        return _other_verb(arguments, pool)


def _other_verb(arguments: argparse.Namespace, pool: Pool) -> Outcome:
    if arguments.verb == "example":
        from backforce.cli.example import list_examples, write_example

        if arguments.name is None:
            return Outcome({}, list_examples())
        return Outcome({}, write_example(arguments.name, replace=arguments.force))
    if arguments.verb == "doctor":
        from backforce.cli.doctor import examine

        return Outcome(*examine(pool))
    return _report(arguments.result, arguments.output, arguments.case, arguments.force)


def _study_verb(arguments: argparse.Namespace, pool: Pool) -> Outcome:
    verb = arguments.verb
    path = arguments.output or Path(f"{arguments.study.stem}.{verb}.h5")
    limit = None if arguments.time_limit is None else parse_time_limit(arguments.time_limit)
    spare_inputs(path, [arguments.study])
    with Supervisor(
        verb, path, force=arguments.force, resume=arguments.resume, time_limit=limit
    ) as supervisor:
        from backforce.study.loading import load_study

        study = load_study(arguments.study, arguments.overrides)
        outputs = Outputs(path, supervisor.replaces, _inputs(study, verb, path))
        spare_inputs(path, outputs.inputs)
        check_result_name(path)
        page = None if arguments.no_report else outputs.sibling(".html")
        with create_result(path, replace=supervisor.replaces_result) as result:
            job = Job(verb, study, pool, result, outputs, supervisor)
            outcome = _run(job, arguments.overrides)
            supervisor.keep(result.group)
        if page is not None:
            _write_page(path, page, outputs.replaces)

    others = [each for each in outputs.siblings if each != page and each.exists()]
    written = [f"Result: {path}", *(f"Also:   {each}" for each in others)]
    if page is not None:
        written.append(f"Report: {page}")
    return dataclasses.replace(outcome, lines=[*outcome.lines, "", *written])


def _run(job: Job, overrides: Sequence[str]) -> Outcome:
    sweep = job.study.spec.sweep
    if sweep is None or not sweep.values:
        job.overseer.expect(int(is_campaign(job.verb, job.study)))
        return run_verb(job)

    from backforce.study.sweep import is_swept
    from backforce.verbs.sweep.run import run_sweep

    for override in overrides:
        if is_swept(job.study, key := override.partition("=")[0].strip()):
            raise job.study.error(
                key,
                "it is swept, so --set would have no effect; give it other values under "
                "sweep.values, or add --set 'sweep.values={}' to run without the sweep",
            )
    return run_sweep(job)


def _inputs(study: "Study", verb: str, result: Path) -> tuple[Path, ...]:
    """The files to keep even under --force: all that the study names, but the verb's own."""
    files = list(study.files())
    if verb in _FEEDING_VERBS and _written_by(verb, result):
        stem = beside(result.resolve(), ".")
        files = [each for each in files if not str(each).startswith(str(stem))]
    return (study.path, *files)


def _written_by(verb: str, path: Path) -> bool:
    try:
        with open_result(path) as file:
            return bool(file.attrs["verb"] == verb)
    except InputError:
        return False


def _report(result: Path, output: Path | None, case: int | None, force: bool) -> Outcome:
    page = output or beside(result, ".html" if case is None else f".case{case}.html")
    spare_inputs(page, [result])
    _write_page(result, page, force, case)
    return Outcome({}, [f"Report: {page}"])


def _write_page(result: Path, page: Path, replace: bool, case: int | None = None) -> None:
    from backforce.report.document import render_report

    content = render_report(result, case).encode()
    up_to_date = page.is_file() and page.stat().st_size == len(content)
    if not (up_to_date and page.read_bytes() == content):
        write_atomically(page, content, replace=replace)
