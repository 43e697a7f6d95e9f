"""The report of `place`."""

from collections.abc import Iterator

import h5py
import numpy as np

from backforce.notation import Cell, number, percent
from backforce.report.blocks import Block, Callout, Facts, Figure, Heading, Table, Text
from backforce.report.figures import GREY, Plot
from backforce.report.search import (
    convergence,
    next_steps,
    objective_label,
    objective_text,
    promised_errors,
    tuned_values,
)
from backforce.report.structure import sketch
from backforce.results.hdf5 import read_summary, read_texts


def blocks(result: h5py.Group) -> Iterator[Block]:
    summary = read_summary(result)
    if summary["proven"]:
        yield Callout("pass", "The optimum is proven: every allowed layout was tried.")
    elif summary.get("converged"):
        text = "The search converged: no move that it knows helps. A better layout may still exist."
        yield Callout("note", text)
    elif "converged" in summary:
        yield Callout("note", "This is the best layout found, by a search that was cut short.")
    else:
        yield Callout("note", "This is the best layout found; a better one may exist.")
    yield Facts(
        [
            (objective_label(result), summary["objective"]),
            ("Sensors", int(result["ranking/count"][0])),
            ("Layouts evaluated", summary["evaluations"]),
        ]
    )
    yield objective_text(result)
    yield from sketch(result)
    yield from _contributions(result)
    if cases := summary.get("load_cases"):
        yield Heading("Load cases")
        caption = "The winner under each loading, with its own filter and before its weight."
        yield Table(
            ["Case", objective_label(result)], [list(row) for row in cases.items()], caption
        )
    yield from promised_errors(result)
    yield from _comparison(result)
    if "fresh_draws" in result:
        yield from _fresh_draws(result)
    if "front" in result:
        yield from _front(result, summary["front_by"])
    yield Heading("Runners-up")
    yield _layouts(
        result, "ranking", "Rank", result["axes/rank"][()].tolist(), summary["objective"]
    )
    if "tuning" in result:
        yield from tuned_values(result)
    yield from convergence(result)
    yield from next_steps(result, "verify")


def _layouts(result: h5py.Group, group: str, first: str, names: list[Cell], best: float) -> Table:
    rows = zip(
        names, result[f"{group}/objective"][()], read_texts(result, f"{group}/sensors"), strict=True
    )
    return Table(
        [first, objective_label(result), "Against the winner", "Sensors added"],
        [[name, value, _against(value, best), text] for name, value, text in rows],
    )


def _against(value: float, best: float) -> str:
    if best and 10 * best <= value < np.inf:
        return f"{number(value / best, 3)} times"
    return percent(value / best - 1 if best else None, 2, signed=True)


def _contributions(result: h5py.Group) -> Iterator[Block]:
    summary, without = read_summary(result), result["contribution/without"][()]
    sensors, best = summary["sensors"], result["contribution/intact"][()]
    yield Heading("What each sensor contributes")
    yield Table(
        ["Sensor", "Measures", "At", "Installed", "Objective without it", "Change"],
        [
            [
                *(s["name"], s["measures"], str(s["at"]), s["installed"]),
                *((value, _against(value, best)) if np.isfinite(value) else ("essential", "")),
            ]
            for s, value in zip(sensors, without, strict=True)
        ],
        "The filter is designed anew for the sensors that remain. Without an essential sensor they "
        "allow no stable estimate."
        + " A sensor's channels are removed together."
        * bool(len(sensors) > result["ranking/count"][0]),
    )


def _comparison(result: h5py.Group) -> Iterator[Block]:
    best, random = read_summary(result)["objective"], np.sort(result["random/objective"][()])
    names, values = ["this layout"], [best]
    yield Heading("Against simpler methods")
    if "baselines" in result:
        names += read_texts(result, "axes/baseline")
        values += result["baselines/objective"][()].tolist()
    if len(random):
        names += [f"best of {len(random)} random", "median of random"]
        values += [random[0], random[len(random) // 2]]
    plot = Plot(x=objective_label(result), wide=True, height=0.8 + 0.3 * len(names))
    plot.bars(names, values, colour=GREY)
    plot.bars(names, [best] + [0] * (len(names) - 1))
    caption = "Every method gets the winner's number of each kind of sensor, and the same rules."
    if "converged" in read_summary(result):
        caption = (
            "Under the same rules, each named method gets its best mix of kinds, and sensors at "
            "the forces if that helps. Random layouts have the winner's mix."
        )
    if hopeless := int(np.isinf(random).sum()):
        caption += f" {hopeless} of the random layouts allow no stable estimate."
    if np.isinf(values).any():
        caption += " A method with no bar allows no stable estimate."
    yield Figure([plot], caption)
    if "baselines" in result:
        yield _layouts(result, "baselines", "Method", read_texts(result, "axes/baseline"), best)


def _fresh_draws(result: h5py.Group) -> Iterator[Block]:
    robust = result["fresh_draws/objective"][0]
    yield Heading("On fresh draws of the uncertain model")
    counts = read_summary(result)["fresh_draws"]
    yield Text(
        f"The search saw none of these {counts['draws']} draws. The robust layout has the smaller "
        f"error in {counts['robust_wins']} of them."
    )
    yield _layouts(result, "fresh_draws", "Design", read_texts(result, "axes/design"), robust)


def _front(result: h5py.Group, axis: str) -> Iterator[Block]:
    sizes, values = result[f"front/{axis}"][()], result["front/objective"][()]
    label = "Sensors" if axis == "count" else "Cost"
    steep = values.min() > 0 and values.max() > 20 * values.min()
    plot = Plot(x=label, y=objective_label(result), log_y=steep, wide=True)
    plot.line(sizes, values, colour=0)
    plot.points(sizes, values, "Least found", 0)
    plot.points(
        result[f"ranking/{axis}"][0], result["ranking/objective"][0], "The winner", 1, "D", 7
    )
    if axis == "count":
        plot.axes.set_xticks(sizes)
    yield Heading("How many sensors are needed" if axis == "count" else "What a budget buys")
    yield Figure(
        [plot],
        "Up to 16 sizes are searched. One is left out where it allows no stable estimate, or "
        "gains nothing. Set place.front_to to see larger ones.",
    )
    rows = zip(
        sizes,
        values,
        result["front/proven"][()].tolist(),
        read_texts(result, "front/sensors"),
        strict=True,
    )
    yield Table(
        [label, objective_label(result), "Proven", "Sensors added"], [list(row) for row in rows]
    )
