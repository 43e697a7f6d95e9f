"""The cache of compiled kernels, shared by processes that start together."""

import sys

import pytest
from parallel.launching import Running
from support import run

KERNEL = """
import logging, sys
from backforce.kernels.jit import kernel

@kernel
def twice(x):
    return FACTOR * x

logging.basicConfig(level=logging.INFO, format="%(message)s")
print(twice(float(sys.argv[1]) if "." in sys.argv[1] else int(sys.argv[1])), end=" ")
print("loaded" if twice.stats.cache_hits else "compiled", end="")
"""


@pytest.fixture
def program(here, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(here / "cache"))
    (here / "twice.py").write_text(KERNEL.replace("FACTOR", "2"))
    return sys.executable, "twice.py"


def test_one_of_the_processes_compiles_each_signature_for_each_cpu(here, program):
    generic = {"NUMBA_CPU_NAME": "generic"}
    with (
        Running([*program, "3"]) as first,
        Running([*program, "3"]) as second,
        Running([*program, "1.25"]) as real,
        Running([*program, "3"], generic) as other_cpu,
    ):
        assert {first.finish().out, second.finish().out} == {"6 compiled", "6 loaded"}
        assert real.finish().out == "2.5 compiled"
        assert other_cpu.finish().out == "6 compiled"
    assert [path.suffix for path in here.glob("cache/*/*")] == [".nbc"] * 3
    warm = run(*program, "3", env=generic)
    assert (warm.out, warm.err) == ("6 loaded", "")


def test_damaged_and_outdated_code_is_compiled_again(here, program):
    assert "compiling" in run(*program, "3").err
    [path] = here.glob("cache/*/*")
    path.write_bytes(path.read_bytes()[:500])
    assert run(*program, "3").out == "6 compiled"
    (here / "twice.py").write_text(KERNEL.replace("FACTOR", "5"))
    assert run(*program, "3").out == "15 compiled"
    assert not path.exists()


def test_kernels_run_where_no_cache_can_be_written(here, program):
    # A file in the place of each folder stops even root.
    for name in ("cache", "__pycache__", "home"):
        (here / name).touch()
    nowhere = {"HOME": str(here / "home"), "XDG_CACHE_HOME": str(here / "home")}
    assert run(*program, "3", env=nowhere).out == "6 compiled"


@pytest.mark.parametrize(
    "change",
    [
        "g = caching.Cache.__init__; caching.Cache.__init__ = lambda *all: g(*all)",
        "f = caching.Cache.save_overload; caching.Cache.save_overload = lambda *all: f(*all)",
    ],
)
def test_numbas_own_cache_serves_if_its_private_parts_change(here, program, change):
    file = here / "twice.py"
    file.write_text(f"from numba.core import caching\n{change}\n{file.read_text()}")
    first, second = run(*program, "3"), run(*program, "3")
    assert (first.out, second.out) == ("6 compiled", "6 loaded")
    assert "may race" in first.err
    assert list(here.glob("cache/*/*.nbi"))


def test_the_claim_of_a_killed_process_expires(here, monkeypatch):
    from backforce.kernels import cache

    monkeypatch.setattr(cache, "_STALE_SECONDS", 0.2)
    claim = here / "kernel.claim"
    assert [cache._claim_or_wait(claim) for _ in range(3)] == [True, False, True]


def test_a_kernel_is_outdated_by_the_modules_that_it_inlines():
    from backforce.kernels import cache, random

    assert "backforce.kernels.simd" in cache._sources(random.__name__)
