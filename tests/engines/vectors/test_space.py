"""State vectors against gates applied one by one in the Z basis."""

import subprocess
import sys

import numpy as np
import pytest

from mpisim.devices import open_device
from mpisim.devices.cpu import Cpu
from mpisim.engines.vectors.fusion import Phase, fused
from mpisim.engines.vectors.space import MOST_PLAIN_SITES, Space, compiles, rounding_error
from mpisim.model.gates import Circuit, Rotation
from tests.helpers import ROOT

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


@pytest.mark.parametrize("sites", [1, 2, 3, 7, 11, 13, 16, pytest.param(20, marks=pytest.mark.slow)])
def test_random_gates_and_strings(sites):
    case = random_case(sites, sites)
    assert computed(Space(Cpu(), sites, "float64"), *case) == pytest.approx(reference(*case), abs=1e-12)


def ising_case(sites):
    """Bonds between all kinds of bits, in stages that become one phase each."""
    spins, _, strings = random_case(0, sites)
    random = np.random.default_rng(1)
    gates = [Rotation(((site, 3),), random.normal()) for site in range(sites)]
    bonds = [(a, b) for a in range(sites) for b in range(a + 1, sites) if b - a in (1, 2, 5, sites - 2)]
    for pauli in (1, 3):
        gates += [Rotation(((a, pauli), (b, pauli)), random.normal() / 4) for a, b in bonds]
        gates += [Rotation(((site, 2),), random.normal()) for site in range(sites)]
    return spins, gates, strings + [((0, pauli), (site, pauli)) for site in range(1, sites) for pauli in (1, 2)]


@pytest.mark.parametrize(("sites", "dtype"), [(6, "float64"), (13, "float32"), (17, "float32"), (16, "float64")])
def test_a_stage_of_bonds_is_one_phase(sites, dtype):
    case = ising_case(sites)
    assert sum(isinstance(operation, Phase) for operation in fused(case[1], sites)) == 2
    tolerance = rounding_error(np.dtype(dtype), Circuit(tuple(case[1])), sites, 1)
    assert computed(Space(Cpu(), sites, dtype), *case) == pytest.approx(reference(*case), abs=tolerance)


@pytest.mark.parametrize("sites", [5, 14])
def test_long_strings_in_a_state_where_they_are_large(sites):
    spins, gates, strings = random_case(2, sites)
    axes = np.random.default_rng(3).integers(1, 4, sites).tolist()
    axes[: sites - 2] = [max(2, axis) for axis in axes[: sites - 2]]  # more flips than a tile holds
    spins[:, 1:] = np.eye(4)[axes, 1:]
    gates = [Rotation(gate.paulis, gate.angle / 8) for gate in gates]
    strings = [tuple(enumerate(axes))[start:] for start in range(sites)]
    expected = reference(spins, gates, strings)
    assert min(expected) > 0.3
    assert computed(Space(Cpu(), sites, "float64"), spins, gates, strings) == pytest.approx(expected, abs=1e-12)


def test_no_gates_and_no_strings():
    for sites in (2, 13):
        spins, _, strings = random_case(0, sites)
        assert computed(Space(Cpu(), sites, "float64"), spins, [], strings) == pytest.approx(
            reference(spins, [], strings)
        )
        assert not len(computed(Space(Cpu(), sites, "float64"), spins, [], []))


def test_threads_change_no_bit():
    device, found = Cpu(), []
    for threads in (1, 3):
        with device.working(threads):
            found.append(computed(Space(device, 20, "float32"), *ising_case(20)).tolist())
    assert found[0] == found[1]


def test_a_deep_circuit_is_planned_in_pieces():
    case = random_case(4, 13, gates=5000)
    assert computed(Space(Cpu(), 13, "float64"), *case) == pytest.approx(reference(*case), abs=1e-11)


def test_small_vectors_do_not_load_the_compiler():
    program = (
        "import sys; from tests.engines.vectors.test_space import *;"
        "computed(Space(Cpu(), MOST_PLAIN_SITES, 'float32'), *ising_case(MOST_PLAIN_SITES));"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=False).returncode == 0
    assert not compiles(MOST_PLAIN_SITES, Cpu)


@pytest.mark.parametrize(("sites", "dtype"), [(1, "float64"), (5, "float64"), (13, "float64"), (14, "float32")])
def test_the_gpus_kernels_in_any_order_of_threads(emulated, sites, dtype):
    emulated.set(shuffle=sites)
    space = Space(open_device("gpu"), sites, dtype)
    spins, gates, strings = random_case(sites, sites)
    along_y = np.tile([1.0, 0.0, 1.0, 0.0], (sites, 1))
    gentle = [Rotation(gate.paulis, gate.angle / 8) for gate in gates]
    cases = [(spins, gates, strings * 7), (along_y, gentle, [tuple((site, 2) for site in range(sites))])]
    for case in cases + [ising_case(sites)] * (sites > 1):
        assert computed(space, *case) == pytest.approx(reference(*case), abs=1e-12 if dtype == "float64" else 1e-5)
