"""From a study to its forces and targets."""

from typing import Any

from backforce.models.components import Force, Target, field_targets
from backforce.models.fatigue import Fatigue
from backforce.models.place_sets import is_set, select_places
from backforce.models.route import Route
from backforce.study.loading import Study
from backforce.study.loads import numbered_tables, signal_or_prior
from backforce.study.schema.loads import RouteTable
from backforce.study.schema.place_sets import as_written


def build_forces(study: Study, structure: Any = None) -> list[Force]:
    """A route through a set of places needs the `structure`."""
    forces = []
    for key, table in numbered_tables(study, "force"):
        with study.blame(f"{key}.route"):
            at = _route(table.route, structure) if table.route else table.at
        with study.blame(key):
            signal = signal_or_prior(table.signal, study.spec.sample_rate)
            prior = signal_or_prior(table.prior, study.spec.sample_rate)
            forces.append(Force(table.name, at, signal, prior, table.known, table.kind))
    return forces


def _route(table: RouteTable, structure: Any) -> Route:
    through = as_written(table.through)
    places = through if structure is None else select_places(structure, through)
    return Route(places, table.speed, table.start, table.times)


def build_targets(study: Study, structure: Any = None) -> list[Target]:
    """A table over a set of places gives a target for each, on the `structure`."""
    return [target for targets in targets_by_table(study, structure).values() for target in targets]


def targets_by_table(study: Study, structure: Any) -> dict[str, list[Target]]:
    found = {}
    for key, table in numbered_tables(study, "target"):
        with study.blame(f"{key}.fatigue"):
            fatigue = table.fatigue and Fatigue(**table.fatigue.model_dump())
        at = as_written(table.at)
        with study.blame(f"{key}.at"):
            if structure is None or not is_set(structure, at):
                found[key] = [Target(table.name, table.measures, at, fatigue)]
                continue
            found[key] = field_targets(table.name, table.measures, at, structure, fatigue)
        if table.reference is not None:
            message = "one column cannot be the reference of many places; give it its own target"
            raise study.error(f"{key}.reference", message)
    return found
