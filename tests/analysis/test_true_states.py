"""The modal states under a wrong model: Figs. 5 to 9 of Petersen, Lourens and Maes (2024)."""

from dataclasses import replace

import numpy as np
import pytest
from cases import cantilever, dense_response, four_masses, steel_beam

import backforce as bf

HERTZ = np.array([0.1, 0.16, 0.45, 0.64, 1.0])


def to_states(problem, structure):
    """From the force to the modal displacements, with the signs of the model's shapes."""
    model = replace(problem, structure=structure, truth=None).model
    signs = np.sign(np.sum(structure.shapes * problem.structure.shapes, axis=0))
    z = np.exp(2j * np.pi * HERTZ / problem.sample_rate)
    return signs * dense_response(model.A, model.B, model.Gx, model.Jx, z)[:, :4, 0]


@pytest.mark.parametrize("signs", [[1, 1, 1, 1], [-1, 1, -1, -1]])
def test_a_kalman_filter_errs_by_the_difference_of_the_two_models(signs):
    problem = four_masses()
    truth = replace(problem.truth, shapes=problem.truth.shapes * signs)
    problem = replace(problem, forces=[replace(problem.forces[0], known=True)], truth=truth)
    difference = to_states(problem, truth) - to_states(problem, problem.structure)
    found = bf.transfer_functions(problem, bf.Kalman(), HERTZ, states=True)
    assert found.estimate_difference[:, 1:5, 0] == pytest.approx(difference)
    psd = np.abs(difference) ** 2 * problem.forces[0].signal(HERTZ)[:, None]
    assert bf.analyse(problem, bf.Kalman(), states=True).psd(HERTZ)[:, 1:5] == pytest.approx(psd)


def test_the_joint_filter_errs_by_what_the_wrong_model_changes():
    problem = four_masses()
    found = bf.transfer_functions(problem, bf.JointInputState(), HERTZ, states=True)
    error = to_states(problem, problem.truth) - found.force_to_estimate[:, 2:6, 0]
    assert found.estimate_difference[:, 2:6, 0] == pytest.approx(error)
    psd = np.abs(error) ** 2 * problem.forces[0].signal(HERTZ)[:, None]
    assert bf.analyse(problem, states=True).psd_by_source(HERTZ)[0, :, 2:6] == pytest.approx(psd)


def test_modes_are_matched_by_shape_and_not_by_order():
    model, order = steel_beam(), [2, 0, 3, 1]
    truth = replace(
        model,
        frequencies=model.frequencies[order],
        damping=model.damping[np.ix_(order, order)],
        shapes=-model.shapes[:, order],
    )
    errors = bf.analyse(cantilever(truth=truth), states=True)
    assert errors.error_variance / errors.filter_variance == pytest.approx(np.ones(10), rel=1e-6)


@pytest.mark.parametrize(
    ("truth", "reason"),
    [
        (steel_beam(modes=3), "mode 4 has no shape"),
        (steel_beam(supports="simply-supported"), "different points|has no shape"),
    ],
)
def test_models_whose_modes_do_not_correspond_have_no_states_in_common(truth, reason):
    with pytest.warns(bf.BackforceWarning, match=reason):
        errors = bf.analyse(cantilever(truth=truth), states=True)
    assert len(errors.quantities) == 2
    with pytest.raises(bf.InputError, match=reason):
        bf.transfer_functions(cantilever(truth=truth), bf.JointInputState(), [1.0], states=True)
