"""Put whole files on a disk, and tell a place on one from a URL."""

import errno
import os
import re
import uuid
from contextlib import nullcontext, suppress
from pathlib import Path

from dstress.errors import InputError
from dstress.provenance.access import Readers, create, make_folders

PARTIAL = r"\.[0-9a-f]{32}\.partial"  # how the name of a file ends until the file is whole

_SCHEME = r"(?:\w+::)*([A-Za-z][A-Za-z0-9+.-]+):"  # one letter would be a Windows drive


def _is_protocol(folder: str) -> bool:
    if not (match := re.fullmatch(_SCHEME, folder)):
        return False
    from fsspec import available_protocols, registry

    return match[1].lower() in {*available_protocols(), *registry}


def as_url(path: str | os.PathLike[str]) -> str | None:
    """The URL that a path stands for, if any. pathlib turns s3://bucket into s3:/bucket."""
    text = os.fspath(path)
    if "://" in text:
        return text
    first, _, rest = text.replace(os.sep, "/").partition("/")
    if not _is_protocol(first):
        return None
    return f"file:///{rest}" if first == "file:" else f"{first}//{rest}"


def local_path(path: str | os.PathLike[str]) -> Path:
    """The path of an output. A URL is refused, also one that was joined to a folder."""
    place = Path(path)
    joined = any(_is_protocol(p.name) and not os.path.isdir(p) for p in place.parents)
    if joined or as_url(path):
        # The URL is not repeated, since it may hold a password.
        raise InputError(
            "Cannot write to a URL here. Give a path on this machine, and copy the result from "
            "there. Only a cube can lie on object storage, under a URL like s3://bucket/cube.zarr."
        )
    return place


def write_whole(path: Path, data: bytes, readers: Readers, *, durable: bool) -> None:
    """Write a file whole or not at all. If `durable`, that holds through a power cut too.

    It keeps the mode of a file that it replaces, as far as that admits nobody but `readers`.
    """
    partial = path.with_name(f"{path.name[:50]}.{uuid.uuid4().hex}.partial")
    make_folders(path.parent, readers)
    try:
        with create(partial, readers, replacing=path) as file:
            file.write(data)
        if durable:
            sync(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if durable:
        sync(path.parent)


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's names, are on the disk itself."""
    # Windows opens no folder, and any system may let us write to one that we cannot read.
    with suppress(PermissionError) if path.is_dir() else nullcontext():
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # a file system without it
                raise
        finally:
            os.close(descriptor)
