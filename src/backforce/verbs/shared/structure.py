"""Store where the loads and sensors are, and the structure's modes, for any verb's report."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from backforce.analysis.resonances import antiresonances
from backforce.arrays import Array
from backforce.models.beam import BeamGeometry
from backforce.models.geometry import Geometry, Numbered
from backforce.models.places import LoadPoint, direction, position, storey
from backforce.models.problem import Problem
from backforce.models.statespace import StateSpaceStructure
from backforce.results.hdf5 import ResultWriter

if TYPE_CHECKING:
    from backforce.nonlinear.models.problem import NonlinearProblem

_MOST_NODES = 20_000
# Each pair of a force and a sensor costs an eigenproblem of the whole model.
_MOST_ZERO_WORK = 2e9


class _Item(NamedTuple):
    role: str
    name: str
    at: LoadPoint
    measures: str = ""
    field: str = ""


def write_layout(
    result: ResultWriter, problem: "Problem | NonlinearProblem", structure: Any = None
) -> None:
    """`structure` is the one to draw on, where that is not the problem's own."""
    structure = structure or problem.structure
    geometry = structure.geometry
    items: list[_Item] = [
        *(_Item("known force" if f.known else "force", f.name, f.at) for f in problem.forces),
        *(_Item("sensor", s.name, s.at, s.measures) for s in problem.sensors),
        *(_Item("target", t.name, t.at, t.measures, t.field or "") for t in problem.targets),
        *(_Item("ambient", g.name, at) for g in problem.ambient for at in g.places(structure)),
    ]
    roles, names, places, measures, fields = ([item[i] for item in items] for i in range(5))
    kind = "none"
    nodes: Array = np.zeros((0, 3))
    positions, directions = np.full((2, len(items), 3), np.nan)
    if not isinstance(structure, StateSpaceStructure):
        kind, nodes = _outline(geometry)
        for i, at in enumerate(places):
            positions[i] = _position(geometry, at)
            along = direction(geometry, at)
            directions[i] = np.nan if along is None else along
    unit = "storey" if kind == "chain" else "m"
    result.axis("item", np.array(names, str), "", "A load, sensor or target")
    result.axis("node", np.arange(1, len(nodes) + 1), "", "A point of the structure")
    result.axis("coordinate", ["x", "y", "z"])
    result.add("layout/kind", kind, (), "", "beam, chain, points or none")
    supports = geometry.supports if isinstance(geometry, BeamGeometry) else ""
    result.add("layout/supports", supports, (), "", "A beam's supports")
    result.add("layout/nodes", nodes, ("node", "coordinate"), unit, "The structure's outline")
    for name, values, description in (
        ("role", roles, "force, known force, sensor, target or ambient"),
        ("measures", measures, "What a sensor or target measures"),
        ("at", [str(at) for at in places], "The location as the study gives it"),
        ("field", fields, "The set that a target belongs to, if any"),
    ):
        result.add(f"layout/{name}", np.array(values, str), ("item",), "", description)
    result.add("layout/position", positions, ("item", "coordinate"), unit, "NaN where unknown")
    description = "The unit vector along or about which it acts, where labels tell"
    result.add("layout/direction", directions, ("item", "coordinate"), "1", description)


def write_modes(result: ResultWriter, problem: Problem) -> None:
    """Resonances and antiresonances, of the model and of any truth."""
    result.axis("sensor", np.array([sensor.name for sensor in problem.sensors], str))
    units = [force.unit_on(problem.structure) for force in problem.forces]
    result.axis("force", np.array([force.name for force in problem.forces], str), units)
    for group, prefix, structure in (
        ("model", "", problem.structure),
        ("truth", "true_", problem.truth),
    ):
        if structure is None:
            continue
        mode, zero = f"{prefix}mode", f"{prefix}antiresonance"
        first = getattr(structure, "first_mode", 1)
        result.axis(mode, first + np.arange(len(structure.frequencies)))
        result.add(f"{group}/frequency", structure.frequencies, (mode,), "Hz", "Natural frequency")
        result.add(
            f"{group}/damping_ratio", structure.damping_ratios, (mode,), "1", "Damping ratio"
        )
        shape = (len(problem.sensors), len(problem.forces))
        affordable = np.prod(shape) * len(structure.states) ** 3 <= _MOST_ZERO_WORK
        pairs = [z for row in antiresonances(problem, structure) for z in row] if affordable else []
        table = np.full((np.prod(shape), max(map(len, pairs), default=0)), np.nan)
        for row, zeros in zip(table, pairs, strict=False):
            row[: len(zeros)] = zeros
        result.axis(zero, 1 + np.arange(table.shape[1]))
        result.add(
            f"{group}/antiresonances",
            table.reshape(*shape, table.shape[1]),
            ("sensor", "force", zero),
            "Hz",
            "Lightly damped zeros from each force to each sensor, padded with NaN",
        )


def _is_chain(geometry: Geometry) -> bool:
    return isinstance(geometry, Numbered) and geometry.noun == "storey"


def _outline(geometry: Geometry) -> tuple[str, Array]:
    if isinstance(geometry, BeamGeometry) or _is_chain(geometry):
        nodes = np.array([_position(geometry, at) for at in geometry.locations()])
        return "chain" if _is_chain(geometry) else "beam", nodes
    coordinates = getattr(geometry, "coordinates", None)
    if coordinates is None:
        return "none", np.zeros((0, 3))
    nodes = np.unique(coordinates[np.isfinite(coordinates).all(axis=1)], axis=0)
    return "points", nodes[:: len(nodes) // _MOST_NODES + 1]


def _position(geometry: Geometry, at: LoadPoint) -> Array:
    is_line = isinstance(geometry, BeamGeometry) or _is_chain(geometry)
    if is_line and isinstance(at, str) and at.strip().lower() == "ground":
        return np.zeros(3)
    if _is_chain(geometry):
        number = storey(geometry, at)
        return np.full(3, np.nan) if number is None else np.array([number, 0.0, 0.0])
    found = position(geometry, at)
    return np.full(3, np.nan) if found is None else found
