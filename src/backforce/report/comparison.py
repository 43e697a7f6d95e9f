"""The figures by which the cases of a sweep are compared, for the terminal and the report."""

import re
from dataclasses import dataclass

import h5py
import numpy as np

from backforce.arrays import Array
from backforce.notation import Cell, with_unit
from backforce.results.hdf5 import read_axis, read_texts

# The ends of the summary's paths that matter most; later ones serve a verb that has no earlier.
_HEADLINES = (
    (
        ".objective",
        ".error_variance",
        ".band_variance",
        ".mean_variance",
        ".worst_variance",
        ".sample_variance",
        ".percentiles.50",
        ".percentiles.95",
        ".nrmse",
        ".relative_rmse",
        ".value",
        ".diverged",
    ),
    (".rms", ".std"),
)
_READINGS = {
    ".ensemble.percentiles.50": ".median_variance",
    ".ensemble.percentiles.95": ".95_%_variance",
    ".rms": ".RMS",
    ".nrmse": ".NRMSE",
    ".relative_rmse": ".relative_RMSE",
}
_MOST_FIGURES = 12


@dataclass(frozen=True, eq=False)
class Comparison:
    """`values` is (case, key) text, and `figures` is (case, figure)."""

    keys: list[str]
    values: list[list[str]]
    verdicts: list[str]
    labels: list[str]
    figures: Array

    def table(self) -> tuple[list[str], list[list[Cell]]]:
        judged = any(self.verdicts)
        rows: list[list[Cell]] = [
            [n + 1, *values, *map(_cell, self.figures[n]), *[verdict] * judged]
            for n, (values, verdict) in enumerate(zip(self.values, self.verdicts, strict=True))
        ]
        return ["Case", *self.keys, *self.labels, *["Verdict"] * judged], rows


def read_comparison(result: h5py.Group) -> Comparison:
    paths, units = read_axis(result, "figure")
    figures = result["figures"][()].reshape(len(result["axes/case"]), len(paths))
    # A field's mean and worst stand for its targets, which may be thousands.
    fields = {
        found[1] for path in paths if (found := re.search(r"fields\.(.*)\.mean_variance$", path))
    }
    known = [
        i
        for i, path in enumerate(paths)
        if not (np.isnan(figures[:, i]).all() or any(f"quantities.{n} at " in path for n in fields))
    ]
    tiers = ([i for i in known if f".{paths[i]}".endswith(ends)] for ends in _HEADLINES)
    headlines = next(filter(None, tiers), [])
    if any(paths[i].startswith("estimators.") for i in headlines):  # The rest repeat the first.
        headlines = [i for i in headlines if paths[i].startswith("estimators.")]
    varying = [i for i in known if len(np.unique(figures[:, i])) > 1]
    chosen = (headlines or varying)[:_MOST_FIGURES]
    return Comparison(
        read_texts(result, "axes/key"),
        result["values"].asstr()[()].tolist(),
        read_texts(result, "verdicts"),
        [with_unit(_label(paths[i]), units[i]) for i in chosen],
        figures[:, chosen],
    )


def _cell(figure: float) -> Cell:
    if np.isinf(figure):
        return "drifts"
    return int(figure) if figure.is_integer() and abs(figure) < 1e12 else figure


def _label(path: str) -> str:
    """The path quantities.p.error_variance reads "p: error variance"."""
    for end, reading in _READINGS.items():
        path = path.removesuffix(end) + reading if path.endswith(end) else path
    owner, _, figure = path.rpartition(".")
    for group in ("quantities", "fields", "parameters", "estimators", "assumptions", "channels"):
        owner = owner.replace(f"{group}.", "", 1)
    figure = figure.replace("_", " ")
    return f"{owner}: {figure}" if owner else figure
