"""Who may read a file, and files and folders that nobody else can open, even for a moment."""

import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

# `ALL`, `OWNER`, or "group 123" for the owner and that group. As text, it fits a result's attrs.
Readers: TypeAlias = str
ALL, OWNER = "all", "owner"

_GROUP = "group "
_SHARED = stat.S_IRWXG | stat.S_IRWXO


def common(first: Readers, second: Readers) -> Readers:
    """Those who may read both of two things."""
    if first in (ALL, second):
        return second
    return first if second == ALL else OWNER


def readers_of(path: Path) -> Readers:
    """Who may read a file or enter a folder, by its own mode. An absent one sets no limit."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return ALL
    needed = stat.S_IXOTH if stat.S_ISDIR(status.st_mode) else stat.S_IROTH
    others, group = status.st_mode & needed, status.st_mode >> 3 & needed
    if os.name != "posix" or (others and group):
        return ALL
    return f"{_GROUP}{status.st_gid}" if group and not _has_acl(path) else OWNER


def _has_acl(path: Path) -> bool:
    """With an access control list, the group's bits are a ceiling for whomever the list names."""
    with suppress(OSError, AttributeError):
        return "system.posix_acl_access" in os.listxattr(path)
    return False


def _set_mode(path: Path, mode: int, readers: Readers) -> None:
    """Give a path as much of a mode as admits nobody but `readers`."""
    if readers != ALL:
        mode &= ~stat.S_IRWXO if _give_to_group(path, readers) else ~_SHARED
    if mode != stat.S_IMODE(path.stat().st_mode):
        path.chmod(mode)


def _give_to_group(path: Path, readers: Readers) -> bool:
    if readers == OWNER or _has_acl(path):
        return False
    with suppress(OSError):  # we are no member of it
        os.chown(path, -1, int(readers.removeprefix(_GROUP)))
    return readers == f"{_GROUP}{path.stat().st_gid}"


def _open_new(path: Path, mode: int) -> BinaryIO:
    return open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode))


def create(path: Path, readers: Readers, replacing: Path | None = None) -> BinaryIO:
    """Open a new file with the mode of the one it is `replacing`, or else by the umask.

    Either way, it admits nobody but `readers`.
    """
    old = replacing.stat() if replacing and replacing.is_file() and os.name == "posix" else None
    if replacing and old:
        mode, readers = old.st_mode & 0o777, common(readers, readers_of(replacing))
    elif readers in (ALL, OWNER):
        return _open_new(path, 0o666 if readers == ALL else 0o600)
    else:
        # Python can read the umask only by changing it, for all threads. An empty file shows it.
        _open_new(path, 0o660).close()
        mode = stat.S_IMODE(path.stat().st_mode)
        path.unlink()
    file = _open_new(path, 0o600)
    with suppress(OSError):  # a file system without modes or groups
        if old and readers == ALL:
            _give_to_group(path, f"{_GROUP}{old.st_gid}")
        _set_mode(path, mode, readers)
    return file


def make_folders(folder: Path, readers: Readers) -> None:
    """Create a folder and any that it lies in, for nobody but `readers`."""
    if folder.is_dir():
        return
    if readers == ALL:
        folder.mkdir(parents=True, exist_ok=True)
        return
    if not folder.parent.exists():
        make_folders(folder.parent, readers)
    folder.mkdir(0o700 if readers == OWNER else 0o770, exist_ok=True)
    with suppress(OSError):  # a file system without modes or groups
        _set_mode(folder, stat.S_IMODE(folder.stat().st_mode), readers)


def restrict(path: Path, readers: Readers) -> None:
    """Shut all but `readers` out of an existing file or folder."""
    _set_mode(path, stat.S_IMODE(path.stat().st_mode), common(readers, readers_of(path)))
