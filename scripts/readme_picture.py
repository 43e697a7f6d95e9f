"""Make docs/cantilever.png from a verification of the bundled cantilever.

python scripts/readme_picture.py
"""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
from matplotlib.figure import Figure
from PIL import Image

from backforce.notation import rounded_count, squared
from backforce.report.figures import GREY, INK, PALETTE, style
from backforce.report.linear.stored import StoredAnalysis
from backforce.report.ticks import set_ticks
from backforce.results.hdf5 import open_result, read_summary

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "cantilever.png"
HIGHEST_HERTZ = 1000


def draw(result: h5py.Group) -> Figure:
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


def main() -> None:
    image = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder:
        for words in ("example cantilever", "verify cantilever.toml --no-report"):
            subprocess.run(
                [sys.executable, "-m", "backforce", *words.split()], cwd=folder, check=True
            )
        with open_result(Path(folder) / "cantilever.verify.h5") as result, style():
            draw(result).savefig(image, dpi=160)
    Image.open(image).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
        PICTURE, optimize=True
    )


if __name__ == "__main__":
    main()
