"""What structures and files print, and the warnings that Python users get from them."""

import numpy as np
import pytest

import backforce as bf
from backforce.errors import BackforceWarning
from backforce.models.problem import require_linear_problem


def test_structures_print_their_frequencies_and_damping():
    omega = 2 * np.pi * 3
    by_matrices = bf.state_space([[0, 1], [-(omega**2), -0.04 * omega]], [[0], [1]], [[1, 0]])
    for structure in (bf.chain([1], [omega**2], 0.02), by_matrices):
        assert [float(cell) for cell in repr(structure).split("\n")[-1].split()] == [1, 3, 2]


def test_a_record_prints_its_channels_as_text(tmp_path):
    (tmp_path / "r.csv").write_text("time,<b> [g]\n0,1\n0.5,2\n1,3\n")
    record = bf.read_record(tmp_path / "r.csv")
    assert "3 samples at 2 Hz" in repr(record)
    assert "<td>&lt;b&gt;</td><td>g</td>" in record._repr_html_()


def test_modes_warn_of_what_was_passed_over(tmp_path):
    (tmp_path / "m.csv").write_text("frequency_hz,my_damp\n3,0.02\n7,0.01\n")
    (tmp_path / "s.csv").write_text("label,mode1,mode2\na,1,2\nb,3,4\n")
    with pytest.warns(BackforceWarning, match="my_damp"):
        modes = bf.read_modes(tmp_path / "m.csv", tmp_path / "s.csv")
    assert [float(cell) for cell in repr(modes).split("\n")[-1].split()] == [2, 7]


def test_loads_that_would_be_ignored_are_warned_of():
    with pytest.warns(BackforceWarning, match="prior is not used"):
        bf.Force("p", 1, prior=bf.White(1), known=True)
    force = bf.Force("p", 1, bf.Spectrum([[60, 1], [70, 1]]))
    for kind in (bf.Problem, bf.NonlinearProblem):
        with pytest.warns(BackforceWarning, match="force p: the PSD is zero from 0 to 50 Hz"):
            kind(bf.chain([1], [100], 0.02), 100, [force])


def test_a_nonlinear_problem_is_sent_to_the_twin():
    problem = bf.NonlinearProblem(bf.NonlinearChain([1], [100]), 100)
    with pytest.raises(bf.InputError, match="use track"):
        require_linear_problem(problem, twin="track")
