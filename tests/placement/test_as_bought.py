"""Triaxial sensors, load cases and fields, against loops around `analyse`."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import backforce as bf
from backforce.models.components import field_targets
from backforce.placement.load_cases import LoadCase

pytestmark = pytest.mark.filterwarnings("ignore::backforce.errors.BackforceWarning")
NODES = range(1, 7)
TRIAXIAL = bf.Candidates("acceleration", "all", 1e-2, price=2.0, directions="XYZ")
GAUGES = bf.Candidates("displacement", "*Z", 1e-5)
QUICK = bf.Search(trials=3)


@pytest.fixture(scope="module")
def frame():
    """Six nodes with three directions, and one that only moves up and down."""
    labels = [*(f"{node}{axis}" for node in NODES for axis in "XYZ"), "7Z"]
    shapes = np.random.default_rng(0).normal(size=(len(labels), 5)) / 10
    structure = bf.modal([3, 5, 8, 13, 20], shapes, 0.03, labels=labels)
    forces, ambient = [bf.Force("p", "2Z")], [bf.Ambient("modes", std=0.3)]
    return bf.Problem(structure, 200, forces, ambient=ambient, hold="band-limited")


def variances(problem, sensors):
    return bf.analyse(replace(problem, sensors=sensors)).error_variance


def triaxial(node):
    return [bf.Sensor(f"a{node}{axis}", "acceleration", f"{node}{axis}", 1e-2) for axis in "XYZ"]


def gauge(node):
    return [bf.Sensor(f"d{node}", "displacement", f"{node}Z", 1e-5)]


@pytest.mark.parametrize("exhaustive", [True, False])
def test_a_triaxial_sensor_is_one_candidate_with_one_price(frame, exhaustive):
    kinds = [replace(TRIAXIAL, at_least=1), GAUGES]
    placement = bf.place(frame, kinds, budget=3, exhaustive=exhaustive, search=QUICK)
    pairs = list(itertools.product(NODES, range(1, 8)))
    values = [variances(frame, triaxial(a) + gauge(d))[0] for a, d in pairs]
    node, other = pairs[np.argmin(values)]
    assert placement.objective == pytest.approx(min(values))
    assert [(s.name, s.at) for s in placement.problem.sensors] == [
        *((f"a1{axis}", f"{node}{axis}") for axis in "XYZ"),
        ("d1", f"{other}Z"),
    ]
    assert (placement.ranking[0].count, placement.ranking[0].cost) == (2, 3)


def test_a_triaxial_sensor_is_lost_as_a_whole(frame):
    kinds = [replace(TRIAXIAL, at=[1, 2, 3]), replace(GAUGES, at=["1Z", "4Z"], at_least=2)]
    placement = bf.place(frame, kinds, objective=bf.Objective(lose_one=True), sensors=4)
    sensors = placement.problem.sensors
    rests = [[s for s in sensors if s.name[:2] != lost.name[:2]] for lost in sensors]
    expected = [variances(frame, rest)[0] for rest in rests]
    np.testing.assert_allclose(placement.without, expected, rtol=1e-6)
    assert placement.objective == pytest.approx(max(expected))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"at": [1, 7]}, "lacks some of the labels 7X, 7Y, 7Z"),
        ({"directions": ["RX", "RY"]}, "none of these nodes"),
        ({"directions": "XX"}, "different ends"),
    ],
)
def test_directions_that_the_model_lacks_are_refused(frame, changes, reason):
    with pytest.raises(bf.InputError, match=reason):
        bf.place(frame, [replace(TRIAXIAL, **changes)], sensors=2)


@pytest.mark.parametrize("exhaustive", [True, False])
@pytest.mark.parametrize("over_cases", ["mean", "worst"])
def test_one_layout_serves_several_load_cases(frame, over_cases, exhaustive):
    gusts = bf.Ambient(["1X", "5Y"], psd=bf.Spectrum("1 / (1 + f**2)"))
    cases = [
        LoadCase("calm", frame, 3.0),
        LoadCase("storm", replace(frame, forces=[bf.Force("p", "5X")], ambient=[gusts])),
    ]
    kinds = [replace(TRIAXIAL, at_least=1, at_most=1), replace(GAUGES, at=["1Z", "3Z", "7Z"])]
    settings = {"cases": cases, "over_cases": over_cases, "exhaustive": exhaustive}
    placement = bf.place(frame, kinds, sensors=2, search=QUICK, **settings)
    table = np.array(
        [
            [variances(case.problem, triaxial(a) + gauge(d))[0] for case in cases]
            for a, d in itertools.product(NODES, (1, 3, 7))
        ]
    )
    values = table @ [0.75, 0.25] if over_cases == "mean" else (table * [3, 1]).max(axis=1)
    assert placement.objective == pytest.approx(values.min())
    assert placement.cases == pytest.approx(
        dict(zip(("calm", "storm"), table[values.argmin()], strict=True))
    )


@pytest.mark.parametrize(("over_field", "reduce"), [("mean", np.mean), ("worst", np.max)])
def test_a_field_counts_by_its_mean_or_its_worst_point(frame, over_field, reduce):
    problem = replace(frame, targets=field_targets("sway", "displacement", "all", frame.structure))
    objective = bf.Objective(["sway"], over_field=over_field)
    kinds = [replace(TRIAXIAL, at=[2], at_least=1), GAUGES]
    placement = bf.place(problem, kinds, objective=objective, sensors=2)
    values = [reduce(variances(problem, triaxial(2) + gauge(d))[1:]) for d in range(1, 8)]
    np.testing.assert_allclose([one.objective for one in placement.ranking], sorted(values))


def test_cases_that_cannot_share_a_layout_are_refused(frame):
    for cases, settings, reason in [
        ([LoadCase("a", frame)] * 2, {}, "two load cases are called"),
        ([LoadCase("a", replace(frame, sample_rate=100))], {}, "sample rate"),
        ([LoadCase("a", frame)], {"tune": True}, "drop tune"),
        ([LoadCase("a", replace(frame, forces=[]))], {}, "nothing to estimate"),
    ]:
        with pytest.raises(bf.InputError, match=reason):
            bf.place(frame, [GAUGES], sensors=2, cases=cases, **settings)
