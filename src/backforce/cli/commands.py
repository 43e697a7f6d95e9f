"""What each verb does on rank 0, from the parsed arguments to an outcome."""

import argparse

from backforce.errors import Interrupted
from backforce.parallel.pool import Pool
from backforce.verb_table import VERBS
from backforce.verbs import run_study
from backforce.verbs.job import Outcome
from backforce.verbs.report import write_report
from backforce.verbs.resume.stopping import StopRequests, parse_time_limit


def carry_out(arguments: argparse.Namespace, pool: Pool) -> Outcome:
    if arguments.verb in VERBS:
        return run_study.carry_out(_request(arguments), pool, owns_process=True)
    with StopRequests(None, lambda reason: Interrupted(f"stopped by {reason}")):
        return _other_verb(arguments, pool)


def _request(arguments: argparse.Namespace) -> run_study.Request:
    return run_study.Request(
        arguments.verb,
        arguments.study,
        arguments.output,
        arguments.overrides,
        arguments.force,
        arguments.resume,
        not arguments.no_report,
        None if arguments.time_limit is None else parse_time_limit(arguments.time_limit),
    )


def _other_verb(arguments: argparse.Namespace, pool: Pool) -> Outcome:
    if arguments.verb == "example":
        from backforce.cli.example import list_examples, write_example

        if arguments.name is None:
            return Outcome({}, list_examples())
        return Outcome({}, write_example(arguments.name, replace=arguments.force))
    if arguments.verb == "doctor":
        from backforce.cli.doctor import examine

        return Outcome(*examine(pool))
    page = write_report(
        arguments.result, arguments.output, case=arguments.case, force=arguments.force
    )
    return Outcome({}, [f"Report: {page}"])
