"""Takes the Clifford gates at a circuit's end into the observable, which makes its light cone narrower.

A rotation by a multiple of π/2 turns a Pauli string into one other string, so this is exact. It needs a circuit that
runs once and without noise. A circuit of Clifford gates alone disappears, on any number of qubits.
"""

from collections.abc import Sequence
from math import cos, pi, remainder, sin

from mpisim.model.paulis import IDENTITY, Paulis, PauliSum, Term, Z, placed

_ROUNDING = 2e-15  # of an angle such as 3π/2


class Shortened:
    """`steps` is the circuit without its last Clifford gates. Its expectation of `image(string)` is the original's."""

    def __init__(self, steps: Sequence[Term], absorbs: bool) -> None:
        """Unless it `absorbs`, all gates stay, and only the qubits without any gate are taken out of a string."""
        self._last: list[tuple[Paulis, float]] = []  # in the order in which they act on the observable
        self._used: set[int] = set()
        kept = []
        for step in reversed(steps):
            if absorbs and self._used.isdisjoint(step.sites) and abs(remainder(step.weight, pi / 2)) < _ROUNDING:
                self._last.append((placed(step.letters, step.sites), step.weight))
            else:
                kept.append(step)
                self._used.update(step.sites)
        self.steps = kept[::-1]
        self.error = _ROUNDING * len(self._last)

    def image(self, string: Paulis) -> tuple[int, Paulis]:
        """A factor of 1, -1 or 0, and a string. A qubit that has no gate left is in |0⟩, where only Z is not 0."""
        sign, factors = 1, dict(string)
        for generator, angle in self._last:
            sign *= _rotate(factors, generator, angle)
        if any(pauli not in (IDENTITY, Z) for site, pauli in factors.items() if site not in self._used):
            return 0, ()
        return sign, tuple(sorted((site, pauli) for site, pauli in factors.items() if pauli and site in self._used))

    def images(self, terms: PauliSum) -> PauliSum:
        total: PauliSum = {}
        for string, weight in terms.items():
            factor, image = self.image(string)
            total[image] = total.get(image, 0.0) + factor * weight
        return {string: weight for string, weight in total.items() if weight}


def _rotate(factors: dict[int, int], generator: Paulis, angle: float) -> int:
    """A string O that anticommutes with the generator P becomes cos·O + i·sin·P·O. Returns the sign."""
    crossed = [(pauli, factors[site]) for site, pauli in generator if factors.get(site, pauli) not in (IDENTITY, pauli)]
    if len(crossed) != 1:
        return 1
    if not round(sin(angle)):
        return round(cos(angle))
    for site, pauli in generator:
        factors[site] = factors.get(site, IDENTITY) ^ pauli
    ((left, right),) = crossed
    is_cyclic = (right - left) % 3 == 1  # as in XY = iZ
    return round(sin(angle)) * (-1 if is_cyclic else 1)
