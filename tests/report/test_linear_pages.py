"""What the pages of check, analyse and verify say, read back as a browser would."""

import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import pytest
from support import EXAMPLES, assert_explains_itself, backforce

COARSE = ("analyse.frequencies=128", "analyse.lags=16")
SHORT = ("verify.realisations=16", "verify.duration=4", "verify.segment=256")
CHAIN = """
sample_rate = 20
structure = { type = "chain", masses = [1, 2], stiffnesses = [10, 8], damping_ratio = 0.02 }
force = [{ name = "p", at = 2, signal = { type = "white", std = 1 } }]
sensor = [
    { name = "a", measures = "acceleration", at = 2, noise_std = 0.03 },
    { name = "d", measures = "displacement", at = 1, noise_std = 0.01 },
]
"""


class Page(HTMLParser):
    def __init__(self, verb, study, *settings, status=0):
        super().__init__()
        options = [word for setting in (*COARSE, *settings) for word in ("--set", setting)]
        finished = backforce(verb, study, "-o", "r.h5", "--json", *options)
        assert finished.status == status, finished.err
        assert_explains_itself("r.h5")
        self.summary, self.source = finished.summary, Path("r.html").read_text("utf-8")
        self.tags, self.texts = set(), []
        self.feed(self.source.partition("<footer>")[0].partition("<body>")[2])
        self.text = " | ".join(self.texts)
        assert not re.search(r"\b(nan|inf|None)\b", self.text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        if data.strip():
            self.texts.append(data.strip())

    def shows(self, *phrases):
        assert [phrase for phrase in phrases if phrase not in self.text] == []


@pytest.fixture
def beam(here):
    return shutil.copy(EXAMPLES / "cantilever.toml", "beam.toml")


@pytest.fixture
def chain(here):
    (here / "chain.toml").write_text(CHAIN)
    return "chain.toml"


def test_the_analysis_shows_the_papers_figures_and_needs_no_network(beam):
    page = Page("analyse", beam)
    page.shows("p | N | 0.2276 | 0.05181 | 0.05181", "The error of p is 0.228 N RMS", "1 | 21.36")
    page.shows("Noise of d4", "Resonance", "Antiresonance", "Autocorrelation (N²)", "T H = I")
    page.shows("p → a9", "Unknown force", "Displacement sensor", "mode 4 velocity")
    assert not re.search(r"https?:|<script|src=|@import", page.source)


def test_a_failed_verdict_says_where(beam):
    page = Page("verify", beam, *SHORT, "verify.ambient_scale=1.3", status=1)
    sampled = page.summary["quantities"]["p"]["sample_variance"]
    page.shows("Fail: the simulation", f"0.05181 | {sampled:#.4g}", "Outside the limits")
    page.shows("Largest departure", "Analytical", "± 2 standard errors", "Antiresonance")


def test_a_wrong_and_uncertain_model(chain):
    page = Page("analyse", chain, "truth.masses=[1.1, 2]", "scatter={members=8, masses=0.05}")
    page.shows("True resonance", "Resonance of the model", "True antiresonance", "|T H|", "|ΔT|")
    page.shows("Model error and bias", "Sensor noise", "overconfident", "5 to 95 %", "100.0 %")
    page.shows("p acting through the wrong model", "on 8 true structures")


def test_the_best_of_several_estimators_is_named(chain):
    page = Page("analyse", chain, 'estimator=[{method="akf", walk_std=1e-3}, {method="jis"}]')
    page.shows("Estimators compared", "least with jis", "p, by akf")
    assert re.findall(r'"stressed"><td>p</td><td>(\w+)', page.source) == ["jis"]


def test_a_ranking_within_a_band_says_so(chain):
    estimators = 'estimator=[{method="akf", walk_std=1e-3}, {method="jis"}]'
    Page("analyse", chain, estimators, "analyse.band=[0.5, 5]").shows("least in the band with")


@pytest.mark.parametrize("verb", ["analyse", "verify"])
def test_a_drifting_error_has_a_variance_only_in_its_band(chain, verb):
    drifting = ('sensor.d.measures="acceleration"', 'estimator={method="akf", walk_std=1}')
    page = Page(verb, chain, *drifting, "analyse.band=[0.5, 5]", "verify.realisations=8")
    page.shows("drifts | drifts", "0.5 to 5 Hz")


def test_a_hopeless_layout_is_explained(chain):
    page = Page("check", chain, 'sensor.d.measures="acceleration"', status=1)
    page.shows("Fail: this layout", page.summary["reasons"][0], "Storey")


@pytest.mark.parametrize("verb", ["check", "analyse"])
def test_users_text_stays_text(chain, verb):
    names = {"title": "</title><script>x</script>", "force.name": "<b>$x^{$"}
    names |= {"sensor.1.name": "{{ 7*7 }}&amp;", "sensor.2.name": "</svg><img src=x>/Ä"}
    page = Page(verb, chain, *(f"{key}='{name}'" for key, name in names.items()))
    page.shows(*names.values())
    assert not page.tags & {"script", "b", "img"}
    assert "<script" not in page.source


def test_a_state_space_model_has_its_points_in_a_row(chain):
    model = 'type="state-space", A=[[0,1],[-40,-1]], B=[[0],[1]], C=[[1,0],[-40,-1]], D=[[0],[1]]'
    page = Page("analyse", chain, f"structure={{{model}}}", "force.at=1")
    page.shows("shown in a row", f"1 | {40**0.5 / 6.283185:.4g}")


def test_a_solid_is_drawn_from_two_sides(chain, shared):
    files = {"modes": "modes", "shapes": "shapes", "coordinates": "nodes"}
    keys = ", ".join(f"{key}_file='{shared}/data/block/{name}.csv'" for key, name in files.items())
    solid = f"structure={{type='modal', modes={{from=7, to=9}}, damping_ratio=0.01, {keys}}}"
    page = Page("check", chain, solid, "sample_rate=25600", "force.at=21Z", "sensor.*.at=21Z")
    page.shows("x (m)", "y (m)", "z (m)", "Node")
