"""NumPy on the host, and how much of the host this process may use."""

import ctypes
import os
import re
import resource
import socket
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from mpisim.devices.base import Array, Device


class Cpu(Device):
    xp = np
    kind = "cpu"
    tile = 2**17  # a tile and its products stay in a core's cache
    splits = 16
    base_bytes = 87 * 10**6  # Python, NumPy, HDF5 and MPI

    def __init__(self, foreign_bytes: int = 0) -> None:
        """`foreign_bytes` of the process belong to a GPU's libraries, and are no part of a run's peak."""
        self.name = self.pool = f"cpu@{socket.gethostname()}"
        self.host, self._foreign_bytes = self, foreign_bytes

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def to_device(self, array: np.ndarray) -> Array:
        return array

    def free_bytes(self) -> int:
        available = _field("/proc/meminfo", "MemAvailable")
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        return min([total if available is None else 1024 * available, *cgroup_headroom()])

    def peak_bytes(self) -> int:
        return max(0, HOST_PEAK.since_restart() - self._foreign_bytes)

    def release(self) -> None:
        trim_heap()
        HOST_PEAK.restart()


def trim_heap() -> None:
    """Gives the pages of freed arrays back to the system."""
    with suppress(AttributeError, OSError):  # glibc only
        ctypes.CDLL(None).malloc_trim(0)


class PeakMeter:
    """The process's peak resident memory over a stretch of time.

    The kernel's own mark is exact, and is never reset here since `time` and Slurm report it. A stretch that stays
    below an earlier one is known from samples.
    """

    def __init__(self) -> None:
        self._earlier_mark = self._sampled = 0

    def restart(self) -> None:
        self._earlier_mark, self._sampled = self._mark(), 0

    def sample(self) -> None:
        if self._earlier_mark:
            self._sampled = max(self._sampled, resident_bytes())

    def since_restart(self) -> int:
        self.sample()
        mark = self._mark()
        return mark if mark > self._earlier_mark or not self._sampled else self._sampled

    @staticmethod
    def _mark() -> int:
        usage = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return 1024 * (_field("/proc/self/status", "VmHWM") or 0) or usage


HOST_PEAK = PeakMeter()


def resident_bytes() -> int:
    """What this process holds now, or 0 where the system does not say."""
    fields = _read("/proc/self/statm").split()
    return int(fields[1]) * resource.getpagesize() if fields else 0


def usable_cores() -> frozenset[int]:
    """The cores that this process may run on."""
    return frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def thread_limit() -> int:
    """The usable cores, or fewer if the environment asks for it."""
    asked = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")]
    return min([len(usable_cores()), *(int(text) for text in asked if text.isdigit() and int(text) > 0)])


def default_threads() -> int:
    return min(thread_limit(), Cpu.splits)


def cgroup_headroom(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """What each memory limit above this process, of cgroup v1 or v2, still allows. File cache can be reclaimed."""
    found = []
    for controller, group in re.findall(r"^\d+:(memory|):/(.*)$", _read(membership), re.MULTILINE):
        limit_file, held = ("memory.limit_in_bytes", "total_rss") if controller else ("memory.max", "anon")
        for level in (Path(group), *Path(group).parents):
            folder = root / controller / level
            if (limit := _read(folder / limit_file).strip()).isdigit():
                found.append(max(0, int(limit) - (_field(folder / "memory.stat", held) or 0)))
    return found


def _read(path: str | Path) -> str:
    try:
        return os.fsdecode(Path(path).read_bytes())  # not by the locale, which CUDA 12.0's compiler changes
    except OSError:
        return ""


def _field(path: str | Path, name: str) -> int | None:
    match = re.search(rf"^{name}:?\s+(\d+)", _read(path), re.MULTILINE)
    return int(match[1]) if match else None
