"""The `backforce` command: from its arguments to an exit status, with one message if it fails."""

import argparse
import contextlib
import gc
import io
import os
import sys
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn, TextIO

from backforce.cli.arguments import parse_arguments
from backforce.errors import BackforceError, InputError, Interrupted, NumericalError
from backforce.launcher import find_launcher
from backforce.parallel.signals import hold_stop_signals
from backforce.parallel.threads import limit_threads

if TYPE_CHECKING:
    from backforce.parallel.pool import Pool

_VERDICT_FAIL = 1
_INTERNAL_ERROR = 70  # EX_SOFTWARE; Python's own 1 would read as a verdict.


def main() -> NoReturn:
    hold_stop_signals()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A batch job's locale may be plain ASCII.
            stream.reconfigure(errors="backslashreplace")
    _reserve_standard_output()
    # Imports make many objects and no garbage: sweeping them costs a tenth of a short run.
    gc.set_threshold(50_000)
    status = run_command(sys.argv[1:])
    from backforce.parallel.ranks import leave

    gc.freeze()
    leave(status)


def run_command(words: Sequence[str]) -> int:
    """Run one command line on this rank, and return its exit status."""
    limit_threads()
    try:
        arguments = _parse_on_every_rank(words)
    except SystemExit as request:
        return int(request.code or 0)
    except InputError as error:
        return _explain(error)

    from backforce.parallel.ranks import run_on_ranks

    out = sys.stdout
    try:
        # Whatever a user's model prints must not spoil the JSON.
        with contextlib.redirect_stdout(sys.stderr):
            return run_on_ranks(lambda pool: _lead(arguments, pool, out)) or 0
    except (Exception, KeyboardInterrupt) as error:
        return _explain(error)


def _reserve_standard_output() -> None:
    """LAPACK, MPI and a model's subprocesses write to descriptor 1, which would spoil the JSON."""
    out = sys.stdout
    if not isinstance(out, io.TextIOWrapper) or sys.stderr is None:
        return
    with contextlib.suppress(OSError):
        out.flush()
        sys.stdout = os.fdopen(os.dup(1), "w", -1, out.encoding, out.errors, closefd=False)
        os.dup2(2, 1)


def _parse_on_every_rank(words: Sequence[str]) -> argparse.Namespace:
    """Only the first rank speaks. The rest leave quietly, or the launcher would cut it short."""
    launcher = find_launcher()
    if launcher is None or launcher.rank == 0:
        return parse_arguments(words)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            return parse_arguments(words)
    except (InputError, SystemExit):
        raise SystemExit(0) from None


def _lead(arguments: argparse.Namespace, pool: "Pool", out: TextIO) -> int:
    """Rank 0's part. A failure is explained here, before the other ranks are waited for."""
    try:
        from backforce.cli.commands import carry_out
        from backforce.results.hdf5 import strict_json

        outcome = carry_out(arguments, pool)
        as_json = getattr(arguments, "json", False)
        _print(strict_json(outcome.summary, 2) if as_json else "\n".join(outcome.lines), out)
    except (Exception, KeyboardInterrupt) as error:
        return _explain(error)
    if outcome.error is not None:
        return _explain(outcome.error)
    return _VERDICT_FAIL if outcome.failed else 0


def _print(text: str, out: TextIO) -> None:
    try:
        print(text, file=out, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), out.fileno())  # Python flushes again on exit.
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write to standard output: {error.strerror}") from None


def _explain(error: BaseException) -> int:
    message, status = _diagnosis(error)
    if status == _INTERNAL_ERROR and os.environ.get("BACKFORCE_TRACEBACK"):
        traceback.print_exception(error)
    print(f"backforce: {message}", file=sys.stderr, flush=True)
    return status


def _diagnosis(error: BaseException) -> tuple[str, int]:
    if isinstance(error, BackforceError):
        return str(error), error.exit_status
    if isinstance(error, KeyboardInterrupt):
        return "stopped by Ctrl-C", Interrupted.exit_status
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        mend = "make the study smaller, or run fewer ranks on each host"
        return f"out of memory{detail}; {mend}", InputError.exit_status
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}", InputError.exit_status
    if isinstance(error, ArithmeticError) or type(error).__name__ == "LinAlgError":
        mend = "look for extreme values or wrong units in the study"
        return f"the calculation broke down ({error}); {mend}", NumericalError.exit_status
    return (
        f"internal error ({type(error).__name__}: {error}); this is a fault in backforce, and "
        "BACKFORCE_TRACEBACK=1 shows where",
        _INTERNAL_ERROR,
    )
