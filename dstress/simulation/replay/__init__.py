"""Simulate chosen draws of a stored cube again."""

from dstress.simulation.replay.selection import (
    SCORE_EDGES,
    ExtraWeights,
    Replay,
    Selection,
    is_replayable,
    replay,
    select_above,
)

__all__ = [
    "SCORE_EDGES",
    "ExtraWeights",
    "Replay",
    "Selection",
    "is_replayable",
    "replay",
    "select_above",
]
