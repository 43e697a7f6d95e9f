"""Figures of estimated time histories, read from a result of any length."""

from collections.abc import Iterator, Sequence

import h5py
import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.notation import percent, squared, unit_text, with_unit
from backforce.records.scores import EXPECTED_COVERAGE, LEVEL, SIGMAS
from backforce.report.blocks import Block, Callout, Figure, Heading, Level, Table, Text
from backforce.report.figures import GREY, INK, Plot
from backforce.results.hdf5 import read_axis, read_texts

MOST_FIGURES = 12
_BINS, _DETAIL, _VALUES_AT_ONCE = 700, 120, 2**20
_SHADES = {3: "#e3e7eb", 2: "#ccd3da", 1: "#aeb8c2"}
_REFERENCE = 1
# In this first share of a parameter's history, the filter is still converging.
_UNSETTLED = 0.1


def extremes(datasets: Sequence[h5py.Dataset], count: int) -> tuple[IndexArray, Array, Array]:
    """The first sample of each of up to 700 bins, and the least and greatest values in it.

    These are [dataset, bin, column] for the first `count` columns. Given three datasets, the first
    less the last follows as a fourth.
    """
    samples = len(datasets[0])
    width = -(-samples // _BINS)
    starts = np.arange(0, samples, width)
    shape = (len(datasets) + (len(datasets) == 3), len(starts), count)
    low, high = np.full(shape, np.nan), np.full(shape, np.nan)
    step = _VALUES_AT_ONCE // (len(datasets) * datasets[0].shape[1]) + 1
    for first in range(0, samples, step):
        rows = [dataset[first : first + step][:, :count].T for dataset in datasets]
        block = np.array([*rows, rows[0] - rows[2]] if len(rows) == 3 else rows)
        bins = np.arange(first // width, (first + block.shape[2] - 1) // width + 1)
        cuts = np.maximum(starts[bins] - first, 0)
        for kept, extreme in ((low, np.fmin), (high, np.fmax)):
            found = extreme.reduceat(block, cuts, axis=2).transpose(0, 2, 1)
            kept[:, bins] = extreme(kept[:, bins], found)
    return starts, low, high


def trace(
    plot: Plot, times: Array, low: Array, high: Array, label: str = "", colour: int | str = 0
) -> None:
    """A history drawn through the extremes of each bin."""
    plot.line(np.repeat(times, 2), np.c_[low, high].ravel(), label, colour, width=0.8)


def sigma_bands(plot: Plot, times: Array, low: Array, high: Array, std: Array) -> None:
    """Bands of 1 to 3 std, and limits that a gap's enormous bands do not blow up."""
    for sigma, shade in _SHADES.items():
        plot.band(times, low - sigma * std, high + sigma * std, f"±{sigma} std", shade, opacity=1)


def _limit(plot: Plot, std: Array, *curves: Array) -> None:
    usual = std <= 5 * np.median(std)
    values = np.concatenate([curve[usual] for curve in curves])
    room = 3.3 * np.median(std) + 0.04 * (np.nanmax(values) - np.nanmin(values))
    if room > 0:
        plot.axes.set_ylim(np.nanmin(values) - room, np.nanmax(values) + room)


def show_settled(plot: Plot, *curves: Array) -> None:
    """Fit the y axis to the curves after their first swings, which would flatten the rest."""
    values = np.concatenate([curve[int(_UNSETTLED * len(curve)) :] for curve in curves])
    values = values[np.isfinite(values)]
    if values.size and (room := 0.25 * np.ptp(values)):
        plot.axes.set_ylim(values.min() - room, values.max() + room)


def compared(
    plot: Plot, times: Array, estimate: Array, std: Array, reference: Array, names: Sequence[str]
) -> Plot:
    """A short stretch, sample by sample; `names` are those of the estimate and the reference."""
    sigma_bands(plot, times, estimate, estimate, std)
    if not np.isnan(reference).all():
        plot.line(times, reference, names[1], _REFERENCE, width=1.8)
    plot.line(times, estimate, names[0], width=1.0)
    _limit(plot, std, estimate, reference)
    return plot


def score_table(result: h5py.Group) -> Table:
    names, units = read_axis(result, "quantity")
    header = ["Quantity", "Unit", "RMS", "Typical std"]
    figures = zip(names, units, result["rms"], result["typical_std"], strict=True)
    rows = [[name, unit_text(unit), rms, std] for name, unit, rms, std in figures]
    span = f"From {result['score_from'][()]:g} to {result['score_to'][()]:g} s."
    if "reference" not in result:
        return Table(header, rows, span)
    biased = "bias" in result  # Earlier releases did not store it.
    header += ["Error, means left out", *(["Bias", "Error, means included"] * biased)]
    for i, row in enumerate(rows):
        row.append(percent(result["nrmse"][i]))
        if biased:
            row += [result["bias"][i], percent(result["nrmse_with_mean"][i])]
        row += map(percent, result["coverage"][i])
    return Table(
        [*header, *(f"Within {sigma} std" for sigma in SIGMAS)],
        rows,
        f"{span} An error is its RMS over that of the reference, both without their means or "
        "both with them. Honest bands "
        f"hold the reference {', '.join(map(percent, EXPECTED_COVERAGE))} of the time.",
    )


def _spectra(result: h5py.Group, index: int, unit: str) -> Plot:
    plot = Plot("Spectra", x="Frequency (Hz)", y=f"PSD ({squared(unit)}/Hz)", log_y=True)
    for kind, colour in (("reference", _REFERENCE), ("estimate", 0), ("error", INK)):
        if kind in result["psd"] and not np.isnan(psd := result["psd"][kind][1:, index]).all():
            plot.line(result["axes/frequency"][1:], psd, kind.capitalize(), colour, width=0.9)
    return plot


def _detail(result: h5py.Group, index: int, first: int, last: int, label: str) -> Plot:
    source = result["reference" if np.isfinite(result["nrmse"][index]) else "estimate"]
    peak = first + int(np.nan_to_num(np.abs(source[first:last, index])).argmax())
    rows = slice(start := max(peak - _DETAIL // 3, 0), start + _DETAIL)
    estimate, std = result["estimate"][rows, index], result["std"][rows, index]
    reference = result["reference"][rows, index] if "reference" in result else estimate * np.nan
    plot = Plot("Around the largest value", x="Time (s)", y=label)
    return compared(
        plot, result["axes/time"][rows], estimate, std, reference, ("Estimate", "Reference")
    )


def history_blocks(result: h5py.Group, level: Level = 1) -> Iterator[Block]:
    """For each force and target: its history with bands, a detail, its spectra and its error."""
    names, units = read_axis(result, "quantity")
    count, time = min(len(names), MOST_FIGURES), result["axes/time"]
    if not count:
        return
    datasets = [result[name] for name in ("estimate", "std", "reference") if name in result]
    starts, low, high = extremes(datasets, count)
    times = np.interp(starts, [0, len(time) - 1], [time[0], time[-1]])
    scored = (times >= result["score_from"][()]) & (times <= result["score_to"][()])
    for i in range(count):
        label, std = with_unit(names[i], units[i]), high[1, :, i]
        has_reference = len(datasets) == 3 and not np.isnan(high[2, :, i]).all()
        shown = [0, 2] if has_reference else [0]
        whole = Plot("The whole record", x="Time (s)", y=label, wide=True, height=2.5)
        sigma_bands(whole, times, low[0, :, i], high[0, :, i], std)
        if has_reference:
            trace(whole, times, low[2, :, i], high[2, :, i], "Reference", _REFERENCE)
        trace(whole, times, low[0, :, i], high[0, :, i], "Estimate")
        _limit(whole, std, *low[shown, :, i], *high[shown, :, i])
        sizes = np.nan_to_num(np.fmax(-low[shown[-1], :, i], high[shown[-1], :, i]))
        peak = int(np.argmax(sizes * (scored & (std <= 5 * np.median(std)))))
        first, last = np.append(starts, len(time))[peak : peak + 2]
        plots = [whole, _detail(result, i, first, last, label), _spectra(result, i, units[i])]
        if has_reference:
            error = Plot("Error", x="Time (s)", y=label, wide=True, height=2.1)
            sigma_bands(error, times, 0 * std, 0 * std, std)
            trace(error, times, low[3, :, i], high[3, :, i], "Error", INK)
            _limit(error, std, low[3, :, i], high[3, :, i], 0 * std)
            plots.append(error)
        yield Heading(names[i], level)
        yield Figure(plots, "Long histories are drawn through their extremes.")
    if len(names) > count:
        yield Text(f"The other {len(names) - count} quantities are in the HDF5 file.")


def innovation_verdict(result: h5py.Group) -> Callout:
    test = result["whiteness"]
    if np.isnan(test["rms"][()]).all():
        return Callout(
            "note",
            "The record cannot test the filter's assumptions",
            ["It is too short, or every sensor is used up in determining the forces."],
        )
    if test["wrong_size"][()].any() or test["coloured"][()].any():
        return Callout(
            "warning",
            "The innovations are not as the filter expects",
            ["The estimates may still be good, but their bands are approximate."],
        )
    return Callout("pass", "The innovations are as white and as large as the filter expects")


def innovation_blocks(result: h5py.Group, level: Level = 1) -> Iterator[Block]:
    test, names = result["whiteness"], read_texts(result, "axes/sensor")
    rms, correlation = test["rms"][()], test["autocorrelation"][()]
    tested = np.flatnonzero(~np.isnan(rms))
    if not tested.size:
        return
    yield Heading("Innovations", level)
    yield Text(
        "An innovation is what a sensor shows beyond the filter's prediction and the sensors "
        "listed before it, over the standard deviation that the filter expects. It is white with "
        "an RMS of 1 if the model and the noise are right. A sensor that determines a force has "
        "none."
    )
    wrong, coloured = test["wrong_size"][()], test["coloured"][()]
    yield Table(
        ["Sensor", "RMS", "Right size", "Largest autocorrelation", "White"],
        [
            [names[i], rms[i], not wrong[i], np.abs(correlation[:, i]).max(), not coloured[i]]
            for i in tested
        ],
        f"A test fails if the departure is beyond chance at {percent(LEVEL)} and exceeds 10 % in "
        "RMS or 0.05 in autocorrelation.",
        [row for row, i in enumerate(tested) if wrong[i] or coloured[i]],
    )
    shown, lags = tested[:MOST_FIGURES], result["axes/lag"][()]
    sizes, colour = Plot("Size", x="RMS over that expected"), Plot("Whiteness", x="Lag (samples)")
    sizes.bars([names[i] for i in shown], rms[shown], colour=GREY)
    sizes.marks([1.0], "Expected", INK, "dashed")
    sizes.axes.set_xlim(0, 1.15 * max(1.0, rms[shown].max()))
    chance = 1.96 / np.sqrt(test["samples"][()][tested].min())
    colour.axes.set_ylabel("Autocorrelation")
    colour.band(lags, -chance, chance, "Chance (95 %)", GREY)
    for number, i in enumerate(shown):
        colour.line(lags, correlation[:, i], names[i], number, width=1.0)
    yield Figure([sizes, colour])
