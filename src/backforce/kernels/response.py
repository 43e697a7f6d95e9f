"""The response of one linear system to one history of inputs."""

import numpy as np

from backforce.arrays import Array
from backforce.kernels.filtering import combine
from backforce.kernels.jit import kernel


@kernel
def respond(system: Array, state: Array, inputs: Array, outputs: Array) -> None:
    """`system` is the transpose of [[A, B], [C, D]], padded to whole vectors; `state` moves on."""
    n = len(state)
    known, out = np.zeros(len(system)), np.zeros(system.shape[1])
    for k in range(len(inputs)):
        for i in range(n):
            known[i] = state[i]
        for i in range(inputs.shape[1]):
            known[n + i] = inputs[k, i]
        combine(system, known, 0, len(system), out)
        for i in range(n):
            state[i] = out[i]
        for i in range(outputs.shape[1]):
            outputs[k, i] = out[n + i]
