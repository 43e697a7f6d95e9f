"""What one rank finds on its host."""

import socket
from dataclasses import dataclass

from backforce.limits import host_memory
from backforce.parallel.threads import usable_cores
from backforce.version import __version__

# The first feature that a CPU has gives the width of its vectors.
_VECTORS = (("avx512f", 512), ("avx", 256), ("sse2", 128), ("neon", 128), ("vsx", 128))


@dataclass(frozen=True)
class RankSurvey:
    host: str
    cores: tuple[int, ...]
    memory_bytes: int
    cpu: str
    vector_bits: int
    blas: str
    blas_threads: int
    numba_threads: int
    kernel_cache: str | None
    versions: tuple[tuple[str, str], ...]


def survey_rank() -> RankSurvey:
    import numba
    import numpy
    import scipy.linalg
    from threadpoolctl import threadpool_info

    from backforce.kernels.numba_private import cache_folder, processor

    cpu, features = processor()
    present = features.split(",")
    blas = [library for library in threadpool_info() if library["user_api"] == "blas"]
    names = {f"{library['internal_api']} {library['version']}" for library in blas}
    return RankSurvey(
        host=socket.gethostname(),
        cores=usable_cores(),
        memory_bytes=host_memory(),
        cpu=cpu,
        vector_bits=next((bits for name, bits in _VECTORS if f"+{name}" in present), 64),
        blas=", ".join(sorted(names)) or "unknown",
        blas_threads=max((library["num_threads"] for library in blas), default=1),
        numba_threads=numba.config.NUMBA_NUM_THREADS,  # type: ignore[attr-defined]
        kernel_cache=cache_folder(processor),  # Any function of that folder will do.
        versions=(
            ("backforce", __version__),
            *((library.__name__, library.__version__) for library in (numpy, scipy, numba)),
        ),
    )
