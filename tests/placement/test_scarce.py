"""Chains, on which only the accelerometer on a force's own mass feels it at once."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import backforce as bf

LOADED = (2, 5, 8, 11)


def tower(loaded):
    structure = bf.chain([2000] * 12, [8e6] * 12, damping=0.02)
    forces = [bf.Force(f"p{at}", at) for at in loaded]
    return bf.Problem(structure, sample_rate=100, forces=forces, sensors=[])


def kinds(accelerometers=1):
    return [
        *[bf.Candidates("acceleration", "all", 1e-2)] * accelerometers,
        bf.Candidates("velocity", "all", 1e-4),
        bf.Candidates("displacement", "all", 1e-5),
    ]


def accelerometers(placement):
    return sorted(s.at for s in placement.problem.sensors if s.measures == "acceleration")


def test_one_trial_finds_the_few_layouts_that_can_be_inverted():
    placement = bf.place(tower(LOADED), kinds(), sensors=8, search=bf.Search(trials=1))
    assert accelerometers(placement) == list(LOADED)


def test_and_those_with_a_spare_for_each_force():
    objective, search = bf.Objective(lose_one=True), bf.Search(trials=1)
    placement = bf.place(tower(LOADED[:3]), kinds(2), None, objective, sensors=10, search=search)
    assert accelerometers(placement) == [2, 2, 5, 5, 8, 8]


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"sensors": 1}, "With acceleration at 8, for example: accelerations alone"),
        (
            {"sensors": 4, "objective": bf.Objective(lose_one=True), "exhaustive": False},
            "cannot spare one sensor, the acceleration at 8",
        ),
    ],
)
def test_a_refusal_names_the_fault_that_no_layout_escapes(settings, reason):
    with pytest.raises(bf.InputError, match=reason):
        bf.place(tower([8]), kinds(), **{"search": bf.Search(trials=1), **settings})


def test_the_plain_sampler_is_no_worse_than_a_baseline():
    search = bf.Search(trials=1, refine=False)
    placement = bf.place(tower([8]), kinds(), sensors=2, exhaustive=False, search=search)
    assert np.isinf(placement.histories["place"].values[0])
    assert placement.objective <= min(one.objective for one in placement.baselines.values())
    assert not placement.converged


@pytest.mark.parametrize("noise", [(1e-2, 1e-12), (1e-9, 1e-15)])
def test_nearly_perfect_sensors_get_the_optimum_of_a_loop_around_analyse(noise):
    structure = bf.chain([2000] * 5, [4e6, 3.5e6, 3e6, 2e6, 1.5e6], damping=0.02)
    ambient = [bf.Ambient([1, 2, 3, 5], std=10)]
    problem = bf.Problem(structure, 100, forces=[bf.Force("p", 4)], sensors=[], ambient=ambient)
    offered = list(zip(("acceleration", "displacement"), ([4, 5], [1, 3, 5]), noise, strict=True))
    own, *others = [bf.Sensor(f"{m}{at}", m, at, std) for m, where, std in offered for at in where]
    variances = []
    for pair in itertools.combinations(others, 2):
        equipped = replace(problem, sensors=[own, *pair])
        variances.append(bf.analyse(equipped, bf.build_estimator(equipped)).error_variance[0])
    placement = bf.place(problem, [bf.Candidates(*kind) for kind in offered], sensors=3)
    assert [one.objective for one in placement.ranking] == pytest.approx(sorted(variances))
