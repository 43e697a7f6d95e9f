"""From a study to the objects of the library: its problem, its estimators and its scatter."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from backforce.errors import InputError
from backforce.estimators.methods import (
    AugmentedKalman,
    DualKalman,
    JointInputState,
    Kalman,
    LatentForce,
    Method,
)
from backforce.io.text.tables import read_psd
from backforce.models.components import Ambient, Force, Sensor, Target
from backforce.models.problem import Problem
from backforce.models.scatter import Scatter
from backforce.models.signals import Matern, Pulse, RandomWalk, Sine, White
from backforce.models.spectra import Spectrum, why_silent
from backforce.models.structure import ModalStructure, Structure
from backforce.study.loading import Study, require_study
from backforce.study.schema.base import Table
from backforce.study.schema.campaigns import SCATTER_KEYS
from backforce.study.schema.estimators import EstimatorTable, LinearEstimatorTable
from backforce.study.schema.loads import AmbientTable, PsdTable
from backforce.study.structures import NONLINEAR_METHODS, build_structure, dense

_SIGNALS_AND_PRIORS = {
    "white": White,
    "sine": Sine,
    "pulse": Pulse,
    "random-walk": RandomWalk,
    "matern": Matern,
}
_METHODS = {
    method.name: method
    for method in (JointInputState, Kalman, AugmentedKalman, DualKalman, LatentForce)
}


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
            build_forces(study),
            build_sensors(study),
            [Target(table.name, table.measures, table.at) for table in spec.target],
            build_ambient(study),
            spec.hold,
            truth,
        )
    for name, model in (("", structure), (" in [truth]", truth)):
        if model is not None:
            _check_places(study, problem, model, name)
    for key, table in _estimators(study):
        if dummies := getattr(table, "dummy_displacements", None):
            with study.blame(f"{key}.dummy_displacements.at"):
                structure.matrices([], [("displacement", at) for at in dummies.at])
    return problem


def build_forces(study: Study) -> list[Force]:
    forces = []
    for key, table in _numbered(study, "force"):
        with study.blame(key):
            signal = _signal_or_prior(table.signal, study.spec.sample_rate)
            prior = _signal_or_prior(table.prior, study.spec.sample_rate)
            forces.append(Force(table.name, table.at, signal, prior, table.known))
    return forces


def build_sensors(study: Study) -> list[Sensor]:
    sensors = []
    for key, table in _numbered(study, "sensor"):
        with study.blame(key):
            psd = build_spectrum(table.noise_psd, study.spec.sample_rate)
            sensors.append(
                Sensor(
                    table.name, table.measures, table.at, table.noise_std, table.assumed_std, psd
                )
            )
    return sensors


def build_ambient(study: Study) -> list[Ambient]:
    groups = []
    for key, table in _numbered(study, "ambient"):
        name = table.name or (key if len(study.spec.ambient) > 1 else "ambient")
        with study.blame(key):
            groups.append(_ambient(table, name, study.spec.sample_rate))
    return groups


def build_methods(study: Study) -> dict[str, Method]:
    """Build a study's linear estimation methods.

    Parameters
    ----------
    study
        What `load_study` returns.

    Returns
    -------
    dict
        Each method by its name in the study, or else by its own label, in the study's order.
    """
    require_study(study)
    methods: dict[str, Method] = {}
    for key, table in _estimators(study):
        if not isinstance(table, LinearEstimatorTable):
            raise study.error(f"{key}.method", 'this needs a linear method, such as "jis"')
        settings = table.model_dump(exclude={"name", "method", "prior", "dummy_displacements"})
        if dummies := table.dummy_displacements:
            settings["dummy_displacements"] = dict.fromkeys(dummies.at, dummies.std)
        with study.blame(key):
            if prior := getattr(table, "prior", None):
                settings["prior"] = _signal_or_prior(prior, study.spec.sample_rate)
            method = _METHODS[table.method](**settings)
        label = table.name or method.label
        if label in methods:
            raise study.error(key, f'two estimators are called "{label}"; give each a name')
        methods[label] = method
    return methods


def build_method(study: Study) -> Method:
    """The estimator of a verb that works with only one."""
    method, *others = build_methods(study).values()
    if others:
        raise study.error(
            "estimator",
            "this command takes one estimator; keep one, as with "
            """--set 'estimator={ method = "jis" }'""",
        )
    return method


def build_scatter(study: Study) -> Scatter | None:
    table = study.spec.scatter
    return Scatter(**{key: getattr(table, key) for key in SCATTER_KEYS}) if table else None


def build_spectrum(
    psd: str | Path | list[list[float]] | None, sample_rate: float
) -> Spectrum | None:
    if psd is None:
        return None
    if not isinstance(psd, Path):
        spectrum = Spectrum(psd)
    else:
        rows = read_psd(psd)
        try:
            spectrum = Spectrum(rows)
        except InputError as error:
            raise InputError(f"{psd}: {error}") from None
    if reason := why_silent(spectrum, sample_rate):
        raise InputError(reason)
    return spectrum


def _numbered(study: Study, key: str) -> Iterator[tuple[str, Any]]:
    for number, table in enumerate(getattr(study.spec, key), 1):
        yield f"{key}[{number}]", table


def _estimators(study: Study) -> Iterable[tuple[str, EstimatorTable]]:
    tables = study.spec.estimator
    return _numbered(study, "estimator") if isinstance(tables, list) else [("estimator", tables)]


def _signal_or_prior(table: Table | None, sample_rate: float) -> Any:
    if table is None or isinstance(table, PsdTable):
        return table and build_spectrum(table.psd, sample_rate)
    settings = table.model_dump()
    return _SIGNALS_AND_PRIORS[settings.pop("type")](**settings)


def _ambient(table: AmbientTable, name: str, sample_rate: float) -> Ambient:
    at: Any = table.at if isinstance(table.at, list) or table.at == "modes" else [table.at]
    covariance = None if table.covariance is None else dense(table.covariance)
    if table.noise is not None:
        from backforce.results.ambient import read_noise

        identified = read_noise(table.noise)
        # The PSD is what was identified, so the variance a sample follows the rate.
        at, covariance = identified.at, identified.covariance * sample_rate / identified.sample_rate
    correlation = table.correlation
    return Ambient(
        at,
        table.std,
        build_spectrum(table.psd, sample_rate),
        covariance,
        dense(correlation) if isinstance(correlation, list | Path) else correlation,
        table.assumed_std,
        table.shaping_order,
        name,
    )


def _check_places(study: Study, problem: Problem, structure: Structure, where: str) -> None:
    """One item at a time, so that a complaint names its key."""
    # The correction would solve a static problem for each item.
    structure = (
        replace(structure, residual=None) if isinstance(structure, ModalStructure) else structure
    )
    for number, force in enumerate(problem.forces, 1):
        with study.blame(f"force[{number}].at{where}"):
            structure.matrices([force.at], [])
    responses: dict[str, Sequence[Sensor | Target]] = {
        "sensor": problem.sensors,
        "target": problem.targets,
    }
    for key, items in responses.items():
        for number, item in enumerate(items, 1):
            with study.blame(f"{key}[{number}].at{where}"):
                structure.matrices([], [(item.measures, item.at)])
    for number, group in enumerate(problem.ambient, 1):
        with study.blame(f"ambient[{number}].at{where}"):
            places = group.places(structure)
            structure.matrices(places, [])
        with study.blame(f"ambient[{number}]{where}"):
            group.true_mixing(len(places))
            if not where:
                group.assumed_mixing(len(places), problem.sample_rate)
