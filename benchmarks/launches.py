"""Launches and transfers of one saturated layer, counted on the tests' stand-in for CuPy. It measures no GPU."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "standin"))

import cupy
from common import show

from mpisim.devices import Gpu
from mpisim.run.configure import make_config
from mpisim.run.simulation import Simulation

CASES = {
    "parity, 3x3 χ=48": ("3x3", 48, "parity"),
    "parity, 5x5 χ=48": ("5x5", 48, "parity"),
    "dense, 3x3 χ=24": ("3x3", 24, "dense"),
}


def report(case: str) -> None:
    counts = cupy.counts
    large = [flops for flops in counts.products if flops > max(counts.products) / 20]
    row = {
        "launches": counts.launches,
        "large_products": len(large),
        "their_flop_share": sum(large) / sum(counts.products),
    }
    show(case=case, **row, host_reads=len(counts.to_host), host_writes=len(counts.to_device))
    cupy.reset_counts()


def main() -> None:
    device = Gpu(0)
    for name, (grid, chi, engine) in CASES.items():
        with device.working(1):
            simulation = Simulation(
                make_config(grid=grid, chi=chi, engine=engine, dt=0.3, steps=7, measure="bethe"), device
            )
            for _ in range(6):
                simulation.engine.step()
            cupy.reset_counts()
            simulation.engine.step()
            report(name)


if __name__ == "__main__":
    main()
