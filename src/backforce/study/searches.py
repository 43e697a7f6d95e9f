"""From the [place] and [tune] tables to the library's objects, and from a design to a study."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from backforce.errors import InputError
from backforce.estimators.methods import Method
from backforce.models.geometry import Location
from backforce.models.problem import Problem
from backforce.models.signals import Matern, RandomWalk, White
from backforce.placement.candidates import Candidates, known_position, place_key
from backforce.search.objective import Objective
from backforce.search.settings import Search
from backforce.study.loading import Study
from backforce.study.loads import build_scatter
from backforce.study.schema.place import Box, CandidateTable, Steps, Stretch
from backforce.study.schema.search import SearchTable

# What may differ when a search is resumed.
EXTENDABLE = ("trials", "seconds", "stagnation")
_MOST_PLACES = 1_000_000
_PRIOR_TYPES = {White: "white", RandomWalk: "random-walk", Matern: "matern"}


def build_search(study: Study, table: SearchTable) -> Search:
    keys = {*EXTENDABLE, "sampler", "batch", "refine"}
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
    )


def with_sensors_freed(study: Study) -> Study:
    """A study with no candidates asks where its own sensors would best go."""
    spec = study.spec
    if spec.place.candidates:
        return study
    kinds = Counter((s.measures, s.noise_std, s.assumed_std) for s in spec.sensor)
    if not kinds or not all(noise_std for _, noise_std, _ in kinds):
        raise study.error(
            "place.candidates",
            "say what may be chosen: add a [[place.candidates]] table with measures, at and "
            "noise_std for each kind of sensor",
        )
    tables = []
    for (measures, noise_std, assumed_std), count in kinds.items():
        table = {"measures": measures, "at": "all", "noise_std": noise_std}
        table |= {"assumed_std": assumed_std} if assumed_std else {}
        unasked = spec.place.sensors is None and spec.place.budget is None
        tables.append(table | ({"at_least": count, "at_most": count} if unasked else {}))
    return study.changed({"sensor": None, "place.candidates": tables})


def build_candidates(study: Study, problem: Problem) -> list[Candidates]:
    kinds, place = [], study.spec.place
    for number, table in enumerate(place.candidates, 1):
        key = f"place.candidates[{number}]"
        with study.blame(f"{key}.at"):
            places = _listed(problem, table)
            for structure in filter(None, (problem.structure, problem.truth)):
                structure.matrices([], [(table.measures, at) for at in places])
        for owner, exclusions in (("place", place.exclude), (key, table.exclude)):
            with study.blame(f"{owner}.exclude"):
                places = _without(problem, places, exclusions)
        settings = table.model_dump(exclude={"at", "exclude"})
        kinds.append(Candidates(at=places, **settings))
    return kinds


def _listed(problem: Problem, table: CandidateTable) -> list[Location]:
    at = table.at
    if at == "all":
        return problem.structure.geometry.locations()
    if not isinstance(at, Steps):
        return at if isinstance(at, list) else [at]
    if "step" not in at.model_fields_set and (at.start % 1 or at.to % 1):
        raise InputError(
            f"say how far apart the places are, as in step = {(at.to - at.start) / 10 or 1:.2g}"
        )
    steps = (at.to - at.start) / at.step
    if steps > _MOST_PLACES:
        raise InputError(f"that is {steps:.3g} places, and the limit is a million; raise step")
    places = [at.start + n * at.step for n in range(int(steps + 1e-9) + 1)]
    return [float(f"{x:.12g}") if isinstance(x, float) else x for x in places]


def _without(
    problem: Problem, places: list[Location], exclusions: list[Location | Stretch | Box]
) -> list[Location]:
    zones = [zone for zone in exclusions if isinstance(zone, Stretch | Box)]
    if single := {place_key(problem, at) for at in exclusions if isinstance(at, Location)}:
        places = [at for at in places if place_key(problem, at) not in single]
    return [at for at in places if not any(_inside(problem, at, zone) for zone in zones)]


def _inside(problem: Problem, at: Location, zone: Stretch | Box) -> bool:
    if isinstance(zone, Box):
        low, high = np.sort([zone.corner, zone.opposite], axis=0)
        position, slack = known_position(problem, at), 1e-9 * abs(high - low).max()
        return bool(((low - slack <= position) & (position <= high + slack)).all())
    if isinstance(at, str) and not at.isdecimal():
        raise InputError(
            f"from and to need numbered places, not labels such as {at!r}; list the labels, "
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
        sensors.append({k: getattr(sensor, k) for k in ("name", "measures", "at", "noise_std")})
    tables = {"sensor": sensors}
    tables |= {key: [dict(t) for t in study.document.get(key, [])] for key in ("ambient", "force")}
    assumed = [*(s.assumed_std for s in new.sensors), *(group.assumed_std for group in new.ambient)]
    for table, level in zip([*sensors, *tables["ambient"]], assumed, strict=True):
        if level is not None:
            table["assumed_std"] = np.asarray(level).tolist()
    for table, force, earlier in zip(tables["force"], new.forces, old.forces, strict=True):
        if force.prior is not None and force.prior != earlier.prior:
            table["prior"] = {"type": _PRIOR_TYPES[type(force.prior)], **asdict(force.prior)}
    changes |= {key: entries for key, entries in tables.items() if entries}
    for key in ("prior", "walk_std", "std", "length"):
        if (value := getattr(new_method, key, None)) != getattr(old_method, key, None):
            changes[f"estimator.{key}"] = value
    if (dummies := new_method.dummy_displacements) and dummies != old_method.dummy_displacements:
        changes["estimator.dummy_displacements.std"] = max(dummies.values())
    return study.changed(changes)
