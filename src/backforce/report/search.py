"""The parts of a report that any search has: its convergence, and the tuned values."""

import shlex
from collections.abc import Iterator

import h5py
import numpy as np

from backforce.notation import number, squared, unit_text, with_unit
from backforce.report.blocks import Block, Code, Figure, Heading, Table, Text
from backforce.report.field_map import field_map
from backforce.report.figures import GREY, Plot
from backforce.results.hdf5 import read_axis, read_summary, read_texts

_STOPS = {
    "trials": "The search ran all its trials.",
    "seconds": "The search stopped at its limit in seconds.",
    "stagnation": "The search stopped because it had stopped improving.",
    "exhausted": "Every layout was tried, in blocks; a trial here is the best of one block.",
}


def objective_label(result: h5py.Group) -> str:
    return with_unit("Objective", read_texts(result, "axes/objective_unit")[0])


def objective_text(result: h5py.Group) -> Text:
    return Text(f"The objective is the {read_texts(result, 'axes/objective')[0]}.")


def convergence(result: h5py.Group) -> Iterator[Block]:
    stopped = read_texts(result, "search/stopped")[0]
    values = result["search/objective"][()]
    best = np.minimum.accumulate(values)
    yield Heading("Convergence")
    trials, excess = result["axes/trial"][()], values - best[-1]
    above = np.isfinite(excess) & (excess > 1e-9 * abs(best[-1]))
    plot = Plot(x="Trial", y=objective_label(result), wide=not above.any())
    plot.points(trials, values, "One trial", GREY, size=3)
    plot.line(trials, best, "Best so far", 0)
    _show_the_better_part(plot, values)
    plots = [plot]
    if above.any():
        plots.append(Plot(x="Trial", y="Excess over the best", log_y=True, decades=12))
        plots[1].points(trials[above], excess[above], "One trial", GREY, size=3)
        falling = np.isfinite(best) & (best - best[-1] > 1e-9 * abs(best[-1]))
        if falling.any():
            plots[1].line(trials[falling], best[falling] - best[-1], "Best so far", 0)
    matched = int(np.sum(excess <= 1e-3 * abs(best[-1])))
    caption = f"{_STOPS[stopped]} {matched} of {len(values)} trials came within 0.1 % of the best."
    if infeasible := int(np.isinf(values).sum()):
        caption += f" {infeasible} had no stable filter."
    if "tuning" in result and "ranking" not in result:
        caption += " The steps of the final descents count as trials."
    elif stopped != "exhausted":
        caption += " A last descent that gains counts as a trial."
    for each in plots:
        each.axes.locator_params(axis="x", integer=True)
    yield Figure(plots, caption)


def _show_the_better_part(plot: Plot, values: np.ndarray) -> None:
    finite = values[np.isfinite(values)]
    if len(finite):
        least = finite.min()
        reach = max(np.percentile(finite, 75) - least, finite[0] - least, 1e-2 * abs(least)) or 1.0
        plot.axes.set_ylim(least - 0.06 * reach, least + 1.15 * reach)


def tuned_values(result: h5py.Group) -> Iterator[Block]:
    names, units = read_axis(result, "variable")
    start, value, true, low, high = (
        result[f"tuning/{key}"][()] for key in ("start", "value", "true", "low", "high")
    )
    factors, profiles = result["axes/factor"][()], result["tuning/profile"][()]
    yield Heading("Tuned assumptions")
    # Of a record's noise, the study's own levels are only a guess.
    own = "True" if read_summary(result).get("against", "error") == "error" else "The study's"
    searched = [f"{number(a)} to {number(b)}" for a, b in zip(low, high, strict=True)]
    yield Table(
        ["Assumption", "Unit", "Before", "Tuned", f"{own} RMS", "Searched"],
        list(zip(names, map(unit_text, units), start, value, true, searched, strict=True)),
    )
    if len(factors) == 1:
        return
    rises = np.where(np.isfinite(profiles), profiles, np.nan)
    steepest = np.argsort(-np.nan_to_num(rises, nan=-np.inf).max(axis=1), kind="stable")[:8]
    plot = Plot(x="Tuned value multiplied by", y=objective_label(result), log_x=True, wide=True)
    for colour, row in enumerate(steepest):
        plot.line(factors, rises[row], names[row], colour)
    yield Figure(
        [plot],
        "How the objective changes when one assumption moves and the others stay. A flat curve "
        "means that the value hardly matters, and that the tuned one says little.",
    )


def next_steps(result: h5py.Group, verb: str) -> Iterator[Block]:
    path = read_summary(result)["study_file"]
    yield Heading("The written study")
    yield Text("This design is in a study file of its own, ready to run:")
    yield Code(f"backforce {verb} {shlex.quote(path)}")


def promised_errors(result: h5py.Group) -> Iterator[Block]:
    quantities = read_summary(result).get("quantities")
    if not quantities:
        return
    keys = ["filter_variance", "error_variance"]
    keys += ["band_variance"] * any("band_variance" in entry for entry in quantities.values())
    header = ["Quantity", "Unit", "Filter's variance", "Error variance", "Within the band"]
    fields = read_summary(result).get("fields", {})
    owners = {}
    if fields and "layout" in result:
        owners = dict(
            zip(read_texts(result, "axes/item"), read_texts(result, "layout/field"), strict=True)
        )
    points = {field: [name for name in quantities if owners.get(name) == field] for field in fields}
    hidden = {name for field in fields for name in points[field] if name != fields[field]["worst"]}
    yield Heading("Errors of this design")
    yield Table(
        header[: 2 + len(keys)],
        [
            [
                name,
                squared(entry["unit"]),
                *(np.inf if entry[k] is None else entry[k] for k in keys),
            ]
            for name, entry in quantities.items()
            if name not in hidden
        ],
        "With every sensor working, and without scatter."
        + " A field is listed by its worst point." * bool(hidden),
    )
    for field, names in points.items():
        variances = np.array([quantities[name][keys[-1]] for name in names], float)
        label = with_unit(f"RMS error of {field}", fields[field]["unit"])
        yield from field_map(result, names, np.sqrt(variances), label)
