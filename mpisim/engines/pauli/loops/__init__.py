"""What Numba compiles for the host, and `gpu/` translates for a GPU. parallel.py says how it is written."""
