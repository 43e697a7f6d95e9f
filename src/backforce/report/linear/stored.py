"""The analysis in a result of `analyse` or `verify`, as the sections of its page read it."""

import itertools
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from backforce.analysis.fields import listed_quantities
from backforce.arrays import Array
from backforce.notation import Cell, squared
from backforce.report.figures import GREY, Plot
from backforce.results.hdf5 import read_axis, read_texts

MOST_PLOTS = 16
_MOST_OF_MANY = 4
TRUTH = "#c23b52"
_MOST_MARKS = 60
_NUMBERS = re.compile(r"[-+.\deE]+")
_LOADS = {"m/s^2": "acceleration", "N m": "moment", "N/kg^0.5": "load"}
_HERTZ = "Frequency (Hz)"
_UNSEEN = 0.02  # The share of an error's variance that may lie beyond each end of its plot.


@dataclass(frozen=True)
class Entry:
    """One quantity under one estimator; `e` and `q` are their places along the axes."""

    e: int
    q: int
    estimator: str
    name: str
    unit: str
    title: str
    note: str

    def plot(self, **settings: Any) -> Plot:
        return Plot(self.title, note=self.note, **settings)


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

    @property
    def banded(self) -> bool:
        return "errors/band_variance" in self.result

    def band_text(self, lead: str = "") -> str:
        """Such as "1 to 20 Hz" after `lead`; empty without a band."""
        if not self.banded:
            return ""
        low, high = self["axes/band_edge"]
        return f"{lead}{low:g} to {high:g} Hz"

    @cached_property
    def variances(self) -> Array:
        """[estimator, quantity], within the band if there is one."""
        return self["errors/band_variance" if self.banded else "errors/error_variance"]

    @cached_property
    def hertz(self) -> Array:
        return self["axes/frequency"]

    @cached_property
    def entries(self) -> list[Entry]:
        """Quantity by quantity, so that the estimators of one stand together. Of many quantities,
        the selected ones come first."""
        quantities = zip(*read_axis(self.result, "quantity"), strict=True)
        ranks = {q: rank for rank, q in enumerate(self.selected)}
        ordered = sorted(enumerate(quantities), key=lambda item: ranks.get(item[0], len(ranks)))
        pairs = itertools.product(ordered, enumerate(self.estimators))
        notes, title = self._notes(), "{}, by {}" if self.compares else "{}"
        return [
            Entry(e, q, label, name, unit, title.format(name, label), notes.get(name, ""))
            for (q, (name, unit)), (e, label) in pairs
        ]

    @cached_property
    def selected(self) -> list[int]:
        """The places of the quantities to show in detail."""
        if "selected" in self.result:
            return self["selected/index"].tolist()
        return list(range(len(self.result["axes/quantity"])))

    @cached_property
    def tabled(self) -> list[Entry]:
        """The entries that tables list."""
        count = len(self.result["axes/quantity"])
        listed = set(listed_quantities(count, self.selected, self.fields.values()))
        return sorted((entry for entry in self.entries if entry.q in listed), key=lambda e: e.q)

    @property
    def most_plots(self) -> int:
        """In one figure. A few of the worst say as much of many quantities as a page of them."""
        if len(self.result["axes/quantity"]) <= MOST_PLOTS:
            return MOST_PLOTS
        return _MOST_OF_MANY

    @property
    def untabled(self) -> str:
        """The end of a table's caption, if it cannot list every quantity."""
        count = len(self.result["axes/quantity"])
        if len(self.tabled) == len(self.entries):
            return ""
        return f" Of many alike, only the worst are listed; the result file has all {count:,}."

    @cached_property
    def fields(self) -> dict[str, list[int]]:
        """The places of each field's targets among the quantities."""
        if "layout/field" not in self.result:
            return {}
        places = {name: q for q, name in enumerate(self.texts("axes/quantity"))}
        fields: dict[str, list[int]] = {}
        for name, field in zip(self.texts("axes/item"), self.texts("layout/field"), strict=True):
            if field:
                fields.setdefault(field, []).append(places[name])
        return fields

    def detail(self, path: str, entry: Entry) -> Any:
        """A selected entry's part of a dataset that a large result has for those entries alone."""
        place = entry.q
        if path not in self.result:
            path, place = f"selected/{path.partition('/')[2]}", self.selected.index(entry.q)
        dataset = self.result[path]
        places = {"estimator": entry.e, "quantity": place, "selected": place}
        return dataset[tuple(places.get(axis.label, slice(None)) for axis in dataset.dims)]

    @cached_property
    def force_units(self) -> list[str]:
        if "axes/force_unit" in self.result:
            return self.texts("axes/force_unit")
        return ["N"] * len(self.result["axes/force"])

    def plotted(self, most: int) -> list[Entry]:
        """The first entries, as far as they are of selected quantities."""
        return self.entries[: min(most, len(self.selected) * len(self.estimators))]

    @property
    def quantities(self) -> list[Entry]:
        return [replace(entry, title=entry.name) for entry in self.entries if entry.e == 0]

    def names(self, entry: Entry | None = None) -> list[Cell]:
        """The first cells of an entry's row in a table, or without one their headings."""
        if entry is None:
            return ["Quantity", *["Estimator"] * self.compares]
        return [entry.name, *[entry.estimator] * self.compares]

    @cached_property
    def resonances(self) -> Array:
        """Those of the model and any truth that lie on the frequency axis."""
        groups = [group for group in ("model", "truth") if group in self.result]
        hertz = np.concatenate([self[f"{group}/frequency"] for group in groups])
        return hertz[(hertz >= self.hertz[0]) & (hertz <= self.hertz[-1])]

    @cached_property
    def modal_range(self) -> tuple[float, float]:
        """The frequencies around the resonances, where transfer functions change."""
        if not self.resonances.size:
            return self.hertz[0], self.hertz[-1]
        low, high = self.resonances.min() / 8, self.resonances.max() * 4
        return max(low, self.hertz[0]), min(high, self.hertz[-1])

    @cached_property
    def error_range(self) -> tuple[float, float]:
        """The modal range, widened until it leaves out little of any error."""
        psd = np.nan_to_num(self.result["errors/psd"][:, :, sorted(self.selected)], posinf=0)
        low, high = self.modal_range
        running = np.cumsum(psd * np.diff(self.hertz, prepend=0)[:, None], axis=1)
        below = (running > _UNSEEN * running[:, -1:]).any(axis=(0, 2))
        above = (running < (1 - _UNSEEN) * running[:, -1:]).any(axis=(0, 2))
        high = self.hertz[above].max(initial=high)
        low = self.hertz[below].min(initial=low)
        return low, self.hertz[-1] if 1.5 * high > self.hertz[-1] else high

    def spectrum(self, title: str, y: str, **settings: Any) -> Plot:
        """An empty plot for a transfer function, with the resonances marked."""
        plot = Plot(title, x=_HERTZ, y=y, log_x=True, log_y=True, **settings)
        plot.show_only(*self.modal_range)
        return self.with_resonances(plot)

    def psd_plot(self, entry: Entry, *, log_x: bool = True, decades: float = 9) -> Plot:
        """An empty plot for an error PSD, with the resonances and antiresonances marked."""
        y = f"Error PSD ({squared(entry.unit)}/Hz)"
        plot = entry.plot(x=_HERTZ, y=y, log_x=log_x, log_y=True, decades=decades)
        plot.show_only(*self.error_range)
        return self.with_antiresonances(self.with_resonances(plot))

    def with_resonances(self, plot: Plot) -> Plot:
        plot.axes.grid(False, axis="x")
        if "truth" in self.result:
            plot.marks(self["model/frequency"], "Resonance of the model")
            plot.marks(self["truth/frequency"], "True resonance", TRUTH)
        else:
            plot.marks(self["model/frequency"], "Resonance")
        return plot

    def with_antiresonances(self, plot: Plot, pair: tuple[int, ...] = ()) -> Plot:
        """Mark those of one (sensor, force) pair, or by default of as many as stay legible."""
        pairs: Any = pair
        noun = "antiresonance"
        if not pair and self._collocated.any() and len(self._antiresonances("model")) > _MOST_MARKS:
            pairs, noun = self._collocated, "driving-point antiresonance"
        modelled = self._antiresonances("model", pairs)
        if "truth" in self.result:
            plot.rug(modelled, f"{noun.capitalize()} of the model", GREY)
            plot.rug(self._antiresonances("truth", pairs), f"True {noun}", TRUTH, top=True)
        else:
            plot.rug(modelled, noun.capitalize(), GREY)
        return plot

    @cached_property
    def _collocated(self) -> Array:
        """Which (sensor, force) pairs share a place."""
        items = list(zip(self.texts("layout/role"), self.texts("layout/at"), strict=True))
        forces = [at for role, at in items if role.endswith("force")]
        return np.array([[at == each for each in forces] for role, at in items if role == "sensor"])

    def _antiresonances(self, group: str, pairs: Any = ()) -> Array:
        hertz = self[f"{group}/antiresonances"][pairs]
        distinct = np.unique(np.round(np.log10(hertz[hertz > 0]), 3))
        return 10**distinct

    def _notes(self) -> dict[str, str]:
        """What each force and target is, as in "acceleration at 0.55 m"."""
        (kind,) = self.texts("layout/kind")
        units = dict(zip(*read_axis(self.result, "quantity"), strict=True))
        columns = ("axes/item", "layout/role", "layout/measures", "layout/at")
        return {
            name: _note(measures or _LOADS.get(units.get(name, ""), role), at, kind)
            for name, role, measures, at in zip(*map(self.texts, columns), strict=True)
            if role in ("force", "target")
        }


def _note(what: str, at: str, kind: str) -> str:
    at = at.replace(f"{what} at ", "")
    if _NUMBERS.fullmatch(at):
        at = {"beam": "{} m", "chain": "storey {}"}.get(kind, "{}").format(at)
    return f"{what} {at}" if at.startswith("over ") else f"{what} at {at}"


def left_out(count: int, most: int = MOST_PLOTS) -> str:
    """The end of a caption, if a figure cannot show all its plots."""
    return f" The first {most} of {count:,} are shown." if count > most else ""
