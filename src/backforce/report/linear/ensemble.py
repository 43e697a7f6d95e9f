"""The errors over an ensemble of true structures, and which uncertainty matters most."""

from collections.abc import Iterator

import numpy as np

from backforce.notation import percent, squared
from backforce.report.blocks import Block, Figure, Heading, Table, Text
from backforce.report.figures import INK, Plot
from backforce.report.linear.errors import or_drifts
from backforce.report.linear.stored import Entry, StoredAnalysis, left_out


def ensemble(stored: StoredAnalysis) -> Iterator[Block]:
    if "ensemble" not in stored.result:
        return
    yield Heading("Uncertain model and sensors")
    members = len(stored.result["axes/member"])
    yield Text(
        f"The same filter on {members:,} true structures and sets of sensors, drawn with the "
        "study's scatter."
    )
    yield _percentiles(stored)
    caption = "Each uncertainty's share of the mean change in the error variance, one at a time."
    drawings = [_ranking]
    if "ensemble/psd_percentiles" in stored.result:
        caption = f"Left: percentiles of the error PSD over the members. Right: e{caption[1:]}"
        drawings = [_spread, _ranking]
    plots = [
        draw(stored, entry)
        for entry in stored.entries[: stored.most_plots // 2]
        for draw in drawings
    ]
    yield Figure(plots, caption + left_out(len(stored.entries), stored.most_plots // 2))


def _percentiles(stored: StoredAnalysis) -> Table:
    nominal, spread = stored["ensemble/nominal_variance"], stored["ensemble/variance_percentiles"]
    kinds, rows = stored.texts("axes/uncertainty"), []
    for entry in stored.tabled:
        shares = stored["ensemble/shares"][entry.e, :, entry.q]
        figures = map(or_drifts, [nominal[entry.e, entry.q], *spread[entry.e, :, entry.q]])
        most = None if np.isnan(shares).any() else kinds[np.argmax(shares)]
        rows.append([*stored.names(entry), squared(entry.unit), *figures, most])
    levels = [f"{level:g} %" for level in stored["axes/percentile"]]
    within = stored.band_text(" from ")
    return Table(
        [*stored.names(), "Unit", "Without scatter", *levels, "Matters most"],
        rows,
        f"Percentiles of the error variance{within}.{stored.untabled}",
    )


def _spread(stored: StoredAnalysis, entry: Entry) -> Plot:
    levels = stored["axes/percentile"]
    curves = stored.result["ensemble/psd_percentiles"][entry.e, :, :, entry.q]
    plot = stored.psd_plot(entry)
    for i in range(len(levels) // 2):
        label = f"{levels[i]:g} to {levels[-1 - i]:g} %"
        plot.band(stored.hertz, curves[i], curves[-1 - i], label, opacity=0.18 + 0.17 * i)
    plot.line(stored.hertz, curves[len(levels) // 2], "Median")
    nominal = stored.result["errors/psd"][entry.e, :, entry.q]
    plot.line(stored.hertz, nominal, "Without scatter", INK, "dashed", 1.0)
    return plot


def _ranking(stored: StoredAnalysis, entry: Entry) -> Plot:
    shares, kinds = stored["ensemble/shares"][entry.e, :, entry.q], stored.texts("axes/uncertainty")
    order = np.argsort(-shares)
    plot = Plot(entry.title, note="what matters most", x="Share of the change in variance (%)")
    plot.bars([kinds[i] for i in order], 100 * shares[order], colour=1)
    plot.axes.set(xlim=(0, 118), ylim=(max(len(kinds), 4) - 0.4, -0.6))
    for row, share in enumerate(shares[order]):
        plot.axes.text(100 * np.nan_to_num(share) + 1.5, row, percent(share), va="center")
    return plot
