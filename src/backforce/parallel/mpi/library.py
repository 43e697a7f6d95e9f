"""Load the MPI library, and make sure that it is the one that the launcher belongs to."""

import os
import re
import subprocess
import sys
import warnings
from importlib import metadata
from types import ModuleType

from backforce.errors import InputError
from backforce.launcher import HYDRA, OPEN_MPI, SERIAL_MEND, SRUN, Launcher

_MEND = (
    "To use the mpich wheel, start its own mpirun, which is beside the backforce command. To use "
    "the site's MPI, `pip uninstall mpich` and load its module, or set MPI4PY_LIBMPI to its "
    "libmpi.so. Under srun, pick a plugin from `srun --mpi=list`: pmi2 for MPICH, pmix for Open "
    f"MPI. {SERIAL_MEND}"
)


def load_mpi() -> ModuleType:
    """`mpi4py.MPI`, not yet initialised unless the caller's program has done that."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"no MPI library can be loaded ({str(error).splitlines()[0]}). Load the site's MPI "
            "module, or `pip install mpich` on a laptop, or run without a launcher"
        ) from None
    return MPI


def library_name() -> str:
    """The vendor and version of the library that mpi4py finds."""
    vendor, version = load_mpi().get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def start_mpi(launcher: Launcher) -> None:
    """Initialise MPI, refusing a launch in which every process would be rank 0 of 1."""
    mpi = load_mpi()
    if not mpi.Is_initialized():
        _forget_inherited_variables(launcher)
        # Some libraries crash in MPI_Init under a foreign launcher, too early to explain why.
        if _cannot_work_together(launcher, mpi.get_vendor()[0]):
            raise _mismatch(launcher)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            mpi.Init_thread(mpi.THREAD_MULTIPLE)
    if mpi.COMM_WORLD.size == 1 and (launcher.rank > 0 or (launcher.size or 1) > 1):
        raise _mismatch(launcher)


def _forget_inherited_variables(launcher: Launcher) -> None:
    """An srun that started mpirun's helpers, or an interactive shell, leaves variables behind.

    With those, the library would abort, or wait for ever for the tasks of that other step.
    """
    for prefix, variable in (("PMIX_", "PMIX_NAMESPACE"), ("PMI_", "PMI_JOBID")):
        step = re.fullmatch(r"(?:slurm\.pmix\.)?\d+\.(\d+)", os.environ.get(variable, ""))
        of_another_step = step and step[1] != os.environ.get("SLURM_STEP_ID", step[1])
        if (launcher.name, prefix) == (HYDRA, "PMIX_") or (
            launcher.name == SRUN and of_another_step
        ):
            for name in [each for each in os.environ if each.startswith(prefix)]:
                del os.environ[name]


def _cannot_work_together(launcher: Launcher, vendor: str) -> bool:
    if launcher.name == OPEN_MPI:
        return vendor != "Open MPI"
    if launcher.name == HYDRA:
        return vendor == "Open MPI"
    if launcher.name == SRUN and vendor == "Open MPI" and "PMIX_RANK" not in os.environ:
        return not ("PMI_RANK" in os.environ and _open_mpi_speaks_pmi())
    only_pmix = "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ
    return only_pmix and vendor == "MPICH" and uses_mpich_wheel()


def _open_mpi_speaks_pmi() -> bool:
    """Only some builds of version 4 and before do. If that cannot be told, it may try."""
    try:
        answer = subprocess.run(["ompi_info", "--parsable"], capture_output=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return True
    return bool(answer.returncode or re.search(rb"mca:pmix:(s1|s2|cray):", answer.stdout))


def uses_mpich_wheel() -> bool:
    """Whether mpi4py takes the laptop library, which it prefers to any that the site provides."""
    return "MPI4PY_LIBMPI" not in os.environ and any(metadata.distributions(name="mpich"))


def _mismatch(launcher: Launcher) -> InputError:
    return InputError(
        f"{launcher.name} started {launcher.size or 'several'} processes, but it does not match "
        f"the MPI library, {library_name()}: each process would be rank 0 of 1 and repeat the "
        f"whole job. {_MEND}"
    )
