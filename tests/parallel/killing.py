"""Kill a campaign at random moments, resume it, and compare its bits with an unbroken run."""

import contextlib
import itertools
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
from parallel.launching import Running
from support import BACKFORCE, assert_same_bits, run

CHECKPOINT = Path("killed.h5.checkpoint")


@dataclass
class Tally:
    kills: int = 0
    of_one_rank: int = 0
    after_new_progress: int = 0
    campaigns: int = 0


def kill_and_resume(mpi, arguments, kills, random, early_share=0.25):
    """`early_share` of the kills are timed from the launch, the rest from a new checkpoint."""
    command = [*BACKFORCE, *arguments, "--no-report"]
    began = time.monotonic()
    run(*command, "-o", "unbroken.h5", "--force").succeeded()
    seconds = time.monotonic() - began
    tally = Tally()
    for _ in range(3 * kills):
        for attempt in itertools.count():
            ranks = random.randint(1, 3)
            launch = mpi.command(ranks, *command, "-o", "killed.h5", "--resume")
            before = _saved_at()
            with Running(launch, mpi.environment) as job:
                if tally.kills < kills and attempt < 4:
                    if random.random() < early_share:
                        time.sleep(random.uniform(0.2, seconds))
                    else:
                        while _saved_at() == before and job.process.poll() is None:
                            time.sleep(0.002)
                        time.sleep(random.uniform(0, seconds / 10))
                    if _kill(job, random, tally):
                        tally.after_new_progress += _saved_at() != before
                        job.finish()  # The job must end by itself.
                        continue
                job.finish(timeout=300).succeeded()
            break
        assert_same_bits("killed.h5", "unbroken.h5")
        assert not CHECKPOINT.exists()
        assert not list(Path().glob(".*.part"))
        for path in Path().glob("killed.*"):
            path.unlink()
        tally.campaigns += 1
        if tally.kills == kills:
            return tally
    raise AssertionError(f"the campaign is too short to be killed: {tally}")


def _kill(job, random, tally):
    """Whether there was still a rank to kill."""
    ranks = list(job.ranks().values())
    if not ranks:
        return False
    one = random.random() < 0.5
    for process in [random.choice(ranks)] if one else job.family():
        with contextlib.suppress(psutil.Error):
            process.kill()
    tally.kills += 1
    tally.of_one_rank += one
    return True


def _saved_at():
    with contextlib.suppress(FileNotFoundError):
        return CHECKPOINT.stat().st_mtime_ns
