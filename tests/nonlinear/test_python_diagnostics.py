"""Python gets the scores, the findings and the warnings that the commands give."""

from dataclasses import replace

import numpy as np
import pytest
from nonlinear import frames

import backforce as bf
from backforce.nonlinear.check import check_nonlinear
from backforce.records.assessment import score


@pytest.fixture(scope="module")
def tracked():
    problem = frames.duffing()
    record = bf.simulate_nonlinear(problem, 5)
    return problem, record, bf.track(problem, record.data)


def test_scores_are_those_of_plain_numpy(tracked):
    problem, record, estimates = tracked
    truth = record.quantities[100:, 0]
    error = estimates.values[100:, 0] - truth
    within = [np.mean(np.abs(error) <= k * estimates.std[100:, 0]) for k in (1, 2, 3)]
    for references in (record.quantities, {problem.quantities[0].name: record.quantities[:, 0]}):
        found = score(problem, estimates, references, skip=100)
        assert found.nrmse[0] == pytest.approx(error.std() / truth.std())
        assert found.coverage[0] == pytest.approx(within)
    assert "within 2 std" in found._repr_html_()


def test_innovations_of_the_wrong_size_are_warned_of(tracked):
    problem, _, estimates = tracked
    noise = 2 * np.random.default_rng(0).standard_normal(estimates.innovations.shape)
    with pytest.warns(bf.BackforceWarning, match="larger than the filter expects"):
        found = score(problem, replace(estimates, innovations=noise))
    assert found.wrong_size.all()
    assert np.isnan(found.nrmse).all()


@pytest.mark.parametrize("references", [{"nobody": [1.0]}, np.zeros((3, 9))])
def test_references_that_do_not_fit_are_refused(tracked, references):
    with pytest.raises(bf.InputError, match=r"no unknown force|rows and a column"):
        score(tracked[0], tracked[2], references)


def test_too_few_substeps_reach_python():
    problem = replace(frames.duffing(), sample_rate=15.0, substeps=1)
    assert any(
        "too few" in text for text in bf.Tracker(problem, bf.UnscentedJointInputState()).warnings
    )
    assert any("too few" in text for text in check_nonlinear(problem, duration=2).warnings)
    with pytest.warns(bf.BackforceWarning) as caught:
        bf.track(problem, np.zeros((8, len(problem.data))))
    assert any("too few" in str(each.message) for each in caught)


def test_a_problem_without_sensors_fails_its_check():
    found = check_nonlinear(replace(frames.duffing(), sensors=()), duration=1)
    assert (found.verdict, found.identifiability) == ("fail", None)
