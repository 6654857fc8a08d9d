"""The loops that Numba compiles for a CPU. They share one folder, since their cache is named after it."""
