import sys
from pathlib import Path

import pytest
from support import BACKFORCE, backforce, on_ranks, run

from backforce.verb_table import VERBS
from backforce.version import __version__


def test_the_script_and_the_module_are_the_same_command():
    script = Path(sys.executable).with_name("backforce")
    for command in ([script], BACKFORCE):
        assert run(*command, "--version").succeeded().out == f"backforce {__version__}\n"


def test_help_imports_nothing_heavy():
    finished = run(sys.executable, "-X", "importtime", "-m", "backforce", "--help").succeeded()
    imported = {line.split("|")[-1].strip() for line in finished.err.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "h5py", "mpi4py", "pydantic", "matplotlib"}


@pytest.mark.parametrize("verb", VERBS)
def test_every_study_verb_has_the_common_options(verb):
    text = backforce(verb, "--help").succeeded().out
    for option in ("-o", "--force", "--json", "--no-report", "--set", "--resume", "--time-limit"):
        assert option in text


def test_the_bare_command_shows_the_verbs():
    finished = backforce()
    assert finished.status == 2
    assert all(verb in finished.out for verb in (*VERBS, "report", "example", "doctor"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("analyze a.toml", "did you mean `analyse`"),
        ("a.toml", "begin with one of check"),
        ("verify", "STUDY"),
        ("verify a.toml --forc", "does not take --forc"),
        ("verify a.toml b.toml", "does not take b.toml"),
        ("verify a.toml --time-limit soon", "--time-limit"),
        ("verify a.toml", "a.toml"),
        ("verify .", "."),
    ],
)
def test_mistakes_get_one_message(here, words, message):
    assert backforce(*words.split()).refused(message).out == ""
    assert not list(here.iterdir())


def test_ranks_speak_once(here):
    assert on_ranks(3, "--help").succeeded().out.count("usage:") == 1
    on_ranks(3, "verify").refused("STUDY")
    on_ranks(3, "verify", "absent.toml").refused("absent.toml")
