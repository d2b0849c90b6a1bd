"""The distribution of the system's loss, gathered chunk by chunk."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from dstress._types import Floats
from dstress.cube.cells import Batch, cell_at

if TYPE_CHECKING:
    from distributed import Client


def system_histogram(part: xr.Dataset, edges: Floats, client: "Client | None" = None) -> Floats:
    """The probability that the banks' summed loss lies from each edge to below the next.

    `part` is one scenario of a cube, with one quarter or those of a path to add up. The last bin
    has no upper end.
    """
    cumulative = "quarter" in part.dims
    part = part if cumulative else part.expand_dims("quarter")
    cell = cell_at("The cube", part, part.sizes["quarter"] - 1, client, cumulative)
    waves = cell.scan(lambda: partial(_bin, edges))
    return np.sum([counts for wave in waves for counts in wave], axis=0) / cell.loss.shape[1]


def _bin(edges: Floats, batch: Batch) -> Floats:
    place = np.maximum(np.searchsorted(edges, batch.columns[-1], "right") - 1, 0)
    return np.bincount(place, batch.weights, edges.size).astype(np.float64)
