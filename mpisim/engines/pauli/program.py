"""What all tables of a run share on one device: a layer's passes as arrays, and the strings that are read out."""

from collections.abc import Hashable, Sequence
from functools import lru_cache, partial

import numpy as np

from mpisim.devices import Array
from mpisim.engines.pauli.absorption import absorption
from mpisim.engines.pauli.deferral import TurnedProbes, deferrable_axes, turned_state, with_deferral
from mpisim.engines.pauli.loops.generators import Generators, block_keys, make_generators
from mpisim.engines.pauli.loops.readout import Wanted, make_spins
from mpisim.engines.pauli.loops.rules import Rules, absorption_weights, make_angles
from mpisim.engines.pauli.loops.shears import shear_angles, shear_blocks, shear_generators
from mpisim.engines.pauli.loops.strings import Alphabet, representatives
from mpisim.engines.pauli.machine import Machine
from mpisim.engines.pauli.passes import MOST_KEPT_PASSES, SHEARS, Kind, Pass, as_passes, kept_passes, largest_angle
from mpisim.model.gates import Circuit
from mpisim.model.paulis import Paulis


class Program:
    def __init__(
        self,
        machine: Machine,
        circuit: Circuit,
        alphabet: Alphabet,
        probes: Sequence[Paulis],
        state: np.ndarray | None,
        dtype: np.dtype,
    ) -> None:
        """Every layer has the gates of `circuit`, at some angles. `state` is that of the expectation, if any."""
        self.machine, self.dtype, self._state = machine, dtype, state
        self.host_alphabet = alphabet
        self.alphabet = machine.to_device(self.host_alphabet)
        self._axes = deferrable_axes(as_passes(circuit), probes) if circuit.is_time_step else {}
        self._probes = TurnedProbes(probes, self._axes, alphabet.images.shape[1] // 4)
        _, keys = representatives(self.host_alphabet, self._probes.strings, np.ones(len(self._probes.strings), dtype))
        keys, self._probe_orbits = np.unique(keys, return_inverse=True)
        self.wanted = machine.to_device(Wanted(keys, max(map(len, probes))))
        self.passes: tuple[Pass, ...] = ()
        self.kept: dict[Pass, Hashable] = {}  # the passes whose wiring lasts, each with what that wiring depends on
        self._last_use: tuple[Circuit, Pass | None] | None = None
        cached = lru_cache(2 * MOST_KEPT_PASSES)  # a deep circuit has too many to keep
        self.generators = cached(partial(_generators, machine, self.host_alphabet))
        self.blocks = cached(partial(_blocks, machine, self.host_alphabet))
        self._shear = cached(partial(_shear, machine, self.host_alphabet))
        self._rules: dict[tuple[Pass, float], Rules] = {}
        self._owe(None)

    def use(self, circuit: Circuit) -> None:
        """Takes the gates of the next layer."""
        if self._last_use == (circuit, self.owed):
            return
        self._last_use, whole = (circuit, self.owed), as_passes(circuit)
        self.passes, owed = with_deferral(whole, self.owed, self._axes)
        self.kept = {one: _wiring_name(one) for one in kept_passes(self.passes)}
        self._absorption = absorption(whole + self.passes) if circuit.is_time_step else 1.0
        self._largest_angle = largest_angle(whole + self.passes)  # what was owed may be the largest
        self._rules.clear()
        if owed != self.owed:
            self._owe(owed)

    def resume(self, owing: Circuit | None) -> None:
        """Goes on after a layer that was not taken here, of which the tables may owe a part."""
        self._owe(with_deferral(as_passes(owing), None, self._axes)[1] if owing else None)

    def rules(self, one: Pass, threshold: float) -> Rules:
        """For rotations or a shear in the present layer. A kept pass gets the same object each time."""
        if rules := self._rules.get((one, threshold)):
            return rules
        if one.kind in SHEARS:
            angles = shear_angles(one, threshold, self.dtype)
            generators, blocks = self._shear(one)
        else:
            angles = make_angles(one, threshold, self._largest_angle, self._absorption, self.dtype)
            generators, blocks = self.generators(one.strings), self.blocks(one.strings)
        rules = Rules(self.alphabet, generators, blocks, self.machine.to_device(angles))
        if one in self.kept:
            self._rules[one, threshold] = rules
        return rules

    def probed(self, by_orbit: np.ndarray) -> np.ndarray:
        """The probes' amplitudes, from those of the wanted strings."""
        return self._probes.amplitudes(by_orbit[self._probe_orbits])

    def _owe(self, owed: Pass | None) -> None:
        self.owed = owed  # the part of the last layer that the tables have yet to take
        self._probes.owe(owed)
        self.spins = None
        if self._state is not None:
            self.spins = self.machine.to_device(make_spins(turned_state(self._state, owed, self._axes)))


def _generators(machine: Machine, alphabet: Alphabet, strings: tuple[Paulis, ...]) -> Generators:
    return machine.to_device(make_generators(strings, alphabet))


def _blocks(machine: Machine, alphabet: Alphabet, strings: tuple[Paulis, ...]) -> Array:
    return machine.device.to_device(block_keys(strings, alphabet))


def _shear(machine: Machine, alphabet: Alphabet, one: Pass) -> tuple[Generators, Array]:
    return machine.to_device(shear_generators(one, alphabet)), machine.device.to_device(shear_blocks(alphabet))


def _wiring_name(one: Pass) -> Hashable:
    """A schedule that scales equal angles leaves it as it is."""
    if one.kind != Kind.ROTATIONS:
        return one
    return Pass(one.kind, one.strings, tuple(absorption_weights(one)[0].tolist()))
