"""Where the nodes of a universal file lie: datasets 15 and 2411, in the systems of 18 and 2420."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.io.uff.datasets import Dataset, numbers

_CYLINDRICAL, _SPHERICAL = 1, 2


@dataclass(frozen=True)
class _System:
    kind: int
    axes: Array  # A row an axis, in the global system.
    origin: Array

    def to_global(self, point: Array) -> Array:
        radius, theta, phi = point[0], *np.radians(point[1:])
        if self.kind == _CYLINDRICAL:
            point = np.array([radius * np.cos(theta), radius * np.sin(theta), point[2]])
        elif self.kind == _SPHERICAL:
            across = radius * np.sin(theta)
            point = np.array([across * np.cos(phi), across * np.sin(phi), radius * np.cos(theta)])
        return self.origin + point @ self.axes

    @property
    def is_turned(self) -> bool:
        return bool(self.kind) or not np.allclose(self.axes, np.eye(3))


_GLOBAL = _System(0, np.eye(3), np.zeros(3))


def _systems(datasets: list[Dataset]) -> dict[int, _System]:
    systems: dict[int, _System] = {}
    by_points = {}
    for dataset in datasets:
        lines = dataset.lines
        for i in range(2, len(lines) - 5, 6) if dataset.type == 2420 else ():
            number, kind = numbers(lines[i : i + 1])[:2]
            rows = numbers(lines[i + 2 : i + 6]).reshape(4, 3)
            systems[int(number)] = _System(int(kind), rows[:3], rows[3])
        for i in range(0, len(lines) - 3, 4) if dataset.type == 18 else ():
            number, kind, parent = map(int, numbers(lines[i : i + 1])[:3])
            by_points[number] = kind, parent, numbers(lines[i + 2 : i + 4]).reshape(3, 3)
    # A system of dataset 18 is given by three points in another, which may come after it.
    while ready := [n for n, (_, of, _) in by_points.items() if of == n or of not in by_points]:
        for number in ready:
            kind, parent, points = by_points.pop(number)
            origin, on_x, in_xz = map(systems.get(parent, _GLOBAL).to_global, points)
            x, y = on_x - origin, np.cross(in_xz - origin, on_x - origin)
            axes = np.array([x, y, np.cross(x, y)])
            if (lengths := np.linalg.norm(axes, axis=1, keepdims=True)).all():
                systems[number] = _System(kind, axes / lengths, origin)
    return systems


def node_positions(path: Path, datasets: list[Dataset], notes: list[str]) -> dict[int, Array]:
    """In the global system and the file's units."""
    systems, positions = _systems(datasets), {}
    undefined, turned = [], []
    for dataset in (dataset for dataset in datasets if dataset.type in (15, 2411)):
        for row in numbers(dataset.lines).reshape(-1, 7):
            node, defined_in, moves_in = map(int, row[:3])
            # Dataset 2411 names a system too, but holds global coordinates.
            system = systems.get(defined_in) if dataset.type == 15 and defined_in else _GLOBAL
            positions[node] = (system or _GLOBAL).to_global(row[4:])
            undefined += [node] * (system is None and defined_in > 1)
            turned += [node] * systems.get(moves_in, _GLOBAL).is_turned
    if undefined:
        notes.append(
            f"{path} lacks the coordinate system (dataset 18 or 2420) in which node {undefined[0]} "
            "is defined, so its coordinates are taken as global"
        )
    if turned:
        notes.append(
            f"{path}: {len(turned)} of its nodes, such as {turned[0]}, have turned axes of their "
            f'own; a label such as "{turned[0]}X" names the component as the file gives it'
        )
    return positions
