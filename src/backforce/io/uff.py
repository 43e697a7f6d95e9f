"""Universal files: time histories (datasets 58 and 58b) and modes (55 and 2414)."""

import os
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.channels import Channel, Contents, rate_of_step
from backforce.io.mode_set import DIRECTIONS, ModeSet, mode_set, nodal_coordinates, nodal_labels
from backforce.io.text import read_text, reading, require_file

MAX_UFF_BYTES = 2**30
_KIND = "a universal file"
_FUNCTIONS = {2: "an auto spectrum", 3: "a cross spectrum", 4: "a frequency response function"}
_FREQUENCY_AXIS = 18
_NORMAL_MODE = 2
_DISPLACEMENT_LIKE = (0, 1, 8, 11, 12)

Dataset = dict[str, Any]


def _datasets(path: Path, wanted: Sequence[int]) -> tuple[list[Dataset], list[int]]:
    """The datasets of the wanted types, and the types of all."""
    import pyuff

    require_file(path, MAX_UFF_BYTES, "split it, or save it as HDF5")
    with path.open("rb") as file:
        head = file.read(4096)
        file.seek(max(path.stat().st_size - 4096, 0))
        tail = file.read()
    with reading(path, _KIND), tempfile.TemporaryDirectory() as folder:
        readable = path
        if b"\0" in head[:4] or head.startswith((b"\xff\xfe", b"\xfe\xff")):
            readable = Path(folder) / "as-utf-8.uff"
            readable.write_bytes(tail := read_text(path).encode())
        # pyuff passes over a dataset that is not closed.
        if not re.search(rb"    -1[\s\x1a]*$", tail[-4096:]):
            raise InputError(f'{path} does not end with "-1": it is truncated, or not {_KIND}')
        file = pyuff.UFF(os.fspath(readable))
        types = [int(kind) for kind in file.get_set_types()]
        return [file.read_sets(i) for i, kind in enumerate(types) if kind in wanted], types


def _lacking(path: Path, what: str, types: list[int]) -> InputError:
    held = ", ".join(map(str, sorted(set(types)))) or "none"
    hint = "; name it as modes_file" if {55, 2414} & set(types) and 58 not in types else ""
    return InputError(f"{path} holds no {what}; its datasets are {held}{hint}")


def _channel(number: int, item: Dataset) -> Channel:
    direction = item.get("rsp_dir", 0)
    names = [item["id1"], item.get("rsp_ent_name", ""), item.get("ordinate_axis_lab", "")]
    if 1 <= abs(direction) <= 6:
        node, axis, sign = item["rsp_node"], DIRECTIONS[abs(direction) - 1], "-+"[direction > 0]
        names += [f"{node}{sign}{axis}", f"{node}{axis}{sign}"] + [f"{node}{axis}"] * (
            direction > 0
        )
    name, *aliases = [n for n in names if n and n != "NONE"] or [str(number)]
    samples, flaw = item["num_pts"], ""
    spectral = item.get("abscissa_spec_data_type") == _FREQUENCY_AXIS
    if item["func_type"] > 1 or spectral or np.iscomplexobj(item["data"]):
        kind = _FUNCTIONS.get(item["func_type"], "another kind of function")
        flaw = f"is {kind}, not a time history"
    elif len(item["data"]) < samples or (len(item["data"]) > samples + 5):
        flaw = f"announces {samples} samples and has {len(item['data'])}; the file is damaged"
    elif not item["abscissa_spacing"]:
        steps = np.diff(item["x"][:samples])
        if not steps.size or np.ptp(steps) > 0.02 * steps.mean() + 2e-5 * abs(item["x"][-1]):
            flaw = "has uneven time steps; resample it"
    step = item["abscissa_inc"]
    if not item["abscissa_spacing"] and not flaw:
        step = (item["x"][samples - 1] - item["x"][0]) / (samples - 1)
    unit = item.get("ordinate_axis_units_lab", "").replace("NONE", "")
    rate = rate_of_step(step, 5e-6 * step, "the header")
    return Channel(name, unit, tuple(aliases), samples, rate, flaw=flaw)


def uff_contents(path: Path) -> Contents:
    found, types = _datasets(path, [58])
    if not found:
        raise _lacking(path, "time history (dataset 58)", types)
    with reading(path, _KIND):
        channels = [_channel(i + 1, item) for i, item in enumerate(found)]

    def read(indices: Sequence[int]) -> Array:
        starts = [found[i]["x"][0] for i in indices]
        rate = channels[indices[0]].rate
        if rate and np.ptp(starts) * rate.hz > 0.5:
            raise InputError(
                f"{path}: the channels start at different times, from {min(starts):g} s to "
                f"{max(starts):g} s; export the same stretch of each"
            )
        return np.column_stack([found[i]["data"][: channels[i].samples] for i in indices])

    return Contents(channels, read)


@dataclass(frozen=True)
class _Mode:
    frequency: float
    mass: float
    damping: float
    nodes: Array
    shape: Array  # [node, component]


def _mode(path: Path, item: Dataset) -> _Mode | None:
    if item["analysis_type"] in (3, 7):
        raise InputError(f"{path} holds complex modes; export real normal modes")
    result = item.get("spec_data_type", item.get("result_type"))
    if item["analysis_type"] != _NORMAL_MODE or result not in _DISPLACEMENT_LIKE:
        return None
    if item["type"] == 55:
        shape = np.column_stack([item[f"r{i}"] for i in range(1, 7) if f"r{i}" in item])
        damping = item["modal_damp_vis"] + item["modal_damp_his"] / 2
        return _Mode(item["freq"], item["modal_m"], damping, item["node_nums"], shape)
    if item["dataset_location"] != 1:
        return None
    shape = np.array(item["data_at_node"])
    if item["data_type"] in (5, 6):
        shape = shape[:, ::2] + 1j * shape[:, 1::2]
    frequency, _, mass, viscous, hysteretic = (item[f"record12_field{i}"] for i in range(2, 7))
    return _Mode(frequency, mass, viscous + hysteretic / 2, item["node_nums"], shape)


def uff_modes(path: Path) -> ModeSet:
    found, types = _datasets(path, [15, 55, 164, 2411, 2414])
    with reading(path, _KIND):
        results = [_mode(path, item) for item in found if item["type"] in (55, 2414)]
        modes = [mode for mode in results if mode]
        if not modes:
            raise _lacking(path, "normal modes (dataset 55 or 2414)", types)
        nodes = [int(node) for node in np.sort(modes[0].nodes)]
        if any(sorted(mode.nodes) != nodes for mode in modes):
            raise InputError(f"{path}: its modes are given at different nodes; export one set")
        shapes = np.stack([mode.shape[np.argsort(mode.nodes)] for mode in modes], axis=-1)
        components = shapes.shape[1]
        if components not in (3, 6):
            raise InputError(f"{path} has {components} values a node, where 3 or 6 are expected")
        # Dataset 164 gives the file's units per SI unit.
        length, force = next(((d["length"], d["force"]) for d in found if d["type"] == 164), (1, 1))
        positions = {
            int(node): np.array(point) / length
            for item in found
            if item["type"] in (15, 2411)
            for node, *point in zip(item["node_nums"], item["x"], item["y"], item["z"], strict=True)
        }
    shapes[:, 3:] *= length
    masses = np.array([mode.mass for mode in modes])
    damping = np.array([mode.damping for mode in modes])
    notes = []
    if not masses.any():
        masses = np.ones(len(modes))
        notes.append(
            f"{path} gives no modal masses, so its shapes are taken as mass-normalised; if they "
            "are not, every force is off by a factor"
        )
    return mode_set(
        path,
        np.array([mode.frequency for mode in modes]),
        nodal_labels(nodes, components),
        shapes.reshape(-1, len(modes)),
        damping_ratios=damping if damping.any() else None,
        modal_masses=masses * length / force,
        coordinates=nodal_coordinates(nodes, components, positions),
        notes=notes,
    )
