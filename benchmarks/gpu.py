"""Times a whole run of each engine on a GPU and on the host, and compares their values.

Usage: python benchmarks/gpu.py. The large size needs about 4 GB on each, and some minutes of the host.
"""

import argparse
import sys
import time

import numpy as np
from common import THREADS, sgemm_rate

from mpisim import InputError
from mpisim.analysis import format_table
from mpisim.devices import Cpu, Device, Gpu
from mpisim.engines import ENGINES
from mpisim.request.configure import make_config
from mpisim.run.loop import run_config
from mpisim.run.methods import estimated

SIZES = ("tiny", "small", "large")
# For each engine, a run of each size. An engine that is not named here takes the runs of OTHERS.
RUNS = {
    "parity": [{"grid": "3x3", "chi": 8}, {"grid": "5x5", "chi": 32}, {"grid": "5x5", "chi": 96}],
    "dense": [{"grid": "2x3", "chi": 8}, {"grid": "3x3", "chi": 24}, {"grid": "3x3", "chi": 56}],
    "pauli": [{"grid": grid, "threshold": t} for grid, t in (("3x3", 1e-3), ("7x7", 1e-3), ("11x11", 1e-4))],
    "exact": [{"grid": "2x3"}, {"grid": "4x4", "samples": 2}, {"grid": "4x6", "samples": 2}],
    "linked": [{"grid": "7x7", "state": "+z", "box_sites": sites} for sites in (6, 20, 25)],
}
OTHERS = [{"grid": "3x3"}, {"grid": "5x5"}, {"grid": "7x7"}]


def timed(device: Device, settings: dict, steps: int) -> tuple[float, np.ndarray]:
    """The seconds of a run and its values. It is the second of two, as the first compiles the kernels that it needs."""
    config = make_config(**settings, steps=steps)
    for _ in range(2):
        start = time.perf_counter()
        run = run_config(config, device, THREADS)  # its last layer's values wait for the device
        seconds = time.perf_counter() - start
        device.release()
    return seconds, run[estimated(config)[0]]


def compare(gpu: Gpu, engine: str, size: str, steps: int) -> dict:
    settings = RUNS.get(engine, OTHERS)[SIZES.index(size)]
    row = {"engine": engine, "run": " ".join(f"{name}={value}" for name, value in settings.items())}
    print(f"timing {engine}, {row['run']}", file=sys.stderr, flush=True)
    try:
        gpu_seconds, on_gpu = timed(gpu, settings | {"engine": engine}, steps)
        host_seconds, on_host = timed(Cpu(), settings | {"engine": engine}, steps)
    except MemoryError:
        return row | dict.fromkeys(("host_s", "gpu_s", "gain"), "") | {"difference": "out of memory"}
    return row | {
        "host_s": f"{host_seconds:.3g}",
        "gpu_s": f"{gpu_seconds:.3g}",
        "gain": f"{host_seconds / gpu_seconds:.2f}×",
        "difference": f"{np.nanmax(np.abs(on_gpu - on_host)):.0e}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", nargs="+", choices=list(ENGINES), default=list(ENGINES))
    parser.add_argument("--size", nargs="+", choices=SIZES, default=SIZES[1:])
    parser.add_argument("--steps", type=int, default=20)
    parser.add_argument("--gpu", type=int, default=0, help="which of the visible ones")
    arguments = parser.parse_args()
    try:
        gpu = Gpu(arguments.gpu)
    except InputError as error:
        sys.exit(f"error: {error}")
    size = 4096 if "large" in arguments.size else 512
    print(f"GPU:  {gpu.description()}; {sgemm_rate(gpu, size) / 1e9:.0f} GFLOP/s in float32")
    print(f"Host: {THREADS} thread(s); {sgemm_rate(Cpu(), size) / 1e9:.0f} GFLOP/s in float32", flush=True)
    rows = [compare(gpu, engine, size, arguments.steps) for size in arguments.size for engine in arguments.engine]
    print(format_table(rows))


if __name__ == "__main__":
    main()
