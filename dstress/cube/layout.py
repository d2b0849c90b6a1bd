"""The cube's format: its variables, its chunks and their checksums."""

import itertools
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from dstress.factors.paths import block_size
from dstress.study import ResolvedStudy

FORMATS = (1, 2, 3)  # those that are read; a new cube gets the last
FORMAT_KEY = "dstress_format"
SPAN = 32_768  # simulations in a chunk, unless a path or many mixes need fewer
_PATH_VALUES = 24_000_000  # the most factor values in a span, of which a worker holds several

WEIGHTS = -1  # with tail sampling, a span's weights count as its last chunk of banks

DIMENSIONS = ("scenario", "quarter", "bank", "simulation")


class Variable(NamedTuple):
    """One array at the root of the store."""

    dimensions: tuple[str, ...]
    dtype: str
    fill: float | bool  # what a chunk that is not stored reads as
    meaning: str


VARIABLES = {
    "loss": Variable(DIMENSIONS, "float32", np.nan, "one-year default loss, in the unit of ead"),
    "weight": Variable(
        ("scenario", "quarter", "simulation"),
        "float64",
        1.0,
        "a draw's probability times the number of draws",
    ),
    "impairment": Variable(
        DIMENSIONS, "float32", np.nan, "the quarter's impairment charge, in the unit of ead"
    ),
    "probability": Variable(
        DIMENSIONS[:2], "float64", np.nan, "probability of the scenario's conditions"
    ),
    "simulated": Variable(DIMENSIONS[:2], "bool", False, "whether the scenario has this quarter"),
}

CHUNKED = ("loss", "weight", "impairment")


class Chunk(NamedTuple):
    """A position in the grid of the chunks of `loss`.

    `banks` counts back from the end of the record for the weights, and then for `impairment`.
    """

    scenario: int
    quarter: int
    banks: int
    span: int

    @property
    def variable(self) -> str:
        """The array that it belongs to."""
        return "loss" if self.banks >= 0 else "weight" if self.banks == WEIGHTS else "impairment"

    @property
    def place(self) -> int:
        """Its place along the bank dimension. The weights go with the first."""
        return self.banks if self.banks >= 0 else max(WEIGHTS - 1 - self.banks, 0)

    @classmethod
    def of(cls, variable: str, index: Sequence[int]) -> Self:
        """The chunk at this index in an array's own grid."""
        scenario, quarter, *banks, span = index
        place = WEIGHTS if variable == "weight" else banks[0]
        return cls(
            scenario, quarter, WEIGHTS - 1 - place if variable == "impairment" else place, span
        )

    @property
    def key(self) -> str:
        """The chunk's file within the store."""
        if self.banks == WEIGHTS:
            return f"weight/c/{self.scenario}/{self.quarter}/{self.span}"
        return f"{self.variable}/c/{self.scenario}/{self.quarter}/{self.place}/{self.span}"


@dataclass(frozen=True)
class Layout:
    """How one cube's `loss` is cut into chunks."""

    shape: tuple[int, ...]
    banks_per_chunk: int
    weighted: bool
    span: int = SPAN
    path: bool = False
    migration: bool = False

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> Self:
        """The layout of the cube with these attributes."""
        study = attributes["study"]
        sizes = [len(study[name]) for name in ("scenarios", "quarters", "banks")]
        draws = study["factor_draws"] * study["default_draws"]
        return cls(
            (*sizes, draws),
            attributes["banks_per_chunk"],
            bool(study["tail_sampling"]),
            attributes.get("simulations_per_chunk", SPAN),
            "horizon" in study,
            "migration" in study,
        )

    @property
    def has_charges(self) -> bool:
        """Whether the cube has `impairment`."""
        return self.path and self.migration

    @property
    def variables(self) -> dict[str, Variable]:
        """The arrays at the root."""
        own = {n: each for n, each in VARIABLES.items() if n != "impairment" or self.has_charges}
        if self.path or self.migration:
            loss = "the quarter's default loss" if self.path else "one-year loss of value"
            own["loss"] = own["loss"]._replace(meaning=f"{loss}, in the unit of ead")
        return own

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        """The shape of a whole chunk."""
        return 1, 1, self.banks_per_chunk, self.span

    @property
    def grid(self) -> tuple[int, ...]:
        """The number of chunks along each dimension."""
        return tuple(
            -(-size // step) for size, step in zip(self.shape, self.chunk_shape, strict=True)
        )

    @property
    def record_shape(self) -> tuple[int, ...]:
        """The grid, with room for the checksums of any weights and charges."""
        scenarios, quarters, bank_chunks, spans = self.grid
        others = bank_chunks + 1 if self.has_charges else self.weighted
        return scenarios, quarters, bank_chunks + others, spans

    def chunks(self, cells: Iterable[tuple[int, int]]) -> list[Chunk]:
        """These cells' chunks, with those that share their factor draws next to each other."""
        *_, bank_chunks, spans = self.grid
        banks = [WEIGHTS, *range(bank_chunks)] if self.weighted else [*range(bank_chunks)]
        if self.has_charges:
            banks += [WEIGHTS - 1 - place for place in range(bank_chunks)]
        places = itertools.product(cells, range(spans), banks)
        chunks = [Chunk(row, column, each, span) for (row, column), span, each in places]
        if self.path:
            chunks.sort(key=lambda c: (c.scenario, c.span, c.banks != WEIGHTS, c.place))
        return chunks

    def size(self, chunk: Chunk) -> tuple[int, ...]:
        """The number of banks, unless it holds weights, and of simulations in the chunk."""
        return tuple(part.stop - part.start for part in self.region(chunk)[2:])

    def banks(self, place: int) -> slice:
        """The banks in the chunks at this place along the bank dimension."""
        return slice(
            place * self.banks_per_chunk, min((place + 1) * self.banks_per_chunk, self.shape[2])
        )

    def simulations(self, span: int) -> slice:
        """The simulations in the chunks at this place along the simulation dimension."""
        return slice(span * self.span, min((span + 1) * self.span, self.shape[3]))

    def region(self, chunk: Chunk) -> tuple[Any, ...]:
        """The index of the chunk's values in its array."""
        banks = [] if chunk.banks == WEIGHTS else [self.banks(chunk.place)]
        return chunk.scenario, chunk.quarter, *banks, self.simulations(chunk.span)


def simulated(study: Mapping[str, Any]) -> list[list[bool]]:
    """Which quarters each scenario of a stored study has."""
    return [[q in each["worse_than"] for q in study["quarters"]] for each in study["scenarios"]]


def has_probability(study: Mapping[str, Any]) -> list[list[bool]]:
    """The simulated quarters whose conditions are an event, and not exact values."""

    def exact(scenario: Mapping[str, Any], quarter: str) -> bool:
        pins = scenario.get("at", {})
        return bool(pins or "macro" in scenario) if "horizon" in study else quarter in pins

    return [
        [q in each["worse_than"] and not exact(each, q) for q in study["quarters"]]
        for each in study["scenarios"]
    ]


def span_of(study: ResolvedStudy) -> int:
    """The number of simulations in a chunk. It is a whole number of the kernel's blocks."""
    if study.horizon is None and not study.layers.mixes:
        return SPAN
    quarters = study.horizon.quarters if study.horizon else 1
    fitting = max(_PATH_VALUES // (len(study.model.labels) * quarters), 1)
    return min(max(1 << (fitting.bit_length() - 1), block_size(quarters)), SPAN)


def cells(study: Mapping[str, Any]) -> list[tuple[int, int]]:
    """The scenario and quarter, by position, of everything that a stored study simulates."""
    return [(row, column) for row, column in np.argwhere(simulated(study)).tolist()]


def stored_proposals(attributes: Mapping[Any, Any]) -> dict[tuple[int, int], Any]:
    """Each cell's mixture under tail sampling. A path stores it once, with its first quarter."""
    study = attributes["study"]
    later = range(len(study["quarters"]) if "horizon" in study else 1)
    return {
        (each["scenario"], each["quarter"] + step): each["mixture"]
        for each in attributes.get("proposals", [])
        for step in later
    }


def checksum(values: np.ndarray) -> int:
    """CRC-32 of a chunk's values in little-endian order, bank after bank."""
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
