"""The public circuit benchmarks. Give it the folder that holds their OpenQASM files.

They are from the Quantum Advantage Tracker (Apache-2.0), as are the published values here.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from common import show

import mpisim
from mpisim.model.fusion import fuse
from mpisim.model.light_cone import gates_inside
from mpisim.request.configure import make_config

ECHO = "Z52 Z59 Z72"
ECHO_EXACT = 0.822488
HARDWARE = {13: 0.396, 14: 0.375, 15: 0.365, 16: 0.390, 26: 0.377, 29: 0.357, 30: 0.366}  # by cycle
FLOQUET = {"observable": "mean Z", "state": "+z", "picture": "schrodinger", "reweight": 0.2, "steps": 30}


def timed(**settings: object) -> tuple[mpisim.Run, dict[str, float]]:
    start = time.perf_counter()
    run = mpisim.simulate(**settings, device="cpu")
    return run, {"evolve_s": run["evolve_seconds"].sum(), "whole_s": time.perf_counter() - start}


def echo(folder: Path) -> None:
    run, seconds = timed(circuit=folder / "echo_49x648.qasm", observable=ECHO, chi=128)
    show(
        case="echo χ=128", c=f"{run['c'][1]:.6f}", error=run["c"][1] - ECHO_EXACT, c_error=run["c_error"][1], **seconds
    )


def quimb(folder: Path, chi: int = 64) -> None:
    """Its simple update of the same fused gates inside the light cone, with the same χ and cutoff."""
    import quimb.tensor as qtn

    model = {"circuit": folder / "echo_49x648.qasm", "observable": ECHO, "chi": chi}
    config = make_config(**model)
    edges, sources = config.graph.edges, config.problem.observable_sites
    network = qtn.TN_from_edges_and_fill_fn(lambda shape: np.zeros(shape, "f"), edges, D=1, phys_dim=4)
    for site in network.sites:
        network[site].data.flat[3 if site in sources else 0] = 1
    blocks, gauges = fuse(gates_inside(config.problem.circuit, sources)), {}
    start = time.perf_counter()
    for block in blocks:
        options = {"max_bond": chi, "cutoff": config.cutoff, "cutoff_mode": "rel"}
        network.gate_simple_(block.matrix.astype("f"), block.sites, gauges=gauges, **options)
    theirs = time.perf_counter() - start
    ours = timed(**model, measure="bethe")[1]["evolve_s"]
    show(case=f"echo χ={chi}", quimb_s=theirs, evolve_s=ours, speedup=theirs / ours)


def floquet(folder: Path) -> None:
    run, seconds = timed(circuit=folder / "floquet_51.qasm", chi=64, **FLOQUET)
    for cycle, measured in HARDWARE.items():
        show(cycle=cycle, hardware=measured, ours=run["expectation"][cycle], bar=run["expectation_error"][cycle])
    show(case="floquet χ=64", **seconds)


def patch(folder: Path) -> None:
    """The same method on 21 qubits, beside a state vector."""
    run, _ = timed(circuit=folder / "floquet_21.qasm", chi=64, **FLOQUET)
    exact, _ = timed(circuit=folder / "floquet_21.qasm", engine="exact", **{**FLOQUET, "reweight": None})
    errors = np.abs(run["expectation"] - exact["expectation"])[1:]
    show(
        case="patch χ=64",
        largest_error=errors.max(),
        worst_error_over_bar=(errors / run["expectation_error"][1:]).max(),
    )


def open_echo(folder: Path) -> None:
    """It takes 20 minutes."""
    for chi, w in ((32, 1), (64, 1), (128, 1), (256, 1), (32, 0.5), (64, 0.5), (32, 0.2)):
        run, seconds = timed(circuit=folder / "echo_49x1296.qasm", observable=ECHO, chi=chi, reweight=w)
        show(chi=chi, w=w, **{name: run[name][1] for name in ("c", "c_error", "c_bethe", "fidelity")}, **seconds)


if __name__ == "__main__":
    cases = {case.__name__: case for case in (echo, quimb, floquet, patch, open_echo)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(cases)}; else all")
    arguments = parser.parse_args()
    for name in arguments.cases or cases:
        cases[name](arguments.folder)
