"""Ground motion, against the equations in absolute coordinates."""

import numpy as np
import pytest
import scipy.linalg

import backforce as bf

M = np.diag([3.0, 2.0, 1.0])
K = np.array([[1600.0, -700, 0], [-700, 1100, -400], [0, -400, 400]])
BETA, S = 2e-3, 2j * np.pi * 2.1
DAMPING = bf.Rayleigh(stiffness=BETA)
SQUARES, SHAPES = scipy.linalg.eigh(K, M)
HERTZ, FACTORS = np.sqrt(SQUARES) / (2 * np.pi), SHAPES.T @ M @ np.ones(3)


def response(structure, measures, places, s=S, load="ground"):
    A, B, C, D = structure.matrices([load], [(measures, at) for at in places])
    return (C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D)[:, 0]


def absolute(s=S):
    """The base pulls on the first storey through its spring and damper."""
    return np.linalg.solve(s**2 * M + (1 + BETA * s) * K, [900 * (1 + BETA * s), 0, 0])


def buildings(**options):
    return [
        bf.chain(np.diag(M), [900, 700, 400], DAMPING, **options),
        bf.from_matrices(M, K, DAMPING, influence=1, **options),
        bf.from_matrices(M, K, DAMPING, labels=["1X", "2X", "3X"], **options),
        bf.modal(HERTZ, SHAPES, DAMPING, participation=FACTORS, **options),
    ]


@pytest.mark.parametrize("building", buildings())
def test_accelerations_are_absolute_and_displacements_relative(building):
    np.testing.assert_allclose(response(building, "acceleration", [1, 2, 3]), absolute())
    np.testing.assert_allclose(
        response(building, "displacement", [1, 2, 3]), (absolute() - 1) / S**2
    )
    assert not building.matrices(["ground"], [("acceleration", 2)]).D.any()
    relative = {3: 1, "ground": -1}
    found = response(building, "acceleration", ["ground", relative])
    np.testing.assert_allclose(found, [1, absolute()[2] - 1])


@pytest.mark.parametrize("building", buildings(modes=1, static_correction=True))
def test_dropped_modes_follow_the_ground_statically(building):
    static = -np.linalg.solve(K, M @ np.ones(3))
    np.testing.assert_allclose(response(building, "displacement", [1, 2, 3], 0), static)
    np.testing.assert_allclose(response(building, "acceleration", [1, 2, 3], 0), 1)


def test_a_beam_sags_under_its_own_inertia():
    sizes = {"length": 2, "width": 0.05, "height": 0.02, "youngs_modulus": 2e11, "density": 7800}
    beam = bf.beam(**sizes, damping=0.01, modes=2, elements=4, static_correction=True)
    mass, EI = 7800 * 0.05 * 0.02, 2e11 * 0.05 * 0.02**3 / 12
    assert response(beam, "displacement", [2], 0) == pytest.approx(-mass * 2**4 / (8 * EI))
    assert response(beam, "acceleration", [0]) == pytest.approx(1)


def test_the_ground_moves_in_any_direction():
    labels = [f"{node}{axis}" for axis in "XY" for node in "123"]
    mass, stiffness = np.kron(np.eye(2), M), np.kron(np.diag([1, 3]), K)
    squares, shapes = scipy.linalg.eigh(stiffness, mass)
    factors = dict(zip("XY", np.kron(np.eye(2), np.ones(3)) @ mass @ shapes, strict=True))
    for tower in (
        bf.from_matrices(mass, stiffness, DAMPING, labels=labels),
        bf.modal(squares**0.5 / (2 * np.pi), shapes, DAMPING, labels=labels, participation=factors),
    ):
        found = response(tower, "acceleration", ["3X", "3Y", "ground Y"], load="ground X")
        np.testing.assert_allclose(found, [absolute()[2], 0, 0], atol=1e-12)
        oblique = {"ground X": 0.6, "ground Y": 0.8}
        found = response(tower, "acceleration", ["3X", "3Y"], 0, oblique)
        np.testing.assert_allclose(found, [0.6, 0.8])
        with pytest.raises(bf.InputError, match='write "ground X" or "ground Y"'):
            response(tower, "velocity", ["3X"])


@pytest.mark.parametrize("kind", ["masses", "shapes"])
def test_a_scattered_structure_still_moves_with_the_ground(kind):
    member = bf.Scatter(**{kind: 0.2}).draw(buildings()[1], 1, 0)
    assert np.abs(member.matrices(["ground"], [("acceleration", 2)]).D).max() < 1e-12


def modal(**options):
    return bf.modal(HERTZ, SHAPES, DAMPING, **options)


@pytest.mark.parametrize(
    ("build", "load", "mend"),
    [
        (modal, "ground", "`participation` factors"),
        (lambda: bf.from_matrices(M, K, DAMPING), "ground", "`influence` vector"),
        (lambda: buildings()[0], "ground Y", 'write "ground"'),
        (lambda: buildings(modes=(2, 3))[0], "ground", "from mode 1 on"),
        (lambda: modal(participation=[1, 2]), "ground", "give 3 finite ones"),
        (lambda: modal(participation={"X": FACTORS}), "ground X", "direction is not known"),
        (
            lambda: modal(participation=FACTORS, labels=["1", "2X", "2Y"]),
            "ground",
            "name the axis",
        ),
        (lambda: bf.state_space([[-1]], [[1]], [[1]]), "ground", "give B a column"),
    ],
)
def test_a_model_that_does_not_know_the_ground_is_refused(build, load, mend):
    with pytest.raises(bf.InputError, match=mend):
        response(build(), "acceleration", [1], load=load)
