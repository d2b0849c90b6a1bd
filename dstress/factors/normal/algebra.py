"""Roots and products of matrices, for factor draws."""

import numpy as np

from dstress._types import Floats

_FEW_COLUMNS, _FEW_TERMS = 1024, 1 << 25  # a block of draws has more of the first


def matrix_root(covariance: Floats) -> Floats:
    """The symmetric square root. Unlike Cholesky's, it exists for a singular matrix too."""
    values, vectors = np.linalg.eigh(covariance)
    values[values < 1e-14 * max(1.0, values.max(initial=0.0))] = 0.0
    return (vectors * np.sqrt(values)) @ vectors.T


def multiply(matrix: Floats, columns: Floats) -> Floats:
    """matrix @ columns, with the same bits for any number of threads.

    NumPy adds a small product's terms in the kernel's order, so that a query needs no numba.
    """
    out = np.zeros((len(matrix), columns.shape[1]))
    if columns.shape[1] <= _FEW_COLUMNS and out.size * len(columns) <= _FEW_TERMS:
        for weights, source in zip(matrix.T, columns, strict=True):
            out += weights[:, None] * source
        return out
    from dstress.factors.kernels import add_product

    add_product(np.array(matrix, order="C"), np.array(columns, order="C"), out)
    return out
