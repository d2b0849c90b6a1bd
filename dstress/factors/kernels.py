"""numba kernels for factor draws."""

import numpy as np

from dstress._jit import kernel
from dstress._types import Floats


@kernel
def add_product(matrix: Floats, columns: Floats, out: Floats) -> None:
    """out += matrix @ columns, summed in one fixed order, which BLAS does not promise."""
    for first in range(0, columns.shape[1], 512):
        for row in range(matrix.shape[0]):
            target = out[row, first : first + 512]
            for inner in range(matrix.shape[1]):
                weight, source = matrix[row, inner], columns[inner, first : first + 512]
                for i in range(target.size):
                    target[i] += weight * source[i]


@kernel
def evaluate_cubics(cubics: Floats, position: Floats, out: Floats) -> None:
    """Evaluate a piecewise cubic with unit intervals, (interval, power), inside its range."""
    for i in range(position.size):
        interval = np.uint64(min(max(position[i], 0.0), cubics.shape[0] - 1.0))
        t = position[i] - interval
        out[i] = (
            (cubics[interval, 0] * t + cubics[interval, 1]) * t + cubics[interval, 2]
        ) * t + cubics[interval, 3]
