"""Random OpenQASM 3 programs against dense matrices that are written from the standard's definitions."""

import random

import numpy as np
import pytest

from tests.settings.circuits.dense import HEADS, PAULI, distance, product, read, rotation, unitary

QUBITS = 4
X, Y, Z = PAULI.values()
H = (X + Z) / np.sqrt(2)
SWAP = np.eye(4)[[0, 2, 1, 3]]


def phase(angle):
    return np.diag([1, np.exp(1j * angle)])


def controlled(matrix, on=1):
    acts = np.diag([1 - on, on])
    return np.kron(acts, matrix) + np.kron(np.eye(2) - acts, np.eye(len(matrix)))


def built_in(theta, phi, lam):
    turn = np.exp(1j * theta)
    first = [1 + turn, -1j * np.exp(1j * lam) * (1 - turn)]
    return np.array([first, [1j * np.exp(1j * phi) * (1 - turn), np.exp(1j * (phi + lam)) * (1 + turn)]]) / 2


def u3(theta, phi, lam):
    return np.exp(-0.5j * (theta + phi + lam)) * built_in(theta, phi, lam)


def power(matrix, exponent):
    """The principal one, with the phases of the eigenvalues in (-π, π]."""
    if exponent == int(exponent):
        return np.linalg.matrix_power(matrix, int(exponent))
    values, vectors = np.linalg.eig(matrix)
    phases = np.angle(values * np.exp(-1e-9j)) + 1e-9
    return vectors @ np.diag(np.exp(1j * exponent * phases)) @ np.linalg.inv(vectors)


FIXED = {"id": np.eye(2), "x": X, "y": Y, "z": Z, "h": H, "sx": power(X, 0.5), "swap": SWAP}
FIXED |= {"s": phase(np.pi / 2), "sdg": phase(-np.pi / 2), "t": phase(np.pi / 4), "tdg": phase(-np.pi / 4)}
FIXED |= {f"c{name}": controlled(FIXED[name]) for name in ("x", "y", "z", "h", "swap")}
FIXED |= {"CX": controlled(X), "ccx": controlled(controlled(X))}
# Each gate's count of angles, and its matrix as a function of them.
GATES = {name: (0, lambda matrix=matrix: matrix) for name, matrix in FIXED.items()}
GATES |= dict.fromkeys(("p", "phase", "u1"), (1, phase))
GATES |= dict.fromkeys(("cp", "cphase"), (1, lambda a: controlled(phase(a))))
GATES |= {f"r{p.lower()}": (1, lambda a, p=p: rotation(p, a)) for p in "XYZ"}
GATES |= {f"cr{p.lower()}": (1, lambda a, p=p: controlled(rotation(p, a))) for p in "XYZ"}
GATES |= {"cu": (4, lambda a, b, c, d: controlled(np.exp(1j * (d - a / 2)) * built_in(a, b, c)))}
GATES |= {"gphase": (1, lambda a: np.exp(1j * a) * np.eye(1))}
WITH_TWO_PHASES = {"U": (3, built_in), "u3": (3, u3), "u2": (2, lambda b, c: u3(np.pi / 2, b, c))}


def random_call(draw, gates, qubits, parameters):
    """Returns a statement, its matrix as a function of the parameters' values, and its qubits."""
    while True:
        name = draw.choice(list(gates))
        count, matrix = gates[name]
        modifiers = draw.choices(
            ["inv", "ctrl", "negctrl", "ctrl(2)", 2, -3, 0, 0.5, -0.3], k=draw.choice([0, 1, 1, 2])
        )
        if sum(not isinstance(modifier, str) for modifier in modifiers) > 1:
            continue  # the standard does not say which branch a power of a power takes
        width = len(matrix(*[0.1] * count)).bit_length() - 1
        width += sum({"ctrl": 1, "negctrl": 1, "ctrl(2)": 2}.get(modifier, 0) for modifier in modifiers)
        if width <= len(qubits):
            break
    angles = [
        f"{draw.uniform(-1, 1):.3f}" + draw.choice(["", *(f" - {p}/3" for p in parameters)]) for _ in range(count)
    ]
    sites = draw.sample(range(len(qubits)), width)

    def modified(values):
        result = matrix(*(eval(angle, dict(values)) for angle in angles))
        for modifier in reversed(modifiers):
            if modifier in ("ctrl", "negctrl"):
                result = controlled(result, modifier == "ctrl")
            elif modifier == "ctrl(2)":
                result = controlled(controlled(result))
            else:
                result = power(result, -1 if modifier == "inv" else modifier)
        return result

    words = [f"{modifier} @" if isinstance(modifier, str) else f"pow({modifier}) @" for modifier in modifiers]
    words += [f"{name}({', '.join(angles)})" if angles else name, ", ".join(qubits[site] for site in sites)]
    return " ".join(words) + ";", modified, sites


def random_program(seed):
    """Its own gates have their angles in no alphabetical order, and may have the names of Qiskit's gates."""
    draw, gates, lines = random.Random(seed), dict(GATES), [HEADS[3], f"qubit[{QUBITS}] q;"]
    for name in draw.sample(["mine", "rzz", "sxdg", "ecr", "initialize", "unitary", "mcx", "u"], 2):
        parameters, qubits = draw.sample(["theta", "phi", "b"], draw.randint(0, 3)), ["j", "i"][: draw.randint(1, 2)]
        calls = [random_call(draw, gates, qubits, parameters) for _ in range(3)]
        lines.append(f"gate {name}({', '.join(parameters)}) {', '.join(qubits)} {{ {' '.join(c[0] for c in calls)} }}")

        def matrix(*angles, calls=calls, parameters=parameters, width=len(qubits)):  # noqa: B008
            return product(width, [(part(dict(zip(parameters, angles))), sites) for _, part, sites in calls])

        gates[name] = len(parameters), matrix
    register = [f"q[{site}]" for site in range(QUBITS)]
    calls = [random_call(draw, choice, register, []) for choice in (GATES, dict(list(gates.items())[-2:])) * 2]
    expected = product(QUBITS, [(matrix({}), sites) for _, matrix, sites in calls])
    return "\n".join(lines + [text for text, _, _ in calls]), expected


@pytest.mark.parametrize("seed", range(25))
def test_random_programs(tmp_path, seed):
    text, expected = random_program(seed)
    stored = read(tmp_path, text)
    assert not stored.doubts
    assert distance(unitary(stored), expected) < 1e-7, text


@pytest.mark.parametrize("modifier", ["", "ctrl @", "inv @ negctrl @"])
@pytest.mark.parametrize("name", [*GATES, *WITH_TWO_PHASES])
def test_each_gate_has_the_standards_matrix_or_a_notice(tmp_path, name, modifier):
    count, matrix = (GATES | WITH_TWO_PHASES)[name]
    angles = [0.7, -4.1, 2.3, 0.2][:count]
    expected = matrix(*angles)
    if modifier:
        expected = controlled(expected) if modifier == "ctrl @" else controlled(expected.conj().T, on=0)
    sites = [2, 0, 3, 1][: len(expected).bit_length() - 1]
    call = f"{modifier} {name}({', '.join(map(str, angles))}) {', '.join(f'q[{site}]' for site in sites)};"
    stored = read(tmp_path, f"{HEADS[3]}qubit[4] q;\n{call}")
    if modifier and name in WITH_TWO_PHASES:
        (doubt,) = stored.doubts
        assert doubt.startswith("line 4") and f"global phase of {name}" in doubt
    else:
        assert distance(unitary(stored), product(4, [(expected, sites)])) < 1e-12
        assert not stored.doubts
