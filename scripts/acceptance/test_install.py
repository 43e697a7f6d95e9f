"""A new user's first two commands, in a new environment outside the checkout."""

import shlex
import sys

from parallel.launching import Mpi
from support import REPOSITORY, run


def new_environment(here, monkeypatch, *requirements):
    run(sys.executable, "-m", "venv", "venv").succeeded()
    monkeypatch.setenv("PATH", f"{here / 'venv/bin'}:/usr/bin:/bin")
    run("pip", "install", "--quiet", *requirements, timeout=900).succeeded()
    run("backforce", "example", "cantilever").succeeded()


def test_from_git(here, monkeypatch):
    new_environment(here, monkeypatch, f"git+file://{REPOSITORY}", "mpich")
    verified = run("mpirun", "-n", "2", "backforce", "verify", "cantilever.toml", "--json")
    assert verified.succeeded().summary["verdict"] == "pass"
    assert (here / "cantilever.verify.html").exists()


def test_from_a_wheel_also_when_installed_read_only(root, here, monkeypatch):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--quiet", REPOSITORY).succeeded()
    [wheel] = here.glob("backforce-*.whl")
    new_environment(here, monkeypatch, f"{wheel}[mpich]")
    venv = shlex.quote(str(here / "venv"))
    command = f"mount --bind -o ro {venv} {venv} && mpirun -n 2 backforce verify cantilever.toml"
    cache = {"XDG_CACHE_HOME": str(here / "cache")}
    run("unshare", "--mount", "sh", "-c", command, env=cache).succeeded()
    assert (here / "cantilever.verify.html").exists()
    assert list(here.glob("cache/numba/*/*.nbc"))


def test_without_the_extra_it_uses_the_sites_mpi(open_mpi, here, monkeypatch):
    new_environment(here, monkeypatch, f"git+file://{REPOSITORY}")
    site = Mpi(open_mpi.launcher, {**open_mpi.environment})
    del site.environment["MPI4PY_LIBMPI"]
    found = site.run(2, "backforce", "doctor", "--json").succeeded().summary
    assert (found["mpi"].split()[0], found["ranks"]) == ("Open", 2)
    verified = site.run(2, "backforce", "verify", "cantilever.toml", "--json")
    assert verified.succeeded().summary["verdict"] == "pass"
