"""The operator as a tensor network on the lattice, with at most χ states on each bond.

`parity` and `dense` evolve it, `measure` contracts it, and `kernels` holds the loops that both spend their time in.
"""
