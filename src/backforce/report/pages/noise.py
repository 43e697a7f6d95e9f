"""The page of `noise`."""

from collections.abc import Iterator

import h5py
import numpy as np

from backforce.arrays import Array
from backforce.notation import squared, with_unit
from backforce.report.blocks import Block, Code, Facts, Figure, Heading, Table, Text
from backforce.report.figures import GREY, INK, Plot
from backforce.results.hdf5 import read_axis, read_summary

_MOST_IN_TABLE, _BANDS = 12, 120


def _correlation_plot(names: list[str], correlation: Array) -> Plot:
    plot = Plot("Correlation: red is +1, white 0, blue −1")
    edges = np.arange(len(names) + 1) - 0.5
    plot.axes.pcolormesh(edges, edges, correlation, cmap="RdBu_r", vmin=-1, vmax=1)
    plot.rows([f"{i + 1}: {name}" for i, name in enumerate(names)])
    plot.axes.grid(False)
    plot.axes.set_xlabel("Load number")
    plot.axes.set_xticks(range(len(names)), [str(i + 1) for i in range(len(names))])
    return plot


def _frequency_plots(result: h5py.Group, unit: str) -> list[Plot]:
    frequencies, counted = result["axes/frequency"][()], result["counted"][()] > 0
    condition, total = result["condition"][()], result["variance"][()].sum(axis=1)
    x = "Frequency (Hz)"
    conditioning = Plot("Conditioning", x=x, y="Condition number", log_y=True, wide=True)
    conditioning.line(frequencies, condition, "Left out", GREY, width=1.0)
    conditioning.line(frequencies, np.where(counted, condition, np.nan), "Counted", width=2.0)
    conditioning.level(result["max_condition"][()], "Limit", INK)
    level = Plot("Sum of the loads' variances", x=x, y=squared(unit), log_y=True, wide=True)
    bands = np.array_split(np.arange(len(frequencies)), min(_BANDS, len(frequencies)))
    for chosen, colour in ((~counted, GREY), (counted, 0)):
        lines = [band[chosen[band]] for band in bands if 4 * chosen[band].sum() > len(band)]
        means = np.array([(frequencies[i].mean(), total[i].mean()) for i in lines]).reshape(-1, 2)
        means = means[means[:, 1] > 0]
        level.points(means[:, 0], means[:, 1], colour=colour, size=3.5)
    level.level(np.trace(result["covariance"][()]), "Result", 1, "solid")
    for plot in (conditioning, level):
        plot.marks(result["natural_frequency"][()], "Natural frequencies")
        plot.axes.set_xlim(0, frequencies[-1])
    return [conditioning, level]


def blocks(result: h5py.Group) -> Iterator[Block]:
    names, units = read_axis(result, "load")
    unit = units[0] if len(set(units)) == 1 else "each load's unit"
    if len(set(units)) > 1:
        names = list(map(with_unit, names, units))
    covariance, summary = result["covariance"][()], read_summary(result)
    std = np.sqrt(np.diag(covariance))
    scale = np.where(std > 0, std, 1.0)
    counted = f"{summary['frequencies_counted']} of {summary['frequencies']}"
    yield Facts(
        [("Loads", len(names)), ("Frequencies counted", counted), ("Segments", summary["segments"])]
    )
    yield Text("To use these loads in a study, name their result file, as in:")
    yield Code('[[ambient]]\nnoise = "STUDY.noise.h5"')
    yield Heading("Ambient loads")
    sizes = Plot("Size", x=with_unit("Standard deviation", unit))
    sizes.bars(names, std)
    yield Figure(
        [sizes, _correlation_plot(names, covariance / np.outer(scale, scale))],
        f"White loads, a sample at {result['sample_rate'][()]:g} Hz.",
    )
    if len(names) <= _MOST_IN_TABLE:
        rows = [[name, *row] for name, row in zip(names, covariance, strict=True)]
        yield Table(["Load", *names], rows, f"The covariance, in {squared(unit)}.")
    yield Heading("Which frequencies counted")
    yield Figure(
        _frequency_plots(result, unit),
        "Near a resonance one mode hides the others, and the loads cannot be told apart. "
        "Frequencies that noise or leakage would spoil are left out too. If the loads are white "
        "and the model is right, the counted points lie along the result's line.",
    )
