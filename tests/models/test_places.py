"""Weighted places, section quantities and sets, against statics and plain NumPy."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st

import backforce as bf
from backforce import field_targets, select_places
from backforce.models.geometry import label_direction
from backforce.models.places import direction, position

L, B, H, E = 2.0, 0.05, 0.02, 2e11
EI = E * B * H**3 / 12
CANTILEVER = bf.beam(
    length=L,
    width=B,
    height=H,
    youngs_modulus=E,
    density=7800,
    damping=0.01,
    modes=2,
    elements=20,
    static_correction=True,
)
LABELS = [f"{node}{axis}" for node in (1, 2, 3) for axis in ("X", "Z", "RY")]
SHAPES = np.random.default_rng(0).standard_normal((9, 3))
POINTS = np.repeat([[0.0, 0, 0], [1, 0, 0], [3, 0, 0]], 3, axis=0)
FRAME = bf.modal([1, 2, 4], SHAPES, 0.02, labels=LABELS, coordinates=POINTS)
CHAIN = bf.chain([3, 2, 1], [900, 700, 400], 0.02, heights=[4, 3, 2])


def response(structure, load, measures, at, hertz=0.0):
    A, B, C, D = structure.matrices([load], [(measures, at)])
    return (C @ np.linalg.solve(2j * np.pi * hertz * np.eye(len(A)) - A, B) + D).item()


X = 0.73
STATICS = [
    (L, "rotation", X * (2 * L - X) / (2 * EI)),
    (L, "moment", L - X),
    (L, "force", -1),
    (L, "stress", -(L - X) * 6 / (B * H**2)),
    (f"moment at {L}", "displacement", X**2 / (2 * EI)),
    (f"moment at {L}", "rotation", X / EI),
    (f"moment at {L}", "moment", 1),
    ("over 1 to 2", "moment", 1.5 - X),
    ("over 0.85 to 1.97", "moment", 1.41 - X),
    ({"over 1 to 2": 3, "moment at 1.5": 2, 1.2: -1}, "moment", 3 * (1.5 - X) + 2 - (1.2 - X)),
]


@pytest.mark.parametrize(("load", "measures", "expected"), STATICS)
def test_a_cantilever_obeys_statics(load, measures, expected):
    assert response(CANTILEVER, load, measures, X) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("kind", ["stiffnesses", "masses", "frequencies"])
def test_scatter_leaves_statics_as_it_is(kind):
    member = bf.Scatter(**{kind: 0.2}).draw(CANTILEVER, 1, 0)
    assert response(member, L, "moment", X) == pytest.approx(L - X, rel=1e-7)


def test_a_long_gauge_reads_the_mean_strain():
    mean = response(CANTILEVER, L, "strain", "over 0.33 to 1.21")
    assert mean == pytest.approx(-H / 2 * (L - 0.77) / EI, rel=1e-7)


def test_an_angular_rate_is_the_rate_of_the_rotation():
    rate, angle = (response(FRAME, "1X", m, "2RY", 1.7) for m in ("angular-rate", "rotation"))
    assert rate == pytest.approx(2j * np.pi * 1.7 * angle)


def test_a_chain_carries_storey_shears_and_overturning_moments():
    assert [response(CHAIN, 2, "force", n) for n in (1, 2, 3)] == pytest.approx([1, 1, 0])
    assert [response(CHAIN, 3, "moment", n) for n in (1, 2, 3)] == pytest.approx([9, 5, 2])
    assert response(CHAIN, "over 1 to 3", "force", 2) == pytest.approx(2 / 3)


WEIGHTS = st.dictionaries(st.sampled_from(LABELS), st.floats(1e-12, 1e6), min_size=1)


@given(WEIGHTS, WEIGHTS)
def test_weighted_sums_are_the_sums_of_their_terms(load, reading):
    into, out = ([w.get(label, 0.0) for label in LABELS] @ SHAPES for w in (load, reading))
    omega, s = 2 * np.pi * np.array([1, 2, 4]), 2j * np.pi * 1.3
    expected = np.sum(into * out * s**2 / (s**2 + 0.04 * omega * s + omega**2))
    assert response(FRAME, load, "acceleration", reading, 1.3) == pytest.approx(expected, 1e-9, 0)


def test_a_tilted_accelerometer_feels_gravity():
    at = {"3X": 1, "rotation at 3RY": -9.81}
    parts = [
        response(FRAME, "1X", m, p, 0.2) for m, p in (("acceleration", "3X"), ("rotation", "3RY"))
    ]
    assert response(FRAME, "1X", "acceleration", at, 0.2) == pytest.approx(
        parts[0] - 9.81 * parts[1]
    )
    assert response(FRAME, "1X", "acceleration", at) != 0


def test_modes_are_loaded_by_their_own_numbers():
    upper = bf.modal([1, 2, 4], SHAPES, 0.02, modes=(2, 3))
    forces = upper.matrices(["mode 3", {"mode 2": 2, "mode 3": -1}], []).B[2:]
    np.testing.assert_array_equal(forces, [[0, 2], [1, -1]])


def test_a_label_keeps_its_meaning():
    labels = ["Ground", "mode 1", "moment at base", "a*"]
    odd = bf.modal([1], [[2], [3], [5], [7]], 0.02, labels=labels)
    np.testing.assert_array_equal(odd.matrices(["ground", *labels[1:]], []).B[1], [2, 3, 5, 7])
    assert [bf.Force("p", at).unit_on(odd) for at in labels] == ["N"] * 4


def test_large_moment_rows_do_not_hide_an_undamped_motion():
    tower = bf.modal([1], [[1e-4], [1e9]], 0.0, labels=["top", "M"])
    assert tower.matrices([], [("displacement", "top")]).C[0, 0] == 1e-4


def test_each_load_has_its_unit():
    forces = [
        bf.Force("a", "ground"),
        bf.Force("b", "mode 2"),
        bf.Force("c", {1: 1, 2: -1}, kind="moment"),
        bf.Force("d", "over 0 to 1"),
    ]
    units = [q.unit for q in bf.Problem(CANTILEVER, 100, forces).quantities[:4]]
    assert units == ["m/s^2", "N/kg^0.5", "N m", "N"]


def test_a_state_space_model_sums_its_ports():
    system = bf.state_space([[-1]], [[1, 10]], [[2], [3]], inputs=["p", "q"], outputs=["u", "v"])
    assert response(system, {"p": 1, "q": 2}, "stress", {"u": 1, "v": -2}) == -84


def test_a_weighted_sum_is_a_plain_value():
    at = bf.Target("t", "strain", {0.5: 1, 1.0: -0.25}).at
    assert str(at) == "[0.5] − 0.25 × [1]"
    assert {at: 1}[pickle.loads(pickle.dumps(at))] == 1
    assert bf.Target("t", "strain", json.loads(json.dumps(at))).at == at


def test_a_sum_has_a_centre_and_a_direction():
    np.testing.assert_allclose(position(FRAME.geometry, {"2Z": 1, "3Z": -3}), [2.5, 0, 0])
    np.testing.assert_allclose(direction(FRAME.geometry, {"2X": 3, "2Z": -4}), [0.6, 0, -0.8])
    assert position(FRAME.geometry, "ground X") is None


@pytest.mark.parametrize(
    ("label", "found"),
    [
        ("21rz", ("21", "Z", 1, True)),
        ("deck 3:-X", ("deck 3", "X", -1, False)),
        ("21Y-", ("21", "Y", -1, False)),
        ("top uy", ("top", "Y", 1, False)),
        ("21-X", None),
        ("apex", None),
    ],
)
def test_labels_name_directions(label, found):
    assert label_direction(label) == found


@pytest.mark.parametrize(
    ("structure", "at", "places"),
    [
        (FRAME, "*z", ["1Z", "2Z", "3Z"]),
        (FRAME, ["[12][XZ]", "3RY"], ["1X", "1Z", "2X", "2Z", "3RY"]),
        (FRAME, {"pattern": "*X", "every": 2}, ["1X", "3X"]),
        (FRAME, {"pattern": "*Z", "corner": [4, 1, 1], "opposite": [1, 0, 0]}, ["2Z", "3Z"]),
        (FRAME, {"from": 1, "to": 3, "step": 2, "each": "*RY"}, ["1RY", "3RY"]),
        (
            FRAME,
            {"pattern": "*RY", "every": 9, "each": {"*X": 1, "rotation at *RY": -9.81}},
            [{"1X": 1, "rotation at 1RY": -9.81}],
        ),
        (CHAIN, "all", [1, 2, 3]),
        (CHAIN, {"corner": [0, 0, 5], "opposite": [0, 0, 9]}, [2, 3]),
        (CANTILEVER, {"from": 0, "to": 0.3, "step": 0.1}, [0, 0.1, 0.2, 0.3]),
    ],
)
def test_sets_of_places(structure, at, places):
    assert select_places(structure, at) == places


def test_a_field_has_a_target_at_each_place_once():
    targets = field_targets("w", "velocity", ["*Z", "2Z"], FRAME)
    assert [(t.name, t.at, t.field) for t in targets] == [
        (f"w at {n}Z", f"{n}Z", "w") for n in "123"
    ]


BARE = bf.chain([1, 1], [1, 1], 0.02)


@pytest.mark.parametrize(
    ("attempt", "mend"),
    [
        (lambda: response(BARE, 1, "rotation", 1), "use a drift"),
        (lambda: response(BARE, "moment at 1", "displacement", 1), "no rotation field"),
        (lambda: response(BARE, 1, "moment", 1), "`heights`"),
        (lambda: response(BARE, 1, "stress", 1), "weighted sum of displacements"),
        (lambda: response(BARE, "mode 3", "velocity", 1), "modes kept, 1 to 2"),
        (lambda: response(BARE, 1, "velocity", "mode 1"), "for a load only"),
        (lambda: response(BARE, "strain at 1", "velocity", 1), "a force or a moment"),
        (lambda: response(BARE, "over 2 to 1", "velocity", 1), "rising ends"),
        (lambda: response(FRAME, "1X", "rotation", "2Z"), 'use "2RY"'),
        (lambda: response(FRAME, "1X", "stress", "2Z"), "add a row with the stress"),
        (lambda: response(FRAME, "*X", "velocity", "2Z"), r'write "over \*X"'),
        (lambda: response(FRAME, 2, "velocity", "2Z"), "node 2 has several directions"),
        (lambda: select_places(FRAME, "*Q"), "no label matches"),
        (lambda: select_places(BARE, {"pattern": "*"}), "needs labels"),
        (lambda: select_places(BARE, {"corner": [0] * 3, "opposite": [1] * 3}), "heights"),
        (lambda: bf.Force("p", {1: 0}), "weight other than 0"),
        (lambda: bf.Force("p", {1: np.nan}), "finite"),
        (lambda: bf.Force("p", {"from": 1, "to": 2}), "one place, not a set"),
    ],
)
def test_what_a_model_cannot_supply_is_refused(attempt, mend):
    with pytest.raises(bf.InputError, match=mend):
        attempt()
