"""Make the manual's pictures in docs/pictures, from the cantilever and the tutorial's study.

python scripts/pictures.py

The screenshot of a report needs Chromium or Chrome on the PATH, or its path in CHROMIUM.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from backforce.notation import rounded_count, squared
from backforce.report.figures import GREY, INK, PALETTE, style
from backforce.report.linear.stored import StoredAnalysis
from backforce.report.ticks import set_ticks
from backforce.results.hdf5 import open_result, read_summary

DOCS = Path(__file__).resolve().parents[1] / "docs"
HIGHEST_HERTZ = 1000
COMMANDS = (
    "example cantilever",
    "verify cantilever.toml --no-report",
    "place floor.toml --no-report",
    "tune floor.place.toml -o tuned.h5 --no-report",
    "verify tuned.toml",
    "simulate tuned.toml --set simulate.csv=true --no-report",
    "estimate tuned.toml --set record.file=tuned.simulate.csv --no-report",
)


def spectra(result: h5py.Group) -> Figure:
    stored, summary = StoredAnalysis(result), read_summary(result)
    figure = Figure((9, 2.9), layout="constrained")
    bins, sampled = stored["axes/welch_frequency"], stored["sample/psd/mean"][0]
    shown = (stored.hertz >= bins[1]) & (stored.hertz <= HIGHEST_HERTZ)
    for axes, entry in zip(figure.subplots(1, 2), stored.entries, strict=True):
        label = f"Monte Carlo, {rounded_count(summary['samples'])} samples"
        axes.semilogy(bins[1:], sampled[1:, entry.q], color=PALETTE[1], lw=3.2, label=label)
        psd = stored["errors/psd"][0, shown, entry.q]
        axes.plot(stored.hertz[shown], psd, color=INK, lw=0.9, label="Predicted")
        for mode, hertz in enumerate(stored.resonances):
            axes.axvline(hertz, color=GREY, ls=":", lw=0.8, label=None if mode else "Resonance")
        axes.set(xlim=(0, HIGHEST_HERTZ), ylim=(max(psd.min() / 1.5, 1e-8), 1.5 * psd.max()))
        axes.set(xlabel="Frequency (Hz)", ylabel=f"Error PSD ({squared(entry.unit)}/Hz)")
        axes.set_title(f"Error of the estimated {entry.note}", loc="left", size=10, weight="bold")
        axes.grid(False, axis="x")
        set_ticks(axes.yaxis, 5)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def layout(result: h5py.Group) -> Figure:
    """The floor's points in a row, with the force above and the chosen sensors below."""
    points = [f"P{number}" for number in range(1, 8)]
    figure = Figure((9, 2.1), layout="constrained")
    axes = figure.subplots()
    axes.plot([-1, 7], [0, 0], color=INK, lw=4, solid_capstyle="butt")
    axes.plot([-1, 7], [-0.16, -0.16], "^", color=GREY, ms=13)
    axes.plot(range(7), [0] * 7, "o", color="white", mec=INK, ms=6)
    for x, point in enumerate(points):
        axes.text(x + 0.08, 0.12, point, color=INK)
    below = dict.fromkeys(points, 0)
    columns = (result[f"layout/{name}"].asstr()[:] for name in ("role", "measures", "at"))
    for role, measures, at in zip(*columns, strict=True):
        x = points.index(at)
        if role == "sensor":
            marker, colour = ("s", PALETTE[0]) if measures == "acceleration" else ("D", PALETTE[2])
            y = -0.3 - 0.55 * below[at]
            below[at] += 1
            axes.plot(x, y, marker, color=colour, ms=10)
            axes.text(x, y - 0.16, measures, ha="center", va="top", color=colour)
        elif role in ("force", "target"):
            colour, text = (PALETTE[1], "unknown force") if role == "force" else (INK, "target")
            arrow = {"arrowstyle": "-|>" if role == "force" else "-", "color": colour, "lw": 1.6}
            axes.annotate(text, (x, 0.06), (x, 0.8), ha="center", color=colour, arrowprops=arrow)
    axes.set(xlim=(-1.2, 7.2), ylim=(-0.3 - 0.55 * max(below.values()), 1.05))
    axes.set_title(
        "The floor, with the three chosen sensors below it", loc="left", size=10, weight="bold"
    )
    axes.axis("off")
    return figure


def force(result: h5py.Group) -> Figure:
    time = result["axes/time"][:]
    shown = (time >= 5) & (time <= 5.4)
    column = list(result["axes/quantity"].asstr()).index("machine")
    estimate, std, true = (result[name][shown, column] for name in ("estimate", "std", "reference"))
    time = time[shown]
    figure = Figure((9, 2.9), layout="constrained")
    whole, error = figure.subplots(1, 2)
    for axes, zero in ((whole, np.zeros_like(true)), (error, true)):
        low, high = estimate - zero - 2 * std, estimate - zero + 2 * std
        band = "Two standard deviations either way"
        axes.fill_between(time, low, high, color=PALETTE[0], alpha=0.25, lw=0, label=band)
        axes.plot(time, estimate - zero, color=PALETTE[0], lw=1.2, label="Estimated")
        axes.plot(time, true - zero, color=INK, lw=0.9, ls="--", label="True")
        axes.set(xlabel="Time (s)", ylabel="Force (N)", xlim=(time[0], time[-1]))
    whole.set_title("The machine's force", loc="left", size=10, weight="bold")
    error.set_title("The same, less the true force", loc="left", size=10, weight="bold")
    figure.legend(
        *whole.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def screenshot(report: Path) -> Path:
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    browser = next(filter(None, map(shutil.which, names)), None)
    if browser is None:
        sys.exit("no Chromium found: install it, or set CHROMIUM to its path")
    picture = report.with_suffix(".png")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--hide-scrollbars",
        "--window-size=1100,1000",
        f"--user-data-dir={report.parent / 'browser'}",
        f"--screenshot={picture}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root without it
    subprocess.run([browser, *flags, report.as_uri()], check=True, capture_output=True, timeout=120)
    return picture


def save(image: Path | io.BytesIO, name: str) -> None:
    small = Image.open(image).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(DOCS / "pictures" / f"{name}.png", optimize=True)


def main() -> None:
    tutorial = (DOCS / "tutorial.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in re.findall(r"(?s)<!-- file: (\S+) -->\n```\w*\n(.*?)```", tutorial):
            (folder / file).write_text(text, "utf-8")
        for words in COMMANDS:
            subprocess.run(
                [sys.executable, "-m", "backforce", *words.split()], cwd=folder, check=True
            )
        drawn = {spectra: "cantilever.verify", layout: "floor.place", force: "tuned.estimate"}
        for draw, stem in drawn.items():
            image = io.BytesIO()
            with open_result(folder / f"{stem}.h5") as result, style():
                draw(result).savefig(image, dpi=160)
            save(image, draw.__name__)
        save(screenshot(folder / "tuned.verify.html"), "report")


if __name__ == "__main__":
    main()
