"""The gates of a circuit that can change an observable. All others are left out, with the qubits that only they use.

The circuit is walked backwards, with a note for each qubit of which Paulis the observable can have there. A rotation
matters only if it may anticommute with them, so a layer of gates that commute widens the cone by one bond at most.
"""

from collections.abc import Iterable, Sequence
from math import pi, remainder
from typing import NamedTuple

from mpisim.model.dynamics import END_OF_GATE
from mpisim.model.paulis import Paulis, Term

_ANY = "*"


class Cone(NamedTuple):
    qubits: tuple[int, ...]
    steps: tuple[Term, ...]


def whole_circuit(steps: Sequence[Term], strings: Iterable[Paulis]) -> Cone:
    qubits = {site for step in steps for site in step.sites} | {site for string in strings for site, _ in string}
    return Cone(tuple(sorted(qubits)), tuple(steps))


def cone_of(steps: Sequence[Term], strings: Iterable[Paulis], repeats: int) -> Cone:
    """The steps that matter to these strings in any of the circuit's repeats."""
    axes: dict[int, str] = {}  # for each qubit that is reached, its one Pauli, or _ANY
    for string in strings:
        _widen(axes, [(site, "IXYZ"[pauli]) for site, pauli in string])
    kept: set[int] = set()
    walked_from: list[dict[int, str]] = []
    while len(walked_from) < repeats and axes not in walked_from:
        walked_from.append(dict(axes))
        kept.update(_walk_back(steps, axes))
    return Cone(tuple(sorted(axes)), tuple(steps[index] for index in sorted(kept)))


def _walk_back(steps: Sequence[Term], axes: dict[int, str]) -> list[int]:
    """Noise after a gate only shrinks strings, so the mark of a gate's end matters but widens nothing."""
    acting = []
    for index in reversed(range(len(steps))):
        angle, letters, sites = steps[index]
        if sites[0] not in axes and sites[-1] not in axes:
            continue
        if letters == END_OF_GATE:
            acting.append(index)
        elif any(axes.get(site, letter) != letter for site, letter in zip(sites, letters)):
            _turn(axes, angle, letters, sites)
            acting.append(index)
    return acting


def _turn(axes: dict[int, str], angle: float, letters: str, sites: tuple[int, ...]) -> None:
    """A Clifford gate on one qubit takes a Pauli to one Pauli. Transpilers put such gates round every bond."""
    if len(sites) > 1 or axes[sites[0]] == _ANY or remainder(angle, pi / 2):
        _widen(axes, zip(sites, letters))
    elif remainder(angle, pi):
        (axes[sites[0]],) = set("XYZ") - {letters, axes[sites[0]]}


def _widen(axes: dict[int, str], factors: Iterable[tuple[int, str]]) -> None:
    for site, letter in factors:
        axes[site] = letter if axes.get(site, letter) == letter else _ANY
