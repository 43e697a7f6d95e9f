"""`place` as a Python function."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import optuna
import pytest
from placement_support import Backwards, Breaking

from backforce.analysis.error_analysis import analyse
from backforce.analysis.invertibility import build_estimator
from backforce.errors import BackforceWarning, InputError, Interrupted
from backforce.estimators.methods import AugmentedKalman, DualKalman, JointInputState
from backforce.models.components import Force
from backforce.models.scatter import Scatter
from backforce.models.sensors import Sensor
from backforce.models.signals import White
from backforce.models.spectra import Spectrum
from backforce.placement import local_search, strategy
from backforce.placement.candidates import Candidates
from backforce.placement.place import place
from backforce.search import task_cache
from backforce.search.objective import Objective
from backforce.search.settings import Search

BEST = [
    ("acceleration", 0.15),
    ("acceleration", 0.8),
    ("acceleration", 0.95),
    ("displacement", 1.0),
]
QUICK = Search(trials=4, batch=2)


def where(placement):
    return [(sensor.measures, sensor.at) for sensor in placement.problem.sensors]


def force_variance(problem, sensors):
    problem = replace(problem, sensors=sensors)
    return analyse(problem, JointInputState().build(problem)).error_variance[0]


def test_all_91390_layouts_of_the_cantilever(bare, kinds):
    placement = place(bare, kinds(20), sensors=4)
    assert (where(placement), placement.evaluations, placement.proven) == (BEST, 91_390, True)
    assert placement.objective == pytest.approx(3.338746e-2, rel=1e-6)
    sensors = placement.problem.sensors
    assert placement.without[0] == pytest.approx(force_variance(bare, sensors[1:]))
    assert np.isinf(placement.without[3])
    others = [*(scored.objective for scored in placement.baselines.values()), *placement.random]
    assert len(others) == 203
    assert min(others) >= placement.objective


@pytest.mark.parametrize(
    "sampler", ["tpe", "random", "qmc", "nsga2", lambda seed: optuna.samplers.TPESampler(seed=seed)]
)
def test_trials_find_the_same_optimum_without_proof(bare, kinds, sampler):
    search = replace(QUICK, sampler=sampler)
    placement = place(bare, kinds(20), sensors=4, exhaustive=False, search=search)
    assert (where(placement), placement.proven) == (BEST, False)


def test_trials_match_enumeration_under_every_rule(bare, kinds):
    accelerometers, gauges = kinds(12)
    priced = [
        replace(accelerometers, at_most=3, spacing=0.2),
        replace(gauges, price=2.5, at_least=1),
    ]
    problem = replace(bare, sensors=[Sensor("a1", "acceleration", 0.5, 1e-2)])
    found, proven = (
        place(problem, priced, budget=7, spacing=0.05, exhaustive=every, search=QUICK)
        for every in (False, True)
    )
    assert where(found) == where(proven)
    assert found.ranking[0].cost <= 7
    assert [sensor.name for sensor in found.problem.sensors[:2]] == ["a1", "a2"]
    for (kind, here), (other, there) in itertools.combinations(where(found), 2):
        assert abs(here - there) > (0.199 if kind == other == "acceleration" else 0.049)


def test_the_front_holds_the_optimum_of_each_count_and_cost(bare, kinds):
    accelerometers, gauges = kinds(8)
    priced = [accelerometers, replace(gauges, price=2.5)]
    by_count = place(bare, priced, sensors=3, front="count", front_to=4).front
    alone = [place(bare, priced, sensors=count).objective for count in (2, 3, 4)]
    assert [point.count for point in by_count] == [2, 3, 4]
    np.testing.assert_allclose([point.objective for point in by_count], alone)
    by_cost = place(bare, priced, budget=5, front="cost").front
    assert [(point.cost, point.proven) for point in by_cost] == [(3.5, True), (4.5, True)]
    np.testing.assert_allclose([point.objective for point in by_cost], alone[:2])


def test_the_front_keeps_the_limit_that_is_not_its_axis(bare, kinds):
    accelerometers, gauges = kinds(5)
    priced = [accelerometers, replace(gauges, price=2.5)]
    limits = {"sensors": 3, "budget": 5.5, "front_to": 8}
    by_count = place(bare, priced, front="count", **limits).front
    assert [(point.count, point.cost) for point in by_count] == [(2, 3.5), (3, 4.5), (4, 5.5)]
    assert max(point.count for point in place(bare, priced, front="cost", **limits).front) == 3


def test_the_front_and_the_baselines_are_what_analyse_says(bare, kinds):
    problem, method = replace(bare, forces=[Force("p", 0.9, White(1))]), DualKalman(walk_std=1)
    placement = place(problem, kinds(3), method, sensors=3, front="count")
    for point in (*placement.front, placement.baselines["even spacing"]):
        equipped = placement.candidate_set.equipped(point.layout)
        expected = analyse(equipped, method.build(equipped)).error_variance[0]
        assert point.objective == pytest.approx(expected, rel=1e-12)


def test_losing_one_sensor_needs_a_spare_of_each_kind(bare, kinds):
    objective = Objective(lose_one=True)
    proven = place(bare, kinds(10), objective=objective, sensors=4)
    sensors = proven.problem.sensors
    assert [sensor.measures[0] for sensor in sensors] == list("aadd")
    worst = max(force_variance(bare, rest) for rest in itertools.combinations(sensors, 3))
    assert proven.objective == pytest.approx(worst)
    found = place(bare, kinds(10), objective=objective, sensors=4, exhaustive=False, search=QUICK)
    assert found.objective == pytest.approx(worst)


def test_the_robust_layout_wins_on_fresh_draws(bare, kinds):
    problem = replace(bare, forces=[Force("p", 0.9, White(30))])
    scatter = Scatter(frequencies=0.02, shapes=0.02)
    objective = Objective(scatter=scatter, draws=16)
    placement = place(
        problem,
        kinds(20),
        objective=objective,
        sensors=4,
        exhaustive=False,
        search=Search(trials=1),
    )
    fresh, sensors = placement.fresh, placement.problem.sensors
    assert fresh.robust.objective < fresh.nominal.objective
    truths = [scatter.draw(problem.structure, 0, n) for n in range(16 + fresh.draws)]
    variances = [force_variance(replace(problem, truth=truth), sensors) for truth in truths]
    assert placement.objective == pytest.approx(np.mean(variances[:16]))
    assert fresh.robust.objective == pytest.approx(np.mean(variances[16:]))


def test_tuning_jointly_undoes_a_wrong_assumption(bare, kinds):
    wrong = replace(bare, ambient=[replace(bare.ambient[0], assumed_std=1e-3)])
    right = place(bare, kinds(3), sensors=3)
    joint = place(wrong, kinds(3), sensors=3, tune=True, search=Search(batch=1))
    assert place(wrong, kinds(3), sensors=3).objective > 1.01 * right.objective
    assert where(joint) == where(right)
    assert joint.tuning.minimum.variables[0].start == pytest.approx(1e-3)
    assert joint.objective == pytest.approx(right.objective, rel=1e-5)
    assert (right.proven, joint.proven) == (True, False)


def test_resuming_and_extending_change_no_bit(bare, kinds):
    def run(trials, watch=None):
        search = Search(trials=trials, batch=4, refine=False)
        return place(bare, kinds(20), sensors=4, exhaustive=False, search=search, watch=watch)

    watch = Breaking(updates=8)
    with pytest.raises(Interrupted):
        run(14, watch)
    assert 0 < len(watch.state["keys"]) < 14
    watch.updates = np.inf
    run(14, watch)
    extended, unbroken = run(23, watch), run(23)
    np.testing.assert_array_equal(
        extended.histories["place"].points, unbroken.histories["place"].points
    )
    assert (extended.objective, extended.evaluations) == (unbroken.objective, unbroken.evaluations)


@pytest.mark.parametrize(("limit", "most"), [({"stagnation": 2}, 6), ({"seconds": 1e-9}, 1)])
def test_other_limits_stop_the_search(bare, kinds, limit, most):
    search = Search(**limit)
    history = place(bare, kinds(20), sensors=4, exhaustive=False, search=search).histories["place"]
    assert history.stopped == next(iter(limit))
    assert len(history.values) <= most


def test_seconds_are_shared_among_the_searches(bare, kinds, monkeypatch):
    clock = itertools.count()
    monkeypatch.setattr(task_cache, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    objective = Objective(scatter=Scatter(frequencies=0.01), draws=1)
    search = Search(seconds=100, refine=False, sampler="random")
    placement = place(
        bare, kinds(5), objective=objective, sensors=4, exhaustive=False, search=search
    )
    # Each reading of the clock is a second later, and the comparisons lie between the searches.
    assert [
        history.seconds[history.seconds <= 100][-1] for history in placement.histories.values()
    ] == [
        pytest.approx(20, abs=3),
        100,
    ]


@pytest.mark.parametrize("exhaustive", [True, "auto"])
def test_too_little_time_to_try_all_still_gives_a_good_layout(bare, kinds, exhaustive):
    search = Search(seconds=1e-9)
    placement = place(bare, kinds(20), sensors=4, exhaustive=exhaustive, search=search)
    assert not placement.proven
    assert placement.objective < 1.05 * 3.338746e-2


@pytest.mark.parametrize(
    ("chosen", "settings", "reason"),
    [
        (slice(1), {"sensors": 3}, "accelerations alone"),
        (slice(1, 2), {"sensors": 3}, "accelerometer"),
        (slice(2), {"sensors": 13}, "allow only 12"),
        (slice(2), {"sensors": 3, "budget": 2}, "costs 3, above the budget of 2"),
        (slice(2), {"budget": 0.5}, "costs 1, above the budget"),
        (slice(2), {"sensors": 4, "spacing": 0.4}, "at this spacing"),
        (slice(2), {"sensors": 3, "objective": Objective(lose_one=True)}, "cannot spare one"),
        (slice(2), {"sensors": 2.5}, "whole number"),
        (slice(2), {"budget": np.nan}, "budget must be positive"),
        (slice(2), {"spacing": -1}, "zero or more"),
        (slice(2), {"front": "counts"}, "one of 'count'"),
        (slice(2), {"exhaustive": "no"}, "one of 'auto'"),
        (slice(2), {"method": Objective()}, "a method and then an Objective"),
        (0, {}, "a list with a Candidates"),
        (slice(2), {"objective": Objective(["q"])}, "choose from p and a11"),
        (slice(2), {"objective": Objective(weights={"a11": 2})}, "only to what is minimised"),
        (slice(2), {"objective": Objective(band=(0, 3000))}, "2000 Hz"),
        (slice(2), {"objective": Objective(normalise=True)}, "mean square of p"),
    ],
)
def test_an_impossible_request_says_why(bare, kinds, chosen, settings, reason):
    with pytest.raises(InputError, match=reason):
        place(bare, kinds(6)[chosen], **settings)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: Candidates("strain", 0.5, 1e-6), "a list of places"),
        (lambda: Candidates("strain", "all", 1e-6, assumed_std=-1), "positive assumed_std"),
        (lambda: Candidates("strain", "all", 1e-6, at_least=3, at_most=1), "at least 3"),
        (lambda: Search(trials=2.5), "whole number"),
        (lambda: Search(sampler=optuna.samplers.RandomSampler()), "a function from a seed"),
        (lambda: Objective(band=5), "a pair"),
    ],
)
def test_wrong_settings_are_refused_where_they_are_made(make, reason):
    with pytest.raises(InputError, match=reason):
        make()


def test_without_a_count_each_kind_is_filled_as_far_as_its_places_allow(bare, kinds):
    capped = [replace(kind, at_most=most) for kind, most in zip(kinds(3), (1, 20), strict=True)]
    assert len(place(bare, capped).problem.sensors) == 4


def test_accelerometers_alone_serve_a_random_walk_within_a_band(bare, kinds):
    objective, method = Objective(band=(5, 1000)), AugmentedKalman(walk_std=10)
    placement = place(bare, kinds(5)[:1], method, objective, sensors=2)
    errors = analyse(placement.problem, build_estimator(placement.problem, method))
    assert np.isinf(errors.error_variance[0])
    assert placement.objective == pytest.approx(errors.band_variance((5, 1000))[0])
    with pytest.raises(InputError, match="accelerations alone"):
        place(bare, kinds(5)[:1], objective=objective, sensors=2)


def test_a_trial_shared_among_ranks_and_saved_part_way_gives_the_same_bits(
    bare, kinds, monkeypatch
):
    loads = replace(bare.ambient[0], std=None, psd=Spectrum("2 * w / (1 + w)**2"))
    problem, objective = replace(bare, ambient=[loads]), Objective(lose_one=True)
    monkeypatch.setattr(local_search, "_MOST_EFFORT", 0.1)

    def run(**settings):
        search = Search(trials=2)
        return place(
            problem,
            kinds(8),
            None,
            objective,
            sensors=5,
            exhaustive=False,
            search=search,
            **settings,
        )

    whole = run()
    monkeypatch.setattr(strategy, "_LONG_TRIAL", 0.0)
    watch = Breaking(updates=75)
    with pytest.raises(Interrupted):
        run(watch=watch)
    saved = task_cache.TaskCache(watch=watch)
    assert not saved.has("place", np.zeros(1))
    assert len(watch.state["keys"]) > 60
    watch.updates = np.inf
    shared = run(watch=watch, pool=Backwards())
    np.testing.assert_array_equal(shared.histories["place"].values, whole.histories["place"].values)
    assert (shared.objective, shared.evaluations) == (whole.objective, whole.evaluations)
    assert shared.converged


def test_long_trials_stop_in_time_and_say_so(bare, kinds, monkeypatch):
    monkeypatch.setattr(strategy, "_LONG_TRIAL", 0.0)
    with pytest.warns(BackforceWarning, match="before the search converged"):
        placement = place(bare, kinds(20), sensors=4, exhaustive=False, search=Search(seconds=1e-9))
    assert not placement.converged
    assert placement.objective <= min(one.objective for one in placement.baselines.values())


def test_a_baseline_gets_its_best_kinds_and_the_point_of_the_force(bare, kinds):
    placement = place(bare, kinds(10), sensors=4)
    site = placement.candidate_set
    for baseline in placement.baselines.values():
        sensors = site.equipped(baseline.layout).sensors
        for number, sensor in enumerate(sensors):
            kind = kinds(10)[sensor.measures == "acceleration"]
            flipped = Sensor("other", kind.measures, sensor.at, kind.noise_std)
            others = [*sensors[:number], *sensors[number + 1 :], flipped]
            if len({(s.measures, s.at) for s in others}) == 4:
                value = Objective().criterion(bare)(
                    replace(bare, sensors=others), JointInputState()
                )
                assert value >= baseline.objective
    assert site.describe(np.array(site.under(bare))) == "acceleration at 0.9"
