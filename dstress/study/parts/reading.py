"""Read a study's large folder in parts, with dask."""

import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from dstress import limits
from dstress.errors import InputError, listing, notify
from dstress.provenance.record import note_file, note_notices, silently
from dstress.study.keys import locate, require_within
from dstress.study.parts.outline import Keys
from dstress.study.parts.splitting import Checked, Splitter
from dstress.study.parts.store import PART_ROWS, Parts, too_large, whole_rows
from dstress.study.scenarios.scenario import NEUTRAL
from dstress.study.schema import Study
from dstress.tables import Source, Table, TableFile, gathering, header_key
from dstress.tables.folders import Folder
from dstress.tables.shaping.steps import ROW
from dstress.tables.sources import described, load_grid

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]  # as `map`

_THREADS = 2  # each holds a part
_WAVE = 8  # tasks whose results are held at once


def on_dask(work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """As `map`, on dask's current client or else on a few threads."""
    import dask

    for first in range(0, len(items), _WAVE):
        wave = [dask.delayed(_Task(work, item), pure=False)() for item in items[first:][:_WAVE]]
        with warnings.catch_warnings():  # libraries on several threads can leave them switched off
            results = dask.compute(*wave, num_workers=_THREADS)
        yield from results


class _Task:
    """A call whose argument dask does not look into."""

    def __init__(self, work: Callable[[Any], Any], item: Any) -> None:
        self._work, self._item = work, item

    def __call__(self) -> Any:
        return self._work(self._item)


class _Workspace(NamedTuple):
    mapper: Mapper
    near: Path | None
    stack: ExitStack

    def new_folder(self) -> Path:
        import dask

        parent = dask.config.get("temporary-directory", None) or self.near
        try:
            made = tempfile.TemporaryDirectory("", "dstress-parts-", parent, True)
        except OSError as error:
            raise InputError(
                f"Cannot make a folder for the register's parts ({error}). Set "
                "DASK_TEMPORARY_DIRECTORY to a folder with room for them."
            ) from None
        return Path(self.stack.enter_context(made)).absolute()


_WORKSPACE: ContextVar[_Workspace | None] = ContextVar("workspace", default=None)


@contextmanager
def in_parts(mapper: Mapper = on_dask, near: Path | None = None) -> Iterator[None]:
    """Let `resolve` read a large folder in parts, for a caller that heeds `ResolvedStudy.parts`.

    They last as long as the block, in dask's temporary directory if that is set, or else in `near`.
    """
    with ExitStack() as stack:
        stack.callback(_WORKSPACE.reset, _WORKSPACE.set(_Workspace(mapper, near, stack)))
        yield


def large_folder(source: Source) -> Folder | None:
    """The portfolio's folder, if it has more rows than one process may hold."""
    folder = Folder.of(described(source, "portfolio").file)
    return folder if folder and folder.rows > whole_rows() else None


def _scale_keys(study: Study) -> Keys:
    """The headers of the scenarios' tables, which are checked later."""
    headers = defaultdict[str, set[str]](set)
    for section in study.scenario:
        for name in NEUTRAL:
            if not isinstance(given := getattr(section, name), float):
                with suppress(InputError), silently():
                    expected = [name, "quarter", "year", "bank", "factor"]
                    grid = load_grid(locate(study, given), expected, "table of scales")[1]
                    headers[name] |= set(map(header_key, grid.cells.columns))
    of_pds = headers["pd_scale"] | headers["pd_add"]
    return Keys(sorted(set().union(*headers.values())), sorted(of_pds))


def _borrower_column(table: TableFile, folder: Folder) -> str | None:
    """The header of the borrowers in the files, or None if no column there has them."""
    mapped = {header_key(ours): theirs for ours, theirs in table.columns.items()}
    key = header_key(mapped.get("borrower", "borrower"))
    return next((name for name in folder.dataset.schema.names if header_key(name) == key), None)


def _obstacles(study: Study, table: TableFile, borrower: str | None, keys: Keys) -> Iterator[str]:
    """What a study has that needs all rows at once."""
    if getattr(study.model, "transitions", None) is not None:
        yield "model.transitions"
    if fine := {"borrower", "ead", "count", "lgd_sd"}.intersection(keys.every):
        yield f"a table of scales by {listing(sorted(fine))}"
    if {"borrower", header_key(borrower or "borrower")}.intersection(map(header_key, table.recode)):
        yield "a recode of borrower"
    constants = {header_key(name): str(value) for name, value in table.constants.items()}
    if not borrower and ROW not in constants.get("borrower", "" if table.join else ROW):
        yield "a borrower from join or constants"


def _tell(folder: Folder, warned: list[list[str]]) -> None:
    """Give each of the parts' notices once, although they differ in their counts."""
    alike = defaultdict[str, list[str]](list)
    for text in (text for own in warned for text in own):
        unmet = re.search(r".*(no row has '.*?'\.|match no row)", text)
        alike[unmet[0] if unmet else re.sub(r"[\d.,]+", "", text)].append(text)
    for key, texts in alike.items():
        if "no row" in key and len(texts) < len(warned):  # another part has such rows
            continue
        counted = (
            f" That counts one of {len(warned):,} parts, of which {len(texts):,} have such rows."
        )
        notify(folder.located(texts[0]) + (counted if "row(s)" in key or "rows" in key else ""))


def read_in_parts(study: Study, source: Source, folder: Folder) -> tuple[Table, Parts]:
    """Check and write the parts, and return their outline."""
    table, keys = described(source, "portfolio"), _scale_keys(study)
    borrower, space = _borrower_column(table, folder), _WORKSPACE.get()
    require_within(study, "portfolio", folder.rows, limits.FOLDER_ROWS, "rows", "Pool small loans.")
    if space is None:
        raise too_large(folder.name, folder.rows, "this method")
    for obstacle in _obstacles(study, table, borrower, keys):
        raise too_large(folder.name, folder.rows, obstacle)
    note_file(Path(folder.name))
    count, slices = -(-folder.rows // PART_ROWS), folder.slices(2 * PART_ROWS)
    firsts, home = [each.first for each in slices], space.new_folder()
    splitter = Splitter(table, study.horizon, borrower, keys, count, firsts, home)
    list(space.mapper(splitter.deal, slices))

    found, outline = list[Checked](), None
    with folder.locating(
        f"The folder is checked in {count:,} parts, so counts and shares are those of some of its "
        "rows, and others may have the same fault."
    ):
        for part in filter(None, space.mapper(splitter.check, range(count))):
            if isinstance(part, InputError):
                raise part
            outline = outline.joined(part.outline) if outline else part.outline
            found.append(part._replace(outline=None))
            if len(outline.rows) > limits.WHOLE_ROWS // 2:
                raise too_large(folder.name, folder.rows, "a study with so many segments")
        if outline is None:
            raise InputError(f"{folder.name}: the portfolio has no rows. Check its filters.")
        with gathering(apart=True):
            outline.check(found[0].empty)
    for first in firsts:
        (home / f"{first}.arrow").unlink()
    for record in (part.record for part in found):
        note_notices(record.notices)
        for path in record.files:
            note_file(path)
    _tell(folder, [part.record.held or [] for part in found])
    rows, defaults = sum(part.rows for part in found), sum(part.defaults for part in found)
    parts = Parts([part.digest for part in found], rows, round(defaults), home)
    return Table(folder.name, outline.register(folder.rows), found[0].empty.origins), parts


def summed(
    work: Callable[[pd.DataFrame], pd.DataFrame], parts: Parts, keys: list[str]
) -> pd.DataFrame:
    """The sum of a table over the parts, by its `keys`, within the block that read them."""
    space, total = _WORKSPACE.get(), None
    assert space
    files = [parts.file(digest) for digest in parts.digests]
    for table in space.mapper(lambda file: work(pd.read_parquet(file)), files):
        both = pd.concat([total, table]).groupby(keys, as_index=False, sort=False, dropna=False)
        if len(total := both.sum()) > limits.WHOLE_ROWS:
            raise too_large("--by", parts.rows, "a split into so many groups")
    return total
