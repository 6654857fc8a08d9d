"""From a point to its values, as far as small state vectors give them, and to the runs that must give the rest.

One vector serves all strings if the circuit is small, or else their joint light cone. Otherwise each string with a
small cone of its own gets one. What is then left of an observable is one run, so its bar is that of the whole sum.
"""

import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from math import inf
from operator import itemgetter
from typing import NamedTuple

from mpisim.api.estimator.cliffords import Shortened
from mpisim.api.estimator.cones import Cone, cone_of, whole_circuit
from mpisim.api.estimator.pubs import Point
from mpisim.api.estimator.settings import EstimatorSettings
from mpisim.api.estimator.vectors import StateVector
from mpisim.common.errors import InputError, blaming
from mpisim.common.grouping import by_key
from mpisim.model.dynamics import END_OF_GATE
from mpisim.model.paulis import Paulis, PauliSum, Term
from mpisim.refine.ladders import FLOAT32_REACHES
from mpisim.request.configure import checked_run
from mpisim.settings import operators
from mpisim.settings.circuits import StoredCircuit, read_circuit
from mpisim.settings.circuits.findings import WIDEST_DEVIATION
from mpisim.settings.config import Config
from mpisim.settings.parsing import NOISE_CHANNELS

_PLAIN_QUBITS = 12  # on so few, to find a cone would take longer than to apply all gates
_FEW_QUBITS = 16  # a vector on these is quicker than any run
_MOST_QUBITS = 24  # 268 MB
_SECONDS_FOR_A_RUN = 3.0  # what vectors may cost for each run that they spare
_SHARE_OF_EFFORT = 0.05  # or else this. A run might be quicker, but it might also miss the precision
_LEAST_TARGET, _LARGEST_TARGET = 1e-12, 1.0  # that a run takes


class Estimate(NamedTuple):
    value: float
    error: float


Known = dict[Paulis, Estimate]
_CONSTANT: Known = {(): Estimate(1.0, sys.float_info.epsilon)}


class Part(NamedTuple):
    """What is known of an observable's expectation without a run, and the run that adds the rest."""

    value: float
    error: float
    run: Config | None


class Reading(NamedTuple):
    parts: list[Part]  # for each of the point's observables
    doubts: list[str]


@dataclass(frozen=True)
class PointReader:
    settings: EstimatorSettings
    threads: int
    count: int  # of the points that this process reads

    def __call__(self, point: Point) -> Reading:
        with blaming(f"pub {point.number}"):
            return self._read(point)

    def _read(self, point: Point) -> Reading:
        circuit = read_circuit(point.circuit())
        if circuit.resets and self.settings.repeats > 1:
            raise InputError("its circuit starts with a reset, so steps cannot repeat it")
        has_gate_noise = bool(self.settings.of_runs.get("lindblad"))
        steps = [step for step in circuit.steps() if has_gate_noise or step.letters != END_OF_GATE]
        strings = list(dict.fromkeys(string for terms in point.observables for string in terms if string))
        known, shortened = dict(_CONSTANT), None
        if self.settings.of_runs.get("picture") == "schrodinger":  # with the same gates, runs share their evolution
            steps = list(cone_of(steps, strings, self.settings.repeats).steps)
        if strings and not self.settings.needs_runs:
            if len((whole := whole_circuit(steps, strings)).qubits) <= _PLAIN_QUBITS:
                known |= self._from_vectors({whole: strings})
            else:
                shortened = Shortened(steps, absorbs=self.settings.repeats == 1)
                known |= self._from_cones(shortened, strings, len(point.observables))

        parts, doubts = [], list(circuit.doubts)
        precision = point.pub.precision or self.settings.precision
        of_gates = min(circuit.inexactness * self.settings.repeats, WIDEST_DEVIATION)
        inexactness = of_gates + (shortened.error if shortened else 0.0)
        for terms in point.observables:
            value = sum(weight * known[string].value for string, weight in terms.items() if string in known)
            error = sum(abs(weight) * known[string].error for string, weight in terms.items() if string in known)
            error += inexactness * sum(abs(weight) for string, weight in terms.items() if string)
            rest = {string: weight for string, weight in terms.items() if string not in known}
            gates, rest = _lighter(steps, rest, shortened)
            run = None
            if rest:
                target = precision - error if error < precision else precision  # no effort could make up for more
                run, of_run = self._run(circuit, gates, rest, target)
                doubts += of_run
            parts.append(Part(value, error, run))
        return Reading(parts, doubts)

    def _from_cones(self, circuit: Shortened, strings: list[Paulis], runs: int) -> Known:
        """For the strings that need no run. `runs` is how many there could be."""
        images = {string: circuit.image(string) for string in strings}
        wanted = list(dict.fromkeys(image for _, image in images.values() if image))
        found = _CONSTANT | self._from_vectors(self._small_cones(circuit.steps, wanted, runs) if wanted else {})
        return {
            string: Estimate(factor * found[image].value, found[image].error)
            for string, (factor, image) in images.items()
            if image in found
        }

    def _from_vectors(self, cones: dict[Cone, list[Paulis]]) -> Known:
        known: Known = {}
        for cone, strings in cones.items():
            vector = StateVector(cone, self.settings.repeats)
            values = vector.expectations(strings, self.threads, alike=self.count * len(cones))
            known |= {string: Estimate(value, vector.error) for string, value in zip(strings, values)}
        return known

    def _small_cones(self, steps: list[Term], strings: list[Paulis], runs: int) -> dict[Cone, list[Paulis]]:
        repeats = self.settings.repeats
        if len((joint := cone_of(steps, strings, repeats)).qubits) <= _FEW_QUBITS:
            return {joint: strings}
        own = by_key((cone_of(steps, [string], repeats), string) for string in strings)
        small = {cone: served for cone, served in own.items() if len(cone.qubits) <= _FEW_QUBITS}
        if len(small) == len(own) or self.settings.places_runs or self.settings.options.device == "gpu":
            return small
        effort = self.settings.effort
        affordable = min(effort, max(runs * _SECONDS_FOR_A_RUN, _SHARE_OF_EFFORT * effort))
        seconds, cheaper = min(((self._seconds(cones), cones) for cones in ({joint: strings}, own)), key=itemgetter(0))
        return cheaper if seconds <= affordable else small

    def _seconds(self, cones: Collection[Cone]) -> float:
        """The modelled time of a state vector for each, which is infinite if one is too large."""
        if any(len(cone.qubits) > _MOST_QUBITS for cone in cones):
            return inf
        return sum(StateVector(cone, self.settings.repeats).seconds for cone in cones)

    def _run(
        self, circuit: StoredCircuit, steps: Sequence[Term], terms: PauliSum, target: float
    ) -> tuple[Config, list[str]]:
        """The run for a sum, and the doubts about it. Qubits keep their numbers, so that a results file is clear."""
        given = {"state": "+z", "observable": _spelled(terms)} | self.settings.of_runs
        if given.get("picture") != "schrodinger":
            steps = cone_of(steps, terms, self.settings.repeats).steps
        given["circuit"] = replace(StoredCircuit.of("circuit", circuit.qubits, steps), bundle=circuit.bundle)
        if given.get("lindblad"):
            given["lindblad"] = _acting_generators(given["lindblad"], circuit.qubits, steps)
            if not any(given.get(name) for name in NOISE_CHANNELS):  # none is left, and a run would warn of its scale
                given.pop("noise_scale", None)
        if not self.settings.fixes_method:
            given["target_error"] = min(max(target, _LEAST_TARGET), _LARGEST_TARGET)
            if target < FLOAT32_REACHES * sum(map(abs, terms.values())):  # as a share of the observable's range
                given.setdefault("dtype", "float64")
        return checked_run(given)


def _lighter(steps: list[Term], terms: PauliSum, shortened: Shortened | None) -> tuple[list[Term], PauliSum]:
    """A run gets the shortened circuit unless that makes its strings longer, which some engines pay for."""
    if shortened and terms:
        images = shortened.images(terms)
        if sum(map(len, images)) <= sum(map(len, terms)):
            return shortened.steps, images
    return steps, terms


def _spelled(terms: PauliSum) -> str:
    written = []
    for string, weight in sorted(terms.items()):
        sites, paulis = zip(*string)
        written.append(Term(weight, "".join("IXYZ"[pauli] for pauli in paulis), sites))
    with blaming("observable"):
        return operators.spell(operators.parse(operators.spell(written)))  # in the order that a sweep would store


def _acting_generators(lindblad: str, qubits: int, steps: Sequence[Term]) -> str | None:
    """A device's noise also names bonds on which this circuit has no gate, and a run would refuse those."""
    bonds = {tuple(sorted(step.sites)) for step in steps}
    generators = operators.parse(lindblad)
    if beyond := [term for term in generators if term.sites and term.sites[-1] >= qubits]:
        raise InputError(f"lindblad: the term {operators.spell(beyond[:1])} lies beyond the circuit's {qubits} qubits")
    acting = [term for term in generators if len(term.sites) < 2 or term.sites in bonds]
    return operators.spell(acting) if acting else None
