"""A value at each target of a field, drawn on the structure."""

from collections.abc import Iterator, Sequence

import h5py
import matplotlib
import numpy as np
from matplotlib.colors import Normalize
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.report.blocks import Block, Figure
from backforce.report.figures import INK, Plot
from backforce.report.sketches import Item, cloud_view, draw_markers, side_views
from backforce.report.structure import stored_items
from backforce.results.hdf5 import read_texts

_MOST_BARS = 15
_SHADES = "YlOrRd"
_STEPS = 24
_DOTS_AN_INCH = 14


def field_map(
    result: h5py.Group, names: Sequence[str], values: ArrayLike, label: str
) -> Iterator[Block]:
    """`values` belong to the targets `names` of the result's layout; `label` holds their unit."""
    items = stored_items(result)
    targets = {item.name: item for item in items if item.role == "target"}
    sizes = np.asarray(values, float)
    finite = np.isfinite(sizes)
    field, sizes = [targets[names[i]] for i in np.flatnonzero(finite).tolist()], sizes[finite]
    if not field:
        return
    sensors = [i for i in items if i.role == "sensor" and np.isfinite(i.position).all()]
    (kind,), nodes = read_texts(result, "layout/kind"), result["layout/nodes"][()]
    positions = np.array([item.position for item in field])
    caption = f"The largest value is that of {field[int(np.argmax(sizes))].name}."
    if not finite.all():
        caption += f" {np.count_nonzero(~finite)} places with no finite value are left out."
    if not len(nodes) or not np.isfinite(positions).all():
        worst = np.argsort(-sizes)[:_MOST_BARS]
        plot = Plot(x=label, wide=True, height=0.9 + 0.22 * len(worst))
        plot.bars([field[i].at for i in worst], sizes[worst])
        yield Figure([plot], f"{caption} A map needs coordinates, so these are the largest values.")
        return
    along, others = side_views(nodes)
    if others:
        plots = [_shaded(positions, sizes, sensors, nodes, [along, up], label) for up in others]
        caption += " A ring marks it. Of places behind one another, the largest value is shown."
    else:
        axis = {"beam": "Position (m)", "chain": "Storey"}.get(kind, f"{'xyz'[along]} (m)")
        plots = [_curves(field, sizes, sensors, along, axis, label)]
    yield Figure(plots, caption)


def _curves(
    field: Sequence[Item], sizes: Array, sensors: Sequence[Item], along: int, x: str, y: str
) -> Plot:
    """Along a line: a curve for each direction, and the sensors beneath."""
    plot = Plot(x=x, y=y, wide=True, height=2.6)
    places = np.array([item.position[along] for item in field])
    axes = np.array([item.axis for item in field])
    for colour, axis in enumerate(dict.fromkeys(axes.tolist()), 3):
        chosen = np.flatnonzero(axes == axis)
        chosen = chosen[np.argsort(places[chosen], kind="stable")]
        plot.line(places[chosen], sizes[chosen], f"Along {axis}" * bool(axis), colour)
        if len(chosen) <= 60:
            plot.points(places[chosen], sizes[chosen], colour=colour, size=3)
    draw_markers(plot, sensors, [(item.position[along], 0.0) for item in sensors], 7)
    plot.axes.set_xmargin(0.02)
    plot.axes.update_datalim([(places[0], 0.0)])
    return plot


def _shaded(
    positions: Array,
    sizes: Array,
    sensors: Sequence[Item],
    nodes: Array,
    shown: list[int],
    label: str,
) -> Plot:
    plot, inches = cloud_view(nodes, shown[0], shown[1], right=1.2)
    spots, falling = positions[:, shown], np.argsort(-sizes, kind="stable")
    _, first = np.unique(
        np.round(spots[falling] * inches * _DOTS_AN_INCH), axis=0, return_index=True
    )
    seen = falling[first]
    scale = Normalize(min(sizes.min(), 0.0), sizes.max() or 1.0)
    shades = matplotlib.colormaps[_SHADES](np.linspace(0.12, 1, _STEPS))
    steps = np.minimum(np.asarray(scale(sizes[seen])) * _STEPS, _STEPS - 1).astype(int)
    # One line of markers a shade keeps the page small.
    for step in np.unique(steps):
        plot.axes.plot(*spots[seen[steps == step]].T, "s", color=shades[step], ms=5.5, mew=0)
    plot.axes.plot(*spots[falling[0]], "o", color=INK, mfc="none", ms=14, mew=1.2)
    draw_markers(plot, sensors, [item.position[shown] for item in sensors], 6)

    _, bottom, _, height = plot.axes.get_position().bounds
    bar = plot.figure.add_axes((0.895, bottom, 0.012, height), xticks=[], ylabel=label)
    levels = np.linspace(scale.vmin or 0.0, scale.vmax or 1.0, _STEPS + 1)
    bar.barh(levels[:-1], 1, np.diff(levels), align="edge", color=shades)
    bar.set(ylim=levels[[0, -1]], frame_on=False)
    bar.yaxis.set(ticks_position="right", label_position="right", major_formatter="{x:.3g}")
    bar.grid(False)
    return plot
