"""The analysis in a result of `analyse` or `verify`, as the sections of its page read it."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import h5py
import numpy as np

from backforce.arrays import Array
from backforce.io.results import read_texts
from backforce.report.figures import GREY, Plot
from backforce.report.notation import Cell, squared

MOST_PLOTS = 16
TRUTH = "#c23b52"


@dataclass(frozen=True)
class Entry:
    """One quantity under one estimator; `e` and `q` are their places along the axes."""

    e: int
    q: int
    estimator: str
    name: str
    unit: str
    title: str


@dataclass(frozen=True, eq=False)
class StoredAnalysis:
    result: h5py.Group

    def __getitem__(self, path: str) -> Array:
        return self.result[path][()]

    def texts(self, path: str) -> list[str]:
        return read_texts(self.result, path)

    @cached_property
    def estimators(self) -> list[str]:
        return self.texts("axes/estimator")

    @property
    def compares(self) -> bool:
        return len(self.estimators) > 1

    @cached_property
    def hertz(self) -> Array:
        return self["axes/frequency"]

    @cached_property
    def entries(self) -> list[Entry]:
        """Quantity by quantity, so that the estimators of one stand together."""
        quantities = zip(self.texts("axes/quantity"), self.texts("axes/quantity_unit"), strict=True)
        pairs = itertools.product(enumerate(quantities), enumerate(self.estimators))
        return [
            Entry(e, q, label, name, unit, f"{name}, by {label}" if self.compares else name)
            for (q, (name, unit)), (e, label) in pairs
        ]

    @property
    def quantities(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.e == 0]

    def names(self, entry: Entry | None = None) -> list[Cell]:
        """The first cells of an entry's row in a table, or without one their headings."""
        if entry is None:
            return ["Quantity", *["Estimator"] * self.compares]
        return [entry.name, *[entry.estimator] * self.compares]

    def spectrum(self, title: str, y: str, *, log_x: bool = True, decades: float = 9) -> Plot:
        """An empty plot against frequency, with the resonances of the model and the truth."""
        plot = Plot(title, x="Frequency (Hz)", y=y, log_x=log_x, log_y=True, decades=decades)
        plot.axes.set_xlim(self.hertz[0] if log_x else 0, self.hertz[-1])
        plot.axes.grid(False, axis="x")
        if "truth" in self.result:
            plot.marks(self["model/frequency"], "Resonance of the model")
            plot.marks(self["truth/frequency"], "True resonance", TRUTH)
        else:
            plot.marks(self["model/frequency"], "Resonance")
        return plot

    def psd_plot(self, title: str, unit: str, *, log_x: bool = True, decades: float = 9) -> Plot:
        y = f"Error PSD ({squared(unit)}/Hz)"
        return self.with_antiresonances(self.spectrum(title, y, log_x=log_x, decades=decades))

    def with_antiresonances(self, plot: Plot, pair: tuple[int, ...] = ()) -> Plot:
        """Mark those of one (sensor, force) pair, or by default of every pair."""
        if "truth" in self.result:
            plot.rug(self._antiresonances("model", pair), "Antiresonance of the model", GREY)
            plot.rug(self._antiresonances("truth", pair), "True antiresonance", TRUTH, top=True)
        else:
            plot.rug(self._antiresonances("model", pair), "Antiresonance", GREY)
        return plot

    def _antiresonances(self, group: str, pair: tuple[int, ...]) -> Array:
        hertz = self[f"{group}/antiresonances"][pair]
        distinct = np.unique(np.round(np.log10(hertz[hertz > 0]), 3))
        return 10**distinct


def left_out(count: int, most: int = MOST_PLOTS) -> str:
    """The end of a caption, if a figure cannot show all its plots."""
    return (
        f" The first {most} of {count} are shown; the result file has all." if count > most else ""
    )
