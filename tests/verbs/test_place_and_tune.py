"""`place` and `tune` through the command."""

import itertools
import shutil
import tomllib
from functools import partial
from pathlib import Path

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from support import EXAMPLES, assert_explains_itself, assert_same_bits, backforce, on_ranks

from backforce.verbs.resume.stopping import StopRequests

SEARCH = ("place.enumerate=false", "place.trials=5", "place.batch=4", 'place.front="none"')
TUNING = ("ambient.1.assumed_std=3", 'tune.vary=["ambient"]', "tune.trials=5", "tune.batch=4")
RUNS = {"place": ("place-beam.toml", SEARCH), "tune": ("cantilever.toml", TUNING)}


@pytest.fixture(autouse=True)
def studies(here):
    for name in ("place-beam", "cantilever"):
        shutil.copy(EXAMPLES / f"{name}.toml", here)
    # The reference optimum is that of the zero-order hold.
    beam = here / "place-beam.toml"
    beam.write_text(beam.read_text().replace('"band-limited"', '"zero-order"'))


def sets(*settings):
    return [word for setting in settings for word in ("--set", setting)]


def command(verb, output, *more):
    study, settings = RUNS[verb]
    return [verb, study, *sets(*settings), "-o", output, "--json", "--no-report", *more]


def place(*settings, study="place-beam.toml"):
    return backforce("place", study, *sets(*settings), "--json", "--no-report", "--force")


def stored(path, name):
    return optuna.load_study(study_name=name, storage=JournalStorage(JournalFileBackend(path)))


def test_verify_confirms_the_proven_design_and_the_report_shows_it():
    summary = backforce("place", "place-beam.toml", "--json").succeeded().summary
    assert [sensor["at"] for sensor in summary["sensors"]] == [0.15, 0.8, 0.95, 1.0]
    assert summary["objective"] == pytest.approx(3.338746e-2, rel=1e-6)
    assert summary["proven"]
    assert [point["count"] for point in summary["front"]] == [2, 3, 4]
    assert_explains_itself("place-beam.place.h5")
    page = Path("place-beam.place.html").read_text()
    assert "Convergence" in page
    for phrase in ("proven", "effective independence", "even spacing", "random", "Runners-up"):
        assert phrase in page
    small = sets("verify.realisations=16", "verify.duration=2")
    verified = backforce("verify", summary["study_file"], *small, "--json", "--no-report").summary
    force = verified["quantities"]["p"]
    assert verified["verdict"] == "pass"
    assert force["error_variance"] == pytest.approx(summary["objective"], rel=1e-9)
    assert abs(force["sample_variance"] - summary["objective"]) < 4 * force["standard_error"]


@pytest.mark.parametrize("verb", RUNS)
def test_ranks_interruptions_and_extensions_change_no_bit(verb, monkeypatch):
    summary = backforce(*command(verb, "whole.h5")).succeeded().summary
    study = stored(summary["optuna_file"], verb)
    assert study.best_value == pytest.approx(summary["objective"], rel=1e-6)
    assert len(study.trials) >= 5

    checkpoint, eager = Path("parts.h5.checkpoint"), sets(f"{verb}.checkpoint_seconds=0")
    fewer = sets(f"{verb}.trials=3")
    with monkeypatch.context() as patch:
        patch.setattr(StopRequests, "reason", lambda _: "time" if checkpoint.exists() else None)
        backforce(*command(verb, "parts.h5", *eager, *fewer)).refused("--resume", status=4)
    backforce(*command(verb, "parts.h5", "--resume", *fewer)).succeeded()
    on_ranks(3 if verb == "place" else 2, *command(verb, "parts.h5", "--resume")).succeeded()
    assert_same_bits("whole.h5", "parts.h5")
    written = [tomllib.loads(Path(f"{name}.toml").read_text()) for name in ("whole", "parts")]
    assert written[0] == written[1]
    changed = backforce(*command(verb, "parts.h5", "--resume", *sets(f"{verb}.batch=2")))
    changed.refused(f"{verb}.batch")


def test_every_rule_of_the_study_file_holds():
    summary = place(
        'sensor=[{ name = "old", measures = "acceleration", at = 0.8, noise_std = 0.01 }]',
        "place.exclude=[1.0, { from = 0.1, to = 0.3 }]",
        "place.candidates.1.exclude=[0.95]",
        "place.candidates.2.price=3",
        "place.budget=5",
        "place.spacing=0.1",
    ).summary
    old, *new = summary["sensors"]
    assert (old["name"], old["installed"], len(new), summary["cost"]) == ("old", True, 3, 5)
    places = sorted(sensor["at"] for sensor in summary["sensors"])
    assert all(b - a > 0.099 for a, b in itertools.pairwise(places))
    assert not any(at == 1 or 0.1 <= at <= 0.3 for at in places)
    assert ("acceleration", 0.95) not in [(s["measures"], s["at"]) for s in new]
    assert summary["front_by"] == "cost"


@pytest.mark.parametrize(
    "estimator",
    [
        '{ method = "akf", walk_std = 0.01, dummy_displacements = { at = [0.9], std = 0.01 } }',
        '{ method = "latent-force", std = 0.01, length = 0.1 }',
        '{ method = "kalman", prior = { type = "white", std = 0.01 } }',
    ],
)
def test_the_tuned_study_has_the_tuned_error(estimator):
    signal = 'force.1.signal={ type = "sine", amplitude = 5, frequency = 30 }'
    settings = sets(f"estimator={estimator}", signal, "tune.trials=6", "tune.refine=false")
    tuned = backforce("tune", "cantilever.toml", *settings, "--json", "--no-report").summary
    assert tuned["objective"] < tuned["objective_before"]
    analysed = backforce("analyse", tuned["study_file"], "--json", "--no-report").summary
    assert analysed["quantities"]["p"]["error_variance"] == pytest.approx(tuned["objective"])


def test_a_record_is_tuned_to_without_its_reference():
    more = '[[sensor]]\nname = "a{0}"\nmeasures = "acceleration"\nat = 0.{0}\nnoise_std = 0.01\n'
    with Path("cantilever.toml").open("a") as study:
        study.writelines(more.format(tenth) for tenth in (2, 5))
    simulated = sets("simulate.duration=0.5")
    backforce("simulate", "cantilever.toml", *simulated, "--no-report").succeeded()
    record = ('record.file="cantilever.simulate.h5"', 'force.1.reference="absent"')
    summary = backforce("tune", "cantilever.toml", *sets(*TUNING, *record), "--json").summary
    assert summary["against"] == "likelihood"
    assert summary["assumptions"]["ambient.1"]["value"] == pytest.approx(0.1, rel=0.2)
    assert "Tuned assumptions" in Path("cantilever.tune.html").read_text()
    assert_explains_itself("cantilever.tune.h5")


@pytest.mark.parametrize(
    ("setting", "phrase"),
    [
        ("place.candidates.1.at=[1.5]", "place.candidates[1].at"),
        ("place.candidates.1.at.step=1e-9", "raise step"),
        ("place.exclude=[{ from = 0, to = 1 }]", "exclude fewer"),
        ("place.candidates.1.at={ from = 0.05, to = 1.0 }", "step = 0.095"),
        ("force=[]", "nothing to estimate"),
        ("tune.bounds={ ambient.1 = [1, 2] }", '"ambient.1" = '),
        ("place.robust=95", "[scatter]"),
        ("place.front_to=1e12", "front_to"),
        ("place.sensors=1", "no allowed layout of 1 sensor"),
        ('estimator={ method = "kalman" }', "give it a prior"),
        ('estimator={ method = "akf", walk_std = { q = 1 } }', "no unknown force"),
    ],
)
def test_bad_requests_are_refused(setting, phrase):
    place(setting).refused("place-beam.toml", phrase)
    assert not list(Path().glob("place-beam.place.*"))


def test_a_prior_with_no_stationary_force_is_warned_of():
    pulse = 'force.1.signal={ type = "pulse", amplitude = 1, start = 0, duration = 0.1 }'
    prior = 'force.1.prior={ type = "white", std = 1 }'
    assert "ignores the force" in place(pulse, prior, "place.sensors=1").succeeded().err


def test_a_search_cut_short_on_two_ranks_still_gives_its_design():
    short = sets("place.enumerate=true", "place.seconds=1e-3", 'place.front="none"')
    summary = on_ranks(2, "place", "place-beam.toml", *short, "--json", "--no-report").summary
    assert (summary["stopped"], summary["proven"]) == ("seconds", False)
    assert summary["objective"] < 1.05 * 3.338746e-2


@pytest.mark.parametrize("verb", RUNS)
def test_a_level_for_each_ambient_place_reaches_the_written_study(verb):
    ambient = sets("ambient=[{ at = [0.3, 0.7], std = [1, 2], assumed_std = [3, 6] }]")
    summary = backforce(*command(verb, "result.h5", *ambient)).succeeded().summary
    written = tomllib.loads(Path(summary["study_file"]).read_text())["ambient"][0]["assumed_std"]
    assert written == pytest.approx([1, 2] if verb == "tune" else [3, 6], rel=1e-3)


def test_check_judges_the_candidates_of_a_study_without_sensors():
    def check(*settings):
        return backforce("check", "place-beam.toml", *sets(*settings), "--json", "--force")

    assert "no sensors yet" in check().succeeded().summary["notes"][0]
    blind = check('place.candidates=[{ measures = "acceleration", at = "all", noise_std = 0.01 }]')
    assert blind.status == 1
    assert "accelerations alone" in blind.summary["reasons"][0]
    check("place.candidates.1.at=[7.0]").refused("place.candidates")


def test_load_cases_and_known_errors_come_from_the_study_file():
    storm = "{ name = 'storm', weight = 3, values = { ambient.1.std = 2, force.p.at = 0.5 } }"
    few = [f"place.candidates.{n}.at=[0.3, 0.6, 1.0]" for n in (1, 2)]
    cases = f"place.cases=[{{ name = 'calm' }}, {storm}]"
    summary = place(*few, cases, "place.candidates.2.offset=1e-6").succeeded().summary
    by_case = summary["load_cases"]
    assert summary["objective"] == pytest.approx((by_case["calm"] + 3 * by_case["storm"]) / 4)
    written = tomllib.loads(Path(summary["study_file"]).read_text())
    assert written["sensor"][-1]["offset"] == 1e-6
    stormy = sets("ambient.1.std=2", "force.p.at=0.5")
    analysed = backforce("analyse", summary["study_file"], *stormy, "--json", "--no-report").summary
    assert analysed["quantities"]["p"]["error_variance"] == pytest.approx(by_case["storm"])
    place("place.cases=[{ name = 'x', values = { seed = 2 } }]").refused("cannot change seed")
    place("place.cases=[{ name = 'x', values = { force.p.at = 7 } }]").refused("place.cases[1]")


def test_a_file_that_only_a_load_case_names_is_kept_and_counts_by_its_contents(here):
    few = [f"place.candidates.{n}.at=[0.3, 0.6, 1.0]" for n in (1, 2)]
    values = "{ ambient.1.at = [0.5, 0.7], ambient.1.correlation = 'gusts.csv' }"
    options = sets(*few, f"place.cases=[{{ name = 'storm', values = {values} }}]")
    run = partial(backforce, "place", "place-beam.toml", *options, "--no-report")
    (here / "gusts.csv").write_text("1,0.5\n0.5,1\n")
    run().succeeded()
    run("--resume").succeeded()
    assert run("-o", "gusts.csv", "--force").status == 2
    assert (here / "gusts.csv").read_text() == "1,0.5\n0.5,1\n"
    (here / "gusts.csv").write_text("1,0.9\n0.9,1\n")
    run("--resume").refused("the contents of gusts.csv")
