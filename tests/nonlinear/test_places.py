"""Ground motion, weighted places, section forces and fatigue on nonlinear chains."""

from dataclasses import replace

import numpy as np
import pytest
import rainflow
from nonlinear.frames import CUBIC, DAMPERS, MASSES, RATE, SPRINGS, assert_close
from scipy.integrate import solve_ivp
from support import backforce

import backforce as bf

HEIGHTS = np.array([4.0, 3.0, 3.0])
RESPONSES = [
    bf.Target("roof", "acceleration", 3),
    bf.Target("between", "acceleration", "2-1"),
    bf.Target("base", "acceleration", "ground"),
    bf.Target("mixed", "displacement", {"3": 0.5, "velocity at 1": -2.0}),
    bf.Target("shear", "force", 2),
    bf.Target("moment", "moment", 1),
]


def test_a_shaken_hysteretic_chain_follows_its_absolute_equations():
    ground, push = bf.Sine(4.0, 1.3), bf.Sine(900, 3.0)
    hysteresis = bf.BoucWen(beta=20, gamma=10, post_yield=0.1)
    chain = bf.NonlinearChain(
        MASSES, SPRINGS, dampers=DAMPERS, cubic=CUBIC, bouc_wen=hysteresis, heights=HEIGHTS
    )
    forces = [bf.Force("g", "ground", ground), bf.Force("p", {"2": 1.0, "3": -0.5}, push)]
    problem = bf.NonlinearProblem(chain, RATE, forces, targets=RESPONSES, hold="band-limited")

    def motion(t, x):
        """The ground and the storeys move in a fixed frame, and no inertia load appears."""
        drift, speed, r = np.diff(x[:4]), np.diff(x[4:8]), x[8:]
        spring = SPRINGS * (0.1 * drift + 0.9 * r) + CUBIC * drift**3
        shear = spring + DAMPERS * speed
        a = (np.r_[shear[1:], 0] - shear + push(t) * np.array([0, 1, -0.5])) / MASSES
        rates = np.r_[x[4:8], ground(t), a, speed - 20 * abs(speed) * r - 10 * speed * abs(r)]
        mixed = 0.5 * (x[3] - x[0]) - 2 * (x[5] - x[4])
        return rates, [a[2], a[1] - a[0], ground(t), mixed, spring[1], spring @ HEIGHTS]

    times = np.arange(150) / RATE
    exact = solve_ivp(
        lambda t, x: motion(t, x)[0], (0, 1.5), np.zeros(11), t_eval=times, rtol=1e-8, atol=1e-11
    )
    expected = [motion(t, x)[1] for t, x in zip(times, exact.y.T, strict=True)]
    assert_close(bf.simulate_nonlinear(problem, 1.5).quantities[:, 2:8], expected, 2e-4)
    assert [q.unit for q in problem.quantities[:2]] == ["m/s^2", "N"]


@pytest.mark.parametrize("damping", [0.02, bf.Rayleigh(0.3, 1e-3)])
def test_an_elastic_chain_reads_as_the_linear_one(damping):
    forces = [bf.Force("g", "ground", bf.White(2.0)), bf.Force("w", "over 1 to 3", bf.White(99))]
    first, second = (
        bf.simulate_nonlinear(bf.NonlinearProblem(chain, RATE, forces, targets=RESPONSES), 2)
        for build in (bf.NonlinearChain, bf.chain)
        for chain in [build(MASSES, SPRINGS, damping, heights=HEIGHTS)]
    )
    assert_close(first.quantities[:, :8], second.quantities[:, :8], 1e-4)


@pytest.mark.parametrize("known", [True, False])
def test_a_mass_and_a_stiffness_are_found_in_an_earthquake(known):
    quake = bf.Force("g", "ground", bf.White(3.0), None if known else bf.White(3.0), known)
    problem = bf.NonlinearProblem(
        bf.NonlinearChain(MASSES, SPRINGS, dampers=DAMPERS, cubic=CUBIC),
        RATE,
        [quake],
        [bf.Sensor(f"a{i}", "acceleration", i, 0.005) for i in (1, 2, 3)],
        parameters=[
            bf.Parameter("m", of="mass", at=3, start=880, std=80),
            bf.Parameter("k", of="stiffness", at=2, start=9e4, std=1e4),
        ],
        hold="band-limited",
        truth_hold="continuous",
    )
    method = bf.UnscentedJointInputState(delay=0 if known else 10)
    found = bf.verify_nonlinear(problem, method, duration=20, realisations=6)
    assert not found.reasons(max_relative_rmse=0.01)


@pytest.mark.parametrize(
    ("structure", "at", "mend"),
    [
        (bf.NonlinearChain([1.0], 1.0), "ground X", 'write "ground"'),
        (bf.NonlinearChain([1.0], 1.0), "mode 1", "list the places"),
        (bf.Equations(lambda t, q, v, z, f, p: f[0] - q[0], 1), "ground", "inertia loads"),
        (bf.ScaledParts(np.eye(1), {"k": np.eye(1)}, 0.01), "ground", "inertia loads"),
    ],
)
def test_what_a_structure_cannot_supply_is_refused(structure, at, mend):
    with pytest.raises(bf.InputError, match=mend):
        bf.simulate_nonlinear(bf.NonlinearProblem(structure, 10, [bf.Force("p", at)]), 1)


def test_sensor_errors_are_simulated_or_refused():
    sensor = bf.Sensor("a", "acceleration", 1, 0.01)
    problem = bf.NonlinearProblem(
        bf.NonlinearChain([1.0], 40.0), RATE, [bf.Force("p", 1, bf.White(1.0))], [sensor]
    )

    def read(noise, **errors):
        faulty = replace(problem, sensors=[replace(sensor, **errors)])
        return bf.simulate_nonlinear(faulty, 1, noise=noise).data

    expected = read(True) + 0.02 * read(False) + 0.5
    np.testing.assert_allclose(read(True, gain_error=0.02, offset=0.5), expected, atol=1e-12)
    with pytest.raises(bf.InputError, match="remove its timing_error"):
        read(True, timing_error=1e-3)


QUAKE = """
sample_rate = 100
hold = "band-limited"
force = [{ name = "g", at = "ground", signal = { type = "white", std = 3 }, known = true }]
sensor = [{ name = "roof", measures = "acceleration", at = 2, noise_std = 0.01 }]
target = [
  { name = "V", measures = "force", at = 1, fatigue = { slope = 4 }, reference = "V" },
  { name = "sway", measures = "displacement", at = [1, 2] },
]
parameter = [{ name = "stiffness", start = 9e4, std = 1e4 }]
estimator = { method = "unscented-jis" }
simulate = { duration = 20 }
record = { file = "s.simulate.h5" }

[structure]
type = "chain"
masses = [1000, 1000]
stiffnesses = 1e5
dampers = 500
bouc_wen = { beta = 20, gamma = 10, post_yield = 0.1 }
"""


def test_the_fatigue_of_a_storey_is_that_of_its_true_force(here):
    (here / "s.toml").write_text(QUAKE)
    backforce("simulate", "s.toml", "--no-report").succeeded()
    found = backforce("estimate", "s.toml", "--json").succeeded().summary["quantities"]
    problem = bf.build_nonlinear_problem(bf.load_study(here / "s.toml"))
    cycles = rainflow.count_cycles(bf.simulate_nonlinear(problem, 20).quantities[:, 0])
    expected = (sum(count * size**4 for size, count in cycles) / 20) ** 0.25
    assert found["V"]["fatigue"]["equivalent_range"] == pytest.approx(expected, rel=0.01)
    assert {"sway at 1", "sway at 2"} <= found.keys()
    assert "Fatigue" in (here / "s.estimate.html").read_text()
