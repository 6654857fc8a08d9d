"""A problem as plain values, and the same as a user would give it to mpisim."""

from dataclasses import dataclass, field


@dataclass
class Case:
    """A term is (weight, letters, sites). Without sites, it stands on every site or bond."""

    lattice: str = ""  # such as "torus:2x3"
    graph: list = field(default_factory=list)  # or (start, end, J or None) for each line of a file
    gates: list = field(default_factory=list)  # or (name, angles, qubits) for each gate of a circuit
    qubits: int = 0
    hamiltonian: list = field(default_factory=list)  # terms; if there are none, it is the Ising model
    disorder: dict = field(default_factory=dict)  # the width of each kind
    lindblad: list = field(default_factory=list)
    observable: list = field(default_factory=list)  # terms; if there are none, `given` has it or it is the default
    given: dict = field(default_factory=dict)  # the settings that mpisim takes as they are

    def settings(self, folder):
        """The arguments of `mpisim.simulate`. The files that they name are written into the folder."""
        found = dict(self.given)
        if self.lattice:
            found["lattice"] = self.lattice
        if self.graph:
            lines = (f"{a} {b} {'' if j is None else j}" for a, b, j in self.graph)
            found["lattice"] = _written(folder / "graph.txt", "i j J", *lines)
        if self.gates:
            head = ("OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{self.qubits}];")
            found["circuit"] = _written(folder / "circuit.qasm", *head, *(_statement(*gate) for gate in self.gates))
        if self.disorder:
            found["disorder"] = "+".join(f"{kind}:{width}" for kind, width in self.disorder.items())
        sums = {"hamiltonian": self.hamiltonian, "lindblad": self.lindblad, "observable": self.observable}
        return found | {name: _spelled(terms) for name, terms in sums.items() if terms}


def _written(path, *lines):
    path.write_text("\n".join(lines) + "\n")
    return str(path)


def _statement(name, angles, qubits):
    arguments = f"({', '.join(f'{angle:.17f}' for angle in angles)})" if angles else ""
    return f"{name}{arguments} {', '.join(f'q[{qubit}]' for qubit in qubits)};"


def _spelled(terms):
    words = []
    for weight, letters, sites in terms:
        string = " ".join(f"{letter}{site}" for letter, site in zip(letters, sites)) or letters
        words.append(f"{weight:+} {string}".strip())
    return " ".join(words)
