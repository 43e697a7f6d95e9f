"""Warm starts, and searches whose layouts are slow to score."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from cases import steel_beam
from hypothesis import given, reject, settings, strategies as st
from placement_support import Backwards, Breaking, random_scorer, variance_by_scipy
from support import backforce, on_ranks

from backforce.errors import BackforceWarning, Interrupted
from backforce.estimators.methods import JointInputState
from backforce.models.components import Force, Target
from backforce.models.signals import White
from backforce.models.spectra import Spectrum
from backforce.placement import descent, strategy
from backforce.placement.candidates import Candidates, build_candidate_set
from backforce.placement.judging import FullScorer
from backforce.placement.load_cases import LoadCase
from backforce.placement.pareto import Level
from backforce.placement.place import place
from backforce.placement.ranking import Ranking
from backforce.placement.scoring import large_models, white_noise
from backforce.placement.scoring.select import NO_START, Scoring
from backforce.placement.stages import Stages
from backforce.search.objective import Objective
from backforce.search.plans import alone
from backforce.search.settings import Search
from backforce.search.task_cache import TaskCache

PARENT = np.array([-1, 0, 3, 5, 11])
NEIGHBOURS = np.array([[1, 0, 3, 5, 11], [-1, -1, 3, 5, 11], [-1, 7, 3, 5, 11], [2, 7, 3, 8, 9]])


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([74, 80]), st.sampled_from([0.0, 0.5]))
def test_warm_starts_agree_with_scipy_and_need_no_doubling(seed, states, certainty):
    scorer = random_scorer(seed, states, [certainty, 1.0, 2.0])
    start = scorer.start_of(PARENT)
    try:
        expected = [variance_by_scipy(scorer, layout[layout >= 0]) for layout in NEIGHBOURS]
    except ValueError:
        reject()  # SciPy cannot reorder some of these pencils.
    changes = np.array([len({*PARENT, -1} ^ {*layout, -1}) for layout in NEIGHBOURS])
    usual = large_models._TOLERANCE
    for tolerance, error in ((usual, usual * changes), (1e-9, 1e-4)):
        with pytest.MonkeyPatch.context() as patch, scorer.near(PARENT, start, np.inf):
            patch.delattr(large_models, "_doubled")
            patch.setattr(large_models, "_MOST_FALL", np.inf)
            patch.setattr(large_models, "_TOLERANCE", tolerance)
            np.testing.assert_array_less(abs(scorer(NEIGHBOURS) / expected - 1), error)


@pytest.mark.parametrize(
    ("rate", "std", "forces"),
    [(4000, 1e-3, []), (40_000, 1e-3, []), (4000, 0.1, [Force("p", 0.9)])],
)
def test_warm_starts_hold_with_long_memories_and_correlated_errors(bare, kinds, rate, std, forces):
    problem = replace(
        bare,
        structure=steel_beam(modes=38),
        sample_rate=rate,
        forces=forces,
        targets=[Target("d", "displacement", 0.55)],
        ambient=[replace(bare.ambient[0], std=std)],
    )
    candidates = build_candidate_set(problem, kinds(20), 4)
    scoring = Scoring.of(candidates, JointInputState(), Objective(minimise=["d"]))
    for parent in np.array([[0, 15, 24, 34], [19, 23, 33, 38], [10, 19, 24, 31]]):
        swaps = np.where(np.eye(4, dtype=bool), [29, 32, 9, 6], parent)
        with scoring.near(parent):
            warm = scoring.model(swaps)
        np.testing.assert_allclose(warm, scoring.model(swaps), rtol=5e-3)


def test_a_warm_start_may_lose_its_last_channel():
    scorer = random_scorer(1, 74, [1.0, 2.0])
    B, A = np.hsplit(scorer.dynamics / np.append(scorer.certainty, np.ones(74)), [2])
    prior = scipy.linalg.block_diag(1.0, 0.25, scipy.linalg.solve_discrete_lyapunov(A, B @ B.T))
    with scorer.near(np.array([3]), NO_START, np.inf):
        [found] = scorer(np.array([[-1]]))
    assert found == pytest.approx(np.trace(scorer.quantities @ prior @ scorer.quantities.T))


def test_what_came_before_changes_no_bit_of_a_warm_start():
    scorer, scores = random_scorer(3, 76, [0.0, 1.0]), []
    for before in (NEIGHBOURS[:1], NEIGHBOURS[::-1]):
        with scorer.near(NEIGHBOURS[3], NO_START, np.inf):
            scorer(before)
        with scorer.near(PARENT, NO_START, np.inf):
            scores.append(scorer(NEIGHBOURS))
    np.testing.assert_array_equal(*scores)


@pytest.mark.parametrize("bar", [np.inf, 0.0, large_models.ROUGH])
def test_a_slow_change_is_solved_afresh_unless_a_lower_bound_will_do(monkeypatch, bar):
    monkeypatch.setattr(large_models, "_STEPS_A_RUN", 4)
    monkeypatch.setattr(large_models, "_STEPS_A_STATE", 0)
    scorer = random_scorer(5, 76, [0.0, 1.0])
    with scorer.near(PARENT, NO_START, bar):
        [found] = scorer(NEIGHBOURS[1:2])
    before, after = (variance_by_scipy(scorer, PARENT[first:]) for first in (1, 2))
    if bar == np.inf:
        assert found == pytest.approx(after, rel=1e-4)
    else:
        assert before * 1.001 < found < after * 0.999


@pytest.fixture(params=["lanes", "warm starts"])
def slow(request, monkeypatch):
    """The cantilever is searched as a large study is."""
    monkeypatch.setattr(descent, "_SLOW", 0.0)
    monkeypatch.setattr(descent, "_EVERY_SWAP_SECONDS", 0.0)
    monkeypatch.setattr(strategy, "_LONG_TRIAL", 0.0)
    if request.param == "warm starts":
        monkeypatch.setattr(white_noise, "_MOST_IN_LANES", 0)


def coloured(problem):
    loads = replace(problem.ambient[0], std=None, psd=Spectrum("2 * w / (1 + w)**2"))
    return replace(problem, ambient=[loads])


def two_cases(problem):
    moved = replace(problem, forces=[Force("p", 0.5, White(1))])
    return {"cases": [LoadCase("tip", problem), LoadCase("middle", moved, 0.1)]}


STUDIES = {
    "white": lambda p: (p, {"sensors": 4}),
    "coloured": lambda p: (coloured(p), {"sensors": 3}),
    "lose one": lambda p: (p, {"sensors": 4, "objective": Objective(lose_one=True)}),
    "budget and spacing": lambda p: (p, {"budget": 4, "spacing": 0.1}),
    "load cases": lambda p: (p, {"sensors": 3, **two_cases(p)}),
}


@pytest.fixture(scope="module")
def proven(bare, kinds):
    studies = {name: make(bare) for name, make in STUDIES.items()}
    return {name: place(p, kinds(8), **given).objective for name, (p, given) in studies.items()}


@pytest.mark.parametrize("name", STUDIES)
def test_wide_steps_reach_the_proven_optimum(bare, kinds, proven, slow, name):
    problem, given = STUDIES[name](bare)
    found = place(problem, kinds(8), exhaustive=False, search=Search(trials=3), **given)
    assert found.objective == pytest.approx(proven[name], rel=2e-3)
    assert found.converged


def test_wide_steps_give_the_same_bits_on_many_ranks_and_after_a_break(bare, kinds, slow):
    def run(**given):
        search = Search(trials=3, batch=2)
        return place(bare, kinds(12), sensors=4, exhaustive=False, search=search, **given)

    whole, watch = run(front="count"), Breaking(updates=70)
    with pytest.raises(Interrupted):
        run(front="count", watch=watch)
    watch.updates = np.inf
    shared = run(front="count", watch=watch, pool=Backwards())
    np.testing.assert_array_equal(shared.histories["place"].values, whole.histories["place"].values)
    assert [one.objective for one in shared.front] == [one.objective for one in whole.front]
    assert shared.evaluations == whole.evaluations


def test_a_time_limit_ends_long_trials_that_run_whole_on_many_ranks(bare, kinds, slow):
    given = {"search": Search(seconds=0.05, batch=64), "pool": Backwards(size=64)}
    with pytest.warns(BackforceWarning, match="the time ended"):
        found = place(bare, kinds(12), sensors=4, exhaustive=False, **given)
    assert found.objective <= min(one.objective for one in found.baselines.values())


def test_a_level_of_the_front_far_above_the_winner_still_tries_moves(
    bare, kinds, slow, monkeypatch
):
    monkeypatch.setattr(descent, "_WIDE_SECONDS", 0.0)
    scoring = Scoring.of(build_candidate_set(bare, kinds(8), 2), JointInputState(), Objective())
    wide = descent.Descent(scoring, (12, 12, np.inf), np.random.default_rng(0))
    start = np.arange(12)
    end = alone(wide.descend(start, steps=1), scoring)
    assert wide.seen[tuple(end)] < wide.seen[tuple(start)]


def test_a_winner_that_the_front_found_descends_too(bare, kinds):
    scoring = Scoring.of(build_candidate_set(bare, kinds(8), 3), JointInputState(), Objective())
    score, stages = FullScorer(scoring), Stages(Search(trials=1), TaskCache(), False)
    one = stages.round("place", scoring, None, 1.0)
    layouts = np.array([[0, 1, 8], [2, 3, 12]])
    worse, better = (
        Ranking.of(x[None], score(x[None]), 1) for x in layouts[np.argsort(-score(layouts))]
    )
    one = replace(one, found=replace(one.found, ranking=worse), baselines={})
    one = stages.improved_by(one, [Level(better, False)])
    others = np.setdiff1d(np.arange(16), one.winner)
    swaps = np.vstack([np.where(np.eye(3, dtype=bool), other, one.winner) for other in others])
    assert one.found.converged
    assert score(swaps).min() >= one.ranking[0].objective * (1 - 1e-9)


def test_later_trials_overlap_and_change_no_bit(bare, kinds):
    def run(pool):
        search = Search(trials=420, sampler="random", refine=False)
        return place(bare, kinds(20), sensors=4, exhaustive=False, search=search, pool=pool)

    wide = Backwards(size=400)
    many, one = run(wide).histories["place"], run(None).histories["place"]
    np.testing.assert_array_equal(many.points, one.points)
    assert wide.most_at_once > 256


def test_likeness_is_the_distance_between_scaled_mode_shapes(bare):
    at = np.linspace(0.05, 1, 30).tolist()
    kinds = [Candidates("acceleration", at, 1e-2), Candidates("displacement", at[::3], 1e-6)]
    scoring = Scoring.of(build_candidate_set(bare, kinds, 4), JointInputState(), Objective())
    shapes = [bare.structure.matrices([], [("displacement", x) for x in k.at]).C for k in kinds]
    points = np.vstack([C[:, :4] / np.sqrt(np.mean(C[:, :4] ** 2, axis=0)) for C in shapes])
    squares = [np.sum((points + sign * points[33]) ** 2, axis=1) for sign in (1, -1)]
    expected = np.min(squares, axis=0) * np.repeat([4, 1], [30, 10])
    np.testing.assert_allclose(scoring.likeness.distances(np.array([33]))[0], expected, atol=1e-8)


LARGE = """
seed = 2
sample_rate = 400
hold = "zero-order"
structure = { type = "chain", masses = MASSES, stiffnesses = SPRINGS, damping_ratio = 0.05 }
force = [{ name = "p", at = 30 }]
ambient = [{ at = "modes", std = 0.1 }]
target = [{ name = "top", measures = "displacement", at = 38 }]

[place]
sensors = 4
minimise = ["top"]
trials = 2
front = "none"
candidates = [
    { measures = "acceleration", at = "all", noise_std = 1e-2 },
    { measures = "displacement", at = "all", noise_std = 1e-5 },
]
"""


def test_a_large_model_gets_one_design_on_real_ranks(here):
    (here / "large.toml").write_text(
        LARGE.replace("MASSES", str([1.0] * 38)).replace("SPRINGS", str([1e5] * 38))
    )
    options = ["place", "large.toml", "--json", "--no-report", "-o"]
    one = backforce(*options, "one.h5").succeeded().summary
    three = on_ranks(3, *options, "three.h5").succeeded().summary
    for key in ("objective", "sensors", "evaluations", "baselines"):
        assert three[key] == one[key]
    assert one["converged"]
    assert one["objective"] <= min(value for value in one["baselines"].values() if value)
