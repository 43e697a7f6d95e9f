"""Checks that are too slow for CI, or need root: `pytest scripts/acceptance -s`."""

import os
import sys
from pathlib import Path

import pytest
from parallel.conftest import default_mpi, mpi, open_mpi  # noqa: F401


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return tmp_path


@pytest.fixture
def root():
    if os.geteuid() != 0:
        pytest.skip("needs root, to make namespaces")
