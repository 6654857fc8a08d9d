"""Declarations and assignments, which give OpenQASM's names their values."""

from typing import Any

from mpisim.common.errors import InputError
from mpisim.settings.circuits.parameters import HOW_TO_BIND, Parameters, check_known
from mpisim.settings.circuits.qasm import syntax
from mpisim.settings.circuits.qasm.arithmetic import Evaluator, Qubit, Register, Scope, UnknownValue, Variable
from mpisim.settings.limits import MAX_SITES

REAL_KINDS = ("float", "angle")


def _whole(name: str) -> str:
    """The name of an array, given that of one of its items."""
    return name.partition("[")[0]


class Variables:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self.top: Scope = {}  # the names that are declared outside all blocks
        self.constants: Scope = {}  # those of them that a gate or a subroutine sees
        self._declared_qubits = 0
        self._parameters: Parameters = {}

    @property
    def qubits(self) -> int:
        """Registers are numbered in the order of their declarations. $3 is qubit 3."""
        physical = self._evaluator.physical_qubits
        if physical and self._declared_qubits:
            raise InputError("declared qubits and physical ones such as $0 are mixed, so their numbers are unclear")
        return physical or self._declared_qubits

    def take_inputs(self, program: syntax.Block, parameters: Parameters) -> None:
        """Checks the names first, so that a misspelt one is not reported as a missing one."""
        declarations = [statement for _, statement in program if isinstance(statement, syntax.Declaration)]
        inputs = [declaration for declaration in declarations if declaration.qualifier == "input"]
        arrays = {declaration.name for declaration in inputs if declaration.lengths}
        of_single_numbers = {name: value for name, value in parameters.items() if _whole(name) not in arrays}
        check_known(of_single_numbers, [declaration.name for declaration in inputs])
        self._parameters = parameters

    def declare(self, declaration: syntax.Declaration, scope: Scope) -> None:
        name = declaration.name
        if declaration.kind == "qubit":
            variable = Variable("qubit", self._new_qubits(declaration, scope))
        elif declaration.qualifier == "input":
            variable = self._input(declaration, scope)
        else:
            variable = self.variable(declaration, scope)
            if declaration.value is not None:
                self.store(variable, declaration.value, scope)
        variable.is_constant = declaration.qualifier == "const"
        self.bind(name, variable, scope)

    def variable(self, declaration: syntax.Declaration, scope: Scope) -> Variable:
        """A variable of the declared type, which has no value yet."""
        kind, name = declaration.kind, declaration.name
        if kind in ("bit", "complex", "qubit"):
            return Variable(kind, UnknownValue(f"the {kind} {name}, whose value is not known before the circuit runs"))
        bits = None if declaration.size is None else self._evaluator.integer(declaration.size, scope)
        if bits is not None and not 1 <= bits <= 128:
            raise InputError(f"{name} has {bits:,} bits; the limit is from 1 to 128")
        return Variable(kind, UnknownValue(f"the variable {name}, which has no value"), bits=bits)

    def bind(self, name: str, variable: Variable, scope: Scope) -> None:
        if scope is self.top:
            if name in scope:
                raise InputError(f"{name} is declared twice")
            if variable.is_constant:
                self.constants[name] = variable
        scope[name] = variable

    def alias(self, alias: syntax.Alias, scope: Scope) -> None:
        try:
            variable = Variable("qubit", self._evaluator.qubits(alias.value, scope))
        except UnknownValue as unknown:  # another name for bits
            variable = Variable("bit", unknown)
        self.bind(alias.name, variable, scope)

    def assign(self, assignment: syntax.Assignment, scope: Scope) -> None:
        target = assignment.target
        while type(target) is syntax.Indexed:
            target = target.whole
        variable = scope.get(target.text)
        if variable is None:
            raise InputError(f"{target.text} is not declared here")
        if variable.is_constant or variable.kind == "qubit":
            raise InputError(f"{target.text} cannot be assigned to: it is a constant or a qubit")
        if target is assignment.target or variable.kind == "bit":
            self.store(variable, assignment.value, scope)
        else:
            variable.value = UnknownValue(f"the array {target.text}, whose items cannot be set one by one")

    def store(self, variable: Variable, expression: syntax.Expression, scope: Scope) -> None:
        """A value that cannot be known is refused only where a gate needs it."""
        if variable.kind in ("bit", "complex"):
            return
        try:
            self.hold(variable, self._evaluator.value(expression, scope, is_angle=variable.kind in REAL_KINDS))
        except UnknownValue as unknown:
            variable.value = unknown

    def hold(self, variable: Variable, value: Any) -> None:
        variable.value = self._evaluator.converted(value, variable.kind, variable.bits)

    def _input(self, declaration: syntax.Declaration, scope: Scope) -> Variable:
        """One without a value is refused only where a gate needs it."""
        name, kind = declaration.name, declaration.kind
        given = {key: value for key, value in self._parameters.items() if _whole(key) == name}
        if not given:
            return Variable(kind, UnknownValue(f"the unbound parameter {name}; {HOW_TO_BIND}"))
        if kind not in (*REAL_KINDS, "int", "uint", "bool") or len(declaration.lengths) > 1:
            raise InputError(f"the input {name} cannot be given a value: it must be a real number, or a list of them")
        for key, value in given.items():
            if kind not in REAL_KINDS and not (value in (0, 1) if kind == "bool" else value.is_integer()):
                raise InputError(f"the input {key} has the type {kind}, and cannot be {value:g}")
        variable = self.variable(declaration, scope)
        if not declaration.lengths:
            self.hold(variable, given[name])
            return variable
        length = self._evaluator.integer(declaration.lengths[0], scope)
        keys = [f"{name}[{index}]" for index in range(len(given))]
        if len(given) != length or given.keys() != set(keys):
            raise InputError(f"the input {name} is an array, and takes a value for each of {name}[0] to [{length - 1}]")
        self.hold(variable, [given[key] for key in keys])
        return variable

    def _new_qubits(self, declaration: syntax.Declaration, scope: Scope) -> Qubit | Register:
        if scope is not self.top:
            raise InputError("qubits cannot be declared inside a block")
        first = self._declared_qubits
        size = 1 if declaration.size is None else self._evaluator.integer(declaration.size, scope)
        if size < 0:
            raise InputError(f"{declaration.name} cannot have {size} qubits")
        if first + size > MAX_SITES:
            raise InputError(f"the file declares more than the limit of {MAX_SITES:,} qubits")
        self._declared_qubits += size
        return Qubit(first) if declaration.size is None else Register(map(Qubit, range(first, first + size)))
