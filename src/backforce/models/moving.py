"""Forces that move, as fixed loads whose shares change with time.

Whatever a unit force does anywhere on its route, a few fixed places do together, each with a
share of it. So a problem with those places has a model that does not vary, under any hold.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.models.base_problem import outputs_of
from backforce.models.beam import BeamGeometry
from backforce.models.components import Force
from backforce.models.geometry import Geometry, Location
from backforce.models.place_sets import known_position
from backforce.models.places import load_geometry, load_kind
from backforce.models.problem import Problem
from backforce.models.route import Route
from backforce.models.structure import Output, Structure
from backforce.weighted_sum import WeightedSum

_NOWHERE = WeightedSum()


def moves(problem: Problem) -> bool:
    return any(isinstance(force.at, Route) for force in problem.forces)


def route_times(geometry: Geometry, route: Route) -> Array:
    """When the force is at each place of its route."""
    if any(load_kind(geometry, at) != "force" for at in route.through):
        raise InputError("a route leads through points of the structure")
    if isinstance(geometry, BeamGeometry) and any(
        not isinstance(at, int | float) for at in route.through
    ):
        raise InputError("a route on a beam leads through numbers, in metres along it")
    if route.speed is None:
        return np.array(route.times, float)
    try:
        points = [known_position(geometry, at) for at in route.through]
    except InputError as error:
        raise InputError(f"{error}; or give the route its times instead of a speed") from None
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    if not lengths.all():
        twice = route.through[int(np.argmin(lengths))]
        raise InputError(f"the route does not move on from {twice}: give its times for a stop")
    return route.start + np.append(0.0, np.cumsum(lengths)) / route.speed


@dataclass(frozen=True, eq=False)
class Shares:
    """How much of a moving force each of some fixed `places` takes.

    Between two `edges` in time the shares are polynomials, with the `coefficients` [piece, power,
    place] in the fraction of the piece that has passed.
    """

    places: list[Location]
    edges: Array
    coefficients: Array

    def is_on(self, time: Array) -> Array:
        slack = 1e-12 * np.abs(self.edges).max()
        return (self.edges[0] - slack <= time) & (time <= self.edges[-1] + slack)

    def __call__(self, time: Array) -> Array:
        """[time, place], and zero while the force is off the structure."""
        piece = np.searchsorted(self.edges[1:-1], time, "right")
        passed = np.clip((time - self.edges[piece]) / np.diff(self.edges)[piece], 0, 1)
        powers = passed[:, None] ** np.arange(self.coefficients.shape[1])
        return np.einsum("tk,tkp->tp", powers * self.is_on(time)[:, None], self.coefficients[piece])


def shares_along(structure: Structure, route: Route, outputs: Sequence[Output]) -> Shares:
    """The fewest places whose loads can do to these outputs what the moving force does."""
    geometry = load_geometry(structure)
    edges, pieces = route_times(geometry, route), list(itertools.pairwise(route.through))
    if isinstance(geometry, BeamGeometry):
        edges, pieces = _by_elements(geometry, np.array(route.through, float), edges)
    places = list(dict.fromkeys(at for piece in pieces for at in piece))
    _, B, _, D = structure.matrices(places, outputs)
    effects = np.vstack([B, D])
    sizes = np.abs(effects).max(axis=1, keepdims=True)
    effects = (effects / np.where(sizes > 0, sizes, 1.0))[sizes[:, 0] > 0]
    if not len(effects):
        raise InputError("nothing moves where this route leads: check its places")
    _, R, order = scipy.linalg.qr(effects, mode="economic", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(R)) > 1e-10 * abs(R[0, 0]))
    columns = scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank]).T
    share_of = {places[i]: column for i, column in zip(order, columns, strict=True)}
    values = np.array([[share_of[at] for at in piece] for piece in pieces])
    powers = np.vander(np.linspace(0, 1, values.shape[1]), increasing=True)
    return Shares([places[i] for i in order[:rank]], edges, np.linalg.solve(powers, values))


def _by_elements(beam: BeamGeometry, metres: Array, times: Array) -> tuple[Array, list[Any]]:
    """The times at the nodes, and four points of each element, which fix its cubics."""
    nodes, edges, points = np.array(beam.locations(), float), [times[0]], [metres[0]]
    slack = 1e-9 * beam.length
    for (start, stop), (first, last) in zip(*map(itertools.pairwise, (metres, times)), strict=True):
        inside = nodes[(min(start, stop) + slack < nodes) & (nodes < max(start, stop) - slack)]
        inside = inside if start < stop else inside[::-1]
        edges += [*(first + (inside - start) / ((stop - start) or 1) * (last - first)), last]
        points += [*inside, stop]
    return np.array(edges), [np.linspace(*ends, 4).tolist() for ends in itertools.pairwise(points)]


@dataclass(frozen=True, eq=False)
class Crossing:
    """A problem whose forces move, on its structure or its truth, told in fixed loads."""

    problem: Problem
    structure: Structure
    also_read: Sequence[Output] = ()

    @cached_property
    def shares(self) -> dict[str, Shares]:
        """By the name of each force that moves."""
        outputs = [*outputs_of(self.problem.sensors, self.problem.targets), *self.also_read]
        return {
            force.name: shares_along(self.structure, force.at, outputs)
            for force in self.problem.forces
            if isinstance(force.at, Route)
        }

    @cached_property
    def stand_ins(self) -> list[Force]:
        """A known force at each place that takes a share, for one moving force after another."""
        places = [at for shares in self.shares.values() for at in shares.places]
        return [Force(f"\0{number}", at, known=True) for number, at in enumerate(places)]


def lifted(problem: Problem) -> Problem:
    """The problem with any moving forces off the structure, so that they do nothing."""
    if not moves(problem):
        return problem
    forces = [replace(f, at=_NOWHERE) if isinstance(f.at, Route) else f for f in problem.forces]
    return replace(problem, forces=forces)


def with_forces_fixed(problem: Problem) -> Problem:
    """The problem with each moving force held where it drives the structure most."""
    shares = Crossing(problem, problem.structure).shares
    forces = [
        replace(f, at=shares[f.name].places[0]) if f.name in shares else f for f in problem.forces
    ]
    return replace(problem, forces=forces)
