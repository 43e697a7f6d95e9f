"""An ambient load that stands for the model's errors, when a filter is tuned on a record.

A wrong stiffness, mass or damping leaves a force out of each mode's equation of motion. A filter
that expects such forces trusts its model less, where one that expects noisier sensors would throw
away what they measure of the load.
"""

from dataclasses import replace

import numpy as np

from backforce.arrays import Array
from backforce.models.ambient import Ambient
from backforce.models.problem import Problem
from backforce.models.statespace import StateSpaceStructure
from backforce.records.innovation_model import as_modelled, white_level
from backforce.tuning.assumptions import MODEL_ERROR

# The search starts where this load would cause this share of the readings.
_START = 0.03


def with_model_error(problem: Problem, data: Array) -> Problem:
    """With a load on every mode, or on every input of a state-space structure, that is only
    assumed. A problem that has such loads already is left as it is."""
    structure, at = problem.structure, "modes"
    if isinstance(structure, StateSpaceStructure):
        at = [] if problem.ambient else structure.inputs.locations()  # type: ignore[assignment]
    if not at or any(g.at == "modes" or g.name == MODEL_ERROR for g in problem.ambient):
        return problem
    group = Ambient(at, std=0.0, assumed_std=1.0, name=MODEL_ERROR)
    loaded = as_modelled(replace(problem, ambient=[*problem.ambient, group], targets=()))
    inputs = np.eye(loaded.model.B.shape[1] + len(loaded.sensors))[:, loaded.model.ambient[-1]]
    level = _START / np.linalg.norm(1 / white_level(loaded, data, inputs))
    group = replace(group, assumed_std=float(f"{level:.2g}"))
    return replace(problem, ambient=[*problem.ambient, group])
