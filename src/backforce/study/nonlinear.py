"""From a study to a nonlinear problem and its filter."""

from collections.abc import Sequence
from typing import Any

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.matrices import read_matrix
from backforce.models.components import Target
from backforce.models.discretise import UNSTATED_HOLD
from backforce.models.sensors import Sensor
from backforce.nonlinear.filters.methods import (
    DualUnscented,
    ExtendedJointInputState,
    NonlinearMethod,
    UnscentedJointInputState,
)
from backforce.nonlinear.models.chain import BoucWen, NonlinearChain
from backforce.nonlinear.models.dynamics import Dynamics, Linear
from backforce.nonlinear.models.equations import Equations, function_in_file
from backforce.nonlinear.models.parameters import Parameter
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.models.scaled_parts import ScaledParts
from backforce.study.loading import Study, require_study
from backforce.study.loads import build_ambient, build_sensors, signal_or_prior
from backforce.study.places import build_forces, build_targets, targets_by_table
from backforce.study.schema.nonlinear import IntegrationKeys, NonlinearEstimator, PythonStructure
from backforce.study.schema.structures import (
    ChainStructure,
    MatricesStructure,
    ModeRange,
    StructureTable,
)
from backforce.study.structures import build_structure, stated_damping

_METHODS = {m.name: m for m in (ExtendedJointInputState, DualUnscented, UnscentedJointInputState)}
_MOST_STOREYS = 1000


def estimator_table(study: Study) -> NonlinearEstimator:
    table = study.spec.estimators[0]
    if not isinstance(table, NonlinearEstimator):
        raise study.error("estimator.method", f"this needs one of {', '.join(_METHODS)}")
    return table


def build_nonlinear_method(study: Study) -> NonlinearMethod:
    """Build a study's nonlinear filter.

    Parameters
    ----------
    study
        What `load_study` returns.

    Returns
    -------
    ExtendedJointInputState, DualUnscented or UnscentedJointInputState
        The method, for `track` or `verify_nonlinear`.
    """
    require_study(study)
    table = estimator_table(study)
    settings = table.model_dump(exclude={"method", "ranks", "prior"}, exclude_none=True)
    with study.blame("estimator"):
        if table.prior is not None:
            settings["prior"] = signal_or_prior(table.prior, study.spec.sample_rate)
        return _METHODS[table.method](**settings)


def build_nonlinear_problem(study: Study) -> NonlinearProblem:
    """Build a study's nonlinear problem, with its files read and its places and parameters checked.

    A structure of the type `python` runs the code in its file.

    Parameters
    ----------
    study
        What `load_study` returns.

    Returns
    -------
    NonlinearProblem
        Its structure, parameters, loads, sensors and targets.
    """
    require_study(study)
    spec = study.spec
    if spec.scatter is not None:
        raise study.error("scatter", "declare what is uncertain as a [[parameter]] instead")
    parameters = []
    for number, table in enumerate(spec.parameter, 1):
        with study.blame(f"parameter[{number}]"):
            parameters.append(Parameter(**table.model_dump()))
    models = {}
    for key, structure in (("structure", spec.structure), ("truth", spec.truth)):
        if structure is not None:
            with study.blame(key):
                models[key] = _dynamics(structure, spec.sample_rate, bool(parameters))
            _check_places(study, models[key], parameters, " in [truth]" * (key == "truth"))
    for key in IntegrationKeys.model_fields:
        stated = getattr(spec.structure, key, None)
        if getattr(spec.truth, key, stated) not in (stated, None):
            raise study.error(f"truth.{key}", "set this in [structure], where it serves both")
    with study.blame():
        return NonlinearProblem(
            models["structure"],
            spec.sample_rate,
            build_forces(study),
            build_sensors(study),
            build_targets(study, getattr(models["structure"], "structure", models["structure"])),
            build_ambient(study),
            parameters=parameters,
            truth=models.get("truth"),
            substeps=getattr(spec.structure, "substeps", None),
            process_std=getattr(spec.structure, "process_std", None) or 0.0,
            hold=spec.hold if "hold" in spec.model_fields_set else UNSTATED_HOLD,
            truth_hold=spec.truth_hold,
        )


def stated_structure(study: Study) -> Any:
    """The [structure] of a nonlinear study, as something that has a geometry."""
    spec = study.spec
    with study.blame("structure"):
        dynamics = _dynamics(spec.structure, spec.sample_rate, bool(spec.parameter))
    return getattr(dynamics, "structure", dynamics)


def _dynamics(table: StructureTable, sample_rate: float, has_parameters: bool) -> Dynamics:
    if isinstance(table, PythonStructure):
        function = function_in_file(table.file, table.function)
        return Equations(function, table.dofs, table.parameters, table.internal_states)
    if isinstance(table, ChainStructure):
        if has_parameters or table.given("cubic", "bouc_wen", "process_std", "substeps"):
            return _chain(table)
    elif isinstance(table, MatricesStructure):
        if table.part:
            return _parts(table)
        table = table.model_copy(update=dict.fromkeys(IntegrationKeys.model_fields))
    return Linear(build_structure(table, sample_rate))


def _chain(table: ChainStructure) -> NonlinearChain:
    if table.modes != "all" or table.static_correction:
        raise InputError("a nonlinear chain keeps every storey; remove modes and static_correction")
    masses = table.per_storey(table.masses)
    if len(masses) > _MOST_STOREYS:
        raise InputError(f"{len(masses)} storeys are more than the limit of {_MOST_STOREYS}")
    # Hysteresis dissipates, so only then may the damping be left out.
    stated = table.dampers is None and (
        table.given("damping_ratio", "rayleigh") or not table.bouc_wen
    )
    return NonlinearChain(
        masses,
        table.per_storey(table.stiffnesses),
        stated_damping(table) if stated else None,
        dampers=0.0 if table.dampers is None else table.dampers,
        cubic=0.0 if table.cubic is None else table.cubic,
        bouc_wen=BoucWen(**table.bouc_wen.model_dump()) if table.bouc_wen else None,
        heights=table.heights,
    )


def _parts(table: MatricesStructure) -> ScaledParts:
    names = [part.name for part in table.part]
    if len(set(names)) < len(names):
        raise InputError("two parts have the same name; rename one")
    if table.static_correction:
        raise InputError("a static correction cannot follow the parts; keep more modes instead")
    if table.influence is not None:
        raise InputError("the ground cannot shake matrices with parts: remove influence")
    modes: Any = None if table.modes == "all" else table.modes
    return ScaledParts(
        read_matrix(table.mass_file, table.mass_variable),
        {part.name: read_matrix(part.file, part.variable) for part in table.part},
        stated_damping(table),
        stiffness=table.stiffness_file
        and read_matrix(table.stiffness_file, table.stiffness_variable),
        factors={part.name: part.factor for part in table.part},
        modes=(modes.first, modes.last) if isinstance(modes, ModeRange) else modes,
    )


def parts_with_factors(study: Study, factors: Array) -> ScaledParts:
    """The study's structure of parts, in its own modes at other factors."""
    table: Any = study.spec.structure
    pairs = zip(table.part, factors.tolist(), strict=True)
    parts = [part.model_copy(update={"factor": factor}) for part, factor in pairs]
    return _parts(table.model_copy(update={"part": parts}))


def _check_places(study: Study, model: Dynamics, parameters: list[Parameter], where: str) -> None:
    """One item at a time, so that a complaint names its key."""
    for number, parameter in enumerate(parameters, 1):
        with study.blame(f"parameter[{number}]{where}"):
            model.find(parameter.of or parameter.name, parameter.places)
    for number, force in enumerate(build_forces(study), 1):
        with study.blame(f"force[{number}].at{where}"):
            model.check_places([force.at], [])
    responses: dict[str, Sequence[Sensor | Target]] = {
        **{f"sensor[{number}]": [sensor] for number, sensor in enumerate(build_sensors(study), 1)},
        **targets_by_table(study, getattr(model, "structure", model)),
    }
    for key, items in responses.items():
        with study.blame(f"{key}.at{where}"):
            model.check_places([], [(item.measures, item.at) for item in items])
    for number, group in enumerate(build_ambient(study), 1):
        with study.blame(f"ambient[{number}].at{where}"):
            model.check_places(model.ambient_places(group), [])
