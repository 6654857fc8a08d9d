"""A problem's quantities from 2^N x 2^N matrices. Site 0 is the leftmost factor of each."""

from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from tests.differential import manual
from tests.linear_algebra import PAULI, exp_i, string

I, X, Y, Z = PAULI.values()  # noqa: E741


def _controlled(matrix):
    return np.kron((I + Z) / 2, I) + np.kron((I - Z) / 2, matrix)


def _turn(generator, angle):
    return exp_i(-angle / 2 * generator)


# Each gate's count of qubits, its count of angles, and its matrix with the first qubit leftmost.
GATES = {
    "h": (1, 0, lambda: (X + Z) / np.sqrt(2)),
    "y": (1, 0, lambda: Y),
    "s": (1, 0, lambda: np.diag([1, 1j])),
    "tdg": (1, 0, lambda: np.diag([1, np.exp(-0.25j * np.pi)])),
    "rx": (1, 1, lambda angle: _turn(X, angle)),
    "ry": (1, 1, lambda angle: _turn(Y, angle)),
    "rz": (1, 1, lambda angle: _turn(Z, angle)),
    "u3": (1, 3, lambda theta, phi, lam: _turn(Z, phi) @ _turn(Y, theta) @ _turn(Z, lam)),
    "cx": (2, 0, lambda: _controlled(X)),
    "cy": (2, 0, lambda: _controlled(Y)),
    "cz": (2, 0, lambda: _controlled(Z)),
    "ch": (2, 0, lambda: _controlled((X + Z) / np.sqrt(2))),
    "swap": (2, 0, lambda: np.eye(4)[[0, 2, 1, 3]]),
    "crz": (2, 1, lambda angle: _controlled(_turn(Z, angle))),
    "cu1": (2, 1, lambda angle: _controlled(np.diag([1, np.exp(1j * angle)]))),
    "rxx": (2, 1, lambda angle: _turn(np.kron(X, X), angle)),
    "rzz": (2, 1, lambda angle: _turn(np.kron(Z, Z), angle)),
}


class Channel(NamedTuple):
    """ρ goes to the sum of p·UρU†, over its probabilities p and matrices U, which are unitary except for damping."""

    probabilities: list
    matrices: list

    def on_state(self, matrix):
        return sum(p * u @ matrix @ u.conj().T for p, u in zip(*self))

    def on_operator(self, matrix):
        return sum(p * u.conj().T @ matrix @ u for p, u in zip(*self))


class _Model:
    def __init__(self, case):
        self.case, self.lattice = case, manual.lattice_of(case)
        self.identity = self.matrix(())
        if not case.gates:
            self.terms = manual.terms_of(case, self.lattice)
            self.step = manual.trotter_step(self.terms, self.lattice, case.given["order"])

    def matrix(self, key):
        return string(self.lattice.size, dict(key))

    def layer(self, number):
        """The channels of this layer, counted from 1, in the order in which they act on a state."""
        channels, unitary, scale = [], self.identity, self.case.given.get("noise_scale", 1)
        for gate, bonds in self._circuit() if self.case.gates else self._trotter_step(number):
            unitary = gate @ unitary
            if generators := [found for one in bonds for found in manual.dose(self.case, self.lattice, one)]:
                channels.append(Channel([1], [unitary]))
                channels += [self._flip(key, (1 - np.exp(-2 * scale * rate)) / 2) for key, rate in generators]
                unitary = self.identity
        channels.append(Channel([1], [unitary]))
        for site in range(self.lattice.size):
            if p := self.case.given.get("depolarizing"):
                channels.append(self.depolarizing(site, 1 - (1 - p) ** scale))
            if p := self.case.given.get("dephasing"):
                channels.append(self._flip([(site, "Z")], (1 - (1 - 2 * p) ** scale) / 2))
            if gamma := self.case.given.get("amplitude_damping"):
                channels.append(self._damping(site, 1 - (1 - gamma) ** scale))
        return channels

    def depolarizing(self, site, p):
        return Channel([1 - 3 * p / 4, p / 4, p / 4, p / 4], [self.matrix([(site, letter)]) for letter in "IXYZ"])

    def _damping(self, site, gamma):
        """|1⟩ decays to |0⟩, which is +z, with the probability γ."""
        x, y, z = (self.matrix([(site, letter)]) for letter in "XYZ")
        is_up, is_down, decay = (self.identity + z) / 2, (self.identity - z) / 2, (x + 1j * y) / 2
        return Channel([1, gamma], [is_up + np.sqrt(1 - gamma) * is_down, decay])

    def _flip(self, key, p):
        return Channel([1 - p, p], [self.identity, self.matrix(key)])

    def _trotter_step(self, number):
        dt = self.case.given["dt"]
        weights = manual.scheduled(self.case, self.terms, (number - 0.5) * dt)
        for group, share, bonds in self.step:
            for key in group:
                angle = weights[key] * dt * share
                yield np.cos(angle) * self.identity - 1j * np.sin(angle) * self.matrix(key), []
            yield self.identity, bonds

    def _circuit(self):
        for name, angles, qubits in self.case.gates:
            small, whole = GATES[name][2](*angles), 0
            for letters in product("IXYZ", repeat=len(qubits)):
                weight = np.vdot(string(len(qubits), dict(enumerate(letters))), small) / len(small)
                whole = whole + weight * self.matrix(zip(qubits, letters))
            yield whole, [manual.bond(*qubits)] if len(qubits) == 2 else []


def quantities(case, with_maps):
    """Each quantity at each layer. The maps are those with a value for each site."""
    model, state = _Model(case), case.given.get("state")
    lattice, sites = model.lattice, range(model.lattice.size)
    terms = manual.observable_of(case, lattice)
    constant = terms.pop((), 0)
    observable = sum(weight * model.matrix(key) for key, weight in terms.items())
    spins = manual.spins_of(state or "+z", lattice)
    density = reduce(np.kron, [(I + x * X + y * Y + z * Z) / 2 for x, y, z in spins])
    is_scheduled = any(name.endswith("schedule") for name in case.given)

    # Tr[O(t)·A] = Tr[O·A(t)], where A evolves as a state does. That also holds when the layers differ.
    forward, backward, rows, layer = np.array([observable, density]), observable, [], []
    for number in range(case.given["steps"] + 1):
        if number and (is_scheduled or not layer):
            layer = model.layer(number)
        forward = reduce(lambda matrix, channel: channel.on_state(matrix), layer, forward)
        row = {"c": _overlap(observable, forward[0]) / _overlap(observable, observable)}
        if state:
            row["expectation"] = _overlap(observable, forward[1]) + constant
        if with_maps and state:
            row |= {f"spin_{p.lower()}": [_overlap(model.matrix([(s, p)]), forward[1]) for s in sites] for p in "XYZ"}
        if with_maps and not is_scheduled:
            backward = reduce(lambda matrix, channel: channel.on_operator(matrix), reversed(layer), backward)
            row |= _maps(model, terms, backward)
        rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _maps(model, terms, operator):
    sites = range(model.lattice.size)
    untouched = [model.depolarizing(site, 1).on_operator(operator) for site in sites]
    maps = {"weight": [1 - _overlap(part, part) / _overlap(operator, operator) for part in untouched]}
    (key, weight), *others = terms.items()
    if len(key) == 1 and not others:
        moved = [model.matrix([(site, key[0][1])]) for site in sites]
        maps["correlation"] = [_overlap(pauli, operator) / weight / len(operator) for pauli in moved]
    return maps


def _overlap(first, second):
    """Tr[AB], for Hermitian matrices."""
    return np.vdot(first, second).real
