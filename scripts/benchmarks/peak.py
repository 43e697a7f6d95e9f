"""The share of the core's measured peak that the stepping kernel of `verify` reaches."""

import timing  # isort: skip

import numba
import numpy as np
from problems import cantilever, many_modes

import backforce as bf
from backforce.kernels.simd import LANES, aligned_zeros, fma, has_wide_registers, load, store
from backforce.kernels.stepping import BLOCK, PAIRS, TILE, run_block
from backforce.montecarlo.from_rest import input_mixing
from backforce.montecarlo.sparse_step import compile_step

# Enough independent chains to hide the latency, and few enough to stay in registers.
WIDE = has_wide_registers()
CHAINS, REPEATS = 12 if WIDE else 6, 2000


@numba.njit
def three(values, at):
    return load(values, at), load(values, at + 1), load(values, at + 2)


@numba.njit
def advanced(w, chains):
    return fma(w, w, chains[0]), fma(w, w, chains[1]), fma(w, w, chains[2])


@numba.njit
def multiply_add(values, count):
    """Nothing but fused multiply-adds."""
    a, b, c, d = three(values, 0), three(values, 3), three(values, 6), three(values, 9)
    w = load(values, 12)
    for _ in range(count):
        a, b = advanced(w, a), advanced(w, b)
        if WIDE:
            c, d = advanced(w, c), advanced(w, d)
    for i in range(3):
        store(values, i, a[i] + b[i] + c[i] + d[i])


@numba.njit
def repeat_block(frames, width, stages, tiles, columns, weights):
    for _ in range(REPEATS):
        run_block(frames, 0, width, stages, tiles, columns, weights)


def report(name: str, problem: bf.Problem) -> None:
    wanted, (mixing, _) = (
        problem.physical_count,
        input_mixing(problem.sources, problem.plant.B.shape[2]),
    )
    plant = problem.plant.outputs(slice(len(problem.data) + wanted)).driven_by(mixing)
    estimator = bf.build_estimator(problem).system.outputs(slice(wanted))
    step = compile_step(plant, estimator, np.zeros(wanted, int))
    issued = sum(
        (step.tiles[stop - 1, 2] - step.tiles[first, 1]) * (2 if kind == PAIRS else TILE)
        for kind, first, stop in step.stages
    )
    frames, values = aligned_zeros((step.frames, step.width, LANES)), aligned_zeros((13, LANES))
    arguments, count = (step.width, step.stages, step.tiles, step.columns, step.weights), 10**6
    seconds = timing.least_seconds(
        {
            "peak": lambda: multiply_add(values, count),
            "step": lambda: repeat_block(frames, *arguments),
        },
        20,
    )
    peak = 2e-9 * LANES * CHAINS * count / seconds["peak"]
    reached = 2e-9 * LANES * issued * BLOCK * REPEATS / seconds["step"]
    useful = np.count_nonzero(step.weights) / issued
    print(
        f"  {name:22} {reached:5.1f} of {peak:5.1f} GFLOP/s, {reached / peak:.0%}; "
        f"{useful:.0%} of the products are of non-zeros"
    )


if __name__ == "__main__":
    print(f"{timing.processor()}\n\nThe stepping kernel, without random numbers and Welch's method")
    report("white cantilever", cantilever())
    report("50 modes, 12 sensors", many_modes(50))
