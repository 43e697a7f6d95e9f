"""How long short commands take from start to finish, with a warm cache.

python scripts/benchmarks/startup.py
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

from timing import processor

BACKFORCE = (sys.executable, "-m", "backforce")
COMMANDS = (
    "--help",
    "check cantilever.toml --force",
    "analyse cantilever.toml --force --no-report",
    "analyse cantilever.toml --force",
)
ROUNDS = 3


def seconds(words: str, folder: str) -> tuple[float, float]:
    """On the wall clock, and of the processor."""
    # A warm cache includes Python's bytecode, as pip leaves it.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    began, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [*BACKFORCE, *words.split()]
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        seconds("example cantilever", folder)
        seconds(COMMANDS[-1], folder)
        rounds = [[seconds(words, folder) for words in COMMANDS] for _ in range(ROUNDS)]
    print(f"{processor()}; the least of {ROUNDS} runs")
    print(f"{'backforce ...':46}{'wall':>8}{'processor':>11}")
    for words, runs in zip(COMMANDS, zip(*rounds, strict=True), strict=True):
        wall, used = map(min, zip(*runs, strict=True))
        print(f"{words:46}{wall:6.2f} s{used:9.2f} s")


if __name__ == "__main__":
    main()
