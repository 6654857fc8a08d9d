"""OpenQASM 2 and 3, through Qiskit's parsers. A file that would keep them busy for long is refused first."""

import re
from collections import Counter
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from typing import Any

from mpisim.common.errors import InputError
from mpisim.settings import values
from mpisim.settings.limits import MAX_GATES, MAX_SITES

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{};]*\{([^{}]*)\}")
_REGISTER = re.compile(r"\b(?:(qreg|creg)\s+\w+|(qubit|bit))\s*\[\s*(\d+)")
_DEEPEST = 50  # nested definitions


def load_qasm(path: Path) -> Any:
    """A QuantumCircuit. No other file is read, whatever this one includes."""
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), values.read_text(path).replace("\xa0", " "))
    if not text.strip():
        raise InputError(f"{path} holds no circuit")
    _check_size(path, text)
    try:
        if re.search(r"OPENQASM\s+2|qelib1\.inc", text):
            from qiskit import qasm2

            known = {"custom_instructions": _undefined(qasm2.LEGACY_CUSTOM_INSTRUCTIONS, text)}
            return qasm2.loads(text, include_path=(), custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL, **known)
        from qiskit_qasm3_import import convert

        return convert(_syntax_tree(text))
    except ImportError:
        raise InputError(f"{path} is OpenQASM 3, which needs mpisim's circuits extra") from None
    except Exception as error:  # each of the parsers has its own
        raise InputError(f"{path} cannot be read as OpenQASM: {str(error).strip()[:300] or 'bad syntax'}") from None


def _undefined(instructions: Any, text: str) -> list[Any]:
    """Qiskit writes some gates without defining them. One that the file does define must keep that meaning."""
    defined = {name for name, _ in _DEFINITION.findall(text)}
    return [instruction for instruction in instructions if instruction.name not in defined]


def _check_size(path: Path, text: str) -> None:
    counts: Counter[bool] = Counter()
    for old_kind, new_kind, size in _REGISTER.findall(text):
        counts[(old_kind or new_kind).startswith("q")] += int(size[:12])
    if counts[True] > MAX_SITES or counts[False] > MAX_GATES:
        raise InputError(f"{path} declares more than the limit of {MAX_SITES:,} qubits, or of {MAX_GATES:,} bits")
    sizes: dict[str, int] = {}
    depths: dict[str, int] = {}

    def expanded(body: str) -> int:
        return body.count(";") + sum(sizes.get(word, 0) for word in re.findall(r"\w+", body))

    for name, body in _DEFINITION.findall(text):
        sizes[name] = expanded(body)
        depths[name] = 1 + max((depths.get(word, 0) for word in re.findall(r"\w+", body)), default=0)
        if sizes[name] > MAX_GATES or depths[name] > _DEEPEST:
            limits = f"{MAX_GATES:,} gates, or {_DEEPEST} levels of definitions"
            raise InputError(f"{path}: the gate {name} expands to more than the limit of {limits}")
    if expanded(_DEFINITION.sub("", text)) > MAX_GATES:
        raise InputError(f"{path} expands to more than the limit of {MAX_GATES:,} gates")


def _syntax_tree(text: str) -> Any:
    """The reference parser takes a millisecond for each statement, so a statement that recurs is parsed once."""
    head, brace, tail = text.rpartition("}")
    statements = [statement.strip() for statement in tail.split(";")]
    distinct = list(dict.fromkeys(statements[:-1]))
    quick = _parse_quickly(head + brace + "".join(f"{statement};\n" for statement in distinct))
    gates = [statement for statement in distinct if not statement.startswith("OPENQASM")]
    if quick is None or statements[-1] or not gates or re.search(r"pragma|(?m:^\s*@)|\belse\b", tail):
        return _parse_with_messages(text)
    parsed = dict(zip(gates, quick.statements[-len(gates) :]))
    quick.statements[-len(gates) :] = [parsed[statement] for statement in statements if statement in parsed]
    return quick


def _parse_quickly(text: str) -> Any:
    """Without backtracking, which is ten times as fast. None if that fails."""
    from antlr4 import BailErrorStrategy, CommonTokenStream, InputStream, PredictionMode
    from openqasm3 import parser as reference

    with redirect_stderr(StringIO()) as messages:
        try:
            parser = reference.qasm3Parser(CommonTokenStream(reference.qasm3Lexer(InputStream(text))))
            parser._errHandler, parser._interp.predictionMode = BailErrorStrategy(), PredictionMode.SLL
            tree = reference.QASMNodeVisitor().visitProgram(parser.program())
        except Exception:
            return None
    return None if messages.getvalue() else tree


def _parse_with_messages(text: str) -> Any:
    import openqasm3

    with redirect_stderr(StringIO()):
        try:
            return openqasm3.parse(text)
        except Exception as error:
            causes = getattr(error.__cause__, "args", ())
            token = getattr(causes[0], "offendingToken", None) if causes else None
            raise (ValueError(f"line {token.line}, at {token.text!r}") if token else error) from None
