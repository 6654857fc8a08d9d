"""Launches and transfers of one saturated layer, counted on the tests' stand-in for CuPy. It measures no GPU."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "standin"))

import cupy
from common import show

from mpisim.devices import Gpu
from mpisim.run.configure import make_config
from mpisim.run.simulation import Simulation

CASES = (("parity", "11x11", 24, 13), ("dense", "3x3", 24, 7))  # with χ, and the layer that is counted


def report(case: str) -> None:
    counts = cupy.counts
    transfers = {"host_reads": len(counts.to_host), "host_writes": len(counts.to_device)}
    show(case=case, launches=counts.launches, products=len(counts.products), **transfers)
    cupy.reset_counts()


def main() -> None:
    device = Gpu(0)
    for engine, grid, chi, layer in CASES:
        config = make_config(grid=grid, chi=chi, engine=engine, dt=0.3, steps=layer, measure="bethe")
        with device.working(1):
            simulation = Simulation(config, device)
            for _ in range(layer - 1):
                simulation.engine.step()
            cupy.reset_counts()
            simulation.engine.step()
            report(f"{engine}, {grid} χ={chi}")


if __name__ == "__main__":
    main()
