"""`--beside SRC` runs a benchmark again on another version, whose package lies in that folder."""

import os
import subprocess
import sys
from collections.abc import Callable

# Whether this is that second run, which may leave out what would take too long.
OTHER = "BACKFORCE_BESIDE" in os.environ


def run(main: Callable[..., None]) -> None:
    """Call `main` with the other arguments."""
    words, source = sys.argv[1:], None
    if "--beside" in words[:-1]:
        source = words.pop(at := words.index("--beside") + 1)
        del words[at - 1]
        if not os.path.isdir(os.path.join(source, "backforce")):
            sys.exit(f"{source} holds no folder backforce: give the other version's src")
    main(*words)
    if source:
        print(f"\nThe version in {source}", flush=True)
        other = {"PYTHONPATH": os.path.abspath(source), "BACKFORCE_BESIDE": "1"}
        sys.exit(subprocess.call([sys.executable, sys.argv[0], *words], env=os.environ | other))


def command(label: str, *words: object) -> None:
    """Show the processor time and the peak memory of a `backforce` command."""
    child = subprocess.Popen(
        [sys.executable, "-m", "backforce", *map(str, words), "--force"], stdout=subprocess.DEVNULL
    )
    _, status, used = os.wait4(child.pid, 0)
    failure = f", exit status {os.waitstatus_to_exitcode(status)}" * bool(status)
    seconds = used.ru_utime + used.ru_stime
    print(f"  {label:44}{seconds:7.1f} CPU s {used.ru_maxrss / 1e3:7.0f} MB{failure}", flush=True)
