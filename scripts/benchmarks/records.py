"""How `estimate` grows with the record.

    python scripts/benchmarks/records.py [SAMPLES]

SAMPLES is the longest HDF5 record (default 1e7; 1e8 needs 6 GB of scratch space).
"""

from timing import processor  # isort: skip

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
from problems import cantilever

import backforce as bf


def command(folder: Path, *words: str) -> tuple[float, float]:
    """The processor seconds and the peak megabytes of one command."""
    line = [sys.executable, "-m", "backforce", *words]
    process = subprocess.Popen(line, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {' '.join(line)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def write_record(path: Path, samples: int) -> None:
    """A simulated stretch, repeated, so that this process stays small."""
    rows = bf.simulate(cantilever(), min(samples, 100_000) / 4000).data
    if path.suffix == ".csv":
        text = "".join(f"{a:.8e},{d:.8e}\n" for a, d in rows)
        with path.open("w") as file:
            file.writelines(["a9,d4\n", *[text] * (samples // len(rows))])
        return
    with h5py.File(path, "w") as file:
        for name, column in zip(("a9", "d4"), rows.T, strict=True):
            dataset = file.create_dataset(name, (samples,), float)
            for first in range(0, samples, len(rows)):
                dataset[first : first + len(rows)] = column


def growth(suffix: str, longest: int) -> None:
    """The whole command with its report. A tiny record gives the start-up, which is taken off."""
    with tempfile.TemporaryDirectory() as name:
        folder, figures = Path(name), []
        command(folder, "example", "cantilever")
        settings = [
            f"record.file='r{suffix}'",
            "estimate.states=false",
            "estimate.cross_validate=false",
        ]
        words = [word for setting in settings for word in ("--set", setting)]
        for samples in (20_000, 20_000, longest // 10, longest):
            write_record(folder / f"r{suffix}", samples)
            figures.append(command(folder, "estimate", "cantilever.toml", "--force", *words))
    _, (start, _), (short, less), (long, more) = figures
    print(
        f"{suffix} record: start-up {start:.1f} s; "
        f"{longest // 10:.0e} samples {short - start:.1f} s more and {less:.0f} MB; "
        f"{longest:.0e} samples {long - start:.1f} s more and {more:.0f} MB; "
        f"ratio {(long - start) / (short - start):.1f}"
    )


if __name__ == "__main__":
    print(processor())
    longest = int(float(sys.argv[1])) if sys.argv[1:] else 10**7
    # First, since a child's peak memory starts from its parent's.
    growth(".h5", longest)
    growth(".csv", min(longest, 10**7))
