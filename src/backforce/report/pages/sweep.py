"""The page of a sweep: its cases side by side."""

from collections.abc import Iterator
from dataclasses import replace

import h5py
import numpy as np

from backforce.arrays import Array
from backforce.report.blocks import Block, Callout, Code, Figure, Fold, Heading, Table, Text
from backforce.report.comparison import Comparison, read_comparison
from backforce.report.figures import PALETTE, Dash, Plot, shortened
from backforce.report.linear import transfer
from backforce.report.linear.stored import MOST_PLOTS, StoredAnalysis, left_out
from backforce.report.pages import page_of
from backforce.results.hdf5 import read_summary

_DASHES: tuple[Dash, ...] = ("solid", "dashed", "dotted")
_MOST_CURVES = len(PALETTE) * len(_DASHES)
_MOST_BARS = 40
_MOST_PAGES = 4
_MOST_DETAILS = 8


def blocks(result: h5py.Group) -> Iterator[Block]:
    comparison = read_comparison(result)
    yield from _verdicts(result, comparison)
    yield Table(*comparison.table())
    yield from _layouts(result)
    if comparison.labels:
        yield Heading("Trends")
        yield _trends(comparison)
    if cases := _analysed_cases(result, comparison):
        remark = _remark(cases, len(comparison.values))
        yield from _spectra(cases, remark)
        yield from _distortion(cases, remark)
    yield from _each_case(result, comparison)


def _verdicts(result: h5py.Group, comparison: Comparison) -> Iterator[Block]:
    cases = read_summary(result)["cases"]
    failed = [case for case in cases if case.get("verdict") == "fail"]
    lost = [f"Case {case['case']}: {case['error']}" for case in cases if "error" in case]
    if failed:
        details = [
            f"Case {case['case']}: "
            + ("; ".join(case.get("reasons", [])) or _settings(comparison, case["case"] - 1))
            for case in failed
        ]
        yield Callout("fail", f"Fail in {len(failed)} of {len(cases)} cases", _first(details))
    elif set(comparison.verdicts) == {"pass"}:
        yield Callout("pass", f"Pass in all {len(cases)} cases")
    if lost:
        yield Callout("fail", f"No answer in {len(lost)} of {len(cases)} cases", _first(lost))


def _layouts(result: h5py.Group) -> Iterator[Block]:
    cases = read_summary(result)["cases"] if result.attrs["verb"] == "place" else []
    rows = [
        (case["case"], "; ".join(f"{s['measures']} at {s['at']}" for s in case["sensors"]))
        for case in cases
        if "sensors" in case
    ]
    if rows:
        yield Table(("Case", "Best layout"), rows)


def _first(details: list[str]) -> list[str]:
    more = len(details) - _MOST_DETAILS
    return [*details[:_MOST_DETAILS], f"And {more} more."] if more > 0 else details


def _settings(comparison: Comparison, case: int, without: int | None = None) -> str:
    pairs = enumerate(zip(comparison.keys, comparison.values[case], strict=True))
    return ", ".join(f"{key} = {value}" for i, (key, value) in pairs if i != without)


def _trends(comparison: Comparison) -> Figure:
    """Against the numeric key with the most values; as bars if there is none."""
    numeric = {i: x for i in range(len(comparison.keys)) if (x := _numbers(comparison, i)).size}
    numeric = {i: x for i, x in numeric.items() if _makes_curves(comparison, i, x)}
    figures = zip(comparison.labels, comparison.figures.T, strict=True)
    if not numeric:
        caption = left_out(len(comparison.values), _MOST_BARS).strip()
        return Figure([_bars(comparison, label, values) for label, values in figures], caption)
    key = max(numeric, key=lambda i: len(set(numeric[i])))
    x = numeric[key]
    curves: dict[str, list[int]] = {}
    for case in np.argsort(x, kind="stable").tolist():
        curves.setdefault(_settings(comparison, case, key), []).append(case)
    if len(curves) > len(x) / 2:  # The other keys go in step with this one.
        curves = {"": np.argsort(x, kind="stable").tolist()}
    plots = []
    for label, values in figures:
        plot = Plot(label, x=comparison.keys[key], log_x=_spans(x), log_y=_spans(values))
        for n, (name, cases) in enumerate(list(curves.items())[:_MOST_CURVES]):
            plot.line(x[cases], values[cases], name, n, _DASHES[n // len(PALETTE)])
            plot.points(x[cases], values[cases], colour=n, size=4 if len(cases) < 50 else 1.5)
        plots.append(plot)
    return Figure(plots, left_out(len(curves), _MOST_CURVES).strip())


def _makes_curves(comparison: Comparison, key: int, x: Array) -> bool:
    """Whether each case has a value of its own, or each setting of the other keys has them all."""
    others = {_settings(comparison, case, key) for case in range(len(x))}
    return len(set(x)) == len(x) or len(set(x)) * len(others) == len(x)


def _numbers(comparison: Comparison, key: int) -> Array:
    """A key's values, or none unless they are numbers that vary."""
    try:
        numbers = np.array([float(values[key]) for values in comparison.values])
    except ValueError:
        return np.zeros(0)
    return numbers if np.isfinite(numbers).all() and np.ptp(numbers) else np.zeros(0)


def _spans(values: Array) -> bool:
    """Whether the values need a logarithmic axis."""
    known = values[np.isfinite(values)]
    return bool(known.size and 0 < 50 * known.min() < known.max())


def _bars(comparison: Comparison, label: str, values: Array) -> Plot:
    names = [f"{n}: {', '.join(row)}" for n, row in enumerate(comparison.values[:_MOST_BARS], 1)]
    if any(shortened(name) != name for name in names):
        names = [f"Case {n + 1}" for n in range(len(names))]
    plot = Plot(label, log_x=_spans(values), height=0.9 + 0.28 * len(names))
    plot.bars(names, values[:_MOST_BARS])
    return plot


def _analysed_cases(result: h5py.Group, comparison: Comparison) -> dict[str, StoredAnalysis]:
    """Evenly chosen cases that hold an analysis, by their settings."""
    cases = [n for n in range(len(comparison.values)) if f"cases/{n + 1}/errors/psd" in result]
    picks = np.linspace(0, len(cases) - 1, min(len(cases), len(PALETTE))).round().astype(int)
    return {
        f"{n + 1}: {_settings(comparison, n)}": StoredAnalysis(result[f"cases/{n + 1}"])
        for n in np.take(cases, picks)
    }


def _spectra(cases: dict[str, StoredAnalysis], remark: str) -> Iterator[Block]:
    plots: dict[tuple[str, str], Plot] = {}
    ranges = np.array([stored.error_range for stored in cases.values()])
    for colour, (label, stored) in enumerate(cases.items()):
        for entry in stored.quantities[:MOST_PLOTS]:
            key = entry.name, entry.unit
            if key not in plots:
                plots[key] = stored.psd_plot(replace(entry, note=""))
                plots[key].show_only(ranges.min(), ranges.max())
            psd = stored.result["errors/psd"][0, :, entry.q]
            plots[key].line(stored.hertz, psd, label, colour)
    if plots:
        yield Heading("Error spectra")
        yield Figure(list(plots.values()), f"The analytical PSD of each error.{remark}")


def _distortion(cases: dict[str, StoredAnalysis], remark: str) -> Iterator[Block]:
    if not any(map(transfer.is_distorted, cases.values())):
        return
    pairs: dict[str, list[Plot]] = {}
    for colour, (label, stored) in enumerate(cases.items()):
        for entry in transfer.estimated_forces(stored)[: MOST_PLOTS // 4]:
            if entry.name not in pairs:
                pairs[entry.name] = transfer.distortion_plots(stored, entry)
            transfer.draw_distortion(pairs[entry.name], stored, entry, label, colour)
    yield Heading("Force distortion")
    yield Figure([plot for pair in pairs.values() for plot in pair], transfer.DISTORTION + remark)


def _remark(cases: dict[str, StoredAnalysis], total: int) -> str:
    remark = f" {len(cases)} of the {total} cases are drawn." if len(cases) < total else ""
    if any(stored.compares for stored in cases.values()):
        remark += " Each curve is that of its case's first estimator."
    return f"{remark} The marks are those of the first case."


def _each_case(result: h5py.Group, comparison: Comparison) -> Iterator[Block]:
    yield Heading("Each case in full")
    if len(comparison.values) > _MOST_PAGES:
        yield Text("The result file holds every case. For the whole page of one:")
        yield Code("backforce report RESULT.h5 --case 1")
        return
    for n, verdict in enumerate(comparison.verdicts):
        if verdict != "error":
            title = f"Case {n + 1}: {_settings(comparison, n)}"
            yield Fold(title, page_of(result[f"cases/{n + 1}"]))
