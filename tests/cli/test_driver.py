"""What holds for every study verb: its files, its output and its exit status."""

import json
import os
import shutil
import sys
import tomllib
import warnings

import h5py
import numpy as np
import pytest
from support import BACKFORCE, EXAMPLES, backforce, on_ranks, run

from backforce.errors import NumericalError
from backforce.verbs import job

MODAL = """
sample_rate = 100
structure = { type = "modal", modes_file = "m.csv", shapes_file = "s.csv", damping_ratio = 0.02 }
force = [{ name = "p", at = "a", prior = { type = "white", std = 1 } }]
sensor = [{ name = "y", measures = "acceleration", at = "a", noise_std = 0.1 }]
"""


@pytest.fixture
def study(here):
    return shutil.copy(EXAMPLES / "cantilever.toml", "beam.toml")


@pytest.fixture
def verb(monkeypatch):
    """Put a function in the place of every verb."""
    return lambda run: monkeypatch.setattr(job, "_implementation", lambda *_: run)


def listing(folder):
    return sorted(path.name for path in folder.iterdir())


def test_files_are_named_after_the_study_and_go_here(here):
    finished = backforce("check", EXAMPLES / "cantilever.toml").succeeded()
    assert listing(here) == ["cantilever.check.h5", "cantilever.check.html"]
    assert finished.out.endswith("Result: cantilever.check.h5\nReport: cantilever.check.html\n")


@pytest.mark.parametrize("name", ["r.html", "r.CSV", "r.toml"])
def test_a_result_cannot_take_the_name_of_another_kind_of_file(here, study, name):
    finished = backforce("check", study, "-o", name)
    assert finished.status == 2
    assert "give r.h5" in finished.err
    assert listing(here) == ["beam.toml"]


@pytest.mark.parametrize(("name", "page"), [("r.h5", "r.html"), ("run.1", "run.1.html")])
def test_the_report_goes_beside_the_result(here, study, name, page):
    (here / "out").mkdir()
    backforce("check", study, "-o", f"out/{name}").succeeded()
    assert listing(here / "out") == sorted([name, page])


def test_the_result_keeps_the_summary_and_the_resolved_study(here, study):
    options = ("--json", "--no-report", "--set", "seed=5", "--set", "sensor.d4.at=1.0")
    summary = backforce("check", study, *options).succeeded().summary
    assert listing(here) == ["beam.check.h5", "beam.toml"]
    with h5py.File("beam.check.h5") as file:
        assert json.loads(file.attrs["summary"]) == summary
        assert file.attrs["seed"] == 5
        resolved = tomllib.loads(file.attrs["study"])
    assert resolved["sensor"][1]["at"] == 1.0
    assert resolved["estimator"]["variant"] == "optimal"


@pytest.mark.parametrize("name", ["beam.check.h5", "beam.check.html"])
def test_nothing_is_replaced_without_force(here, study, name):
    (here / name).write_text("mine")
    backforce("check", study).refused(name, "--force")
    assert listing(here) == sorted([name, "beam.toml"])
    assert (here / name).read_text() == "mine"
    backforce("check", study, "--force").succeeded()
    assert (here / name).read_bytes() != b"mine"


@pytest.mark.parametrize("output", ["study.toml", "s.csv", "link", "../{here}/m.csv"])
def test_an_input_is_kept_even_under_force(here, output):
    inputs = {"study.toml": MODAL, "m.csv": "frequency_hz\n2\n", "s.csv": "point,mode1\na,1\n"}
    for name, text in inputs.items():
        (here / name).write_text(text)
    os.symlink("s.csv", "link")
    finished = backforce("check", "study.toml", "--force", "-o", output.format(here=here.name))
    finished.refused("is an input")
    assert {name: (here / name).read_text() for name in inputs} == inputs


def test_a_missing_folder_is_noticed_before_the_work(study, verb):
    verb(lambda _: pytest.fail("the work began"))
    backforce("analyse", study, "-o", "absent/r.h5").refused("no folder absent")


def test_json_stands_alone_and_has_null_for_infinity(study, verb):
    def noisy(task):
        print("from a user's model")
        task.warn("mind <this>")
        return job.Outcome({"variance": np.inf}, ["a line"], failed=True)

    verb(noisy)
    finished = backforce("analyse", study, "--json", "--no-report")
    assert (finished.status, finished.summary) == (
        1,
        {"variance": None, "warnings": ["mind <this>"]},
    )
    assert finished.err == "from a user's model\nwarning: mind <this>\n"


@pytest.mark.parametrize(
    ("error", "status", "phrase"),
    [
        (NumericalError("no stable filter"), 3, "no stable filter"),
        (np.linalg.LinAlgError("Singular matrix"), 3, "broke down"),
        (MemoryError(), 2, "out of memory"),
        (PermissionError(13, "Permission denied", "data.csv"), 2, "data.csv: Permission denied"),
        (KeyboardInterrupt(), 4, "Ctrl-C"),
        (TypeError("oops"), 70, "internal error (TypeError: oops)"),
    ],
)
def test_a_failure_spares_the_earlier_result(here, study, verb, monkeypatch, error, status, phrase):
    def failing(task):
        task.result.axis("mode", [1, 2])
        raise error

    verb(failing)
    monkeypatch.delenv("BACKFORCE_TRACEBACK")
    (here / "r.h5").write_text("earlier")
    backforce("analyse", study, "-o", "r.h5", "--force").refused(phrase, status=status)
    assert listing(here) == ["beam.toml", "r.h5"]
    assert (here / "r.h5").read_text() == "earlier"


def test_a_librarys_warning_is_kept_without_its_source_line(here, study, verb):
    def warning(task):
        warnings.warn("the shapes were complex", stacklevel=1)
        warnings.warn("for programmers", DeprecationWarning, stacklevel=1)
        return job.Outcome({}, [])

    verb(warning)
    assert backforce("check", study, "--no-report").err == "warning: the shapes were complex\n"
    with h5py.File("beam.check.h5") as file:
        assert json.loads(file.attrs["warnings"]) == ["the shapes were complex"]


def test_a_failed_check_is_status_1_under_mpirun(study):
    finished = on_ranks(2, "check", study, "--json", "--no-report", "--set", "sensor=[]")
    assert (finished.status, finished.summary["verdict"]) == (1, "fail")


@pytest.mark.parametrize(("verb", "kibibytes"), [("check", 8), ("analyse", 1024)])
def test_a_full_disk_is_one_message(here, study, verb, kibibytes):
    limited = ("bash", "-c", f'ulimit -f {kibibytes} && exec "$@"', "-", *BACKFORCE)
    run(*limited, verb, study).refused(f"cannot write beam.{verb}.h5", "free some space")
    assert listing(here) == ["beam.toml"]


def test_an_ascii_terminal_gets_the_table(study):
    name = "force.p.name=Kraft-ü"
    finished = run(
        *BACKFORCE,
        "analyse",
        study,
        "--no-report",
        "--set",
        name,
        env={"PYTHONIOENCODING": "ascii"},
    )
    assert r"Kraft-\xfc" in finished.succeeded().out


def test_analyse_and_its_report_need_neither_numba_nor_pyplot(study):
    finished = run(sys.executable, "-X", "importtime", "-m", "backforce", "analyse", study)
    imported = {line.split("|")[-1].strip() for line in finished.succeeded().err.splitlines()}
    assert "matplotlib" in imported
    assert not imported & {"numba", "optuna", "mpi4py", "matplotlib.pyplot", "scipy.signal"}


def test_report_makes_the_same_page_again(here, study):
    backforce("check", study).succeeded()
    page = here / "beam.check.html"
    original = page.read_bytes()
    backforce("report", "beam.check.h5").succeeded()
    backforce("report", "beam.check.h5", "-o", "other.html").succeeded()
    assert (here / "other.html").read_bytes() == original

    page.write_text("annotated")
    backforce("report", "beam.check.h5").refused("--force")
    assert page.read_text() == "annotated"
    backforce("report", "beam.check.h5", "--force").succeeded()
    assert page.read_bytes() == original
    backforce("report", "beam.check.h5", "-o", "beam.check.h5", "--force").refused("is an input")


def test_report_refuses_what_is_not_a_whole_result(study):
    backforce("report", study).refused("beam.toml is not an HDF5 file")
    backforce("check", study, "--no-report").succeeded()
    with h5py.File("beam.check.h5", "r+") as file:
        del file["layout"]
    backforce("report", "beam.check.h5").refused("damaged or incomplete")
