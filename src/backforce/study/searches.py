"""From the [place] and [tune] tables to the library's objects, and from a design to a study."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from backforce.errors import InputError
from backforce.estimators.methods import Method
from backforce.models.geometry import Location
from backforce.models.place_sets import in_box, select_places
from backforce.models.places import place_key
from backforce.models.problem import Problem
from backforce.models.sensors import SENSOR_ERRORS
from backforce.placement.candidates import Candidates, channel_places, offered_places
from backforce.placement.load_cases import LoadCase
from backforce.search.objective import Objective
from backforce.search.settings import Search
from backforce.study.building import build_problem
from backforce.study.loading import Study
from backforce.study.loads import build_scatter, prior_table
from backforce.study.schema.place import Box, Exclusion
from backforce.study.schema.place_sets import Stretch, as_written
from backforce.study.schema.search import SearchTable
from backforce.weighted_sum import place_text

# What may differ when a search is resumed.
EXTENDABLE = ("trials", "seconds", "stagnation")
_CHECKED_AT_ONCE = 4096


def build_search(study: Study, table: SearchTable) -> Search:
    keys = {*EXTENDABLE, "sampler", "refine", *({"batch"} & table.model_fields_set)}
    return Search(study.spec.seed, **table.model_dump(include=keys))


def build_objective(study: Study, verb: str) -> Objective:
    table: SearchTable = getattr(study.spec, verb)
    scatter = None if table.robust == "none" else build_scatter(study)
    if scatter is None and table.robust not in (None, "none"):
        raise study.error(f"{verb}.robust", "add a [scatter] table to say what is uncertain")
    return Objective(
        table.minimise,
        table.weights,
        table.normalise,
        (table.band[0], table.band[1]) if table.band else None,
        scatter,
        table.draws,
        None if isinstance(table.robust, str) else table.robust,
        getattr(table, "lose_one", False),
        table.over_field,
    )


def with_sensors_freed(study: Study) -> Study:
    """A study with no candidates asks where its own sensors would best go."""
    spec = study.spec
    if spec.place.candidates:
        return study
    shared = {"measures", "noise_std", "assumed_std", *SENSOR_ERRORS}
    kinds = Counter(
        tuple(s.model_dump(include=shared, exclude_defaults=True).items()) for s in spec.sensor
    )
    if not kinds or not all(sensor.noise_std for sensor in spec.sensor):
        raise study.error(
            "place.candidates",
            "say what may be chosen: add a [[place.candidates]] table with measures, at and "
            "noise_std for each kind of sensor",
        )
    tables = []
    for kind, count in kinds.items():
        table = dict(kind, at="all")
        unasked = spec.place.sensors is None and spec.place.budget is None
        tables.append(table | ({"at_least": count, "at_most": count} if unasked else {}))
    return study.changed({"sensor": None, "place.candidates": tables})


def build_candidates(study: Study, problem: Problem) -> list[Candidates]:
    kinds, place = [], study.spec.place
    for number, table in enumerate(place.candidates, 1):
        key = f"place.candidates[{number}]"
        with study.blame(key):
            settings = table.model_dump(exclude={"at", "exclude"}, exclude_none=True)
            kind = Candidates(at="all", **settings)
        with study.blame(f"{key}.at"):
            places = offered_places(problem, as_written(table.at), kind.directions)
            # A sample finds most faults early. The search would meet any others.
            some = places[:: -(-len(places) // _CHECKED_AT_ONCE)]
            read = [(kind.measures, p) for at in some for p in channel_places(at, kind.directions)]
            for structure in filter(None, (problem.structure, problem.truth)):
                structure.matrices([], read)
        for owner, exclusions in (("place", place.exclude), (key, table.exclude)):
            with study.blame(f"{owner}.exclude"):
                places = _without(problem, places, kind.directions, exclusions)
        kinds.append(replace(kind, at=places))
    return kinds


def build_cases(study: Study) -> list[LoadCase]:
    cases = []
    for number, table in enumerate(study.spec.place.cases, 1):
        try:
            problem = build_problem(study.changed(table.values))
        except InputError as error:
            raise type(error)(f"{error} (in place.cases[{number}], {table.name})") from None
        cases.append(LoadCase(table.name, problem, table.weight))
    return cases


def _without(
    problem: Problem, places: list[Location], axes: Sequence[str], exclusions: list[Exclusion]
) -> list[Location]:
    """A sensor with several directions is excluded by its node, or by any of its labels."""
    structure, geometry = problem.structure, problem.structure.geometry
    zones = [zone for zone in exclusions if isinstance(zone, Stretch | Box)]
    named = [at for at in exclusions if not isinstance(at, Stretch | Box)]
    if axes:
        nodes, offered = set(map(place_text, named)), set(map(place_text, places))
        places = [at for at in places if place_text(at) not in nodes]
        named = [at for at in named if place_text(at) not in offered]
    if single := {place_key(geometry, at) for at in select_places(structure, named)}:
        keys = ([place_key(geometry, p) for p in channel_places(at, axes)] for at in places)
        places = [at for at, own in zip(places, keys, strict=True) if single.isdisjoint(own)]
    return [at for at in places if not any(_inside(problem, at, axes, zone) for zone in zones)]


def _inside(problem: Problem, at: Location, axes: Sequence[str], zone: Stretch | Box) -> bool:
    if isinstance(zone, Box):
        point = channel_places(at, axes)[0]
        return in_box(problem.structure.geometry, point, zone.corner, zone.opposite)
    if isinstance(at, dict) or (isinstance(at, str) and not at.isdecimal()):
        raise InputError(
            f"from and to need numbered places, not labels such as {str(at)!r}; list the labels, "
            "or give a box as { corner = [x, y, z], opposite = [x, y, z] }"
        )
    return zone.start <= float(at) <= zone.to


def with_design(
    study: Study, before: tuple[Problem, Method], after: tuple[Problem, Method]
) -> Study:
    """The study with the sensors that were added and the assumptions that were changed."""
    (old, old_method), (new, new_method) = before, after
    changes: dict[str, Any] = {}
    sensors = [dict(table) for table in study.document.get("sensor", [])]
    for sensor in new.sensors[len(sensors) :]:
        errors = [key for key in SENSOR_ERRORS[:-1] if getattr(sensor, key)]
        errors += ["drift_time"] if sensor.drift else []
        keys = ("name", "measures", "at", "noise_std", *errors)
        sensors.append({key: getattr(sensor, key) for key in keys})
    tables = {"sensor": sensors}
    tables |= {key: [dict(t) for t in study.document.get(key, [])] for key in ("ambient", "force")}
    assumed = [*(s.assumed_std for s in new.sensors), *(group.assumed_std for group in new.ambient)]
    for table, level in zip([*sensors, *tables["ambient"]], assumed, strict=True):
        if level is not None:
            table["assumed_std"] = np.asarray(level).tolist()
    for table, force, earlier in zip(tables["force"], new.forces, old.forces, strict=True):
        if force.prior is not None and force.prior != earlier.prior:
            table["prior"] = prior_table(force.prior)
    changes |= {key: entries for key, entries in tables.items() if entries}
    for key in ("prior", "walk_std", "std", "length"):
        if (value := getattr(new_method, key, None)) != getattr(old_method, key, None):
            changes[f"estimator.{key}"] = value
    if (dummies := new_method.dummy_displacements) and dummies != old_method.dummy_displacements:
        changes["estimator.dummy_displacements.std"] = max(dummies.values())
    return study.changed(changes)
