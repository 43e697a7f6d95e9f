"""What mpirun or srun told this process, read without loading any MPI library."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

OPEN_MPI = "Open MPI's mpirun"
HYDRA = "an MPICH-family mpirun"
SRUN = "Slurm's srun"
SERIAL = "BACKFORCE_SERIAL"
SERIAL_MEND = f"To run independent commands inside one job, set {SERIAL}=1"


@dataclass(frozen=True)
class Launcher:
    """The program that started this process; `size` is None where it does not say."""

    name: str
    rank: int
    size: int | None
    ranks_on_host: int


# Name, the variables that mark it (the last holds the rank), the size and the ranks on this
# host. Slurm follows the mpiruns, since ranks inherit its variables from daemons that srun started.
_LAUNCHERS = (
    (OPEN_MPI, "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    (HYDRA, "MPI_LOCALRANKID PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS"),
    (
        "MVAPICH's mpirun_rsh",
        "MV2_COMM_WORLD_RANK",
        "MV2_COMM_WORLD_SIZE",
        "MV2_COMM_WORLD_LOCAL_SIZE",
    ),
    (
        SRUN,
        "SLURM_STEP_NUM_TASKS SLURM_PROCID",
        "SLURM_STEP_NUM_TASKS",
        "SLURM_STEP_TASKS_PER_NODE",
    ),
    ("a PMI launcher", "PMI_RANK", "PMI_SIZE", "PMI_LOCAL_SIZE"),
    ("Cray's mpiexec", "PALS_RANKID", "PMI_SIZE", "PALS_LOCAL_SIZE"),
    ("Cray's aprun", "ALPS_APP_PE", "PMI_SIZE", "PMI_LOCAL_SIZE"),
    ("a PMIx launcher", "PMIX_RANK", "PMI_SIZE", "PMI_LOCAL_SIZE"),
)


def find_launcher() -> Launcher | None:
    """The launcher of which this process is a rank, or None for a command that runs alone."""
    if os.environ.get(SERIAL, "").strip().lower() not in ("", "0", "false", "no"):
        return None
    for name, required, size, on_host in _LAUNCHERS:
        variables = required.split()
        numbers = [_number(variable) for variable in variables]
        rank = numbers[-1]
        if rank is None or None in numbers:
            continue
        if (name == SRUN and _typed_into_a_shell()) or _started_by_a_rank(variables[-1]):
            return None
        return Launcher(name, rank, _number(size), _number(on_host) or 1)
    return None


def _typed_into_a_shell() -> bool:
    """Whether the task is the shell of `srun --pty`, and this only a command that it started.

    The tasks of an srun in that shell inherit SLURM_PTY_PORT too, but they have no terminal.
    """
    task = _number("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or task in (None, os.getpid()):
        return False
    return os.path.realpath(f"/proc/{task}/fd/0").startswith("/dev/pts/")


def _started_by_a_rank(variable: str) -> bool:
    """Whether the variables only came down from a program that is an MPI rank itself (on Linux)."""
    entry, process = f"{variable}={os.environ[variable]}".encode(), os.getppid()
    try:
        while entry in Path(f"/proc/{process}/environ").read_bytes().split(b"\0"):
            if re.search(rb"/libmpi[\w.-]*\.so", Path(f"/proc/{process}/maps").read_bytes()):
                return True
            process = int(Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[1])
    except OSError:
        pass
    return False


def ranks_on_host() -> int:
    """How many ranks of this job share this host's memory and cores."""
    launcher = find_launcher()
    return launcher.ranks_on_host if launcher else 1


def _number(variable: str) -> int | None:
    """The leading integer, since Slurm writes counts such as "32(x4),16"."""
    digits = re.match(r"\d+", os.environ.get(variable, ""))
    return int(digits[0]) if digits else None
