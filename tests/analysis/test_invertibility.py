from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from cases import D4, accelerometers, cantilever, paper_matrices, steel_beam
from hypothesis import given, strategies as st

from backforce.analysis.error_analysis import analyse
from backforce.analysis.invertibility import build_estimator, check
from backforce.errors import HopelessLayout
from backforce.estimators.methods import AugmentedKalman, JointInputState
from backforce.models.ambient import Ambient
from backforce.models.beam import beam
from backforce.models.chain import chain
from backforce.models.components import Force, Target
from backforce.models.problem import Problem
from backforce.models.sensors import Sensor
from backforce.models.signals import White

TWO_FORCES = [Force("p", 0.9), Force("q", 0.4)]
UNDAMPED_NODE = Problem(
    steel_beam(supports="simply-supported", modes=2, damping=0.0),
    4000,
    [Force("p", 0.5)],
    [*accelerometers(0.5), replace(D4, at=0.5)],
)
FREE = Problem(
    chain([1, 2], [0, 500], 0.02),
    100,
    [Force("p", "2-1")],
    [Sensor("a", "acceleration", 1, 0.01), Sensor("d", "displacement", "2-1", 1e-4)],
    ambient=[Ambient([1], std=0.1)],
)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (
            cantilever(sensors=accelerometers(0.9)),
            "accelerations alone cannot fix the static part of p: "
            "add a displacement or strain sensor, or give p a prior",
        ),
        (cantilever(sensors=accelerometers(0.2, 0.5, 0.5001, 0.7, 0.9)), "accelerations alone"),
        (
            cantilever(sensors=[*accelerometers(0.9), Sensor("twin", "acceleration", 0.9, 0.1)]),
            "accelerations alone",
        ),
        (
            cantilever(sensors=[*accelerometers(0.9), Sensor("v", "velocity", 0.5, 1e-4)]),
            "accelerations and velocities alone",
        ),
        (cantilever(sensors=[*accelerometers(0.9), replace(D4, at=0.0)]), "static part of p"),
        (cantilever(sensors=[D4]), "no sensor feels p at once .* estimator.delay to 1"),
        (cantilever(sensors=[*accelerometers(0.0), D4]), "no sensor feels p at once"),
        (cantilever(forces=TWO_FORCES), "cannot tell p and q apart .* rank 1, and needs 2"),
        (
            cantilever(forces=TWO_FORCES, sensors=[*accelerometers(0.4, 0.9), D4]),
            "static part of p and q",
        ),
        (
            cantilever(
                forces=[Force("p", 0.9), Force("q", 0.9)], sensors=[*accelerometers(0.4, 0.9), D4]
            ),
            "load the modes alike",
        ),
        (cantilever(forces=[Force("p", 0.0)]), "p acts on a support"),
        (cantilever(sensors=[]), "no sensors"),
    ],
)
def test_hopeless_layouts_are_named_and_refused_in_the_same_words(problem, words):
    diagnosis = check(problem)
    assert not diagnosis.passed
    with pytest.raises(HopelessLayout, match=words) as refusal:
        build_estimator(problem)
    assert str(refusal.value) == "\n".join(diagnosis.texts("fail"))


@pytest.mark.parametrize(
    ("problem", "words", "place"),
    [
        (UNDAMPED_NODE, "undamped mode at 239", 0.25),
        (FREE, "rigid-body motion is not detectable", 1),
    ],
)
def test_hidden_motion_that_no_force_depends_on_only_lets_its_targets_drift(problem, words, place):
    problem = replace(
        problem, targets=[Target("u", "displacement", place)], ambient=[Ambient([place], std=0.1)]
    )
    diagnosis = check(problem)
    assert words in diagnosis.texts("warning")[0]
    assert (analyse(problem, diagnosis.estimator).drift_orders > 0).tolist() == [False, True]


def test_an_unstable_zero_is_found_where_scipy_finds_it():
    problem = cantilever(sensors=[replace(D4, at=0.3)])
    (A, B, G, *_), _ = paper_matrices(problem)
    pencil = np.block([[A, B / B.max()], [G / G.max(), 0]]), np.diag([*[1.0] * 8, 0])
    zeros = scipy.linalg.eigvals(*pencil)
    diagnosis = check(problem, JointInputState(delay=1))
    assert "unstable transmission zero" in diagnosis.texts("fail")[0]
    assert np.abs(diagnosis.zeros).max() == pytest.approx(np.abs(zeros[np.abs(zeros) < 1e6]).max())


def test_each_mend_works():
    only_accelerations = cantilever(sensors=accelerometers(0.9))
    assert check(only_accelerations, JointInputState(prior=White(10.0))).passed
    assert check(
        cantilever(sensors=[*accelerometers(0.9), Sensor("s", "strain", 0.1, 1e-7)])
    ).passed
    assert check(
        cantilever(sensors=[D4, replace(D4, name="d", at=0.4)]), JointInputState(delay=1)
    ).passed


def test_a_drifting_estimator_passes_with_a_warning():
    diagnosis = check(cantilever(sensors=accelerometers(0.9)), AugmentedKalman(walk_std=1.0))
    assert diagnosis.passed
    assert any("error of p drifts" in text for text in diagnosis.texts("warning"))


def test_a_mode_above_nyquist_is_a_warning():
    assert "aliased" in check(cantilever(sample_rate=1000)).texts("warning")[0]
    assert not check(cantilever(sample_rate=1000, hold="band-limited")).texts("warning")


def test_a_force_that_is_felt_only_within_a_sample_is_warned_of_unless_the_filter_waits():
    problem = cantilever(sensors=[D4, replace(D4, name="d", at=0.4)], hold="band-limited")
    assert "only through the motion within a sample" in check(problem).findings[-1].text
    assert not check(problem, JointInputState(delay=20)).texts("warning")


@pytest.mark.parametrize("delay", [0, 20])
def test_a_delay_is_not_offered_where_no_filter_is_stable(delay):
    section = {"width": 2, "height": 0.8, "youngs_modulus": 3e10, "density": 2500}
    span = beam(length=20, supports="simply-supported", modes=3, damping=0.02, **section)
    sensors = [Sensor("e", "strain", 12, 1e-3), Sensor("d", "displacement", 5, 1e-6)]
    problem = Problem(span, 500, [Force("p", 7)], sensors, hold="band-limited")
    (text,) = check(problem, JointInputState(delay=delay)).texts("fail")
    assert "no sensor feels p at once" in text
    assert "delay" not in text
    mended = replace(problem, sensors=[*sensors, Sensor("a", "acceleration", 7, 1e-3)])
    assert check(mended, JointInputState(delay=delay)).passed


@given(st.lists(st.integers(1, 20), min_size=1, max_size=7, unique=True), st.integers(2, 20))
def test_accelerometers_need_a_displacement_sensor_wherever_they_are(places, gauge):
    moving = accelerometers(*{0.9, *(place / 20 for place in places)})
    assert not check(cantilever(sensors=moving)).passed
    assert check(cantilever(sensors=[*moving, replace(D4, at=gauge / 20)])).passed
