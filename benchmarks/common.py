"""What the benchmarks share: the device, a clock that waits for it, the SGEMM rate and the table."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mpisim.analysis import format_table
from mpisim.devices import Device, open_device
from mpisim.devices.cpu import thread_limit

THREADS = thread_limit()


def parse(description: str | None, cases: list[str]) -> tuple[Device, list[str]]:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(cases)}; else all")
    parser.add_argument("--device", choices=("cpu", "gpu"), default="cpu")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"unknown case {min(unknown)}")
    device = open_device(arguments.device)
    print(f"{device.kind}, {THREADS} thread(s), NumPy {np.__version__}", flush=True)
    return device, arguments.cases or cases


def seconds(device: Device, action: Callable[[], object]) -> float:
    """A read of the device waits for all that was launched."""
    device.to_host(device.xp.zeros(1))
    start = time.perf_counter()
    action()
    device.to_host(device.xp.zeros(1))
    return time.perf_counter() - start


def sgemm_rate(device: Device, size: int = 4096) -> float:
    """Flops per second of a large float32 product with threaded BLAS: the best of five."""
    a, b, out = (device.to_device(np.random.default_rng(0).random((size, size), np.float32)) for _ in range(3))
    return 2 * size**3 / min(seconds(device, lambda: device.xp.matmul(a, b, out=out)) for _ in range(5))


def sweep_command(output: Path, arguments: str, ranks: int = 0) -> list[str]:
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] if ranks else []
    return [*launcher, sys.executable, "-m", "mpisim.sweep", *arguments.split(), "--output", str(output)]


def sweep(output: Path, arguments: str, ranks: int = 0) -> tuple[float, float]:
    """Runs a sweep as a user would. Returns its wall time and its processor time, in seconds."""
    before, start = os.times(), time.perf_counter()
    subprocess.run([*sweep_command(output, arguments, ranks), "--overwrite"], check=True, capture_output=True)
    after = os.times()
    return time.perf_counter() - start, sum(after[2:4]) - sum(before[2:4])


def show(**row: object) -> None:
    print(format_table([{k: float(f"{v:.4g}") if isinstance(v, float) else v for k, v in row.items()}]), flush=True)
