"""What a nonlinear problem states: a structure, its unknown parameters, loads and sensors."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import items, vector, whole
from backforce.errors import InputError
from backforce.models.ambient import Ambient
from backforce.models.base_problem import BaseProblem, Channel, outputs_of, require_linear
from backforce.models.components import Force, Target
from backforce.models.discrete_model import HOLD_IS_BUILT_IN
from backforce.models.discretise import UNSTATED_HOLD, Hold, TrueHold, require_holds
from backforce.models.geometry import QUANTITIES
from backforce.models.places import LoadPoint
from backforce.models.sensors import Sensor, without_errors
from backforce.models.structure import StateSpace, Structure
from backforce.nonlinear.models.dynamics import Dynamics, Linear, RowLayout
from backforce.nonlinear.models.kernel_arrays import enough_substeps, linearised
from backforce.nonlinear.models.parameters import Parameter
from backforce.nonlinear.models.scaled_parts import ScaledParts

_MODAL = (Linear, ScaledParts)


@dataclass(frozen=True, eq=False)
class BoundStructure:
    """A structure with the problem's parameters, loads and outputs found on it."""

    problem: "NonlinearDefinition"
    dynamics: Dynamics

    @cached_property
    def indices(self) -> list[list[int]]:
        """The coefficients of each parameter."""
        owners: dict[int, str] = {}
        found = []
        for parameter in self.problem.parameters:
            found.append(self.dynamics.find(parameter.of or parameter.name, parameter.places)[0])
            for index in found[-1]:
                if owners.setdefault(index, parameter.name) != parameter.name:
                    raise InputError(
                        f"parameters {owners[index]} and {parameter.name} are the same "
                        "coefficient: give each its own `at`"
                    )
        return found

    @property
    def can_stiffen(self) -> bool:
        """Whether a large motion may be faster than a small one."""
        return not isinstance(self.dynamics, _MODAL)

    @property
    def is_discrete(self) -> bool:
        return isinstance(self.dynamics, Linear) and self.dynamics.structure.sample_rate is not None

    def is_mass(self, number: int) -> bool:
        return self.indices[number][0] < self.dynamics.inverted

    def value(self, number: int) -> float:
        """What the structure says of a parameter."""
        values = self.dynamics.coefficients[self.indices[number]]
        if np.ptp(values):
            raise InputError(
                f"parameter {self.problem.parameters[number].name} is one value for storeys whose "
                "values differ: declare one a storey, each with its `at`"
            )
        return float(values[0])

    @cached_property
    def ambient_places(self) -> list[list[LoadPoint]]:
        return [self.dynamics.ambient_places(group) for group in self.problem.ambient]

    def row_layout(self) -> RowLayout:
        """The loads are the forces and then the ambient ones. Not kept: it holds an address."""
        problem = self.problem
        loads: list[LoadPoint] = [force.at for force in problem.forces]
        loads += [at for places in self.ambient_places for at in places]
        outputs = outputs_of(problem.sensors, problem.targets)
        free = {index for indices in self.indices for index in indices}
        return self.dynamics.lay_out_rows(loads, outputs, problem.sample_rate, free)

    def at_rest(self, values: Sequence[float] | Array, substeps: int = 0) -> StateSpace:
        """From the loads to the sensors, with these parameters: see `linearised`."""
        problem, coefficients = self.problem, self.dynamics.coefficients.copy()
        for indices, value in zip(self.indices, values, strict=True):
            coefficients[indices] = value
        return linearised(
            *(self.dynamics, self.row_layout(), coefficients, 1 / problem.sample_rate, substeps),
            loads=len(problem.forces) + sum(map(len, self.ambient_places)),
            outputs=len(problem.sensors),
        )

    def continuous(self, values: Sequence[float] | Array) -> tuple[Array, Array]:
        """A and B of ẋ = A x + B p, for small motions."""
        return self.row_layout().continuous or self.at_rest(values)[:2]

    def fastest(self, values: Sequence[float] | Array) -> float:
        """The largest pole at rest, in rad/s."""
        return float(np.abs(np.linalg.eigvals(self.at_rest(values).A)).max())

    def substeps(self, *cases: Sequence[float] | Array) -> int:
        if isinstance(self.dynamics, Linear):
            return 1
        fastest = max(self.fastest(values) for values in cases)
        return enough_substeps(fastest, 1 / self.problem.sample_rate)


@dataclass(frozen=True, eq=False)
class NonlinearDefinition(BaseProblem):
    """All of a NonlinearProblem that needs no trial simulation, and so all that one may use."""

    structure: Dynamics | Structure
    sample_rate: float
    forces: Sequence[Force] = ()
    sensors: Sequence[Sensor] = ()
    targets: Sequence[Target] = ()
    ambient: Sequence[Ambient] = ()
    _: KW_ONLY
    parameters: Sequence[Parameter] = ()
    truth: Dynamics | Structure | None = None
    substeps: int | None = None
    process_std: ArrayLike = 0.0
    hold: Hold = UNSTATED_HOLD
    truth_hold: TrueHold | None = None

    def __post_init__(self) -> None:
        self._convert_parts()
        require_holds(self.hold, self.truth_hold)
        object.__setattr__(self, "parameters", items("parameters", self.parameters, Parameter))
        if self.substeps is not None:
            object.__setattr__(self, "substeps", whole("substeps", self.substeps, 1))
        truth = self.truth or self.structure
        for name, structure in (("the structure", self.structure), ("the truth", truth)):
            if not isinstance(structure, Dynamics):
                require_linear(name, structure, "or a NonlinearChain, ScaledParts or Equations")
        for bound, hold in ((self.model, self.hold), (self.true_model, self.true_hold)):
            if bound.is_discrete and hold != "zero-order":
                raise InputError(HOLD_IS_BUILT_IN)
        self._require_distinct_names(self.parameters)
        self._check_signals()
        if any(group.coherence is not None for group in self.ambient):
            raise InputError("the nonlinear filters take no coherence: give a correlation instead")
        for number, (parameter, start) in enumerate(zip(self.parameters, self.starts, strict=True)):
            if (parameter.positive or self.model.is_mass(number)) and start <= 0:
                raise InputError(
                    f"parameter {parameter.name} must start above zero, not at {start}"
                )
            self._check_range(parameter, start)
        per_state(self.process_std, self.true_model.dynamics, "process_std")

    def _check_range(self, parameter: Parameter, start: float) -> None:
        true = np.asarray(start if parameter.true is None else parameter.true, float)
        true = true[:, 1] if true.ndim else true
        for key, values in (("start", np.array(start)), ("true", true)):
            if rule := self.model.dynamics.broken_rule(parameter.of or parameter.name, values):
                raise InputError(f"`{key}` of parameter {parameter.name} is impossible: {rule}")

    @property
    def reads_velocity(self) -> bool:
        """Whether any sensor or target is a velocity or an angular rate."""
        outputs = outputs_of(self.sensors, self.targets)
        return any(QUANTITIES[measures].derivative == 1 for measures, _ in outputs)

    @property
    def is_anchored(self) -> bool:
        """Whether some sensor sees a steady force."""
        return any(QUANTITIES[sensor.measures].derivative == 0 for sensor in self.sensors)

    def idealised(self) -> Self:
        """The problem with no error of model or sensors, and with constant parameters.

        Returns
        -------
        NonlinearProblem
            Its parameters start from their first true values.
        """
        values = self.true_parameters(np.zeros(1))[0].tolist()
        parameters = [
            replace(each, start=value, true=value, drift=0.0, positive=each.positive and value > 0)
            for each, value in zip(self.parameters, values, strict=True)
        ]
        sensors = [without_errors(sensor) for sensor in self.sensors]
        return replace(self, sensors=sensors, parameters=parameters, truth=None, truth_hold=None)

    @cached_property
    def model(self) -> BoundStructure:
        """`structure`, with the parameters, loads and sensors found on it."""
        return BoundStructure(self, _dynamics(self.structure))

    @cached_property
    def true_model(self) -> BoundStructure:
        """The same for `truth`, or for `structure` if there is none."""
        return self.model if self.truth is None else BoundStructure(self, _dynamics(self.truth))

    @property
    def quantities(self) -> list[Channel]:
        """What a filter gives: the unknown forces, the targets, the parameters, then the states."""
        dynamics = self.model.dynamics
        return [
            *self._forces_and_targets(),
            *(
                Channel(p.name, dynamics.find(p.of or p.name, p.places)[1], "parameter")
                for p in self.parameters
            ),
            *(Channel(name, unit, "state") for name, unit in dynamics.states),
        ]

    @property
    def states_compare(self) -> bool:
        """Whether the true states are the filter's. Two models' modal coordinates are not."""
        own, true = self.model.dynamics, self.true_model.dynamics
        return own is true or (own.states == true.states and not isinstance(own, _MODAL))

    @property
    def parameter_columns(self) -> slice:
        """Where the parameters lie among the quantities."""
        return slice(self.physical_count, self.physical_count + len(self.parameters))

    @property
    def starts(self) -> Array:
        """The value from which the filter starts each parameter, in that parameter's unit."""
        given = [parameter.start for parameter in self.parameters]
        return np.array(
            [self.model.value(i) if v is None else v for i, v in enumerate(given)], float
        )

    def true_parameters(self, times: Array) -> Array:
        """The values of the parameters in a simulation.

        Parameters
        ----------
        times
            In s.

        Returns
        -------
        ndarray
            [time, parameter].
        """
        values = np.empty((len(times), len(self.parameters)))
        for number, parameter in enumerate(self.parameters):
            stated = self.true_model.value(number) if parameter.true is None else np.nan
            values[:, number] = parameter.true_values(times, stated)
        return values

    @cached_property
    def true_substeps(self) -> int:
        """Twice as fine, so that a simulation does not share the filter's integration error."""
        return 2 * (self.substeps or self._needed_true_substeps())

    def _needed_true_substeps(self) -> int:
        return self.small_true_substeps

    @cached_property
    def small_true_substeps(self) -> int:
        """The sub-steps in a sample that small motions of the true structure need."""
        tables = [np.asarray(p.true, float) for p in self.parameters if p.true is not None]
        times = np.concatenate([[0.0], *(table[:, 0] for table in tables if table.ndim)])
        values = self.true_parameters(np.append(times, np.nextafter(times, -np.inf)))
        return self.true_model.substeps(values.min(axis=0), values.max(axis=0))


def _dynamics(structure: Dynamics | Structure) -> Dynamics:
    return structure if isinstance(structure, Dynamics) else Linear(structure)


def per_state(given: ArrayLike, dynamics: Dynamics, key: str) -> Array:
    values, count = vector(key, given), len(dynamics.states)
    if values.shape not in ((), (count,)) or not np.all((values >= 0) & (values < np.inf)):
        raise InputError(
            f"{key} must be one value of zero or more, or {count}, one for each state from "
            f'"{dynamics.states[0][0]}" to "{dynamics.states[-1][0]}"'
        )
    return np.broadcast_to(values, count)
