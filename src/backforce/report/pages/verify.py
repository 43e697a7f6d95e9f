"""The page of `verify`: the verdict, and the sampled errors over the analytical ones."""

from collections.abc import Iterator, Mapping
from typing import Any

import h5py
import numpy as np

from backforce.arrays import Array
from backforce.montecarlo.fault_text import fault_text
from backforce.notation import Cell, number, percent, rounded_count, squared, unit_text
from backforce.report.blocks import Block, Callout, Facts, Figure, Heading, Table
from backforce.report.figures import GREY, INK, Plot
from backforce.report.linear import errors, transfer
from backforce.report.linear.fields import fields
from backforce.report.linear.stored import MOST_PLOTS, Entry, StoredAnalysis, left_out
from backforce.report.structure import modes, sketch
from backforce.results.hdf5 import read_summary

_SAMPLED, _FAILED = 1, 3
_BINS_A_MEAN = 16
_BAND = "Sampled, ± 2 standard errors"


def blocks(result: h5py.Group) -> Iterator[Block]:
    stored, summary = StoredAnalysis(result), read_summary(result)
    yield _verdict(summary, stored.compares)
    yield Facts(
        [
            ("Realisations", summary["realisations"]),
            *([("Members of the scatter", summary["members"])] if "members" in summary else []),
            ("Samples", summary["samples"]),
            ("Comparisons", summary["comparisons"]),
            ("Samples a second", rounded_count(summary["samples_per_second"])),
        ]
    )
    yield _variances(stored)
    if "sample/band_variance" in result:
        yield _band_variances(stored)
    yield from _fatigue(stored, summary)
    yield from _spectra(stored, summary)
    yield from _autocorrelations(stored)
    yield from fields(stored)
    yield from errors.comparison(stored)
    yield from errors.sources(stored)
    yield from transfer.model_errors(stored)
    yield from transfer.transfer_functions(stored)
    yield Heading("Layout and modes")
    yield from sketch(result)
    yield from modes(result)


def _verdict(summary: Mapping[str, Any], compares: bool) -> Callout:
    worst, passed = summary["worst"], summary["verdict"] == "pass"
    low, high = worst["band_hz"]
    where = f"at {number(low)} Hz" if low == high else f"from {number(low)} to {number(high)} Hz"
    whose = f"{worst['quantity']}, by {worst['estimator']}," if compares else worst["quantity"]
    power = [
        "The least excess of an error's variance that would be noticed is "
        f"{fault_text(weakest['excess'])} for {weakest['quantity']}, the weakest test."
        for weakest in [summary.get("least_fault")]
        if weakest and weakest["excess"] is not None
    ]
    return Callout(
        "pass" if passed else "fail",
        "Pass: the simulation agrees with the analysis"
        if passed
        else "Fail: the simulation departs from the analysis",
        [
            f"Each mean square, PSD bin and band of bins is tested against its expectation. After "
            f"correcting for their number, p = {summary['p_value']:.2g}; the verdict is fail below "
            f"the level {summary['level']:g}.",
            f"The largest departure: the {worst['statistic']} of {whose} {where} is "
            f"{number(worst['ratio'])} times its expectation.",
            *power,
        ],
    )


def _agreement(stored: StoredAnalysis, name: str, entry: Entry) -> list[Cell]:
    expected, mean, error = (
        stored[f"sample/{name}/{part}"][entry.e, entry.q]
        for part in ("expected", "mean", "standard_error")
    )
    if not np.isfinite(expected):
        return ["drifts", None, None, None]
    difference = mean / expected - 1 if expected > 0 else None
    return [expected, mean, error, percent(difference, 2, signed=True)]


def _variances(stored: StoredAnalysis) -> Table:
    believed, resolution = stored["errors/filter_variance"], stored["sample/variance/resolution"]
    rows = []
    for entry in stored.tabled:
        at, agreement = (entry.e, entry.q), _agreement(stored, "variance", entry)
        unit, belief = squared(entry.unit), errors.or_drifts(believed[at])
        rows.append([*stored.names(entry), unit, belief, *agreement, fault_text(resolution[at])])
    header = ["Filter's variance", "Predicted", "Sampled", "Standard error", "Difference"]
    return Table(
        [*stored.names(), "Unit", *header, "Would notice"],
        rows,
        "Mean square errors: as the filter believes, as the analysis predicts, and as sampled. The "
        "last column is the least excess over the prediction that this campaign would notice; for "
        "an error that drifts, in its differences." + stored.untabled,
    )


def _band_variances(stored: StoredAnalysis) -> Table:
    return Table(
        [*stored.names(), "Unit", "Predicted", "Sampled", "Standard error", "Difference"],
        [
            [*stored.names(entry), squared(entry.unit), *_agreement(stored, "band_variance", entry)]
            for entry in stored.tabled
        ],
        f"The mean square errors from {stored.band_text()}.{stored.untabled}",
    )


def _fatigue(stored: StoredAnalysis, summary: Mapping[str, Any]) -> Iterator[Block]:
    rows: list[list[Cell]] = []
    for entry in stored.tabled:
        own = summary.get("estimators", {}).get(entry.estimator, summary)
        if fatigue := own["quantities"].get(entry.name, {}).get("fatigue"):
            ranges = fatigue["true_range"], fatigue["estimated_range"]
            errors = [
                percent(fatigue[f"{kind}_{part}"], 1, signed=part == "bias")
                for kind in ("range", "damage")
                for part in ("bias", "scatter")
            ]
            rows.append([*stored.names(entry), unit_text(entry.unit), *ranges, *errors])
    if rows:
        header = ["Range bias", "Range scatter", "Damage bias", "Damage scatter"]
        yield Heading("Fatigue")
        yield Table(
            [*stored.names(), "Unit", "True range", "Estimated range", *header],
            rows,
            "The 1 Hz damage-equivalent ranges, by rainflow counting. A bias is the mean of "
            "estimated over true, less 1, so a negative one is unsafe. A scatter is the standard "
            "deviation of that ratio between records as long as a realisation." + stored.untabled,
        )


def _spectra(stored: StoredAnalysis, summary: Mapping[str, Any]) -> Iterator[Block]:
    worst, shown = summary["worst"], stored.entries[:MOST_PLOTS]
    plots: list[Plot] = []
    culprits = [
        entry
        for entry in stored.entries
        if summary["verdict"] == "fail"
        and (entry.name, entry.estimator) == (worst["quantity"], worst["estimator"])
    ]
    for entry in dict.fromkeys(shown + culprits):
        plots += spectrum_plots(stored, entry, "members" in summary)
        if entry in culprits:
            ratios = [worst["ratio"]] * 2
            plots[-1].line(worst["band_hz"], ratios, "Largest departure", _FAILED, width=3)
    yield Heading("Error spectra")
    yield Figure(
        plots,
        "Left: the analytical PSD over Welch's estimate from the simulation. Right: that estimate "
        "over its expectation, which includes the bias of the window. A bin outside the grey band "
        "fails, and so does a smaller departure over many bins." + left_out(len(stored.entries)),
    )


def spectrum_plots(
    stored: StoredAnalysis, entry: Entry, scattered: bool = False
) -> tuple[Plot, Plot]:
    """The sampled PSD under the analytical one, and their ratio between the verdict's limits."""
    hertz = stored["axes/welch_frequency"]
    mean, error, expected = (
        stored.result[f"sample/psd/{part}"][entry.e, :, entry.q]
        for part in ("mean", "standard_error", "expected")
    )
    # An even axis shows the bins as they are, unless it would crowd the resonances to the left.
    log_x = stored.resonances.max(initial=0) < hertz[-1] / 5
    limits = (hertz[1] if log_x else 0, hertz[-1])
    psd = stored.psd_plot(entry, log_x=log_x, decades=12)
    psd.show_only(*limits)
    inner = slice(1, -1)  # A one-sided estimate is halved at 0 Hz and at Nyquist.
    low, high = np.maximum(mean - 2 * error, mean / 100), mean + 2 * error
    psd.line(hertz[inner], mean[inner], "Sampled", _SAMPLED, width=2.0)
    psd.band(hertz[inner], low[inner], high[inner], _BAND, _SAMPLED, 0.35)
    # Below Welch's first bin there is nothing to compare, and a drift would fill the plot.
    seen = stored.hertz >= hertz[1] / 2
    analytical = stored.result["errors/psd"][entry.e, :, entry.q]
    psd.line(stored.hertz[seen], analytical[seen], "Analytical", INK, width=0.9)
    # A sine's line, a pulse and a peak narrower than a bin all reach the bins through the window.
    if (expected[inner] > 1.5 * np.interp(hertz[inner], stored.hertz, analytical)).any():
        label = "Analytical, over the members" if scattered else "Analytical, through the window"
        psd.line(hertz[inner], expected[inner], label, 0, "dashed", 0.9)

    tested = np.where(expected > 0, expected, np.nan)
    lower, upper = stored.result["sample/psd/limits"][entry.e, :, :, entry.q] / tested
    found = mean / tested
    outside = (found < lower) | (found > upper)
    ratio = Plot(
        entry.title, note="agreement", x="Frequency (Hz)", y="Sampled / expected", log_x=log_x
    )
    ratio.band(hertz, lower, upper, "Limits of the test", GREY, 0.22)
    ratio.line(hertz, found, "Sampled", _SAMPLED, width=0.7)
    if len(hertz) > 16 * _BINS_A_MEAN:
        label = f"Mean of {_BINS_A_MEAN} bins"
        ratio.line(_block_means(hertz), _block_means(found), label, "#7a3e00", width=1.3)
    ratio.level(1, colour=INK, dash="solid")
    if outside.any():
        ratio.points(hertz[outside], found[outside], "Outside the limits", _FAILED, size=2.5)
    ratio.axes.set_xlim(*limits)
    return psd, ratio


def _block_means(values: Array) -> Array:
    count = (len(values) - 1) // _BINS_A_MEAN
    return values[1 : 1 + count * _BINS_A_MEAN].reshape(count, -1).mean(axis=1)


def _autocorrelations(stored: StoredAnalysis) -> Iterator[Block]:
    count = min(len(stored.result["axes/sample_lag"]), len(stored.result["axes/lag"]))
    lags = stored["axes/sample_lag"][:count]
    mean, error, expected = (
        stored[f"sample/autocorrelation/{part}"][:, :count]
        for part in ("mean", "standard_error", "expected")
    )
    steady = [entry for entry in stored.entries if np.isfinite(expected[entry.e, 0, entry.q])]
    plots = []
    for entry in steady[:MOST_PLOTS]:
        at, plot = np.s_[entry.e, :, entry.q], errors.autocorrelation_plot(entry)
        plot.band(lags, mean[at] - 2 * error[at], mean[at] + 2 * error[at], _BAND, _SAMPLED, 0.35)
        plot.line(lags, mean[at], "Sampled", _SAMPLED, width=2.0)
        plot.line(lags, expected[at], "Analytical", INK, width=0.9)
        plots.append(plot)
    if plots:
        yield Heading("Autocorrelations")
        yield Figure(plots, "The autocorrelation of each steady error." + left_out(len(steady)))
