"""The command line's verbs and options. Nothing heavy is imported, so that --help is quick."""

import argparse
import difflib
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from backforce.errors import InputError
from backforce.verb_table import VERBS
from backforce.version import __version__

_OTHER_VERBS = {
    "report": "The same results as one HTML page",
    "example": "List the bundled studies, or write one here to edit",
    "doctor": "Which MPI, ranks, hosts, threads and vector width am I getting?",
}
_DESCRIPTION = """\
Estimate forces and unmeasured responses from vibration sensors, predict the
errors, and verify the prediction. Every verb also runs under mpirun or srun."""
_EPILOG = """\
to begin:
  backforce example cantilever
  mpirun -n 2 backforce verify cantilever.toml

exit status:
  0 done, 1 verdict "fail", 2 bad input, 3 numerical failure, 4 interrupted"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    """Raises SystemExit after printing the help or the version, and InputError for a mistake."""
    verbs = {name: verb.purpose for name, verb in VERBS.items()} | _OTHER_VERBS
    parser = _Parser(
        prog="backforce",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"backforce {__version__}")
    group = parser.add_subparsers(dest="verb", title="verbs", metavar="VERB", required=True)
    parsers = {
        verb: group.add_parser(verb, help=purpose, description=purpose, allow_abbrev=False)
        for verb, purpose in verbs.items()
    }
    for verb in VERBS:
        _add_study_options(parsers[verb], verb)
    _add_other_options(parsers["report"], parsers["example"], parsers["doctor"])

    if not words:
        parser.print_help()
        parser.exit(InputError.exit_status)
    if words[0] not in verbs and not words[0].startswith("-"):
        near = difflib.get_close_matches(words[0].lower(), verbs, 1)
        mend = f"did you mean `{near[0]}`?" if near else f"begin with one of {', '.join(verbs)}"
        raise InputError(f"there is no verb `{words[0]}`; {mend}")
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        parsers[arguments.verb].error(f"{arguments.verb} does not take {' '.join(unknown)}")
    return arguments


def _add_study_options(parser: argparse.ArgumentParser, verb: str) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY", type=Path, help="the study file (TOML)")
    add(
        "-o",
        "--output",
        metavar="RESULT.h5",
        type=Path,
        help=f"where the result goes (default: <study stem>.{verb}.h5 here); the report goes "
        "beside it",
    )
    add("--force", action="store_true", help="replace an existing result and report")
    add("--json", action="store_true", help="print only the summary, as one JSON object")
    add("--no-report", action="store_true", help="write no HTML report")
    add(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        dest="overrides",
        help="override a key of the study, as in --set verify.realisations=64 (repeatable)",
    )
    add("--resume", action="store_true", help="go on from a checkpoint, or extend a finished run")
    add(
        "--time-limit",
        metavar="TIME",
        help="save a checkpoint and stop after this long, such as 90, 45m or 1:50:00",
    )


def _add_other_options(
    report: argparse.ArgumentParser,
    example: argparse.ArgumentParser,
    doctor: argparse.ArgumentParser,
) -> None:
    report.add_argument("result", metavar="RESULT.h5", type=Path, help="what a study verb wrote")
    report.add_argument(
        "-o",
        "--output",
        metavar="PAGE.html",
        type=Path,
        help="where the page goes (default: beside the result)",
    )
    report.add_argument("--case", metavar="N", type=int, help="the page of one case of a sweep")
    report.add_argument("--force", action="store_true", help="replace an existing page")
    example.add_argument("name", metavar="NAME", nargs="?", help="the example to write here")
    example.add_argument("--force", action="store_true", help="replace existing files")
    doctor.add_argument("--json", action="store_true", help="print one JSON object")
