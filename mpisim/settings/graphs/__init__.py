"""Users' graphs, from files as common tools write them and from Python objects."""

from mpisim.settings.graphs.files import read_graph
from mpisim.settings.graphs.graph import EdgeList, Graph, lattice_from_edges
from mpisim.settings.graphs.objects import as_graph, is_graph

__all__ = ["EdgeList", "Graph", "as_graph", "is_graph", "lattice_from_edges", "read_graph"]
