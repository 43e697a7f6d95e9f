"""Modes in a universal file: datasets 55 and 2414.

pyuff refuses forms that the format allows, such as complex modes of six values a node.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.io.failures import reading
from backforce.io.mode_set import ModeSet, mode_set, nodal_coordinates, nodal_labels
from backforce.io.uff.datasets import KIND, Dataset, held, numbers, per_si_unit, read_datasets
from backforce.io.uff.geometry import node_positions

_NORMAL, _FIRST_ORDER, _SECOND_ORDER = 2, 3, 7
_OTHER_ANALYSES = {
    0: "results of an unknown analysis",
    1: "static results",
    4: "transient results",
    5: "frequency responses",
    6: "buckling modes",
    9: "nonlinear static results",
}
# Displacements first, then vectors of no stated kind, velocities and accelerations.
_DISPLACEMENT_LIKE = (8, 0, 1, 93, 95, 96, 11, 12)


@dataclass(frozen=True)
class _Result:
    """`parameters` are in the order of dataset 55; `body` holds the nodes and their values."""

    type: int
    analysis: int
    kind: int
    is_complex: bool
    components: int
    at_nodes: bool
    parameters: Array
    body: list[str]


@dataclass(frozen=True)
class _Mode:
    frequency: float
    mass: float
    damping: float
    nodes: IndexArray
    shape: Array  # [node, component]
    complexity: float | None = None


def _result(dataset: Dataset) -> _Result:
    lines, is_55 = dataset.lines, dataset.type == 55
    _, analysis, _, kind, form, components = map(int, numbers([lines[5 if is_55 else 8]]))
    analysis = abs(analysis)  # −3 stands for a conjugate pair.
    if is_55:
        integers, reals = map(int, numbers(lines[6:7])[:2])
        first = 6 + math.ceil((integers + 2) / 8)
        last = first + max(math.ceil(reals / 6), 1)
        parameters = np.r_[numbers(lines[first:last]), np.zeros(6)]
    else:
        real, last = np.r_[numbers(lines[11:12]), np.zeros(6)], 13
        parameters = real[[1, 3, 4, 5]] if analysis == _NORMAL else numbers(lines[12:13])
    at_nodes = is_55 or numbers(lines[2:3])[0] == 1
    is_complex = form in (5, 6)
    return _Result(
        dataset.type, analysis, kind, is_complex, components, at_nodes, parameters, lines[last:]
    )


def _turned_real(shape: np.ndarray) -> tuple[Array, float]:
    """The real shape nearest to a complex one, and the share that it leaves out."""
    squares = np.sum(shape**2)
    shape = shape / (np.sqrt(squares / abs(squares)) if squares else 1.0)
    return shape.real, float(np.linalg.norm(shape.imag) / (np.linalg.norm(shape) or 1.0))


def _modal_mass(result: _Result, pole: complex) -> float:
    """A first-order mode has modal A = 2iω m and modal B = −λ A; a second-order one m and ω² m.

    The format is silent on which of these a second-order mode of dataset 55 holds.
    """
    first, second = (abs(complex(*result.parameters[i : i + 2])) for i in (2, 4))
    is_mass = result.analysis == _SECOND_ORDER and result.type == 2414
    if result.analysis == _SECOND_ORDER and result.type == 55 and first and pole:
        is_mass = abs(second / first / abs(pole) ** 2 - 1) < 0.1 < abs(abs(pole) - 1)
    return first if is_mass else first / (2 * abs(pole.imag)) if pole.imag else 0.0


def _mode(path: Path, result: _Result) -> _Mode:
    values, width = numbers(result.body), 1 + result.components * (1 + result.is_complex)
    if len(values) % width or (values[::width] % 1).any():
        raise InputError(
            f"{path}: a mode does not have {width - 1} numbers at every node, as its header "
            "announces; export it again"
        )
    nodes, shape = values[::width].astype(np.int64), values.reshape(-1, width)[:, 1:]
    if len(np.unique(nodes)) < len(nodes):
        raise InputError(f"{path}: a mode lists a node twice; export it again")
    complexity = None
    if result.is_complex:
        shape, complexity = _turned_real(shape[:, ::2] + 1j * shape[:, 1::2])
    if result.analysis == _NORMAL:
        frequency, mass, viscous, hysteretic = result.parameters[:4]
        return _Mode(frequency, mass, viscous + hysteretic / 2, nodes, shape, complexity or None)
    pole = complex(*result.parameters[:2])
    mass, damping = _modal_mass(result, pole), abs(pole.real) / (abs(pole) or 1.0)
    return _Mode(abs(pole) / (2 * np.pi), mass, damping, nodes, shape, complexity or 0.0)


def _modal_results(path: Path, datasets: list[Dataset], notes: list[str]) -> list[_Result]:
    results = [_result(dataset) for dataset in datasets if dataset.type in (55, 2414)]
    modal = [r for r in results if r.analysis in (_NORMAL, _FIRST_ORDER, _SECOND_ORDER)]
    shapes = [r for r in modal if r.at_nodes and r.kind in _DISPLACEMENT_LIKE]
    if not shapes:
        if modal:
            found = "modes without their displacements at the nodes"
        elif results:
            others = (_OTHER_ANALYSES.get(r.analysis, "other results") for r in results)
            found = f"{' and '.join(dict.fromkeys(others))}, not modes of vibration"
        else:
            hint = "; if they are time histories, name it as record.file"
            hint *= any(dataset.type == 58 for dataset in datasets)
            raise InputError(f"{path} holds no modes (dataset 55 or 2414); {held(datasets)}{hint}")
        raise InputError(f"{path} holds {found}; export the mode shapes of a modal analysis")
    # A solver may write each mode as displacements, and again as accelerations.
    best = min((r.kind for r in shapes), key=_DISPLACEMENT_LIKE.index)
    shapes = [r for r in shapes if r.kind == best]
    if 0 < len(normal := [r for r in shapes if r.analysis == _NORMAL]) < len(shapes):
        notes.append(f"{path} holds normal and complex modes; the normal ones are used")
    if normal:
        return normal
    # A complex mode may be followed by its conjugate.
    upper = {(r.parameters[0], r.parameters[1]) for r in shapes if r.parameters[1] > 0}
    return [r for r in shapes if (r.parameters[0], -r.parameters[1]) not in upper]


def _shapes(
    path: Path, modes: list[_Mode], zero_if_absent: bool, notes: list[str]
) -> tuple[list[int], Array]:
    """The nodes, and [node, component, mode]."""
    if (components := {mode.shape.shape[1] for mode in modes}) not in ({3}, {6}):
        raise InputError(
            f"{path} has {' and '.join(map(str, components))} values a node, where 3 or 6 are "
            "expected"
        )
    nodes, counts = np.unique(np.concatenate([mode.nodes for mode in modes]), return_counts=True)
    shapes = np.zeros((len(nodes), components.pop(), len(modes)))
    for i, mode in enumerate(modes):
        shapes[np.searchsorted(nodes, mode.nodes), :, i] = mode.shape
    kept = np.full(len(nodes), True) if zero_if_absent else counts == len(modes)
    if not kept.any():
        raise InputError(f"{path}: its modes are given at different nodes; export one set")
    if not kept.all():
        notes.append(
            f"{path}: {np.sum(~kept)} of its nodes, such as {nodes[~kept][0]}, lack some modes, "
            "and are left out"
        )
    seen: set[tuple[float, bytes]] = set()
    for i, mode in enumerate(modes):
        if (key := (mode.frequency, shapes[..., i].tobytes())) in seen and mode.frequency > 0:
            raise InputError(f"{path} lists the mode at {key[0]:g} Hz twice; export one set")
        seen.add(key)
    return nodes[kept].tolist(), shapes[kept]


def uff_modes(path: Path) -> ModeSet:
    datasets, notes = read_datasets(path), list[str]()
    with reading(path, KIND):
        results = _modal_results(path, datasets, notes)
        modes = [_mode(path, result) for result in results]
        # Dataset 55 may leave out a node whose values are all zero; in 2414 it then has none.
        nodes, shapes = _shapes(path, modes, all(r.type == 55 for r in results), notes)
        length, force = per_si_unit(datasets)
        if not (length > 0 and force > 0):
            raise InputError(f"{path}: a factor of its units is not positive; mend its dataset 164")
        positions = {n: at / length for n, at in node_positions(path, datasets, notes).items()}
    shapes[:, 3:] *= length
    masses = np.array([mode.mass for mode in modes]) * length / force
    damping = np.array([mode.damping for mode in modes])
    if not masses.any():
        masses = np.full(len(modes), length / force)
        notes.insert(
            0,
            f"{path} gives no modal masses, so its shapes are taken as mass-normalised; if they "
            "are not, every force is off by a factor",
        )
    if parts := [mode.complexity for mode in modes if mode.complexity is not None]:
        notes.insert(
            0,
            f"{path} holds complex modes; the nearest real ones are used, which leaves out up to "
            f"{100 * max(parts):.2g} % of a shape",
        )
    return mode_set(
        path,
        np.array([mode.frequency for mode in modes]),
        nodal_labels(nodes, shapes.shape[1]),
        shapes.reshape(-1, len(modes)),
        damping_ratios=damping if damping.any() else None,
        modal_masses=masses,
        coordinates=nodal_coordinates(nodes, shapes.shape[1], positions),
        notes=notes,
    )
