"""One verb on one study, from the file to the result, the report and the summary."""

import dataclasses
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from backforce.checks import file_path, flag, listed, positive, refusal, text
from backforce.errors import InputError
from backforce.launcher import find_launcher
from backforce.parallel.pool import Pool, SerialPool, require_pool
from backforce.parallel.ranks import run_on_ranks
from backforce.parallel.threads import threads_limited
from backforce.results.hdf5 import create_result, open_result, strict_json
from backforce.verb_table import VERBS
from backforce.verbs.job import Job, Outcome, is_campaign, run_verb
from backforce.verbs.outputs import Outputs, beside, check_result_name, spare_inputs
from backforce.verbs.report import write_page
from backforce.verbs.resume.supervisor import Supervisor

if TYPE_CHECKING:
    from backforce.study.loading import Study


@dataclasses.dataclass(frozen=True)
class Request:
    """What the command line or `run_study` asks for."""

    verb: str
    study: "Path | Study"
    output: Path | None
    overrides: Sequence[str]
    force: bool
    resume: bool
    report: bool
    time_limit: float | None


def run_study(
    verb: str,
    study: "str | Path | Study",
    output: str | Path | None = None,
    *,
    overrides: Iterable[str] = (),
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    time_limit: float | None = None,
    pool: Pool | None = None,
) -> dict[str, Any] | None:
    """Do what `backforce VERB STUDY` does: write the result and the report, and sum them up.

    Progress and warnings go to standard error. A verdict of "fail" is no exception: read it from
    the summary. No signal handler is installed, so Ctrl-C raises KeyboardInterrupt as usual and
    leaves a campaign's last checkpoint. In a script that `mpirun` starts, call it on every rank.

    Parameters
    ----------
    verb
        "check", "analyse", "verify", "place", "tune", "simulate", "noise" or "estimate".
    study
        The path of a study file, or what `load_study` returned.
    output
        The HDF5 result, with the report and any other output beside it. By default it is
        `<study stem>.<verb>.h5` in the current folder.
    overrides
        Texts of the form KEY=VALUE, as `--set` takes them.
    force
        Whether to replace an existing result.
    resume
        Whether to go on from a checkpoint, or to extend a finished campaign.
    report
        Whether to write the HTML report.
    time_limit
        Seconds after which a campaign saves a checkpoint and raises a BackforceError.
    pool
        The ranks to use, inside a function that `run_on_ranks` calls. By default they are all
        those of the job.

    Returns
    -------
    The summary that `--json` prints, as a dictionary. Ranks other than the first get None.
    """
    from backforce.study.loading import Study

    if not (isinstance(verb, str) and verb in VERBS):
        raise refusal("the verb", f"one of {', '.join(VERBS)}", verb)
    require_pool(pool)
    request = Request(
        verb,
        study if isinstance(study, Study) else file_path(study),
        None if output is None else file_path(output),
        [text("an override", each) for each in listed(overrides)],
        flag("force", force),
        flag("resume", resume),
        flag("report", report),
        None if time_limit is None else positive("the time limit", time_limit),
    )

    def lead(ranks: Pool) -> dict[str, Any]:
        outcome = carry_out(request, ranks, owns_process=False)
        if outcome.error is not None:
            raise outcome.error
        return json.loads(strict_json(outcome.summary))

    if pool is None and find_launcher() is not None:
        return run_on_ranks(lead)
    with threads_limited():  # As the command does, so that the bits are the same.
        return lead(pool or SerialPool())


def carry_out(request: Request, pool: Pool, *, owns_process: bool) -> Outcome:
    """Rank 0's part. Only the command `owns_process`, and so may take over its signals."""
    verb, given = request.verb, request.study
    source = given if isinstance(given, Path) else given.path
    path = request.output or Path(f"{source.stem}.{verb}.h5")
    spare_inputs(path, [source])
    with Supervisor(
        verb,
        path,
        force=request.force,
        resume=request.resume,
        time_limit=request.time_limit,
        owns_process=owns_process,
    ) as supervisor:
        study = _loaded(request)
        outputs = Outputs(path, supervisor.replaces, _inputs(study, verb, path))
        spare_inputs(path, outputs.inputs)
        check_result_name(path)
        page = outputs.sibling(".html") if request.report else None
        with create_result(path, replace=supervisor.replaces_result) as result:
            job = Job(verb, study, pool, result, outputs, supervisor)
            outcome = _run(job, request.overrides)
            supervisor.keep(result.group)
        if page is not None:
            write_page(path, page, outputs.replaces)

    others = [each for each in outputs.siblings if each != page and each.exists()]
    written = [f"Result: {path}", *(f"Also:   {each}" for each in others)]
    if page is not None:
        written.append(f"Report: {page}")
    return dataclasses.replace(outcome, lines=[*outcome.lines, "", *written])


def _loaded(request: Request) -> "Study":
    from backforce.study.keys import parse_override
    from backforce.study.loading import load_study

    if isinstance(request.study, Path):
        return load_study(request.study, request.overrides)
    return request.study.changed(dict(map(parse_override, request.overrides)))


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
    if VERBS[verb].feeds_later_verbs and _written_by(verb, result):
        stem = beside(result.resolve(), ".")
        files = [each for each in files if not str(each).startswith(str(stem))]
    return (study.path, *files)


def _written_by(verb: str, path: Path) -> bool:
    try:
        with open_result(path) as file:
            return bool(file.attrs["verb"] == verb)
    except InputError:
        return False
