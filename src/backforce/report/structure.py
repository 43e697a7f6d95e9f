"""Where the loads, sensors and targets are, and the modes of the structure."""

from collections.abc import Iterator

import h5py
import numpy as np

from backforce.notation import Cell, percent
from backforce.report.blocks import Block, Figure, Table
from backforce.report.sketches import (
    Item,
    draw_beam,
    draw_chain,
    draw_places,
    draw_views,
    side_views,
)
from backforce.results.hdf5 import read_texts


def stored_items(result: h5py.Group) -> list[Item]:
    """The loads, sensors and targets of a result's `layout` group."""
    names, layout = read_texts(result, "axes/item"), result["layout"]
    texts = [read_texts(result, f"layout/{name}") for name in ("role", "measures", "at")]
    positions = layout["position"][()]
    # Earlier releases stored neither.
    directions = layout["direction"][()] if "direction" in layout else np.nan * positions
    fields = read_texts(result, "layout/field") if "field" in layout else [""] * len(names)
    return [Item(*row) for row in zip(names, *texts, positions, directions, fields, strict=True)]


def sketch(result: h5py.Group) -> Iterator[Block]:
    """A drawing of the result's `layout` group, and a table of what stands where."""
    items = stored_items(result)
    if not items:
        return
    (kind,), nodes = read_texts(result, "layout/kind"), result["layout/nodes"][()]
    placed = [item for item in items if np.isfinite(item.position).all() and not item.field]
    caption = ""
    if kind == "beam":
        plots = [draw_beam(placed, nodes[:, 0].max(), read_texts(result, "layout/supports")[0])]
    elif kind == "chain":
        plots = [draw_chain(placed, len(nodes))]
    elif kind == "points" and placed:
        plots = draw_views(placed, nodes)
        if side_views(nodes)[1] and any(item.axis for item in placed if item.role != "ambient"):
            caption = "Arrows show directions, and a ring one that is normal to the page. "
    else:
        placed = [item for item in items if item.role != "ambient" and not item.field]
        plots = [draw_places(placed)] if placed else []
        caption = "The model has no coordinates, so its points are shown in a row. "
    drawn = set(placed)
    if undrawn := dict.fromkeys(item.field or item.name for item in items if item not in drawn):
        caption += f"Not drawn: {_listed(list(undrawn))}."
    yield Figure(plots, caption.strip())
    yield _what_stands_where(items, " m" if kind == "beam" else "")


def modes(result: h5py.Group) -> Iterator[Block]:
    """Natural frequencies and damping, beside those of any truth."""
    header = ["Mode", "Frequency (Hz)", "Damping"]
    rows = _mode_rows(result, "model", "mode")
    if "truth" in result:
        header += ["True frequency (Hz)", "True damping"]
        true_rows, absent = _mode_rows(result, "truth", "true_mode"), [None, None]
        rows = {n: rows.get(n, absent) + true_rows.get(n, absent) for n in sorted(rows | true_rows)}
    if rows:
        yield Table(header, [[number, *row] for number, row in rows.items()])


def _mode_rows(result: h5py.Group, group: str, axis: str) -> dict[int, list[Cell]]:
    columns = (result[f"{group}/frequency"][()], result[f"{group}/damping_ratio"][()])
    return {
        int(number): [hertz, percent(damping, 3)]
        for number, hertz, damping in zip(result[f"axes/{axis}"][()], *columns, strict=True)
    }


def _what_stands_where(items: list[Item], unit: str) -> Table:
    places: dict[tuple[str, str, str], list[str]] = {}
    for item in items:
        places.setdefault((item.field or item.name, item.role, item.measures), []).append(item.at)
    rows = [
        [*what, _listed(where) + unit * all(at[-1].isdigit() and "mode" not in at for at in where)]
        for what, where in places.items()
    ]
    return Table(("Name", "Role", "Measures", "At"), rows)


def _listed(names: list[str], most: int = 12) -> str:
    if len(names) > most:
        names = [*names[: most - 2], "…", names[-1]]
    return ", ".join(names)
