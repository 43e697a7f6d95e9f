"""One thread a rank for BLAS and Numba, unless the user says otherwise.

More would oversubscribe the cores under mpirun, and would let the last bits of a result depend on
how many cores the host has.
"""

import contextlib
import os
import sys
from collections.abc import Iterator

# Each library heeds its own variable, and failing that OMP_NUM_THREADS.
_OWN_VARIABLES = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",
}
_BLAS_VARIABLES = ("OMP_NUM_THREADS", *_OWN_VARIABLES.values())


def limit_threads() -> None:
    """Best called before NumPy is imported, when it also saves starting the threads."""
    if "numba" not in sys.modules:  # Numba refuses a change after it has read the variable.
        os.environ.setdefault("NUMBA_NUM_THREADS", "1")
    if not (libraries := _unlimited()):
        return
    if "numpy" in sys.modules:
        _limit_loaded(libraries)
    os.environ.update({_OWN_VARIABLES[library]: "1" for library in libraries})
    # An OpenBLAS that is built on OpenMP heeds only this one.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"]


@contextlib.contextmanager
def threads_limited() -> Iterator[None]:
    """The same limit on BLAS for one block only, which leaves the caller's process as it was."""
    import scipy.linalg  # noqa: F401  # SciPy's own BLAS must be loaded to be limited.

    with _limit_loaded(_unlimited()):
        yield


def _unlimited() -> list[str]:
    """The libraries for which the user has chosen no number of threads."""
    if os.environ.get("OMP_NUM_THREADS"):
        return []
    return [library for library, name in _OWN_VARIABLES.items() if not os.environ.get(name)]


def _limit_loaded(libraries: list[str]) -> contextlib.AbstractContextManager[object]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(internal_api=libraries).limit(limits=1)


def oversubscription(ranks_on_host: int) -> str | None:
    """A warning if the threads that the user asked for outnumber this host's cores."""
    cores, own = os.cpu_count() or 1, len(usable_cores())
    for variable in (*_BLAS_VARIABLES, "NUMBA_NUM_THREADS"):
        value = os.environ.get(variable, "")
        threads = int(value) if value.isdecimal() else 1
        if threads > 1 and (threads * ranks_on_host > cores or threads > own):
            return (
                f"{variable}={threads} with {ranks_on_host} rank(s) on this host starts more "
                f"threads than there are cores ({cores} here, {own} open to this rank), "
                f"which is slow; unset {variable}"
            )
    return None


def usable_cores() -> tuple[int, ...]:
    """The cores to which this process is bound."""
    if hasattr(os, "sched_getaffinity"):
        return tuple(sorted(os.sched_getaffinity(0)))
    return tuple(range(os.cpu_count() or 1))
