"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complex128]
IndexArray = NDArray[np.int64]
Mask = NDArray[np.bool_]
