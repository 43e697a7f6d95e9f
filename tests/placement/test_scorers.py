"""The fast scorers against SciPy and against the full analysis."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from cases import steel_beam
from hypothesis import given, settings, strategies as st
from placement_support import random_scorer, variance_by_scipy

from backforce.estimators.methods import (
    AugmentedKalman,
    DualKalman,
    JointInputState,
    Kalman,
    LatentForce,
    Method,
)
from backforce.models.components import Force, field_targets
from backforce.models.scatter import Scatter
from backforce.models.sensors import Sensor
from backforce.models.signals import Constant, Sine, White
from backforce.models.spectra import Spectrum
from backforce.placement.candidates import Candidates, build_candidate_set
from backforce.placement.judging import FullScorer, Like, judged
from backforce.placement.scoring.filters import Filters
from backforce.placement.scoring.select import Scoring
from backforce.search.objective import Objective
from backforce.search.plans import alone

JIS = JointInputState()
# Two good layouts, one with an empty slot, one of accelerometers alone and one without any.
LAYOUTS = np.array(
    [[2, 15, 18, 39], [7, 16, 24, 33], [-1, 9, 17, 38], [2, 9, 15, 18], [21, 25, 30, 39]]
)


def scorer_for(site, method, objective):
    return FullScorer(Scoring.of(site, method, objective))


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([2, 4, 10, 76]), st.sampled_from([0.0, 0.5]))
def test_lanes_and_lapack_agree_with_scipy(seed, states, certainty):
    scorer, layout = random_scorer(seed, states, [certainty, 1.0, 2.0]), np.array([0, 3, 5, 11])
    assert scorer(layout[None])[0] == pytest.approx(variance_by_scipy(scorer, layout), rel=1e-4)


@given(st.integers(0, 10**6))
def test_a_score_has_the_same_bits_in_any_company_and_falls_with_each_sensor(seed):
    scorer = random_scorer(seed, 6, [0.0, 1.0])
    growing = np.where(np.tri(11, dtype=bool), np.arange(11), -1)
    together = scorer(growing)
    np.testing.assert_array_equal(together, [scorer(layout[None])[0] for layout in growing])
    assert np.all(together[2:] <= together[1:-1] * (1 + 1e-10))


def test_screening_is_exact_to_first_order():
    scorer, layout = random_scorer(1, 6, [0.0, 1.0]), np.array([0, 1, 2, 3])
    rows = scorer.basis.copy()
    rows[4] = rows[2] + 1e-5 * rows[5]
    scorer = replace(scorer, basis=rows)
    before, after = scorer(np.array([layout, [0, 1, 4, 3]]))
    assert scorer.changes(layout)[2, 4] == pytest.approx(after - before, rel=1e-3)


def coloured(problem):
    ambient = replace(problem.ambient[0], std=None, psd=Spectrum("2 * w / (1 + w)**2"))
    return replace(problem, ambient=[ambient])


def forced(problem, **settings):
    return replace(problem, forces=[Force("p", 0.9, **settings)])


def smooth(problem, **changes):
    return replace(forced(problem, signal=White(10)), **{"hold": "band-limited", **changes})


def with_field(problem):
    at = {"from": 0.0, "to": 0.9, "step": 0.1}
    return replace(problem, targets=field_targets("bending", "strain", at, problem.structure))


SENSOR_SCATTER = {
    "gain": 0.02,
    "timing": 1e-5,
    "offset": {"displacement": 2e-6},
    "drift": {"displacement": 1e-6},
}
CASES = {
    "white": lambda p: (p, JIS, Objective()),
    "target": lambda p: (p, JIS, Objective(["a11"], normalise=True)),
    "weights": lambda p: (p, JIS, Objective(["p", "a11"], {"a11": 3.0})),
    "coloured": lambda p: (coloured(p), JIS, Objective()),
    "band": lambda p: (coloured(p), JIS, Objective(band=(5, 300))),
    "misjudged": lambda p: (
        replace(p, ambient=[replace(p.ambient[0], assumed_std=2.0)]),
        JIS,
        Objective(),
    ),
    "published": lambda p: (p, JointInputState(variant="published"), Objective(band=(1, 2000))),
    "akf": lambda p: (forced(p, signal=White(10)), AugmentedKalman(), Objective()),
    "latent": lambda p: (forced(p, signal=White(10)), LatentForce(), Objective()),
    "kalman": lambda p: (forced(p, signal=White(3), prior=White(3)), Kalman(), Objective()),
    "sine": lambda p: (
        replace(forced(p, signal=Sine(10, 50), prior=White(3)), hold="first-order"),
        JIS,
        Objective(),
    ),
    "dummy": lambda p: (
        forced(p, signal=White(10)),
        JointInputState(dummy_displacements={0.9: 1e-3}),
        Objective(),
    ),
    "known": lambda p: (
        replace(coloured(p), forces=[Force("k", 0.3, White(5), known=True)]),
        Kalman(),
        Objective(),
    ),
    "scatter": lambda p: (
        forced(p, signal=White(10)),
        JIS,
        Objective(scatter=Scatter(0.02, 0.2, 0.02), draws=4, percentile=90),
    ),
    "drifting acceleration": lambda p: (p, AugmentedKalman(walk_std=10), Objective(["a11"])),
    "drift below the band": lambda p: (
        forced(p, signal=White(10)),
        AugmentedKalman(),
        Objective(band=(10, 500)),
    ),
    "published with a prior": lambda p: (
        forced(coloured(p), signal=White(3), prior=White(3)),
        JointInputState(variant="published"),
        Objective(["p", "a11"]),
    ),
    "delay": lambda p: (p, JointInputState(delay=11), Objective(["p", "a11"])),
    "coloured delay": lambda p: (coloured(p), JointInputState(delay=3), Objective()),
    "one sample of delay": lambda p: (coloured(p), JointInputState(delay=1), Objective()),
    "dkf": lambda p: (forced(p, signal=White(10)), DualKalman(), Objective()),
    "shaped": lambda p: (
        replace(p, ambient=[replace(coloured(p).ambient[0], shaping_order=2)]),
        JIS,
        Objective(),
    ),
    "wrong model": lambda p: (
        replace(forced(p, signal=White(10)), truth=steel_beam(modes=6)),
        JIS,
        Objective(["p", "a11"]),
    ),
    "lose one": lambda p: (p, JIS, Objective(lose_one=True)),
    "band-limited": lambda p: (smooth(p), JIS, Objective(["p", "a11"])),
    "band-limited latent": lambda p: (smooth(p), LatentForce(delay=2), Objective()),
    "continuous": lambda p: (smooth(p, truth_hold="continuous"), JIS, Objective()),
    "held but continuous": lambda p: (
        smooth(p, hold="zero-order", truth_hold="continuous"),
        JIS,
        Objective(["p", "a11"]),
    ),
    "coherent": lambda p: (
        replace(p, ambient=[replace(coloured(p).ambient[0], coherence="exp(-f*d/200)")]),
        JIS,
        Objective(),
    ),
    "drawn sensors": lambda p: (
        forced(p, signal=White(10)),
        JIS,
        Objective(scatter=Scatter(0.01, **SENSOR_SCATTER), draws=3, percentile=60),
    ),
    "known force on a wrong model": lambda p: (
        replace(
            p,
            forces=[*p.forces, Force("k", 0.3, White(5), known=True)],
            truth=steel_beam(modes=5),
        ),
        JointInputState(delay=2, dummy_displacements={0.9: 1e-3}),
        Objective(["p", "a11"]),
    ),
    "mean of a field": lambda p: (with_field(p), JIS, Objective(["bending"])),
    "worst of a field": lambda p: (with_field(p), JIS, Objective(["bending"], over_field="worst")),
    "worst of a delayed field": lambda p: (
        with_field(p),
        JointInputState(delay=2),
        Objective(["bending"], over_field="worst"),
    ),
    "worst of an uncertain field": lambda p: (
        with_field(smooth(p)),
        JIS,
        Objective(
            ["p", "bending"], normalise=True, over_field="worst", scatter=Scatter(0.01), draws=3
        ),
    ),
    "everything": lambda p: (
        smooth(coloured(p), truth=steel_beam(modes=6)),
        LatentForce(delay=4),
        Objective(scatter=Scatter(0.02, 0.2), draws=2, lose_one=True),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_search_scores_what_the_full_analysis_gives(bare, kinds, case):
    problem, method, objective = CASES[case](bare)
    site, criterion = build_candidate_set(problem, kinds(20), 4), objective.criterion(problem)
    expected = [criterion(site.with_only(layout), method) for layout in LAYOUTS]
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(scorer_for(site, method, objective)(LAYOUTS), expected, rtol=1e-3)


@pytest.mark.parametrize("lose_one", [False, True])
@pytest.mark.parametrize("wrong", ["right", "truth", "scatter", "both"])
@pytest.mark.parametrize("method", [JointInputState, LatentForce])
@pytest.mark.parametrize("delay", [0, 5])
@pytest.mark.parametrize("loads", [lambda p: p, coloured], ids=["white", "coloured"])
def test_no_combination_builds_a_filter_for_each_layout(
    bare, kinds, monkeypatch, loads, delay, method, wrong, lose_one
):
    problem = forced(loads(bare), signal=White(10))
    problem = replace(problem, truth=steel_beam(modes=5) if wrong in ("truth", "both") else None)
    scatter = Scatter(0.02) if wrong in ("scatter", "both") else None
    objective = Objective(scatter=scatter, draws=2, lose_one=lose_one)
    scorer = scorer_for(build_candidate_set(problem, kinds(20), 4), method(delay=delay), objective)
    monkeypatch.setattr(Method, "build", lambda *_: pytest.fail("a filter was built"))
    assert np.isfinite(scorer(LAYOUTS)).any()


def test_poles_that_coincide_keep_their_response():
    A, B, C = (
        np.array([[[0.5, 1, 0], [0, 0.5, 1], [0, 0, 0.5]]]),
        np.eye(3)[None],
        np.ones((1, 1, 3)),
    )
    poles, left, right = Filters(A, B, C, np.zeros((1, 1, 1, 3))).modal()
    blocks = np.diag(poles[0, :, 0]) + np.diag(np.maximum(poles[0, :-1, 1], 0), 1)
    blocks += np.diag(np.minimum(poles[0, 1:, 1], 0), -1)
    for z in np.exp([0.1j, 2j]):
        found = left[0] @ np.linalg.solve(z * np.eye(3) - blocks, right[0])
        np.testing.assert_allclose(found, C[0] @ np.linalg.inv(z * np.eye(3) - A[0]), rtol=1e-6)


def test_known_errors_of_a_kind_and_of_an_installed_sensor_count(bare, kinds):
    old = Sensor("old", "displacement", 0.7, 1e-6, gain_error=-0.01, offset=3e-6)
    forces = [Force("p", 0.9, White(10)), Force("weight", 0.5, Constant(20), known=True)]
    problem = replace(bare, forces=forces, sensors=[old])
    accelerometers, gauges = kinds(20)
    faulty = [
        replace(accelerometers, gain_error=0.02, timing_error=2e-5),
        replace(gauges, offset=-2e-6, drift=1e-6, drift_time=5.0),
    ]
    site, criterion = build_candidate_set(problem, faulty, 5), Objective().criterion(problem)
    layouts = np.minimum(LAYOUTS[:3], 38)
    expected = [criterion(site.equipped(layout), JIS) for layout in layouts]
    np.testing.assert_allclose(scorer_for(site, JIS, Objective())(layouts), expected, rtol=1e-3)


def test_the_mean_over_sensor_errors_is_that_of_all_possible_ones(bare, kinds):
    """The error is quadratic in gains and offsets, so two values of each give its mean exactly."""
    problem, scatter = (
        forced(bare, signal=White(10)),
        Scatter(gain=0.02, offset={"displacement": 2e-6}),
    )
    site, criterion = build_candidate_set(problem, kinds(20), 4), Objective().criterion(problem)
    sensors = site.equipped(LAYOUTS[1]).sensors

    def error(number=0, **fault):
        changed = [replace(s, **fault) if n == number else s for n, s in enumerate(sensors)]
        return criterion(replace(problem, sensors=changed), JIS)

    added = [(error(n, gain_error=0.02) + error(n, gain_error=-0.02)) / 2 for n in range(4)]
    added += [error(n, offset=2e-6) for n in (2, 3)]
    [found] = scorer_for(site, JIS, Objective(scatter=scatter))(LAYOUTS[1:2])
    assert found == pytest.approx(sum(added) - 5 * error(), rel=1e-3)


def test_early_drops_give_lower_bounds_and_save_work(bare, kinds):
    objective = Objective(scatter=Scatter(0.02), draws=8, percentile=90, lose_one=True)
    site = build_candidate_set(forced(bare, signal=White(10)), kinds(20), 5)
    scoring, parent = Scoring.of(site, JIS, objective), np.array([5, 16, 19, 33, 39])
    layouts = np.array([[first, *parent[1:]] for first in range(15)])
    whole = alone(judged(scoring, layouts), scoring)
    bar = np.sort(whole.values)[3]
    dropped = alone(judged(scoring, layouts, bar, Like(parent, whole.table[5])), scoring)
    np.testing.assert_allclose(dropped.values[dropped.complete], whole.values[dropped.complete])
    assert dropped.complete[whole.values < bar * (1 - 1e-9)].all()
    assert (dropped.values <= whole.values * (1 + 1e-9)).all()
    assert dropped.seconds < 0.8 * whole.seconds


def test_the_screen_ranks_candidates_as_a_filter_with_a_long_delay_does(bare, kinds):
    problem = forced(coloured(bare), signal=White(3), prior=White(10))
    site, method = build_candidate_set(problem, kinds(20), 3), Kalman(delay=300)
    scoring, present = Scoring.of(site, method, Objective()), [9, 33]
    others = np.setdiff1d(np.arange(40), present)
    values = FullScorer(scoring)(np.array([[*present, one] for one in (-1, *others)]))
    guessed = scoring.additions(np.array(present))[others]
    np.testing.assert_allclose(guessed, values[1:] - values[0], atol=0.1 * values[0])
    assert np.corrcoef(guessed, values[1:])[0, 1] > 0.98


def test_a_rigid_mode_takes_the_exact_way(bare, kinds):
    frequencies = bare.structure.frequencies * [0, 1, 1, 1]
    damping = bare.structure.damping * [0, 1, 1, 1]
    free = replace(
        bare, structure=replace(bare.structure, frequencies=frequencies, damping=damping)
    )
    for problem in (free, coloured(free)):
        site, criterion = build_candidate_set(problem, kinds(20), 4), Objective().criterion(problem)
        expected = [criterion(site.with_only(layout), JIS) for layout in LAYOUTS]
        assert np.isfinite(expected[0])
        np.testing.assert_allclose(scorer_for(site, JIS, Objective())(LAYOUTS), expected, rtol=1e-6)


def test_units_do_not_matter(bare, kinds):
    """A structure a million times heavier moves a million times less under the same forces."""
    heavy = replace(bare, structure=replace(bare.structure, shapes=bare.structure.shapes / 1e3))
    quiet = [Candidates(k.measures, k.at, k.noise_std / 1e6) for k in kinds(20)]
    scores = [
        scorer_for(build_candidate_set(problem, chosen, 4), JIS, Objective())(LAYOUTS)
        for problem, chosen in ((bare, kinds(20)), (heavy, quiet))
    ]
    np.testing.assert_allclose(*scores, rtol=1e-9)
    assert np.isinf(scores[0]).tolist() == [False, False, False, True, True]


def test_normalising_divides_by_the_mean_square(bare):
    problem = forced(bare, signal=White(10))
    model = problem.model
    U = np.diag([100.0] + [0.01] * 10)
    P = scipy.linalg.solve_discrete_lyapunov(model.A, model.B @ U @ model.B.T)
    square = (model.Ge @ P @ model.Ge.T + model.Je @ U @ model.Je.T)[0, 0]
    factors = Objective(["p", "a11"], {"p": 2.0}, normalise=True).criterion(problem).factors
    np.testing.assert_allclose(factors, [2 / 100, 1 / square], rtol=1e-7)
