"""Predicted against measured peak memory of saturated runs. A large dt fills the bonds in few layers."""

import tempfile
from pathlib import Path

from common import parse, show, sweep

import mpisim

CASES = {
    "parity-80": "--grid 5x5 --chi 80 --steps 21 --measure bethe",
    "parity": "--grid 5x5 --chi 96 --dt 0.3 --steps 9 --measure bethe",
    "parity-wide": "--grid 6x6 --chi 72 --dt 0.35 --steps 10 --measure bethe",
    "parity-best": "--grid 5x5 --chi 96 --dt 0.3 --steps 10",
    "dense": "--grid 3x3 --chi 68 --dt 0.4 --steps 5 --engine dense --measure bethe",
    "pauli": "--grid 4x5 --field 3 --threshold 1e-5 --max-terms 1000000 --steps 20",
    "pauli-large": "--grid 11x11 --threshold 1e-5 --max-terms 6000000 --steps 14 --threads 1",
    "pauli-spread": "--grid 11x11 --threshold 1e-5 --max-terms 6000000 --steps 14 --threads 1 --spread 3",
    "exact": "--grid 5x5 --engine exact --samples 2 --steps 2",
}


def main() -> None:
    device, cases = parse(__doc__, list(CASES))
    with tempfile.TemporaryDirectory() as folder:
        for name in cases:
            output = Path(folder, "memory.h5")
            elapsed, _ = sweep(output, f"{CASES[name]} --device {device.kind}", ranks=3 if "spread" in name else 1)
            info = mpisim.open_results(output)[0].info
            predicted, measured = info["predicted_bytes"] / 1e9, info["peak_bytes"] / 1e9
            show(case=name, predicted_gb=predicted, measured_gb=measured, ratio=measured / predicted, seconds=elapsed)


if __name__ == "__main__":
    main()
