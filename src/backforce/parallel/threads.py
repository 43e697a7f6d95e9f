"""One thread a rank for BLAS and Numba, unless the user says otherwise.

More would oversubscribe the cores under mpirun, and would let the last bits of a result depend on
how many cores the host has.
"""

import contextlib
import os
import sys
from collections.abc import Iterator

_BLAS_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def limit_threads() -> None:
    """Best called before NumPy is imported, when it also saves starting the threads."""
    if "numba" not in sys.modules:  # Numba refuses a change after it has read the variable.
        os.environ.setdefault("NUMBA_NUM_THREADS", "1")
    if any(os.environ.get(variable) for variable in _BLAS_VARIABLES):
        return
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


@contextlib.contextmanager
def threads_limited() -> Iterator[None]:
    """The same limit on BLAS for one block only, which leaves the caller's process as it was."""
    if any(os.environ.get(variable) for variable in _BLAS_VARIABLES):
        yield
        return
    # SciPy's own BLAS must be loaded to be limited.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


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
