"""Runs the classical part of an OpenQASM program, and so turns its syntax tree into a list of uses of gates.

Loops are unrolled, conditions on known values are decided, and a gate on a register becomes one for each qubit. The
body of a definition is run in the same way, but only once its angles are known.
"""

import re
from collections.abc import Callable
from typing import Any

from mpisim.common.errors import InputError
from mpisim.settings import values
from mpisim.settings.circuits.findings import Findings
from mpisim.settings.circuits.qasm import counting, dialects, syntax
from mpisim.settings.circuits.qasm.arithmetic import Evaluator, Qubit, Register, Scope, UnknownValue, Variable
from mpisim.settings.circuits.qasm.counting import Callees, Work, statements_in
from mpisim.settings.circuits.qasm.gates import Angles, Gate, Modifiers, Use, broadcast, check_shape, controls
from mpisim.settings.circuits.qasm.syntax import Block, PlacedError
from mpisim.settings.circuits.qasm.variables import REAL_KINDS, Variables
from mpisim.settings.circuits.rotations import check_count, named
from mpisim.settings.limits import MAX_GATES

_DEEPEST = 50  # nested definitions
_SHORT_LOOP = 10  # rounds, which are run as quickly as they are counted
_MOST_ROUNDS = 2 * MAX_GATES  # of all loops together, so that a loop without gates ends too

Doubt = Callable[[str, str, int], None]  # takes a topic, a text and an offset
Jump = str | None  # the break, continue, return or end that cut a block short


class Interpreter:
    """Runs the file, or the body of one of its gates. `uses` gains the gates in the order in which they act."""

    def __init__(self, version: int, gates: dict[str, Gate], doubt: Doubt, findings: Findings | None = None) -> None:
        """The body of a gate has no findings, since it cannot measure or reset."""
        self.uses: list[Use] = []
        self._version = version
        self._gates = gates
        self._doubt = doubt
        self._findings = findings
        self._evaluator = Evaluator(version, lambda topic, text: doubt(topic, text, self._offset))
        self.variables = Variables(self._evaluator)
        self._subroutines: dict[str, syntax.Subroutine] = {}
        self._work_of_subroutines: Callees = {}
        self._offset = self._least_gates = self._rounds = 0

    def run(self, block: Block, scope: Scope) -> Jump:
        for offset, statement in block:
            self._offset = offset
            try:
                jump = _BY_KIND[type(statement)](self, statement, scope)
            except PlacedError:
                raise
            except UnknownValue as unknown:
                raise PlacedError(f"this statement needs {unknown}", offset) from None
            except InputError as error:
                raise PlacedError(error, offset) from None
            if jump:
                return jump
        return None

    def _call(self, call: syntax.Call, scope: Scope) -> Jump:
        if call.name in self._subroutines:
            return self._call_subroutine(call, scope)
        self._apply(self._gate(call.name), call, scope)
        return None

    def _apply(self, gate: Gate, call: syntax.Call, scope: Scope) -> None:
        modifiers = self._modifiers(call, scope) if call.modifiers else ()
        operands = [self._evaluator.qubits(qubit, scope) for qubit in call.qubits]
        if gate.standard == "global_phase":  # the qubits after its controls do not matter
            operands = operands[: controls(modifiers)]
        check_shape(gate, len(call.arguments), len(operands), controls(modifiers))
        targets = broadcast(call.name, operands)
        try:
            angles = tuple([float(self._evaluator.number(argument, scope)) for argument in call.arguments])
        except UnknownValue as unknown:
            raise InputError(f"{named(call.name, targets[0] if targets else ())} has {unknown}") from None
        self._least_gates += gate.least_gates * len(targets)
        check_count(self._least_gates)
        for qubits in targets:
            self.uses.append(Use(gate, angles, modifiers, qubits, self._offset))
            if self._findings:
                self._findings.gate(call.name, qubits)

    def _gate(self, name: str) -> Gate:
        if name not in self._gates:
            raise InputError(f"no gate named {name} has been defined{values.nearest(name, list(self._gates)[:500])}")
        return self._gates[name]

    def _modifiers(self, call: syntax.Call, scope: Scope) -> Modifiers:
        modifiers = []
        for kind, argument in call.modifiers:
            evaluate = self._evaluator.number if kind == "pow" else self._evaluator.integer
            value = evaluate(argument, scope)
            if kind != "pow" and value < 1:
                raise InputError(f"{kind} needs at least one control, not {value}")
            modifiers.append((kind, value))
        return tuple(modifiers)

    def _non_gate(self, statement: syntax.NonGate, scope: Scope) -> None:
        operands = [self._evaluator.qubits(qubit, scope) for qubit in statement.qubits]
        if statement.kind not in ("measure", "reset"):
            return
        if not self._findings:
            raise InputError(f"the definition of a gate cannot hold a {statement.kind}")
        for site in (site for operand in operands for (site,) in broadcast(statement.kind, [operand])):
            self._count_round()
            if statement.kind == "measure":
                self._findings.measured.add(site)
            else:
                self._findings.reset(site)

    def _define(self, definition: syntax.Definition, scope: Scope) -> None:
        name, names = definition.name, definition.angles + definition.qubits
        earlier = self._gates.get(name)
        shape = len(definition.angles), len(definition.qubits)
        if scope is not self.variables.top:
            raise InputError(f"the gate {name} cannot be defined inside a block")
        if (earlier and earlier.is_own) or name in self._subroutines:
            raise InputError(f"the gate {name} is defined twice")
        if len(set(names)) < len(names):
            raise InputError(f"the gate {name} has two arguments of the same name")
        if definition.body is not None:
            self._gates[name] = self._defined_gate(definition, definition.body)
        elif not earlier or (earlier.angles, earlier.qubits) != shape:
            self._gates[name] = Gate(name, *shape, is_own=True)

    def _defined_gate(self, definition: syntax.Definition, body: Block) -> Gate:
        """Its body means the gates of now, even if the file later defines one of the same name."""
        callees = {}
        for offset, statement in statements_in(body):
            if isinstance(statement, syntax.Call):
                try:
                    callees[statement.name] = self._gate(statement.name)
                except InputError as error:
                    raise PlacedError(error, offset) from None
        depth = 1 + max((gate.depth for gate in callees.values()), default=0)
        if depth > _DEEPEST:
            raise InputError(f"the gate {definition.name} has more than the limit of {_DEEPEST} levels of definitions")
        hidden = definition.angles + definition.qubits
        constants = {name: value for name, value in self.variables.constants.items() if name not in hidden}
        qubits = {name: Variable("qubit", Qubit(number)) for number, name in enumerate(definition.qubits)}

        def uses(angles: Angles) -> list[Use]:
            inner = Interpreter(self._version, callees, self._doubt)
            given = {name: Variable("float", angle, is_constant=True) for name, angle in zip(definition.angles, angles)}
            inner.run(body, constants | qubits | given)
            if inner.variables.qubits:
                raise InputError(f"the gate {definition.name} acts on a physical qubit, and may only use its own")
            return inner.uses

        least = max(1, counting.least_work(body, _work_of(callees), constants).gates)
        shape = len(definition.angles), len(qubits)
        return Gate(definition.name, *shape, body=uses, least_gates=least, depth=depth, is_own=bool(self._findings))

    def _define_subroutine(self, subroutine: syntax.Subroutine, scope: Scope) -> None:
        if subroutine.name in self._subroutines or scope is not self.variables.top:
            raise InputError(f"the subroutine {subroutine.name} must be defined once, outside all blocks")
        hidden = [argument.name for argument in subroutine.arguments]
        constants = {name: value for name, value in self.variables.constants.items() if name not in hidden}
        work = counting.least_work(subroutine.body, self._callees(subroutine.body), constants)
        self._work_of_subroutines[subroutine.name] = work.repeated(1)
        self._subroutines[subroutine.name] = subroutine

    def _call_subroutine(self, call: syntax.Call, scope: Scope) -> Jump:
        subroutine = self._subroutines[call.name]
        if call.qubits or call.modifiers or len(call.arguments) != len(subroutine.arguments):
            names = ", ".join(argument.name for argument in subroutine.arguments)
            raise InputError(f"{call.name} is a subroutine, and is called as {call.name}({names})")
        self._count_round()
        inner = dict(self.variables.constants)
        for declared, given in zip(subroutine.arguments, call.arguments):
            variable = self.variables.variable(declared, inner)
            if declared.kind == "qubit":
                variable.value = self._passed_qubits(declared, self._evaluator.qubits(given, scope), inner)
            else:
                self.variables.store(variable, given, scope)
            inner[declared.name] = variable
        return "end" if self.run(subroutine.body, inner) == "end" else None

    def _passed_qubits(self, declared: syntax.Declaration, given: Qubit | Register, scope: Scope) -> Qubit | Register:
        qubits = given if isinstance(given, Register) else Register([given])
        size = 1 if declared.size is None else self._evaluator.integer(declared.size, scope)
        if len(qubits) != size:
            raise InputError(f"the argument {declared.name} takes {size} qubit(s), not {len(qubits)}")
        return qubits[0] if declared.size is None else qubits

    def _for(self, loop: syntax.For, scope: Scope) -> Jump:
        items = self._evaluator.sequence(loop.values, scope, is_angle=loop.counter.kind in REAL_KINDS)
        rounds = len(items[: MAX_GATES + 1])
        if rounds > MAX_GATES:
            raise InputError(f"this loop repeats more than the limit of {MAX_GATES:,} times")
        counter = self.variables.variable(loop.counter, scope)
        scope = scope | {loop.counter.name: counter}
        if rounds > _SHORT_LOOP:
            self._check_ahead(counting.least_work_of_for(loop, items, self._callees(loop.body), scope))
        for item in items:
            self.variables.hold(counter, item)
            jump = self._round(loop.body, scope)
            if jump:
                return None if jump == "break" else jump
        return None

    def _while(self, loop: syntax.While, scope: Scope) -> Jump:
        rounds = 0
        while self._holds(loop.condition, loop.body, scope):
            rounds += 1
            if rounds == _SHORT_LOOP:
                self._check_ahead(counting.least_work_of_while(loop, self._callees(loop.body), scope))
            jump = self._round(loop.body, scope)
            if jump:
                return None if jump == "break" else jump
        return None

    def _round(self, body: Block, scope: Scope) -> Jump:
        self._count_round()
        jump = self.run(body, dict(scope))
        return None if jump == "continue" else jump

    def _count_round(self) -> None:
        self._rounds += 1
        _check_rounds(self._rounds)

    def _check_ahead(self, work: Work) -> None:
        check_count(self._least_gates + work.gates)
        _check_rounds(self._rounds + work.rounds)

    def _callees(self, block: Block) -> Callees:
        names = {statement.name for _, statement in statements_in(block) if isinstance(statement, syntax.Call)}
        return _work_of({name: self._gates[name] for name in names & self._gates.keys()}) | self._work_of_subroutines

    def _if(self, branch: syntax.If, scope: Scope) -> Jump:
        holds = self._holds(branch.condition, branch.body + branch.otherwise, scope)
        return self.run(branch.body if holds else branch.otherwise, dict(scope))

    def _holds(self, condition: syntax.Expression, body: Block, scope: Scope) -> bool:
        try:
            return bool(self._evaluator.value(condition, scope, is_angle=False))
        except UnknownValue as unknown:
            inside = [statement for _, statement in statements_in(body)]
            names = [statement.name for statement in inside if isinstance(statement, syntax.Call)]
            what = ", ".join(names[:3]) or "statements"
            raise InputError(
                f"it puts {what} under a classical condition, which cannot be run: it needs {unknown}"
            ) from None

    def _group(self, group: syntax.Group, scope: Scope) -> Jump:
        return self.run(group.body, dict(scope) if group.has_scope else scope)

    def _pragma(self, pragma: syntax.Pragma, scope: Scope) -> None:
        if re.match(r"braket\s+unitary\b", pragma.text):
            self._apply(*dialects.braket_unitary(pragma.text), scope)
        elif re.match(r"braket\s+noise\b", pragma.text):
            flags = "--depolarizing, --dephasing, --amplitude-damping or --lindblad"
            raise InputError(f"noise in a file cannot be run; give it with {flags}")
        elif not re.match(r"braket\s+(verbatim|result)\b", pragma.text):
            self._doubt("pragma", f"the pragma {pragma.text[:40]!r} is ignored", self._offset)


def _work_of(gates: dict[str, Gate]) -> Callees:
    return {name: Work(gate.least_gates) for name, gate in gates.items()}


def _check_rounds(rounds: int) -> None:
    if rounds > _MOST_ROUNDS:
        raise InputError(f"the file has more than the limit of {_MOST_ROUNDS:,} repeats, calls and measurements")


_BY_KIND: dict[type, Callable[[Interpreter, Any, Scope], Jump]] = {
    syntax.Call: Interpreter._call,
    syntax.NonGate: Interpreter._non_gate,
    syntax.Definition: Interpreter._define,
    syntax.Subroutine: Interpreter._define_subroutine,
    syntax.For: Interpreter._for,
    syntax.While: Interpreter._while,
    syntax.If: Interpreter._if,
    syntax.Group: Interpreter._group,
    syntax.Pragma: Interpreter._pragma,
    syntax.Declaration: lambda interpreter, statement, scope: interpreter.variables.declare(statement, scope),
    syntax.Alias: lambda interpreter, statement, scope: interpreter.variables.alias(statement, scope),
    syntax.Assignment: lambda interpreter, statement, scope: interpreter.variables.assign(statement, scope),
    syntax.Include: lambda interpreter, statement, scope: dialects.check_included(statement.file),
    syntax.Jump: lambda interpreter, statement, scope: statement.kind,
}
