"""Every mistake in a study is told with its file, its key or line, and the mend."""

import contextlib
import datetime
import tomllib

import pytest
from hypothesis import given, settings, strategies as st
from support import EXAMPLES

from backforce.errors import InputError
from backforce.study.catalogue import catalogue
from backforce.study.loading import load_study

CANTILEVER = (EXAMPLES / "cantilever.toml").read_text()


def complaint(here, old, new):
    assert old in CANTILEVER
    (here / "s.toml").write_text(CANTILEVER.replace(old, new, 1), "utf-8")
    with pytest.raises(InputError) as caught:
        load_study("s.toml")
    return str(caught.value)


def before_verify(table):
    return "[verify]", f"{table}\n[verify]"


def in_force(key):
    return "[[force]]", f"[[force]]\n{key}"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("sample_rate", "samplerate"), "samplerate: unknown key; did you mean sample_rate?"),
        (("[[force]]", "[[forces]]"), "forces: unknown key; did you mean force?"),
        (("noise_std = 1e-6", "std = 1"), "sensor[2].std: unknown key; did you mean noise_std?"),
        (
            ("modes = 4", "modes = {form=1, to=4}"),
            "structure.modes.form: unknown key; did you mean from?",
        ),
        (("overlap", "seed"), "verify.seed: unknown key; move it to the top of the file"),
        (("seed", "realisations"), "realisations: unknown key; it belongs in the table verify"),
        (
            before_verify("[estimator]\nwalk_std = 1"),
            'estimator.walk_std: unknown key; it needs method = "akf" or "dkf"',
        ),
        (
            before_verify('[estimator]\nmethod = "ukf"'),
            'estimator.method: "ukf" is not known; did you mean unscented-jis?',
        ),
        (before_verify("[truth]\nlenth = 1"), "truth.lenth: unknown key; did you mean length?"),
        (("sample_rate = 4000", ""), "sample_rate: this key is missing; add it"),
        (
            ('type = "beam"', ""),
            "structure.type: this key is missing; add it, and choose from beam, chain",
        ),
        (in_force('signal = {type = "psd"}'), "force[1].signal.psd: this key is missing"),
        (('"beam"', '"Beam"'), 'structure.type: "Beam" is not known; did you mean beam?'),
        (
            ('"displacement"', '"disp"'),
            'sensor[2].measures: "disp" is not known; did you mean displacement?',
        ),
        (
            before_verify('[[estimator]]\n[[estimator]]\nmethod = "akff"'),
            'estimator[2].method: "akff" is not known; did you mean akf?',
        ),
        (("= 4000", '= "4000"'), 'sample_rate: expected a number, not "4000"; remove the quotes'),
        (("= 4000", "= nan"), "sample_rate: should be a finite number, not nan"),
        (("= 4000", "= 1" + "0" * 400), "sample_rate: 1" + "0" * 56 + "... is too large"),
        (("seed = 1", "seed = true"), "seed: expected a whole number, not true"),
        (
            ("modes = 4", "modes = 4.5"),
            'structure.modes: expected a whole number or a table or "all", not 4.5',
        ),
        (("modes = 4", "modes = 0"), "structure.modes: should be at least 1, not 0"),
        (
            ("= 0.025\n", "= [0.1, 2]\n"),
            "structure.damping_ratio[2]: should be below 1, not 2 (write 0.02 for 2 %)",
        ),
        (("= 0.95", "= [0.95]"), "sensor[2].at: expected a number or text in quotes, not a list"),
        (
            in_force('signal = {type = "psd", psd = 4}'),
            "force[1].signal.psd: expected text in quotes or a list",
        ),
        (
            ("[[force]]", "[force]"),
            "force: expected a list, not a table; write [[force]] with double",
        ),
        (
            ("[verify]", "[[verify]]"),
            "verify: expected a table, not a list; write [verify] with single",
        ),
        (
            ("seed = 1", 'estimator = "akf"'),
            'estimator: expected a table or a list, not "akf"; write { method = "akf" }',
        ),
        (before_verify("[analyse]\nband = [1]"), "analyse.band: give at least 2 values, not 1"),
        (('"d4"', '"d\\n4"'), "sensor[2].name: write a name of visible characters"),
        (('"d4"', '""'), "sensor[2].name: this is empty"),
        (('"d4"', '"a9"'), 'sensor[2].name: "a9" is the name of sensor[1] too; rename one'),
        (('"a11"', '"p"'), 'target[1].name: "p" is the name of force[1] too; rename one'),
        (before_verify('[record]\nfile = "data\\test.csv"'), "record.file: a backslash in quotes"),
        (("seed = 1", "format_version = 2"), "format_version: this release reads up to 1; upgrade"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_wrong_key_is_told_once(here, change, message):
    (line,) = complaint(here, *change).splitlines()
    assert line.startswith(f"s.toml: {message}")


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ("x = 4000 Hz", "without the unit"),
        ("x = 0,025", "decimal point"),
        ("x = .025", "digit on each side"),
        ("x = [1., 2.]", "digit on each side"),
        ("x = 210*10^9", "no arithmetic"),
        ("x = 2 %", "0.02 for 2 %"),
        ("x = 0.1, 0.2", "in brackets"),
        ("x = beam", "text in quotes"),
        ("x = “beam”", "straight quotes"),
        ("x = 1e−6", "typographic"),
        ("x = True", "lower case"),
        ('x = "C:\\Users\\modes.csv"', "/ between folders"),
        ("% as in MATLAB", "starts with #"),
        ("x: 1", "key = value"),
        ("x =", "give the key a value"),
        ('x = "open', "close every quote"),
        ("seed = 2", "each key once"),
    ],
)
def test_wrong_toml_is_shown_with_its_line(here, line, mend):
    number = CANTILEVER.splitlines().index("seed = 1") + 2
    first, shown, told = complaint(here, "seed = 1", f"seed = 1\n{line}").splitlines()
    assert first.startswith("s.toml is not valid TOML")
    assert f"line {number}," in first
    assert shown.strip() == line
    assert mend in told


@pytest.mark.parametrize(
    "line", ["x = " + "[" * 5000, "x = " + "9" * 5000, "x." * 2000 + "x = 1"], ids=range(3)
)
def test_absurd_toml_is_refused(here, line):
    assert complaint(here, "seed = 1", line).startswith("s.toml")


def test_all_the_mistakes_are_told_together_but_not_again_for_the_truth(here):
    text = CANTILEVER.replace("length", "lenght").replace("width", "widht")
    (here / "s.toml").write_text(text.replace("seed = 1", "seed = -1") + "[truth]\ndensity = 8000")
    with pytest.raises(InputError) as caught:
        load_study("s.toml")
    keys = [line.split(": ")[1] for line in str(caught.value).splitlines()]
    assert keys == ["seed", "structure.lenght", "structure.widht"]


def test_of_several_kinds_of_table_the_likeliest_is_told(here):
    told = complaint(here, *before_verify("[place]\nexclude = [{ from = 0.1, too = 0.2 }]"))
    assert told == "s.toml: place.exclude[1].too: unknown key; did you mean to?"
    told = complaint(here, *before_verify("[place]\nexclude = [{ from = 0.1 }]"))
    assert told == "s.toml: place.exclude[1].to: this key is missing; add it"


WORDS = sorted({word for home in catalogue() for word in (home.key, *home.choices)})
VALUES = st.recursive(
    st.sampled_from([*WORDS, True, datetime.date(2024, 1, 1)])
    | st.integers()
    | st.floats()
    | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3)
    ),
    max_leaves=5,
)
KEYS = sorted({f"{home.table}.{home.key}".lstrip(".") for home in catalogue()})


@settings(max_examples=400)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_at_any_key_is_taken_or_explained(key, value):
    study = load_study(EXAMPLES / "cantilever.toml")
    with contextlib.suppress(InputError):
        study = study.changed({key: value})
    assert tomllib.loads(study.resolved_toml())["format_version"] == 1
