"""Which MPI, ranks, hosts, threads and vector width this installation gives."""

import os
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from backforce.errors import InputError
from backforce.launcher import find_launcher
from backforce.limits import format_bytes
from backforce.parallel.mpi.host_info import RankSurvey, survey_rank
from backforce.parallel.mpi.library import library_name, uses_mpich_wheel
from backforce.parallel.pool import Pool

_MOST_HOSTS_LISTED = 8


@dataclass(frozen=True)
class Host:
    name: str
    ranks: int
    cores: int
    memory_bytes: int
    cpu: str
    vector_bits: int
    threads: int


def examine(pool: Pool) -> tuple[dict[str, Any], list[str]]:
    """The findings, as a summary for --json and as lines for the terminal."""
    surveys = pool.on_every_rank(survey_rank)
    first, hosts, launcher = surveys[0], _hosts(surveys), find_launcher()
    try:
        library = library_name()
    except InputError:
        library = None
    warnings = [*_mpi_warnings(library), *_host_warnings(hosts), *_rank_warnings(surveys)]
    summary = {
        "versions": {"python": sys.version.split()[0], **dict(first.versions)},
        "mpi": library,
        "launcher": launcher.name if launcher else None,
        "ranks": pool.size,
        "hosts": [asdict(host) for host in hosts],
        "blas": first.blas,
        "blas_threads": first.blas_threads,
        "numba_threads": first.numba_threads,
        "vector_bits": min(host.vector_bits for host in hosts),
        "kernel_cache": first.kernel_cache,
        "warnings": warnings,
    }
    source = " (the mpich wheel)" if library and uses_mpich_wheel() else ""
    rows = [
        ("versions", ", ".join(f"{name} {number}" for name, number in first.versions)),
        ("MPI", f"{library}{source}" if library else "no library found; commands run serially"),
        ("launcher", launcher.name if launcher else "none"),
        ("ranks", f"{pool.size} on {len(hosts)} host(s)"),
        *(("host", _describe(host)) for host in hosts[:_MOST_HOSTS_LISTED]),
        *([("", "(--json lists the rest)")] if len(hosts) > _MOST_HOSTS_LISTED else []),
        (
            "threads",
            f"{first.blas_threads} for BLAS ({first.blas}), {first.numba_threads} for Numba",
        ),
        ("kernel cache", first.kernel_cache or "none"),
    ]
    lines = [f"{label:<14}{text}" for label, text in rows]
    verdict = [f"warning: {warning}" for warning in warnings] or ["No problems found."]
    return summary, [*lines, "", *verdict]


def _hosts(surveys: list[RankSurvey]) -> list[Host]:
    by_host = defaultdict(list)
    for survey in surveys:
        by_host[survey.host].append(survey)
    return [
        Host(
            name=name,
            ranks=len(ranks),
            cores=len({core for rank in ranks for core in rank.cores}),
            memory_bytes=ranks[0].memory_bytes,
            cpu=ranks[0].cpu,
            vector_bits=ranks[0].vector_bits,
            threads=sum(max(rank.blas_threads, rank.numba_threads) for rank in ranks),
        )
        for name, ranks in by_host.items()
    ]


def _describe(host: Host) -> str:
    return (
        f"{host.name}: {host.ranks} rank(s) on {host.cores} core(s), "
        f"{format_bytes(host.memory_bytes)}, {host.cpu} with {host.vector_bits}-bit vectors"
    )


def _mpi_warnings(library: str | None) -> Iterator[str]:
    if library is None:
        yield "to use more than one core, load the site's MPI module or `pip install mpich`"
        return
    if uses_mpich_wheel() and any(name in os.environ for name in ("SLURM_JOB_ID", "PBS_JOBID")):
        yield (
            "this job uses the mpich wheel, which hides the site's MPI and may not drive its fast "
            "network; `pip uninstall mpich`"
        )
    mpirun = shutil.which("mpirun")
    if find_launcher() is None and mpirun and _is_open_mpi(mpirun) != library.startswith("Open"):
        own = Path(sys.executable).with_name("mpirun")
        mend = f"use {own}" if uses_mpich_wheel() else "load the module of one MPI only"
        yield f"{mpirun} does not belong to {library}; {mend}"


def _is_open_mpi(mpirun: str) -> bool:
    try:
        answer = subprocess.run([mpirun, "--version"], capture_output=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False
    return b"Open MPI" in answer or b"OpenRTE" in answer


def _host_warnings(hosts: list[Host]) -> Iterator[str]:
    if crowded := next((host for host in hosts if host.threads > host.cores), None):
        mend = (
            "start fewer ranks, or check the launcher's binding"
            if crowded.ranks > crowded.cores
            else "unset OMP_NUM_THREADS, OPENBLAS_NUM_THREADS and NUMBA_NUM_THREADS"
        )
        yield f"{crowded.name} runs {crowded.threads} threads on {crowded.cores} core(s); {mend}"
    if len(cpus := sorted({host.cpu for host in hosts})) > 1:
        yield (
            f"the hosts have different CPUs ({', '.join(cpus)}). Each gets its own compiled "
            "kernels, but the last bits of a result may vary between runs"
        )


def _rank_warnings(surveys: list[RankSurvey]) -> Iterator[str]:
    if odd := next((each for each in surveys if each.versions != surveys[0].versions), None):
        yield f"{odd.host} has other library versions than rank 0; use one environment everywhere"
    if any(survey.kernel_cache is None for survey in surveys):
        yield "every run must compile, since no cache can be written; set NUMBA_CACHE_DIR"
