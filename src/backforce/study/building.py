"""From a study to its linear problem."""

from collections.abc import Sequence
from dataclasses import replace

from backforce.errors import InputError
from backforce.models.components import Target
from backforce.models.discretise import UNSTATED_HOLD
from backforce.models.moving import shares_along
from backforce.models.places import Ground, LoadPoint, reading_terms
from backforce.models.problem import Problem
from backforce.models.route import Route
from backforce.models.sensors import Sensor
from backforce.models.structure import ModalStructure, Structure
from backforce.study.loading import Study, require_study
from backforce.study.loads import build_ambient, build_sensors
from backforce.study.methods import estimator_tables
from backforce.study.places import build_forces, build_targets, targets_by_table
from backforce.study.structures import NONLINEAR_METHODS, build_structure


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
    """One item at a time, so that a complaint names its key."""
    # The correction would solve a static problem for each item.
    structure = (
        replace(structure, residual=None) if isinstance(structure, ModalStructure) else structure
    )
    loads: list[LoadPoint] = []
    for number, force in enumerate(problem.forces, 1):
        if isinstance(force.at, Route):
            with study.blame(f"force[{number}].route{where}"):
                shares_along(structure, force.at, [])
            continue
        with study.blame(f"force[{number}].at{where}"):
            structure.matrices([force.at], [])
            loads.append(force.at)
    for number, group in enumerate(problem.ambient, 1):
        with study.blame(f"ambient[{number}].at{where}"):
            places = group.places(structure)
            structure.matrices(places, [])
            loads += places
        with study.blame(f"ambient[{number}]{where}"):
            group.true_mixing(len(places))
            group.coherence_on(structure)
            if not where:
                group.assumed_mixing(len(places), problem.sample_rate, structure)
    responses: dict[str, Sequence[Sensor | Target]] = {
        **{f"sensor[{number}]": [sensor] for number, sensor in enumerate(problem.sensors, 1)},
        **targets_by_table(study, problem.structure),
    }
    for key, items in responses.items():
        with study.blame(f"{key}.at{where}"):
            _, _, C, D = structure.matrices(loads, [(item.measures, item.at) for item in items])
            if not (C.any() or D.any()) and isinstance(items[0].at, str):
                (term, *_) = reading_terms(structure.geometry, items[0].measures, items[0].at)
                if isinstance(term.at, Ground):
                    raise InputError(f'no load moves the ground: add a force at "{term.at}"')
