"""Sub-steps for structures that are stiffer in motion than at rest, against SciPy's integrator."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import backforce

import backforce as bf

RATE = 200
# A slider: 1000 kg on 1 MN/m, which yields at a quarter of a millimetre.
SLIDER = """
sample_rate = 200
force = [{ name = "p", at = 1, signal = { type = "white", std = 1e4 }, known = true }]
sensor = [{ name = "a", measures = "acceleration", at = 1, noise_std = 0.05 }]
estimator = { method = "unscented-jis" }
simulate = { duration = 2 }
record = { file = "s.simulate.h5" }
verify = { realisations = 2 }

[structure]
type = "chain"
masses = [1000]
stiffnesses = 1e6
dampers = 100
bouc_wen = { beta = 2e3, gamma = 2e3, post_yield = 0.02 }
"""


def slider(t, y, force):
    q, v, r = y
    return v, (force - 100 * v - 2e4 * q - 98e4 * r) / 1000, v - 2e3 * (abs(v) * r + v * abs(r))


def hardening(t, y, force):
    return y[1], force - 0.5 * y[1] - 100 * y[0] - 1e8 * y[0] ** 3


def dry_friction(t, q, v, z, f, p):
    return f[0] - 100 * q[0] - 3 * np.sign(v[0])


def rubbing(t, y, force):
    return y[1], force - 100 * y[0] - 3 * np.tanh(y[1] / 1e-5)


@pytest.mark.parametrize(
    ("structure", "rates", "std", "tolerance"),
    [
        (
            bf.NonlinearChain(
                [1e3], 1e6, dampers=100, bouc_wen=bf.BoucWen(beta=2e3, gamma=2e3, post_yield=0.02)
            ),
            slider,
            1e4,
            1e-3,
        ),
        (bf.NonlinearChain([1], 100, dampers=0.5, cubic=1e8), hardening, 100, 1e-3),
        (bf.Equations(dry_friction, 1), rubbing, 50, 1e-2),
    ],
)
def test_chosen_substeps_follow_a_large_motion(structure, rates, std, tolerance):
    problem = bf.NonlinearProblem(structure, RATE, [bf.Force("p", 1, bf.White(std))])
    forces, *states = bf.simulate_nonlinear(problem, 0.5, seed=4).quantities.T
    expected = [np.zeros(len(states))]
    for force in forces[:-1]:
        span = (0, 1 / RATE)
        step = solve_ivp(rates, span, expected[-1], "LSODA", args=(force,), rtol=1e-9, atol=1e-13)
        expected.append(step.y[:, -1])
    errors = np.abs(np.transpose(states) - expected).max(axis=0)
    assert (errors < tolerance * np.abs(expected).max(axis=0)).all()


def test_every_verb_warns_of_too_few_for_a_large_motion(here):
    (here / "s.toml").write_text(SLIDER)
    for verb in ("check", "verify", "simulate", "estimate"):
        command = (verb, "s.toml", "--no-report", "--force")
        coarse = backforce(*command, "--set", "structure.substeps=2")
        assert "too few for so large a motion" in coarse.out + coarse.err, verb
        chosen = backforce(*command).succeeded()
        assert "too few" not in chosen.out + chosen.err, verb


def test_the_trial_feels_a_pulse_that_is_shorter_than_a_sample():
    def substeps(pulse):
        hardening = bf.NonlinearChain([1.0], [100.0], cubic=1e6)
        sensors = [bf.Sensor("a", "acceleration", 1, 0.1)]
        return bf.NonlinearProblem(hardening, 100, [bf.Force("p", 1, pulse)], sensors).true_substeps

    # Both pulses are 500 N at one sample, and zero at all others.
    brief, held = bf.Pulse(500, 0.996, 0.008), bf.Pulse(500, 0.0, 0.01, "rectangle")
    assert substeps(brief) == substeps(held) > substeps(None)
