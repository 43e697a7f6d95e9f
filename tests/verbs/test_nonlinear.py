"""The commands on nonlinear studies, alone and on real ranks."""

import shutil

import numpy as np
import pytest
from nonlinear.frames import assert_close
from support import (
    EXAMPLES,
    REPOSITORY,
    assert_explains_itself,
    assert_same_bits,
    backforce,
    datasets,
    on_ranks,
)

OSCILLATOR = """
sample_rate = 100
force = [{ name = "p", at = 1, signal = { type = "white", std = 50 }, known = true }]
sensor = [{ name = "a", measures = "acceleration", at = 1, noise_std = 0.05 }]
parameter = [{ name = "k", start = 700, std = 300 }]
estimator = { method = "unscented-jis" }
verify = { realisations = 4, duration = 5 }
"""
OWN = '[structure]\ntype = "python"\nfile = "own.py"\ndofs = 1\nparameters = { k = 1e3 }\n'
QUIET = ("--json", "--no-report", "--force")


def changed(*settings):
    return [word for setting in settings for word in ("--set", setting)]


def recorded(here, name, *settings):
    study = shutil.copy(EXAMPLES / f"{name}.toml", here)
    backforce("simulate", study, *QUIET, *changed(*settings)).succeeded()
    return study


def test_duffing_meets_the_bounds_of_its_paper(here):
    summary = backforce("verify", EXAMPLES / "duffing.toml", "--json").succeeded().summary
    errors = {name: figures["relative_rmse"] for name, figures in summary["parameters"].items()}
    assert max(errors["k2"], errors["k3"]) < 0.01
    assert max(errors["c2"], errors["c3"]) < 0.08
    assert summary["quantities"]["p"]["nrmse"] < 0.15
    assert summary["quantities"]["p"]["coverage"][1] == pytest.approx(0.954, abs=0.015)
    assert (summary["diverged"], summary["samples"]) == (0, 32 * 4000)
    assert_explains_itself("duffing.verify.h5")
    assert "Error of k3" in (here / "duffing.verify.html").read_text()


@pytest.mark.parametrize("method", ["egdf", "unscented-jis"])
def test_duffing_without_a_prior_still_gives_its_stiffnesses(here, method):
    free = 'force.p={ name = "p", at = 1, signal = { type = "white", std = 10e3 } }'
    settings = changed(free, f"estimator.method={method}", "verify.realisations=16")
    summary = backforce("verify", EXAMPLES / "duffing.toml", *QUIET, *settings).summary
    assert summary["diverged"] == 0
    assert max(summary["parameters"][name]["relative_rmse"] for name in ("k2", "k3")) < 0.01
    assert "the error of p includes its drift" in summary["notes"][0]


@pytest.mark.parametrize(
    ("name", "bound"), [("five-storey", 0.05), ("five-storey-unscented", 0.005)]
)
def test_five_storeys_are_found_from_one_record(here, name, bound):
    study = recorded(here, name)
    summary = (
        backforce("estimate", study, *QUIET, *changed("estimate.states=false")).succeeded().summary
    )
    values = [figures["value"] for figures in summary["parameters"].values()]
    assert values == pytest.approx([10e6, 10e6, 9e6, 9e6, 9e6], rel=bound)
    assert summary["quantities"]["p"]["nrmse"] < 0.15


@pytest.mark.parametrize("method", ["egdf", "unscented-jis"])
def test_the_cantilever_gives_the_linear_filters_estimates(here, method):
    study = recorded(here, "cantilever", "simulate.duration=0.5")
    both = changed("record.file=cantilever.simulate.h5", "estimate.initial_variance=1e-10")
    backforce("estimate", study, *QUIET, *both, "-o", "linear.h5").succeeded()
    backforce("estimate", study, *QUIET, *both, *changed(f"estimator.method={method}")).succeeded()
    ours, linear = datasets("cantilever.estimate.h5"), datasets("linear.h5")
    for name in ("estimate", "std", "states", "state_std"):
        assert_close(ours[name], linear[name], 1e-8)


def test_a_step_of_damage_is_tracked(here):
    study = recorded(here, "bouc-wen")
    backforce("estimate", study, *changed("estimate.csv=true")).succeeded()
    stored = datasets("bouc-wen.estimate.h5")
    time, amplitude = stored["axes/time"], stored["parameters/estimate"][:, 0]
    assert amplitude[(time > 10) & (time < 40)] == pytest.approx(1.0, abs=0.04)
    assert amplitude[time > 42] == pytest.approx(0.8, abs=0.04)
    table = np.loadtxt("bouc-wen.estimate.csv", delimiter=",", skiprows=1, usecols=(3, 4))
    np.testing.assert_array_equal(table, np.c_[amplitude, stored["parameters/std"][:, 0]])
    assert_explains_itself("bouc-wen.estimate.h5")
    assert "amplitude" in (here / "bouc-wen.estimate.html").read_text()


def test_several_records_each_get_their_parameters(here):
    study = recorded(here, "duffing")
    damaged = changed("parameter.k3.true=50e3")
    backforce("simulate", study, *QUIET, "-o", "later.h5", *damaged).succeeded()
    files = changed('record.file=["duffing.simulate.h5", "later.h5"]')
    records = backforce("estimate", study, *QUIET, *files).succeeded().summary["records"]
    found = [record["parameters"]["k3"]["value"] for record in records]
    assert found == pytest.approx([60e3, 50e3], rel=0.02)


def test_divergence_fails_verify_and_stops_estimate(here):
    wild = changed("parameter.k2.start=1e10", "structure.substeps=1")
    failed = backforce("verify", EXAMPLES / "duffing.toml", "--json", *wild)
    assert (failed.status, failed.summary["diverged"]) == (1, 32)
    assert "substeps" in failed.summary["reasons"][0]
    backforce("estimate", recorded(here, "duffing"), *wild).refused("diverged at sample", status=3)


def test_a_dual_filter_that_runs_away_counts_as_diverged(here):
    restless = changed("parameter.*.drift=3e5", "verify.realisations=2", "verify.duration=100")
    restless += changed("estimator.walk_std=4472")
    summary = backforce("verify", EXAMPLES / "five-storey.toml", *QUIET, *restless).summary
    assert (summary["verdict"], summary["diverged"]) == ("fail", 2)
    assert "random walk" in summary["divergences"][0]["cause"]


def test_a_campaign_resumes_to_the_same_bits(here):
    command = ("verify", EXAMPLES / "duffing.toml", "--json", "--no-report")
    backforce(*command, "-o", "whole.h5", *changed("verify.realisations=5"))
    backforce(*command, "-o", "parts.h5", *changed("verify.realisations=2"))
    resumed = backforce(*command, "-o", "parts.h5", "--resume", *changed("verify.realisations=5"))
    assert resumed.summary["resumed_realisations"] == 2
    assert_same_bits("whole.h5", "parts.h5")


def test_check_warns_of_what_the_sensors_cannot_see(here):
    study = EXAMPLES / "duffing.toml"
    assert backforce("check", study, *QUIET).succeeded().summary["warnings"] == []
    faint = changed('parameter.c2={ name = "h", of = "cubic", at = 1, std = 10 }')
    summary = backforce("check", study, "--json", "--force", *faint).succeeded().summary
    assert "cannot identify h" in summary["warnings"][0]
    assert_explains_itself("duffing.check.h5")
    unfelt = changed('force.p={ name = "p", at = 3 }')
    assert backforce("check", study, *QUIET, *unfelt).status == 1


def test_tune_writes_a_study_with_the_objective_it_promised(here):
    settings = ["tune.trials=4", "tune.refine=false", "tune.realisations=2", 'tune.minimise=["p"]']
    settings += ["force.p.prior.std=1000", "parameter.k2.drift=100", "tune.span=20"]
    tuned = backforce("tune", EXAMPLES / "duffing.toml", "--json", *changed(*settings)).succeeded()
    assert tuned.summary["objective"] < tuned.summary["objective_before"]
    again = backforce("verify", "duffing.tune.toml", *QUIET, *changed("verify.realisations=2"))
    variance = again.summary["quantities"]["p"]["sample_variance"]
    assert variance == pytest.approx(tuned.summary["objective"], rel=1e-12)


def test_tune_blames_an_unstable_structure_and_not_the_filter(here):
    softening = changed("structure.cubic=-1e8")
    backforce("tune", EXAMPLES / "duffing.toml", *softening).refused("softening", status=3)


def test_parts_are_read_from_files(here):
    np.savez("model.npz", M=[[2.0]], bolt=[[1.0]], rest=[[200.0]])
    (here / "s.toml").write_text(
        OSCILLATOR + '[structure]\ntype = "matrices"\ndamping_ratio = 0.02\nsubsteps = 4\n'
        'mass_file = "model.npz"\nmass_variable = "M"\n'
        'stiffness_file = "model.npz"\nstiffness_variable = "rest"\n'
        'part = [{ name = "k", file = "model.npz", variable = "bolt", factor = 800 }]\n'
    )
    found = backforce("verify", "s.toml", *QUIET).succeeded().summary["parameters"]["k"]
    assert found["true"] == 800
    assert found["relative_rmse"] < 1e-3


@pytest.mark.parametrize(
    ("source", "phrases"),
    [
        ("def motion(t, q, v, z, f, p)\n", ["own.py, line 1"]),
        ("import no_such_module\n", ["own.py, line 1", "no_such_module"]),
        ("import own\n", ["own.py, line 1", "only own.py is compiled"]),
        ("def other(): pass\n", ["has no function motion"]),
        (
            "def motion(t, q, v, z, f, p):\n    return sum({q[0], len(open(__file__).name)})\n",
            ["Numba", "line 2"],
        ),
    ],
)
def test_a_faulty_file_of_equations_is_explained(here, source, phrases):
    (here / "s.toml").write_text(OSCILLATOR + OWN)
    (here / "own.py").write_text(source)
    backforce("verify", "s.toml").refused("s.toml", *phrases)


@pytest.mark.parametrize(
    ("verb", "setting", "phrases"),
    [
        ("analyse", "seed=1", ["estimator.method", "nonlinear"]),
        ("place", "seed=1", ["estimator.method"]),
        ("verify", "estimator.method=jis", ["unscented-jis"]),
        ("verify", 'estimator={method="dkf-ukf", delay=2}', ["use unscented-jis"]),
        ("verify", "estimator.alpha=0.5", ["egdf has no sigma points"]),
        ("verify", "estimator.initial_std=[1, 2]", ["initial_std", "or 6"]),
        ("verify", "parameter.k2.of=stifness", ["parameter[3]", "stiffness"]),
        ("verify", "parameter.k2.true=[[2, 1], [1, 1]]", ["parameter[3]", "must not decrease"]),
        ("verify", "sensor.a2.at=7", ["sensor[2].at", "no storey 7"]),
        ("verify", "structure.cubic=[1, 2]", ["structure", "cubic", "one a storey"]),
        ("verify", "structure.bouc_wen={beta=1, gamma=1, alpha=0.1}", ["alpha", "post_yield"]),
        ("verify", "structure.bouc_wen={beta=1, gamma=1, post_yield=5}", ["post_yield", "5 %"]),
        ("verify", "structure.modes=2", ["every storey"]),
        ("verify", "verify.segment=64", ["verify.segment"]),
        ("verify", "verify.scatter=true", ["verify.scatter", "only linear"]),
        ("tune", "tune.over_field=worst", ["tune.over_field", "only linear"]),
        ("tune", "tune.starts=4", ["tune.starts", "only linear"]),
        ("tune", "tune.against=reference", ["tune.against", '"error" or "likelihood"']),
        ("simulate", 'force.p.signal={type="sine", amplitude=1, frequency=190}', ["half the"]),
        (
            "simulate",
            'force.p.signal={type="pulse", amplitude=1, start=0.101, duration=0.002}',
            ["zero at every sample"],
        ),
        ("verify", "verify.settling=30", ["settling"]),
        ("verify", "verify.duration=1e12", ["never finish"]),
        ("tune", "tune.duration=1e12", ["never finish"]),
        ("verify", "estimator.delay=100000000000", ["shorten it"]),
        ("tune", 'tune.minimise=["nothing"]', ["'nothing'", "k3"]),
    ],
)
def test_bad_studies_are_refused(here, verb, setting, phrases):
    backforce(verb, EXAMPLES / "duffing.toml", "--set", setting).refused("duffing.toml", *phrases)


def test_a_gap_in_a_known_force_names_the_record(here):
    (here / "r.csv").write_text("a,p\n0,1\n0,nan\n0,1\n")
    chain = '[structure]\ntype = "chain"\nmasses = [1]\nstiffnesses = 700\ndampers = 1\n'
    (here / "s.toml").write_text(OSCILLATOR + chain)
    settings = changed("record.file=r.csv", "parameter.k.of=stiffness")
    backforce("estimate", "s.toml", *settings).refused("r.csv", "at sample 1")


def test_damage_without_a_drift_is_pointed_out(here):
    damage = changed("parameter.k3.true=[[5, 60e3], [5, 50e3]]")
    summary = backforce("check", EXAMPLES / "duffing.toml", *QUIET, *damage).summary
    assert "give it a drift" in summary["warnings"][0]


def test_a_basis_that_cannot_follow_its_parts_is_pointed_out(here):
    # Two unit springs in series through a massless joint. Halving one leaves 1/3 of a unit, but
    # in the first shape, with the joint at half the tip's motion, it leaves 3/8: 12.5 % more.
    np.savez("m.npz", M=np.diag([0, 1e-3]), k=np.diag([1.0, 0]), rest=[[1.0, -1], [-1, 1]])
    (here / "s.toml").write_text(
        OSCILLATOR.replace("at = 1", "at = 2") + '[structure]\ntype = "matrices"\n'
        'damping_ratio = 0.02\nmass_file = "m.npz"\nmass_variable = "M"\n'
        'stiffness_file = "m.npz"\nstiffness_variable = "rest"\n'
        'part = [{ name = "k", file = "m.npz", variable = "k" }]\n'
    )
    halved = changed('parameter=[{ name = "k", std = 0.3, true = 0.5 }]')
    warnings = backforce("check", "s.toml", *QUIET, *halved).summary["warnings"]
    assert "12.50 % too stiff" in warnings[-1]
    restated = changed("structure.part.k.factor=0.5")
    warnings = backforce("check", "s.toml", *QUIET, *halved, *restated).summary["warnings"]
    assert "too stiff" not in str(warnings)


def test_sharing_the_sigma_points_changes_no_bit(here):
    study = shutil.copy(REPOSITORY / "jobs" / "sigma-points.toml", here)
    backforce("simulate", study, *QUIET, *changed("simulate.duration=0.5")).succeeded()
    backforce("estimate", study, *QUIET, "-o", "1.h5").succeeded()
    for ranks, settings in ((2, []), (3, changed("estimator.ranks=3"))):
        shared = on_ranks(ranks, "estimate", study, *QUIET, "-o", "n.h5", *settings).succeeded()
        assert shared.summary["ranks_per_filter"] == ranks
        assert_same_bits("1.h5", "n.h5")


def test_teams_in_a_campaign_of_own_equations_change_no_bit(here):
    (here / "s.toml").write_text(OSCILLATOR + OWN)
    (here / "own.py").write_text(
        "import numpy as np\n\ndef motion(t, q, v, z, f, p):\n    return f - p.k * q - np.tanh(v)\n"
    )
    coarse = backforce("verify", "s.toml", *QUIET)
    assert (coarse.status, "is too few" in coarse.err) == (1, True)
    backforce(
        "verify", "s.toml", *QUIET, "-o", "1.h5", *changed("structure.substeps=6")
    ).succeeded()
    teams = changed("estimator.ranks=2", "structure.substeps=6")
    on_ranks(4, "verify", "s.toml", *QUIET, "-o", "4.h5", *teams).succeeded()
    assert_same_bits("1.h5", "4.h5")
