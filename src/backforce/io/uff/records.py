"""Time histories in a universal file: datasets 58 and 58b, through pyuff."""

import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.channels import Contents, RecordChannel, Start, rate_of_step
from backforce.io.failures import reading
from backforce.io.mode_set import DIRECTIONS
from backforce.io.titles import split_unit, time_unit
from backforce.io.uff.datasets import KIND, Dataset, held, per_si_unit, read_datasets
from backforce.io.units import conversion, seconds_in, unit_names

_FUNCTIONS = {2: "an auto spectrum", 3: "a cross spectrum", 4: "a frequency response function"}
_OTHER_AXES = (18, 19, 20)  # Frequency, speed and order.
# By the ordinate's type: the SI unit with its powers of length and force, along and about an axis.
_ORDINATES = {
    **dict.fromkeys((2, 15), (("Pa", -2, 1), ("Pa", -2, 1))),
    **dict.fromkeys((9, 13), (("N", 0, 1), ("N m", 1, 1))),
    3: (("m/m", 0, 0), ("m/m", 0, 0)),
    8: (("m", 1, 0), ("rad", 0, 0)),
    11: (("m/s", 1, 0), ("rad/s", 0, 0)),
    12: (("m/s2", 1, 0), ("rad/s2", 0, 0)),
}


def _for_pyuff(dataset: Dataset) -> bytes:
    """It takes any line that ends in "-1" for a dataset's edge, and knows no exponent with D."""
    header, values = dataset.lines[:11], dataset.lines[11:]
    exponents = re.sub(r"(?<=\d)[Dd](?=[-+]\d\d)", "E", "\n".join([*header[6:7], *values]))
    sizes, _, body = exponents.rstrip("\n").partition("\n")
    lines = [dataset.heading, *header[:6], sizes, *header[7:]]
    text = "    -1\n" + "".join(line + " " * line.endswith("-1") + "\n" for line in lines)
    return text.encode() + (dataset.binary or f"{body}\n".encode()) + b"    -1\n"


def _functions(datasets: Sequence[Dataset]) -> list[dict[str, Any]]:
    import pyuff

    with tempfile.TemporaryDirectory() as folder:
        with (tidied := Path(folder) / "tidied.uff").open("wb") as file:
            file.writelines(map(_for_pyuff, datasets))
        reader = pyuff.UFF(os.fspath(tidied))
        return [reader.read_sets(i) for i in range(len(datasets))]


def _unlabelled_unit(item: dict[str, Any], length: float, force: float) -> str:
    """What dataset 164 implies for a channel that has no unit label."""
    kinds = _ORDINATES.get(item.get("ordinate_spec_data_type", 0))
    if length == force == 1:
        return ""
    if kinds is None:
        return "the units of its dataset 164"
    si, lengths, forces = kinds[abs(item.get("rsp_dir", 0)) > 3]
    size = length**-lengths * force**-forces
    named = (name for name in unit_names(si) if abs((conversion(name, si) or 0) / size - 1) < 1e-5)
    return next(named, f"{size:.9f} {si}")


def _channel(number: int, item: dict[str, Any], length: float, force: float) -> RecordChannel:
    direction = item.get("rsp_dir", 0)
    names = [item["id1"], item.get("rsp_ent_name", ""), item.get("ordinate_axis_lab", "")]
    unit = item.get("ordinate_axis_units_lab", "").replace("NONE", "")
    unit = unit or split_unit(names[2])[1] or _unlabelled_unit(item, length, force)
    unit = unit or split_unit(names[0])[1]
    if 1 <= abs(direction) <= 6:
        node, axis, sign = item["rsp_node"], DIRECTIONS[abs(direction) - 1], "-+"[direction > 0]
        names += [f"{node}{sign}{axis}", f"{node}{axis}{sign}"]
        names += [f"{node}{axis}"] * (direction > 0)
    # An ID line of "Time" says what kind of function this is, and makes it no time column.
    names = [name for name in names if name and name != "NONE"]
    proper = [name for name in names if time_unit(name) is None] or [str(number)]
    name, *aliases = dict.fromkeys([*proper, *names])
    samples, flaw = item["num_pts"], ""
    spectral = item.get("abscissa_spec_data_type") in _OTHER_AXES
    if item["func_type"] > 1 or spectral or np.iscomplexobj(item["data"]):
        kind = _FUNCTIONS.get(item["func_type"], "another kind of function")
        flaw = f"is {kind}, not a time history"
    elif not samples <= len(item["data"]) <= samples + 5:
        flaw = f"announces {samples} samples and has {len(item['data'])}; the file is damaged"
    tick = seconds_in(item.get("abscissa_axis_units_lab", "")) or 1.0
    step, first = tick * item["abscissa_inc"], tick * item["abscissa_min"]
    even = bool(item["abscissa_spacing"])
    return RecordChannel(
        name,
        unit,
        tuple(aliases),
        samples,
        rate_of_step(step, 5e-6 * step, "the header") if even else None,
        flaw=flaw,
        start=Start(None, first, 5e-6 * abs(first)),
        times=None if even else tick * item["x"][:samples, None],
    )


def uff_contents(path: Path) -> Contents:
    datasets = read_datasets(path)
    if not (functions := [dataset for dataset in datasets if dataset.type == 58]):
        modes = any(dataset.type in (55, 2414) for dataset in datasets)
        hint = "; if they are modes, name it as modes_file" if modes else ""
        raise InputError(f"{path} holds no time history (dataset 58); {held(datasets)}{hint}")
    with reading(path, KIND):
        found, units = _functions(functions), per_si_unit(datasets)
        channels = [_channel(i + 1, item, *units) for i, item in enumerate(found)]

    def read(indices: Sequence[int]) -> Array:
        return np.column_stack([found[i]["data"][: channels[i].samples] for i in indices])

    return Contents(channels, read)
