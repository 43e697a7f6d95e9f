"""How often the footbridge example's bands hold the true forces, over 20 seeds (about 80 s).

Each seed simulates a record, identifies the ambient loads from it, and estimates with those.
"""

import contextlib
import io
import json
import re
import tempfile
from pathlib import Path

import numpy as np

import backforce as bf
from backforce.cli.main import run_command

SEEDS = range(1, 21)


def summary(*words: str) -> dict:
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        status = run_command([*words, "--json", "--force", "--no-report"])
    if status:
        raise SystemExit(f"backforce {' '.join(words)} ended with status {status}")
    return json.loads(out.getvalue())


def measure(title: str, text: str) -> None:
    Path("footbridge.toml").write_text(text)
    (true,) = bf.build_problem(bf.load_study("footbridge.toml")).ambient
    root, errors, coverage, nrmse = true.true_mixing(len(true.at)), [], [], []
    for seed in SEEDS:
        study = ("footbridge.toml", "--set", f"seed={seed}")
        summary("simulate", *study)
        found = summary("noise", *study)["covariance"]
        errors.append(np.linalg.norm(found - root @ root.T) / np.linalg.norm(root @ root.T))
        forces = summary("estimate", *study)["quantities"].values()
        coverage += [force["coverage"] for force in forces]
        nrmse += [force["nrmse"] for force in forces]
    shares = ", ".join(f"{100 * share:.1f}" for share in np.mean(coverage, axis=0))
    print(
        f"{title}: bands hold {shares} %; force error {100 * np.mean(nrmse):.0f} %; "
        f"covariance off by at most {100 * max(errors):.1f} %"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with contextlib.redirect_stdout(io.StringIO()):
            run_command(["example", "footbridge"])
        integrated = Path("footbridge.toml").read_text()
        direct = re.sub(r"column = .*\nintegrate = true\nfilter = .*\n", "", integrated)
        high_pass = r'filter = \{ type = "butterworth".*\n'
        measure("measured displacements", re.sub(high_pass, "", direct))
        measure("measured displacements, high-pass", direct)
        measure("integrated displacements", re.sub(high_pass, "", integrated))
        measure("integrated displacements, high-pass", integrated)
