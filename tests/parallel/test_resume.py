"""Checkpoints and --resume, through the command."""

import random
import shutil
from pathlib import Path

import h5py
import pytest
from parallel.killing import kill_and_resume
from support import BACKFORCE, EXAMPLES, assert_same_bits, backforce

from backforce.errors import InputError
from backforce.verbs.resume import checkpoints
from backforce.verbs.resume.stopping import StopRequests

SMALL = ("--set", "verify.duration=1", "--set", "verify.realisations=40")
RESULT, CHECKPOINT = Path("study.verify.h5"), Path("study.verify.h5.checkpoint")


@pytest.fixture(autouse=True)
def study(here):
    (here / "load.csv").write_text("frequency_hz,psd\n0,5e-6\n2000,4e-6\n")
    text = (EXAMPLES / "cantilever.toml").read_text()
    assert "\nstd = 0.1" in text
    (here / "white.toml").write_text(text)
    (here / "study.toml").write_text(text.replace("\nstd = 0.1", '\npsd = "load.csv"'))


def verify(*options, study="study.toml"):
    return backforce("verify", study, *SMALL, "--no-report", "--json", *options)


def interrupted(monkeypatch):
    """Run out of time once the first checkpoint is there."""
    with monkeypatch.context() as patch:
        patch.setattr(StopRequests, "reason", lambda _: "time" if CHECKPOINT.exists() else None)
        verify("--set", "verify.checkpoint_seconds=0").refused("--resume", status=4)
    assert not RESULT.exists()


def test_an_interrupted_run_is_kept_and_resumes_to_the_same_bits(monkeypatch):
    interrupted(monkeypatch)
    verify().refused("holds an unfinished run")
    assert 0 < verify("--resume").succeeded().summary["resumed_realisations"] < 40
    assert not CHECKPOINT.exists()
    verify("-o", "unbroken.h5").succeeded()
    assert_same_bits(RESULT, "unbroken.h5")


def test_the_time_limit_stops_with_a_checkpoint():
    verify("--time-limit", "0.001").refused("the time limit", str(CHECKPOINT), status=4)
    assert verify("--resume").succeeded().summary["resumed_realisations"] == 0


def test_a_finished_campaign_extends_also_after_the_study_has_moved(here):
    verify("--resume", "--set", "verify.realisations=21").succeeded()
    (here / "moved").mkdir()
    for name in ("study.toml", "load.csv"):
        shutil.move(name, "moved")
    assert verify("--resume", study="moved/study.toml").summary["resumed_realisations"] == 21
    verify("-o", "unbroken.h5", study="moved/study.toml").succeeded()
    assert_same_bits(RESULT, "unbroken.h5")


def test_changes_are_refused_by_name_and_cost_nothing(here, monkeypatch):
    interrupted(monkeypatch)
    saved = CHECKPOINT.read_bytes()
    verify("--resume", "--set", "seed=2").refused("seed was 1 and is now 2")
    text = (here / "study.toml").read_text()
    (here / "study.toml").write_text(text.replace("noise_std = 1e-6", "noise_std = 2e-6"))
    (here / "load.csv").write_text("frequency_hz,psd\n0,5e-6\n2000,3e-6\n")
    verify("--resume").refused(
        "sensor[2].noise_std was 1e-06 and is now 2e-06", "the contents of load.csv"
    )
    assert CHECKPOINT.read_bytes() == saved
    assert verify("--force").succeeded().summary["resumed_realisations"] == 0


@pytest.mark.parametrize("table", ["record", "sensor.d4", "target.a11"])
def test_a_record_that_the_verb_does_not_read_may_come_and_go(here, table):
    record = ("--set", f'{table}.file="later.csv"')
    verify(*record).succeeded()
    (here / "later.csv").write_text("a9,d4\n0,0\n")
    assert verify(*record, "--resume").succeeded().summary["resumed_realisations"] == 40


def test_resume_goes_on_after_a_kill_between_the_output_files(here, monkeypatch):
    tune = ("tune", "white.toml", "--resume", "--no-report", "--set", "tune.trials=2")

    def killed(*_):
        shutil.copytree(here, here / "killed", ignore=shutil.ignore_patterns("killed", ".*"))

    with monkeypatch.context() as patch:
        patch.setattr("backforce.verbs.resume.supervisor.write_campaigns", killed)
        backforce(*tune).succeeded()
    monkeypatch.chdir("killed")
    assert Path("white.tune.toml").exists()
    assert not Path("white.tune.h5").exists()
    backforce(*tune).succeeded()
    assert_same_bits("white.tune.h5", here / "white.tune.h5")


def test_resume_never_replaces_what_it_cannot_continue():
    backforce("check", "study.toml", "-o", RESULT, "--no-report").succeeded()
    verify("--resume").refused("holds no campaign")
    verify("--force").succeeded()
    before = RESULT.read_bytes()
    verify("--resume", "--set", "verify.realisations=8").refused("can only extend")
    assert RESULT.read_bytes() == before
    assert not CHECKPOINT.exists()


@pytest.mark.parametrize(
    ("verb", "setting", "then", "phrase"),
    [
        ("verify", "sweep.values.seed=[1, 2]", "verify", "cases of the sweep were taken out"),
        ("analyse", "scatter={damping=0.1, members=2}", "analyse", "[scatter] was taken out"),
        ("verify", "seed=1", "simulate", "the command was verify and is now simulate"),
    ],
)
def test_resume_never_drops_a_campaign(default_mpi, verb, setting, then, phrase):
    options = ("white.toml", *SMALL, "--no-report", "-o", RESULT)
    backforce(verb, *options, "--set", setting).succeeded()
    before = RESULT.read_bytes()
    default_mpi.run(2, *BACKFORCE, then, *options, "--resume").refused(phrase)
    assert RESULT.read_bytes() == before


def test_a_checkpoint_replaces_only_the_result_that_its_run_could(monkeypatch):
    verify("--set", "seed=2", "-o", "other.h5").succeeded()
    interrupted(monkeypatch)
    shutil.copy("other.h5", RESULT)
    verify("--resume").refused("another job", "--force")
    assert RESULT.read_bytes() == Path("other.h5").read_bytes()

    verify("--force", "--time-limit", "0.001").refused(status=4)
    verify("--resume", "--time-limit", "0.001").refused(status=4)
    verify("--resume").succeeded()

    verify("--resume", "--time-limit", "0.001", "-o", "own.h5").refused(status=4)
    shutil.copy(RESULT, "own.h5")  # As after a kill just before the checkpoint was removed.
    verify("--resume", "-o", "own.h5").succeeded()


@pytest.mark.parametrize("resumed", [False, True])
def test_the_second_of_two_jobs_leaves_the_first_one_to_be_extended(here, monkeypatch, resumed):
    verify("--set", "seed=2", "-o", "other.h5").succeeded()
    if resumed:
        interrupted(monkeypatch)
    with monkeypatch.context() as patch:
        patch.setattr(
            "backforce.verbs.resume.supervisor.write_campaigns",
            lambda *_: shutil.copy("other.h5", RESULT),
        )
        verify("--resume").refused("another job wrote")
    assert len(list(here.glob("study.verify.*.h5"))) == 1
    assert verify("--set", "seed=2", "--resume").succeeded().summary["resumed_realisations"] == 40


def test_a_damaged_or_newer_checkpoint_is_refused(monkeypatch):
    interrupted(monkeypatch)
    saved = CHECKPOINT.read_bytes()
    flipped = saved[:-1000] + bytes([saved[-1000] ^ 1]) + saved[-999:]
    for damaged in (b"", b"text", saved[: len(saved) // 2], flipped):
        CHECKPOINT.write_bytes(damaged)
        verify("--resume").refused("is damaged", "--force")
    CHECKPOINT.write_bytes(saved)
    with h5py.File(CHECKPOINT, "r+") as file:
        file["checkpoint"].attrs["format_version"] = 99
    verify("--resume").refused("checkpoint format 99")


def test_the_work_goes_on_while_checkpoints_cannot_be_written(monkeypatch):
    def full(*_):
        raise InputError("the disk is full")

    monkeypatch.setattr(checkpoints, "save_checkpoint", full)
    ended = verify("--set", "verify.checkpoint_seconds=0").succeeded()
    assert ended.err.count("no checkpoint was saved") == 1


def test_the_work_outlives_a_failure_to_write_the_result(monkeypatch):
    def full(*_):
        raise InputError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr("backforce.verbs.resume.supervisor.write_campaigns", full)
        verify().refused("the disk is full")
    assert verify("--resume").succeeded().summary["resumed_realisations"] == 40


def test_killed_jobs_resume_to_the_same_bits(default_mpi):
    size = ("--set", "verify.duration=20", "--set", "verify.realisations=128")
    arguments = ("verify", "white.toml", *size, "--set", "verify.checkpoint_seconds=0")
    tally = kill_and_resume(default_mpi, arguments, 2, random.Random(1), early_share=0)
    assert tally.after_new_progress == 2
