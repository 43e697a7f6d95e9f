"""What Python users get from the simulations and searches: warnings, tables and pictures."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from support import EXAMPLES

import backforce as bf
from backforce.errors import BackforceWarning

pytestmark = pytest.mark.filterwarnings("ignore::backforce.errors.BackforceWarning")
JIS = bf.JointInputState()
BRIEF = bf.Search(trials=2, refine=False)
KINDS = [
    bf.Candidates("acceleration", [0.3, 0.6, 1.0], 0.1),
    bf.Candidates("displacement", [0.5, 1.0], 1e-6),
]


@pytest.fixture(scope="module")
def problem():
    return bf.build_problem(bf.load_study(EXAMPLES / "cantilever.toml"))


def without_signals(problem):
    return replace(problem, forces=[replace(force, signal=None) for force in problem.forces])


def ensemble(problem, estimator=JIS):
    hertz = np.linspace(1, 500, 200)
    return bf.analyse_ensemble(problem, estimator, bf.Scatter(frequencies=0.02), hertz, members=5)


def verification(problem, estimator=JIS):
    return bf.verify(problem, estimator, realisations=8, duration=1.0)


RESULTS = {
    "simulate": lambda problem: bf.simulate(problem, 0.2),
    "verify": verification,
    "ensemble": ensemble,
    "place": lambda problem: bf.place(replace(problem, sensors=[]), KINDS, sensors=3),
    "tune": lambda problem: bf.tune(problem, vary=["ambient"], search=bf.Search(trials=2)),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_shows_a_table_and_a_picture(problem, name, tmp_path):
    result = RESULTS[name](problem)
    row = {"place": "a1", "tune": "ambient.1"}.get(name, problem.forces[0].name)
    assert f"<td>{row}</td>" in result._repr_html_()
    assert f"\n{row} " in repr(result)
    figure = result.plot()
    figure.savefig(tmp_path / f"{name}.png", dpi=60)
    pyplot.close(figure)
    assert figure.axes[0].lines


def test_a_method_gives_what_its_estimator_gives(problem):
    built = bf.build_estimator(problem, JIS)
    np.testing.assert_array_equal(ensemble(problem).variance, ensemble(problem, built).variance)
    np.testing.assert_array_equal(
        verification(problem).psd.mean, verification(problem, built).psd.mean
    )


def test_simulations_warn(problem):
    with pytest.warns(BackforceWarning, match="nothing loads the structure"):
        bf.simulate(replace(without_signals(problem), ambient=[]), 0.01)
    with pytest.warns(BackforceWarning, match="a wrong model's error grows"):
        ensemble(without_signals(problem))
    with pytest.warns(BackforceWarning, match="this pass is weak"):
        bf.verify(problem, JIS, realisations=2, duration=0.1)


def test_searches_warn(problem):
    mixed = replace(problem, targets=[bf.Target("tip", "displacement", 1.0)])
    objective = bf.Objective([problem.forces[0].name, "tip"])
    with pytest.warns(BackforceWarning, match="different units.*place.normalise"):
        bf.place(replace(mixed, sensors=[]), KINDS, JIS, objective, sensors=3)
    with pytest.warns(BackforceWarning, match="different units.*tune.normalise"):
        bf.tune(mixed, JIS, objective, search=BRIEF)
    with pytest.warns(BackforceWarning, match="ambient.1 ended at a bound"):
        bf.tune(problem, vary=["ambient"], bounds={"ambient": [1e4, 1e5]})


@pytest.mark.parametrize(
    ("verb", "arguments"), [("simulate", [1.0]), ("verify", [JIS]), ("tune", [])]
)
def test_a_nonlinear_problem_is_sent_to_the_twin(verb, arguments):
    studies = map(bf.load_study, sorted(EXAMPLES.glob("*.toml")))
    problem = bf.build_nonlinear_problem(next(study for study in studies if study.is_nonlinear))
    with pytest.raises(bf.InputError, match=f"{verb}_nonlinear"):
        getattr(bf, verb)(problem, *arguments)
