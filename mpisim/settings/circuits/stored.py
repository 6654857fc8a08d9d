"""A circuit as text: its count of qubits, and then its steps in the order in which they act on a state.

"ZZ3,4:0.5" is exp(-i·0.5·Z₃Z₄/2). "N3,4" marks the end of a two-qubit gate, where noise acts.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from mpisim.model.dynamics import END_OF_GATE
from mpisim.model.lattice import Lattice
from mpisim.model.paulis import Term


@dataclass(frozen=True)
class StoredCircuit:
    name: str
    text: str
    doubts: tuple[str, ...] = field(default=(), compare=False)  # whole sentences, to be shown before any work
    resets: frozenset[int] = frozenset()  # the qubits whose reset at the start was dropped
    is_measured: bool = False  # whether measurements at the end were dropped
    bundle: str | None = None  # the name of a two-qubit gate whose definition holds several
    inexactness: float = 0.0  # of a string's expectation, from gates whose decomposition is not exact
    layout: tuple[int, ...] | None = None  # of a transpiled circuit: where each qubit of the original ends

    @classmethod
    def of(cls, name: str, qubits: int, steps: Iterable[Term]) -> "StoredCircuit":
        """Spells the steps out as text. A step's weight is its angle."""
        words = [str(qubits)]
        for angle, letters, sites in steps:
            words.append(letters + ",".join(map(str, sites)) + ("" if letters == END_OF_GATE else f":{angle!r}"))
        return cls(name, " ".join(words))

    def steps(self) -> Iterator[Term]:
        for letters, sites, angle in re.findall(r"([XYZN]+)([\d,]+):?(\S*)", self.text):
            yield Term(float(angle or 0), letters, tuple(map(int, sites.split(","))))

    @property
    def qubits(self) -> int:
        return int(self.text.partition(" ")[0])

    @property
    def lattice(self) -> Lattice:
        return _lattice(self.text)

    @property
    def account(self) -> str:
        steps = list(self.steps())
        used = {site for step in steps for site in step.sites}
        gates = sum(step.letters == END_OF_GATE for step in steps)
        qubits = f"{self.lattice.size:,} qubits, of which {len(used):,} are used"
        return f"{self.name}: read {qubits}, and {gates:,} two-qubit gates on {len(self.lattice.edges):,} bonds"


@lru_cache(maxsize=16)
def _lattice(text: str) -> Lattice:
    pairs = (sorted(map(int, pair)) for pair in re.findall(r"(\d+),(\d+)", text))
    return Lattice(int(text.split(" ", 1)[0]), tuple(sorted({(a, b) for a, b in pairs})))
