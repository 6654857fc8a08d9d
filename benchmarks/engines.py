"""One layer of quimb's simple update, our dense engine and our parity engine, from the same state."""

import subprocess
import sys
from statistics import median

import numpy as np
from common import THREADS, parse, seconds, sgemm_rate, show

from mpisim.devices import Device
from mpisim.engines.networks.dense.engine import DenseEngine
from mpisim.engines.networks.kernels.tensors import scale_legs
from mpisim.engines.networks.network import Network
from mpisim.engines.networks.parity.engine import ParityEngine
from mpisim.model.gates import rotation
from mpisim.model.paulis import X, Z
from mpisim.request.configure import make_config
from mpisim.run.methods import method_of
from mpisim.settings.config import Config

CASES = {"4x4": (50, 17), "7x7": (32, 17), "5x5": (80, 19)}  # χ, and the layer that is timed


def parity_before(config: Config, device: Device) -> ParityEngine:
    engine = ParityEngine(method_of(config), device)
    for _ in range(config.steps - 1):
        engine.step()
    return engine


def quimb_layer(config: Config, device: Device, state: Network) -> tuple[float, dict]:
    """The time of one layer with threaded BLAS, and the bond weights after it."""
    import quimb.tensor as qtn

    lattice, orbits = config.graph, state.orbits
    names = {edge: f"b{edge}" for edge in lattice.edges}
    gauges = {names[e]: device.to_device(state.weights[orbits.bond(orbits.end(*e))].astype("f")) for e in names}
    tensors = []
    for site, neighbours in enumerate(lattice.neighbours):
        legs = [names[min(site, other), max(site, other)] for other in neighbours]
        data = device.xp.ascontiguousarray(state.tensor(site) * 1)
        scale_legs(data, [gauges[leg] ** -0.5 for leg in legs])  # quimb keeps λ off the tensors
        tensors.append(qtn.Tensor(data, (f"k{site}", *legs), tags=f"I{site}"))
    network = qtn.TensorNetwork(tensors).view_as(
        qtn.TensorNetworkGenVector, sites=range(lattice.size), site_tag_id="I{}", site_ind_id="k{}"
    )
    field, coupling = (
        device.to_device(gate.astype("f"))
        for gate in (rotation(config.field * config.dt, Z), rotation(2 * config.coupling * config.dt, X, X))
    )

    def layer() -> None:
        for site in range(lattice.size):
            network.gate_(field, site, contract=True)
        for edge in (lattice.edges[index] for colour in lattice.colour_classes for index in colour):
            options = {"max_bond": config.chi, "cutoff": config.cutoff, "cutoff_mode": "rel"}
            network.gate_simple_(coupling, edge, gauges=gauges, **options)
        for site in range(lattice.size):
            network.gate_(field, site, contract=True)

    return seconds(device, layer), {edge: device.to_host(gauges[name]) for edge, name in names.items()}


def dense_layer(config: Config, device: Device, state: Network) -> float:
    """The gates alone, without BP on the norm network, which quimb's layer lacks too."""
    dense = make_config(grid=config.grid, chi=config.chi, steps=config.steps, engine="dense")
    engine = DenseEngine(method_of(dense), device)
    engine.state.front.fill(0)  # as in a running sweep, the workspace's pages exist already
    engine.state.back.fill(0)
    engine._add_sites(config.steps)
    for site in range(config.graph.size):
        tensor = state.tensor(site)
        engine.state.resize(site, list(tensor.shape[1:]))[...] = tensor
    for end in engine.messages:
        weights = state.weights[state.orbits.bond(state.orbits.end(*end))]
        engine.messages[end], engine.guides[end] = np.diag(weights), device.to_device(weights.astype("f"))
    engine.layer = config.steps - 1
    return seconds(device, lambda: engine.apply_gates(engine.circuit.gates))


def measure(grid: str, device: Device) -> None:
    rate = sgemm_rate(device)
    show(sgemm_gflops=rate / 1e9)
    chi, layer = CASES[grid]
    config = make_config(grid=grid, chi=chi, steps=layer)
    times = []
    with device.working(THREADS):
        for _ in range(3 if grid == "5x5" else 7):
            engine = parity_before(config, device)
            state = engine.operator(chi) if grid != "5x5" else None
            times.append(seconds(device, engine.step))
    ours = median(times)
    if state is None:
        interior = sum(len(site.bonds) == 4 for site in engine.sites.own.sites.values())
        share = 6 * chi**5 * interior / ours / rate
        show(case=f"{grid} χ={chi}", parity_s=ours, share_of_sgemm=share)
        return
    theirs, weights = quimb_layer(config, device, state)
    bonds = {edge: engine.bonds[state.orbits.bond(state.orbits.end(*edge))].weights for edge in weights}
    largest = max(abs(w.max() / np.linalg.norm(w) - bonds[edge].max()) for edge, w in weights.items())
    row = {"quimb_s": theirs, "parity_s": ours, "parity_speedup": theirs / ours, "λ_difference": float(largest)}
    if grid == "4x4":
        with device.working(THREADS):
            dense = dense_layer(config, device, state)
        row |= {"dense_gates_s": dense, "dense_speedup": theirs / dense}
    show(case=f"{grid} χ={chi}", **row)


def main() -> None:
    device, cases = parse(__doc__, list(CASES))
    if len(cases) == 1:
        measure(cases[0], device)
        return
    for grid in cases:  # a process for each, since a short layer measures slower in one where quimb has run
        subprocess.run([sys.executable, __file__, grid, "--device", device.kind], check=True)


if __name__ == "__main__":
    main()
