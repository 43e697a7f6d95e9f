"""The page of `check`."""

from collections.abc import Iterator

import h5py
import numpy as np

from backforce.report.blocks import Block, Callout, Figure, Heading
from backforce.report.figures import GREY, Plot
from backforce.report.linear.stored import MOST_PLOTS, left_out
from backforce.report.structure import modes, sketch
from backforce.results.hdf5 import read_texts


def blocks(result: h5py.Group) -> Iterator[Block]:
    texts = zip(read_texts(result, "check/severity"), read_texts(result, "check/text"), strict=True)
    findings: dict[str, list[str]] = {"fail": [], "warning": [], "note": []}
    for severity, text in texts:
        findings[severity].append(text)
    yield from verdict(*findings.values(), passed="its estimator exists")
    yield Heading("Layout")
    yield from sketch(result)
    yield Heading("Modes")
    yield from modes(result)
    yield from _roots(result)


def verdict(
    reasons: list[str], warnings: list[str], notes: list[str], *, passed: str
) -> Iterator[Block]:
    if reasons:
        yield Callout("fail", "Fail: this layout cannot be used as it is", reasons, True)
    else:
        yield Callout("pass", f"Pass: the study is valid, and {passed}")
    if warnings:
        yield Callout("warning", "Take care", warnings, True)
    if notes:
        yield Callout("note", "Findings", notes, True)


def _roots(result: h5py.Group) -> Iterator[Block]:
    labels = read_texts(result, "axes/estimator")
    plots = [
        _z_plane(label, zeros[np.isfinite(zeros)], poles[np.isfinite(poles)])
        for label, zeros, poles in zip(
            labels[:MOST_PLOTS], result["check/zeros"][()], result["check/poles"][()], strict=False
        )
        if np.isfinite(zeros).any() or np.isfinite(poles).any()
    ]
    if plots:
        yield Heading("Zeros and poles")
        yield Figure(
            plots,
            "A transmission zero is a force history that the sensors cannot see. Inside the unit "
            "circle it dies out; on the circle its error drifts, and outside it grows. A pole near "
            "the circle is an error that settles slowly. Zeros beyond a radius of 1.4 are drawn at "
            "that radius." + left_out(len(labels)),
        )


def _z_plane(label: str, zeros: np.ndarray, poles: np.ndarray) -> Plot:
    plot = Plot(label, x="Real part of z", y="Imaginary part of z", height=4.62)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 181))
    plot.line(circle.real, circle.imag, "Unit circle", GREY, width=0.9)
    zeros = zeros / np.maximum(abs(zeros) / 1.4, 1)
    if zeros.size:
        plot.points(zeros.real, zeros.imag, "Transmission zero, or unobservable mode", 1, size=7)
    if poles.size:
        plot.points(poles.real, poles.imag, "Pole of the filter", 0, "x", 6)
    plot.axes.set(xlim=(-1.5, 1.5), ylim=(-1.5, 1.5))
    return plot
