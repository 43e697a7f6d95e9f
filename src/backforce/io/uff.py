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
from backforce.io.channels import Contents, RecordChannel, rate_of_step
from backforce.io.mode_set import DIRECTIONS, ModeSet, mode_set, nodal_coordinates, nodal_labels
from backforce.io.text.encoding import read_text, reading, require_file
from backforce.io.units import find_unit, time_unit, unit_names

MAX_UFF_BYTES = 2**30
_KIND = "a universal file"
_FUNCTIONS = {2: "an auto spectrum", 3: "a cross spectrum", 4: "a frequency response function"}
_ORDINATES = {8: "displacement", 9: "force", 11: "velocity", 12: "acceleration", 13: "force"}
_FREQUENCY_AXIS = 18
_NORMAL_MODE, _COMPLEX_MODES = 2, (3, 7)
_DISPLACEMENT_LIKE = (8, 0, 1, 11, 12)

Dataset = dict[str, Any]


def _tidied(path: Path) -> str:
    """The text as pyuff needs it: it takes any line that ends in "-1" for the edge of a dataset,
    misses an edge with a few spaces after it, and passes over a dataset that is not closed."""
    text = "\n".join(line.rstrip(" \t\x1a") for line in read_text(path).split("\n"))
    parts = re.split(r"(?m)^ {0,5}-1$\n?", re.sub(r"(?<=\d)[Dd](?=[-+]\d\d)", "E", text))
    if len(parts) < 3 or len(parts) % 2 == 0:
        raise _unclosed(path)
    datasets = []
    for part in parts[1::2]:
        lines = part.rstrip("\n").replace("-1\n", "-1 \n").split("\n")
        if lines[0].strip() == "2414":  # Its values are split at spaces, which Fortran may omit.
            lines[14:] = (re.sub(r"(?<=\d)-", " -", line) for line in lines[14:])
        datasets.append(
            "    -1\n" + "\n".join(lines) + " " * lines[-1].endswith("-1") + "\n    -1\n"
        )
    return "".join(datasets)


def _unclosed(path: Path) -> InputError:
    return InputError(f'{path} does not end with "-1": it is truncated, or not {_KIND}')


def _datasets(path: Path, wanted: Sequence[int]) -> tuple[list[Dataset], list[int]]:
    """The datasets of the wanted types, and the types of all."""
    import pyuff

    require_file(path, MAX_UFF_BYTES, "split it, or save it as HDF5")
    with reading(path, _KIND), tempfile.TemporaryDirectory() as folder:
        data = path.read_bytes()
        if not re.search(rb"[\r\n]    58[bB]", data):
            data = _tidied(path).encode()
        elif not (data := data.rstrip(b" \t\r\n\x1a\0") + b"\n").endswith(b"    -1\n"):
            raise _unclosed(path)
        (readable := Path(folder) / "tidied.uff").write_bytes(data)
        del data
        file = pyuff.UFF(os.fspath(readable))
        types = [int(kind) for kind in file.get_set_types()]
        return [file.read_sets(i) for i, kind in enumerate(types) if kind in wanted], types


def _per_si_unit(found: Sequence[Dataset]) -> tuple[float, float]:
    """How many of the file's units of length and of force make one of SI, by dataset 164."""
    return next(((d["length"], d["force"]) for d in found if d["type"] == 164), (1.0, 1.0))


def _unlabelled_unit(item: Dataset, length: float, force: float) -> str:
    """What dataset 164 implies for a channel that has no unit label."""
    if length == force == 1:
        return ""
    measures = _ORDINATES.get(item.get("ordinate_spec_data_type", 0), "")
    size = 1 / (force if measures == "force" else length)
    units = {name: find_unit(name) for name in unit_names(measures)}
    fitting = (name for name, unit in units.items() if unit and abs(unit.factor / size - 1) < 1e-5)
    return next(fitting, "the units of its dataset 164")


def _lacking(path: Path, what: str, types: list[int]) -> InputError:
    held = ", ".join(map(str, sorted(set(types)))) or "none"
    hint = "; name it as modes_file" if {55, 2414} & set(types) and 58 not in types else ""
    return InputError(f"{path} holds no {what}; its datasets are {held}{hint}")


def _channel(number: int, item: Dataset, length: float, force: float) -> RecordChannel:
    direction = item.get("rsp_dir", 0)
    names = [item["id1"], item.get("rsp_ent_name", ""), item.get("ordinate_axis_lab", "")]
    if 1 <= abs(direction) <= 6:
        node, axis, sign = item["rsp_node"], DIRECTIONS[abs(direction) - 1], "-+"[direction > 0]
        names += [f"{node}{sign}{axis}", f"{node}{axis}{sign}"] + [f"{node}{axis}"] * (
            direction > 0
        )
    # An ID line of "Time" says what kind of function this is, and makes it no time column.
    names = [name for name in names if name and name != "NONE"]
    proper = [name for name in names if time_unit(name) is None] or [str(number)]
    name, *aliases = dict.fromkeys([*proper, *names])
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
    unit = unit or _unlabelled_unit(item, length, force)
    if (tick := find_unit(item.get("abscissa_axis_units_lab", ""))) and tick.measures == "time":
        step *= tick.factor
    rate = rate_of_step(step, 5e-6 * step, "the header")
    return RecordChannel(name, unit, tuple(aliases), samples, rate, flaw=flaw)


def uff_contents(path: Path) -> Contents:
    datasets, types = _datasets(path, [58, 164])
    found = [item for item in datasets if item["type"] == 58]
    if not found:
        raise _lacking(path, "time history (dataset 58)", types)
    with reading(path, _KIND):
        channels = [_channel(i + 1, item, *_per_si_unit(datasets)) for i, item in enumerate(found)]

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
    complexity: float | None = None


def _nearest_real(pole: complex, modal_a: complex, nodes: Array, shape: np.ndarray) -> _Mode:
    """A normal mode for a complex one. Under proportional damping, modal A is 2iω × the mass."""
    squares = np.sum(shape**2)
    turn = np.sqrt(squares / abs(squares)) if squares else 1.0
    shape = shape / turn
    mass = abs(modal_a / (2 * pole.imag)) if pole.imag else 0.0
    complexity = float(np.linalg.norm(shape.imag) / (np.linalg.norm(shape) or 1.0))
    damping = abs(pole.real) / (abs(pole) or 1.0)
    return _Mode(abs(pole) / (2 * np.pi), mass, damping, nodes, shape.real, complexity)


def _result(item: Dataset) -> Any:
    return item.get("spec_data_type", item.get("result_type"))


def _mode(item: Dataset) -> _Mode | None:
    is_complex = item["analysis_type"] in _COMPLEX_MODES
    if (
        not (is_complex or item["analysis_type"] == _NORMAL_MODE)
        or _result(item) not in _DISPLACEMENT_LIKE
    ):
        return None
    if item["type"] == 55:
        shape = np.column_stack([item[f"r{i}"] for i in range(1, 7) if f"r{i}" in item])
        if is_complex:
            return _nearest_real(item["eig"], item["modal_a"], item["node_nums"], shape)
        damping = item["modal_damp_vis"] + item["modal_damp_his"] / 2
        return _Mode(item["freq"], item["modal_m"], damping, item["node_nums"], shape)
    if item["dataset_location"] != 1:
        return None
    shape = np.array(item["data_at_node"])
    if item["data_type"] in (5, 6):
        shape = shape[:, ::2] + 1j * shape[:, 1::2]
    if is_complex:
        pole, modal_a = (complex(*(item[f"record13_field{i + j}"] for j in (0, 1))) for i in (1, 3))
        return _nearest_real(pole, modal_a, item["node_nums"], shape)
    frequency, _, mass, viscous, hysteretic = (item[f"record12_field{i}"] for i in range(2, 7))
    return _Mode(frequency, mass, viscous + hysteretic / 2, item["node_nums"], shape)


def uff_modes(path: Path) -> ModeSet:
    found, types = _datasets(path, [15, 55, 164, 2411, 2414])
    with reading(path, _KIND):
        results = [(_result(item), _mode(item)) for item in found if item["type"] in (55, 2414)]
        # A solver may write each mode as displacements, and again as accelerations.
        kinds = {kind for kind, mode in results if mode}
        best = min(kinds, key=_DISPLACEMENT_LIKE.index, default=None)
        modes = [mode for kind, mode in results if mode and kind == best]
        if not modes:
            raise _lacking(path, "normal modes (dataset 55 or 2414)", types)
        nodes = [int(node) for node in np.sort(modes[0].nodes)]
        if any(sorted(mode.nodes) != nodes for mode in modes):
            raise InputError(f"{path}: its modes are given at different nodes; export one set")
        shapes = np.stack([mode.shape[np.argsort(mode.nodes)] for mode in modes], axis=-1)
        seen: set[tuple[float, bytes]] = set()
        for i, mode in enumerate(modes):
            if (key := (mode.frequency, shapes[..., i].tobytes())) in seen and mode.frequency > 0:
                raise InputError(f"{path} lists the mode at {key[0]:g} Hz twice; export one set")
            seen.add(key)
        components = shapes.shape[1]
        if components not in (3, 6):
            raise InputError(f"{path} has {components} values a node, where 3 or 6 are expected")
        length, force = _per_si_unit(found)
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
    if parts := [mode.complexity for mode in modes if mode.complexity is not None]:
        notes.append(
            f"{path} holds complex modes; the nearest real ones are used, which leaves out up to "
            f"{100 * max(parts):.2g} % of a shape"
        )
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
