"""What later samples say of earlier ones: Rauch, Tung and Striebel's recursion, in unit variables.

It reads the `History` of a traced run, and so inverts no covariance.
"""

import numpy as np

from backforce.arrays import Array
from backforce.kernels.jit import kernel


@kernel
def step_back(before: Array, after: Array, shifts: Array, means: Array, explained: Array) -> None:
    """Fill in, from the last row back, the mean of each sample's ξ and 1 minus its covariance.

    `means` and `explained` have one row more than the rest, and the first is for the sample
    before these.
    """
    for k in range(len(shifts) - 1, -1, -1):
        means[k] = shifts[k] + np.dot(after[k], means[k + 1])
        left = np.eye(len(after[k])) - explained[k + 1]
        explained[k] = np.dot(before[k], before[k].T) - np.dot(np.dot(after[k], left), after[k].T)
