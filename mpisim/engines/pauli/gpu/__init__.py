"""The loops of `loops/` as CuPy kernels."""
