"""Numba, with a cache that many ranks can share: one of them compiles, and the others wait and load."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending

Function = TypeVar("Function", bound=Callable[..., Any])
as_index: Any = np.int64  # one type for every index, so that a helper is compiled once
as_flag: Any = np.bool_
intrinsic: Any = extending.intrinsic  # its callers leave out the first argument

# Kernels allocate nothing, so they need not count references to arrays, which would take most of their time.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: Function) -> Function:
    """A function that only kernels call. It is inlined, since passing tuples of arrays is slow."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


def shared_helper(function: Function) -> Function:
    """A helper that is too long to be inlined at every call."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def summing_helper(function: Function) -> Function:
    """A helper whose sum may be taken in any order, and so in vectors."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "fastmath": {"reassoc", "contract"}}
    return cast(Function, numba.njit(**options)(function))


def view_helper(function: Function) -> Function:
    """A helper that returns a slice of an array, which Numba then allows only if it is inlined before typing."""
    return cast(Function, numba.njit(**_OPTIONS, inline="always")(function))


def kernel(function: Function) -> Function:
    """A function that Python calls. It runs without the GIL."""
    folder = cache_folder(Path(function.__code__.co_filename).parent)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
    try:
        return cast(Function, numba.njit(**_OPTIONS, cache=True)(function))
    finally:
        numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]


@cache
def cache_folder(here: Path) -> Path:
    """For the kernels in a folder. It is named after them, since Numba would miss a change in another file."""
    texts = [path.read_bytes() for path in sorted(here.glob("*.py"))]
    sources = b"".join(text for text in texts if b"mpisim.devices.compiler" in text or b"llvmlite" in text)
    name = f"kernels-{hashlib.sha256(sources).hexdigest()[:12]}"
    homes = [here / "__pycache__", Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "mpisim")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        homes.insert(0, Path(chosen, "mpisim"))
    for folder in (home / name for home in homes):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return Path(tempfile.mkdtemp(prefix="mpisim-"))


@contextmanager
def one_process_at_a_time(here: Path) -> Iterator[None]:
    """Without file locks each process compiles for itself, which is safe too: Numba renames its files into place."""
    with (cache_folder(here) / "lock").open("a") as lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
