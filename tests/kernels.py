"""Call the kernels' helpers as compiled code, since Python's own arithmetic differs."""

import numba

from dstress._jit import OPTIONS


def from_python(helper):
    return numba.njit(**OPTIONS)(helper)
