"""Whether a circuit fits the other settings of a run: its state, steps, observable and noise."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from mpisim.common.errors import InputError
from mpisim.model.dynamics import END_OF_GATE
from mpisim.settings import operators
from mpisim.settings.circuits.stored import StoredCircuit
from mpisim.settings.config import Config


def checked_for_run(circuit: StoredCircuit, config: Config, given: dict[str, Any]) -> StoredCircuit:
    """Returns the circuit with the doubts that this run adds. `given` has the settings that the user gave."""
    doubts = [
        *_resets(circuit, config),
        *_measurements(circuit, config),
        *_numbering(circuit, config, given),
        *_noise(circuit, config),
    ]
    new = [doubt for doubt in doubts if doubt not in circuit.doubts]
    return replace(circuit, doubts=(*circuit.doubts, *new)) if new else circuit


def _resets(circuit: StoredCircuit, config: Config) -> Iterator[str]:
    """A reset at the start changes nothing only if it acts once, on a qubit in |0⟩."""
    if not circuit.resets:
        return
    moved = [site for site in sorted(circuit.resets) if not config.state or not _is_up(config, site)]
    if moved or config.steps > 1:
        site = moved[0] if moved else min(circuit.resets)
        raise InputError(
            f"{circuit.name}: the reset on qubit {site} cannot be run. A reset at the start is dropped only where "
            "it changes nothing: with --state +z and one step"
        )
    yield "the resets at its start are dropped. That leaves the expectation as it is; c is that of the gates alone"


def _is_up(config: Config, site: int) -> bool:
    return bool(np.allclose(config.problem.spins[site, 1:], (0, 0, 1), rtol=0, atol=1e-12))


def _measurements(circuit: StoredCircuit, config: Config) -> Iterator[str]:
    if circuit.is_measured and config.steps > 1:
        yield "its final measurements are dropped, so the gates repeat with no measurement between the steps"


def _numbering(circuit: StoredCircuit, config: Config, given: dict[str, Any]) -> Iterator[str]:
    """A transpiler moves qubits, so an observable that was written for the original circuit measures other ones."""
    qubits = config.graph.size
    width = getattr(given.get("observable"), "qubits", None)  # only an operator object has one
    if width is not None and width != qubits:
        widths = f"the observable has {width} qubits, and the circuit has {qubits}"
        if circuit.layout is not None:
            raise InputError(f"{circuit.name} is transpiled: {widths}. Give observable.apply_layout(circuit.layout)")
        yield f"{widths}; qubit 0 of the one is taken as qubit 0 of the other, and so on"
    layout = circuit.layout or ()
    is_moved = layout != tuple(range(len(layout)))
    is_applied = width == qubits > len(layout)  # only apply_layout gives an operator the ancillas too
    if is_moved and not is_applied:
        ends = ", ".join(map(str, layout[:8])) + (", ..." if len(layout) > 8 else "")
        yield (
            f"it is transpiled, and its layout puts the original qubits on {ends}. The observable's sites are "
            "taken as those of the transpiled circuit; apply_layout moves an operator there"
        )


def _noise(circuit: StoredCircuit, config: Config) -> Iterator[str]:
    if not config.lindblad:
        return
    if circuit.bundle:
        yield (
            f"--lindblad acts once after each two-qubit gate as it is written, so {circuit.bundle} gets one dose, "
            "though its definition holds several two-qubit gates. Write them out to give each its own"
        )
    unplaced = {term.letters: term.weight for term in operators.parse(config.lindblad) if not term.sites}
    directed = [letters for letters, rate in unplaced.items() if unplaced.get(letters[::-1]) != rate]
    if directed and (pair := _first_descending_gate(circuit.text)):
        yield (
            f"--lindblad puts the {directed[0][0]} of {directed[0]} on a gate's lower qubit, and not on its first: "
            f"after the gate on {pair[0]}, {pair[1]} that is qubit {pair[1]}"
        )


@lru_cache(maxsize=16)
def _first_descending_gate(text: str) -> tuple[int, ...] | None:
    gates = (step.sites for step in StoredCircuit("", text).steps() if step.letters == END_OF_GATE)
    return next((sites for sites in gates if sites[0] > sites[1]), None)
