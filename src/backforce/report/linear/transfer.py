"""Transfer functions of the structure and the filter, and what a wrong model does to them."""

import itertools
from collections.abc import Iterator

import numpy as np

from backforce.report.blocks import Block, Figure, Heading
from backforce.report.figures import INK, PALETTE, Plot
from backforce.report.linear.stored import MOST_PLOTS, TRUTH, StoredAnalysis, left_out
from backforce.report.notation import ratio, unit_text, with_unit

_MOST = MOST_PLOTS // 2


def transfer_functions(stored: StoredAnalysis) -> Iterator[Block]:
    yield Heading("Transfer functions")
    yield _structure(stored)
    yield _from_data(stored, "filter", "|T|", "The filter T, from each channel to each estimate.")
    yield _distortion(stored)


def model_errors(stored: StoredAnalysis) -> Iterator[Block]:
    if "truth" not in stored.result:
        return
    yield Heading("What the wrong model changes")
    if np.isfinite(stored["transfer/filter_difference"]).any():
        caption = "ΔT: the filter of the true structure, less the filter of the model."
        yield _from_data(stored, "filter_difference", "|ΔT|", caption)
    forces, change, plots = stored.texts("axes/force"), stored["transfer/estimate_difference"], []
    for entry in stored.entries[:_MOST]:
        if np.isfinite(change[entry.e, :, entry.q]).any():
            y = with_unit("|ΔT H|", ratio(entry.unit, "N"))
            plots.append(stored.with_antiresonances(stored.spectrum(entry.title, y, decades=6)))
            for f, force in enumerate(forces[: len(PALETTE)]):
                plots[-1].line(
                    stored.hertz, abs(change[entry.e, :, entry.q, f]), f"From {force}", f
                )
    caption = "ΔT H: the change in each estimate, for each newton of force."
    yield Figure(plots, caption + left_out(len(stored.entries), _MOST))


def _structure(stored: StoredAnalysis) -> Figure:
    forces, sensors = stored.texts("axes/force"), stored.texts("axes/sensor")
    channels, units = stored.texts("axes/channel"), stored.texts("axes/channel_unit")
    pairs, plots = list(itertools.product(range(len(forces)), range(len(sensors)))), []
    wrong = "truth" in stored.result
    curves = [("structure", "Model" if wrong else "", 0, "solid")]
    if wrong:
        curves.append(("true_structure", "Truth", TRUTH, "solid"))
        curves.append(("structure_difference", "Difference, |ΔH|", INK, "dashed"))
    for f, s in pairs[:_MOST]:
        c = channels.index(sensors[s])
        title, y = f"{forces[f]} → {sensors[s]}", with_unit("|H|", ratio(units[c], "N"))
        plots.append(stored.with_antiresonances(stored.spectrum(title, y, decades=7), (s, f)))
        for name, label, colour, dash in curves:
            gain = abs(stored.result[f"transfer/{name}"][:, c, f])
            plots[-1].line(stored.hertz, gain, label, colour, dash, 1.3 if dash == "solid" else 0.8)
    caption = "The structure H, from each force to each sensor."
    return Figure(plots, caption + left_out(len(pairs), _MOST))


def _from_data(stored: StoredAnalysis, name: str, symbol: str, caption: str) -> Figure:
    channels = list(
        zip(stored.texts("axes/channel"), stored.texts("axes/channel_unit"), strict=True)
    )
    plots = []
    for entry in stored.entries[:_MOST]:
        y = f"{symbol} ({unit_text(entry.unit)} per unit)"
        plots.append(stored.spectrum(entry.title, y, decades=13))
        gains = abs(stored.result[f"transfer/{name}"][entry.e, :, entry.q])
        for c, (channel, unit) in enumerate(channels[:MOST_PLOTS]):
            dash = "solid" if c < len(PALETTE) else "dashed"
            plots[-1].line(
                stored.hertz, gains[:, c], f"From {channel}, per {unit_text(unit)}", c, dash
            )
    if len(channels) > MOST_PLOTS:
        caption += f" Of {len(channels)} channels, the first {MOST_PLOTS} are drawn."
    return Figure(plots, caption + left_out(len(stored.entries), _MOST))


def _distortion(stored: StoredAnalysis) -> Figure:
    forces, gains = stored.texts("axes/force"), stored["transfer/force_to_estimate"]
    estimated = [entry for entry in stored.quantities if entry.name in forces]
    plots = []
    for entry in estimated[: _MOST // 2]:
        own = forces.index(entry.name)
        size = stored.with_antiresonances(stored.spectrum(entry.name, "|T H|", decades=4))
        phase = _phase_plot(stored, entry.name)
        size.level(1)
        size.axes.update_datalim([(stored.hertz[-1], 0.5), (stored.hertz[-1], 2)])
        for e, label in enumerate(stored.estimators):
            gain, name = gains[e, :, entry.q], label if stored.compares else "From the same force"
            size.line(stored.hertz, abs(gain[:, own]), name, e)
            phase.line(stored.hertz, np.angle(gain[:, own], deg=True), name, e)
            leak = abs(np.delete(gain, own, axis=1)).max(axis=1, initial=0)
            if (leak > 1e-4).any():
                other = f"{label}, from another force" if stored.compares else "From another force"
                size.line(stored.hertz, leak, other, e, "dashed", 0.9)
        plots += [size, phase]
    caption = (
        "Force distortion T H, from the true force to its estimate. A faithful estimate has "
        "magnitude 1 and phase 0, and takes nothing from another force."
    )
    return Figure(plots, caption + left_out(len(estimated), _MOST // 2))


def _phase_plot(stored: StoredAnalysis, title: str) -> Plot:
    plot = stored.spectrum(title, "Phase of T H (degrees)")
    plot.axes.set_yscale("linear")
    plot.axes.set(ylim=(-190, 190), yticks=[-180, -90, 0, 90, 180])
    return plot
