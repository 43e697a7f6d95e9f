"""The hand-written pages name every study key, option and stored dataset."""

import re

import pytest
from support import EXAMPLES, REPOSITORY, backforce, datasets

from backforce.study.catalogue import catalogue
from backforce.verb_table import VERBS

GENERATED = "python-reference.md"


def words_in_code(pages="*.md"):
    paths = [path for path in (REPOSITORY / "docs").glob(pages) if path.name != GENERATED]
    text = "".join(path.read_text("utf-8") for path in paths)
    code = re.findall(r"(?s)```.*?```|`[^`\n]+`", text)
    return set(re.findall(r"[\w-]+", " ".join(code)))


def outermost(home):
    return home.table.partition(".")[0]


@pytest.mark.parametrize("table", sorted({outermost(home) for home in catalogue()}))
def test_every_study_key_is_documented(table):
    homes = [home for home in catalogue() if outermost(home) == table]
    words = {word for home in homes for word in (home.key, *home.choices)}
    assert words - words_in_code() == set()


def test_every_option_is_documented():
    verbs = (*VERBS, "report", "example", "doctor")
    options = re.findall(r"--[\w-]+", "".join(backforce(verb, "--help").out for verb in verbs))
    assert {*verbs, *options} - words_in_code("commands.md") == {"--help"}


@pytest.mark.parametrize(
    ("verb", "setting"),
    [
        ("check", "truth.modes=5"),
        ("analyse", "scatter={ members = 2, damping = 0.1 }"),
        ("verify", "truth.modes=5"),
    ],
)
def test_every_dataset_and_summary_key_is_documented(here, verb, setting):
    small = (
        "verify={ realisations = 4, duration = 1 }",
        "analyse={ frequencies = 16, band = [1, 9] }",
    )
    options = [word for each in (setting, *small) for word in ("--set", each)]
    study = EXAMPLES / "cantilever.toml"
    summary = backforce(verb, study, "-o", "r.h5", "--json", "--no-report", *options).summary
    paths = [path for path in datasets("r.h5") if not path.startswith("axes/")]
    assert {name for path in paths for name in path.split("/")} - words_in_code() == set()
    keys = {*summary, *summary.get("quantities", {}).get("p", ())}
    assert keys - words_in_code() == set()
