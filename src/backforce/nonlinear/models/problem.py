"""A nonlinear estimation problem, with the sub-steps that a trial simulation of it asks for."""

from dataclasses import dataclass
from functools import cached_property

from backforce.models.structure import StateSpace
from backforce.nonlinear.models.definition import NonlinearDefinition
from backforce.nonlinear.models.substeps import trial_substeps


@dataclass(frozen=True, eq=False)
class NonlinearProblem(NonlinearDefinition):
    """A structure with its loads, its sensors and its unknown parameters, for a nonlinear filter.

    Each sample is integrated in fourth-order Runge-Kutta sub-steps. A linear structure is stepped
    exactly.

    Parameters
    ----------
    structure
        What the filters are built on: a NonlinearChain, ScaledParts, Equations or any linear
        structure.
    sample_rate
        In Hz.
    forces
        The Force objects, both unknown and known.
    sensors
        The Sensor objects, in the order of a record's columns.
    targets
        The Target objects, which are the unmeasured responses to estimate.
    ambient
        The Ambient loads, which disturb the structure and are not estimated.
    parameters
        The Parameter objects, which are the coefficients to estimate.
    truth
        The structure that simulations use, if it differs from `structure`.
    substeps
        The filter's sub-steps in a sample; simulations take twice as many. By default there are
        enough for the fastest small motion, and for a trial response to the signals and ambient
        loads.
    process_std
        The standard deviation of white noise that is added to the true state after every sample, in
        each state's unit: one value, or one a state.
    hold
        What the filters assume of loads between samples: "band-limited" if they are smooth, as on
        any real record, "zero-order" if they are constant, or "first-order" if they are linear.
    truth_hold
        What loads do between the samples of a simulation: any `hold`, or "continuous" for a finer
        band-limited curve than any filter uses. By default it is `hold`.
    """

    @cached_property
    def filter_substeps(self) -> int:
        """The Runge-Kutta sub-steps that a filter takes in each sample."""
        stated = [self.model.dynamics.coefficients[indices].max() for indices in self.model.indices]
        if self.substeps:
            return self.substeps
        small = self.model.substeps(self.starts, stated)
        return max(small, self._trial_substeps) if self.model.can_stiffen else small

    @cached_property
    def at_rest(self) -> StateSpace:
        """The discrete model of small motions, with the parameters at their starts."""
        return self.model.at_rest(self.starts, self.filter_substeps)

    def _needed_true_substeps(self) -> int:
        return max(self.small_true_substeps, self._trial_substeps)

    @cached_property
    def _trial_substeps(self) -> int:
        return trial_substeps(self) if self.true_model.can_stiffen else 1
