"""What one member of a team holds of a run: its share of each table. All members call each method at once."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from operator import methodcaller

import numpy as np

from mpisim.devices import Array, Cpu
from mpisim.devices.cpu import trim_heap
from mpisim.engines.base import SavedArrays
from mpisim.engines.pauli import saving
from mpisim.engines.pauli.capacity import COARSER, SHARD_STRINGS, capacities
from mpisim.engines.pauli.loops.strings import Strings, make_alphabet, picked, representatives
from mpisim.engines.pauli.machine import Machine
from mpisim.engines.pauli.operator import Reading, SparseOperator
from mpisim.engines.pauli.passes import Kind, as_passes, kept_passes
from mpisim.engines.pauli.peers import Peers
from mpisim.engines.pauli.program import Program
from mpisim.engines.pauli.settings import PauliSettings
from mpisim.engines.pauli.table import Ledger
from mpisim.engines.team import Member
from mpisim.model.paulis import Paulis
from mpisim.model.problem import Problem
from mpisim.model.states import product_terms

_WORTH_A_TRIM = 20_000  # strings


class Part:
    def __init__(self, settings: PauliSettings, member: Member) -> None:
        self._problem = problem = settings.problem
        self._peers = peers = Peers(member.index, member.size, member.exchange)
        shard_strings = min(peers.exchange([SHARD_STRINGS[member.device.kind]] * peers.size))
        machine = Machine(member.device, shard_strings)
        state = problem.spins if problem.has_state and not problem.is_density else None
        circuit, dtype = settings.circuit, np.dtype(settings.dtype)
        alphabet = make_alphabet(settings.group, _outwards(problem))
        self.program = Program(machine, circuit, alphabet, problem.probes.strings, state, dtype)
        self.operators = [
            SparseOperator(self.program, peers, factor * settings.threshold, capacity, _home_stage(settings))
            for factor, capacity in zip(COARSER, capacities(settings))
        ]
        self._most_growth = 0  # in one layer, since memory was last given back

    def start(self) -> None:
        """Fills the tables with what evolves."""
        first = self.program.machine.to_device(self._first_strings())
        for operator in self.operators:
            operator.table.adopt(first)

    def step(self, layer: int, scale: float, most_strings: Mapping[int, int]) -> None:
        """Moves the tables for which `most_strings` has a cap. `scale` is that of squares in fixed point."""
        self.program.use(self._problem.circuit_at(layer))
        operators = [self.operators[table] for table in most_strings]
        for operator, most in zip(operators, most_strings.values()):
            operator.begin_layer(layer, most)
        before = self.operators[0].table.size
        # The coarser tables fill the gaps in the finest one's threads. Members must all exchange in the same order.
        rows = sum(operator.table.size for operator in operators[1:]) if self._peers.size == 1 else 0
        for one in self.program.passes:
            self.program.machine.map(methodcaller("apply", one, scale), operators, rows)
        for operator in operators:
            operator.end_layer()
        self._release_passing(self.operators[0].table.size - before)

    def _release_passing(self, growth: int) -> None:
        """As growth slows, what it took for a while would stay with the process, though the table cannot use it."""
        self._most_growth = max(self._most_growth, growth)
        if self._most_growth > max(_WORTH_A_TRIM, 1.5 * growth):
            self._most_growth = growth
            self.program.machine.drop_scratch()
            trim_heap()

    def read(self, tables: Sequence[int], scale: float) -> list[Reading]:
        """Only the finest table's norm is of use."""
        return [self.operators[table].read(0.0 if table else scale) for table in tables]

    def sizes(self) -> list[tuple[int, int]]:
        """The strings and the letters of its share of each table."""
        return [(operator.table.size, operator.table.letters) for operator in self.operators]

    def save(self) -> Iterator[tuple[str, Array]]:
        for index, operator in enumerate(self.operators):
            yield from saving.saved_pieces(operator.table, f"table/{index}/{self._peers.index}/")

    def load(self, saved: SavedArrays, prefix: str, layer: int, owes: bool, ledgers: Mapping[int, Ledger]) -> None:
        """Loads the tables that have a ledger. The checkpoint may be from any number of members."""
        self.program.resume(self._problem.circuit_at(layer) if owes else None)
        for index, ledger in ledgers.items():
            operator = self.operators[index]
            operator.table.clear()
            vars(operator.table.ledger).update(vars(ledger))
            saving.load_pieces(operator.table, saved, f"{prefix}table/{index}/", self.program.host_alphabet)
            operator.forget_rows()

    def _first_strings(self) -> Strings:
        """One string of each orbit on the leader, and none on the others. What evolves is symmetric."""
        problem, terms = self._problem, {}
        if self._peers.index == 0:
            terms = product_terms(problem.spins) if problem.is_density else problem.unit_terms
        amplitudes = np.array(list(terms.values()), self.program.dtype)
        strings, keys = representatives(self.program.host_alphabet, list(terms), amplitudes)
        return picked(Machine(Cpu()), strings, np.unique(keys, return_index=True)[1].astype(np.uint32))


def _outwards(problem: Problem) -> list[int]:
    """The sites from the observable outwards, so that a larger lattice gives the strings near it the same keys.

    A state's evolution serves several observables, so it must not depend on one.
    """
    reached = {} if problem.is_density else problem.graph.distances(*problem.observable_sites)
    return list(dict.fromkeys([*reached, *problem.graph.sites]))


def _home_stage(settings: PauliSettings) -> tuple[Paulis, ...] | None:
    """The generators of the stage by whose blocks the strings get their owners. It needs no exchange."""
    passes = as_passes(settings.circuit)
    kept = set(kept_passes(passes))
    counts = Counter(one.strings for one in passes if one in kept and one.kind == Kind.ROTATIONS)
    return max(counts, key=counts.__getitem__, default=None)
