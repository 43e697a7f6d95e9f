"""Several runs of one verb, spread over the ranks and gathered as parts of one result."""

import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import h5py

from backforce.results.atomic import atomic_path
from backforce.results.hdf5 import ResultWriter, create_result
from backforce.verbs.job import Job

Run = TypeVar("Run")
Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class _InScratch(Generic[Run, Answer]):
    """Works on any rank, into files of its own that rank 0 then takes over."""

    work: Callable[[Run, ResultWriter, Path | None], Answer]
    folder: Path
    csv: bool

    def __call__(self, run: Run) -> tuple[Answer, Path]:
        stem = self.folder / uuid.uuid4().hex
        with create_result(stem.with_suffix(".h5")) as result:
            return self.work(run, result, stem.with_suffix(".csv") if self.csv else None), stem


def in_parts(
    job: Job,
    work: Callable[[Run, ResultWriter, Path | None], Answer],
    runs: Sequence[Run],
    *,
    csv: bool,
) -> Iterator[Answer]:
    """`work(run, result, csv_path)` for each run, stored as runs/1 and on."""
    csv_paths = [job.sibling(f".{number}.csv") for number in range(1, len(runs) + 1) if csv]
    beside = job.outputs.result.absolute().parent  # Where every rank can write.
    with tempfile.TemporaryDirectory(".part", ".runs-", beside, ignore_cleanup_errors=True) as name:
        for i, (answer, stem) in enumerate(job.pool.map(_InScratch(work, Path(name), csv), runs)):
            with h5py.File(stem.with_suffix(".h5"), "r", locking=False) as source:
                job.result.part(f"runs/{i + 1}").copy(source)
            stem.with_suffix(".h5").unlink()
            if csv:
                with atomic_path(csv_paths[i], replace=job.replaces) as temporary:
                    shutil.move(stem.with_suffix(".csv"), temporary)
            job.say(f"{job.verb}: {i + 1} of {len(runs)} runs")
            yield answer
