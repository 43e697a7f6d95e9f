"""Modes, shapes and coordinates in tables."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError, warn
from backforce.io import mode_names
from backforce.io.mode_set import ModeSet, mode_set
from backforce.io.mode_units import shapes_in_si
from backforce.io.text.tables import TextTable, read_table
from backforce.io.titles import split_unit
from backforce.io.units import conversion, is_unit
from backforce.names import folded, listing

_MODE_TITLE = re.compile(r"(?i:mode|phi)?[ _]?(\d+)(?:_([a-zµ]{1,3}))?(?: \(.*\))?")


def _labels(table: TextTable, column: int) -> list[str]:
    """A spreadsheet may have saved node 21 as 21.0."""
    return [re.sub(r"^(\d+)[.,]0+$", r"\1", word) for word in table.words(column)]


def _has(names: Sequence[str], si: str) -> Callable[[TextTable], bool]:
    return lambda table: table.find_measure(names, si)[0] is not None


def _mode_columns(table: TextTable, label: int, modes: TextTable, count: int) -> list[int]:
    # A nameless column before the labels only numbers the rows.
    columns = [
        i
        for i in range(len(table.names))
        if (i > label or (i < label and table.layout.columns[i].aliases))
        and i != table.units_column
    ]
    titles = {i: _MODE_TITLE.fullmatch(table.names[i]) for i in columns}
    numbered = {int(match[1]): i for i, match in titles.items() if match and table.layout.named}
    # Where both files number their modes, the numbers pair them, whatever their order.
    index = modes.find("mode", "mode_number", "no")
    numbers = [
        int(n) if n.isdecimal() else -1 for n in ([] if index is None else _labels(modes, index))
    ]
    if len(set(numbers) & set(numbered)) == count:
        return [numbered[number] for number in numbers]
    if len(numbered) == count:
        return [numbered[number] for number in sorted(numbered)]
    if len(columns) != count:
        raise InputError(
            f"{table.layout.path} has {len(columns)} columns after its labels, and "
            f"{modes.layout.path} has {count} modes; give a label column, then one column a mode"
        )
    return columns


def _column_unit(table: TextTable, index: int) -> str:
    column = table.layout.columns[index]
    ending = match[2] if (match := _MODE_TITLE.fullmatch(column.name)) else None
    # "mode 1 (2.24 Hz)" states the mode's frequency, and no unit of its shape.
    stated = "" if re.match(r"\d[\d.,]* ?(?i:hz|s|rad/s)$", column.unit) else column.unit
    return stated or ending or table.units_above


def _shapes(path: Path, modes: TextTable, count: int, mass_unit: str) -> tuple[list[str], Array]:
    table = read_table(
        path,
        "the shapes",
        lambda sheet: "shape" in sheet.sheet.lower(),
        lambda sheet: not (_has(mode_names.FREQUENCIES, "Hz")(sheet) or _has(["x"], "m")(sheet)),
        lambda sheet: sheet.layout.path != modes.layout.path,
    )
    if table.layout.path == modes.layout.path:
        raise InputError(f"{path} holds no shapes; add a sheet, or name a table in shapes_file")
    label = table.find(*mode_names.LABELS) or 0
    columns, labels = _mode_columns(table, label, modes, count), _labels(table, label)
    row_units = [unit if is_unit(unit := split_unit(name)[1]) else "" for name in labels]
    if table.units_column is not None:
        row_units = table.words(table.units_column)
    units = [_column_unit(table, i) for i in columns]
    about = f"{table.layout.path}: the table of shapes"
    shapes = table.numbers(columns)
    return labels, shapes_in_si(shapes, about, labels, row_units, units, mass_unit, modes.notes)


def table_modes(modes_file: Path, shapes_file: Path | None) -> ModeSet:
    table = read_table(modes_file, "the modes", _has(mode_names.FREQUENCIES, "Hz"))
    frequencies = table.measure(mode_names.FREQUENCIES, "Hz")
    if frequencies is None:
        raise InputError(
            f'{modes_file} has no column "frequency_hz"; its columns are {listing(table.names)}'
        )
    if shapes_file is None:
        raise InputError(f"{modes_file} holds no shapes; name their table in shapes_file")
    _, mass_unit = table.find_measure(mode_names.MASSES, "kg")
    with_length = bool(mass_unit) and conversion(mass_unit, "kg m2") is not None
    masses = table.measure(mode_names.MASSES, "kg m2" if with_length else "kg")
    labels, shapes = _shapes(shapes_file, table, len(frequencies), mass_unit)
    damping = table.measure(mode_names.DAMPING, "1")
    in_percent = conversion(table.find_measure(mode_names.DAMPING, "1")[1], "1") == 0.01
    if table.sheet and in_percent and damping is not None and damping.max() < 0.002:
        table.notes.append(
            f"{table.layout.path}: the damping is at most {100 * damping.max():g} %; cells that "
            'are formatted as percentages hold ratios, so then delete the "%" from their title'
        )
    participation = {
        axis: table.measure(names, "1" if masses is not None else "kg^0.5")
        for axis, names in mode_names.PARTICIPATION.items()
    }
    return mode_set(
        modes_file if shapes_file == modes_file else Path(f"{modes_file} with {shapes_file.name}"),
        frequencies,
        labels,
        shapes,
        damping_ratios=damping,
        modal_masses=masses,
        notes=[*mode_names.passed_over(modes_file, table.names, damping, masses), *table.notes],
        participation={axis: each for axis, each in participation.items() if each is not None},
    )


def read_coordinates(path: str | Path, labels: Sequence[str]) -> Array:
    """[label, 3] from a table of a node or label column and x, y, z; "21Z" lies at node 21."""
    table = read_table(path, "the coordinates", _has(["x"], "m"))
    axes = [table.measure([axis], "m") for axis in "xyz"]
    if axes[0] is None:
        raise InputError(f'{path} has no column "x_m"; its columns are {listing(table.names)}')
    for axis, values in zip("yz", axes[1:], strict=True):
        for name in table.names if values is None else ():
            if re.match(rf"(?i){axis}[\W_]", name):
                raise InputError(f'{path}: the column "{name}" is not understood; name it {axis}_m')
    nodes = _labels(table, table.find("node", *mode_names.LABELS) or 0)
    points = np.column_stack([np.zeros(len(nodes)) if axis is None else axis for axis in axes])
    row_of = {folded(node): row for row, node in enumerate(nodes)}
    if len(row_of) < len(nodes):
        raise InputError(f"{path} lists a node twice; keep one row a node")
    found = []
    for label in labels:
        key = folded(label)
        row = row_of.get(key, row_of.get(re.sub(r"[-+:_. ]*r?[xyz][-+]?(#\d+)?$|:\d+$", "", key)))
        # Abaqus gives negative numbers to the nodes that it adds inside elements.
        if row is None and not label.startswith("-"):
            raise InputError(f'{path} has no row for "{label}" or its node; add one')
        found.append(np.full(3, np.nan) if row is None else points[row])
    for note in table.notes:
        warn(note)
    return np.array(found)
