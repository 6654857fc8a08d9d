"""What all tables of a run share: its passes as arrays for the kernels, and the strings that are read out."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mpisim.engines.pauli import strings
from mpisim.engines.pauli.boundary import absorption, creating_shares
from mpisim.engines.pauli.generators import Generators, make_generators
from mpisim.engines.pauli.passes import Kind, Pass, as_passes, largest_angle
from mpisim.engines.pauli.wiring import RATE_UNIT, Angles
from mpisim.model.gates import Circuit
from mpisim.model.paulis import Paulis
from mpisim.model.symmetry import Permutation

_KEPT_PASSES = 16  # a deep circuit has too many to keep


class Program:
    def __init__(
        self, circuit: Circuit, group: Sequence[Permutation], probes: Sequence[Paulis], dtype: np.dtype
    ) -> None:
        self.dtype = dtype
        self.passes = as_passes(circuit)
        self.alphabet = strings.make_alphabet(group)
        self.renames_strings = any(one.kind == Kind.QUARTER_TURNS for one in self.passes)
        self.longest_probe = max(map(len, probes))
        keys = np.empty(len(probes), np.uint64)
        strings.orbit_keys(self.alphabet, strings.as_strings(probes, dtype), 0, self.longest_probe, keys)
        self.probe_keys, self.probe_orbits = np.unique(keys, return_inverse=True)
        self._absorption = absorption(self.passes) if circuit.is_time_step else 1.0
        self._largest_angle = largest_angle(self.passes)
        self.generators = lru_cache(_KEPT_PASSES)(self._generators)
        self.angles = lru_cache(_KEPT_PASSES)(self._angles)

    def _generators(self, one: Pass) -> Generators:
        return make_generators(one.strings, self.alphabet)

    def _angles(self, one: Pass, threshold: float) -> Angles:
        angles, whole = np.array(one.strengths), np.array(one.whole_angles)
        rates = -self._absorption * np.log(np.cos(whole)) * np.abs(angles) / whole
        triggers = threshold / creating_shares(whole, self._largest_angle)
        cos, sin, triggers = (array.astype(self.dtype) for array in (np.cos(angles), np.sin(angles), triggers))
        return Angles(cos, sin, triggers, np.rint(rates / RATE_UNIT).astype(np.int32))
