"""State vectors against gates applied one by one in the Z basis."""

import numpy as np
import pytest

from mpisim.devices.cpu import Cpu
from mpisim.engines.vectors.space import Space
from mpisim.model.gates import Circuit, Rotation

PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def image(string, state):
    for site, pauli in string:
        state = np.moveaxis(np.tensordot(PAULIS[pauli], state, (1, site)), 0, site)
    return state


def reference(spins, gates, strings):
    state = np.ones(())
    for spin in spins:
        state = np.multiply.outer(state, np.linalg.eigh(np.tensordot(spin, PAULIS, 1))[1][:, 1])
    for gate in gates:
        state = np.cos(gate.angle / 2) * state - 1j * np.sin(gate.angle / 2) * image(gate.paulis, state)
    return [np.vdot(state, image(string, state)).real for string in strings]


def random_string(random, sites, length):
    chosen = sorted(random.choice(sites, min(sites, length), replace=False).tolist())
    return tuple((site, int(random.integers(1, 4))) for site in chosen)


def random_case(seed, sites, gates=40):
    random = np.random.default_rng(seed)
    directions = random.normal(size=(sites, 3))
    spins = np.c_[np.ones(sites), directions / np.linalg.norm(directions, axis=1)[:, None]]
    rotations = [Rotation(random_string(random, sites, 1 + index % 2), random.normal()) for index in range(gates)]
    strings = [((site, pauli),) for site in range(sites) for pauli in (1, 2, 3)]
    strings += [random_string(random, sites, length) for length in (0, 2, 2, 2, 2, 3, 5, sites)]
    return spins, rotations, strings


def computed(space, spins, gates, strings):
    vector = space.product(spins)
    space.layer(Circuit(tuple(gates)))(vector)
    return space.expectations(strings)(vector)


@pytest.mark.parametrize("sites", [1, 2, 3, 7, 11])
def test_random_gates_and_strings(sites):
    case = random_case(sites, sites)
    assert computed(Space(Cpu(), sites, "float64"), *case) == pytest.approx(reference(*case), abs=1e-12)
