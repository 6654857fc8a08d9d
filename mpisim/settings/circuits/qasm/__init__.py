"""OpenQASM 2 and 3. The text is parsed, its classical part is run, and its gates are expanded into rotations."""

from functools import cache

from mpisim.common.errors import InputError
from mpisim.model.paulis import Term
from mpisim.settings.circuits.findings import Findings
from mpisim.settings.circuits.parameters import Parameters
from mpisim.settings.circuits.qasm import dialects, syntax
from mpisim.settings.circuits.qasm.expansion import Expansion
from mpisim.settings.circuits.qasm.gates import Gate
from mpisim.settings.circuits.qasm.interpreter import Interpreter
from mpisim.settings.circuits.qasm.parser import parse


def qasm_steps(text: str, parameters: Parameters, findings: Findings) -> tuple[int, list[Term]]:
    """The count of qubits and the steps. Refusals and doubts name their line."""
    topics = set()

    def placed(message: object, offset: int) -> str:
        line = text.count("\n", 0, offset) + 1
        return f"line {line}: {message}"

    def doubt(topic: str, message: str, offset: int) -> None:
        if topic not in topics:  # to count lines takes time
            topics.add(topic)
            findings.doubt(topic, placed(message, offset))

    try:
        version, body = parse(text)
        included = [statement.file for _, statement in body if isinstance(statement, syntax.Include)]
        gates = dict(_known_gates(dialects.further_definitions(version, included)))
        interpreter = Interpreter(version, gates, doubt, findings)
        interpreter.variables.take_inputs(body, parameters)
        if interpreter.run(body, interpreter.variables.top) not in (None, "end"):
            raise InputError("it has a break, continue or return outside any loop or subroutine")
        return interpreter.variables.qubits, Expansion(findings, doubt).steps(interpreter.uses)
    except syntax.PlacedError as error:
        raise InputError(placed(error, error.offset)) from None
    except OverflowError:
        raise InputError("it has a number that is too large") from None


@cache
def _known_gates(definitions: str) -> dict[str, Gate]:
    gates = dict(dialects.STANDARD)
    interpreter = Interpreter(3, gates, lambda topic, message, offset: None)
    _, body = parse(definitions)
    interpreter.run(body, interpreter.variables.top)
    return gates
