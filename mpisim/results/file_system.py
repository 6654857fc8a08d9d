"""What differs between file systems: durability, locks, and what other hosts remember."""

import errno
import fcntl
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def replace_durably(draft: Path, path: Path) -> None:
    sync(draft)
    os.replace(draft, path)
    with suppress(OSError):  # not every file system can sync a folder
        sync(path.parent)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def remove(paths: Iterable[Path]) -> None:
    """Deletes those of these files that it can."""
    for path in paths:
        with suppress(OSError):
            path.unlink()


def refresh(folder: Path) -> None:
    """Makes NFS ask the server about a folder again. It remembers for up to a minute that a name was missing."""
    with suppress(OSError):
        os.scandir(folder).close()


def unfit_for_parallel_writes(folder: Path, rank: int) -> str:
    """Why MPI-IO must not be used in this folder, or nothing. It aborts without locks, and NFS merges whole pages."""
    if file_system_type(folder).startswith("nfs"):
        return "the output is on NFS"
    refresh(folder.parent)
    probe = folder / f"probe-{rank}"
    try:
        with probe.open("w") as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            fcntl.flock(file, fcntl.LOCK_UN)
    except OSError as error:
        lacks_locks = error.errno in NO_LOCKS
        return "this file system has no locks" if lacks_locks else f"rank {rank} cannot write there ({error.strerror})"
    finally:
        remove([probe])
    return ""


def file_system_type(path: Path, mounts: Path = Path("/proc/self/mounts")) -> str:
    """The type of the file system that holds a path, such as nfs4. It is empty where the system does not say."""
    types = {}
    with suppress(OSError):
        for line in mounts.read_text(errors="replace").splitlines():
            _, point, kind, *_ = line.split()
            types[Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), point))] = kind
    return next((types[folder] for folder in (path, *path.parents) if folder in types), "")
