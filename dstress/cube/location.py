"""Where a cube lives: a directory, or a prefix on any storage that fsspec knows."""

import errno
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, Self

import fsspec
import zarr
from zarr.abc.store import Store

from dstress.errors import CubeError, DstressError, InputError
from dstress.provenance.access import (
    ALL,
    Readers,
    common,
    create,
    make_folders,
    readers_of,
    restrict,
)
from dstress.provenance.record import note_readers
from dstress.tables.disk import as_url, local_path, sync, write_whole

CubePath = str | os.PathLike[str]

_AZURE = ("abfs", "abfss", "az")
_INSTALL = {
    "s3": 'Install dstress with the extra "s3".',
    **dict.fromkeys(_AZURE, "Install adlfs on each machine."),
}
_SYNC_THREADS = 8  # a file system serves waiting threads with one flush


def _holds_credentials(protocol: str, rest: str) -> bool:
    """Whether an `@` ends a user name or password. On Azure, it ends the container's name."""
    if protocol in _AZURE:
        rest = re.sub(r"^[a-z0-9$][a-z0-9-]{2,62}@", "", rest)
    before, at, _ = rest.rpartition("@")
    return bool(at) and ("@" in rest.partition("/")[0] or ":" in before)


def _walk(system: Any, folder: str) -> Iterator[str]:
    try:
        entries = system.ls(folder, detail=True)
    except (FileNotFoundError, NotADirectoryError):
        return
    for entry in entries:
        if entry["type"] != "directory" or entry.get("islink"):
            yield entry["name"]
        elif entry["name"].rstrip("/") != folder:
            yield from _walk(system, entry["name"].rstrip("/"))


def _readers_of_cube(directory: Path) -> Readers:
    """Who may read all of a cube, going by its folder, its root and its register."""
    parts = [directory / key for key in ("zarr.json", "inputs", "inputs/portfolio/c/0")]
    if not any(map(os.path.exists, parts)):
        return ALL
    return reduce(common, map(readers_of, [directory, *parts]))


@dataclass(frozen=True)
class Location:
    """An absolute path or a URL, which means the same to every worker.

    It holds no credentials and no open connection, so neither can reach the scheduler, a log or
    the cube. Each process finds its own credentials in its environment.
    """

    address: str
    readers: Readers = field(default=ALL, compare=False)  # of what is written to a directory

    @classmethod
    def of(cls, path: CubePath) -> Self:
        """Check a user's path or URL. A cube that lies there counts as an input."""
        text = as_url(path)
        if text is None or text.startswith("file://"):
            local = Path((text or os.fspath(path)).removeprefix("file://"))
            directory = local_path(local.expanduser().resolve())
            note_readers(readers := _readers_of_cube(directory))
            return cls(str(directory), readers)
        protocol, rest = text.split("://", 1)
        if _holds_credentials(protocol, rest) or "?" in text or "::" in text:
            raise InputError(
                "A cube's URL must not hold credentials or options. Give a plain one such as "
                "s3://bucket/cube.zarr, and set AWS_ACCESS_KEY_ID and the like on each machine."
            )
        try:
            fsspec.get_filesystem_class(protocol)
        except (ImportError, ValueError) as error:
            remedy = _INSTALL.get(protocol, "Check the URL.")
            raise InputError(f"Cannot use {protocol}:// storage ({error}). {remedy}") from None
        return cls(f"{protocol}://{rest.rstrip('/')}")

    def __str__(self) -> str:
        return self.address

    @property
    def directory(self) -> Path | None:
        """The path, if this is on a file system."""
        return None if "://" in self.address else Path(self.address)

    def restricted(self, readers: Readers) -> Self:
        """Shut all but `readers` out of what lies here, and out of what will be written."""
        readers = common(self.readers, readers)
        if self.directory and readers != self.readers and self.directory.is_dir():
            with self.explained("restrict access to"):
                for path in [self.directory, *self.directory.rglob("*")]:
                    if not path.is_symlink():
                        with suppress(FileNotFoundError):  # another run's, which has the lock
                            restrict(path, readers)
        return replace(self, readers=readers)

    def _open(self) -> tuple[Any, str]:
        if self.directory:
            return fsspec.filesystem("file"), self.directory.as_posix()
        return fsspec.url_to_fs(self.address, use_listings_cache=False)

    @contextmanager
    def explained(self, action: str) -> Iterator[None]:
        """Turn a failure of the storage, whose libraries share no error class, into our own."""
        try:
            yield
        except (DstressError, MemoryError):
            raise
        except Exception as error:
            raise CubeError(
                f"Cannot {action} {self} ({type(error).__name__}: {error}). {self._advice(error)} "
                "A run that had started goes on with --resume."
            ) from None

    def _advice(self, error: Exception) -> str:
        number = getattr(error, "errno", None)
        if number in (errno.ENOSPC, errno.EDQUOT):
            return "Free some space there."
        denied = isinstance(error, PermissionError) or number == errno.EROFS
        if self.directory:
            return "Check its permissions." if denied else "Check the path and its disk."
        if denied or re.search("credential|token", type(error).__name__, re.IGNORECASE):
            return "Check the credentials, and what they permit."
        return "Check the URL, and that its server is up."

    def store(self) -> Store:
        """The location as zarr sees it."""
        if self.directory:
            return zarr.storage.LocalStore(self.directory)
        return zarr.storage.FsspecStore.from_url(self.address)

    def read(self, key: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        with self.explained("read"), suppress(FileNotFoundError, NotADirectoryError):
            system, root = self._open()
            return bytes(system.cat_file(f"{root}/{key}"))
        return None

    def write(self, key: str, data: bytes, *, durable: bool = False) -> None:
        """Store a file whole or not at all. If `durable`, that holds through a power cut too."""
        with self.explained("write to"):
            if self.directory:
                write_whole(self.directory / key, data, self.readers, durable=durable)
            else:
                system, root = self._open()
                system.pipe_file(f"{root}/{key}", data)

    def sync(self, keys: Iterable[str]) -> None:
        """Make files that are written outlast a power cut, as object storage does by itself."""
        if directory := self.directory:
            places = {place for key in map(Path, keys) for place in (key, *key.parents)}
            paths = [directory.parent, *(directory / place for place in places)]

            def sync_share(first: int) -> None:
                for path in paths[first::_SYNC_THREADS]:
                    sync(path)

            with self.explained("write to"), ThreadPoolExecutor(_SYNC_THREADS) as pool:
                list(pool.map(sync_share, range(_SYNC_THREADS)))

    def create(self, key: str, data: bytes) -> bool:
        """Store a file unless it exists, and say whether this call made it."""
        with self.explained("write to"), suppress(FileExistsError):
            if self.directory:
                make_folders(self.directory, self.readers)
                with create(self.directory / key, self.readers) as file:
                    file.write(data)
            elif self.read(key) is not None:  # older servers pass over the condition below
                return False
            else:
                system, root = self._open()
                try:
                    system.pipe_file(f"{root}/{key}", data, mode="create")
                except OSError:  # MinIO and Ceph do not say which condition has failed
                    if self.read(key) is None:
                        raise
                    return False
            return True
        return False

    def rename(self, names: Mapping[str, str]) -> None:
        """Give files new keys. Each replaces any file there in one step."""
        with self.explained("write to"):
            system, root = self._open()
            move = os.replace if self.directory else system.cp_file
            for old, new in names.items():
                move(f"{root}/{old}", f"{root}/{new}")
        self.remove(names)

    def remove(self, keys: Iterable[str]) -> None:
        """Delete files, and the directories that this leaves empty."""
        with self.explained("write to"):
            system, root = self._open()
            for key in keys:
                with suppress(FileNotFoundError):
                    system.rm_file(f"{root}/{key}")
                with suppress(OSError):
                    for folder in Path(key).parents[:-1] if self.directory else ():
                        os.rmdir(Path(root, folder))

    def names(self) -> list[str]:
        """What lies at the top level. A plain file at the location itself counts as one name."""
        with self.explained("read"), suppress(FileNotFoundError):
            system, root = self._open()
            return [
                path.rsplit("/", 1)[-1] for path in system.ls(root, detail=False) if path[-1] != "/"
            ]
        return []

    def files(self, folder: str) -> list[str]:
        """The keys of all files under a folder. A listing that fails is an error."""
        with self.explained("read"):
            system, root = self._open()
            # fsspec's own `find` passes over a folder that it cannot list. That of s3fs does not,
            # and needs far fewer requests than a walk.
            find = system.find if "s3" in system.protocol else partial(_walk, system)
            return [path[len(root) + 1 :] for path in find(f"{root}/{folder}") if path[-1] != "/"]

    def free_bytes(self) -> float:
        """The room left, which is unlimited on object storage."""
        if not self.directory:
            return float("inf")
        with self.explained("read"):
            existing = next(p for p in [self.directory, *self.directory.parents] if p.exists())
            return shutil.disk_usage(existing).free
