"""Time contenders side by side on one core."""

import os
import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from backforce.parallel.threads import limit_threads

limit_threads()  # Before NumPy loads, so import this module first.


def least_seconds(
    contenders: Mapping[str, Callable[[], object]], rounds: int = 3
) -> dict[str, float]:
    """Processor time of each: warmed up once, then the best of some interleaved rounds."""
    best = dict.fromkeys(contenders, float("inf"))
    for round_ in range(rounds + 1):
        for name, work in contenders.items():
            began = time.process_time()
            work()
            if round_:
                best[name] = min(best[name], time.process_time() - began)
    return best


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    vectors = "AVX-512" if any("avx512f" in line for line in lines) else "no AVX-512"
    return f"{names[0] if names else platform.machine()}, {vectors}, {os.cpu_count()} cores"
