"""The changing state of eight realisations while a program steps them."""

import numpy as np

from backforce.arrays import Array
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.kernels.stepping import BLOCK, advance
from backforce.montecarlo.sparse_step import Program

_NORMALS_A_BLOCK = 96


class Stepper:
    """`errors` is (row, sample, LANES), with the rows of the program. `squares` holds the sums of
    their squares, and then of those of the true values."""

    def __init__(
        self,
        program: Program,
        capacity: int,
        normals: int = 0,
        random_state: np.ndarray | None = None,
    ) -> None:
        self._program, rows = program, program.error_rows.shape[1]
        self._random_state = (
            np.zeros((4, LANES), np.uint64) if random_state is None else random_state
        )
        self._frames = aligned_zeros((program.frames, program.width, LANES))
        self._frame = program.history
        block = BLOCK * max(1, _NORMALS_A_BLOCK // (BLOCK * max(1, normals)))
        self._normals = aligned_zeros((block, normals, LANES))
        self.errors = aligned_zeros((rows, capacity, LANES))
        self.squares, self._uncounted = aligned_zeros((2, 2, rows, LANES))

    def advance(self, supplied: Array, first: int | None, counted: bool = True) -> None:
        """Take a step for each row of supplied (step, input, LANES), and put the errors from sample
        `first` on. With None they are not wanted, and spoil those that are there."""
        program, capacity = self._program, self.errors.shape[1]
        squares = self.squares if counted else self._uncounted
        for start in range(0, len(supplied), capacity):
            inputs = supplied[start : start + capacity]
            self._frame = advance(
                self._frames,
                self._frame,
                program.history,
                program.stages,
                program.tiles,
                program.columns,
                program.weights,
                self._random_state,
                self._normals,
                inputs,
                program.error_rows,
                self.errors,
                first or 0,
                squares,
                len(inputs),
            )

    def clear(self) -> None:
        """Put the structure and the filter at rest."""
        self._frames[:] = 0.0

    def set_filter(self, states: Array) -> None:
        """Give the filter these states (state, LANES) for its next step."""
        self._frames[self._frame, self._program.prediction_row :][: len(states)] = states


def stepper_bytes(program: Program, capacity: int) -> int:
    """With the inputs that it is given."""
    rows = program.error_rows.shape[1] + program.plant.B.shape[2]
    return (rows * capacity + program.frames * program.width) * LANES * 8
