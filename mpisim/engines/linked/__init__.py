"""The linked-cluster expansion: ⟨O(t)⟩ on a large lattice, from exact runs on small boxes of it."""
