import os
import signal

import h5py
import numpy as np
import pytest
from support import (
    EXAMPLES,
    assert_explains_itself,
    assert_same_bits,
    backforce,
    datasets,
    on_ranks,
)

from backforce.verbs.sweep import run as sweep

CANTILEVER = (EXAMPLES / "cantilever.toml").read_text() + "[analyse]\nfrequencies = 64\nlags = 8\n"
GRID = "[sweep.values]\nambient.std = [0.1, 0.2]\nsensor.d4.at = [0.95, 0.8, 1.0]\n"
SHORT = ("--set", "verify.duration=2", "--set", "verify.segment=256", "--no-report")


@pytest.fixture
def study(here):
    def write(table):
        (here / "s.toml").write_text(CANTILEVER + table)
        return "s.toml"

    return write


def test_each_case_is_the_run_that_set_would_give(here, study):
    cases = backforce("analyse", study(GRID), "--json").succeeded().summary["cases"]
    assert [list(case["values"].values()) for case in cases] == [
        [std, at] for std in (0.1, 0.2) for at in (0.95, 0.8, 1.0)
    ]
    assert cases[0]["quantities"]["p"]["error_variance"] == pytest.approx(5.181337e-2, rel=1e-6)

    settings = ("sweep.values={}", "ambient.std=0.2", "sensor.d4.at=0.8")
    options = [word for setting in settings for word in ("--set", setting)]
    alone = backforce("analyse", "s.toml", "--json", "--no-report", "-o", "one.h5", *options)
    assert cases[4]["quantities"] == alone.summary["quantities"]
    swept = datasets("s.analyse.h5")
    for name, values in datasets("one.h5").items():
        np.testing.assert_array_equal(swept[f"cases/5/{name}"], values)

    column = list(swept["axes/figure"]).index(b"quantities.p.error_variance")
    assert list(swept["figures"][:, column]) == [
        case["quantities"]["p"]["error_variance"] for case in cases
    ]
    assert swept["axes/figure_unit"][column] == b"N^2"
    assert_explains_itself("s.analyse.h5")
    with h5py.File("s.analyse.h5") as file:
        assert file["cases/5/errors/psd"].dims[1][0].name == "/cases/5/axes/frequency"
    assert "ambient.std = 0.2, sensor.d4.at = 0.8" in (here / "s.analyse.html").read_text()


def test_paired_lists_go_in_step_and_may_hold_tables(here, study):
    table = """
[sweep]
combine = "paired"
values.estimator = [{ method = "jis" }, { method = "jis", delay = 5 }]
values.title = ["<now>", "later"]
"""
    cases = backforce("analyse", study(table), "--json").succeeded().summary["cases"]
    variances = [case["quantities"]["p"]["error_variance"] for case in cases]
    assert variances == pytest.approx([5.181337e-2, 5.176829e-2], rel=1e-6)
    assert "&lt;now&gt;" in (here / "s.analyse.html").read_text()


def test_ranks_change_no_bit(study):
    backforce("analyse", study(GRID), "--no-report", "-o", "one.h5").succeeded()
    on_ranks(3, "analyse", "s.toml", "--no-report", "-o", "three.h5").succeeded()
    assert_same_bits("one.h5", "three.h5")


def test_a_hopeless_case_is_recorded_and_the_rest_go_on(here, study):
    study("[sweep.values]\nsensor.a9.measures = ['displacement', 'acceleration']\n")
    checked = backforce("check", "s.toml", "--json")
    assert (checked.status, checked.summary["verdict"]) == (1, "fail")
    assert [case["verdict"] for case in checked.summary["cases"]] == ["fail", "pass"]

    first, second = backforce("analyse", "s.toml", "--json").refused("1 of 2").summary["cases"]
    assert checked.summary["cases"][0]["reasons"][0] in first["error"]
    assert second["quantities"]["p"]["error_variance"] == pytest.approx(5.181337e-2, rel=1e-6)
    assert "No answer in 1 of 2 cases" in (here / "s.analyse.html").read_text()


def test_records_are_made_and_compared_case_by_case(here, study):
    signal = ("--set", 'force.signal={type="white", std=3}', "--set", "force.reference=p")
    table = "[simulate]\nduration = 0.5\ncsv = true\n[sweep.values]\nambient.std = [0.01, 1]"
    made = backforce("simulate", study(table), *signal, "--no-report").succeeded()
    assert "RMS (m/s²)" in made.out
    assert "Also:   s.simulate.case2.csv" in made.out

    files = "sweep.values.record.file=['s.simulate.case1.csv', 's.simulate.case2.csv']"
    options = ("--set", files, "--set", "sweep.combine=paired", "--json", "--no-report")
    quiet, windy = backforce("estimate", "s.toml", *signal, *options).succeeded().summary["cases"]
    assert 10 * quiet["quantities"]["p"]["nrmse"] < windy["quantities"]["p"]["nrmse"]


def test_a_warning_names_its_cases(study):
    finished = backforce(
        "analyse", study("[sweep.values]\nstructure.modes = [4, 8, 8]"), "--no-report"
    )
    assert "warning: cases 2, 3: a mode at" in finished.err


@pytest.fixture
def cases_run(monkeypatch):
    """The seeds of the cases that are run. Seed 3 brings the scheduler's signal, once."""
    seeds, run_verb = [], sweep.run_verb

    def recorded(job):
        seeds.append(job.study.spec.seed)
        if seeds.count(3) == 1 == (seeds[-1] == 3):
            os.kill(os.getpid(), signal.SIGUSR1)
        return run_verb(job)

    monkeypatch.setattr(sweep, "run_verb", recorded)
    handlers = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)}
    yield seeds
    for number, handler in handlers.items():
        signal.signal(number, handler)


def test_a_stopped_sweep_keeps_its_finished_cases(here, study, cases_run):
    command = ("analyse", study("[sweep.values]\nseed = [1, 2, 3, 4, 5]\n"), "--no-report")
    backforce(*command).refused("--resume", status=4)
    assert not (here / "s.analyse.h5").exists()
    backforce(*command, "--resume", "--set", "ambient.std=1").refused("ambient")
    backforce(*command, "--resume").succeeded()
    assert (cases_run.count(1), cases_run.count(2), cases_run.count(5)) == (1, 1, 1)
    backforce(*command, "-o", "unbroken.h5").succeeded()
    assert_same_bits("s.analyse.h5", "unbroken.h5")


def test_a_sweep_stopped_after_its_last_case_runs_none_again(study, cases_run, monkeypatch):
    command = ("check", study("[sweep.values]\nseed = [1, 2]\n"), "--no-report")
    with monkeypatch.context() as patch:
        patch.setattr(sweep, "compare", lambda *_: signal.raise_signal(signal.SIGUSR1))
        backforce(*command).refused("--resume", status=4)
    backforce(*command, "--resume").succeeded()
    assert cases_run == [1, 2]
    with h5py.File("s.check.h5") as file:
        assert not list(file["checkpoint/0"])


def test_a_sweep_of_campaigns_resumes_and_extends(study, cases_run):
    command = ("verify", study("[sweep.values]\nseed = [1, 3]\n"), *SHORT, "--json")
    few, more = ("--set", "verify.realisations=8"), ("--set", "verify.realisations=16")
    backforce(*command, *few).refused("--resume", status=4)
    resumed = backforce(*command, *few, "--resume").succeeded().summary
    assert [case["resumed_realisations"] for case in resumed["cases"]] == [8, 0]
    extended = backforce(*command, *more, "--resume").succeeded().summary
    assert [case["resumed_realisations"] for case in extended["cases"]] == [8, 8]
    unbroken = backforce(*command, *more, "-o", "unbroken.h5").summary
    assert (unbroken["verdict"], unbroken["samples"]) == ("pass", 2 * 16 * 8000)
    assert unbroken["quantities"] == unbroken["cases"][0]["quantities"]
    assert_same_bits("s.verify.h5", "unbroken.h5")


def test_a_wrong_last_case_is_found_before_the_first_campaign(study, cases_run):
    backforce("verify", study("[sweep.values]\nsensor.d4.at = [1, 7]")).refused("case 2", "beam")
    assert cases_run == []


@pytest.mark.parametrize(
    ("table", "phrases"),
    [
        ("[sweep.values]\nambient.sdt = [1]", ["sdt", "std", "case 1"]),
        ("[sweep.values]\nambient.std = [1, -1]", ["case 2: ambient.std = -1"]),
        ("[sweep.values]\nsensor.d4.at = [1, 7]", ["case 2: sensor.d4.at = 7"]),
        ("[sweep.values]\nambient.std = 1", ["ambient.std", "list"]),
        ("[sweep.values]\nambient.std = []", ["ambient.std"]),
        ("[sweep.values]\nsweep.combine = ['all']", ["its own keys"]),
        ("[sweep]\nambient.std = [1, 2]", ["[sweep.values]"]),
        (f"[sweep]\ncombine = 'paired'\n{GRID}", ["ambient.std has 2, sensor.d4.at has 3"]),
        (f"[sweep.values]\nseed = {[*range(200)]}\ntitle = {['a'] * 200}", ["40,000 cases"]),
    ],
    ids=range(9),
)
def test_a_wrong_sweep_is_refused(here, study, table, phrases):
    backforce("analyse", study(table)).refused(*phrases)
    assert not (here / "s.analyse.h5").exists()


@pytest.mark.parametrize("setting", ["ambient.std=3", "ambient[1].std=3", "sensor.2.at=1"])
def test_setting_a_swept_key_is_not_ignored(study, setting):
    backforce("analyse", study(GRID), "--set", setting).refused("it is swept")


@pytest.mark.parametrize(
    "table", ["", "[sweep.values]\nambient.std = [9]", '[sweep.values]\n"ambient.std" = [9]']
)
def test_set_gives_a_key_its_list(study, table):
    options = ("--set", "sweep.values.ambient.std=[1, 2]", "--set", "sensor.*.noise_std=1e-4")
    summary = backforce("check", study(table), *options, "--json", "--no-report").summary
    assert [case["values"] for case in summary["cases"]] == [{"ambient.std": 1}, {"ambient.std": 2}]


def test_the_report_shows_any_one_case(here, study):
    backforce("check", study(GRID), "--no-report").succeeded()
    backforce("report", "s.check.h5", "--case", 5).succeeded()
    page = (here / "s.check.case5.html").read_text()
    assert "case 5</h1>" in page
    assert "0.8 m</td>" in page
    backforce("report", "s.check.h5", "--case", 7).refused("from 1 to 6")


def test_a_field_is_compared_by_its_mean_and_its_worst(here):
    field = 'target=[{ name = "e", measures = "strain", at = [0.1, 0.2, 0.3] }]'
    options = ("--set", field, "--set", "sweep.values.ambient.std=[0.1, 1]", "--no-report")
    table = backforce("analyse", EXAMPLES / "cantilever.toml", *options).succeeded().out
    assert "mean variance" in table
    assert "worst variance" in table
    assert "e at" not in table
