"""Campaigns, identifiability and tuning."""

from dataclasses import replace

import numpy as np
import pytest
from nonlinear import frames
from nonlinear.frames import LOAD, MASSES, NOISE, SPRINGS

import backforce as bf
from backforce.models.chain import between_storeys
from backforce.nonlinear.track import team_size
from backforce.parallel.pool import SerialPool
from backforce.search.settings import Search


def test_the_figures_are_those_of_the_runs_one_by_one():
    problem = frames.duffing()
    found = bf.verify_nonlinear(problem, duration=120, realisations=3, settling=5, seed=4)
    records = [bf.simulate_nonlinear(problem, 120, 4, number) for number in range(3)]
    runs = [bf.track(problem, record.data) for record in records]
    errors = np.array([r.values - t.quantities for r, t in zip(runs, records, strict=True)])[
        :, 500:
    ]
    std = np.array([run.std for run in runs])[:, 500:]
    final = errors[:, -1, 1:3]
    assert found.bias == pytest.approx(final.mean(axis=0))
    assert found.relative_rmse == pytest.approx(np.sqrt(np.mean(final**2, axis=0)) / SPRINGS[1:])
    assert found.mean("square_error") == pytest.approx(np.mean(errors**2, axis=(0, 1))[:3])
    assert found.coverage[0, 1] == pytest.approx(np.mean(abs(errors[..., 0]) <= 2 * std[..., 0]))
    innovations = [run.innovations[500:] for run in runs]
    assert found.innovation_test.value == pytest.approx(np.mean(np.square(innovations)))
    assert found.samples == 36_000


@pytest.mark.parametrize(
    ("factor", "complaints"), [(1, []), (0.5, ["too narrow", "innovations"]), (2, ["innovations"])]
)
def test_a_wrongly_assumed_noise_is_inconsistent(factor, complaints):
    sensors = [replace(s, assumed_std=factor * s.noise_std) for s in frames.accelerometers()]
    found = bf.verify_nonlinear(frames.duffing(sensors=sensors), duration=20, realisations=24)
    text = " ".join(found.inconsistencies())
    assert [word for word in ("too narrow", "innovations") if word in text] == complaints


def test_the_cautious_opening_does_not_count_against_the_innovations():
    problem = bf.NonlinearProblem(
        bf.NonlinearChain([1.0], 100.0, dampers=0.5),
        100,
        [bf.Force("p", 1, bf.White(50), known=True)],
        [bf.Sensor("a", "acceleration", 1, 0.05)],
        parameters=[bf.Parameter("stiffness", start=80, std=30)],
    )
    test = bf.verify_nonlinear(problem, duration=5, realisations=16).innovation_test
    assert test.value == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("settings", "complaint"), [({"method": "egdf"}, "method must be"), ({"level": 5}, "level")]
)
def test_bad_arguments_are_refused(settings, complaint):
    with pytest.raises(bf.InputError, match=complaint):
        bf.verify_nonlinear(frames.duffing(), duration=1, **settings)


def test_diverged_runs_are_counted_and_kept():
    # Innovations about a thousand times too large put the runs on the edge of being lost.
    sensors = [replace(s, assumed_std=s.noise_std / 1000) for s in frames.accelerometers()]
    wild = frames.duffing(sensors=sensors, parameters=[], known=True)
    found = bf.verify_nonlinear(wild, duration=6, realisations=16)
    failures = []
    for number in range(16):
        try:
            bf.track(wild, bf.simulate_nonlinear(wild, 6, 0, number).data)
        except bf.Diverged as error:
            failures.append((number, error.sample))
    assert 0 < len(failures) < 16
    assert [each[:2] for each in found.divergences] == failures
    assert len(found.survivors) == 16 - len(failures)


def test_the_bound_is_that_of_fishers_information():
    problem = frames.duffing(known=True)

    def readings(change):
        shifted = [frames.stiffness(i + 2, true=SPRINGS[i + 1] + change[i]) for i in range(2)]
        sine = [bf.Force("p", 3, bf.Sine(LOAD, 1.7), known=True)]
        case = replace(problem, forces=sine, parameters=shifted)
        return case, bf.simulate_nonlinear(case, 10, noise=False).data[:, :3] / NOISE

    slopes = np.array([(readings(e)[1] - readings(-e)[1]).ravel() / 2 for e in np.eye(2)])
    covariance = np.linalg.inv(slopes @ slopes.T + np.eye(2) / 15e3**2)
    found = bf.identifiability(readings([0, 0])[0], duration=10)
    assert found.std == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert found.blind_spots == []


def test_springs_side_by_side_cannot_be_told_apart():
    shares = {"left": [0, 0.5, 0], "right": [0, 0.5, 0], "top": [0, 0, 1], "base": [1, 0, 0]}
    parts = {name: between_storeys(SPRINGS * share) for name, share in shares.items()}
    problem = frames.duffing(
        structure=bf.ScaledParts(np.diag(MASSES), parts, 0.02),
        parameters=[bf.Parameter(name, std=0.2) for name in parts],
    )
    assert bf.identifiability(problem, duration=10).blind_spots == [["left", "right"]]


def test_accelerations_cannot_give_the_scale_of_masses_springs_and_force():
    chain = bf.NonlinearChain([1e3] * 3, 1e5, bf.Rayleigh(0.2))
    both = [bf.Parameter("mass", std=200), bf.Parameter("stiffness", std=2e4)]
    found = bf.identifiability(
        frames.duffing(structure=chain, parameters=both, prior=None), duration=20
    )
    assert (found.blind_spots, found.drifting) == ([["mass", "stiffness"]], ["p"])
    weighed = frames.duffing(structure=chain, parameters=both, known=True)
    assert bf.identifiability(weighed, duration=20).blind_spots == []


@pytest.mark.parametrize("against", ["error", "likelihood"])
def test_tuning_finds_the_true_size_of_the_load(against):
    problem = frames.duffing(
        prior=bf.White(LOAD / 20), parameters=[], sensors=frames.accelerometers(30 * NOISE)
    )
    judge = bf.SimulatedError(duration=20, realisations=2)
    if against == "likelihood":
        judge = bf.RecordLikelihood([bf.simulate_nonlinear(problem, 40).data], [100])
    tuned = bf.tune_nonlinear(
        problem,
        bf.ExtendedJointInputState(),
        judge,
        vary=["force"],
        span=100,
        search=Search(trials=6),
    )
    assert tuned.problem.forces[0].prior.std == pytest.approx(LOAD, rel=0.1)
    assert tuned.minimum.objective == judge(tuned.problem, tuned.method)


class ManyRanks(SerialPool):
    size = 8


def test_only_spare_ranks_and_a_costly_model_make_teams():
    method, cheap, costly = (
        bf.UnscentedJointInputState(),
        frames.duffing(),
        frames.duffing(substeps=20_000),
    )
    assert team_size(cheap, method, ManyRanks(), 1, None) == 1
    assert team_size(costly, method, ManyRanks(), 8, None) == 1
    assert team_size(costly, method, ManyRanks(), 4, None) == 2
    assert team_size(cheap, method, ManyRanks(), 64, 3) == 3


def test_the_opening_ends_soon_under_friction():
    """At rest the friction is a damper of 2500 N s/m, which creeps at 0.5 rad/s."""

    def rubbing(t, q, v, z, f, p):
        return (f[0] - 1200 * q[0] - p.level * np.tanh(v[0] / 2e-4)) / 3

    problem = bf.NonlinearProblem(
        bf.Equations(rubbing, 1, {"level": 0.67}),
        250,
        [bf.Force("u", 1, bf.Sine(3.0, 1.0), known=True)],
        [bf.Sensor("x", "displacement", 1, 3e-6)],
        ambient=[bf.Ambient([1], 0.1)],
        parameters=[bf.Parameter("level", start=0.5, std=0.4, positive=True)],
        substeps=16,
        hold="band-limited",
    )
    found = bf.track(problem, bf.simulate_nonlinear(problem, 8).data[500:])
    assert np.isnan(found.innovations).sum() < 5 * 250 * 2 * np.pi / 20
    assert np.nanmean(found.innovations**2) == pytest.approx(1, abs=0.15)
    assert found.values[-1, 0] == pytest.approx(0.67, abs=3 * found.std[-1, 0])


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (lambda: bf.SimulatedError(duration=5, realisations=0), "at least 1"),
        (lambda: bf.SimulatedError(duration="5"), "one real number"),
        (lambda: bf.RecordLikelihood([np.zeros((9, 2))], [9]), "leaves no sample"),
        (lambda: bf.RecordLikelihood([np.zeros((9, 2))], [0, 0]), "a skip for each"),
        (lambda: bf.RecordLikelihood([], []), "one record or more"),
    ],
)
def test_an_objective_that_cannot_be_evaluated_is_refused(objective, words):
    with pytest.raises(bf.InputError, match=words):
        objective()


def test_one_name_to_minimise_needs_no_list():
    problem = frames.duffing()
    name = problem.parameters[0].name
    alone, listed = (bf.SimulatedError(duration=5, minimise=each) for each in (name, [name]))
    assert alone == listed
    assert alone.weight_of_each(problem).sum() == 1
