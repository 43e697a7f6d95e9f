"""Many ranks, several hosts and very large messages."""

import shlex
from pathlib import Path

from parallel.launching import PROGRAMS
from support import BACKFORCE, EXAMPLES, assert_same_bits, backforce, run

VERIFY = ("verify", EXAMPLES / "cantilever.toml", "--set", "verify.duration=10", "--no-report")
TWO_HOSTS = Path(__file__).with_name("with-two-hosts")


def test_32_ranks_start_from_a_cold_cache(mpi, here):
    cold = {"NUMBA_CACHE_DIR": str(here / "cache")}
    many = mpi.run(32, *BACKFORCE, *VERIFY, "-o", "many.h5", env=cold, timeout=900).succeeded()
    assert many.err.count("compiling") == 1
    backforce(*VERIFY, "-o", "one.h5").succeeded()
    assert_same_bits("one.h5", "many.h5")


def test_messages_over_2_gb_both_ways(mpi):
    assert mpi.run(2, *PROGRAMS, "large", 2**31 + 10**6).succeeded().summary == [True, True]


def test_a_job_across_two_hosts(root, mpi):
    if "openmpi" in mpi.launcher[0]:
        where = "--mca plm_rsh_agent $REMOTE_SHELL --mca btl self,tcp --host first:2,second:2"
        where += " -x MPI4PY_LIBMPI"
    else:
        where = "-launcher ssh -launcher-exec $REMOTE_SHELL -hosts first:2,second:2"

    def across(*arguments):
        words = shlex.join(map(str, (*BACKFORCE, *arguments)))
        command = f"{shlex.join(mpi.launcher)} {where} -n 4 {words}"
        return run(TWO_HOSTS, "sh", "-c", command, env=mpi.environment).succeeded()

    hosts = across("doctor", "--json").summary["hosts"]
    assert [(host["name"], host["ranks"]) for host in hosts] == [("first", 2), ("second", 2)]
    across(*VERIFY, "-o", "two.h5")
    backforce(*VERIFY, "-o", "one.h5").succeeded()
    assert_same_bits("one.h5", "two.h5")
