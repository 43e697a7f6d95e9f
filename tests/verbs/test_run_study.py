"""The verbs from Python give what the command gives."""

import signal
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, REPOSITORY, assert_same_bits, backforce, mpirun, run

import backforce as bf
from backforce.verbs.resume.fingerprint import describe_changes

STUDY = REPOSITORY / "tests" / "formats" / "version1" / "linear.toml"
pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("verb", ["check", "analyse", "simulate", "noise", "estimate"])
def test_the_summary_and_the_result_are_those_of_the_command(verb):
    summary = bf.run_study(verb, STUDY, report=False)
    assert summary == backforce(verb, STUDY, "-o", "c.h5", "--json", "--no-report").summary
    assert isinstance(summary["warnings"], list)
    assert_same_bits(f"linear.{verb}.h5", "c.h5")


def test_a_loaded_study_takes_overrides_and_its_report_can_be_made_later():
    study = bf.load_study(EXAMPLES / "cantilever.toml")
    summary = bf.run_study("check", study, "r.h5", overrides=["structure.modes=3"])
    assert summary["frequencies_hz"] == pytest.approx([21.356, 133.736, 374.013], rel=1e-4)
    page = Path("r.html").read_text("utf-8")
    assert bf.render_report("r.h5") == page
    assert bf.write_report("r.h5", "later.html").read_text("utf-8") == page
    with pytest.raises(bf.InputError, match="exists"):
        bf.run_study("check", study, "r.h5")


def test_a_campaign_stops_and_resumes_with_the_signals_left_alone(monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: pytest.fail("a handler was installed"))
    with pytest.raises(bf.BackforceError, match="time limit"):
        bf.run_study("verify", STUDY, time_limit=1e-6, report=False)
    assert Path("linear.verify.h5.checkpoint").exists()
    assert bf.run_study("verify", STUDY, resume=True, report=False)["realisations"] == 16


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [(("analyze", STUDY), "one of check, analyse"), (("check", 3), "its path")],
)
def test_a_wrong_argument_is_named(arguments, phrase):
    with pytest.raises(bf.InputError, match=phrase):
        bf.run_study(*arguments)


def test_a_script_on_two_ranks_may_run_several_studies():
    program = (
        f"import backforce as bf; study = {str(STUDY)!r}\n"
        "first = bf.run_study('verify', study, 'a.h5', report=False)\n"
        "bf.run_on_ranks(lambda pool: bf.run_study('verify', study, 'b.h5', report=False))\n"
        "first and print(first['verdict'])"
    )
    assert run(*mpirun(2), sys.executable, "-c", program).succeeded().out == "pass\n"
    bf.run_study("verify", STUDY, "alone.h5", report=False)
    assert_same_bits("a.h5", "alone.h5")
    assert_same_bits("b.h5", "alone.h5")


def test_a_key_that_a_checkpoint_does_not_know_may_be_at_its_default():
    before, now = {"seed": "1"}, {"seed": "0", "new": "2"}
    assert describe_changes(before, now, {"seed", "new"}) == "seed was 1 and is now 0"
    assert "new was not set and is now 2" in describe_changes(before, now)
