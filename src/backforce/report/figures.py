"""Plots in one style, drawn quickly: fixed margins, no pyplot, and legends left to the HTML."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.report.thinning import envelope, thinned
from backforce.report.ticks import set_ticks

INK = "#1f2933"
GREY = "#8a96a3"
# Told apart with any common colour blindness.
PALETTE = ("#1c6bb0", "#e07b00", "#12916f", "#c23b52", "#7d5bbe", "#4fb0dc", "#a08a00", "#d87ab5")

# A place in the palette, or any colour that CSS and Matplotlib both know.
Colour = int | str
Dash = Literal["solid", "dashed", "dotted"]
Marker = Literal["o", "s", "^", "v", "D", "x"]

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "backforce",
    "text.parse_math": False,
    "text.color": INK,
    "font.size": 9.0,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0.0,
    "grid.color": "#e6eaee",
    "grid.linewidth": 0.6,
    "xtick.color": GREY,
    "ytick.left": False,
    "xtick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.size": 0.0,
    "xtick.major.pad": 2.5,
    "xtick.labelcolor": "#52606d",
    "ytick.labelcolor": "#52606d",
}
_MOST_POINTS = 2000
_LONGEST_LABEL = 28
_CHARACTER_INCHES = 0.072


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Plots are made and drawn inside this, whatever the user's own Matplotlib settings are."""
    defaults: Any = {k: value for k, value in matplotlib.rcParamsDefault.items() if k != "backend"}
    with matplotlib.rc_context({**defaults, **_STYLE}), warnings.catch_warnings():
        # The browser sets the text, and empty or constant data makes an honest, dull plot.
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


@dataclass(frozen=True)
class Key:
    """One entry of a legend."""

    label: str
    colour: str
    shape: Dash | Marker | Literal["band"]


class Plot:
    """One pair of axes, half a page wide or `wide`. Whatever has a label goes into the legend.

    Long curves are thinned without losing their peaks. A logarithmic y axis shows at most
    `decades` below its highest value. `note` follows the title in lighter type. `axes` is open for
    anything else; heights are in inches.
    """

    def __init__(
        self,
        title: str = "",
        *,
        note: str = "",
        x: str = "",
        y: str = "",
        log_x: bool = False,
        log_y: bool = False,
        wide: bool = False,
        height: float = 2.9,
        decades: float = 9,
    ) -> None:
        self.title = title
        self.note = note
        self.wide = wide
        self.keys: list[Key] = []
        self.guide_keys: list[Key] = []
        self._decades = decades
        self._window = (-np.inf, np.inf)
        self.figure = matplotlib.figure.Figure((10.2 if wide else 5.0, height), frameon=False)
        self.axes = self.figure.add_axes((0, 0, 1, 1), frameon=True, facecolor="none")
        self.set_margins(left=0.78, bottom=0.5)
        if log_x:
            self.axes.set_xscale("log", nonpositive="mask")
        if log_y:
            self.axes.set_yscale("log")
        self.axes.set_xlabel(x)
        self.axes.set_ylabel(y)

    def set_margins(self, *, left: float, bottom: float, right: float = 0.2) -> None:
        """The room for labels around the axes, in inches."""
        self._margins = {"left": left, "bottom": bottom, "right": right}
        width, height = self.figure.get_size_inches()
        across, up = width - left - right, height - bottom - 0.1
        self.axes.set_position((left / width, bottom / height, across / width, up / height))
        # Placed labels save measuring every tick label twice.
        self.axes.xaxis.set_label_coords(0.5, -0.29 / up)
        self.axes.yaxis.set_label_coords(-(left - 0.17) / across, 0.5)

    def show_only(self, low: float, high: float) -> None:
        """Fix the x limits, so that later curves set the y limits by what lies within them."""
        self._window = (low, high)
        self.axes.set_xlim(low, high)

    def _visible(self, x: ArrayLike, *ys: ArrayLike) -> list[Array]:
        low, high = self._window
        if high == np.inf:
            return [np.asarray(values) for values in (x, *ys)]
        across, *ups = np.broadcast_arrays(x, *ys)
        first, last = np.searchsorted(across, low, "right"), np.searchsorted(across, high)
        return [values[max(first - 1, 0) : last + 1] for values in (across, *ups)]

    def line(
        self,
        x: ArrayLike,
        y: ArrayLike,
        label: str = "",
        colour: Colour = 0,
        dash: Dash = "solid",
        width: float = 1.3,
    ) -> None:
        points = thinned(*self._visible(x, y), log_x=self.axes.get_xscale() == "log")
        self.axes.plot(*points, color=self.key(label, colour, dash), ls=dash, lw=width)

    def band(
        self,
        x: ArrayLike,
        low: ArrayLike,
        high: ArrayLike,
        label: str = "",
        colour: Colour = 0,
        opacity: float = 0.25,
    ) -> None:
        across, lower, upper = self._visible(x, low, high)
        edges = envelope(across, lower, upper, log_x=self.axes.get_xscale() == "log")
        tint = self.key(label, f"{css_colour(colour)}{round(255 * opacity):02x}", "band")
        self.axes.fill_between(*edges, color=tint, lw=0)

    def area(self, x: ArrayLike, y: ArrayLike, label: str = "") -> None:
        """A total as a grey ground, on which its parts keep their own colours."""
        across, up = thinned(*self._visible(x, y), log_x=self.axes.get_xscale() == "log")
        self.axes.plot(across, up, color="#a9b4bf", lw=2.6, zorder=1.8)
        tint = self.key(label, "#8a96a338", "band")
        floor = np.min(up, where=up > 0, initial=np.inf) * 1e-30
        outline = [(across[0], floor), *zip(across, np.fmax(up, floor), strict=True)]
        self.axes.add_artist(Polygon([*outline, (across[-1], floor)], color=tint, lw=0))

    def points(
        self,
        x: ArrayLike,
        y: ArrayLike,
        label: str = "",
        colour: Colour = 0,
        marker: Marker = "o",
        size: float = 4.5,
    ) -> None:
        across, up = np.ravel(x), np.ravel(y)
        every = -(-len(across) // _MOST_POINTS) or 1
        tint = self.key(label, colour, marker)
        self.axes.plot(across[::every], up[::every], marker, color=tint, ms=size, ls="none")
        self.axes.set_xmargin(0.04)

    def marks(
        self, x: ArrayLike, label: str = "", colour: Colour = GREY, dash: Dash = "dotted"
    ) -> None:
        """Vertical lines, which leave the limits as they are."""
        places = np.ravel(x)
        if places.size:
            heights = np.tile([0, 1, np.nan], len(places))
            tint = self._guide_key(label, colour, dash)
            self._overlay(np.repeat(places, 3), heights, color=tint, ls=dash, lw=0.8, zorder=1)

    def rug(self, x: ArrayLike, label: str = "", colour: Colour = GREY, top: bool = False) -> None:
        """Small triangles along the bottom or the top, which leave the limits as they are."""
        places, marker = np.ravel(x), "v" if top else "^"
        if places.size:
            heights = np.full(len(places), 0.982 if top else 0.018)
            tint = self._guide_key(label, colour, marker)
            self._overlay(places, heights, color=tint, marker=marker, ls="none", ms=4.5, mew=0)

    def _guide_key(self, label: str, colour: Colour, shape: Any) -> str:
        if label:
            self.guide_keys.append(Key(label, css_colour(colour), shape))
        return css_colour(colour)

    def _overlay(self, x: ArrayLike, heights: ArrayLike, **look: Any) -> None:
        transform = self.axes.get_xaxis_transform()
        self.axes.add_artist(
            Line2D(np.asarray(x), np.asarray(heights), transform=transform, **look)
        )

    def level(
        self, y: float, label: str = "", colour: Colour = GREY, dash: Dash = "dashed"
    ) -> None:
        """A horizontal line."""
        self.axes.axhline(y, color=self.key(label, colour, dash), ls=dash, lw=0.9, zorder=1.5)

    def bars(self, names: Sequence[str], values: ArrayLike, colour: Colour = 0) -> None:
        """Horizontal bars from the top down."""
        lengths = np.asarray(values, dtype=float)
        lengths = np.where(np.isfinite(lengths), lengths, np.nan)
        self.axes.barh(self.rows(names), lengths, 0.6, color=css_colour(colour))
        self.axes.set_xmargin(0.04)

    def rows(self, names: Sequence[str]) -> range:
        """Make the y axis a list of names, from the top down, and return their y values."""
        shown = [shortened(name) for name in names]
        self.set_margins(left=0.3 + _CHARACTER_INCHES * max(map(len, shown), default=0), bottom=0.5)
        self.axes.set_yticks(range(len(names)), shown)
        self.axes.set_ylim(len(names) - 0.4, -0.6)
        self.axes.grid(False, axis="y")
        return range(len(names))

    def key(self, label: str, colour: Colour, shape: Any) -> str:
        """Add a legend entry, unless the label is empty, and return the colour to draw with."""
        if label:
            self.keys.append(Key(label, css_colour(colour), shape))
        return css_colour(colour)

    def finish(self) -> None:
        """Settle the limits and the ticks."""
        axes = self.axes
        if axes.get_yscale() == "log" and axes.get_autoscaley_on():
            low, high = axes.dataLim.minposy, axes.dataLim.y1
            if 0 < low <= high < np.inf:
                low = max(low, high * 10.0**-self._decades)
                room = max((high / low) ** 0.05, 1.15)
                axes.set_ylim(low / room, high * room)
        if axes.axison:
            set_ticks(axes.xaxis, 10 if self.wide else 6)
            set_ticks(axes.yaxis, 6)
            longest = max(
                map(len, axes.yaxis.get_major_formatter().format_ticks([*axes.get_yticks()])),
                default=0,
            )
            left = 0.34 + _CHARACTER_INCHES * longest
            if left > self._margins["left"] and axes.get_ylabel():
                self.set_margins(**{**self._margins, "left": left})

    def svg(self) -> str:
        """An element to put straight into HTML."""
        self.finish()
        text = io.StringIO()
        unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        FigureCanvasSVG(self.figure).print_svg(text, metadata=unsigned)
        width, height = 72 * self.figure.get_size_inches()
        body = text.getvalue().partition("<svg ")[2].partition(">")[2]
        body = re.sub(r'<g id="[^"]*"', "<g", body)  # They would repeat from plot to plot.
        body = re.sub(r'(?<=\s)d="[^"]*"(?=[ /])', lambda path: _compact(path[0]), body)
        return f'<svg role="img" viewBox="0 0 {width:g} {height:g}">{body}'


def shortened(name: str) -> str:
    """A user's name, cut to fit inside a plot."""
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"


def css_colour(colour: Colour) -> str:
    return matplotlib.colors.to_hex(
        colour if isinstance(colour, str) else PALETTE[colour % len(PALETTE)],
        keep_alpha=isinstance(colour, str) and len(colour) == 9 and colour[0] == "#",
    )


def _compact(path: str) -> str:
    """A hundredth of a point is fine enough, and halves the file."""
    return re.sub(r"(\.\d\d)\d+", r"\1", path).replace(" \n", " ")
