"""Transfer functions of the structure and the filter, and what a wrong model does to them."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backforce.arrays import ComplexArray
from backforce.notation import ratio, unit_text, with_unit
from backforce.report.blocks import Block, Figure, Heading, Text
from backforce.report.figures import INK, PALETTE, Colour, Dash, Plot
from backforce.report.linear.stored import MOST_PLOTS, TRUTH, Entry, StoredAnalysis, left_out
from backforce.results.hdf5 import read_axis

DISTORTION = (
    "Force distortion T H, from the true force to its estimate. A faithful estimate has "
    "magnitude 1 and phase 0, and takes nothing from another force."
)
CHANGE = "ΔT H: the change in each estimate, for each unit of force."
_FAITHFUL = 1e-4


def transfer_functions(stored: StoredAnalysis) -> Iterator[Block]:
    yield Heading("Transfer functions")
    yield _structure(stored)
    yield _from_data(stored, "filter", "|T|", "The filter T, from each channel to each estimate.")
    if "truth" not in stored.result:
        yield from _distortion(stored)


def model_errors(stored: StoredAnalysis) -> Iterator[Block]:
    if "truth" not in stored.result:
        return
    yield Heading("What the wrong model changes")
    yield from _distortion(stored)
    entries = stored.plotted(stored.most_plots // 2)
    if any(np.isfinite(stored.detail("transfer/filter_difference", e)).any() for e in entries):
        caption = "ΔT: the filter of the true structure, less the filter of the model."
        yield _from_data(stored, "filter_difference", "|ΔT|", caption)
    changes = [(entry, stored.detail("transfer/estimate_difference", entry)) for entry in entries]
    plots = [change_plot(stored, *each) for each in changes if np.isfinite(each[1]).any()]
    yield Figure(plots, CHANGE + left_out(len(stored.entries), stored.most_plots // 2))


def change_plot(stored: StoredAnalysis, entry: Entry, change: ComplexArray) -> Plot:
    """`change` is ΔT H of one estimate, as (frequency, force)."""
    units = set(stored.force_units)
    y = with_unit("|ΔT H|", ratio(entry.unit, units.pop())) if len(units) == 1 else "|ΔT H|"
    plot = stored.spectrum(entry.title, y, note="change in the estimate", decades=6)
    for f, force in enumerate(stored.texts("axes/force")[: len(PALETTE)]):
        plot.line(stored.hertz, abs(change[:, f]), f"From {force}", f)
    return stored.with_antiresonances(plot)


def _structure(stored: StoredAnalysis) -> Figure:
    forces, sensors = stored.texts("axes/force"), stored.texts("axes/sensor")
    channels, units = read_axis(stored.result, "channel")
    pairs, plots = list(itertools.product(range(len(forces)), range(len(sensors)))), []
    curves: list[tuple[str, str, Colour, Dash, float]] = [("structure", "", 0, "solid", 1.3)]
    if "transfer/true_structure" in stored.result:
        curves = [
            ("true_structure", "Truth", TRUTH, "solid", 1.9),
            ("structure", "Model", 0, "solid", 1.0),
            ("structure_difference", "Difference, |ΔH|", INK, "dashed", 0.8),
        ]
    for f, s in pairs[: stored.most_plots // 2]:
        c = channels.index(sensors[s])
        y = with_unit("|H|", ratio(units[c], stored.force_units[f]))
        plot = stored.spectrum(f"{forces[f]} → {sensors[s]}", y, note="structure", decades=6)
        plots.append(stored.with_antiresonances(plot, (s, f)))
        for name, label, colour, dash, width in curves:
            gain = abs(stored.result[f"transfer/{name}"][:, c, f])
            plot.line(stored.hertz, gain, label, colour, dash, width)
    caption = "The structure H, from each force to each sensor."
    return Figure(plots, caption + left_out(len(pairs), stored.most_plots // 2))


def _from_data(stored: StoredAnalysis, name: str, symbol: str, caption: str) -> Figure:
    note = "filter" if name == "filter" else "change in the filter"
    plots = [
        data_plot(stored, entry, stored.detail(f"transfer/{name}", entry), symbol, note)
        for entry in stored.plotted(stored.most_plots)
    ]
    if (channels := len(stored.result["axes/channel"])) > MOST_PLOTS:
        caption += f" Of {channels} channels, the first {MOST_PLOTS} are drawn."
    return Figure(plots, caption + left_out(len(stored.entries), len(plots)))


def data_plot(
    stored: StoredAnalysis, entry: Entry, gains: ComplexArray, symbol: str, note: str
) -> Plot:
    """`gains` lead from the data to one estimate, as (frequency, channel)."""
    y = f"{symbol} ({unit_text(entry.unit)} per unit)"
    plot = stored.spectrum(entry.title, y, note=note, decades=13)
    channels = zip(*read_axis(stored.result, "channel"), strict=True)
    for c, (channel, unit) in enumerate(list(channels)[:MOST_PLOTS]):
        dash: Dash = "solid" if c < len(PALETTE) else "dashed"
        plot.line(stored.hertz, abs(gains[:, c]), f"From {channel}, per {unit_text(unit)}", c, dash)
    return plot


def _distortion(stored: StoredAnalysis) -> Iterator[Block]:
    estimated, plots = estimated_forces(stored), []
    if estimated and not is_distorted(stored):
        yield Text(
            "T H = I for the forces, to within 0.01 %: their estimates are not distorted at any "
            "frequency, and take nothing from one another."
        )
        return
    for entry in estimated[: stored.most_plots // 4]:
        pair = distortion_plots(stored, entry)
        for e, label in enumerate(stored.estimators):
            draw_distortion(pair, stored, replace(entry, e=e), label * stored.compares, e)
        plots += pair
    yield Figure(plots, DISTORTION + left_out(len(estimated), stored.most_plots // 4))


def estimated_forces(stored: StoredAnalysis) -> list[Entry]:
    """Those among the selected quantities."""
    kinds, selected = stored.texts("errors/kind"), stored.quantities[: len(stored.selected)]
    return [entry for entry in selected if kinds[entry.q] == "force"]


def is_distorted(stored: StoredAnalysis) -> bool:
    forces, path = stored.texts("axes/force"), "transfer/force_to_estimate"
    ideal = dict(zip(forces, np.eye(len(forces)), strict=True))
    return any(
        not np.allclose(stored.detail(path, replace(entry, e=e)), ideal[entry.name], 0, _FAITHFUL)
        for entry in estimated_forces(stored)
        for e in range(len(stored.estimators))
    )


def distortion_plots(stored: StoredAnalysis, entry: Entry) -> list[Plot]:
    """Empty plots of the magnitude and the phase, each a page wide to part close resonances."""
    size = stored.spectrum(entry.name, "|T H|", note="distortion", decades=4, wide=True)
    phase = stored.spectrum("", "Phase (degrees)", wide=True, height=1.9)
    size.level(1)
    size.axes.update_datalim([(stored.modal_range[1], 0.8), (stored.modal_range[1], 1.25)])
    phase.axes.set_yscale("linear")
    phase.axes.set(ylim=(-200, 200), yticks=[-180, -90, 0, 90, 180])
    return [stored.with_antiresonances(size), phase]


def draw_distortion(
    plots: list[Plot], stored: StoredAnalysis, entry: Entry, label: str, colour: int
) -> None:
    (size, phase), own = plots, stored.texts("axes/force").index(entry.name)
    gains = stored.detail("transfer/force_to_estimate", entry)
    size.line(stored.hertz, abs(gains[:, own]), label or "From the same force", colour)
    degrees = np.angle(gains[:, own], deg=True)
    degrees[1:][abs(np.diff(degrees)) > 300] = np.nan  # A wrap is no part of the curve.
    phase.line(stored.hertz, degrees, colour=colour)
    leak = abs(np.delete(gains, own, axis=1)).max(axis=1, initial=0)
    if (leak > _FAITHFUL).any():
        other = f"{label}, from another force" if label else "From another force"
        size.line(stored.hertz, leak, other, colour, "dashed", 0.9)
