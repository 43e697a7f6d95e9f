"""The page of a sweep: its cases side by side."""

from collections.abc import Iterator

import h5py
import numpy as np

from backforce.arrays import Array
from backforce.io.results import read_summary, read_texts
from backforce.report.blocks import Block, Figure, Heading, Table, Verdict
from backforce.report.comparison import Comparison, read_comparison
from backforce.report.figures import PALETTE, Dash, Plot
from backforce.report.linear.stored import MOST_PLOTS, left_out
from backforce.report.notation import squared

_DASHES: tuple[Dash, ...] = ("solid", "dashed", "dotted")
_MOST_CURVES = len(PALETTE) * len(_DASHES)
_MOST_BARS = 40


def blocks(result: h5py.Group) -> Iterator[Block]:
    comparison = read_comparison(result)
    yield from _verdicts(result, comparison)
    yield Table(*comparison.table(), "The result file holds each case in full, in cases/<number>.")
    if comparison.labels:
        yield Heading("Trends")
        yield _trends(comparison)
    yield from _spectra(result, comparison)


def _verdicts(result: h5py.Group, comparison: Comparison) -> Iterator[Block]:
    cases = read_summary(result)["cases"]
    failed = [case for case in cases if case.get("verdict") == "fail"]
    lost = [f"Case {case['case']}: {case['error']}" for case in cases if "error" in case]
    if failed:
        details = [
            f"Case {case['case']}: {'; '.join(case.get('reasons', [])) or _settings(comparison, case['case'] - 1)}"
            for case in failed
        ]
        yield Verdict("fail", f"Fail in {len(failed)} of {len(cases)} cases", _first(details))
    elif set(comparison.verdicts) == {"pass"}:
        yield Verdict("pass", f"Pass in all {len(cases)} cases")
    if lost:
        yield Verdict("fail", f"No answer in {len(lost)} of {len(cases)} cases", _first(lost))


def _first(details: list[str], most: int = 8) -> list[str]:
    return (
        details if len(details) <= most else [*details[:most], f"And {len(details) - most} more."]
    )


def _settings(comparison: Comparison, case: int, without: int | None = None) -> str:
    pairs = enumerate(zip(comparison.keys, comparison.values[case], strict=True))
    return ", ".join(f"{key} = {value}" for i, (key, value) in pairs if i != without)


def _trends(comparison: Comparison) -> Figure:
    """Against the numeric key with the most values; as bars if there is none."""
    numeric = {i: x for i in range(len(comparison.keys)) if (x := _numbers(comparison, i)).size}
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
    plot = Plot(label, log_x=_spans(values), height=0.9 + 0.28 * len(names))
    plot.bars(names, values[:_MOST_BARS])
    return plot


def _spectra(result: h5py.Group, comparison: Comparison) -> Iterator[Block]:
    """The analytical error PSDs of evenly chosen cases, for each case's first estimator."""
    cases = [n for n in range(len(comparison.values)) if f"cases/{n + 1}/errors/psd" in result]
    if not cases:
        return
    shown = [
        cases[i] for i in np.unique(np.linspace(0, len(cases) - 1, _MOST_CURVES // 2, dtype=int))
    ]
    plots: dict[tuple[str, str], Plot] = {}
    for curve, n in enumerate(shown):
        case = result[f"cases/{n + 1}"]
        names, units = read_texts(case, "axes/quantity"), read_texts(case, "axes/quantity_unit")
        for q, (name, unit) in enumerate(list(zip(names, units, strict=True))[:MOST_PLOTS]):
            if (name, unit) not in plots:
                y = f"Error PSD ({squared(unit)}/Hz)"
                plots[name, unit] = Plot(name, x="Frequency (Hz)", y=y, log_x=True, log_y=True)
            hertz, psd = case["axes/frequency"][()], case["errors/psd"][0, :, q]
            dash = _DASHES[curve // len(PALETTE)]
            plots[name, unit].line(hertz, psd, _settings(comparison, n), curve, dash)
    yield Heading("Error spectra")
    which = "each case" if len(shown) == len(cases) else f"{len(shown)} of the {len(cases)} cases"
    yield Figure(list(plots.values()), f"The analytical PSD of the error in {which}.")
