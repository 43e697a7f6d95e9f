"""The error and the coverage of every measured record, under each kind of band, as Markdown.

    python scripts/measured_records.py SHARED [f16] [painter-street] [shake-table]

SHARED holds the folders `studies` and `data`. A record that took part in a calibration is marked.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np

import backforce as bf

MISFIT = {"estimate.bands": "misfit"}
F16 = {
    "level 1": "F16Data_FullMSine_Level1.csv",
    "level 2": "F16Data_FullMSine_Level2_Validation.csv",
}
FITTED = ("nc73351710", "nc73714181")


def tuned(study, folder, keys):
    summary = bf.run_study(
        "tune", study.changed(keys), tempfile.mkdtemp(dir=folder) + "/t.h5", report=False
    )
    return bf.load_study(summary["study_file"])


def figures(study, folder, file):
    """The error, the RMS of the stated std over the real one, and the three coverages."""
    result = tempfile.mkdtemp(dir=folder) + "/e.h5"
    quick = {"estimate.suspects": False, "estimate.cross_validate": False, "estimate.states": False}
    summary = bf.run_study(
        "estimate", study.changed({"record.file": str(file), **quick}), result, report=False
    )
    with h5py.File(result) as stored:
        scored = np.flatnonzero(stored["axes/time"][()] >= stored["score_from"][()])
        scored = scored[10:-10]  # The std at the very ends can be that of the prior.
        estimate, reference, std = (
            stored[key][:, 0][scored] for key in ("estimate", "reference", "std")
        )
    first = next(iter(summary["quantities"].values()))
    ratio = np.sqrt(np.mean(std**2) / np.mean((estimate - reference) ** 2))
    return first["nrmse"], ratio, first["coverage"]


def table(title, studies, files, folder, calibrated_on):
    print(
        f"\n{title}\n\n| Record | "
        + " | ".join(studies)
        + " |\n"
        + "|---" * (len(studies) + 1)
        + "|"
    )
    for name, file in files.items():
        cells = []
        for label, study in studies.items():
            error, ratio, coverage = figures(study, folder, file)
            within = "/".join(f"{100 * share:.{1 if share > 0.985 else 0}f}" for share in coverage)
            mark = " †" * (calibrated_on.get(label) == name)
            cells.append(f"{100 * error:.1f} %; {ratio:.2f}; {within}{mark}")
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


def f16(shared, folder):
    plain = bf.load_study(shared / "studies/f16.toml")
    files = {name: shared / "data/f16" / file for name, file in F16.items()}
    blind = tuned(plain, folder, {"record.file": str(files["level 2"])})
    for title, keys in (
        ("", {}),
        (", 1.5 to 18 Hz", {"record.filter": {"highpass": 1.5, "lowpass": 18}}),
    ):
        study = plain.changed(keys)
        calibration = {"tune.against": "reference", "record.file": str(files["level 1"])}
        studies = {
            "Filter's own": study,
            "Misfit": study.changed(MISFIT),
            "Tuned blind on level 2": blind.changed(keys),
            "Calibrated": tuned(study, folder, calibration),
        }
        table(f"F-16{title}", studies, files, folder, {"Calibrated": "level 1"})


def painter_street(shared, folder):
    study = bf.load_study(shared / "studies/painter-street.toml")
    files = {path.stem: path for path in sorted(shared.glob("data/painter-street/nc*.csv"))}
    studies = {"Filter's own": study, "Misfit": study.changed(MISFIT)}
    for name in FITTED:
        keys = {"tune.against": "reference", "record.file": str(files[name])}
        studies[f"Calibrated on {name}"] = tuned(study, folder, keys)
    table("Painter Street", studies, files, folder, {f"Calibrated on {n}": n for n in FITTED})


def shake_table(shared, folder):
    study = bf.load_study(shared / "studies/shake-table.toml")
    names = ("northridge", "second-mended", "second-as-labelled")
    files = {name: shared / f"data/shake-table/{name}.csv" for name in names}
    keys = {"tune.against": "reference", "record.file": str(files["northridge"])}
    studies = {
        "Filter's own": study,
        "Misfit": study.changed(MISFIT),
        "Calibrated": tuned(study, folder, keys),
    }
    table("Shake table", studies, files, folder, {"Calibrated": "northridge"})


def main(shared, *names):
    rigs = {"f16": f16, "painter-street": painter_street, "shake-table": shake_table}
    warnings.simplefilter("ignore", bf.BackforceWarning)
    print(
        "Each cell: error; stated std over real; % within 1/2/3 std. †: calibrated on this record."
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in names or rigs:
            rigs[name](Path(shared).resolve(), folder)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
