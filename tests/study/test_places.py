"""Places as a study file writes them, and the outside studies that need them."""

import tomllib

import numpy as np
import pytest
from support import backforce

import backforce as bf

BEAM = """
sample_rate = 500
hold = "band-limited"
target = [
  { name = "s", measures = "stress", at = { from = 0, to = 0.5, step = 0.25 } },
  { name = "V", measures = "force", at = 0.1, reference = "V" },
]
[[sensor]]
name = "a"
measures = "acceleration"
at = { 1.0 = 1, "rotation at 1" = -9.81 }
noise_std = 1e-3
[[sensor]]
name = "tilt"
measures = "rotation"
at = 0.5
noise_std = 1e-6
[[force]]
name = "m"
kind = "moment"
at = 0.8
prior = { type = "white", std = 1 }
signal = { type = "white", std = 1 }
[structure]
type = "beam"
length = 1
width = 0.05
height = 0.01
youngs_modulus = 2e11
density = 7800
modes = 2
damping_ratio = 0.02
"""


@pytest.fixture
def beam(here):
    (here / "beam.toml").write_text(BEAM)
    return here / "beam.toml"


def test_a_study_has_units_and_fields_and_can_be_stored(beam):
    study = bf.load_study(beam)
    problem = bf.build_problem(study)
    found = [(q.name, q.unit) for q in problem.quantities[:5]]
    stresses = [(f"s at {x}", "Pa") for x in (0, 0.25, 0.5)]
    assert found == [("m", "N m"), *stresses, ("V", "N")]
    assert tomllib.loads(study.resolved_toml())["sensor"][0]["at"] == problem.sensors[0].at
    beam.write_text(study.resolved_toml())
    again = bf.build_problem(bf.load_study(beam))
    np.testing.assert_array_equal(again.model.G, problem.model.G)
    assert again.targets == problem.targets


@pytest.mark.parametrize(
    ("setting", "phrases"),
    [
        ("sensor.a.at={ from = 0, to = 1 }", ["sensor[1].at", "not a set"]),
        ("sensor.a.at={ 1 = 0 }", ["sensor[1].at", "other than 0"]),
        ('sensor.a.at={ 1 = "x" }', ["sensor[1].at.1", "expected a number"]),
        ("sensor.a.at={ 2 = 1 }", ["sensor[1].at", "not on the beam"]),
        ("sensor.a.at=[1]", ["sensor[1].at", "not a list"]),
        ("target.s.at={ from = 0, to = 0.5 }", ["target[1].at", "how far apart"]),
        ("target.s.at={ from = 0, too = 1 }", ["target[1].at.too", "did you mean to"]),
        ("target.s.at={ corner = [0, 0, 0] }", ["target[1].at", "both corner and opposite"]),
        ("target.s.reference=x", ["target[1].reference", "its own target"]),
        ("sensor.a.at=ground", ["sensor[1].at", "add a force"]),
        ("force.m.at=ground", ["force[1].at", "remove its kind"]),
        ("force.m.route={ through = [0, 1], speed = 1 }", ["force[1]", "or else the route"]),
        ("truth.hold=smooth", ["truth.hold", "not known"]),
    ],
)
def test_a_wrong_place_names_its_key(beam, setting, phrases):
    backforce("check", beam, "--set", setting).refused(*phrases)


def test_matrices_with_node_labels_take_places_by_label(here):
    """Two storeys that sway along X, as Abaqus writes them."""
    (here / "M.mtx").write_text("7,1, 7,1, 2.0\n9,1, 9,1, 1.0\n")
    (here / "K.mtx").write_text("7,1, 7,1, 500.0\n9,1, 7,1, -200.0\n9,1, 9,1, 200.0\n")
    (here / "s.toml").write_text(
        'sample_rate = 50\n[structure]\ntype = "matrices"\nmass_file = "M.mtx"\n'
        'stiffness_file = "K.mtx"\ndamping_ratio = 0.02\n'
    )
    structure = bf.build_problem(bf.load_study(here / "s.toml")).structure
    outputs = [("displacement", at) for at in ("7X", 9)]
    A, B, C, _ = structure.matrices(["9x", "ground X"], outputs)
    expected = [[1 / 300, -3 / 300], [1 / 300 + 1 / 200, -3 / 300 - 1 / 200]]
    np.testing.assert_allclose(-C @ np.linalg.solve(A, B), expected)


def test_participation_factors_come_from_the_modes_file_or_the_study(here):
    (here / "modes.csv").write_text("frequency_hz,modal_mass,participation_x\n2,4,1.5\n")
    (here / "shapes.csv").write_text("point,mode1\n1X,1\n")
    (here / "s.toml").write_text(
        'sample_rate = 50\n[structure]\ntype = "modal"\nmodes_file = "modes.csv"\n'
        'shapes_file = "shapes.csv"\ndamping_ratio = 0.02\n'
    )
    for overrides, factor in (([], 3), (["structure.participation={ X = [5] }"], 5)):
        structure = bf.build_problem(bf.load_study(here / "s.toml", overrides)).structure
        assert structure.matrices(["ground X"], []).B[1, 0] == -factor


def test_the_drifts_in_the_el_centro_earthquake(here, shared):
    study = shared / "studies" / "el-centro.toml"
    found = backforce("estimate", study, "-o", "r.h5", "--json", "--no-report").summary[
        "quantities"
    ]
    assert found["quake"]["nrmse"] < 0.25
    assert max(found[f"drift{n}"]["nrmse"] for n in (1, 5, 8)) < 0.01


@pytest.mark.parametrize(("sea", "true_range"), [("record", 3.35863e7), ("other-sea", 2.60292e7)])
def test_the_fatigue_at_a_monopiles_mudline(here, shared, sea, true_range):
    study, record = (
        shared / "studies" / "monopile.toml",
        shared / "data" / "monopile" / f"{sea}.csv",
    )
    options = ("--set", f"record.file={record}", "-o", "r.h5", "--json", "--no-report")
    found = backforce("estimate", study, *options).summary["quantities"]
    units = [q.unit for q in bf.build_problem(bf.load_study(study)).quantities[:4]]
    assert units == ["N", "N", "N m", "N m"]
    assert found["mudline"]["nrmse"] < 0.14
    fatigue = found["mudline"]["fatigue"]
    assert fatigue["reference_range"] == pytest.approx(true_range, rel=5e-5)
    assert fatigue["equivalent_range"] == pytest.approx(true_range, rel=0.06)
