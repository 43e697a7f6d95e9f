"""The analytical errors: how large, where in frequency, and from which source."""

from collections.abc import Iterator

import numpy as np

from backforce.arrays import Array
from backforce.notation import Cell, number, percent, squared, unit_text, with_unit
from backforce.report.blocks import Block, Figure, Heading, Table, Text
from backforce.report.figures import GREY, Plot, css_colour
from backforce.report.linear.states import state_errors
from backforce.report.linear.stored import Entry, StoredAnalysis, left_out
from backforce.results.hdf5 import read_axis

_MOST_SOURCES = 7
_BEST = " The best estimator of each quantity is highlighted."
_PARTS = {
    "model": "Model error and bias",
    "ambient": "Ambient loads",
    "sensor": "Sensor noise",
}


def variances(stored: StoredAnalysis) -> Iterator[Block]:
    believed, true = stored["errors/filter_variance"], stored["errors/error_variance"]
    header = [*stored.names(), "Unit", "RMS error", "Error variance", "Filter's variance"]
    caption = (
        "The error variance is the true mean square error; the filter's variance is what the "
        "filter believes it to be. Variances are in the unit squared."
    )
    if banded := stored.banded:
        header.append(f"Variance, {stored.band_text()}")
    if np.isinf(true).any():
        caption += " An error that drifts has no steady variance"
        caption += ", except within a band." if banded else "; choose an analyse.band to get one."
    rows: list[list[Cell]] = []
    for entry in stored.tabled:
        at = entry.e, entry.q
        figures = [np.sqrt(true[at]), true[at], believed[at]]
        figures += [stored["errors/band_variance"][at]] if banded else []
        rows.append([*stored.names(entry), unit_text(entry.unit), *map(or_drifts, figures)])
    yield Table(
        header, rows, caption + _BEST * stored.compares + stored.untabled, _best_rows(stored)
    )


def or_drifts(value: float) -> Cell:
    return value if np.isfinite(value) else "drifts"


def _best_rows(stored: StoredAnalysis) -> list[int]:
    ranked = np.nan_to_num(stored.variances, nan=np.inf, posinf=np.inf)
    return [
        row
        for row, entry in enumerate(stored.tabled)
        if stored.compares and ranked[entry.e, entry.q] == ranked[:, entry.q].min() < np.inf
    ]


def comparison(stored: StoredAnalysis) -> Iterator[Block]:
    if not stored.compares:
        return
    yield Heading("Estimators compared")
    ranked, psd, plots = stored.variances, stored.result["errors/psd"], []
    within = stored.band_text(", ")
    for entry in stored.quantities[: stored.most_plots // 2]:
        height = max(2.9, 0.25 * len(stored.estimators) + 0.7)
        rms = np.sqrt(ranked[:, entry.q])
        bars = entry.plot(x=with_unit(f"RMS error{within}", entry.unit), height=height)
        spectra = stored.psd_plot(entry)
        bars.bars(stored.estimators, rms)
        bars.axes.set_xlim(0, 1.25 * rms[np.isfinite(rms)].max(initial=0) or 1)
        for e, (label, bar) in enumerate(zip(stored.estimators, bars.axes.patches, strict=True)):
            bar.set_color(css_colour(e))
            end, text = (rms[e], number(rms[e], 3)) if np.isfinite(rms[e]) else (0, "drifts")
            bars.axes.annotate(text, (end, e), (4, 0), textcoords="offset points", va="center")
            spectra.line(stored.hertz, psd[e, :, entry.q], label, e)
        plots += [bars, spectra]
    caption = "The true error of each estimator, with the same structure, loads and sensors."
    yield Figure(plots, caption + left_out(len(stored.quantities), stored.most_plots // 2))


def sources(stored: StoredAnalysis) -> Iterator[Block]:
    yield Heading("Error spectra by source")
    labels, split = source_labels(stored), "errors/psd_by_source"
    if len(labels) > _MOST_SOURCES or "truth" in stored.result:
        labels, split = _part_labels(stored), "errors/psd_by_part"
    psd, plots, lines = stored.result["errors/psd"], [], False
    variances, by_source = stored["errors/error_variance"], stored["errors/variance_by_source"]
    seen = (stored.hertz >= stored.error_range[0]) & (stored.hertz <= stored.error_range[1])
    for entry in stored.plotted(stored.most_plots):
        total = psd[entry.e, :, entry.q]
        plot = stored.psd_plot(entry, decades=_decades_around(total[seen]))
        plot.area(stored.hertz, total, "Total")
        for colour, (label, share) in enumerate(
            zip(labels, stored.detail(split, entry), strict=True)
        ):
            if (share > 1e-12 * total).any():
                plot.line(stored.hertz, share, label, colour, width=1.1)
        plots.append(plot)
        spread = stored.detail("errors/psd_by_source", entry).max(axis=1) > 0
        counts = by_source[entry.e, :, entry.q] > 1e-6 * variances[entry.e, entry.q]
        lines |= bool((counts & ~spread).any())
    caption = "The one-sided PSD of each error, and the shares that add up to it."
    if lines:
        caption += " A sine or an offset causes a line: it is not drawn, but the table has it."
    yield Figure(plots, caption + left_out(len(stored.entries), len(plots)))
    yield _shares(stored)


def _part_labels(stored: StoredAnalysis) -> list[str]:
    labels = {**_PARTS, "sensor": _PARTS["sensor"] + ", offset and drift" * any(_faults(stored))}
    return [labels[part] for part in stored.texts("axes/part")]


def _faults(stored: StoredAnalysis) -> list[str]:
    if "errors/source_fault" in stored.result:
        return stored.texts("errors/source_fault")
    return [""] * len(stored.result["axes/source"])


def source_labels(stored: StoredAnalysis) -> list[str]:
    names, parts = stored.texts("axes/source"), stored.texts("errors/source_part")
    return list(map(_source_label, names, parts, _faults(stored)))


def _source_label(name: str, part: str, fault: str) -> str:
    if part == "ambient":
        return "Ambient loads" if name == "ambient" else f"Ambient load {name}"
    if fault:
        return f"{fault.capitalize()} of {name.removesuffix(f' {fault}')}"
    return f"Force {name}" if part == "model" else f"Noise of {name}"


def _decades_around(curve: Array) -> float:
    """Enough of a logarithmic axis for the whole curve and a little beneath it."""
    positive = curve[(curve > 0) & np.isfinite(curve)]
    return min(np.ptp(np.log10(positive)) + 2.5, 12) if positive.size else 9


def _shares(stored: StoredAnalysis) -> Table:
    by_part, by_source = stored["errors/variance_by_part"], stored["errors/variance_by_source"]
    names, rows = stored.texts("axes/source"), []
    for entry in stored.tabled:
        parts = by_part[entry.e, :, entry.q]
        total = parts.sum()
        shares = [share_text(part, total) for part in parts]
        largest = names[np.argmax(by_source[entry.e, :, entry.q])] if total > 0 else None
        rows.append([*stored.names(entry), *shares, largest])
    return Table(
        [*stored.names(), *_part_labels(stored), "Largest source"],
        rows,
        "Shares of the error variance. The first is what the forces themselves cause, through a "
        "wrong model or hold, a sensor's gain or timing, or a biased estimator; it needs their "
        "signals." + stored.untabled,
    )


def share_text(part: float, total: float) -> str:
    return "drifts" if np.isinf(part) else percent(part / total if 0 < total < np.inf else None)


def autocorrelation_plot(entry: Entry) -> Plot:
    plot = entry.plot(x="Lag (s)", y=f"Autocorrelation ({squared(entry.unit)})", height=2.4)
    plot.level(0, colour=GREY, dash="solid")
    plot.axes.set_xmargin(0.015)
    return plot


def autocorrelations(stored: StoredAnalysis) -> Iterator[Block]:
    values, lags = stored["errors/autocorrelation"], stored["axes/lag"]
    steady = [entry for entry in stored.entries if np.isfinite(values[entry.e, 0, entry.q])]
    plots = []
    for entry in steady[: stored.most_plots]:
        plots.append(autocorrelation_plot(entry))
        plots[-1].line(lags, values[entry.e, :, entry.q])
    if plots:
        yield Heading("Autocorrelations")
        caption = "The autocorrelation of each steady error. At lag 0 it is the error variance."
        yield Figure(plots, caption + left_out(len(steady), stored.most_plots))


def states(stored: StoredAnalysis) -> Iterator[Block]:
    if "states" not in stored.result:
        return
    yield Heading("States")
    if "truth" in stored.result:
        yield Text("Each mode of the model is compared with the true mode of the same shape.")
        yield from state_errors(stored)
    believed, true = stored["states/filter_variance"], stored["states/error_variance"]
    channels = zip(*read_axis(stored.result, "state"), strict=True)
    rows = [
        [name, *[label] * stored.compares, unit_text(unit), *map(or_drifts, figures)]
        for i, (name, unit) in enumerate(channels)
        for e, label in enumerate(stored.estimators)
        for figures in [(np.sqrt(true[e, i]), true[e, i], believed[e, i])]
    ]
    header = ["State", *stored.names()[1:], "Unit", "RMS error", "Error variance"]
    yield Table([*header, "Filter's variance"], rows, "The result file has their spectra too.")
