"""Nonlinear structures against SciPy's integrator, the linear models and each other."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from nonlinear import frames
from nonlinear.frames import CUBIC, DAMPERS, LOAD, MASSES, RATE, SPRINGS, assert_close
from scipy.integrate import solve_ivp

import backforce as bf
from backforce.kernels.jit import kernel
from backforce.kernels.nonlinear import lanes
from backforce.kernels.simd import load, store
from backforce.models.chain import between_storeys

PUSH = bf.Pulse(LOAD, 0.0, 0.5, "rectangle")
OUTPUTS = [
    bf.Target(f"{m} {at}", m, at) for m in ("displacement", "acceleration") for at in (1, "3-2")
]


def response(structure, substeps=20, **settings):
    problem = bf.NonlinearProblem(
        structure, RATE, [bf.Force("p", 3, PUSH)], (), OUTPUTS, substeps=substeps, **settings
    )
    return bf.simulate_nonlinear(problem, 3).quantities[:, 1:]


@kernel
def exp_and_log(values, results):
    store(results, 0, lanes.exp(load(values, 0)))
    store(results, 1, lanes.log(load(results, 0)))


@given(st.lists(st.floats(-700, 700), min_size=8, max_size=8))
def test_exp_and_log(values):
    results = np.empty((2, 8))
    exp_and_log(np.array(values), results)
    np.testing.assert_allclose(results[0], np.exp(values), rtol=1e-15)
    np.testing.assert_allclose(results[1], np.log(results[0]), rtol=1e-15, atol=1e-18)


@pytest.mark.parametrize("exponent", [1.0, 2.0, [1.5, 2.0, 1.2]])
def test_a_hysteretic_chain_matches_scipy(exponent):
    n = np.array(exponent)
    beta, gamma = 0.7 / 0.03**n, 0.3 / 0.03**n

    def rates(t, x, force):
        (q, v, r), ones = x.reshape(3, 3), np.ones(3)
        d, s = np.diff(q, prepend=0), np.diff(v, prepend=0)
        shear = SPRINGS * (0.1 * d + 0.9 * r + 0.002 * s) + CUBIC * d**3 + DAMPERS * s
        flow = 0.9 * s - beta * abs(s) * np.sign(r) * abs(r) ** n - gamma * s * abs(r) ** n
        return np.r_[v, (np.r_[shear[1:], force] - shear) / MASSES - 0.1 * v, flow * ones]

    times, state, rows = np.arange(301) / RATE, np.zeros(9), []
    for span, force in ((times[:51], LOAD), (times[50:], 0.0)):
        solved = solve_ivp(
            rates, span[[0, -1]], state, "DOP853", span, args=(force,), rtol=1e-9, atol=1e-13
        )
        rows, state = [*rows, *solved.y.T[:-1]], solved.y[:, -1]
    law = bf.BoucWen(amplitude=0.9, beta=beta, gamma=gamma, exponent=exponent, post_yield=0.1)
    chain = bf.NonlinearChain(
        MASSES, SPRINGS, bf.Rayleigh(0.1, 0.002), dampers=DAMPERS, cubic=CUBIC, bouc_wen=law
    )
    assert_close(response(chain)[:, 4:], rows, 1e-5)


def storey_parts(springs=SPRINGS):
    return {f"k{i + 1}": between_storeys(springs * np.eye(3)[i]) for i in range(3)}


@pytest.mark.parametrize(
    "damping", [0.03, [0.01, 0.05, 0.02], bf.RayleighRatio(0.02, (1, 3)), bf.dampers(DAMPERS)]
)
def test_linear_chains_and_parts_match_the_exact_step(damping):
    exact = response(bf.chain(MASSES, SPRINGS, damping))[:, :4]
    assert_close(response(bf.NonlinearChain(MASSES, SPRINGS, damping))[:, :4], exact, 1e-8)
    assert_close(
        response(bf.ScaledParts(np.diag(MASSES), storey_parts(), damping))[:, :4], exact, 1e-8
    )


def test_a_factor_scales_its_part_and_rayleigh_damping():
    damping, parts = bf.Rayleigh(0.1, 0.003), storey_parts()
    structure = bf.ScaledParts(np.diag(MASSES), parts, damping, stiffness=parts.pop("k1"))
    weakened = response(structure, parameters=[bf.Parameter("k2", std=0.1, true=0.6)])
    exact = response(bf.chain(MASSES, SPRINGS * [1, 0.6, 1], damping))
    assert_close(weakened[:, :4], exact[:, :4], 1e-8)


def test_a_true_value_steps_and_ramps():
    parameter = frames.stiffness(2, true=[[1, 1e5], [1, 8e4], [2, 8e4], [3, 6e4]])
    record = bf.simulate_nonlinear(frames.duffing(parameters=[parameter]), 4)
    assert record.quantities[[0, 99, 100, 250, 399], 1] == pytest.approx([1e5, 1e5, 8e4, 7e4, 6e4])
    unchanged = bf.simulate_nonlinear(frames.duffing(), 4).data
    assert np.flatnonzero((record.data != unchanged).any(axis=1))[0] == 100


def test_chosen_substeps_follow_the_fastest_mode():
    fastest = 2 * np.pi * bf.chain(MASSES, 400 * SPRINGS, 0.0).frequencies[-1]
    problem = bf.NonlinearProblem(bf.NonlinearChain(MASSES, 400 * SPRINGS), RATE)
    assert problem.filter_substeps == math.ceil(fastest / RATE * 6) > 10


def spring(k, cubic, drift):
    return k * drift + cubic * drift**3


def motion(t, q, v, z, f, p):
    s1 = spring(120e3, 4e6, q[0]) + 600 * v[0]
    s2 = spring(p.k2, 3e6, q[1] - q[0]) + 500 * (v[1] - v[0])
    s3 = spring(p.k3, 2e6, q[2] - q[1]) + 400 * (v[2] - v[1])
    return (f[0] + s2 - s1) / 1200, (f[1] + s3 - s2) / 1000, (f[2] - s3) / 800, 1, math.cos(t)


@pytest.fixture(scope="module")
def equations():
    return bf.Equations(motion, 3, {"k2": 100e3, "k3": 60e3}, internal_states=2)


def test_own_equations_give_the_estimates_of_the_same_chain(equations):
    unknown = [bf.Parameter(f"k{i}", start=0.85 * SPRINGS[i - 1], std=15e3) for i in (2, 3)]
    own = frames.duffing(structure=pickle.loads(pickle.dumps(equations)), parameters=unknown)
    data, method = bf.simulate_nonlinear(own, 3).data, bf.ExtendedJointInputState(initial_std=0)
    expected = bf.track(frames.duffing(), data, method).values
    assert_close(bf.track(own, data, method).values[:, :9], expected, 1e-8)


def test_own_equations_may_have_no_parameters_and_may_fail_later():
    def motion(t, q, v, z, f, p):
        return [q[int(t)]]

    with pytest.raises(bf.InputError, match=r"at sample (99|100) .* line \d+: IndexError"):
        bf.simulate_nonlinear(bf.NonlinearProblem(bf.Equations(motion, 1), RATE), 2)


def test_own_equations_see_the_time_of_each_stage(equations):
    times = np.arange(300) / RATE
    assert_close(response(equations, substeps=2)[:, -2:], np.c_[times, np.sin(times)], 1e-10)


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda t, q, v, z, f, p: (f[0] - p.stiffness * q[0],), "line .*no attribute 'stiffness'"),
        (lambda t, q, v, z, f, p: (f[1],), "IndexError"),
        (lambda t, q, v, z, f, p: (f[0], 0.0), "returns 2 values, but must return 1"),
        (lambda q, v: -q, r"\(t, q, v, z, f, p\) fails"),
        (lambda t, q, v, z, f, p: f[0] / q[0], "finite"),
        (lambda t, q, v, z, f, p: None, "returns None"),
        (lambda t, q, v, z, f, p: (f - q, z), "one flat tuple"),
        (lambda t, q, v, z, f, p: f[0] - q[0] ** 1.5, r"near rest: .*line \d+: .*invalid value"),
        (lambda t, q, v, z, f, p: pickle.HIGHEST_PROTOCOL * len(pickle.dumps(t)), "Numba cannot"),
    ],
)
def test_faulty_equations_are_explained(function, complaint):
    with pytest.raises(bf.InputError, match=complaint):
        bf.simulate_nonlinear(bf.NonlinearProblem(bf.Equations(function, 1, {"k": 1.0}), RATE), 1)


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ([bf.Parameter("stiffness", std=1)], "storeys whose values differ"),
        ([bf.Parameter("k", std=1)], "set `of` to one of mass, stiffness"),
        ([bf.Parameter("beta", std=1)], "give the chain a bouc_wen"),
        ([bf.Parameter("cubic", at=4, std=1)], "no storey 4"),
        ([frames.stiffness(1), bf.Parameter("stiffness", at=1, std=1)], "the same coefficient"),
        ([frames.stiffness(1, start=0, positive=True)], "above zero"),
        ([frames.stiffness(1, true=[[1, 1e5], [2, -1e5]])], "`true` of parameter k1"),
        ([bf.Parameter("mass", at=1, std=1, true=0)], "masses must be positive"),
    ],
)
def test_faulty_parameters_are_explained(parameters, complaint):
    with pytest.raises(bf.InputError, match=complaint):
        bf.simulate_nonlinear(frames.duffing(parameters=parameters), 1)


def test_a_softening_spring_that_lets_go_is_reported():
    with pytest.raises(bf.NumericalError, match=r"overflows at sample \d+"):
        response(bf.NonlinearChain(MASSES, SPRINGS, cubic=-1e8))
