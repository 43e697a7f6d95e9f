"""Small frames for the nonlinear tests, and plain NumPy versions of their equations."""

import numpy as np

import backforce as bf

RATE = 100.0
MASSES = np.array([1200.0, 1000.0, 800.0])
SPRINGS = np.array([120e3, 100e3, 60e3])
DAMPERS = np.array([600.0, 500.0, 400.0])
CUBIC = np.array([4e6, 3e6, 2e6])
NOISE = np.array([0.02, 0.03, 0.05])
LOAD = 3000.0


def accelerometers(noise=NOISE):
    return [bf.Sensor(f"a{i}", "acceleration", i, std) for i, std in enumerate(noise, 1)]


def stiffness(storey, **settings):
    settings = {"start": 0.85 * SPRINGS[storey - 1], "std": 15e3, **settings}
    return bf.Parameter(f"k{storey}", of="stiffness", at=storey, **settings)


def duffing(*, prior=bf.White(LOAD), known=False, parameters=None, **settings):  # noqa: B008
    settings = {"sensors": accelerometers(), "substeps": 1, "hold": "zero-order", **settings}
    return bf.NonlinearProblem(
        settings.pop("structure", bf.NonlinearChain(MASSES, SPRINGS, dampers=DAMPERS, cubic=CUBIC)),
        RATE,
        [bf.Force("p", 3, bf.White(LOAD), None if known else prior, known)],
        parameters=[stiffness(2), stiffness(3)] if parameters is None else parameters,
        **settings,
    )


def accelerations(z, force):
    """Of `duffing`, for z = [k2, k3, displacements, velocities]."""
    drift, speed = np.diff(z[2:5], prepend=0), np.diff(z[5:8], prepend=0)
    shear = np.r_[SPRINGS[0], z[:2]] * drift + CUBIC * drift**3 + DAMPERS * speed
    return (np.r_[shear[1:], force] - shear) / MASSES


def step(z, force, dt=1 / RATE):
    def rates(z):
        return np.r_[0, 0, z[5:8], accelerations(z, force)]

    a = rates(z)
    b = rates(z + dt / 2 * a)
    c = rates(z + dt / 2 * b)
    return z + dt / 6 * (a + 2 * b + 2 * c + rates(z + dt * c))


def assert_close(ours, theirs, tolerance):
    """Each column to within a share of its largest value."""
    theirs = np.asarray(theirs)
    assert np.shape(ours) == theirs.shape
    assert (np.abs(ours - theirs).max(axis=0) <= tolerance * np.abs(theirs).max(axis=0)).all()
