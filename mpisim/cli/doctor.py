"""Reports MPI, parallel HDF5 and each rank's device, and checks a small run on that device. Use it under mpirun too."""

from collections.abc import Sequence

import numpy as np

from mpisim.cli.arguments import Parser
from mpisim.common.text import format_bytes, format_table
from mpisim.devices import Cpu, Device
from mpisim.ensemble.session import on_every_rank, on_rank_0, open_rank_device
from mpisim.ensemble.world import World
from mpisim.results import layout, writer
from mpisim.run.configure import make_config
from mpisim.run.simulate import run_config

_TOLERANCE = 1e-4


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
        device = open_rank_device(world, kind)
        row = {
            "rank": world.rank,
            "device": device.name,
            "free": format_bytes(device.free_bytes()),
            "check": _check(device),
        }
        rows = world.gather(row)
        if rows:
            found = layout.versions()
            parallel = "parallel: ranks write together" if writer.has_parallel_hdf5() else "serial: rank 0 writes alone"
            print(f"MPI:  {world.library()}; {world.size} rank(s)")
            print(f"HDF5: {found['hdf5_version']} through h5py {found['h5py_version']}, {parallel}")
            print(format_table(rows))
        return int(world.share(any(not row["check"].startswith("ok") for row in rows)))

    return on_every_rank(examine)


def _check(device: Device) -> str:
    """Every engine on the device, against the exact operator on the CPU, while BP's weights are still unbiased."""
    settings = {"grid": "3x3", "chi": 12, "steps": 4, "state": "+z", "threshold": 1e-7}
    exact = run_config(make_config(**settings, engine="exact", dtype="float64"), Cpu(), threads=1)
    deviations = []
    for engine in ("parity", "dense", "pauli", "exact"):
        try:
            run = run_config(make_config(**settings, engine=engine), device, threads=1)
        except Exception as error:
            return f"FAILED in the {engine} engine: {type(error).__name__}: {error}"
        names = ("c", "correlation", "expectation", *(() if engine == "pauli" else ("weight",)))
        deviations += [np.abs(run[name] - exact[name]).max() for name in names]
    worst = float(np.max(deviations))
    return f"{'ok' if worst < _TOLERANCE else 'FAILED'}: {worst:.1e} from the exact values on the CPU"
