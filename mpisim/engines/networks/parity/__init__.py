"""The parity engine, for layers of Z and XX rotations. They conserve two charges, so it stores only nonzero blocks."""
