import codecs
import shutil

import pytest
from support import EXAMPLES

from backforce.errors import InputError
from backforce.study.loading import load_study

CANTILEVER = EXAMPLES / "cantilever.toml"


@pytest.mark.parametrize(
    ("setting", "read", "expected"),
    [
        ("verify.realisations=64", lambda spec: spec.verify.realisations, 64),
        (" verify.realisations = 1e6 ", lambda spec: spec.verify.realisations, 1_000_000),
        ("analyse.band=[1, 20]", lambda spec: spec.analyse.band, [1, 20]),
        ("title=a = b", lambda spec: spec.title, "a = b"),
        ('title="12"', lambda spec: spec.title, "12"),
        ("structure.rotary_inertia=False", lambda spec: spec.structure.rotary_inertia, False),
        ("estimator.method=akf", lambda spec: spec.estimator.method, "akf"),
        ("sensor.d4.at=.5", lambda spec: [s.at for s in spec.sensor], [0.9, 0.5]),
        ('sensor."d4".at=0.5', lambda spec: [s.at for s in spec.sensor], [0.9, 0.5]),
        ("sensor[1].at=0.5", lambda spec: [s.at for s in spec.sensor], [0.5, 0.95]),
        ("sensor.*.at=0.5", lambda spec: [s.at for s in spec.sensor], [0.5, 0.5]),
        ("ambient.std=2", lambda spec: spec.ambient[0].std, 2),
        ("ambient.at.2=0.25", lambda spec: spec.ambient[0].at[:3], [0.1, 0.25, 0.3]),
        ('force.p={ name = "q", at = 1 }', lambda spec: spec.force[0].name, "q"),
        ('force.prior={ type = "white", std = 3 }', lambda spec: spec.force[0].prior.std, 3),
        ("target=[]", lambda spec: spec.target, []),
        ("truth.density=8e3", lambda spec: (spec.truth.density, spec.truth.modes), (8000, 4)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_set_reaches_its_key(setting, read, expected):
    assert read(load_study(CANTILEVER, [setting]).spec) == expected


@pytest.mark.parametrize(
    ("setting", "mend"),
    [
        ("seed", "KEY=VALUE"),
        ("seed=", "KEY=VALUE"),
        ("verify..duration=1", "table.key"),
        ("verify.realisation=4", "did you mean realisations"),
        ("verify.realisations=4.5", "whole number"),
        ("sensor.at=1", "choose from a9, d4"),
        ("force.q.at=1", "choose from p"),
        ("sensor[0].at=1", "from 1 to 2"),
        ("seed.x=1", "not a table"),
        ("parameter.k.start=1", r"has no \[\[parameter\]\]"),
        ("ambient.at=[0.1,", "quote the whole"),
        ("ambient.std=0,1", "decimal point"),
        ('title="a"\nseed=3', "not TOML"),
    ],
)
def test_a_wrong_set_is_refused(setting, mend):
    with pytest.raises(InputError, match=mend):
        load_study(CANTILEVER, [setting])


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode(),
    ],
)
def test_a_study_is_read_as_editors_save_it(here, save):
    (here / "s.toml").write_bytes(save(CANTILEVER.read_text().replace("Cantilever u", "Träger u")))
    title = "title=Träger under white ambient loads"
    assert load_study("s.toml").spec == load_study(CANTILEVER, [title]).spec


def test_a_code_page_is_not_guessed(here):
    (here / "s.toml").write_bytes('seed = 1\ntitle = "#1: Мост"'.encode("cp1251"))
    with pytest.raises(InputError, match="line 2 is not UTF-8"):
        load_study("s.toml")
    (here / "s.toml").write_bytes(CANTILEVER.read_bytes() + "# Мост".encode("cp1251"))
    assert load_study("s.toml").spec == load_study(CANTILEVER).spec


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_resolved_study_means_the_same_anywhere(here, path):
    study = load_study(path)
    (here / "resolved.toml").write_text(study.resolved_toml(), "utf-8")
    (here / "moved.toml").write_text(study.toml_for(here), "utf-8")
    assert load_study("resolved.toml").spec == study.spec == load_study("moved.toml").spec


def test_paths_start_from_the_study(here):
    (here / "deep").mkdir()
    shutil.copy(CANTILEVER, "deep/s.toml")
    study = load_study("deep/s.toml", [r"record.file='..\data\r.csv'"])
    assert study.files() == [here / "data" / "r.csv"]
