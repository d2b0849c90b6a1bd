"""Simulate a register in parts: one part after another, so that a worker never holds two."""

import os
import pickle
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, finalize

import dask
import numpy as np
import pandas as pd
from distributed import Client

from dstress import limits
from dstress._types import Floats, Ints
from dstress.banks.draws import LossShocks
from dstress.cube.layout import WEIGHTS, Chunk, Layout
from dstress.cube.location import CubePath, Location
from dstress.cube.parts import read_part, store_part
from dstress.simulation import cluster
from dstress.simulation.cluster.memory import PART_BYTES
from dstress.simulation.sources import BookSource
from dstress.study import ResolvedStudy
from dstress.study.parts.reading import in_parts
from dstress.study.parts.store import Parts
from dstress.tables.disk import as_url

Connect = Callable[..., AbstractContextManager[Client]]  # takes the last arguments of `connect`


def _mapped(client: Client, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    ahead = 2 * sum(client.nthreads().values()) or None
    return cluster.feed(client, work, map(cluster.Step, items), len(items), ahead=ahead)


@contextmanager
def on_cluster(connect: Connect, cube: CubePath | None = None) -> Iterator[Connect]:
    """As `in_parts`, on a cluster. The way to connect that it gives uses the same one."""
    with ExitStack() as stack:
        clients: list[Client] = []

        def mapper(work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
            if not clients:
                clients.append(stack.enter_context(connect(limits.FOLDER_ROWS, PART_BYTES)))
            with cluster.explained("Check that every worker can read the portfolio's folder."):
                yield from _mapped(clients[0], work, items)

        around = Path(cube).absolute().parents if cube and not as_url(cube) else []
        with in_parts(mapper, next(filter(os.path.isdir, around), None)):
            yield lambda *needs: nullcontext(clients[0]) if clients else connect(*needs)


def store_parts(client: Client, location: Location, parts: Parts | None) -> None:
    """See that the cube has each part of a register in parts."""
    if parts:
        list(_mapped(client, partial(store_part, location, parts), parts.digests))


class _Shelf:
    """Values that are made once, and wait in a nameless file for as long as the shelf lasts."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(dir=dask.config.get("temporary-directory", None))  # noqa: SIM115
        self._starts: dict[Any, int] = {}
        self._lock = threading.Lock()
        finalize(self, self._file.close)

    def get(self, make: Callable[..., Any], *key: Any) -> Any:
        """`make(*key)`."""
        with self._lock:
            if key in self._starts:
                self._file.seek(self._starts[key])
                return pickle.load(self._file)
        value = make(*key)
        with self._lock:
            start = self._file.seek(0, os.SEEK_END)
            pickle.dump(value, self._file)
            self._starts[key] = start
        return value


_SHELVES: WeakKeyDictionary["PartBooks", _Shelf] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class PartBooks:
    """In the place of the books of some chunks of banks, how to build them from each part."""

    location: Location
    digests: list[str]
    banks: list[str]  # all of the study's
    source: BookSource  # without the banks' own shocks, which multiply the sums
    shocks: LossShocks | None

    @classmethod
    def of(cls, location: Location, study: ResolvedStudy, source: BookSource) -> "PartBooks":
        """For a study in parts."""
        assert study.parts
        shocks = getattr(source, "shocks", None)
        plain = replace(source, shocks=None) if shocks else source  # type: ignore[arg-type]
        return cls(location, study.parts.digests, study.banks, plain, shocks)

    def _books(self, digest: str, *chunks: range) -> list[tuple[Any, Ints]]:
        """A part's book for each chunk, if it has any of its banks, and those banks' places."""
        part, books = read_part(self.location, digest), []
        own = pd.Index(self.banks).get_indexer(part["bank"].unique())
        prepared: Any = self.source.prepare(part)
        for banks in chunks:
            some = slice(*np.searchsorted(own, [banks.start, banks.stop]))
            book = self.source.of_banks(prepared, some) if own[some].size else None
            books.append((book, own[some] - banks.start))
        return books

    def losses(
        self, layout: Layout, chunks: list[Chunk], simulate: Callable[[Any, int], Floats]
    ) -> dict[int, Floats]:
        """For each chunk of banks, the sum over the parts of `simulate(book, banks)`.

        A borrower's streams depend on its label alone, and the parts are added in their own order.
        A worker that may need a book for another span builds it only once.
        """
        sums: dict[int, Floats] = {}
        places = {c.place: layout.banks(c.place) for c in chunks if c.banks != WEIGHTS}
        ranges, books = [range(banks.start, banks.stop) for banks in places.values()], self._books
        if layout.grid[3] > 1:
            books = partial(_SHELVES.setdefault(self, _Shelf()).get, books)
        for digest in self.digests if places else []:
            for place, banks, (book, own) in zip(
                places, ranges, books(digest, *ranges), strict=True
            ):
                if own.size:
                    found = simulate(book, own.size)
                    if place not in sums:
                        sums[place] = np.zeros((*found.shape[:-2], len(banks), found.shape[-1]))
                    sums[place][..., own, :] += found
        if self.shocks:
            span = layout.simulations(chunks[0].span)
            for place, total in sums.items():
                total *= self.shocks.of(places[place]).factors(np.arange(span.start, span.stop))
        return sums
