"""numba kernels for the copula's walk."""

import math
from typing import NamedTuple

import numpy as np

from dstress._jit import inline, kernel
from dstress._types import Floats, Ints


@kernel
def add_correlation(signal: Floats, taps: Floats, offset: int, out: Floats) -> None:
    """out[i] += Σ taps[j]·signal[i + j + offset], with zeros outside the signal.

    The sum is direct: a Fourier transform would drown the small values that rare events need.
    """
    for j in range(taps.size):
        first, stop = max(0, -j - offset), min(out.size, signal.size - j - offset)
        if first < stop:
            weight, target, source = taps[j], out[first:stop], signal[first + j + offset :]
            for i in range(target.size):
                target[i] += weight * source[i]


class TiltedStep(NamedTuple):
    """A step of the copula's walk, and the increasing message that tilts where it lands."""

    step: Floats  # increasing
    hazard: Floats  # −log P(a step is longer), linear in between
    lowest: float  # the message's lattice starts here
    spacing: float
    log_message: Floats  # constant beyond both ends
    cuts: Ints  # lattice points, descending, between which the message about halves


@inline
def _interpolate(x: float, xs: Floats, ys: Floats) -> float:
    if x <= xs[0]:
        return ys[0]
    low, width = 0, xs.size - 1
    while width > 1:
        half = width >> 1
        low += half if xs[np.uint64(low + half)] < x else 0
        width -= half
    return ys[low] + (x - xs[low]) * (ys[low + 1] - ys[low]) / (xs[low + 1] - xs[low])


@inline
def _log_message(tilt: TiltedStep, w: float) -> float:
    position = min(max((w - tilt.lowest) / tilt.spacing, 0.0), tilt.log_message.size - 1.0)
    interval = min(int(position), tilt.log_message.size - 2)
    low, high = tilt.log_message[interval], tilt.log_message[interval + 1]
    return low + (position - interval) * (high - low)


@inline
def _envelope(tilt: TiltedStep, start: float, survival: Floats, mass: Floats) -> int:
    """Cover the tilted density with bands, from the top down. Returns the last band.

    Band b holds the steps whose survival probability lies from survival[b] to survival[b + 1],
    and the message at cuts[b] bounds it. The last band takes all that is left.
    """
    band, total = 0, 0.0
    while True:
        bound = math.exp(tilt.log_message[tilt.cuts[band]])
        if band == tilt.cuts.size - 1 or bound * (1.0 - survival[band]) <= total:
            survival[band + 1] = 1.0
            mass[band] = total + bound * (1.0 - survival[band])
            return band
        distance = tilt.lowest + tilt.cuts[band + 1] * tilt.spacing - start
        survival[band + 1] = math.exp(-_interpolate(distance, tilt.step, tilt.hazard))
        total += bound * (survival[band + 1] - survival[band])
        mass[band] = total
        band += 1


@kernel
def draw_tilted_steps(
    tilt: TiltedStep, start: Floats, uniforms: Floats, survival: Floats, mass: Floats, out: Floats
) -> int:
    """Draw where each walk lands, by rejection. Returns how many the uniforms sufficed for."""
    used, last = 0, 0
    for draw in range(start.size):
        if draw == 0 or start[draw] != start[draw - 1]:
            last = _envelope(tilt, start[draw], survival, mass)
        while True:
            if used + 3 > uniforms.size:
                return draw
            pick, place, trial = uniforms[used] * mass[last], uniforms[used + 1], uniforms[used + 2]
            used += 3
            band = 0
            while band < last and mass[band] <= pick:
                band += 1
            longer = survival[band] + place * (survival[band + 1] - survival[band])
            out[draw] = start[draw] + _interpolate(-math.log(longer), tilt.hazard, tilt.step)
            if trial < math.exp(_log_message(tilt, out[draw]) - tilt.log_message[tilt.cuts[band]]):
                break
    return start.size


class LatticeStep(NamedTuple):
    """A step between lattices: from point p to point i it weighs taps[i + shift − stride·p]."""

    log_taps: Floats
    shift: int
    stride: int
    log_message: Floats  # by the point where it lands


_NEGLIGIBLE = -45.0  # the log of a share that no sum notices


@inline
def _reach(step: LatticeStep, start: int) -> tuple[int, Floats, Floats]:
    """The first point that a step from `start` reaches, and the taps and message from there."""
    tap = step.shift - step.stride * start
    first = max(0, -tap)
    stop = max(first, min(step.log_message.size, step.log_taps.size - tap))
    return first, step.log_taps[first + tap : stop + tap], step.log_message[first:stop]


@kernel
def average_in_logs(step: LatticeStep, out: Floats) -> None:
    """The log of the message's mean over the step, from each starting point."""
    for start in range(out.size):
        _, taps, message = _reach(step, start)
        top, total = -np.inf, 0.0
        for i in range(taps.size):
            top = max(top, taps[i] + message[i])
        for i in range(taps.size):
            if taps[i] + message[i] > top + _NEGLIGIBLE:
                total += math.exp(taps[i] + message[i] - top)
        out[start] = top + math.log(total) if total > 0 else -np.inf


@kernel
def add_landings(step: LatticeStep, log_mean: Floats, law: Floats, out: Floats) -> None:
    """Add the law of where the tilted step lands, given the law of its start."""
    for start in range(law.size):
        if law[start] > 1e-30:
            first, taps, message = _reach(step, start)
            for i in range(taps.size):
                log_share = taps[i] + message[i] - log_mean[start]
                if log_share > _NEGLIGIBLE:
                    out[first + i] += law[start] * math.exp(log_share)


@kernel
def draw_landings(
    step: LatticeStep, log_mean: Floats, start: Ints, uniforms: Floats, out: Ints
) -> None:
    """Invert the tilted step's law, from the top. Draws are sorted by start, then by uniform."""
    draw = 0
    while draw < start.size:
        point = start[draw]
        first, taps, message = _reach(step, point)
        i, landed, total = taps.size, first, 0.0
        while draw < start.size and start[draw] == point:
            while total < uniforms[draw] and i > 0:
                i -= 1
                log_share = taps[i] + message[i] - log_mean[point]
                if log_share > _NEGLIGIBLE:
                    landed, total = first + i, total + math.exp(log_share)
            out[draw] = landed
            draw += 1
