import shutil

import pytest
from parallel.launching import Mpi
from support import mpirun


@pytest.fixture(scope="session")
def default_mpi():
    return Mpi(tuple(mpirun(1)[:-2]), {})


@pytest.fixture(scope="session")
def open_mpi():
    launcher = shutil.which("mpirun.openmpi")
    if launcher is None:
        pytest.skip("needs Debian's openmpi-bin")
    environment = {
        "MPI4PY_LIBMPI": "libmpi.so.40",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_btl": "self,vader",
    }
    return Mpi((launcher, "--oversubscribe", "--bind-to", "none"), environment)


@pytest.fixture(scope="session", params=["default_mpi", "open_mpi"])
def mpi(request):
    return request.getfixturevalue(request.param)
