"""Access to the parts of a cube's zarr store, for readers and writers alike."""

import copy
import io
import math
from collections.abc import Mapping
from typing import Any, Self

import google_crc32c
import numpy as np
import pandas as pd
import zarr
from numcodecs import Blosc

from dstress._types import Floats
from dstress.cube.layout import CHUNKED, WEIGHTS, Chunk, Layout, checksum
from dstress.cube.location import Location
from dstress.cube.ties import TIE_BYTES, Ties
from dstress.errors import CubeError

_TIE_PREFIX = b"dstress1"
_UNCOMPRESSED = 0x02  # a flag in the third byte of Blosc's header


class DamageError(CubeError):
    """A part of the store is missing or altered, as opposed to out of reach."""

    def __init__(self, location: Location, key: str, cause: str) -> None:
        super().__init__(location, key, cause)
        self.key, self.cause = key, cause

    def __str__(self) -> str:
        location = self.args[0]
        remedy = f"`dstress verify {location} --repair` computes it again"
        if self.key.startswith("inputs/"):
            remedy = "Run its study with --resume to restore it"
        return f"{location} is damaged: {self.key} {self.cause}. {remedy}."


class MixedError(DamageError):
    """A chunk is another study's, and so is the checksum that the cube has recorded for it."""


def _open_array(location: Location, name: str) -> zarr.Array:
    with location.explained("read"):
        try:
            return zarr.open_array(location.store(), path=name, mode="r", zarr_format=3)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise DamageError(location, f"{name}/zarr.json", "is missing or unreadable") from None


def read_array(location: Location, name: str) -> np.ndarray:
    """The whole of a small array."""
    array = _open_array(location, name)
    with location.explained("read"):
        try:
            return np.asarray(array[...])
        except (ValueError, RuntimeError, IndexError):
            raise DamageError(location, name, "fails its checksum") from None


def read_input(location: Location, name: str, expected: int | None = None) -> pd.DataFrame:
    """A table of the cube's study, whose bytes must have any checksum expected."""
    values = read_array(location, f"inputs/{name}")
    if expected is not None and checksum(values) != expected:
        raise DamageError(location, f"inputs/{name}", "is not the table that the run wrote")
    data = values.tobytes()
    try:
        return pd.read_parquet(io.BytesIO(data))
    except (OSError, ValueError):
        raise DamageError(location, f"inputs/{name}", "is missing") from None


def check_shape(location: Location, layout: Layout) -> None:
    """Require `loss` and any `impairment` to be as the cube's attributes say."""
    for name in ["loss", "impairment"] if layout.has_charges else ["loss"]:
        array = _open_array(location, name)
        if (array.shape, array.chunks) != (layout.shape, layout.chunk_shape):
            raise DamageError(location, f"{name}/zarr.json", "does not match the stored study")


def stored_shape(location: Location) -> tuple[int, ...]:
    """The shape that `loss` itself declares."""
    return _open_array(location, "loss").shape


def _encode(values: Floats, tie: bytes) -> bytes:
    """A chunk's file as zarr's codecs write it, with the tie at the end of Blosc's frame.

    Blosc finds its blocks by their offsets, and so passes over the tie. A frame that it could
    not compress has no offsets, and stays untied.
    """
    frame = Blosc(cname="lz4", clevel=5, shuffle=Blosc.SHUFFLE).encode(values)
    if not frame[2] & _UNCOMPRESSED:
        length = (len(frame) + len(_TIE_PREFIX) + len(tie)).to_bytes(4, "little")
        frame = b"".join([frame[:12], length, memoryview(frame)[16:], _TIE_PREFIX, tie])
    return frame + google_crc32c.value(frame).to_bytes(4, "little")


def _tie_in(data: bytes) -> bytes | None:
    end = data[-4 - TIE_BYTES - len(_TIE_PREFIX) : -4]
    return end.removeprefix(_TIE_PREFIX) if end.startswith(_TIE_PREFIX) else None


class LossArray:
    """The chunks of the large arrays. It holds nothing open, so it can travel to workers."""

    def __init__(self, location: Location, attributes: Mapping[str, Any]) -> None:
        self.location, self.layout, self._ties = location, Layout.of(attributes), Ties(attributes)
        self._suffix = ""

    def beside(self, suffix: str) -> Self:
        """The same chunks in files whose names have a suffix, which no reader of the cube sees."""
        other = copy.copy(self)
        other._suffix = suffix
        return other

    def key(self, chunk: Chunk) -> str:
        """The chunk's file."""
        return chunk.key + self._suffix

    def _form(self, chunk: Chunk) -> tuple[tuple[int, ...], str, tuple[slice, ...]]:
        """A stored chunk's shape and type, and the part of it that is not padding."""
        used = tuple(map(slice, self.layout.size(chunk)))
        if chunk.banks == WEIGHTS:
            return (self.layout.span,), "<f8", used
        return self.layout.chunk_shape[2:], "<f4", used

    def stored_keys(self) -> set[str]:
        """The files of all chunks, whole or not."""
        return {key for name in CHUNKED for key in self.location.files(f"{name}/c")}

    def write(self, chunk: Chunk, values: Floats) -> int:
        """Store one whole chunk with its tie, and return its checksum."""
        shape, dtype, used = self._form(chunk)
        padded = np.full(shape, np.nan, dtype)
        padded[used] = values
        self.location.write(self.key(chunk), _encode(padded, self._ties[chunk]))
        return checksum(padded[used])

    def read(self, chunk: Chunk, expected: int | None) -> Floats:
        """One chunk, which must be whole and this study's, and have any checksum expected."""
        # Decoded here, since zarr takes three times as long and hides a chunk's absence.
        data = self.location.read(self.key(chunk))
        if data is None:
            raise DamageError(self.location, chunk.key, "is missing")
        if len(data) < 5 or google_crc32c.value(data[:-4]) != int.from_bytes(data[-4:], "little"):
            raise DamageError(self.location, chunk.key, "fails its checksum")
        shape, dtype, used = self._form(chunk)
        values = np.frombuffer(Blosc().decode(memoryview(data)[:-4]), dtype)
        if values.size != math.prod(shape):
            raise DamageError(self.location, chunk.key, "is not the chunk that the run wrote")
        values = values.reshape(shape)[used]
        if np.isnan(values.flat[-1]):  # the padding of a chunk that a shorter run wrote
            raise DamageError(self.location, chunk.key, "is incomplete")
        tie = _tie_in(data)
        if tie not in (None, self._ties[chunk]):
            kind = MixedError if checksum(values) == expected else DamageError
            raise kind(self.location, chunk.key, "belongs to another study or place")
        if tie is None and expected is None:
            raise DamageError(self.location, chunk.key, "has nothing to show which study it is of")
        if expected is not None and checksum(values) != expected:
            raise DamageError(self.location, chunk.key, "is not the chunk that the run wrote")
        return values
