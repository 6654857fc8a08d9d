"""Numba, with a cache that many ranks can share: one of them compiles, and the others wait and load."""

import atexit
import fcntl
import hashlib
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba import extending
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])
as_index: Any = np.int64  # one type for every index, so that a helper is compiled once
as_flag: Any = np.bool_
intrinsic: Any = extending.intrinsic  # its callers leave out the first argument

# Kernels allocate nothing, so they need not count references to arrays, which would take most of their time.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_SIGNS_OF_KERNELS = (b"mpisim.devices.compiler", b"llvmlite", b"@kernel", b"@helper")
_QUIET_SECONDS = 60
_one_thread = threading.RLock()
_held: set[Path] = set()  # the folders whose lock this process has


@overload
def helper(function: Function, /) -> Function: ...


@overload
def helper(*, inline: bool = True, any_order: bool = False, **options: Any) -> Callable[[Function], Function]: ...


def helper(function: Any = None, /, *, inline: bool = True, any_order: bool = False, **options: Any) -> Any:
    """A function that only kernels call.

    It is inlined unless it is too long for that, since passing tuples of arrays is slow. With `any_order`, its sums
    may be taken in any order, and so in vectors. Further options are Numba's.
    """
    fastmath = {"reassoc", "contract"} if any_order else False
    options |= _OPTIONS | {"no_cpython_wrapper": True, "forceinline": inline, "fastmath": fastmath}
    decorate = numba.njit(**options)
    return decorate(function) if function else decorate


def view_helper(function: Function) -> Function:
    """A helper that returns a slice of an array, which Numba then allows only if it is inlined before typing."""
    return cast(Function, numba.njit(**_OPTIONS, inline="always")(function))


def kernel(function: Function, **options: Any) -> Function:
    """A function that Python calls. It runs without the GIL."""
    here = Path(function.__code__.co_filename).parent
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder(here))  # type: ignore[attr-defined]
    try:
        dispatcher = numba.njit(**_OPTIONS, **options, cache=True)(function)
    finally:
        numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]
    if hasattr(dispatcher, "_cache"):  # not with NUMBA_DISABLE_JIT
        _take_turns(dispatcher, here)
    return cast(Function, dispatcher)


def _take_turns(dispatcher: Any, here: Path) -> None:
    """Lets any number of processes load a kernel, but only one compile and save it.

    Numba numbers a file, and then writes its index and its data apart. Two processes that did so at once could leave
    one signature with the code of another, for good.
    """
    load, load_or_compile = partial(_load, dispatcher._cache), dispatcher.compile
    turns: list[ExitStack] = []

    def load_or_take_turn(*key: Any) -> Any:
        with _locked(here, fcntl.LOCK_SH):
            found = load(*key)
        if found is None:
            turns[-1].enter_context(one_process_at_a_time(here))
            found = load(*key)  # another process may have compiled it meanwhile
        if found is None:
            _announce(cache_folder(here))
        return found

    def compile_in_turn(signature: Any) -> Any:
        with _one_thread, ExitStack() as turn:
            turns.append(turn)
            turn.callback(turns.pop)
            return load_or_compile(signature)

    dispatcher._cache.load_overload = load_or_take_turn
    dispatcher.compile = compile_in_turn


def _load(saved: Any, signature: Any, context: Any) -> Any:
    """As Numba's own `load_overload`, which first imports all that compiling needs. That takes longer than the rest."""
    rtsys.initialize(context)
    with saved._guard_against_spurious_io_errors():
        return saved._load_overload(signature, context)


def _announce(folder: Path) -> None:
    """Explains the pause. A file's age keeps the other kernels and ranks from saying it again."""
    mark = folder / "announced"
    with suppress(OSError):
        if not mark.exists() or time.time() - mark.stat().st_mtime > _QUIET_SECONDS:
            print("note: compiling CPU kernels, which takes up to a minute. Later runs reuse them", file=sys.stderr)
        mark.touch()


@cache
def cache_folder(here: Path) -> Path:
    """For the kernels in a folder. It is named after them, since Numba would miss a change in another file."""
    texts = [path.read_bytes() for path in sorted(here.glob("*.py"))]
    sources = b"".join(text for text in texts if any(sign in text for sign in _SIGNS_OF_KERNELS))
    name = f"kernels-{hashlib.sha256(sources).hexdigest()[:12]}"
    homes = [here / "__pycache__", Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "mpisim")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        homes.insert(0, Path(chosen, "mpisim"))
    for folder in (home / name for home in homes):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as trial:
                fcntl.flock(trial, fcntl.LOCK_EX)  # a folder without locks cannot be shared
            return folder
    private = tempfile.mkdtemp(prefix="mpisim-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return Path(private)


def one_process_at_a_time(here: Path) -> AbstractContextManager[None]:
    """Keeps other processes from the cache of the kernels in this folder."""
    return _locked(here, fcntl.LOCK_EX)


@contextmanager
def _locked(here: Path, mode: int) -> Iterator[None]:
    with _one_thread, ExitStack() as stack:
        if here not in _held:  # else a kernel that calls another would wait for itself
            with suppress(OSError):  # only a private folder has no locks
                lock = stack.enter_context((cache_folder(here) / "lock").open("a+"))
                fcntl.flock(lock, mode)
            _held.add(here)
            stack.callback(_held.remove, here)
        yield
