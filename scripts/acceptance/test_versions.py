"""The tests pass with the lowest versions that pyproject.toml admits, and on the newest Python."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from support import REPOSITORY, run

# Arguments for pytest; by default it runs every test.
TESTS = os.environ.get("BACKFORCE_TESTS", "tests").split()


def newest_python():
    """Among those on the PATH and those of pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    on_path = filter(None, (shutil.which(f"python3.{minor}") for minor in range(11, 30)))
    found = {}
    for python in (*on_path, *pyenv.glob("versions/3.*/bin/python")):
        if version := re.fullmatch(r"Python 3\.(\d+)\.(\d+)\s*", run(python, "-V").out):
            found[int(version[1]), int(version[2])] = python
    return found[max(found)]


@pytest.mark.parametrize("resolution", ["lowest-direct", "highest"])
def test_the_suite_passes(here, resolution):
    python = newest_python() if resolution == "highest" else sys.executable
    run(python, "-m", "venv", "venv").succeeded()
    own = here / "venv" / "bin" / "python"
    run(own, "-m", "pip", "install", "--quiet", "uv", timeout=900).succeeded()
    # A copy, whose kernels are compiled and cached apart from the checkout's.
    shutil.copytree(REPOSITORY, "main", ignore=shutil.ignore_patterns(".*", "__pycache__"))
    (here / "shared").symlink_to(REPOSITORY.parent / "shared")
    install = ("-m", "uv", "pip", "install", "--python", own, "--resolution", resolution)
    print(run(own, *install, "--editable", "main[mpich,test]", timeout=1800).succeeded().err)
    environment = {"PATH": f"{own.parent}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": ""}
    tests = ("-m", "pytest", "-q", "--tb=short", "-n", "logical", "--dist", "loadfile", *TESTS)
    ended = run(own, *tests, cwd="main", env=environment, timeout=7200)
    print(run(own, "-V").out, ended.out)
    assert ended.status == 0
