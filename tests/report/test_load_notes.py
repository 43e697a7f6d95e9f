"""A plot's note says what kind of load it shows, and the findings what its error comes from."""

import html
from pathlib import Path

from support import backforce

STUDY = """
sample_rate = 100
hold = "band-limited"
truth = { hold = "continuous" }
estimator = { method = "kalman" }
analyse = { frequencies = 64, lags = 8 }
sensor = [{ name = "a", measures = "acceleration", at = 7, noise_std = 1e-3 }]

[structure]
type = "beam"
supports = "simply-supported"
length = 20
width = 2
height = 0.8
youngs_modulus = 3e10
density = 2500
modes = 2
damping_ratio = 0.02
"""
NOTES = {
    'at = "ground"': "acceleration at ground",
    'at = "mode 2"': "load at mode 2",
    'at = 3\nkind = "moment"': "moment at 3 m",
    'at = "over 2 to 5"': "force over 2 to 5",
    "at = 7": "force at 7 m",
}


def test_each_kind_of_load_is_named_for_what_it_is(here):
    sizes = 'signal = { type = "white", std = 1 }\nprior = { type = "white", std = 1 }'
    forces = [f'[[force]]\nname = "p{i}"\n{at}\n{sizes}\n' for i, at in enumerate(NOTES)]
    Path("s.toml").write_text(STUDY + "".join(forces))
    finished = backforce("analyse", "s.toml", "-o", "r.h5")
    assert finished.status == 0, finished.err
    page = html.unescape(Path("r.html").read_text("utf-8"))
    assert [note for note in NOTES.values() if f">{note}<" not in page] == []
    # One sensor cannot tell five loads apart, so their errors are bias, whatever the hold.
    assert "acting through the estimator's bias and" in page
