"""What becomes of a signal sent to the launcher, with the real command."""

import signal
from pathlib import Path

import pytest
from parallel.launching import Running
from support import BACKFORCE, EXAMPLES, backforce

CHECKPOINT = Path("cantilever.verify.h5.checkpoint")
VERIFY = ("verify", EXAMPLES / "cantilever.toml", "--set", "verify.realisations=100000")


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGUSR1"])
def test_a_signal_to_the_launcher_saves(mpi, name):
    with Running(mpi.command(2, *BACKFORCE, *VERIFY), mpi.environment) as job:
        for line in job.process.stderr:
            if "elapsed" in line:
                break
        job.family()
        assert not CHECKPOINT.exists()
        job.process.send_signal(getattr(signal, name))
        ended = job.finish()
    print(f"{Path(mpi.launcher[0]).name} {name}: status {ended.status}")
    if name == "SIGUSR1" or "openmpi" not in mpi.launcher[0]:
        assert ended.status == 4, ended.err
    resumed = backforce(*VERIFY, "--resume", "--time-limit", "0.001").refused(status=4)
    assert not resumed.err.startswith("verify: 0/")


def test_the_ranks_do_not_outlive_a_killed_launcher(mpi):
    with Running(mpi.command(2, *BACKFORCE, *VERIFY), mpi.environment) as job:
        job.process.stderr.readline()
        ranks = job.ranks().values()
        job.process.kill()
        job.finish()
        assert len(ranks) == 2
        for rank in ranks:
            rank.wait(30)
