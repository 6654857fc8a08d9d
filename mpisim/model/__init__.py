"""Physics alone: lattices, symmetries, layers of gates, operators and states."""
