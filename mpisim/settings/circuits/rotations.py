"""The standard gates that are rotations about one- and two-site Pauli strings. Global phases are dropped."""

from collections.abc import Iterable, Sequence
from math import pi

from mpisim.common.errors import InputError
from mpisim.model.paulis import Term
from mpisim.settings.limits import MAX_GATES, MAX_MAGNITUDE

_AXES = {"rx": "X", "ry": "Y", "rz": "Z", "p": "Z", "u1": "Z", "rxx": "XX", "ryy": "YY", "rzz": "ZZ", "rzx": "ZX"}
# Each gate's rotations, with I on the qubits that one leaves alone.
_FIXED = {
    **{"id": [], "x": [("X", pi)], "y": [("Y", pi)], "z": [("Z", pi)], "h": [("Z", pi), ("Y", pi / 2)]},
    **{"s": [("Z", pi / 2)], "sdg": [("Z", -pi / 2)], "t": [("Z", pi / 4)], "tdg": [("Z", -pi / 4)]},
    **{"sx": [("X", pi / 2)], "sxdg": [("X", -pi / 2)]},
    **{f"c{p.lower()}": [("ZI", pi / 2), (f"I{p}", pi / 2), (f"Z{p}", -pi / 2)] for p in "XYZ"},
}
ELEMENTARY = {*_AXES, *_FIXED, "u", "u3", "global_phase"}  # by Qiskit's names


def elementary_steps(name: str, angles: Sequence[float], sites: Sequence[int]) -> list[Term]:
    """The rotations of a gate in ELEMENTARY, each with its angle as its weight."""
    steps = []
    for letters, angle in _rotations(name, angles):
        if not abs(angle) <= MAX_MAGNITUDE:
            raise InputError(f"{name} has the angle {angle:g}; the limit is {MAX_MAGNITUDE:g}")
        if "I" in letters:
            steps.append(Term(angle, letters.strip("I"), (sites[letters.startswith("I")],)))
        elif angle or len(letters) == 2:
            steps.append(Term(angle, letters, tuple(sites)))
    return steps


def _rotations(name: str, angles: Sequence[float]) -> list[tuple[str, float]]:
    if name in _AXES:
        return [(_AXES[name], float(angles[0]))]
    if name in ("u", "u3"):
        theta, phi, lam = map(float, angles)
        return [("Z", lam), ("Y", theta), ("Z", phi)]
    return [] if name == "global_phase" else _FIXED[name]


def moved(steps: Iterable[Term], sites: Sequence[int]) -> list[Term]:
    """Steps that were written on the qubits 0, 1 and so on, put on these sites."""
    return [Term(angle, letters, tuple([sites[qubit] for qubit in qubits])) for angle, letters, qubits in steps]


def check_count(gates: int) -> None:
    if gates > MAX_GATES:
        raise InputError(f"the circuit expands to more than the limit of {MAX_GATES:,} gates")


def named(gate: str, sites: Sequence[int]) -> str:
    return f"{gate} on qubit {', '.join(map(str, sites[:6]))}" if sites else gate
