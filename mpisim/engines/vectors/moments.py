"""The expectations of many short strings in a state vector, with one pass for all that share a basis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpisim.devices import Array, Device, buffers
from mpisim.engines.vectors import plain as vectors
from mpisim.engines.vectors.rounds import onto_x
from mpisim.model.paulis import Paulis, X


@dataclass
class _Basis:
    strings: list[int]  # those that are diagonal in it
    turn: list[Array]  # into it; nothing for the X basis
    signs: list[Array]  # [index, string], on the first half of the sites and on the second; the last string is I


class Moments:
    def __init__(self, device: Device, strings: Sequence[Paulis], sites: int, dtype: np.dtype) -> None:
        self.device, self._count, self._bases = device, len(strings), []
        real = np.finfo(dtype).dtype
        for axes, members in _shared_bases(strings):
            gates = {site: onto_x(site, pauli) for site, pauli in axes.items() if pauli != X}
            chosen = [*(strings[index] for index in members), ()]
            first, second = _signs(chosen, range(sites // 2)), _signs(chosen, range(sites // 2, sites))
            signs = [first.astype(real), np.repeat(second, 2, axis=0).astype(real)]  # for real and imaginary parts
            turn = vectors.site_gates(device, gates, sites, dtype) if gates else []
            self._bases.append(_Basis(members, turn, device.all_to_device(signs)))

    def of(self, state: Array, spares: tuple[Array, Array]) -> np.ndarray:
        found = np.zeros(self._count)
        for basis in self._bases:
            first, second = basis.signs
            turned = buffers.cycle(self.device, state, basis.turn, spares).reshape(-1).view(first.dtype)
            squares = spares[len(basis.turn) % 2].view(first.dtype)
            self.device.xp.multiply(turned, turned, out=squares)
            by_first_half = squares.reshape(len(first), -1) @ second
            sums = self.device.to_host((first * by_first_half).sum(axis=0, dtype=np.float64))
            found[basis.strings] = sums[:-1] / sums[-1]
        return found


def _shared_bases(strings: Sequence[Paulis]) -> list[tuple[dict[int, int], list[int]]]:
    """Greedily: the Pauli on each site, and the strings that it serves."""
    bases: list[tuple[dict[int, int], list[int]]] = []
    for index, string in enumerate(strings):
        fitting = (basis for basis in bases if all(basis[0].get(site, pauli) == pauli for site, pauli in string))
        if (basis := next(fitting, None)) is None:
            basis = ({}, [])
            bases.append(basis)
        basis[0].update(string)
        basis[1].append(index)
    return bases


def _signs(strings: Sequence[Paulis], sites: range) -> np.ndarray:
    masks = [sum(1 << (sites.stop - 1 - site) for site, _ in string if site in sites) for string in strings]
    return 1.0 - 2.0 * (np.bitwise_count(np.arange(2 ** len(sites))[:, None] & masks) & 1)
