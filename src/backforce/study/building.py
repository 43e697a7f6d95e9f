"""From a study to its linear problem."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from backforce.errors import InputError
from backforce.models.base_problem import outputs_of
from backforce.models.components import Target
from backforce.models.discretise import UNSTATED_HOLD
from backforce.models.moving import shares_along
from backforce.models.places import LoadPoint, points_of
from backforce.models.problem import Problem
from backforce.models.route import Route
from backforce.models.sensors import Sensor
from backforce.models.structure import ModalStructure, Structure
from backforce.study.loading import Study, require_study
from backforce.study.loads import build_ambient, build_sensors
from backforce.study.methods import estimator_tables
from backforce.study.places import build_forces, build_targets, targets_by_table
from backforce.study.structures import NONLINEAR_METHODS, build_structure, solve_for_most_modes


def build_problem(study: Study) -> Problem:
    """Build a study's linear problem, with every file read and every location checked.

    Parameters
    ----------
    study
        What `load_study` returns.

    Returns
    -------
    Problem
        Its structure, loads, sensors and targets.
    """
    require_study(study)
    spec = study.spec
    if spec.parameter:
        raise study.error("parameter", f"an unknown parameter {NONLINEAR_METHODS}")
    if spec.truth:
        solve_for_most_modes([spec.structure, spec.truth])
    with study.blame("structure"):
        structure = build_structure(spec.structure, spec.sample_rate)
    with study.blame("truth"):
        truth = build_structure(spec.truth, spec.sample_rate) if spec.truth else None
    with study.blame():
        problem = Problem(
            structure,
            spec.sample_rate,
            build_forces(study, structure),
            build_sensors(study),
            build_targets(study, structure),
            build_ambient(study),
            spec.hold if "hold" in spec.model_fields_set else UNSTATED_HOLD,
            truth,
            spec.truth_hold,
        )
    for name, model in (("", structure), (" in [truth]", truth)):
        if model is not None:
            _check_places(study, problem, model, name)
    for key, table in estimator_tables(study):
        if dummies := getattr(table, "dummy_displacements", None):
            with study.blame(f"{key}.dummy_displacements.at"):
                structure.matrices([], [("displacement", at) for at in dummies.at])
    return problem


def _check_places(study: Study, problem: Problem, structure: Structure, where: str) -> None:
    """Refuse what the structure does not have, naming the key."""
    if isinstance(structure, ModalStructure):
        structure = replace(structure, residual=None)  # It would solve static problems.
    loads: dict[str, list[LoadPoint]] = {}
    for number, force in enumerate(problem.forces, 1):
        if isinstance(force.at, Route):
            with study.blame(f"force[{number}].route{where}"):
                shares_along(structure, force.at, [])
        else:
            loads[f"force[{number}].at{where}"] = [force.at]
    for number, group in enumerate(problem.ambient, 1):
        with study.blame(key := f"ambient[{number}].at{where}"):
            loads[key] = group.places(structure)
    all_loads = [at for places in loads.values() for at in places]
    responses: list[Sensor | Target] = [*problem.sensors, *problem.targets]
    try:
        _check_readings(structure, all_loads, responses)
    except InputError:
        for key, places in loads.items():
            with study.blame(key):
                structure.matrices(places, [])
        by_table: dict[str, Sequence[Sensor | Target]] = {
            **{f"sensor[{number}]": [sensor] for number, sensor in enumerate(problem.sensors, 1)},
            **targets_by_table(study, problem.structure),
        }
        for key, items in by_table.items():
            with study.blame(f"{key}.at{where}"):
                _check_readings(structure, all_loads, items)
        raise
    for number, group in enumerate(problem.ambient, 1):
        count = len(loads[f"ambient[{number}].at{where}"])
        with study.blame(f"ambient[{number}]{where}"):
            group.true_mixing(count)
            group.coherence_on(structure)
            if not where:
                group.assumed_mixing(count, problem.sample_rate, structure)


def _check_readings(
    structure: Structure, loads: Sequence[LoadPoint], items: Sequence[Sensor | Target]
) -> None:
    _, _, C, D = structure.matrices(loads, outputs_of(items))
    for item, is_read in zip(items, map(np.any, np.hstack([C, D])), strict=True):
        if not is_read and not points_of(structure.geometry, item.at):
            raise InputError(f'no load moves the ground: add a force at "{item.at}"')
