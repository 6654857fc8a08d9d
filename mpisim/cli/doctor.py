"""Tries every engine on the host and on every GPU, and prints a report for a bug report. Use it under mpirun too."""

import os
import platform
import socket
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from mpisim.cli.arguments import Parser
from mpisim.common.text import Row, format_bytes, format_table
from mpisim.devices import Cpu, Device, Gpu
from mpisim.devices.gpu import NoGpuError, UnusableGpuError, count_gpus
from mpisim.engines import ENGINES
from mpisim.ensemble.session import on_every_rank, on_rank_0
from mpisim.ensemble.world import World
from mpisim.request.configure import make_config
from mpisim.results import layout, writer
from mpisim.run.loop import run_config
from mpisim.run.result import Run

_TOLERANCE = 1e-4
# The early run truncates too little to leave the exact values. The large one has tensors that stay on a GPU.
_CASES: dict[str, dict[str, Any]] = {"early": {"chi": 12, "steps": 4}, "large": {"chi": 24, "steps": 5, "dt": 0.4}}
_SETTINGS = {"grid": "3x3", "state": "+z", "threshold": 1e-7, "qr": "householder"}
_COMPARED = ("c", "correlation", "expectation", "weight")
_VARIABLES = ("CUPY_", "CUDA_PATH", "CUDA_VISIBLE", "HIP_VISIBLE", "ROCR_VISIBLE", "ROCM_HOME", "NUMBA_", "MPI4PY_")


def main(arguments: Sequence[str] | None = None) -> int:
    def parse() -> str | None:
        parser = Parser("mpisim doctor", __doc__)
        parser.add_argument("--device", choices=("auto", "cpu", "gpu"), default="auto")
        try:
            return str(parser.read(arguments).device)
        except SystemExit:
            return None

    def examine(world: World) -> int:
        if (kind := world.share(on_rank_0(world, parse))) is None:
            return 0
        if world.rank == 0:
            _print_software(world)  # first, in case a device ends the process
        devices, notes = _open_devices(world, kind)
        rows = [_examine(device, world.rank, notes) for device in devices]
        all_rows = [row for own in world.gather(rows) for row in own]
        all_notes = [note for own in world.gather(notes) for note in own]
        return int(world.share(on_rank_0(world, lambda: _conclude(all_rows, all_notes, kind))))

    return on_every_rank(examine)


def _print_software(world: World) -> None:
    found = layout.versions()
    parallel = "parallel: ranks write together" if writer.has_parallel_hdf5() else "serial: rank 0 writes alone"
    variables = [f"{name}={value}" for name, value in sorted(os.environ.items()) if name.startswith(_VARIABLES)]
    release = found.get("mpisim_version", "(not installed)")
    print(f"mpisim {release} on Python {platform.python_version()}, {platform.platform()}")
    print("With: " + ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "mpi4py")))
    print(f"MPI:  {world.library()}; {world.size} rank(s)")
    print(f"HDF5: {found['hdf5_version']} through h5py {found['h5py_version']}, {parallel}")
    print(f"Set:  {' '.join(variables) or 'no variable that matters'}", flush=True)


def _open_devices(world: World, kind: str) -> tuple[list[Device], list[str]]:
    """The host and this rank's share of its GPUs, with a line on each GPU. Together, a host's ranks take them all."""
    host = socket.gethostname()
    hosts = world.share(world.gather(host))
    local_rank, local_size = hosts[: world.rank].count(host), hosts.count(host)
    devices: list[Device] = [Cpu()]
    if kind == "cpu":
        return devices, []
    try:
        count = count_gpus()
    except NoGpuError as error:
        is_fault = kind == "gpu" or isinstance(error, UnusableGpuError)
        return devices, [f"FAILED on {host}: {error}" if is_fault else f"No GPU was found on {host}."]
    notes = []
    for number in range(local_rank % count, count, local_size):
        try:
            gpu = Gpu(number)
        except NoGpuError as error:
            notes.append(f"FAILED on {host}: {error}")
        else:
            devices.append(gpu)
            notes.append(f"{gpu.name}: {gpu.description()}")
    return devices, notes


def _examine(device: Device, rank: int, notes: list[str]) -> Row:
    """A row with each engine's deviation. A failure also adds its cause to the notes."""
    row = {"rank": rank, "device": device.name, "free": format_bytes(device.free_bytes())}
    failures = {}
    for engine in ENGINES:
        try:
            deviation = _deviation(engine, device)
        except Exception as error:
            row[engine], failures[engine] = "error", f"{type(error).__name__}: {error}"
            continue
        row[engine] = f"{deviation:.0e}"
        if not deviation < _TOLERANCE:
            failures[engine] = f"it is off by {deviation:.1e}"
    device.release()
    notes += [f"FAILED in the {engine} engine on {device.name}: {cause}" for engine, cause in failures.items()]
    return row | {"check": "FAILED" if failures else "ok"}


def _deviation(engine: str, device: Device) -> float:
    """A GPU is compared with the same engine on the host, and the host with the exact values."""
    if device.kind == "gpu":
        on_host = _on_host("large", engine)
        found, expected = _run(device, "large", engine), on_host
    else:
        on_host = _on_host("early", engine)
        found, expected = on_host, _on_host("early", "exact", "float64")
    given = [name for name in _COMPARED if not np.isnan(on_host[name]).all()]
    return float(np.max([np.abs(found[name] - expected[name]).max() for name in given]))


@cache
def _on_host(case: str, engine: str, dtype: str = "float32") -> Run:
    return _run(Cpu(), case, engine, dtype)


def _run(device: Device, case: str, engine: str, dtype: str = "float32") -> Run:
    return run_config(make_config(**_SETTINGS, **_CASES[case], engine=engine, dtype=dtype), device, threads=1)


def _conclude(rows: list[Row], notes: list[str], kind: str) -> int:
    print(f"\n{format_table(rows)}")
    print(f"A CPU is compared with the exact values, and a GPU with the CPU. The limit is {_TOLERANCE:.0e}.")
    for note in dict.fromkeys(notes):
        print(note)
    if kind == "gpu" and not any(row["device"].startswith("gpu") for row in rows):
        return 2
    return int(any(note.startswith("FAILED") for note in notes))
