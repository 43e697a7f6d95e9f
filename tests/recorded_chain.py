"""A small study with a simulated record, and ways to run the verbs on it."""

import numpy as np
from support import backforce, datasets

STUDY = """
seed = 3
sample_rate = 50
hold = "zero-order"
structure = { type = "chain", storeys = 3, masses = 100, stiffnesses = 1e5, damping_ratio = 0.02 }
force = [{ name = "p", at = 3, signal = { type = "white", std = 20 }, reference = "F" }]
ambient = [{ at = [1, 2], std = 2 }]
sensor = [
    { name = "a3", measures = "acceleration", at = 3, noise_std = 0.002 },
    { name = "a1", measures = "acceleration", at = 1, noise_std = 0.002 },
    { name = "u2", measures = "displacement", at = 2, noise_std = 1e-5 },
]
target = [{ name = "<b>a2</b>", measures = "acceleration", at = 2, reference = "a2" }]
simulate = { duration = 200, csv = true }
record = { file = "s.simulate.h5" }
"""
EXPECTED = [0.683, 0.954, 0.997]


def settings(*pairs):
    return [word for pair in pairs for word in ("--set", pair)]


def run(verb, *pairs, study="s.toml"):
    return backforce(verb, study, "--json", "--force", "--no-report", *settings(*pairs))


def simulated_record(here):
    """[sample, (a3, a1, u2, F, a2)], simulated from s.toml."""
    (here / "s.toml").write_text(STUDY)
    run("simulate").succeeded()
    return datasets("s.simulate.h5")["record"]


def save(rows, header="a3,a1,u2,F,a2"):
    np.savetxt("r.csv", rows, delimiter=",", header=header, comments="")
    return 'record.file="r.csv"'
