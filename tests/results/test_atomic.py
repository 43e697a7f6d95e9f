"""Whatever goes wrong while writing, the earlier file stays as it was."""

import errno
import os
import subprocess
import sys

import pytest
from support import run

from backforce.errors import InputError
from backforce.results.atomic import atomic_path, check_writable, write_atomically


@pytest.fixture
def old(here):
    path = here / "result.h5"
    path.write_text("old")
    return path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_an_existing_file_is_replaced_only_on_request(here, old):
    for attempt in (
        check_writable,
        lambda path, replace: write_atomically(path, "", replace=False),
    ):
        with pytest.raises(InputError, match="--force"):
            attempt(old, replace=False)
    assert contents(here) == {"result.h5": "old"}
    write_atomically(old, "new", replace=True)
    assert contents(here) == {"result.h5": "new"}


@pytest.mark.parametrize(
    ("path", "phrase"),
    [
        ("missing/a.h5", "no folder missing"),
        (".", "it is a folder"),
        ("result.h5/a.h5", "no folder result.h5"),
        ("x" * 300, "name too long"),
        ("pipe", "a device or a pipe"),
    ],
)
def test_impossible_paths_are_refused_at_once(here, old, path, phrase):
    os.mkfifo("pipe")
    with pytest.raises(InputError, match=phrase):
        check_writable(type(here)(path), replace=True)


def test_a_failure_while_writing_leaves_nothing(here, old):
    with pytest.raises(KeyError), atomic_path(old, replace=True) as temporary:
        temporary.write_text("half")
        raise KeyError
    assert contents(here) == {"result.h5": "old"}


def test_a_kill_while_writing_keeps_the_file_and_the_next_writer_tidies_up(here, old):
    program = (
        "import os, pathlib; from backforce.results.atomic import atomic_path\n"
        "with atomic_path(pathlib.Path('result.h5'), replace=True) as temporary:\n"
        "    temporary.write_text('half'); os.kill(os.getpid(), 9)"
    )
    assert run(sys.executable, "-c", program).status == -9
    assert sorted(contents(here).values()) == ["half", "old"]
    write_atomically(old, "new", replace=True)
    assert contents(here) == {"result.h5": "new"}


def test_running_out_of_room_is_explained(here, old):
    program = (
        "import pathlib, resource; from backforce.results.atomic import write_atomically\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
        "write_atomically(pathlib.Path('result.h5'), bytes(5000), replace=True)"
    )
    assert "file too large; free some space" in run(sys.executable, "-c", program).err
    assert contents(here) == {"result.h5": "old"}


@pytest.mark.parametrize("hard_links", [True, False])
def test_of_two_jobs_aimed_at_one_file_neither_loses_its_work(here, monkeypatch, hard_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links here")

    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    path = here / "result.h5"
    with (
        pytest.raises(InputError, match="another job wrote") as caught,
        atomic_path(path, replace=False) as slower,
    ):
        slower.write_text("slower")
        write_atomically(path, "faster", replace=False)
    found = contents(here)
    assert found.pop("result.h5") == "faster"
    [(spare, text)] = found.items()
    assert text == "slower"
    assert spare in str(caught.value)


def test_a_symbolic_link_is_written_through(here, old):
    (here / "link.h5").symlink_to(old)
    write_atomically(here / "link.h5", "new", replace=True)
    assert (here / "link.h5").is_symlink()
    assert old.read_text() == "new"


def test_the_leftovers_of_a_writer_go_even_before_its_parent_has_reaped_it(here):
    program = (
        "import os, pathlib; from backforce.results.atomic import atomic_path\n"
        "with atomic_path(pathlib.Path('a'), replace=True): os._exit(1)"
    )
    with subprocess.Popen([sys.executable, "-c", program]) as writer:
        os.waitid(os.P_PID, writer.pid, os.WEXITED | os.WNOWAIT)
        assert len(list(here.glob(".a.*.part"))) == 1
        write_atomically(here / "a", "text", replace=True)
    assert [path.name for path in here.iterdir()] == ["a"]
