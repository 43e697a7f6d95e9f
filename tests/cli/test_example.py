import tomllib

import pytest
from support import EXAMPLES, backforce, on_ranks

from backforce.cli import example
from backforce.study.loading import load_study

NAMES = sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def test_the_list_gives_every_title():
    lines = backforce("example").succeeded().out.splitlines()
    for name in NAMES:
        title = tomllib.loads((EXAMPLES / f"{name}.toml").read_text("utf-8"))["title"]
        assert any(line.startswith(f"{name} ") and line.endswith(title) for line in lines)


@pytest.mark.parametrize("name", NAMES)
def test_each_example_is_valid_and_comes_with_its_data(here, name):
    backforce("example", name).succeeded()
    for path in load_study(here / f"{name}.toml").files():
        assert path.exists() or not (EXAMPLES / path.name).exists()


def test_an_edited_study_is_kept_unless_forced(here):
    study = here / "cantilever.toml"
    study.write_text("mine")
    backforce("example", "cantilever").refused("cantilever.toml exists", "--force")
    assert study.read_text() == "mine"
    backforce("example", "cantilever", "--force").succeeded()
    assert study.read_bytes() == (EXAMPLES / study.name).read_bytes()


def test_named_files_come_too_or_nothing_does(here, tmp_path_factory, monkeypatch):
    bundle = tmp_path_factory.mktemp("bundle")
    monkeypatch.setattr(example, "_FOLDER", bundle)
    (bundle / "a.toml").write_text("#   backforce noise a.toml\n# Then see a-next.toml.\n")
    (bundle / "a-next.toml").write_text('file = "a.modes.csv"')
    (bundle / "a-other.toml").write_text("")
    (bundle / "a.modes.csv").write_text("1")

    (here / "a.modes.csv").write_text("2")
    backforce("example", "a").refused("a.modes.csv exists")
    assert [path.name for path in here.iterdir()] == ["a.modes.csv"]

    (here / "a.modes.csv").unlink()
    assert "Next: backforce noise a.toml" in backforce("example", "a").succeeded().out
    assert {path.name for path in here.iterdir()} == {"a.toml", "a-next.toml", "a.modes.csv"}


@pytest.mark.parametrize(
    ("name", "mend"), [("cantilver", "did you mean `cantilever`"), ("../version", "choose from")]
)
def test_an_unknown_name_is_refused(here, name, mend):
    backforce("example", name).refused(mend)


def test_ranks_write_it_once(here):
    assert on_ranks(2, "example", "cantilever").succeeded().out.count("Wrote cantilever.toml") == 1
