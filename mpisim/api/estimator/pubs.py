"""Qiskit's pubs as points. A point is one set of parameter values, with the observables that broadcasting gives it."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from math import isfinite, prod
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from mpisim.common.errors import InputError, blaming
from mpisim.common.grouping import by_key
from mpisim.model.paulis import IDENTITY, Paulis, PauliSum, X, Y, Z
from mpisim.settings.circuits import read_circuit
from mpisim.settings.operators.sums import check_count

# Each letter of a SparseObservable as a sum of Paulis. The last six are projectors.
_FACTORS = {
    **{letter: [(pauli, 1.0)] for letter, pauli in zip("XYZ", (X, Y, Z))},
    **{letter: [(IDENTITY, 0.5), (pauli, 0.5)] for letter, pauli in zip("+r0", (X, Y, Z))},
    **{letter: [(IDENTITY, 0.5), (pauli, -0.5)] for letter, pauli in zip("-l1", (X, Y, Z))},
}


class Point(NamedTuple):
    number: int  # of its pub
    pub: EstimatorPub
    location: tuple[int, ...]  # in the pub's parameter values
    observables: list[PauliSum]  # the empty string holds the constant
    places: list[int]  # of each observable's value in the pub's flattened result

    def circuit(self) -> QuantumCircuit:
        if not self.pub.circuit.num_parameters:
            return self.pub.circuit
        try:
            return self.pub.parameter_values.bind(self.pub.circuit, self.location)
        except (ArithmeticError, KeyError, QiskitError) as error:
            raise InputError(f"its circuit cannot take these parameter values: {error}") from None


def points_of(pubs: Sequence[EstimatorPub]) -> Iterator[Point]:
    for number, pub in enumerate(pubs):
        with blaming(f"pub {number}"):
            sums = [_pauli_sum(terms) for terms in np.asarray(pub.observables).flat]
            if not all(np.isfinite(values).all() for values in pub.parameter_values.data.values()):
                raise InputError("a parameter's value is not a finite number")
            if not isfinite(pub.precision or 0):
                raise InputError(f"its precision is {pub.precision}, and must be a finite number")
        locations = list(np.ndindex(pub.parameter_values.shape))
        observable_at = _broadcast_numbers(pub.observables.shape, pub.shape)
        location_at = _broadcast_numbers(pub.parameter_values.shape, pub.shape)
        for location, places in by_key(zip(location_at, range(pub.size))).items():
            yield Point(number, pub, locations[location], [sums[observable_at[place]] for place in places], places)


def fingerprint(pubs: Sequence[EstimatorPub]) -> str:
    """Equal pubs have the same in any process, though each process gives a Parameter an identity of its own."""
    digest = hashlib.sha256()
    for pub in pubs:
        values = [(names, array.tolist()) for names, array in pub.parameter_values.data.items()]
        parts = (_rotations(pub), pub.observables.tolist(), values, pub.precision)
        digest.update(repr(parts).encode())
    return digest.hexdigest()


def _rotations(pub: EstimatorPub) -> str:
    """The circuit as it is run. A gate's name would not tell what it holds.

    Its parameters take arbitrary values, since the pub's own may all be 0. Only where that fails, they take the pub's.
    """
    circuit, values = pub.circuit, pub.parameter_values
    own = values.as_array(circuit.parameters).reshape(values.size, circuit.num_parameters)[:1]
    for point in (np.linspace(0.3, 0.9, circuit.num_parameters), *own):
        with suppress(ArithmeticError, RuntimeError, InputError, QiskitError):
            return read_circuit(circuit.assign_parameters(point)).text
    return ""  # a real fault is reported when the pub's points are read


def _broadcast_numbers(shape: tuple[int, ...], whole: tuple[int, ...]) -> list[int]:
    """For each place in the whole, the number of the item that an array of this shape puts there."""
    return list(np.broadcast_to(np.arange(prod(shape)).reshape(shape), whole).ravel().tolist())


def _pauli_sum(terms: Mapping[str, float]) -> PauliSum:
    """Reads weights by Qiskit's labels, in which qubit 0 comes last."""
    total: PauliSum = defaultdict(float)
    for label, weight in terms.items():
        if not isfinite(weight):
            raise InputError(f"an observable has the weight {weight}")
        factors = {found.start(): _FACTORS[found[0]] for found in re.finditer("[^I]", label[::-1])}
        with blaming("an observable, with its projectors written as Paulis"):
            check_count(len(total) + prod(map(len, factors.values())))
        for choice in product(*factors.values()):
            string: Paulis = tuple((qubit, pauli) for qubit, (pauli, _) in zip(factors, choice) if pauli)
            total[string] += float(weight) * prod(share for _, share in choice)
    return {string: weight for string, weight in total.items() if weight}
