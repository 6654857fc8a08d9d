"""Launches and transfers of single layers. It counts calls, and measures no GPU.

Usage, in a checkout: python -m tests.emulated_gpu python benchmarks/launches.py
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from mpisim.analysis import format_table
from mpisim.devices import Gpu
from mpisim.engines.team import Team
from mpisim.request.configure import make_config
from mpisim.run.simulation import Simulation
from tests.emulated_gpu import counts, reset_counts

# With χ, and the layer that is counted.
CASES = (("parity", "5x5", 8, 7), ("parity", "11x11", 8, 13), ("parity", "5x5", 32, 7), ("dense", "5x5", 8, 7))
COLUMNS = {"kernels": "launches", "products": "products", "reads": "copies to host", "writes": "copies to device"}
TABLE_COUNTERS = ("launches", "bytes to device", "bytes to host")
MEASUREMENTS = {"bethe": {"measure": "bethe"}, "default": {}}


def table_layers(device: Gpu) -> list[dict]:
    """The pauli engine while its table grows, in a late layer, and in a late one that creates a batch of strings."""
    rows = []
    with device.working(1):
        simulation = Simulation(make_config(grid="11x11", threshold=8e-4, steps=40), Team(device))
        for layer in range(41):
            reset_counts()
            simulation.advance()
            found = counts()
            if layer in (12, 39, 40):
                row = {"layer": f"pauli, 11x11, {layer}", "strings": simulation.history[-1]["terms"]}
                rows.append(row | {name: found[name] for name in TABLE_COUNTERS})
    return rows


def main() -> None:
    device, rows = Gpu(0), []
    print(format_table(table_layers(device)))
    for engine, grid, chi, layer in CASES:
        for name, measurement in MEASUREMENTS.items():
            config = make_config(grid=grid, chi=chi, engine=engine, dt=0.3, steps=layer, **measurement)
            with device.working(1):
                simulation = Simulation(config, Team(device))
                while len(simulation.history) < layer:
                    simulation.advance()
                reset_counts()
                simulation.advance()
            found = counts()
            row = {"layer": f"{engine}, {grid} χ={chi}", "measure": name}
            rows.append(row | {title: found[counter] for title, counter in COLUMNS.items()})
    print(format_table(rows))


if __name__ == "__main__":
    main()
