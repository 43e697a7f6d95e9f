"""Sketches of a structure with its loads and sensors: a beam, a chain, or a cloud of points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.report.figures import GREY, INK, Colour, Marker, Plot, css_colour, shortened

_BODY = "#cfd8e0"
_SENSORS: dict[str, tuple[Colour, Marker]] = {
    "acceleration": (0, "o"),
    "velocity": (5, "^"),
    "displacement": (2, "s"),
    "strain": (6, "x"),
    "rotation": (7, "s"),
    "angular-rate": (7, "^"),
    "moment": (1, "x"),
    "force": (5, "x"),
    "stress": (2, "x"),
}
_LETTER_INCHES = 0.075
_ROW_INCHES = 0.21
_MOST_ROWS = 8
_MOST_NAMED = 40
_ARROW_INCHES = 0.24


@dataclass(frozen=True, eq=False)
class Item:
    name: str
    role: str
    measures: str
    at: str
    position: Array
    direction: Array
    field: str

    @property
    def axis(self) -> str:
        """Its direction in words, such as "Z" or "0.6 X − 0.8 Y"; empty if it is not known."""
        parts = [
            f"{'−' if size < 0 else '+'} {f'{abs(size):.2g} ' * (abs(size) < 0.995)}{name}"
            for name, size in zip("XYZ", self.direction.tolist(), strict=True)
            if abs(size) > 0.005
        ]
        return " ".join(parts).removeprefix("+ ")

    @property
    def is_force(self) -> bool:
        return self.role.endswith("force")

    @property
    def look(self) -> tuple[str, Colour, Marker]:
        """The legend's label, the colour and the marker."""
        if self.role == "sensor":
            label = f"{self.measures.capitalize().replace('-', ' ')} sensor"
            return label, *_SENSORS.get(self.measures, (7, "o"))
        looks: dict[str, tuple[str, Colour, Marker]] = {
            "force": ("Unknown force", 3, "v"),
            "known force": ("Known force", 1, "v"),
            "target": ("Target", 4, "D"),
        }
        return looks.get(self.role, ("Ambient load", GREY, "v"))


def draw_beam(items: Sequence[Item], length: float, supports: str) -> Plot:
    plot = _along_a_line(items, [item.position[0] for item in items], 0, length, "Position (m)")
    plot.axes.fill_between([0, length], -0.07, 0.07, color=_BODY, ec=GREY, lw=0.6, zorder=3)
    ends = [0.0] if supports == "cantilever" else [] if supports == "free" else [0.0, length]
    for end in ends:
        if supports.startswith("simply"):
            plot.axes.plot(end, -0.16, "^", color=INK, mfc="white", ms=12, zorder=3)
        else:
            _wall(plot, end, (-0.012 if end == 0 else 0.012) * length)
    return plot


def draw_chain(items: Sequence[Item], storeys: int) -> Plot:
    plot = _along_a_line(items, [item.position[0] for item in items], 0, storeys, "Storey")
    numbers = np.arange(1, storeys + 1)
    plot.axes.set_xticks(numbers[:: storeys // 20 + 1])
    _wall(plot, 0, -0.012 * storeys)
    if storeys > 60:
        plot.axes.plot([0, storeys], [0, 0], color=_BODY, lw=8, solid_capstyle="butt", zorder=3)
        return plot
    across = np.array([0, 0.3, *np.linspace(0.33, 0.67, 6), 0.7])
    up = np.array([0, 0, *[0.06, -0.06] * 3, 0])
    springs = [*(numbers[:, None] - 1 + across).flat, storeys], [*np.tile(up, storeys), 0]
    plot.axes.plot(*springs, color=GREY, lw=1)
    size = min(20, 280 / storeys)
    plot.axes.plot(numbers, 0 * numbers, "s", color=_BODY, mec=GREY, mew=0.6, ms=size, zorder=3)
    return plot


def draw_places(items: Sequence[Item]) -> Plot:
    """The points in use, in a row, for a model without coordinates."""
    places = sorted({item.at for item in items}, key=lambda at: (len(at), at))
    plot = _along_a_line(
        items, [places.index(i.at) for i in items], -0.5, len(places) - 0.5, "Point"
    )
    names = [shortened(place) for place in places]
    every = int(len(names) * (max(map(len, names)) + 2) * _LETTER_INCHES / 9.5) + 1
    plot.axes.set_xticks(range(0, len(names), every), names[::every])
    plot.axes.plot([-0.5, len(places) - 0.5], [0, 0], color=_BODY, lw=2)
    plot.axes.plot(
        range(len(places)), [0] * len(places), "o", color=_BODY, mec=GREY, ms=9, zorder=3
    )
    return plot


def side_views(nodes: Array) -> tuple[int, list[int]]:
    """The axis of the nodes' longest extent, and the others along which they have any."""
    extents = np.ptp(nodes, axis=0)
    along = int(np.argmax(extents))
    return along, [i for i in range(3) if i != along and extents[i] > 1e-6 * extents[along]]


def draw_views(items: Sequence[Item], nodes: Array) -> list[Plot]:
    """The nodes seen from two sides, to scale, along their longest extent."""
    along, others = side_views(nodes)
    if not others:
        low, high = nodes[:, along].min(), nodes[:, along].max()
        places = [item.position[along] for item in items]
        named = [replace(i, name=f"{i.name} ({i.axis})") if i.axis else i for i in items]
        plot = _along_a_line(named, places, low, high, f"{'xyz'[along]} (m)")
        plot.axes.plot([low, high], [0, 0], color=_BODY, lw=6, solid_capstyle="butt", zorder=3)
        return [plot]
    return [_view(items, nodes, along, other) for other in others]


def cloud_view(nodes: Array, along: int, up: int, right: float = 0.2) -> tuple[Plot, float]:
    """The nodes to scale, and the inches that a metre takes. `right` is the margin there."""
    cloud = nodes[:, [along, up]]
    span = np.ptp(cloud, axis=0)
    inches = min((8.4 - right) / span[0], 3.0 / span[1])
    height = inches * span[1] + 1.8
    plot = Plot(x=f"{'xyz'[along]} (m)", y=f"{'xyz'[up]} (m)", wide=True, height=height)
    plot.set_margins(left=0.78, bottom=0.5, right=right)
    plot.axes.grid(False)
    _, distinct = np.unique(np.round(cloud * inches * 20), axis=0, return_index=True)
    plot.points(cloud[distinct, 0], cloud[distinct, 1], "Node", _BODY, size=2.5)
    middle = (cloud.min(axis=0) + cloud.max(axis=0)) / 2
    reach = plot.axes.get_position().size * plot.figure.get_size_inches() / inches / 2
    plot.axes.set(xlim=middle[0] + [-1, 1] * reach[:1], ylim=middle[1] + [-1, 1] * reach[1:])
    return plot, inches


def _directions(plot: Plot, items: Sequence[Item], shown: list[int], inches: float) -> None:
    """An arrow for what lies in the plane of the page, and a ring for what points out of it."""
    rings = []
    for item in items:
        spot, arrow = item.position[shown], item.direction[shown]
        if np.linalg.norm(arrow) > 0.3:
            colour, reach = css_colour(item.look[1]), arrow * _ARROW_INCHES / inches
            head = 0.055 / inches
            plot.axes.arrow(*spot, *reach, color=colour, lw=0.8, width=0, head_width=head, zorder=3)
        elif item.axis:
            rings.append(spot)
    if rings:
        plot.axes.plot(*np.transpose(rings), "o", color=INK, mfc="none", mew=0.7, ms=13)


def _view(items: Sequence[Item], nodes: Array, along: int, up: int) -> Plot:
    plot, inches = cloud_view(nodes, along, up)
    ambient = [item for item in items if item.role == "ambient"]
    named = [item for item in items if item.role != "ambient"]
    draw_markers(plot, ambient, [item.position[[along, up]] for item in ambient], 4)
    _directions(plot, named, [along, up], inches)
    # Ever smaller markers, so that those at one node all show.
    for look, size in _nested_sizes(named).items():
        chosen = [item for item in named if item.look == look]
        draw_markers(plot, chosen, [item.position[[along, up]] for item in chosen], size)

    taken: list[tuple[Array, float]] = []
    arrows = any(item.axis for item in named)
    rises = [0.18, -0.18, 0.32, -0.32, 0.46, -0.46]
    if arrows:  # They mostly point upwards or to the right.
        rises = [-0.2, -0.34, 0.42, -0.48, 0.56, -0.62]
    for item in _one_an_instrument(named)[:_MOST_NAMED]:
        half = len(shortened(item.name)) * _LETTER_INCHES / 2
        for rise in rises:
            spot = item.position[[along, up]] * inches + (0, rise)
            if all((abs(spot - other) > (half + width, 0.13)).any() for other, width in taken):
                taken.append((spot, half))
                _name(plot, item, spot[0] / inches, spot[1] / inches, "center")
                break
    return plot


def _one_an_instrument(items: Sequence[Item]) -> list[Item]:
    """The channels a1X, a1Y and a1Z of one node are named once, as a1."""
    channels: dict[tuple[object, ...], list[Item]] = {}
    for item in items:
        stem = item.name.removesuffix(item.axis)
        channels.setdefault((stem, item.role, *item.position), []).append(item)
    return [
        replace(first, name=str(stem)) if others else first
        for (stem, *_), (first, *others) in channels.items()
    ]


def _nested_sizes(items: Sequence[Item]) -> dict[tuple[str, Colour, Marker], float]:
    sizes = {"v": 15, "D": 8.5, "o": 8, "^": 7, "x": 6, "s": 4.5}
    looks = {item.look: sizes[item.look[2]] for item in items}
    return dict(sorted(looks.items(), key=lambda pair: -pair[1]))


def _along_a_line(
    items: Sequence[Item], places: Sequence[float], start: float, end: float, label: str
) -> Plot:
    """Loads above a horizontal structure, and sensors and targets below. Heights are in inches."""
    span = (end - start) or 1.0
    left, right = start - 0.03 * span, end + 0.07 * span
    heights = _heights(items, (np.array(places) - left) / (right - left) * 9.8)
    low, high = min([-0.3, *heights]) - 0.2, max([0.3, *heights]) + 0.2
    plot = Plot(x=label, wide=True, height=high - low + 0.6)
    plot.set_margins(left=0.2, bottom=0.5)
    plot.axes.set(xlim=(left, right), ylim=(low, high), yticks=[])
    plot.axes.grid(False)
    plot.axes.spines["left"].set_visible(False)
    plot.axes.tick_params(bottom=True, length=3, color=GREY, pad=3)

    spots = []
    for item, x, y in zip(items, places, heights, strict=True):
        ambient = item.role == "ambient"
        spots.append((x, 0.19 if item.is_force or ambient else y))
        if item.is_force:
            plot.line([x, x], [0.2, y + 0.08], colour=item.look[1], width=2)
        elif not ambient:
            plot.axes.plot([x, x], [0, y], color=GREY, lw=0.6, zorder=1)
        if not ambient:
            _name(plot, item, x + 0.011 * span, y, "left")
    for ambient, size in ((True, 5), (False, 8)):
        chosen = [i for i, item in enumerate(items) if (item.role == "ambient") == ambient]
        draw_markers(plot, [items[i] for i in chosen], [spots[i] for i in chosen], size)
    return plot


def _heights(items: Sequence[Item], inches: Array) -> list[float]:
    """From right to left, each name takes the first row in which it runs into no other."""
    heights, free_until = [0.0] * len(items), {side: [np.inf] * _MOST_ROWS for side in (1, -1)}
    for i in np.argsort(-inches, kind="stable"):
        if items[i].role != "ambient":
            side = 1 if items[i].is_force else -1
            rows = free_until[side]
            end = inches[i] + 0.2 + len(shortened(items[i].name)) * _LETTER_INCHES
            row = next((n for n, limit in enumerate(rows) if end < limit), int(np.argmax(rows)))
            rows[: row + 1] = np.minimum(rows[: row + 1], inches[i])
            heights[i] = side * (0.45 + 0.15 * (side > 0) + row * _ROW_INCHES)
    return heights


def draw_markers(
    plot: Plot, items: Sequence[Item], spots: Sequence[ArrayLike], size: float
) -> None:
    for look in dict.fromkeys(item.look for item in items):
        chosen = [spot for item, spot in zip(items, spots, strict=True) if item.look == look]
        across, up = np.array(chosen).T
        plot.points(across, up, *look, size=size)


def _name(plot: Plot, item: Item, x: float, y: float, side: str) -> None:
    colour = css_colour(item.look[1])
    plot.axes.text(x, y, shortened(item.name), color=colour, ha=side, va="center_baseline")


def _wall(plot: Plot, x: float, depth: float) -> None:
    plot.axes.plot([x, x], [-0.3, 0.3], color=INK, lw=1.4, zorder=4)
    levels = np.linspace(-0.22, 0.3, 7)
    across = np.tile([x, x + depth, np.nan], len(levels))
    plot.axes.plot(across, np.ravel([levels, levels - 0.08, levels], "F"), color=INK, lw=0.6)
