"""A method in a user's own file is the filter that every function runs."""

import os
import sys
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytest
import scipy.signal
from support import mpirun, run

import backforce as bf
from backforce.errors import BackforceWarning
from backforce.estimators.methods import Method
from backforce.estimators.riccati import published_gains


@dataclass(frozen=True, kw_only=True)
class Cautious(Method):
    """Biased on purpose."""

    tunable: ClassVar = {"share": "1"}
    share: float = 0.5

    def gains(self, model):
        optimal = super().gains(model)
        return replace(optimal, Z=self.share * optimal.Z)


class Published(bf.JointInputState):
    def _gains(self, model):
        return published_gains(model)


class Doubled(bf.AugmentedKalman):
    def prior_of(self, force, problem):
        return bf.White(2 * force.signal.std)


def sensor(at):
    return bf.Sensor(f"a{at}", "acceleration", at=at, noise_std=0.05)


def beam(*places):
    steel = {"width": 0.05, "height": 0.025, "density": 7750, "youngs_modulus": 210e9}
    return bf.Problem(
        bf.beam(length=1.0, **steel, modes=2, damping=0.03),
        sample_rate=1000,
        forces=[bf.Force("p", at=0.9, signal=bf.White(5.0))],
        sensors=[bf.Sensor("d", "displacement", at=0.95, noise_std=1e-6), *map(sensor, places)],
        ambient=[bf.Ambient([0.3, 0.7], std=0.1)],
    )


def searches(pool=None):
    search = bf.Search(trials=4)
    tuning = bf.tune(beam(0.9), Cautious(), vary=["estimator"], span=3, search=search, pool=pool)
    candidates = [bf.Candidates("acceleration", at=[0.3, 0.6, 0.9], noise_std=0.05)]
    return tuning, bf.place(beam(), candidates, sensors=2, method=Cautious(), pool=pool)


@pytest.mark.parametrize("method", [Cautious(), Published()], ids=lambda method: method.name)
def test_estimate_runs_the_filter_that_is_analysed(method):
    problem = beam(0.5, 0.9)
    assert bf.check(problem, method).passed
    data, built = bf.simulate(problem, 0.3).data, bf.build_estimator(problem, method)
    system = built.system
    expected = scipy.signal.dlsim((system.A, system.B[0], system.C, system.D[0], 1), data)[1]
    for given in (method, built):
        found = bf.estimate(problem, data, given).values[:, 0]
        np.testing.assert_allclose(found, expected[:, 0], rtol=1e-7, atol=1e-8)


def test_a_built_estimator_keeps_its_rule_and_its_delay():
    problem, method = beam(0.9), bf.JointInputState(delay=2)
    data = bf.simulate(problem, 0.3).data
    one, other = (bf.Estimator(problem, m) for m in (method, bf.build_estimator(problem, method)))
    np.testing.assert_array_equal(one.feed(data).values, other.feed(data).values)
    with pytest.raises(bf.InputError, match="built for other"):
        bf.estimate(beam(0.5, 0.9), data, other.steady)


def test_half_of_an_estimate_misses_half_of_the_force():
    problem = beam(0.9)
    assert bf.analyse(problem, Cautious()).error_variance[0] == pytest.approx(2.5**2, rel=0.05)
    assert bf.verify(problem, Cautious(), realisations=40).verdict.passed


def test_a_changed_hook_ends_the_claims_that_rest_on_it():
    assert (Published().rule, bf.DualKalman().rule, Doubled().rule) == ("fixed", "fixed", "optimal")
    with pytest.raises(bf.InputError, match="does not assume"):
        bf.tune(beam(0.9), Doubled(), vary=["force"])
    with pytest.raises(bf.InputError, match="no delay"):
        bf.analyse(beam(0.9), Published(delay=1))


def test_tune_and_place_judge_the_method_itself():
    tuning, placement = searches()
    assert tuning.method.share == pytest.approx(1, abs=0.02)
    errors = [bf.analyse(beam(at), Cautious()).error_variance[0] for at in (0.3, 0.6, 0.9)]
    assert placement.objective == pytest.approx(min(errors), rel=1e-9)


def test_ranks_get_the_same_answers():
    done = run(*mpirun(2), sys.executable, __file__, env={"PYTHONPATH": os.pathsep.join(sys.path)})
    tuning, placement = searches()
    assert done.out.split() == [repr(tuning.method.share), repr(placement.objective)], done


def test_python_gets_the_warnings_of_the_command_once():
    problem = replace(beam(0.9), sample_rate=200, hold="zero-order")
    with pytest.warns(BackforceWarning, match="aliased") as caught:
        bf.analyse(problem)
    assert len(caught) == 1


def test_results_show_and_plot_themselves():
    from matplotlib import pyplot

    problem = beam(0.9)
    errors, estimates = bf.analyse(problem), bf.estimate(problem, bf.simulate(problem, 0.3).data)
    for result in (errors, estimates[10:], bf.build_estimator(problem)):
        assert "<td>p</td><td>N</td>" in result._repr_html_()
    assert repr(bf.check(problem)).startswith("Verdict: pass")
    np.testing.assert_array_equal(
        estimates.plot().axes[0].lines[0].get_ydata(), estimates.values[:, 0]
    )
    hertz, psd = errors.plot().axes[0].lines[0].get_data()
    assert np.trapezoid(psd, hertz) == pytest.approx(errors.error_variance[0], rel=0.02)
    pyplot.close("all")


def main(pool):
    tuning, placement = searches(pool)
    print(repr(tuning.method.share), repr(placement.objective))


if __name__ == "__main__":
    bf.run_on_ranks(main)
