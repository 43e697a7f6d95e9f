"""The nonlinear examples over 32 seeds, from the papers' starting guesses. About two minutes."""

import pytest
from support import EXAMPLES, backforce

CONSTANT = [
    *(
        f'parameter.{name}={{ name = "{name}", start = {start}, std = {std}, positive = true }}'
        for name, start, std in (
            ("amplitude", 0.8, 0.2),
            ("beta", 150, 60),
            ("gamma", 70, 40),
            ("exponent", 1.7, 0.3),
        )
    ),
    "verify.duration=40",
]


def campaign(name, *settings):
    """The summary, each parameter's relative RMSE, and the force's figures."""
    changes = [word for setting in settings for word in ("--set", setting)]
    run = backforce("verify", EXAMPLES / f"{name}.toml", "--json", "--no-report", *changes)
    summary, force = run.succeeded().summary, run.summary["quantities"]["p"]
    errors = {name: figures["relative_rmse"] for name, figures in summary["parameters"].items()}
    shown = ", ".join(f"{name} {error:.3%}" for name, error in errors.items())
    print(f"\n{name}: {shown}; force {force['nrmse']:.1%}, {force['coverage'][1]:.1%} in 2 std")
    print([(test["name"], round(test["value"], 3)) for test in (*summary["nees"], summary["nis"])])
    assert (summary["realisations"], summary["diverged"]) == (32, 0)
    return summary, errors, force


def test_five_storeys_by_the_dual_filter():
    _, errors, force = campaign("five-storey")
    assert max(errors.values()) < 0.05
    assert force["nrmse"] < 0.2


def test_five_storeys_by_the_dual_filter_with_the_random_walk_of_the_paper():
    _, errors, _ = campaign("five-storey", "estimator.walk_std=4472")
    assert max(errors.values()) < 0.05


def test_five_storeys_under_a_continuous_load():
    summary, errors, force = campaign("five-storey-smooth")
    assert max(errors.values()) < 0.002
    assert min(figures["coverage"][1] for figures in summary["parameters"].values()) > 0.8
    assert force["coverage"][1] == pytest.approx(0.954, abs=0.02)


def test_five_storeys_by_the_unscented_joint_filter():
    _, errors, force = campaign("five-storey-unscented")
    assert max(errors.values()) < 0.003
    assert force["nrmse"] < 0.15
    assert force["coverage"][1] == pytest.approx(0.954, abs=0.02)


@pytest.mark.parametrize("method", ["egdf", "unscented-jis"])
def test_duffing(method):
    _, errors, force = campaign("duffing", f"estimator.method={method}")
    assert max(errors["k2"], errors["k3"]) < 0.01
    assert max(errors["c2"], errors["c3"]) < 0.08
    assert force["nrmse"] < 0.15


@pytest.mark.parametrize("method", ["egdf", "unscented-jis"])
def test_bouc_wen_with_constant_parameters(method):
    _, errors, force = campaign("bouc-wen", f"estimator.method={method}", *CONSTANT)
    assert max(errors.values()) < 0.03
    assert force["nrmse"] < 0.05


def test_bouc_wen_with_every_parameter_changing():
    summary, errors, _ = campaign("bouc-wen")
    tracking = {name: each["tracking_nrmse"] for name, each in summary["parameters"].items()}
    print("over time:", ", ".join(f"{name} {error:.2%}" for name, error in tracking.items()))
    assert errors["amplitude"] < 0.02
    # Estimates that missed the changes would end 25, 23, 43 and 11 % off.
    limits = {"amplitude": 0.02, "beta": 0.06, "gamma": 0.08, "exponent": 0.015}
    assert all(tracking[name] < limit for name, limit in limits.items())
