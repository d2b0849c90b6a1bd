"""Digests of tail sampling's weights that, unlike checksums, allow for rounding.

The last bits of a float64 weight depend on the processor and its libraries. A chunk's digest is the
mean of its log weights, each times a fixed number between 1 and 2. Rounding moves that by about
1e-14 at most, and an error of 1e-7 in a single weight by more than the tolerance.
"""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from dstress._types import Floats
from dstress.cube.layout import WEIGHTS, Chunk, Layout

DIGESTS = "weight_digests"  # the root's attribute
TOLERANCE = 1e-12

_SMALLEST = 1e-100  # a weight below this counts for nothing, and may have few digits


def weight_digest(weights: Floats) -> float:
    """The digest of one chunk's weights."""
    spread = np.arange(weights.size, dtype=np.int64) * 2_654_435_761 % 2**32 / 2**32
    return float(np.mean((1 + spread) * np.log(np.maximum(weights, _SMALLEST))))


def original(layout: Layout, chunk: Chunk) -> Chunk:
    """The chunk under which these weights' digest is kept. A path's quarters share theirs."""
    return chunk._replace(quarter=0) if layout.path else chunk


def _shape(layout: Layout) -> tuple[int, ...]:
    scenarios, quarters, _, spans = layout.grid
    return scenarios, 1 if layout.path else quarters, spans


def describe_digests(layout: Layout, digests: Mapping[Chunk, float]) -> dict[str, str]:
    """The root's entry for these digests, if there are any."""
    values = np.full(_shape(layout), np.nan, "<f8")
    for chunk, digest in digests.items():
        values[chunk.scenario, chunk.quarter, chunk.span] = digest
    return {DIGESTS: base64.b64encode(zlib.compress(values.tobytes())).decode()} if digests else {}


def stored_digests(attributes: Mapping[str, Any]) -> dict[Chunk, float]:
    """The digests that a cube has recorded. Releases before 0.3.0 recorded none."""
    try:
        data = zlib.decompress(base64.b64decode(attributes[DIGESTS]))
        values = np.frombuffer(data, "<f8").reshape(_shape(Layout.of(attributes)))
    except (KeyError, ValueError, zlib.error):
        return {}
    return {
        Chunk(row, column, WEIGHTS, span): float(values[row, column, span])
        for row, column, span in np.argwhere(np.isfinite(values)).tolist()
    }
