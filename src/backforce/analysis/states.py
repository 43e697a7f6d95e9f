"""Which states of the truth are those of the model (Petersen, Lourens and Maes 2024)."""

from dataclasses import replace

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.models.problem import Problem
from backforce.models.structure import ModalStructure

# Two shapes are one mode if their modal assurance criterion is at least this.
LEAST_ASSURANCE = 0.9


def corresponding_states(problem: Problem) -> tuple[IndexArray, Array] | str:
    """For each state of the model, the truth's state of the same mode and its sign; or else the
    reason why the two cannot be compared."""
    model, truth = problem.structure, problem.truth
    if truth is None:
        return np.arange(len(model.states)), np.ones(len(model.states))
    if not (isinstance(model, ModalStructure) and isinstance(truth, ModalStructure)):
        return "a state-space structure has no mode shapes to match"
    if list(model.geometry.locations()) != list(truth.geometry.locations()) or len(
        model.shapes
    ) != len(truth.shapes):
        return "their shapes are given at different points"
    # In the model's modal coordinates the mass matrix is the identity, and no unit matters.
    within = np.linalg.lstsq(model.shapes, truth.shapes)[0]
    if np.linalg.matrix_rank(model.shapes) < len(within):
        within = _unit(model.shapes).T @ _unit(truth.shapes)
        assurance = within**2
    else:
        explained = np.sum(_unit(model.shapes @ within) * _unit(truth.shapes), axis=0) ** 2
        assurance = _unit(within) ** 2 * explained
    distance = np.abs(model.frequencies[:, None] - truth.frequencies)
    # Few points can make several shapes alike; the nearest in frequency is then meant.
    matched = np.where(assurance >= LEAST_ASSURANCE, distance, np.inf).argmin(axis=1)
    modes = np.arange(len(matched))
    for mode, true in enumerate(matched):
        if assurance[mode, true] < LEAST_ASSURANCE or true in matched[:mode]:
            return f"mode {model.first_mode + mode} has no shape of its own like it in the truth"
    signs = np.sign(within[modes, matched])
    return np.append(matched, matched + len(truth.frequencies)), np.tile(signs, 2)


def compared(problem: Problem, rows: IndexArray) -> tuple[Problem, IndexArray, Array]:
    """For some of a problem's quantities: a problem whose plant gives their true values, which of
    its quantities those are, and their signs."""
    physical, signs = problem.physical_count, np.ones(len(rows))
    if problem.truth is None or not (are_states := rows >= physical).any():
        return problem, rows, signs
    if isinstance(found := corresponding_states(problem), str):
        raise InputError(f"the states of the model and the truth are not comparable: {found}")
    true_rows, states = rows.copy(), rows[are_states] - physical
    true_rows[are_states], signs[are_states] = physical + found[0][states], found[1][states]
    return replace(problem, structure=problem.truth, truth=None), true_rows, signs


def _unit(columns: Array) -> Array:
    sizes = np.linalg.norm(columns, axis=0)
    return columns / np.where(sizes > 0, sizes, 1.0)
