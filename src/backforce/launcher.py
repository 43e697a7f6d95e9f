"""What mpirun or srun told this process, read without loading any MPI library."""

import os
import re
from dataclasses import dataclass

OPEN_MPI = "Open MPI's mpirun"
HYDRA = "an MPICH-family mpirun"
SRUN = "Slurm's srun"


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
    """The launcher of this process, or None for a plain command."""
    for name, required, size, on_host in _LAUNCHERS:
        numbers = [_number(variable) for variable in required.split()]
        rank = numbers[-1]
        if rank is None or None in numbers:
            continue
        if name == SRUN and "SLURM_PTY_PORT" in os.environ:
            continue  # A command typed into an interactive shell is not one of the step's tasks.
        return Launcher(name, rank, _number(size), _number(on_host) or 1)
    return None


def ranks_on_host() -> int:
    """How many ranks of this job share this host's memory and cores."""
    launcher = find_launcher()
    return launcher.ranks_on_host if launcher else 1


def _number(variable: str) -> int | None:
    """The leading integer, since Slurm writes counts such as "32(x4),16"."""
    digits = re.match(r"\d+", os.environ.get(variable, ""))
    return int(digits[0]) if digits else None
