"""The papers' problems, and plain NumPy versions of their equations to test against."""

from dataclasses import replace
from functools import cache

import numpy as np

from backforce.models.ambient import Ambient
from backforce.models.beam import beam
from backforce.models.chain import chain
from backforce.models.components import Force, Target
from backforce.models.damping import Rayleigh
from backforce.models.problem import Problem
from backforce.models.sensors import Sensor
from backforce.models.spectra import Spectrum

STEEL = {"length": 1.0, "width": 0.0508, "height": 0.0254, "youngs_modulus": 210e9, "density": 7750}
TENTHS = [i / 10 for i in range(1, 11)]
D4 = Sensor("d4", "displacement", 0.95, 1e-6)


@cache
def steel_beam(**changes):
    return beam(**{**STEEL, "damping": 0.025, "modes": 4, "rotary_inertia": True, **changes})


def accelerometers(*places):
    return [Sensor(f"a{at}", "acceleration", at, 1e-2) for at in places]


def cantilever(**changes):
    problem = Problem(
        steel_beam(),
        4000,
        [Force("p", 0.9)],
        [*accelerometers(0.9), D4],
        [Target("a11", "acceleration", 0.55)],
        [Ambient(TENTHS, std=0.1)],
    )
    return replace(problem, **changes)


def coloured_cantilever(**ambient):
    return cantilever(ambient=[Ambient(TENTHS, psd=Spectrum("2 * w / (1 + w)**2"), **ambient)])


def five_sensors(**changes):
    return cantilever(sensors=[*accelerometers(0.2, 0.5, 0.7, 0.9), D4], **changes)


def four_masses(acceleration_variance=1e-3, displacement_variance=1e-3):
    wave = "2 * pi * (100 / w**5 * exp(-1.25 * (w / pi)**-4) + 0.001 * exp(-0.1 * w))"
    return Problem(
        chain([2.05, 2.05, 0.975, 0.975], [9, 9, 16, 15], Rayleigh(2e-2, 4e-3)),
        50,
        [Force("p", 4, signal=Spectrum(wave))],
        [
            Sensor("a4", "acceleration", 4, acceleration_variance**0.5),
            Sensor("u2", "displacement", 2, displacement_variance**0.5),
        ],
        [Target("u3", "displacement", 3)],
        truth=chain([2, 2, 1, 1], [10, 10, 15, 15], Rayleigh(1e-2, 3e-3)),
    )


def dense_response(A, B, C, D, z):
    return np.array([C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D for point in z])


def run_system(system, inputs):
    """Step a LinearSystem over inputs (sample, channel), from rest."""
    state, outputs = np.zeros(len(system.A)), []
    for k in range(len(inputs) - system.delay):
        ahead = inputs[k : k + system.delay + 1]
        outputs.append(system.C @ state + np.einsum("joi,ji->o", system.D, ahead))
        state = system.A @ state + np.einsum("jsi,ji->s", system.B, ahead)
    return np.array(outputs)


def paper_matrices(problem):
    """A, B, G, J, Ge, Je and the covariances of Eqs. 65 and 67 of Maes et al. (2015)."""
    model, forces = problem.model, len(problem.forces)
    loads = [np.full(len(group.at), group.std) for group in problem.ambient]
    C = np.diag(np.concatenate([[], *loads]) ** 2)
    (B, Bs), (J, Js), (Je, Jes) = (np.hsplit(m, [forces]) for m in (model.B, model.J, model.Je))
    R = Js @ C @ Js.T + np.diag([sensor.noise_std**2 for sensor in problem.sensors])
    noise = Bs @ C @ Bs.T, R, Bs @ C @ Js.T, Jes @ C @ Jes.T, Jes @ C @ Js.T
    return (model.A, B, model.G, J, model.Ge, Je), noise
