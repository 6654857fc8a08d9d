"""What a run keeps of a circuit's or a graph's file, so that a later sweep can tell whether the file has changed."""

from typing import NamedTuple

from mpisim.model.paulis import has_direction
from mpisim.settings import operators
from mpisim.settings.config import Config
from mpisim.settings.graphs.graph import EdgeList


class FileContent(NamedTuple):
    gates: str | None
    bonds: EdgeList  # each with its lower site first
    directed_bonds: EdgeList | None  # as the file wrote them, which a run keeps only if a term such as XY needs it

    def agrees_with(self, other: "FileContent") -> bool:
        if self.directed_bonds and other.directed_bonds:
            return self.directed_bonds == other.directed_bonds
        return (self.gates, self.bonds) == (other.gates, other.bonds)


def file_content(config: Config) -> FileContent:
    bonds = tuple((min(a, b), max(a, b), value) for a, b, value in config.edges or ())
    is_directed = any(has_direction(operators.parse(text or "")) for text in (config.hamiltonian, config.lindblad))
    return FileContent(config.gates, bonds, config.edges if is_directed else None)
